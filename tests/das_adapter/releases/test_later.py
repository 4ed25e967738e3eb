"""The later releases' seams: on miniatures, and on each real checkout that a variable names."""

import ast
import json
import math
import os
import shutil
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

import das_adapter
from das_adapter.job import prepare
from das_adapter.releases import inside, recognise
from das_adapter.releases.child import close_children, fresh_child, guarded
from das_adapter.releases.patching import MODULE_FILE
from das_adapter.releases.release import PRIMITIVES_FILE, SwapError
from das_adapter.replacement import find_replacement
from dpcheck.errors import InputError
from support.later_das import (
    KINDS,
    VARIABLES,
    build,
    draw_without_us,
    write_config,
    write_miniature,
)
from support.releases import MINIATURE, NoNoise

BUDGET = Fraction(1, 4)
# At that budget and a sensitivity of 2, from the closed forms.
VARIANCES = {"zcdp": 4.0, "pure": 1 / (math.cosh(1 / 8) - 1)}


@pytest.fixture(
    scope="module", params=[f"{size} {kind}" for size in ("mini", "real") for kind in KINDS]
)
def release(request, checkout, tmp_path_factory):
    size, kind = request.param.split()
    if size == "real":
        found = recognise(checkout(VARIABLES[kind]))
    else:
        found = write_miniature(tmp_path_factory.mktemp(kind), kind)
    assert (found.kind, found.runs_whole) == (kind, False)
    yield found
    close_children()


def git_copy(release, home):
    """The parts of a checkout that its seam imports, as a clone of their own."""
    unneeded = "pylibs", "mnt", "analysis", "doc", "docs", "wiki", ".git", "*.csv", "*.pdf"
    shutil.copytree(release.home, home, symlinks=True, ignore=shutil.ignore_patterns(*unneeded))
    subprocess.run(["git", "init", "-q"], cwd=home, check=True)
    return home


def apply(diff, folder):
    subprocess.run(["git", "apply"], input=diff.encode(), cwd=folder, check=True)


@pytest.mark.parametrize("command", ["run", "validate", "trials --topdown"])
def test_a_whole_run_of_2010_is_refused_before_anything_else_is_read(cli, tmp_path, command):
    home = write_miniature(tmp_path / "das", "ddp").home
    absent = [f"--{flag}={tmp_path / 'absent.py'}" for flag in ("data", "config", "mechanism")]
    outcome = cli("das", *command.split(), "--das-home", home, *absent, "--out", tmp_path / "out")
    assert outcome.exit_code == 2
    assert "only the noise of the 2010 demonstration release is run" in outcome.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("sensitivity", [2, 6])
def test_the_swapped_class_has_every_attribute_of_the_original(release, sensitivity):
    counts = np.arange(6).reshape(2, 3)
    for framework, route in release.routes.items():
        arguments = route, counts, BUDGET, sensitivity, find_replacement(None, framework).noise
        ours, _ = guarded(release).call(build, *arguments)
        theirs, _ = guarded(release).call(build, *arguments, True)
        noisy, expected = ours.pop("protected_answer"), theirs.pop("protected_answer")
        assert (noisy.shape, noisy.dtype) == (expected.shape, expected.dtype)
        assert ours == pytest.approx(theirs)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("answer", [np.int64(7), [1, 2], np.array([5.5, -0.25])], ids=repr)
def test_the_swapped_class_adds_nothing_of_its_own(release, answer):
    for route in release.routes.values():
        found, _ = guarded(release).call(build, route, answer, BUDGET, 2, NoNoise())
        assert np.array_equal(found["protected_answer"], answer)
        assert found["variance"] == 1


def test_both_arms_have_the_variance_that_the_budget_buys(release, tmp_path):
    for framework in release.frameworks:
        job = prepare(das_home=release.home, config=write_config(tmp_path / "a.ini", framework))
        noisy, stated = job.original(np.full((2, 5_000), 9), BUDGET, 2, np.random.default_rng(1))
        assert stated == pytest.approx(VARIANCES[framework])
        assert (noisy - 9).var() == pytest.approx(stated, rel=0.1)
        budgets = [(each.handed, 2) for each in job.config.allocations()]
        runs = [job.engine.run(noise, None) for noise in (job.original, job.replacement)]
        for run in runs:
            assert sorted((m.budget, m.sensitivity) for m in run.measurements) == sorted(budgets)
        theirs, ours = ([each.variance for each in run.measurements] for run in runs)
        assert ours == pytest.approx(theirs)


