"""Right mechanisms are equivalent, wrong ones different, and tests without power inconclusive."""

import json
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pytest

from das_adapter.core_mechanism import Extracted, OriginalGeometric
from das_adapter.trials import procedures
from das_adapter.trials.design import Design
from das_adapter.trials.experiment import trials_of
from dpcheck.errors import InputError
from support.trial_subjects import EPSILON, SMALL, subject

QUICK = replace(SMALL, trials=1)

MODULE = """
import numpy as np
AT_IMPORT = np.random.default_rng(1)

def noise(counts, epsilon, sensitivity, *, rng=None):
    p = -np.expm1(-epsilon / sensitivity)
    variance = 2 * (1 - p) / p**2
    {change}
    return counts + rng.geometric(p, len(counts)) - rng.geometric(p, len(counts)), variance
"""


def changed(change):
    return Extracted(MODULE.format(change=change), "noise")


def judged(what, design=QUICK):
    return trials_of(what, design, seed=1, jobs=1)


def test_a_right_mechanism_is_equivalent():
    result = judged(subject(changed("pass")), SMALL)
    assert (result.verdict, result.exit_code, result.warnings) == ("equivalent", 0, ())
    caught_by = {control.name: control.caught_by for control in result.controls}
    assert list(caught_by) == ["scale-5", "one-sided", "bias", "same-every-run", "same-every-unit"]
    for name in ("one-sided", "bias", "same-every-run"):
        assert caught_by[name] == ("trials", "raw noise")
    assert result.smallest_scale_error_caught == 0.2
    assert result.variance_ratio.estimate == pytest.approx(1, abs=0.15)
    assert len(set(result.p_values)) == 3
    town = result.error_by_level[1]
    mean_size = 1 / np.sinh(EPSILON / 2)
    errors = town.original_cell_error, town.replacement_cell_error
    assert errors == pytest.approx((mean_size, mean_size), rel=0.03)
    assert town.original_total_error == pytest.approx(town.replacement_total_error, rel=0.2)
    counts = town.units * subject(changed("pass")).census.cells * result.trials * result.runs
    spread = np.sqrt(1 / (2 * np.sinh(EPSILON / 4) ** 2) - mean_size**2)
    assert town.original_cell_margin == pytest.approx(1.96 * spread / np.sqrt(counts), rel=0.25)


def test_half_the_noise_is_different_by_the_trials_too():
    result = judged(subject(changed("p = -np.expm1(-2 * epsilon / sensitivity)")))
    assert (result.verdict, result.exit_code) == ("different", 1)
    assert max(result.corrected_min_p_value, result.raw_noise_p_value) <= result.threshold
    assert result.variance_ratio.low < 0.25 < result.variance_ratio.high < 0.5


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("p *= 1.04", "scale"),
        ("variance /= 2", "reports a variance of 63.92"),
        ("rng = np.random.default_rng(0)", "across calls"),
        ("rng = AT_IMPORT", "across runs"),
        ("p = np.where(counts == 0, 2 * p, p)", "by count"),
    ],
)
def test_faults_that_trials_can_miss_are_different(change, reason):
    result = judged(subject(changed(change)))
    assert result.verdict == "different"
    assert reason in result.reason


@dataclass(frozen=True)
class Unseeded(OriginalGeometric):
    """Ignores its generator, yet keeps this test repeatable."""

    rng = np.random.default_rng(0)

    def __call__(self, counts, budget, sensitivity, rng):
        return super().__call__(counts, budget, sensitivity, self.rng)


def test_a_mechanism_that_ignores_the_seed_is_judged_with_a_warning():
    result = judged(subject(Unseeded()))
    assert result.verdict == "equivalent"
    assert "replacement ignores the seed" in result.warnings[0]


def test_a_difference_is_placed():
    one_cell = "counts = counts + 60 * (np.arange(len(counts)) == 97) * (len(counts) == 360)"
    what = subject(changed(one_cell))
    result = judged(what, replace(QUICK, runs=24))
    place = result.differences[0]
    assert (place.level, place.unit, place.cell) == ("town", "t03", "age=b, job=v")
    assert place.original == pytest.approx(what.census.counts[3, 7], abs=8)
    assert place.replacement - place.original == pytest.approx(60, abs=10)


@pytest.mark.parametrize("runs", [2, 7])
def test_few_runs_are_inconclusive(runs):
    result = judged(subject(), replace(SMALL, runs=runs))
    assert (result.verdict, result.exit_code) == ("inconclusive", 3)
    assert "raise --runs" in result.reason


def test_controls_slip_through_where_there_is_no_noise():
    result = judged(subject(budget=60.0))
    assert result.verdict == "inconclusive"
    assert "slipped through (scale-5" in result.reason
    assert json.dumps(result.to_json(), allow_nan=False)


def test_an_original_that_is_not_exact_is_no_reference():
    wrong = changed("p *= 1.2")
    result = judged(replace(subject(wrong), original=wrong))
    assert result.verdict == "inconclusive"
    assert "the original's raw noise" in result.reason


def test_a_second_opinion_that_differs_in_one_trial_blocks_equivalence(monkeypatch):
    def least_possible(test, pooled, permutations, rng):
        return 1 / (1 + permutations)

    monkeypatch.setattr(procedures, "hyppo_p_value", least_possible)
    result = judged(subject(), replace(QUICK, test="hyppo:mmd"))
    assert result.second_opinion.p_values == (0.0001,)
    assert result.verdict == "inconclusive"
    assert "hyppo:MMD finds one" in result.reason


@pytest.mark.parametrize("rho", [Fraction(1, 50), Fraction(3)])
def test_gaussian_noise_and_its_controls(rho):
    what = subject(gaussian=True, budget=rho)
    result = judged(what)
    assert result.verdict == "equivalent"
    assert {raw.distribution for raw in result.raw_noise} == {"discrete Gaussian"}


def test_geometric_noise_of_the_right_variance_is_not_gaussian():
    imitation = changed("p, variance = 1 - np.exp(-0.2), 50")
    result = judged(subject(imitation, gaussian=True, budget=Fraction(1, 50)))
    assert result.verdict == "different"
    assert "shape" in result.reason


@pytest.mark.parametrize(
    "size", [{"trials": 0}, {"trials": 1001}, {"runs": 1}, {"runs": 10**9}, {"permutations": 10**8}]
)
def test_limits(size):
    with pytest.raises(InputError, match=f"{next(iter(size))} must be from"):
        Design(**size)
