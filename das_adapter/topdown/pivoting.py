"""Block pivoting on an augmented Lagrangian: fast, and exact when it ends.

Each round solves a step exactly for a guess of which variables are zero and which bounds hold
with equality, and then corrects every wrong guess at once. Bounds act as stiff springs, so that
contradictory guesses still have a solution; once the guesses settle, the springs' anchors shift
until the bounds hold exactly. Success means that the optimality conditions are met: they are
computed afresh from the data, and do not rely on the factors.
"""

from typing import NamedTuple

import numpy as np

from das_adapter.topdown.compiled import compiled, in_place
from das_adapter.topdown.layout import Layout
from das_adapter.topdown.newton import System, factorise, newton_step
from das_adapter.topdown.step import Flags, Floats, Indices, Ints

# Rounds without progress after which only some guesses are corrected, which breaks most cycles.
PATIENCE = 3
# A bound's stiffness is this many times the largest weight, and such that the known forces bend it
# by only this many persons; but no more than doubles can resolve.
STIFFNESS = 1e6
BEND = 1e-3
MAX_STIFFNESS = 1e11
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
    """Working arrays: `chosen` lists the free variables, and `takers` counts them for each cell."""

    chosen: Indices
    takers: Ints
    wrong: Ints
    slope: Floats
    surplus: Floats
    stiffness: Floats
    goal: Floats
    sums: Floats
    gap: Floats


def first_guess(layout: Layout) -> Guess:
    """Every variable free, and only the equalities held."""
    size, rows = len(layout.slot), len(layout.weight)
    side = np.where(layout.lower == layout.upper, -1, 0)
    price, force, anchor = np.zeros(len(layout.cells)), np.zeros(rows), np.zeros(rows)
    return Guess(np.ones(size, np.bool_), side, np.zeros(size), price, force, anchor)


def pivot(layout: Layout, system: System, guess: Guess, max_rounds: int) -> int:
    """Improve `guess` until it is optimal. Returns the rounds that took, or 0 if they ran out."""
    size, cells, rows = len(layout.slot), len(layout.cells), len(layout.weight)
    scratch = Scratch(
        np.empty(size, np.uint32),
        np.empty(cells, np.int64),
        np.empty(size + rows, np.int64),
        np.empty(size),
        np.zeros(cells),
        layout.weight.copy(),
        layout.target.copy(),
        np.empty(rows),
        np.empty(rows),
    )
    system.give.fill(1.0)
    spring = max(
        STIFFNESS * layout.weight.max(initial=1.0), abs(guess.force).max(initial=0.0) / BEND
    )
    return _pivot(layout, system, guess, scratch, min(spring, MAX_STIFFNESS), max_rounds)


@compiled
def _pivot(
    layout: Layout, system: System, guess: Guess, work: Scratch, spring: float, max_rounds: int
) -> int:
    fewest, patience, seed = len(work.wrong), PATIENCE, np.int64(1)
    chosen, wrong, factors = np.int64(0), np.int64(1), np.empty(0)
    for rounds in range(max_rounds):
        if wrong:
            chosen, moving = _adopt(layout, system, guess, work, spring)
            factors = factorise(layout, system, moving, work.stiffness)
        _residuals(layout, guess, work, chosen)
        if not wrong and _negligible(layout, guess, work, chosen):
            return rounds
        if not len(factors):
            break
        dx, dz, dprice = newton_step(layout, system, factors, work.slope, work.gap, work.surplus)
        _advance(layout, system, guess, work, dx, dz, dprice)
        wrong = _find_wrong(layout, guess, work, chosen)
        if wrong:
            patience = PATIENCE if wrong < fewest else patience - 1
            fewest = min(fewest, wrong)
            seed = _correct(layout, guess, work, wrong, patience < 0, seed)
        else:
            fewest = len(work.wrong)
            for row in range(len(guess.side)):
                guess.anchor[row] = guess.force[row]
    return 0


@in_place
def _adopt(
    layout: Layout, system: System, guess: Guess, work: Scratch, spring: float
) -> tuple[int, int]:
    """List and count the free variables, and those that move: a cell's only taker has it all."""
    chosen = moving = 0
    for v in range(len(guess.x)):
        work.chosen[chosen] = v
        chosen += guess.free[v]
    for c in range(len(work.takers)):
        work.takers[c] = 0 if len(layout.supply) else 2
    for i in range(chosen):
        work.takers[layout.slot[work.chosen[i]]] += 1
    for i in range(chosen):
        v = system.moving[moving] = work.chosen[i]
        if work.takers[layout.slot[v]] > 1:
            moving += 1
        else:
            guess.x[v] = layout.supply[layout.slot[v]]
    for row in range(len(guess.side)):
        if guess.side[row]:
            work.stiffness[row] = spring
            work.goal[row] = layout.lower[row] if guess.side[row] < 0 else layout.upper[row]
        else:
            work.stiffness[row] = work.goal[row] = guess.force[row] = guess.anchor[row] = 0.0
    return chosen, moving


