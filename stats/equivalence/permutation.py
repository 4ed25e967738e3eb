"""The permutation test: p-values of mean, spread and energy on the same splits, joined by min-p."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stats.equivalence.pooled import Floats, Pooled, Statistic
from stats.errors import InputError

MIN_RUNS = 2  # a sample of one run has no spread
MAX_RUNS = 5_000  # in each sample; ten times the paper's, where the two runs^2 matrices take 1.6 GB
MAX_PERMUTATIONS = 10**7  # each keeps six numbers, and ranking them takes about 1 GB

_SPLITS_AT_ONCE = 2048
_TIE_BREAK_TOLERANCE = 1e-3  # above the rounding of the scores that break ties between ranks


@dataclass(frozen=True)
class PValues:
    """`joint` is corrected over `tests`. Each is (1 + b) / (1 + permutations), so never 0.

    `uniform` is `joint` with its ties broken at random: exactly uniform for equal samples.
    """

    joint: float
    uniform: float
    tests: dict[str, float]


def check_sizes(runs: int, permutations: int) -> None:
    """Raise InputError unless a sample of `runs` runs and `permutations` are within the limits."""
    if not MIN_RUNS <= runs <= MAX_RUNS:
        raise InputError(f"a sample needs from {MIN_RUNS} to {MAX_RUNS:,} runs, not {runs:,}")
    if not 1 <= permutations <= MAX_PERMUTATIONS:
        raise InputError(
            f"permutations must be from 1 to {MAX_PERMUTATIONS:,}, not {permutations:,}"
        )


def least_p_value(first: int, second: int) -> float:
    """The least p-value that samples of these sizes allow, however many permutations are drawn."""
    mirrors = 2 if first == second else 1
    return mirrors / math.comb(first + second, first)


def permutation_test(pooled: Pooled, permutations: int, rng: np.random.Generator) -> PValues:
    """Test whether the two samples of `pooled` come from one distribution.

    The true split is treated as one more of the random ones at every step, so under that
    hypothesis its rank among them is uniform, and the p-values are valid at any sample size.
    """
    parts = _statistics(pooled, permutations, rng)
    tests = {name: _join(group) for name, group in parts.items()}
    joint = _join(list(tests.values()))
    at_least = int(_ranks(joint)[0])
    keys = joint.statistic.values
    above, tied = np.count_nonzero(keys > keys[0]), np.count_nonzero(keys == keys[0])
    return PValues(
        joint=at_least / len(keys),
        uniform=float(above + (1 - rng.random()) * tied) / len(keys),
        tests={name: int(_ranks(test)[0]) / len(keys) for name, test in tests.items()},
    )


@dataclass(frozen=True)
class _Scored:
    """A statistic, and how far each value stands out, on a scale that all statistics share."""

    statistic: Statistic
    scores: Floats


def _statistics(
    pooled: Pooled, permutations: int, rng: np.random.Generator
) -> dict[str, list[_Scored]]:
    true_split = np.arange(pooled.runs) < pooled.first
    chunks = []
    for start in range(0, permutations + 1, _SPLITS_AT_ONCE):
        count = min(_SPLITS_AT_ONCE, permutations + 1 - start)
        splits = rng.permuted(np.tile(true_split, (count, 1)), axis=1)
        if start == 0:
            splits[0] = true_split
        chunks.append(pooled.statistics(splits))
    return {
        name: [_scored(pieces) for pieces in zip(*(chunk[name] for chunk in chunks), strict=True)]
        for name in chunks[0]
    }


def _scored(pieces: Sequence[Statistic]) -> _Scored:
    values, tolerance = np.concatenate([piece.values for piece in pieces]), pieces[0].tolerance
    deviation = values.std()
    only_rounding = deviation <= 100 * tolerance
    scores = np.zeros_like(values) if only_rounding else (values - values.mean()) / deviation
    return _Scored(Statistic(values, tolerance), scores)


def _ranks(scored: _Scored) -> NDArray[np.intp]:
    """For each split, the number of splits whose value is at least as large, itself included."""
    values, tolerance = scored.statistic.values, scored.statistic.tolerance
    return len(values) - np.searchsorted(np.sort(values), values - tolerance)


def _join(parts: Sequence[_Scored]) -> _Scored:
    """Min-p: a split is as extreme as its best rank among `parts`.

    Each part has a split of rank 1, so the best ranks tie. The largest score breaks those ties,
    which lets a gross difference in one part alone reach the least p-value.
    """
    if len(parts) == 1:
        return parts[0]
    best = np.min([_ranks(part) for part in parts], axis=0)
    scores = np.max([part.scores for part in parts], axis=0)
    keys = 0.4 * scores / (1 + np.abs(scores)) - best
    return _Scored(Statistic(keys, _TIE_BREAK_TOLERANCE), scores)
