"""A step's weighted non-negative least squares, by the solvers that know its structure."""

import numpy as np

from das_adapter.topdown.interior import guesses
from das_adapter.topdown.layout import Layout, lay_out
from das_adapter.topdown.newton import empty_system
from das_adapter.topdown.pivoting import first_guess, pivot
from das_adapter.topdown.step import Floats, Step

# Pivoting usually ends in about ten rounds from nothing, and in three from an interior point.
ROUNDS_FROM_NOTHING = 40
ROUNDS_FROM_INTERIOR = 8
# An answer this near to an integer is taken to be it, as the DAS does at zero.
SNAP = 1e-7


def least_squares(step: Step) -> Floats | None:
    """The solution, children x cells; None if none was found, as for a step that has none."""
    layout = lay_out(step)
    x = _optimum(layout)
    if x is None:
        return None
    child = np.repeat(np.arange(len(step.detailed)), np.diff(layout.first))
    answer = np.zeros(step.detailed.shape)
    answer[child, layout.cells[layout.slot]] = snapped(x)
    return answer


def snapped(values: Floats) -> Floats:
    """The values, with those within rounding error of an integer made that integer."""
    nearest = np.rint(values)
    return np.where(abs(values - nearest) < SNAP, nearest, values)


def _optimum(layout: Layout) -> Floats | None:
    system, guess = empty_system(layout), first_guess(layout)
    if pivot(layout, system, guess, ROUNDS_FROM_NOTHING):
        return guess.x
    if not layout.slot.size:
        return None
    with np.errstate(all="ignore"):  # The iterates of a step with no solution grow without limit.
        for guess in guesses(layout, system):
            if pivot(layout, system, guess, ROUNDS_FROM_INTERIOR):
                return guess.x
    return None
