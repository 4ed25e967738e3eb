"""Distributions of the privacy loss, and the delta that each epsilon then needs.

The loss of a run is the log of its density on one input over that on the other. The delta at an
epsilon is the mean of max(0, 1 - exp(epsilon - loss)), and the losses of successive steps add up.
Every change here can only raise that mean, at each epsilon and after any further steps: mass moves
to a larger loss, or is split so that the mean of exp(-loss), in which the formula is convex, stays.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from dpcheck.constants import Margin, Patience
from dpcheck.privacy.numeric import Floats

# Sums of positive floats lose less than this share; and erfc, with its argument, than the second.
_ROUNDING: Margin[tuple[float, float]] = 1e-11, 1e-12
_LAST_PLACE: Margin[float] = 1e-15  # of a loss, relative
_SAME_LOSS: Patience[float] = 1e-13  # closer losses are merged into the larger
_NEGLIGIBLE: Patience[float] = 1e-30  # so much mass at either end is moved up
MOST_LOSSES: Patience[int] = 1536  # more go on a grid, which costs about 0.1% of a delta of 1e-10
_LARGEST_EXPONENT: Margin[float] = 700.0


@dataclass(frozen=True, eq=False)
class Losses:
    """`values` with their `masses`, plus the loss of Gaussian noise moved by `mu_sq` variances.

    `lost` is the mass of an infinite loss.
    """

    values: Floats | Sequence[float] = (0.0,)
    masses: Floats | Sequence[float] = (1.0,)
    mu_sq: float = 0.0
    lost: float = 0.0

    @staticmethod
    def within(bound: float) -> "Losses":
        """The worst of all steps whose loss is within `bound`, both ways: randomised response."""
        rare = math.exp(-bound) / (1 + math.exp(-bound))
        return Losses((-bound, bound), (rare, 1 - rare))

    def then(self, other: "Losses") -> "Losses":
        """The loss of both steps."""
        first, second = self._compact(), other._compact()
        values = np.add.outer(first.values, second.values).ravel()
        masses = np.multiply.outer(first.masses, second.masses).ravel()
        return Losses(values, masses, self.mu_sq + other.mu_sq, first.lost + second.lost)._compact()

    def times(self, count: int) -> "Losses":
        """The loss of so many such steps."""
        if count <= 1:
            return self if count else Losses()
        half = self.times(count // 2)
        return half.then(half).then(self) if count % 2 else half.then(half)

    def delta(self, epsilon: float) -> float:
        """An upper bound on the delta at `epsilon`."""
        values = np.asarray(self.values)
        room = epsilon - values - _LAST_PLACE * np.abs(values)
        if self.mu_sq:
            needs = _gaussian_delta(room, math.sqrt(self.mu_sq) * (1 + _LAST_PLACE))
        else:
            needs = -np.expm1(np.minimum(room, 0.0))
        return min(1.0, (self.lost + float(np.dot(self.masses, needs))) * (1 + _ROUNDING[0]))

    def _compact(self) -> "Losses":
        values, masses, lost = np.asarray(self.values), np.asarray(self.masses), self.lost
        if len(values) > MOST_LOSSES:
            values, masses, lost = _trimmed(values, masses, lost)
        if len(values) <= MOST_LOSSES * 64:  # sorting more takes too long
            order = np.argsort(values)
            values, masses = values[order], masses[order]
            ends = np.flatnonzero(np.append(np.diff(values) > _SAME_LOSS, True))
            values, masses = values[ends], np.add.reduceat(masses, np.append(0, ends[:-1] + 1))
        if len(values) > MOST_LOSSES:
            values, masses = _on_a_grid(values, masses)
        return Losses(values, masses, self.mu_sq, lost)


def composed(steps: Iterable[Losses]) -> Losses:
    """The loss of all the steps."""
    return reduce(Losses.then, steps, Losses())


def _trimmed(values: Floats, masses: Floats, lost: float) -> tuple[Floats, Floats, float]:
    """Without the ends that have next to no mass: the lower moves up, the upper is lost."""
    heavy = values[masses >= _NEGLIGIBLE / len(masses)]
    kept = values <= heavy.max()
    return np.maximum(values[kept], heavy.min()), masses[kept], lost + float(masses[~kept].sum())


def _on_a_grid(values: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """Each mass, split between the two nearest points of a grid."""
    grid = np.linspace(values.min(), values.max(), MOST_LOSSES)
    step = (grid[-1] - grid[0]) / (MOST_LOSSES - 1) or 1.0
    below = np.minimum(((values - grid[0]) / step).astype(np.intp), MOST_LOSSES - 2)
    upper = np.clip(np.expm1(grid[below] - values) / math.expm1(-step), 0.0, 1.0)
    down = np.bincount(below, masses * (1 - upper), MOST_LOSSES)
    up = np.bincount(below + 1, masses * upper, MOST_LOSSES)
    return grid, np.asarray(down + up, dtype=np.float64)


def _gaussian_delta(epsilons: Floats, mu: float) -> Floats:
    """The closed form of Balle and Wang (2018), for a shift of `mu` standard deviations."""
    first, second = (
        np.array([*map(math.erfc, ((epsilons / mu + half) / math.sqrt(2)).tolist())]) / 2
        for half in (-mu / 2, mu / 2)
    )
    second *= np.exp(np.minimum(epsilons, _LARGEST_EXPONENT))
    return np.minimum(first * (1 + _ROUNDING[1]) - second, 1.0)
