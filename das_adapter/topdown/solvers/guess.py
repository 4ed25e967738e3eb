"""A guess at which constraints bind in a step's optimum, and how a wrong one is corrected."""

from typing import NamedTuple

import numpy as np

from das_adapter.topdown.solvers.compiled import in_place
from das_adapter.topdown.solvers.layout import Layout
from das_adapter.topdown.step import Flags, Floats, Indices, Ints

# The error allowed in a condition: this much, plus this share of the size of its terms.
ABSOLUTE_ERROR = 1e-9
RELATIVE_ERROR = 1e-14


class Guess(NamedTuple):
    """Which variables are `free`, and the `side` (-1, 1 or 0 for neither) at which a bound is held.

    `force` and `price` are the multipliers of the rows and of the parent's cells. `anchor` is the
    force at which a row's sum meets its goal.
    """

    free: Flags
    side: Ints
    x: Floats
    price: Floats
    force: Floats
    anchor: Floats


class Scratch(NamedTuple):
    """Working arrays.

    `chosen` lists the free variables, and `takers` counts them for each cell. `wrong` lists wrong
    guesses: variables, and bounds numbered after them. `slope`, `surplus` and `gap` are the
    residuals of the variables, the cells and the rows; they also serve to rank corrections.
    """

    chosen: Indices
    takers: Ints
    wrong: Ints
    slope: Floats
    surplus: Floats
    gap: Floats
    sums: Floats
    stiffness: Floats
    goal: Floats


def first_guess(layout: Layout) -> Guess:
    """Every variable free, and only the equalities held."""
    size, rows = len(layout.slot), len(layout.weight)
    side = np.where(layout.lower == layout.upper, -1, 0)
    price, force, anchor = np.zeros(len(layout.panel)), np.zeros(rows), np.zeros(rows)
    return Guess(np.ones(size, np.bool_), side, np.zeros(size), price, force, anchor)


@in_place
def allowed(size: float) -> float:
    """The rounding error that terms of this size may leave."""
    return ABSOLUTE_ERROR + RELATIVE_ERROR * size


@in_place
def slope_of(layout: Layout, guess: Guess, v: np.uint32) -> float:
    """The derivative of the Lagrangian in variable v."""
    slope = layout.precision[v] * (guess.x[v] - layout.noisy[v]) + guess.price[layout.slot[v]]
    for group in range(layout.rows.shape[1]):
        slope += guess.force[layout.rows[v, group]]
    return float(slope)


@in_place
def slope_error(layout: Layout, guess: Guess, v: np.uint32) -> float:
    """The rounding error allowed in that derivative."""
    size = layout.precision[v] * (abs(guess.x[v]) + abs(layout.noisy[v]))
    for group in range(layout.rows.shape[1]):
        size += abs(guess.force[layout.rows[v, group]])
    return allowed(size)


@in_place
def find_wrong(layout: Layout, guess: Guess, work: Scratch, chosen: int) -> int:
    """List the guesses that their own solution contradicts, and return how many they are."""
    count, size = 0, len(guess.x)
    for i in range(chosen):
        v = work.wrong[count] = work.chosen[i]
        count += guess.x[v] < -ABSOLUTE_ERROR
        if work.takers[layout.slot[v]] == 1:
            guess.price[layout.slot[v]] -= slope_of(layout, guess, v)
    for v in range(size):
        slope = slope_of(layout, guess, np.uint32(v))
        if slope < -ABSOLUTE_ERROR and not guess.free[v]:
            work.wrong[count], work.slope[v] = v, slope
            count += slope < -slope_error(layout, guess, np.uint32(v))
    for row in range(len(guess.side)):
        lower, upper, total = layout.lower[row], layout.upper[row], work.sums[row]
        work.wrong[count] = size + row
        if guess.side[row]:
            count += lower < upper and guess.side[row] * guess.force[row] < -ABSOLUTE_ERROR
        else:
            count += max(lower - total, total - upper) > allowed(abs(total)) + layout.allowed_error
    return count


@in_place
def spare_last_members(layout: Layout, guess: Guess, work: Scratch, chosen: int, count: int) -> int:
    """Strike from the wrong guesses the largest variable of each sum that must be positive."""
    largest, kept = work.gap, 0
    for row in range(len(guess.side)):
        largest[row] = -np.inf if layout.lower[row] > 0 else np.inf
    for i in range(chosen):
        row = layout.rows[work.chosen[i], -1]
        largest[row] = max(largest[row], guess.x[work.chosen[i]])
    for i in range(count):
        v = work.wrong[kept] = work.wrong[i]
        is_leaving = v < len(guess.x) and guess.free[v] and layout.rows[v, -1] < len(guess.side)
        kept += not (is_leaving and guess.x[v] == largest[layout.rows[v, -1]])
    return kept or count


@in_place
def admit_only_steepest(
    guess: Guess, work: Scratch, count: int, groups: Indices, steepest: Floats
) -> int:
    """Of the variables that would become free, leave one in each group among the wrong guesses."""
    kept = 0
    for group in range(len(steepest)):
        steepest[group] = 0.0
    for i in range(count):
        v = work.wrong[i]
        if v < len(guess.x) and not guess.free[v]:
            steepest[groups[v]] = min(steepest[groups[v]], work.slope[v])
    for i in range(count):
        v = work.wrong[kept] = work.wrong[i]
        kept += v >= len(guess.x) or guess.free[v] or work.slope[v] == steepest[groups[v]]
    return kept


@in_place
def reverse(layout: Layout, guess: Guess, work: Scratch, count: int, half: bool, seed: int) -> int:
    """Reverse the wrong guesses, or a pseudo-random `half` of them. Returns the next seed."""
    for i in range(count):
        if half:
            seed = seed * 48271 % 2147483647
            if seed & 1024 and count > 1:
                continue
        v = work.wrong[i]
        row = v - len(guess.x)
        if row < 0:
            guess.free[v], guess.x[v] = not guess.free[v], 0.0
        elif guess.side[row]:
            guess.side[row] = 0
        else:
            guess.side[row] = -1 if work.sums[row] < layout.lower[row] else 1
    return seed
