"""A step's weighted non-negative least squares, by block pivoting on an augmented Lagrangian.

Each round solves the problem exactly for a guess of which variables are zero and which bounds
hold with equality, and then corrects every wrong guess at once. Bounds act as stiff springs, so
that contradictory guesses still have a solution; once the guesses settle, the springs' anchors
shift until the bounds hold exactly. An answer is returned only if it meets the optimality
conditions, which are computed afresh from the data and do not rely on the factors.
"""

from typing import NamedTuple

import numpy as np

from das_adapter.topdown.compiled import compiled
from das_adapter.topdown.layout import Layout, lay_out
from das_adapter.topdown.newton import Factors, factorise, newton_step
from das_adapter.topdown.step import Flags, Floats, Ints, Step

# Steps usually settle in about ten rounds. Past these limits the general solver takes over.
MAX_ROUNDS = 400
MAX_ANCHOR_SHIFTS = 30
# Rounds without progress after which only some guesses are corrected, which breaks cycles.
PATIENCE = 3
# A bound's stiffness, over the largest weight; and the most that doubles can resolve.
STIFFNESS = 1e6
MAX_STIFFNESS = 1e11
# The error allowed in a condition: this much, plus this share of the size of its terms.
ABSOLUTE_ERROR = 1e-9
RELATIVE_ERROR = 1e-14
# An answer this near to an integer is taken to be it, as the DAS does at zero.
SNAP = 1e-7


class Iterate(NamedTuple):
    """A guess and its solution.

    `side` is -1 or 1 for a bound held at its lower or upper end, else 0. `force` and `price` are
    the multipliers of the rows and of the parent's cells, and `anchor` is the force at which a
    held bound is met exactly. A free variable `moves` unless it is its cell's only one.
    """

    x: Floats
    free: Flags
    moves: Flags
    price: Floats
    side: Ints
    stiffness: Floats
    force: Floats
    anchor: Floats
    sums: Floats


@compiled
def least_squares(step: Step, answer: Floats) -> int:
    """Write the solution into `answer`, which holds zeros, and return the rounds it took.

    Returns 0 if none was found, as for a step that has no solution.
    """
    layout = lay_out(step)
    now = _start(layout)
    spring = _spring(layout)
    gradient, gap = np.zeros(len(now.x)), np.zeros(len(now.force))
    surplus, wrong = np.zeros(len(now.price)), np.empty(len(now.x) + len(gap), np.int64)
    fewest, patience, shifts, seed = len(wrong) + 1, PATIENCE, 0, 1
    rounds = 0
    while rounds < MAX_ROUNDS and _adopt_guess(layout, now, spring):
        factors = factorise(layout, now.moves, now.stiffness)
        count = -1
        while factors.fits and count <= 0 and shifts <= MAX_ANCHOR_SHIFTS:
            if _residuals(layout, now, gradient, gap, surplus) and count == 0:
                return rounds * _write(step, layout, now.x, answer)
            rounds += 1
            _advance(layout, factors, now, gradient, gap, surplus)
            count = _wrong_guesses(layout, now, gradient, wrong)
            if count == 0:
                shifts += 1
                for row in range(len(gap)):
                    now.anchor[row] = now.force[row]
                fewest = len(wrong) + 1
        if count <= 0:
            break
        patience = PATIENCE if count < fewest else patience - 1
        fewest = min(fewest, count)
        seed = _correct(layout, now, wrong[:count], patience < 0, seed)
    return 0


@compiled
def _start(layout: Layout) -> Iterate:
    size, rows = len(layout.slot), len(layout.weight)
    side = np.zeros(rows, np.int64)
    for row in range(rows):
        if layout.lower[row] == layout.upper[row]:
            side[row] = -1
    return Iterate(
        np.zeros(size),
        np.full(size, True),
        np.full(size, True),
        np.zeros(len(layout.cells)),
        side,
        np.zeros(rows),
        np.zeros(rows),
        np.zeros(rows),
        np.zeros(rows),
    )


@compiled
def _spring(layout: Layout) -> float:
    """A stiffness at which the pull of the measurements bends a bound only slightly."""
    stiffness = STIFFNESS
    for row, weight in enumerate(layout.weight):
        stiffness = max(stiffness, weight * STIFFNESS, -100 * weight * layout.target[row])
    for noisy in layout.noisy:
        stiffness = max(stiffness, -100 * noisy)
    return min(stiffness, MAX_STIFFNESS)


@compiled
def _adopt_guess(layout: Layout, now: Iterate, spring: float) -> bool:
    """Set what the guess fixes. False if it leaves a cell of the parent with nowhere to go."""
    takers = np.zeros(len(layout.cells), np.int64)
    for v, c in enumerate(layout.slot):
        takers[c] += now.free[v]
    has_parent = len(layout.supply) > 0
    for v, c in enumerate(layout.slot):
        now.moves[v] = now.free[v] and not (has_parent and takers[c] == 1)
        if not now.moves[v]:
            now.x[v] = layout.supply[c] if now.free[v] else 0.0
    for row, side in enumerate(now.side):
        now.stiffness[row] = spring if side else layout.weight[row]
        if now.stiffness[row] == 0:
            now.force[row] = now.anchor[row] = 0.0
    for c in range(len(layout.supply)):  # noqa: SIM110
        if takers[c] == 0:
            return False
    return True


