"""The statistics against their definitions, and the p-values against SciPy and hyppo."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats as scipy_stats
from scipy.spatial.distance import cdist, pdist

from stats import compare
from stats.equivalence import pooled as pooled_module
from stats.equivalence.effects import total_variances, variance_ratio
from stats.equivalence.permutation import permutation_test
from stats.equivalence.pooled import Pooled
from stats.equivalence.trials import corrected_minimum, refine_p_value, settled


def pool(first, second):
    return Pooled(lambda: [np.concatenate([first, second])], len(first), len(second))


def energy(x, y):
    return 2 * cdist(x, y).mean() - cdist(x, x).mean() - cdist(y, y).mean()


@pytest.mark.parametrize("cached", [True, False])
def test_statistics_match_their_definitions(cached, monkeypatch):
    monkeypatch.setattr(pooled_module, "MAX_TILE_COLUMNS", 7)
    monkeypatch.setattr(pooled_module, "CACHED_VALUES", 10**6 if cached else 100)
    runs = np.random.default_rng(0).integers(-128, 128, (21, 30)).astype(np.int8)
    z = scipy_stats.zscore(runs.astype(float))
    with_constant = np.insert(runs, 3, 9, axis=1)
    pooled = pool(with_constant[:8], with_constant[8:])
    found = pooled.statistics(np.arange(21)[None] < 8)

    def gap(values):
        return values[:8].mean(axis=0) - values[8:].mean(axis=0)

    weighted = np.abs(z) @ (1 / scipy_stats.kurtosis(z, fisher=False))
    expected = {
        "mean": [gap(z) @ gap(z), np.abs(gap(z)).max(), abs(gap(z).sum())],
        "spread": [abs(gap((z**2).sum(axis=1))), abs(gap(weighted))],
        "energy": [energy(z[:8], z[8:])],
    }
    for name, values in expected.items():
        assert [part.values[0] for part in found[name]] == pytest.approx(values, rel=1e-4)
    assert pooled.cells == 30
    assert pdist(pooled.coordinates()) == pytest.approx(pdist(z), rel=1e-4)


def test_energy_p_value_matches_scipys_exact_enumeration():
    runs = np.random.default_rng(1).normal(size=(12, 4))
    runs[6:] += 0.7
    z = scipy_stats.zscore(runs)
    exact = scipy_stats.permutation_test(
        (np.arange(6), np.arange(6, 12)),
        lambda a, b: energy(z[a], z[b]),
        alternative="greater",
        n_resamples=np.inf,
    ).pvalue
    found = compare(runs[:6], runs[6:], permutations=20_000, seed=0).tests["energy"]
    assert 0.01 < exact < 0.9
    assert found == pytest.approx(exact, abs=0.012)


HYPPO_SCRIPT = """
import json, numpy as np, stats
from hyppo.ksample import Energy
from scipy.stats import zscore
runs = np.random.default_rng(3).normal(size=(40, 60))
runs[20:] += 0.15
direct = Energy().test(*np.split(zscore(runs), 2), reps=999, auto=False, random_state=0).pvalue
tests = stats.compare(runs[:20], runs[20:], test="hyppo:energy", permutations=999, seed=0).tests
far = stats.compare(runs[:20], runs[20:] + 1, test="HYPPO:MMD", permutations=99, seed=0).tests
seeded = {}
for name in ("HHG", "Hsic", "MMD"):
    for callers_seed in range(3):
        np.random.seed(callers_seed)
        found = stats.compare(runs[:5], runs[5:10], test=f"hyppo:{name}", permutations=49, seed=1)
        seeded.setdefault(name, []).append(found.tests[f"hyppo:{name}"])
        assert np.random.random() == np.random.RandomState(callers_seed).random()