def test_a_seed_repeats_the_original_and_runs_go_on_from_it(release):
    job, rng = prepare(das_home=release.home), np.random.default_rng(5)
    first, second = (job.engine.run(job.original, rng).counts for _ in range(2))
    assert np.array_equal(first, job.engine.run(job.original, np.random.default_rng(5)).counts)
    assert (first != second).mean() > 0.5
    assert np.array_equal(job.engine.run(NoNoise(), None).counts, job.measured.counts)


def test_a_patched_copy_draws_with_nothing_of_ours(release, tmp_path):
    for framework, route in release.routes.items():
        home = git_copy(release, tmp_path / framework)
        config = write_config(tmp_path / "a.ini", framework)
        apply(das_adapter.patch(das_home=home, config=config).diff, home)
        patched = recognise(home)
        for file in (PRIMITIVES_FILE, MODULE_FILE):
            ast.parse((patched.root / file).read_text(), feature_version=(3, 6))
        with fresh_child(patched) as child:
            noisy, variance, sensitivity = child.call(
                draw_without_us, route, np.full(40_000, 5), BUDGET
            )
        assert (noisy.dtype, sensitivity) == (np.int64, 2)
        assert variance == pytest.approx(VARIANCES[framework])
        # Seven standard errors or more: a patched checkout cannot be seeded.
        assert noisy.mean() == pytest.approx(5, abs=7 * math.sqrt(variance / noisy.size))
        assert noisy.var() == pytest.approx(variance, rel=0.08)
        with pytest.raises(InputError, match="already patched"):
            prepare(das_home=home)


@pytest.mark.parametrize("where", [".", "source"])
def test_a_patch_for_the_source_folder_applies_there_and_at_the_top(tmp_path, where):
    home = git_copy(write_miniature(tmp_path / "das", "dhc"), tmp_path / "clone")
    apply(das_adapter.patch(das_home=home / "source").diff, home / where)
    assert recognise(home).is_patched


@pytest.mark.parametrize(
    "detour",
    ["Own(epsilon, 2.0, true_data)", "GeometricMechanism(epsilon, 2.0, true_data + 1).shifted()"],
    ids=["the original's draw", "a changed answer"],
)
def test_a_caller_that_goes_round_the_swap_is_found(tmp_path, detour):
    call = "GeometricMechanism(epsilon=epsilon, sensitivity=2.0, true_answer=true_data)"
    helpers = (
        "\n\nOwn = GeometricMechanism\n"
        "Own.shifted = lambda self: setattr(self, 'protected_answer', self.protected_answer - 1) "
        "or self"
    )
    job = prepare(das_home=write_miniature(tmp_path, "ddp", call, detour + helpers).home)
    with pytest.raises(SwapError, match="noise from elsewhere"):
        job.engine.run(job.replacement, None)


def test_a_config_that_the_seam_cannot_follow_is_refused(tmp_path):
    homes = {kind: write_miniature(tmp_path / kind, kind).home for kind in KINDS}
    config = write_config(tmp_path / "a.ini", "zcdp")
    with pytest.raises(InputError, match="no mechanism for this kind of budget"):
        prepare(das_home=homes["ddp"], config=config)
    config.write_text(config.read_text() + "dp_mechanism = rounded_continuous_gaussian_mechanism\n")
    with pytest.raises(InputError, match=r"line 11 .* only discrete_gaussian_mechanism"):
        prepare(das_home=homes["dhc"], config=config)
    recognise(homes["dhc"]).production_config.unlink()
    with pytest.raises(InputError, match="give --config"):
        prepare(das_home=homes["dhc"])


@pytest.mark.parametrize("kind", KINDS)
def test_a_real_release_contacts_nothing(checkout, tmp_path, kind):
    release = recognise(checkout(VARIABLES[kind]))
    packages = os.pathsep.join([str(inside.PACKAGES), str(MINIATURE.parents[1])])
    output = subprocess.check_output(
        [sys.executable, "-m", "support.later_contacts", release.home],
        env={"PATH": str(tmp_path), "PYTHONPATH": packages, **inside.environment(release)},
        cwd=tmp_path,
        timeout=300,
    )
    calls, imported = json.loads(output.splitlines()[-1])
    assert calls == []
    assert "programs.queries.constraints_dpqueries" in imported
    ways_out = "aws", "s3", "emr", "clogging", "dashboard", "driver", "das_utils", "engine_utils"
    assert not [name for name in imported if name.endswith(ways_out)]