@compiled
def _sum_rows(layout: Layout, x: Floats, sums: Floats) -> None:
    for row in range(len(sums)):
        sums[row] = 0.0
    for v, value in enumerate(x):
        if value != 0:
            for group in range(layout.rows.shape[1]):
                sums[layout.rows[v, group]] += value


@compiled
def _residuals(
    layout: Layout, now: Iterate, gradient: Floats, gap: Floats, surplus: Floats
) -> bool:
    """Fill in what the equations of the present guess lack, and say whether all is negligible."""
    _sum_rows(layout, now.x, now.sums)
    met = True
    for c, supply in enumerate(layout.supply):
        surplus[c] = -supply
    for v, c in enumerate(layout.slot):
        if now.free[v]:
            surplus[c] += now.x[v]
            slope = now.x[v] - layout.noisy[v] + now.price[c]
            size = abs(now.x[v]) + abs(layout.noisy[v])
            for group in range(layout.rows.shape[1]):
                slope += now.force[layout.rows[v, group]]
                size += abs(now.force[layout.rows[v, group]])
            gradient[v] = slope
            met &= abs(slope) <= _allowed(size)
    for c, supply in enumerate(layout.supply):
        met &= abs(surplus[c]) <= _allowed(supply)
    for row, side in enumerate(now.side):
        if now.stiffness[row] == 0:
            gap[row] = 0.0
            continue
        if side:
            goal = layout.lower[row] if side < 0 else layout.upper[row]
            goal += (now.force[row] - now.anchor[row]) / now.stiffness[row]
        else:
            goal = layout.target[row] + now.force[row] / now.stiffness[row]
        gap[row] = now.sums[row] - goal
        met &= abs(gap[row]) <= _allowed(abs(goal) + abs(layout.target[row]))
    return met


@compiled
def _allowed(size: float) -> float:
    return ABSOLUTE_ERROR + RELATIVE_ERROR * size


@compiled
def _advance(
    layout: Layout, factors: Factors, now: Iterate, gradient: Floats, gap: Floats, surplus: Floats
) -> None:
    """Take the full Newton step. `gap` is used up."""
    dx, dz, dprice = newton_step(layout, factors, gradient, gap, surplus)
    for i, change in enumerate(dx):
        v = factors.moving[i]
        now.x[v] += change
        gap[layout.rows[v, 0]] += change
        for group in range(layout.rows.shape[1]):
            now.sums[layout.rows[v, group]] += change
    for i, change in enumerate(dz):
        now.force[factors.ties[i]] += change
        gap[factors.ties[i]] = 0.0
    for row, stiffness in enumerate(now.stiffness):
        now.force[row] += stiffness * gap[row]
    for c, change in enumerate(dprice):
        now.price[c] += change


@compiled
def _wrong_guesses(layout: Layout, now: Iterate, gradient: Floats, wrong: Ints) -> int:
    """List the variables, and after them the rows, whose guess the solution contradicts."""
    for v, c in enumerate(layout.slot):
        if not now.moves[v]:
            slope = now.x[v] - layout.noisy[v]
            for group in range(layout.rows.shape[1]):
                slope += now.force[layout.rows[v, group]]
            gradient[v] = slope
            if now.free[v]:
                now.price[c] = -slope
    count = 0
    for v, c in enumerate(layout.slot):
        if now.free[v]:
            is_wrong = now.x[v] < -ABSOLUTE_ERROR
        else:
            is_wrong = gradient[v] + now.price[c] < -_allowed(abs(now.price[c]))
        wrong[count] = v
        count += is_wrong
    for row, side in enumerate(now.side):
        lower, upper, total = layout.lower[row], layout.upper[row], now.sums[row]
        if side:
            is_wrong = lower < upper and side * now.force[row] < -ABSOLUTE_ERROR
        else:
            is_wrong = max(lower - total, total - upper) > _allowed(abs(total))
        wrong[count] = len(now.x) + row
        count += is_wrong
    return count


@compiled
def _correct(layout: Layout, now: Iterate, wrong: Ints, sparingly: bool, seed: int) -> int:
    """Reverse the wrong guesses, or a pseudo-random half of them. Returns the next seed."""
    for index in wrong:
        seed = seed * 48271 % 2147483647
        if sparingly and seed & 1024 and len(wrong) > 1:
            continue
        row = index - len(now.x)
        if row < 0:
            now.free[index] = not now.free[index]
        elif now.side[row]:
            now.side[row] = 0
        else:
            now.side[row] = -1 if now.sums[row] < layout.lower[row] else 1
    return seed


@compiled
def _write(step: Step, layout: Layout, x: Floats, answer: Floats) -> bool:
    """Fill in the dense answer. False if a child needs a type that the parent lacks."""
    total = step.lower.shape[1] - 1
    held = np.zeros(step.lower.shape)
    for j in range(len(held)):
        for v in range(layout.first[j], layout.first[j + 1]):
            cell, nearest = layout.cells[layout.slot[v]], np.rint(x[v])
            answer[j, cell] = abs(nearest) if abs(x[v] - nearest) < SNAP else x[v]
            held[j, step.types[cell]] = held[j, total] = 1.0
        for bound in range(total + 1):
            if step.lower[j, bound] > 0 and not held[j, bound]:
                return False
    return True
