"""How two samples differ: the ratio of their variances, and the cells that stand out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from stats.equivalence.pooled import TILE_VALUES, Blocks, Floats


@dataclass(frozen=True)
class TotalVariance:
    """A sample's variance summed over its cells, and the jackknife variance of that estimate."""

    estimate: float
    uncertainty: float
    runs: int


@dataclass(frozen=True)
class CellGap:
    """A cell's "mean" or "spread" (standard deviation) in each sample, and a score for the gap.

    The score is in standard errors. It ranks cells, and is not corrected for their number.
    """

    column: int
    statistic: str
    first: float
    second: float
    score: float


def total_variances(blocks: Blocks, first: int) -> tuple[TotalVariance, TotalVariance]:
    """The total variance of each sample, in the cells' own units."""
    squares: list[Floats] = []
    for block in blocks():
        varying = np.compress(block.max(axis=0) > block.min(axis=0), block, axis=1)
        squares.append(np.concatenate([_squares(arm) for arm in np.split(varying, [first])]))
    one, other = np.split(np.sum(squares, axis=0), [first])
    return _total_variance(one), _total_variance(other)


def variance_ratio(
    pairs: Sequence[tuple[TotalVariance, TotalVariance]], confidence: float
) -> tuple[float, float, float] | None:
    """The second samples' variance over the first's, and its interval, over independent pairs.

    None if a side does not vary, or has too few runs to tell how uncertain its variance is.
    """
    sides = list(zip(*pairs, strict=True))
    totals = [sum(variance.estimate for variance in side) for side in sides]
    freedom = min(sum(variance.runs - 2 for variance in side) for side in sides)
    if min(totals) <= 0 or freedom <= 0:
        return None
    log_variance = sum(
        sum(variance.uncertainty for variance in side) / total**2
        for side, total in zip(sides, totals, strict=True)
    )
    margin = float(np.exp(stdtrit(freedom, (1 + confidence) / 2) * np.sqrt(log_variance)))
    ratio = totals[1] / totals[0]
    return ratio, ratio / margin, ratio * margin


def largest_gaps(blocks: Blocks, first: int, count: int) -> list[CellGap]:
    """The `count` cells whose means or spreads differ most, largest score first."""
    gaps: list[CellGap] = []
    offset = 0
    for block in blocks():
        step = max(TILE_VALUES // len(block), 1)
        for start in range(0, block.shape[1], step):
            tile = block[:, start : start + step].astype(np.float64)
            gaps += _tile_gaps(tile, first, count, offset + start)
        gaps = sorted(gaps, key=lambda gap: -gap.score)[:count]
        offset += block.shape[1]
    return gaps


def _squares(arm: Floats) -> Floats:
    """Each run's squared distance from the centre of its own sample."""
    centred = arm - arm.mean(axis=0)
    squares: Floats = np.einsum("ij,ij->i", centred, centred)
    return squares


def _total_variance(squares: Floats) -> TotalVariance:
    runs = len(squares)
    uncertainty = runs * float(squares.var()) / ((runs - 1) * max(runs - 2, 1) ** 2) * runs
    return TotalVariance(float(squares.sum()) / (runs - 1), uncertainty, runs)


def _tile_gaps(tile: Floats, first: int, count: int, offset: int) -> list[CellGap]:
    one, other = tile[:first], tile[first:]
    deviations = np.abs(tile - tile.mean(axis=0))
    by_mean, by_spread = _scores(tile, first), _scores(deviations, first)
    best = np.maximum(by_mean, by_spread)
    gaps = []
    for column in np.argsort(-best, kind="stable")[:count]:
        name, measure = ("mean", np.mean) if by_mean[column] == best[column] else ("spread", np.std)
        values = float(measure(one[:, column])), float(measure(other[:, column]))
        if best[column] > 0:
            gaps.append(CellGap(offset + int(column), name, *values, float(best[column])))
    return gaps


def _scores(tile: Floats, first: int) -> Floats:
    gap = np.abs(tile[:first].mean(axis=0) - tile[first:].mean(axis=0))
    error = tile.std(axis=0) * np.sqrt(1 / first + 1 / (len(tile) - first))
    varies = error > 1e-9 * np.abs(tile).max(axis=0)
    scores: Floats = np.divide(gap, error, out=np.zeros_like(gap), where=varies)
    return scores
