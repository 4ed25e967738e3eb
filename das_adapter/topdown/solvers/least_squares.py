"""A step's weighted non-negative least squares, by the solvers that know its structure.

Each method returns a guess that pivoting has found to meet the optimality conditions, or None.
"""

import numpy as np

from das_adapter.topdown.solvers.ascent import ascend
from das_adapter.topdown.solvers.compiled import compiled
from das_adapter.topdown.solvers.guess import Guess, first_guess
from das_adapter.topdown.solvers.interior import guesses
from das_adapter.topdown.solvers.layout import Layout, lay_out
from das_adapter.topdown.solvers.pivoting import pivot
from das_adapter.topdown.step import Floats, Step

# Pivoting usually ends in under ten rounds from nothing, and in three from near the optimum.
ROUNDS_FROM_NOTHING = 50
ROUNDS_FROM_NEAR = 8
# An answer this near to an integer is taken to be it, as the DAS does at zero.
SNAP = 1e-7
# The most that a margin may outweigh the detailed query. It comes into play only when the margin
# has next to no noise, and keeps the solve well conditioned there, a variance of zero included.
MAX_WEIGHT = 1e6


def least_squares(step: Step, *, whole: bool = False) -> Floats | None:
    """The solution, children x cells; None if none was found, as for a step that has none.

    With `whole`, the prices are solved for at once however many they are.
    """
    layout = lay_out(step, whole)
    guess = by_ascent(layout) if layout.panel.any() else by_pivoting(layout) or by_interior(layout)
    return None if guess is None else spread(layout, snapped(guess.x), step.detailed.shape)


def by_pivoting(layout: Layout, guess: Guess | None = None) -> Guess | None:
    """The quickest for small steps whose bounds leave room, and from a like step's `guess`."""
    guess = guess or first_guess(layout)
    return guess if pivot(layout, guess, ROUNDS_FROM_NOTHING) else None


def by_ascent(layout: Layout) -> Guess | None:
    """The quickest for large steps, and for narrow bounds."""
    guess = first_guess(layout)
    ascend(layout, guess)
    return guess if pivot(layout, guess, ROUNDS_FROM_NEAR) else None


def by_interior(layout: Layout) -> Guess | None:
    """The slowest, which minds least how the bounds depend on each other."""
    if not layout.slot.size:
        return None
    with np.errstate(all="ignore"):  # The iterates of a step with no solution grow without limit.
        return next(
            (near for near in guesses(layout) if pivot(layout, near, ROUNDS_FROM_NEAR)), None
        )


@compiled
def snapped(values: Floats) -> Floats:
    """The values, not negative, and made integers where they are within rounding error of one."""
    found = np.zeros(len(values))
    for at, value in enumerate(values):
        if not value < SNAP:
            found[at] = np.rint(value) if abs(value - np.rint(value)) < SNAP else value
    return found


def spread(layout: Layout, x: Floats, shape: tuple[int, ...]) -> Floats:
    """The table, children x cells, that has the variables' values `x` and is zero elsewhere."""
    table = np.zeros(shape)
    table.put(layout.entry, x)
    return table
