"""A user's program, written against the README and the manual of version 1.0.0.

It passes on that version, and is never edited to follow a change. The signatures, attributes, flags
and JSON keys in `version_1_0_0/offered.json` were recorded from it; each may only be added to.
"""

import inspect
import json
import math
import random
import re
import shutil
from fractions import Fraction
from importlib import import_module
from importlib.metadata import entry_points, metadata
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest

import das_adapter
import dpcheck
import extract
import stats
from das_adapter.census.read import read_census
from das_adapter.census.synthetic import write_synthetic
from das_adapter.engine import Engine, Measurement
from das_adapter.job import Job
from das_adapter.releases import Release
from das_adapter.swap import Noise
from dpcheck import (
    L1,
    AddRemove,
    Linf,
    Pairs,
    PerElement,
    Replace,
    bernoulli,
    discrete_gaussian,
    geometric,
    laplace,
    mechanism,
)
from dpcheck.cli import main
from dpcheck.mechanisms import catalogue, noisy_max, noisy_max_first_raw
from dpcheck.tester.coupling import Coupler
from dpcheck.tester.coupling.outcomes import Budget, Coupled, Excluded, Inconclusive, NoCoupling
from stats.accounting import (
    Account,
    Bounds,
    DiscreteGaussian,
    Geometric,
    Laplace,
    account,
    epsilon_at_delta,
)

TESTS = Path(__file__).parent.parent
KEPT = Path(__file__).with_name("version_1_0_0")
OFFERED = json.loads((KEPT / "offered.json").read_text())
TOWNS = {"data": "towns.csv", "geography": ["region", "town"], "attributes": ["sex"]}
TOWN_FLAGS = "--data towns.csv --geography region,town --attributes sex --encoding utf-8"
FEW = {"pairs": 2, "traces": 200, "seed": 1}
AS_ZCDP = "epsilon_budget_total = 1.5", "privacy_framework = zcdp\nglobal_scale = 3/4"


