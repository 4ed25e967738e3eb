"""The least epsilon of many discrete Gaussian queries together, between bounds that are certain.

A changed record takes one from a count of each query on one path through a tree of units, and adds
one to a count of each query on another path, or on the same. `loss_grid` has the argument.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from stats.accounting.bounds import ZERO, Bounds
from stats.accounting.loss_grid import (
    ERROR_PER_DRAW,
    OTHER_INPUT,
    ROUNDED,
    SPLIT,
    Floats,
    LossGrid,
    TooFineError,
    cost_of_draw,
    draw_loss,
    fixed_loss,
    mean_loss,
)
from stats.accounting.samplers import Amount, as_written
from stats.accounting.zcdp import checked_delta, epsilon_at_delta
from stats.errors import InputError

Path = tuple[Fraction, ...]

# Below this, products of the masses that matter could underflow.
LEAST_DELTA = Fraction(1, 10**100)
# The grid is made finer until the bounds are this close, or the work would pass its limit.
WANTED_GAP = Fraction(1, 500)
MOST_MULTIPLICATIONS = 8e9  # in all, which is two or three seconds
# The share of delta that each cut may take. It also exceeds all that underflow can lose.
_CUT = 2.0**-32
_TOO_LITTLE_GAIN = Fraction(9, 10)  # a gap that shrinks less than this is not the grid's
_COARSEST_STEP = Fraction(1, 2**7)
_LAST_DECIMAL = Fraction(1, 10**6)  # the bounds are rounded outwards to this


def composed_epsilon(*paths: Iterable[Amount], delta: Amount = 1e-10) -> Bounds:
    """Bounds on the least epsilon at `delta`, for the two `paths` that together lose the most.

    A path lists the rho of each of its queries, whose noise is a discrete Gaussian with
    sigma^2 = 1 / rho. With one path, every query has two of its counts moved by one.
    """
    slack = checked_delta(delta)
    if slack < LEAST_DELTA:
        raise InputError(f"exact accounting needs a delta of at least {float(LEAST_DELTA):g}")
    exact = {tuple(as_written("rho", rho) for rho in path) for path in paths}
    if any(rho <= 0 for path in exact for rho in path):
        raise InputError("every query's rho must be above 0")
    return _refined(tuple(sorted(exact)), slack) if any(exact) else ZERO


@lru_cache(maxsize=16)
def _refined(paths: Sequence[Path], delta: Fraction) -> Bounds:
    """Each grid gives valid bounds, as does the conversion from zCDP, so the best are kept."""
    rho = max(map(sum, paths))
    converted = epsilon_at_delta(rho, delta=delta)
    low = Fraction(0)
    high = Fraction(converted) if converted < math.inf else 2 * Fraction(rho)
    step = _COARSEST_STEP
    while (200 * step) ** 2 > rho:  # the loss has a standard deviation of sqrt(2 rho)
        step /= 2
    allowance = MOST_MULTIPLICATIONS
    while high > _LAST_DECIMAL:
        composer = _Composer(paths, step, float(delta), allowance)
        try:
            found = composer.bounds()
        except TooFineError:
            break
        before = high - low
        low, high = max(low, Fraction(found.lower)), min(high, Fraction(found.upper))
        allowance = composer.allowance
        if high - low <= WANTED_GAP or high - low > _TOO_LITTLE_GAIN * before:
            break
        step /= 4 if high - low > 4 * WANTED_GAP else 2
    return Bounds(
        math.floor(low / _LAST_DECIMAL) * _LAST_DECIMAL,
        math.ceil(high / _LAST_DECIMAL) * _LAST_DECIMAL,
    )


def _shared_length(path: Path, other: Path) -> int:
    """How many queries at the start of two paths have the same rho."""
    for at, (rho, other_rho) in enumerate(zip(path, other, strict=False)):
        if rho != other_rho:
            return at
    return min(len(path), len(other))


class _Composer:
    """Bounds from one grid. Raises TooFineError once its `allowance` of work is used up."""

    def __init__(self, paths: Sequence[Path], step: Fraction, delta: float, allowance: float):
        self.paths, self.step, self.delta, self.allowance = paths, step, delta, allowance
        # Beside the draws of two paths: their means, the tails and their sum.
        draws = 2 * max(map(len, paths)) + 8
        self.error = math.expm1(draws * ERROR_PER_DRAW)
        self.negligible = delta * _CUT / draws
        self._draws: dict[Fraction, LossGrid] = {}

    def bounds(self) -> Bounds:
        grids = self._path_losses()
        threshold, high, dearest = 1, Fraction(0), (grids[0], grids[0])
        for count, second in enumerate(grids, 1):
            tails = self._tails(second, SPLIT, SPLIT, max(grid.size for grid in grids))
            for first in grids[:count]:
                self._spend(2 * first.size)
                threshold, epsilon = self._at_most(
                    first, tails, first.lost + second.lost, threshold
                )
                if epsilon > high:
                    high, dearest = epsilon, (first, second)
        return Bounds(self._at_least(*dearest), high)

    def _spend(self, multiplications: float) -> None:
        self.allowance -= multiplications
        if self.allowance < 0:
            raise TooFineError

    def _path_losses(self) -> list[LossGrid]:
        """The paths are sorted, so each one shares its first queries with the one before."""
        partial_sums = [LossGrid(0, np.ones((3, 1)))]
        grids, before = [], Path()
        for path in self.paths:
            shared = _shared_length(path, before)
            del partial_sums[shared + 1 :]
            for rho in path[shared:]:
                if rho not in self._draws:
                    self._spend(cost_of_draw(rho))
                    self._draws[rho] = draw_loss(rho, self.step, self.negligible)
                self._spend(partial_sums[-1].cost_of_adding(self._draws[rho]))
                partial_sums.append(partial_sums[-1].plus(self._draws[rho], self.negligible))
            mean = fixed_loss(sum(map(mean_loss, path), Fraction(0)), self.step)
            grids.append(partial_sums[-1].plus(mean, self.negligible))
            before = path
        return grids

    def _tails(self, grid: LossGrid, own: int, other: int, margin: int) -> "_Tails":
        masses = np.pad(grid.masses[[own, other], ::-1], ((0, 0), (0, margin)))
        self._spend(masses.size * 100)
        discounted, distance = masses[1], 1
        while distance < len(discounted):
            discounted[distance:] += math.exp(-distance * self.step) * discounted[:-distance]
            distance *= 2
        return _Tails(own, other, grid.start + grid.size - 1, np.cumsum(masses[0]), discounted)

    def _at_most(
        self, first: LossGrid, tails: "_Tails", lost: float, least: int
    ) -> tuple[int, Fraction]:
        """A point from `least` on, and an epsilon just under it at which delta is shown to hold.

        Between a point and the one before, delta is P - exp(epsilon - the point's loss) W.
        """

        def sides(point: int) -> tuple[float, float]:
            mass, weighted = tails.beyond(first, point)
            return (mass + lost) * (1 + self.error) - self.delta, weighted * (1 - self.error)

        def holds(point: int) -> bool:
            surplus, weighted = sides(point)
            return surplus <= weighted

        points = tails.points(first)
        point = max(least, points.start)
        if not holds(point):
            point += bisect_left(range(points.stop - point), True, key=lambda up: holds(point + up))
        surplus, weighted = sides(point)
        if surplus > weighted:
            raise TooFineError
        back = Fraction(math.log(surplus / weighted)) if surplus > 0 else -self.step
        return point, point * self.step + max(back, -self.step) + Fraction(self.error)

    def _at_least(self, first: LossGrid, second: LossGrid) -> Fraction:
        """An epsilon below which the outcomes from some point on need more than delta."""
        tails = self._tails(second, ROUNDED, OTHER_INPUT, first.size)

        def is_past(point: int) -> bool:
            mass, weighted = tails.beyond(first, point)
            return mass - weighted <= self.delta

        points, best = tails.points(first), Fraction(0)
        turn = bisect_left(points, True, key=is_past)
        for point in points[max(turn - 2, 0) : turn + 2]:
            mass, weighted = tails.beyond(first, point)
            surplus = mass * (1 - self.error) - self.delta * (1 + self.error)
            if surplus > 0:
                ratio = surplus / (weighted * (1 + self.error) + self.negligible)
                shown = point * self.step + Fraction(math.log(ratio)) - Fraction(self.error)
                best = max(best, shown)
        return best


@dataclass(frozen=True, eq=False)
class _Tails:
    """Of one path, from its `last` point downwards: the mass at each point or above, in `own` row.

    `discounted` is the same of the `other` row, with each mass times exp(-its distance above).
    """

    own: int
    other: int
    last: int
    mass: Floats
    discounted: Floats

    def points(self, first: LossGrid) -> range:
        """Where `beyond` may be asked; and also above these, where there is no mass."""
        top = first.start + first.size + self.last
        return range(top - len(self.mass), top + 1)

    def beyond(self, first: LossGrid, point: int) -> tuple[float, float]:
        """The same two sums, P and W, for this path's loss plus that of `first`."""
        skipped = min(max(point - self.last - first.start, 0), first.size)
        begin = max(self.last - (point - first.start - skipped), 0)
        rows, own = first.masses[:, skipped:], slice(begin, begin + first.size - skipped)
        mass = float(rows[self.own] @ self.mass[own])
        weighted = float(rows[self.other] @ self.discounted[own])
        return mass, weighted
