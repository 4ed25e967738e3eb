"""The privacy loss of discrete Gaussian draws on a grid, in forms that bound it from both sides.

A count moves by one under noise X with sigma^2 = 1 / r. The log of the ratio of its probabilities,
P on one input over Q on the other, is then r (X + 1/2). The losses of independent draws add up,
and the delta at an epsilon is the mean of max(0, 1 - exp(epsilon - loss)).

From above: each loss is split between the two nearest points of the grid, so that the mean of
exp(-loss) stays. The formula is convex in exp(-loss), so delta can only rise, whatever is added
later (Doroshenko and others, 2022). Mass that is cut off counts as an infinite loss.

From below: each loss is rounded to the nearest point, and the sum of those points is an ordinary
statistic of the draws. Any set of outcomes shows that delta is at least P - exp(epsilon) Q, so it
is enough to know the statistic's distribution on both inputs. Outcomes that are cut off are left
out of the set.

The convolutions are written out, with no Fourier transform. So every float here is a sum of
products of positive numbers, and its relative error is bounded however small it is.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# The rows of `LossGrid.masses`. The last holds Q times exp(the point's loss), which is of the size
# of P, where Q itself could underflow.
SPLIT, ROUNDED, OTHER_INPUT = range(3)
# No sum has more terms than this, so none is wrong by more than 2**-31 of itself.
MOST_POINTS = 2**22
# What one draw can add to the relative error of a mass, or to the error of a loss: three such sums,
# the cut tail in the normalising constant, and under 2**-36 from `exp` and its argument.
ERROR_PER_DRAW = 2.0**-28
# A draw with a smaller rho has too many outcomes to list. It is bounded by its largest loss.
LEAST_LISTED_RHO = Fraction(1, 10**8)
# Adding one shifted copy costs about as much as this many points of a dense convolution.
_COST_OF_A_COPY = 6
_COST_OF_A_CALL = 300_000


class TooFineError(Exception):
    """The grid would have more than MOST_POINTS."""


@dataclass(frozen=True, eq=False)
class LossGrid:
    """Column i of `masses` is at the loss (start + i) x the step. `lost` mass was cut off."""

    start: int
    masses: Floats
    lost: float = 0.0

    @property
    def size(self) -> int:
        return len(self.masses[SPLIT])

    def cost_of_adding(self, draw: "LossGrid") -> int:
        """About how many multiplications `plus` takes."""
        copies = int(np.count_nonzero(draw.masses.any(axis=0)))
        return _COST_OF_A_CALL + min(draw.size, _COST_OF_A_COPY * copies) * self.masses.size

    def plus(self, draw: "LossGrid", negligible: float) -> "LossGrid":
        """The loss of both, less the ends that have a `negligible` mass."""
        size = self.size + draw.size - 1
        if size > MOST_POINTS:
            raise TooFineError
        filled = np.flatnonzero(draw.masses.any(axis=0))
        if draw.size <= _COST_OF_A_COPY * len(filled):
            masses = np.array(list(map(np.convolve, self.masses, draw.masses)))
        else:
            masses = np.zeros((3, size))
            for row, place in zip(*np.nonzero(draw.masses), strict=True):
                masses[row, place : place + self.size] += draw.masses[row, place] * self.masses[row]
        first = int(np.searchsorted(np.cumsum(masses[SPLIT]), negligible))
        last = size - int(np.searchsorted(np.cumsum(masses[SPLIT, ::-1]), negligible))
        lost = self.lost + draw.lost + 2 * negligible
        return LossGrid(self.start + draw.start + first, masses[:, first:last], lost)


def fixed_loss(loss: Fraction, step: Fraction) -> LossGrid:
    """A loss that is the same for every outcome."""
    start, part = divmod(loss / step, 1)
    return _gridded(int(start), np.array([float(part)]), np.ones(1), float(step), 0.0)


def mean_loss(rho: Fraction) -> Fraction:
    """The part of a draw's loss that `draw_loss` leaves out, so that it can be added up exactly."""
    return rho / 2 if rho >= LEAST_LISTED_RHO else Fraction(0)


def cost_of_draw(rho: Fraction) -> int:
    """About how many multiplications would take as long as `draw_loss`."""
    return 4000 * math.isqrt(int(1 / rho)) if rho >= LEAST_LISTED_RHO else 0


def draw_loss(rho: Fraction, step: Fraction, negligible: float) -> LossGrid:
    """The loss of one count under noise with sigma^2 = 1 / rho, less its `mean_loss`.

    The noise is at least k with a chance under exp(-rho k^2 / 2) (Canonne, Kamath and Steinke,
    2020), so each tail beyond `reach` has a `negligible` mass.
    """
    reach = math.isqrt(math.ceil(Fraction(1 - 2 * math.log(negligible)) / rho))
    if rho < LEAST_LISTED_RHO:
        return _within(rho * (reach + 1), step, 2 * negligible)
    if rho > 1 - 2 * math.log(negligible):
        return LossGrid(0, np.ones((3, 1)), 2 * negligible)
    noise = np.arange(-reach, reach + 1, dtype=np.float64)
    weights = np.exp(-float(rho / 2) * noise**2)
    places = float(rho / step) * noise
    return _gridded(0, places, weights / weights.sum(), float(step), 2 * negligible)


def _within(bound: Fraction, step: Fraction, lost: float) -> LossGrid:
    """A loss within `bound` is at most that of randomised response, and at least nothing."""
    rare, place = 1 / (1 + math.exp(bound)), float(bound / step)
    grid = _gridded(0, np.array([-place, place]), np.array([rare, 1 - rare]), float(step), lost)
    grid.masses[[ROUNDED, OTHER_INPUT]] = np.arange(grid.size) == -grid.start
    return grid


def _gridded(origin: int, places: Floats, masses: Floats, step: float, lost: float) -> LossGrid:
    """Outcomes with `masses`, whose losses are at rising `places`, in steps from `origin`."""
    first = math.floor(places[0])
    size = math.floor(places[-1]) - first + 2
    if size > MOST_POINTS:
        raise TooFineError
    floors, rounded = np.floor(places), np.rint(places)
    below, nearest = floors.astype(np.intp) - first, rounded.astype(np.intp) - first
    upward = np.clip(np.expm1((floors - places) * step) / math.expm1(-step), 0.0, 1.0)
    rows = [
        np.bincount(below, masses * (1 - upward), size)
        + np.bincount(below + 1, masses * upward, size),
        np.bincount(nearest, masses, size),
        np.bincount(nearest, masses * np.exp((rounded - places) * step), size),
    ]
    return LossGrid(origin + first, np.array(rows), lost)
