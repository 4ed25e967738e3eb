"""A step's weighted non-negative least squares, by the solvers that know its structure."""

import numpy as np

from das_adapter.topdown.solvers.compiled import compiled
from das_adapter.topdown.solvers.guess import first_guess
from das_adapter.topdown.solvers.interior import guesses
from das_adapter.topdown.solvers.layout import Layout, lay_out
from das_adapter.topdown.solvers.pivoting import pivot
from das_adapter.topdown.step import Floats, Step

# Pivoting usually ends in under ten rounds from nothing, and in three from an interior point.
ROUNDS_FROM_NOTHING = 50
ROUNDS_FROM_INTERIOR = 8
# An answer this near to an integer is taken to be it, as the DAS does at zero.
SNAP = 1e-7


def least_squares(step: Step) -> Floats | None:
    """The solution, children x cells; None if none was found, as for a step that has none."""
    layout = lay_out(step)
    x = _optimum(layout)
    if x is None:
        return None
    return _spread(layout, snapped(x), np.zeros(step.detailed.shape))


def snapped(values: Floats) -> Floats:
    """The values, not negative, and made integers where they are within rounding error of one."""
    nearest = np.rint(values)
    return np.where(values < SNAP, 0.0, np.where(abs(values - nearest) < SNAP, nearest, values))


@compiled
def _spread(layout: Layout, x: Floats, table: Floats) -> Floats:
    for j in range(len(table)):
        for v in range(layout.first[j], layout.first[j + 1]):
            table[j, layout.cells[layout.slot[v]]] = x[v]
    return table


def _optimum(layout: Layout) -> Floats | None:
    guess = first_guess(layout)
    if pivot(layout, guess, ROUNDS_FROM_NOTHING):
        return guess.x
    if not layout.slot.size:
        return None
    with np.errstate(all="ignore"):  # The iterates of a step with no solution grow without limit.
        for guess in guesses(layout):
            if pivot(layout, guess, ROUNDS_FROM_INTERIOR):
                return guess.x
    return None
