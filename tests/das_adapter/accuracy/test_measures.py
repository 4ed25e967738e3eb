"""The measures of error and the Monte Carlo intervals, against direct calculations."""

import math
import statistics
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from das_adapter.accuracy.measures import ErrorSummary, Mean, by_size
from das_adapter.accuracy.monte_carlo import monte_carlo_intervals
from dpcheck.errors import InputError


def test_a_summary():
    summary = ErrorSummary.of(np.arange(-60, 40))
    assert (summary.units, summary.bias, summary.largest) == (100, -10.5, -60)
    assert (summary.mean_absolute_error, summary.p05, summary.p95) == (26.1, -55, 34)
    assert summary.root_mean_square_error == pytest.approx(math.sqrt(943.5))


def test_sizes():
    found = {size: own.tolist() for size, own in by_size(np.array([0, 9, 10, 10_000]))}
    assert list(found) == ["0", "1 to 9", "10 to 99", "10,000 or more"]
    assert list(found.values()) == np.eye(4, dtype=bool).tolist()


def test_groups_pool_to_the_interval_of_all_their_values():
    groups = np.random.default_rng(0).exponential(size=(3, 7))
    pooled = Mean.pooled(groups.mean(axis=1), groups.var(axis=1, ddof=1), 7)
    low, high = stats.ttest_1samp(groups.ravel(), 0).confidence_interval(0.95)
    assert (pooled.estimate, pooled.margin(0.95)) == pytest.approx(
        ((low + high) / 2, (high - low) / 2)
    )
    assert Mean.of(groups[0, :1]).margin(0.95) is None


def one_interval(count, runs, confidence):
    bias = Fraction(sum(runs), len(runs)) - count
    is_clear = 4 * bias**2 >= statistics.variance(map(Fraction, runs))
    centre = count - bias if count > 5 and is_clear and (bias < 0 or count >= 25) else count
    error = math.sqrt(statistics.mean((run - count) ** 2 for run in runs))
    reach = stats.t.ppf((1 + confidence) / 2, 5) * error
    return max(math.floor(centre - reach), 0), max(math.ceil(centre + reach), 0)


@pytest.mark.parametrize("confidence", [0.3, 0.9, 0.99])
def test_intervals_follow_the_bureaus_rule(confidence):
    rng = np.random.default_rng(1)
    counts = rng.integers(0, 32, 400)
    runs = np.maximum(counts + rng.integers(-4, 5, 400) + rng.integers(-3, 4, (5, 400)), 0)
    wanted = [
        one_interval(*each, confidence)
        for each in zip(counts.tolist(), runs.T.tolist(), strict=True)
    ]
    assert list(zip(*monte_carlo_intervals(counts, runs, confidence), strict=True)) == wanted


@pytest.mark.parametrize(
    ("runs", "confidence"),
    [([[1]], 0.9), ([[1], [1, 2]], 0.9), ([[1], [2]], 90), ([[1], [2]], math.nan)],
)
def test_bad_arguments(runs, confidence):
    with pytest.raises(InputError):
        monte_carlo_intervals([1], runs, confidence)