print(json.dumps([direct, tests, far, seeded]))
"""


def test_p_values_agree_with_hyppo_and_follow_the_seed():
    # Compiling hyppo's loops takes most of a minute, and at this size they need no compiling.
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    output = subprocess.check_output([sys.executable, "-c", HYPPO_SCRIPT], env=environment)
    direct, tests, far, seeded = json.loads(output)
    assert 0.01 < direct < 0.9
    assert tests["energy"] == pytest.approx(direct, abs=0.06)
    assert tests["hyppo:Energy"] == pytest.approx(direct, abs=0.06)
    assert far["hyppo:MMD"] == 0.01
    assert [name for name, p_values in seeded.items() if len(set(p_values)) > 1] == []


# Like hyppo's own modules, it asks numba for a cache as it is imported.
CACHING_MODULE = "import numba\n@numba.njit(cache=True)\ndef double(x): return 2 * x\n"
READ_ONLY_SCRIPT = """
from das_adapter.topdown.solvers.compiled import compiled
from stats.equivalence.second_opinion import _import_ksample
assert compiled(_import_ksample().double.py_func)(2) == 4
"""


def test_an_install_that_cannot_be_written(tmp_path):
    """A file in the place of each cache's folder stops root too, as permissions would not."""
    install, scratch = tmp_path / "hyppo", tmp_path / "scratch"
    install.mkdir()
    for name, text in {"__init__.py": "", "ksample.py": CACHING_MODULE, "__pycache__": ""}.items():
        (install / name).write_text(text)
    scratch.mkdir()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), install / "__pycache__")
    environment = {**os.environ, **nowhere, "PYTHONPATH": tmp_path, "TMPDIR": scratch}
    subprocess.run([sys.executable, "-c", READ_ONLY_SCRIPT], env=environment, check=True)
    assert list(scratch.iterdir()) == []


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.normal(size=(17, 12)),
        lambda rng: rng.poisson(0.1, (17, 3)),
        lambda rng: np.zeros((17, 3)),
    ],
    ids=["continuous", "many ties", "constant"],
)
def test_equal_distributions_give_uniform_p_values(draw):
    rng = np.random.default_rng(2)
    found = [permutation_test(pool(*np.split(draw(rng), [7])), 99, rng) for _ in range(250)]
    assert scipy_stats.kstest([p.uniform for p in found], "uniform").pvalue > 0.01
    assert np.mean([p.joint <= 0.1 for p in found]) < 0.15
    assert all(0 < p.uniform <= p.joint <= 1 for p in found)


def shift_one_cell(runs):
    runs[:, 7] += 2


def shift_every_cell(runs):
    runs += 0.04


def shrink(runs):
    runs *= 0.96


@pytest.mark.parametrize(
    ("fault", "test"), [(shift_one_cell, "mean"), (shift_every_cell, "mean"), (shrink, "spread")]
)
def test_each_kind_of_fault_reaches_the_least_p_value(fault, test):
    first, second = np.random.default_rng(4).normal(size=(2, 40, 1500))
    fault(second)
    result = compare(first, second, permutations=999, seed=0)
    assert (result.verdict, result.p_value, result.tests[test]) == ("different", 0.001, 0.001)
    if fault is shift_one_cell:
        assert next(iter(result.differences)) == "column 8"


def test_rounding_is_never_a_difference():
    rng = np.random.default_rng(5)
    coins = np.array([rng.permutation(50) % 2 for _ in range(700)]).T
    assert compare(coins[:25], coins[25:], seed=0).tests["spread"] == 1
    first, second = rng.normal(size=(2, 2, 500))
    assert compare(first, second + 100, seed=0).p_value > 0.3  # a third of the splits are as bad


@pytest.mark.parametrize("offset", [2**62, 1e15, -(2**62)])
def test_a_large_offset_hides_nothing(offset):
    first, second = np.random.default_rng(6).integers(0, 3, (2, 20, 10))
    plain = compare(first, second + 1, seed=0)
    assert compare(first + offset, second + 1 + offset, seed=0).p_value == plain.p_value < 0.01


def test_a_tiny_p_value_is_taken_again_until_the_threshold_is_in_reach():
    first, second = np.random.default_rng(7).normal(size=(2, 15, 3))

    def deepened(pooled, p_value):
        def test(permutations, depth):
            return permutation_test(pooled, permutations, np.random.default_rng(depth)).joint

        return refine_p_value(test, [p_value], 99, 2e-4)

    assert deepened(pool(first, second + 5), 0.01) == [0.01, 0.001, 0.0001]
    assert deepened(pool(first, second + 5), 0.4) == [0.4]
    assert deepened(pool(first, first), 0.01) == [0.01, 0.1]
    assert settled([0.01, 0.001, 0.0001], 99, 0.005) == 0.001
    assert corrected_minimum([0.5, 0.01, 0.9]) == pytest.approx(0.03)


def test_the_variance_ratios_interval_covers_the_truth():
    rng = np.random.default_rng(8)
    covered = []
    for _ in range(300):
        runs = rng.laplace(size=(60, 25)) * np.arange(1, 26) + 1000
        runs[30:] *= 0.9
        variances = total_variances(lambda runs=runs: [runs[:, :9], runs[:, 9:]], 30)
        _, low, high = variance_ratio([variances], 0.95)
        covered.append(low < 0.81 < high)
    assert variances[0].estimate == pytest.approx(runs[:30].var(axis=0, ddof=1).sum())
    assert 0.92 < np.mean(covered) < 0.99