@in_place
def _slope(layout: Layout, guess: Guess, v: int) -> float:
    """The derivative of the Lagrangian in variable v."""
    slope = guess.x[v] - layout.noisy[v] + guess.price[layout.slot[v]]
    for group in range(layout.rows.shape[1]):
        slope += guess.force[layout.rows[v, group]]
    return float(slope)


@in_place
def _residuals(layout: Layout, guess: Guess, work: Scratch, chosen: int) -> None:
    """Fill in what the equations of the present guess lack."""
    for row in range(len(work.sums)):
        work.sums[row] = 0.0
    for c in range(len(layout.supply)):
        work.surplus[c] = -layout.supply[c]
    for i in range(chosen):
        v = work.chosen[i]
        work.slope[v] = _slope(layout, guess, v)
        work.surplus[layout.slot[v]] += guess.x[v]
        for group in range(layout.rows.shape[1]):
            work.sums[layout.rows[v, group]] += guess.x[v]
    for row in range(len(work.sums)):
        stretch = (guess.force[row] - guess.anchor[row]) / work.stiffness[row]
        work.gap[row] = work.sums[row] - work.goal[row] - stretch if work.stiffness[row] else 0.0


@in_place
def _negligible(layout: Layout, guess: Guess, work: Scratch, chosen: int) -> bool:
    """Whether every residual is within rounding error."""
    met = True
    for i in range(chosen):
        v = work.chosen[i]
        met &= abs(work.slope[v]) <= _allowed(_slope_size(layout, guess, v))
    for c in range(len(layout.supply)):
        met &= abs(work.surplus[c]) <= _allowed(layout.supply[c])
    for row in range(len(work.gap)):
        met &= abs(work.gap[row]) <= _allowed(abs(work.sums[row]) + abs(work.goal[row]))
    return met


@in_place
def _slope_size(layout: Layout, guess: Guess, v: int) -> float:
    size = abs(guess.x[v]) + abs(layout.noisy[v])
    for group in range(layout.rows.shape[1]):
        size += abs(guess.force[layout.rows[v, group]])
    return float(size)


@in_place
def _allowed(size: float) -> float:
    return ABSOLUTE_ERROR + RELATIVE_ERROR * size


@in_place
def _advance(
    layout: Layout,
    system: System,
    guess: Guess,
    work: Scratch,
    dx: Floats,
    dz: Floats,
    dprice: Floats,
) -> None:
    """Take the full Newton step. The force of a row that is not a tie follows from its gap."""
    for i in range(len(dx)):
        v = system.moving[i]
        guess.x[v] += dx[i]
        work.gap[layout.rows[v, 0]] += dx[i]
        for group in range(1, layout.rows.shape[1]):
            work.sums[layout.rows[v, group]] += dx[i]
    for i in range(len(dz)):
        guess.force[system.ties[i]] += dz[i]
        work.gap[system.ties[i]] = 0.0
    for row in range(len(work.gap)):
        guess.force[row] += work.stiffness[row] * work.gap[row]
    for c in range(len(dprice)):
        guess.price[c] += dprice[c]


@in_place
def _find_wrong(layout: Layout, guess: Guess, work: Scratch, chosen: int) -> int:
    """List the variables, and after them the bounds, whose guess the solution contradicts."""
    count, size = 0, len(guess.x)
    for i in range(chosen):
        v = work.wrong[count] = work.chosen[i]
        count += guess.x[v] < -ABSOLUTE_ERROR
        if work.takers[layout.slot[v]] == 1:
            guess.price[layout.slot[v]] -= _slope(layout, guess, v)
    for v in range(size):
        slope = _slope(layout, guess, np.uint32(v))
        if slope < -ABSOLUTE_ERROR and not guess.free[v]:
            work.wrong[count] = v
            count += slope < -_allowed(_slope_size(layout, guess, np.uint32(v)))
    for row in range(len(guess.side)):
        lower, upper, total = layout.lower[row], layout.upper[row], work.sums[row]
        work.wrong[count] = size + row
        if guess.side[row]:
            count += lower < upper and guess.side[row] * guess.force[row] < -ABSOLUTE_ERROR
        else:
            count += max(lower - total, total - upper) > _allowed(abs(total))
    return count


@in_place
def _correct(
    layout: Layout, guess: Guess, work: Scratch, count: int, sparingly: bool, seed: int
) -> int:
    """Reverse the wrong guesses, or a pseudo-random half of them. Returns the next seed."""
    for i in range(count):
        if sparingly:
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