@pytest.fixture(autouse=True)
def _in_a_folder_of_ones_own(tmp_path, monkeypatch):
    for name in ("towns.csv", "towns.ini", "looping.py"):
        shutil.copy(KEPT / name, tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(cli):
    """Run a command line with --json, and hold its output to the keys recorded as `kind`."""

    def run(line, kind, code=0):
        done = cli(*line.split(), "--json")
        assert done.exit_code == code, done.output
        return has_keys(json.loads(done.stdout), kind)

    return run


def keys(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in keys(item, path)}
    if isinstance(value, dict):
        return {key for k, item in value.items() for key in (path + k, *keys(item, f"{path}{k}."))}
    return set()


def has_keys(document, kind):
    assert set(OFFERED["keys"][kind].split(", ")) - keys(document) == set()
    return document


def is_a_result(result, kind):
    """It has its attributes, is frozen, prints, and turns into JSON."""
    names = OFFERED["attributes"][kind].split()
    assert [name for name in names if not hasattr(result, name)] == []
    with pytest.raises(AttributeError):
        setattr(result, names[0], None)
    assert str(result)
    assert json.dumps(result.to_json())
    return result


@pytest.mark.parametrize(("name", "released"), OFFERED["signatures"].items())
def test_arguments_keep_their_names_and_positions(name, released):
    positional, _, by_keyword = (part.split() for part in released.partition("*"))
    signature = inspect.signature(resolve_name(name))
    assert list(signature.parameters)[: len(positional)] == positional
    signature.bind(*positional, **dict.fromkeys(by_keyword))


@pytest.mark.parametrize(("module", "names"), OFFERED["names"].items())
def test_names_stay_where_they_are(module, names):
    assert [name for name in names.split() if not hasattr(import_module(module), name)] == []


@pytest.mark.parametrize(("path", "flags"), OFFERED["flags"].items())
def test_commands_keep_their_flags(cli, path, flags):
    offered_now = re.findall(r"(?<![\w-])-[\w-]+", cli(*path.split(), "--help").stdout)
    assert set(flags.split()) - set(offered_now) == set()


def test_installing_and_building():
    assert {"das", "spark", "dev"} <= set(metadata("dpcheck").get_all("Provides-Extra"))
    assert {"check", "compare", "das", "extract"} <= entry_points(group="dpcheck.commands").names
    assert entry_points(group="dpcheck.run_readers")
    assert entry_points(group="console_scripts")["dpcheck"].load() is main
    targets = re.findall(r"^([\w-]+):", (TESTS.parent / "Makefile").read_text(), re.MULTILINE)
    assert {"demo", "test", "lint", "wheel-check"} <= set(targets)


@mechanism(epsilon=lambda clip: clip + 1, neighbors=AddRemove())
def total(values: list[float], clip: float = 2.0) -> float:
    return laplace(sum(max(-clip, min(clip, value)) for value in values), 1)


@mechanism(rho=Fraction(1, 2), neighbors=lambda moved: Linf(1, moved=moved))
def gaussian_counts(counts: list[int], moved: int = 1) -> list[int]:
    return discrete_gaussian(counts, sigma_sq=1)


def noisy_counts(counts: list[int], epsilon: float) -> list[int]:
    assert len(counts) > 0
    return geometric(counts, alpha=math.exp(-epsilon / 4))


def one_person_moves(rng, size):
    counts = rng.integers(1, 100, size + 1).tolist()
    return counts, [counts[0] + 1, *counts[1:]]


@pytest.mark.parametrize("make_rng", [np.random.default_rng, random.Random])
def test_noise_and_mechanisms_repeat_with_a_generator(make_rng):
    def draws(rng):
        return (
            laplace(center=[0.0, 1.0], scale=2, rng=rng),
            geometric(center=0, scale=20, rng=rng),
            geometric(0, alpha=0.9, rng=rng),
            discrete_gaussian(center=np.zeros((2, 2), int), sigma_sq=9, rng=rng).tolist(),
            bernoulli(p=0.5, rng=rng),
            total([1.0, 5.0], rng=rng),
        )

    assert draws(make_rng(1)) == draws(make_rng(1)) != draws(make_rng(2))
    assert isinstance(total, dpcheck.Mechanism)
    assert "def total" in total.source


@pytest.mark.parametrize(
    "neighbors",
    [
        Linf(1, low=0, high=9, moved=2),
        L1(2, low=0, high=9),
        Replace(1, low=0, high=3),
        PerElement([1, 0], low=0, high=9),
        Pairs([([1], [2])], low=0, high=9),
        one_person_moves,
    ],
    ids=range(6),
)
def test_neighbours(neighbors):
    sizes = {"min_size": 2, "max_size": 2} if isinstance(neighbors, PerElement) else {}
    dpcheck.assert_private(noisy_counts, epsilon=1, neighbors=neighbors, **sizes, **FEW)


def test_check():
    passed = dpcheck.check(total, args={"clip": 1.0}, tolerance=0, timeout=60, **FEW)
    assert isinstance(is_a_result(passed, "CheckResult"), dpcheck.CheckResult)
    assert (passed.verdict, passed.exit_code, passed.epsilon, passed.excess) == ("passed", 0, 2, 0)
    assert dpcheck.check(gaussian_counts, max_size=2, **FEW).rho == 0.5
    options = {"neighbors": "l1", "distance": 2, "low": 0, "high": 9, "max_size": 1, "seed": 1}
    assert dpcheck.check(noisy_counts, epsilon=1, pairs=1, delta=0.05, **options).guarantee

    found = dpcheck.check(gaussian_counts, rho=0.01, pair=([0], [1]), traces=200, seed=1)
    assert (found.verdict, found.exit_code) == ("violated", 1)
    assert found.counterexample.rho_lower_bound > 0.01
    assert found.counterexample.epsilon_lower_bound > 0
    assert sorted([found.counterexample.left, found.counterexample.right]) == [[0], [1]]
    with pytest.raises(AssertionError, match="violated"):
        dpcheck.assert_private(total, epsilon=0.1, pair=([], [2.0]), traces=200, seed=1)

    unclaimed = dpcheck.check(noisy_counts, args={"epsilon": 4}, pair=([0], [1]), traces=200)
    assert unclaimed.estimate.lower <= unclaimed.estimate.upper == pytest.approx(1)
    has_keys(unclaimed.to_json(), "check, estimate")


def test_the_check_command(command):
    target = "check dpcheck.mechanisms:noisy_max_first_raw --traces 500 --seed 1"
    found = command(f"{target} --pair [0,0,0] [-1,1,1] --epsilon 1/3", "check, finding", 1)
    assert found["verdict"] == "violated"
    passed = command(
        "check dpcheck.mechanisms.das:das_core_gaussian --rho 0.5 --arg sensitivity=1 --pairs 2 "
        "--neighbors l1 --distance 1 --low 0 --high 9 --min-size 1 --max-size 2 --traces 200 "
        "--tolerance 1e-12 --timeout 60 --seed 1",
        "check, pass",
    )
    assert passed["verdict"] == "passed"


def test_the_benchmarks_load():
    listed = {name for row in catalogue.ROWS for name in row.correct + row.faulty}
    assert set(OFFERED["names"]["dpcheck.mechanisms"].split()) - {"catalogue"} <= listed
    assert dpcheck.load("dpcheck.mechanisms.das:das_core").program


def endless(queries: list[float]) -> float:
    return endless(queries) + laplace(0, 1)


def test_the_coupler_and_its_outcomes():
    def couple(mechanism, left, right, traces=200):
        coupler = Coupler(dpcheck.load(mechanism).program, {}, Budget(Fraction(2)))
        return coupler.couple(left, right, traces=traces, seed=0)

    outcome = couple(noisy_max, [0.0, 0.0, 0.0], [1.0, -1.0, 1.0], traces=10_000)
    assert isinstance(outcome, Coupled)
    assert (outcome.cost, outcome.effort.buckets, outcome.effort.solver_traces) == (2, 3, 0)

    outcome = couple(noisy_max_first_raw, [0.0, 0.0, 0.0], [-1.0, 1.0, 1.0])
    assert isinstance(outcome, NoCoupling)
    assert (outcome.output, outcome.least_cost) == (0, 4)
    assert outcome.draw_lines and outcome.branch_lines

    outcome = couple(endless, [0.0], [1.0])
    assert isinstance(outcome, Inconclusive)
    assert outcome.reason
    assert isinstance(couple(noisy_max, [], []), Excluded)


def test_extraction(command):
    text = extract.to_python(total)
    assert extract.function_name(text) == "total"
    edited = extract.recover(text.replace("values), 1", "values), 7"), "extracted.py")
    assert "values), 7" in edited.source
    with pytest.raises(extract.Unrecognised):
        extract.recover(text + "import this\n", "extracted.py")

    command("extract dpcheck.mechanisms.das:das_core -o core.py --force", "extract")
    module = type(math)("core")
    exec(Path("core.py").read_text(), vars(module))
    assert extract.sampler_names(module) == {"geometric": "geometric"}
    assert module.das_core(np.zeros((2, 3), int), 1.0, 2.0, rng=None)[0].shape == (2, 3)


def test_compare(command):
    right, short = (np.random.default_rng(s).laplace(scale=s, size=(10, 20)) for s in (1, 5))
    result = stats.compare(right, short, alpha=0.05, permutations=199, test=None, seed=1)
    assert isinstance(is_a_result(result, "Comparison"), stats.Comparison)
    assert (result.verdict, result.exit_code) == ("different", 1)
    np.save("right.npy", right)
    np.savetxt("short.csv", short, delimiter=",")
    command("compare right.npy short.csv --alpha 0.05 --permutations 199 --seed 1", "compare", 1)


def test_accounting():
    result = account(Geometric(p=1 - math.exp(-0.05), sensitivity=2), claim=0.1)
    assert isinstance(is_a_result(result, "Account"), Account)
    has_keys(result.to_json(), "account")
    assert isinstance(result.spent, Bounds)
    assert result.spent.lower <= result.spent.upper <= float(result.spent)
    assert account(Laplace(scale=1 / 3, sensitivity=1), claim=3).verdict == "rounding-overuse"
    assert account(Geometric(scale=4), Geometric(alpha=0.9), claim=0.5).verdict == "within-budget"
    gaussian = DiscreteGaussian(sigma_sq=1, sensitivity_sq=1)
    assert account(gaussian, claim="1/4").verdict == "overspent"
    assert round(epsilon_at_delta(2.55623, delta=1e-10), 2) == 17.14


def test_bad_input(cli):
    with pytest.raises(dpcheck.InputError) as ours:
        dpcheck.load("absent.py:name")
    with pytest.raises(import_module("stats.errors").InputError) as theirs:
        stats.compare("absent.npy", "absent.npy")
    assert isinstance(ours.value, ValueError) and isinstance(theirs.value, ValueError)
    assert cli("check", "absent.py:name").exit_code == 2


def test_data(command):
    census = read_census("towns.csv", geography=["region", "town"], attributes=["sex"])
    assert (census.leaves.codes[0], census.shape, census.persons) == ("East/E1", (2,), 5338)

    write_synthetic("whole.dat", seed=1, overwrite=True)
    part = das_adapter.subsample(
        data="whole.dat", fraction=0.5, by="households", seed=1, out="part.dat", overwrite=True
    )
    assert isinstance(is_a_result(part, "Subsample"), das_adapter.Subsample)
    command(
        "das synthesize --size small --states 2 --counties 2 --districts 4 --persons 200 --seed 1 "
        "--out whole.dat --force",
        "synthesize",
    )
    command(
        f"das subsample {TOWN_FLAGS} --fraction 0.5 --by districts --down-to town --seed 1 "
        "--out part.csv.gz --force",
        "subsample",
    )


def test_run(command):
    protected = das_adapter.run(
        **TOWNS, config="towns.ini", epsilon=1, down_to="town", encoding="utf-8", das_home=None
    )
    assert isinstance(is_a_result(protected, "RunResult"), das_adapter.RunResult)
    assert protected.persons == protected.counts.sum()
    assert len(protected.counts) == len(protected.census.leaves.codes)

    command("das run --epsilon 4 --runs 2 --jobs 1 --seed 1 --out protected --force", "run")
    written = {path.name for path in Path("protected").iterdir()}
    assert {"counts.csv", "MDF_PER.txt", "MDF_UNIT.txt", "runs.npy"} <= written
    assert np.load("protected/runs.npy").shape == (2, 24 * 192)


def test_the_types_that_join_the_parts():
    class NoNoise(Noise):
        name = "none"

        def __call__(self, counts, budget, sensitivity, rng):
            return counts, 1.0

    job = Job(**TOWNS, config="towns.ini", mechanism="original")
    engine: Engine = job.engine
    run = engine.run(NoNoise(), np.random.default_rng(1))
    assert np.array_equal(run.counts, job.census.counts)
    assert all(isinstance(call, Measurement) for call in run.measurements)
    assert [call.budget for call in run.measurements] == [0.5] * 3
    assert engine.description and job.config and job.replacement.name == job.original.name
    members = {"matches", "adapt", "original", "engine", "patch", "run_on_spark"}
    assert members <= set(dir(Release))


def test_audit(command):
    Path("zcdp.ini").write_text(Path("towns.ini").read_text().replace(*AS_ZCDP))
    result = das_adapter.audit_budget(config="zcdp.ini", delta=1e-9, strict=True, suggest=False)
    assert isinstance(is_a_result(result, "AuditResult"), das_adapter.AuditResult)
    assert (result.verdict, result.exit_code) == ("within-budget", 0)
    assert round(result.rho, 4) == 1.7778
    command("das audit --config zcdp.ini --delta 1e-9", "audit, zcdp")

    line = "das audit --epsilon 2 --mechanism original --suggest --strict --seed 1 --out audit"
    printed = command(line, "audit", 1)
    assert printed["verdict"] == "rounding-overuse"
    assert json.loads(Path("audit/audit.json").read_text()) == printed


def test_trials_and_validation(command):
    small = {"trials": 1, "runs": 2, "permutations": 9, "test": None, "seed": 1, "jobs": 1}
    inputs = {**TOWNS, "config": "towns.ini", "mechanism": "original", "spark": None}
    trials = das_adapter.run_trials(**small, **inputs, out="trials", overwrite=True)
    assert isinstance(is_a_result(trials, "TrialsResult"), das_adapter.TrialsResult)
    assert (trials.verdict, trials.exit_code) == ("inconclusive", 3)
    has_keys(json.loads(Path("trials/result.json").read_text()), "trials, result.json")

    shutil.copytree("trials/trials", "validation/trials")  # the same trials need not run again
    result = das_adapter.validate(**small, **inputs, out="validation")
    assert isinstance(is_a_result(result, "ValidationResult"), das_adapter.ValidationResult)
    assert " ".join(stage.name for stage in result.stages) == "check extract swap audit trials"
    assert (result.stages[0].verdict, list(result.caught_by)) == ("skipped", [])
    assert result.stages[0].summary
    has_keys(result.to_json(), "validate")

    flags = f"{TOWN_FLAGS} --config towns.ini --mechanism original --trials 1 --runs 2"
    flags += " --permutations 9 --seed 1 --jobs 1"
    command(f"das trials {flags} --out trials", "trials", 3)


def test_patch(command):
    shutil.copytree(TESTS / "support" / "mini_das", "das")
    assert "def looping(" in das_adapter.patch(das_home="das", mechanism="looping.py").diff
    command("das patch --das-home das --mechanism looping.py --out swap.patch --force", "patch")
    assert "programs/engine/replacement_mechanism.py" in Path("swap.patch").read_text()
