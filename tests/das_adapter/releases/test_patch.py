"""`das patch`: the diff applies, and the checkout then draws from the extracted module alone."""

import ast
import json
import os
import subprocess
import sys

import numpy as np
import pytest

import das_adapter
from das_adapter.releases import recognise
from das_adapter.releases.child import guarded
from das_adapter.releases.patching import MODULE_FILE
from das_adapter.releases.release import PRIMITIVES_FILE
from das_adapter.replacement import find_replacement
from dpcheck.errors import InputError
from support.real_das import run_tests
from support.releases import MINIATURE, copy_of, inputs, snapshot

# It loads the primitives as the checkout would, with our packages and its own sampler barred.
DRAW = """
import json, sys, types, warnings, numpy as np
sys.modules.update(dpcheck=None, das_adapter=None, extract=None, stats=None)
sys.modules["programs"] = types.ModuleType("programs")
sys.modules["programs"].__path__ = ["programs"]
from programs.engine import primitives
primitives.geometric_lrng = None
noisy, variance = primitives.geometric_mechanism(
    true_answer=np.full((200, 100), 5), budget=2.0, sensitivity=2.0, prng=np.random
)
single = primitives.GeometricMechanism(epsilon=1e-4, sensitivity=2.0).protect(np.int64(3), None)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    halves, _ = primitives.geometric_mechanism(np.array([0.5, 1.5]), 1.0, 2.0, np.random)
print(json.dumps([
    noisy.shape, str(noisy.dtype), noisy.mean(), noisy.var(), variance, single % 1,
    (halves % 1).tolist(), len(caught),
]))
"""
RELEASES_TEST = "programs.engine.unit_tests.primitives_test"


def patched(home, target, edit=lambda text: text):
    copy = copy_of(home, target)
    (copy / PRIMITIVES_FILE).write_bytes(edit((copy / PRIMITIVES_FILE).read_bytes()))
    subprocess.run(["git", "init", "-q"], cwd=copy, check=True)
    diff = das_adapter.patch(das_home=copy).diff
    subprocess.run(["git", "apply"], input=diff.encode(), cwd=copy, check=True, capture_output=True)
    return copy


def test_a_release_kept_inside_a_larger_repository_is_patched_too(tmp_path):
    home = copy_of(MINIATURE, tmp_path / "vendor" / "das")
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    diff = das_adapter.patch(das_home=home).diff
    subprocess.run(["git", "apply"], input=diff.encode(), cwd=home, check=True, capture_output=True)
    assert recognise(home).is_patched


@pytest.mark.parametrize(
    "edit",
    [lambda text: text, bytes.rstrip, lambda text: b"\x0c\n" + text.replace(b"\n", b"\r\n")],
    ids=["plain", "no last line end", "CRLF"],
)
def test_a_patched_checkout_needs_nothing_of_ours(tmp_path, edit):
    home = patched(MINIATURE, tmp_path / "das", edit)
    for file in (PRIMITIVES_FILE, MODULE_FILE):
        ast.parse((home / file).read_text(), feature_version=(3, 6))
    python = os.environ.get("DPCHECK_PYTHON36", sys.executable)
    output = subprocess.check_output([python, "-c", DRAW], cwd=home)
    shape, dtype, mean, spread, variance, fraction, halves, warnings = json.loads(output)
    assert (shape, dtype, fraction, halves, warnings) == ([200, 100], "float64", 0, [0.5, 0.5], 1)
    assert variance == pytest.approx(2 * np.e / (np.e - 1) ** 2)
    assert mean == pytest.approx(5, abs=0.07)  # seven standard errors: it cannot be seeded
    assert spread == pytest.approx(variance, rel=0.12)


def test_a_patched_checkout_is_not_taken_for_the_original(tmp_path):
    home = patched(MINIATURE, tmp_path / "das")
    with pytest.raises(InputError, match="already patched"):
        das_adapter.patch(das_home=home)
    with pytest.raises(InputError, match="not the original"):
        recognise(home).original(inputs()[1])(np.zeros(3, dtype=int), 1.0, 2.0, None)


def test_the_command_prints_or_writes_the_diff_and_changes_nothing(cli, tmp_path):
    home = copy_of(MINIATURE, tmp_path / "das")
    before, out = snapshot(home), tmp_path / "swap.patch"
    command = ("das", "patch", "--das-home", home)
    printed = cli(*command).stdout
    assert printed.startswith("diff --git a/programs/engine/primitives.py")
    assert json.loads(cli(*command, "--out", out, "--json").stdout)["diff"] == printed
    assert out.read_text() == printed
    assert cli(*command, "--out", out).exit_code == 2
    assert cli(*command, "--out", out, "--force").exit_code == 0
    assert cli(*command, "--out", tmp_path / "folder").exit_code == 0
    assert (tmp_path / "folder/das.patch").read_text() == printed
    assert "nothing to patch" in cli(*command, "--mechanism", "original").stderr
    assert snapshot(home) == before


def test_the_releases_own_test_passes_with_the_swap_in_place(checkout):
    noise = find_replacement(None, "pure").noise
    child = guarded(recognise(checkout("DAS_E2E_HOME")))
    ran, calls = child.call(run_tests, RELEASES_TEST, noise)
    assert len(ran) == 3
    assert [(call.cells, call.fractional) for call in calls] == [(4, True)]


def test_the_releases_own_test_passes_once_patched(checkout, tmp_path):
    home = patched(checkout("DAS_E2E_HOME"), tmp_path / "das")
    # It imports NumPy, SciPy and the primitives alone. One of its four draws is 0 once in 250 runs.
    command = [sys.executable, "-m", "pytest", "-q", RELEASES_TEST.replace(".", "/") + ".py"]
    assert any(subprocess.run(command, cwd=home).returncode == 0 for _ in range(3))
