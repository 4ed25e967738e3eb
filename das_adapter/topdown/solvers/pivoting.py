"""Block pivoting on an augmented Lagrangian: fast, and exact when it ends.

Each round solves a step exactly for a guess of which variables are zero and which bounds hold
with equality, and then corrects every wrong guess at once. Bounds act as stiff springs, so that
contradictory guesses still have a solution; once the guesses settle, the springs' anchors shift
until the bounds hold exactly. Success means that the optimality conditions are met: they are
computed afresh from the data, and do not rely on the factors.
"""

import numpy as np

from das_adapter.topdown.solvers.compiled import compiled, in_place
from das_adapter.topdown.solvers.guess import (
    Guess,
    Scratch,
    admit_only_steepest,
    allowed,
    find_wrong,
    reverse,
    slope_error,
    spare_last_members,
)
from das_adapter.topdown.solvers.layout import Layout
from das_adapter.topdown.solvers.newton import EXACT, newton_step
from das_adapter.topdown.solvers.rounds import advance, choose, residuals, scratch
from das_adapter.topdown.solvers.system import empty_system, factorise

# Rounds without progress after which only some guesses are corrected, which breaks most cycles.
PATIENCE = 3
# A bound's stiffness is this many times the largest weight, and such that the forces known at the
# start bend it by only this many persons; but no more than doubles can resolve.
STIFFNESS = 1e6
SLIGHT_BEND = 1e-3
MAX_STIFFNESS = 1e11
# A bound that is bent by this many persons shows that the guesses contradict each other.
TELLING_BEND = 0.02


@compiled
def pivot(layout: Layout, guess: Guess, max_rounds: int) -> bool:
    """Improve `guess` until it is optimal. False if the rounds run out first."""
    system, work, spring = empty_system(layout), scratch(layout), _spring(layout, guess)
    fewest, patience, seed = len(work.wrong), PATIENCE, 1
    chosen, wrong, factors = 0, 1, np.empty(0)
    for _ in range(max_rounds):
        if wrong:
            chosen, moving = choose(layout, system, guess, work)
            _hold(layout, guess, work, spring)
            factors = factorise(layout, system, moving, work.stiffness)
        residuals(layout, guess, work, chosen)
        if not wrong and _negligible(layout, guess, work, chosen):
            return True
        if not len(factors):
            break
        move = newton_step(layout, system, factors, work.slope, work.gap, work.surplus, EXACT)
        advance(layout, system, guess, work, move)
        wrong = find_wrong(layout, guess, work, chosen)
        if not wrong:
            fewest = len(work.wrong)
            for row in range(len(guess.side)):
                guess.anchor[row] = guess.force[row]
            continue
        patience = PATIENCE if wrong < fewest else patience - 1
        fewest = min(fewest, wrong)
        wrong = spare_last_members(layout, guess, work, chosen, wrong)
        if patience < 0 or _is_contradictory(guess, spring):
            wrong = admit_only_steepest(guess, work, wrong, layout.rows[:, -1], work.gap)
            wrong = admit_only_steepest(guess, work, wrong, layout.slot, work.surplus)
        seed = reverse(layout, guess, work, wrong, patience < 0, seed)
    return False


@in_place
def _spring(layout: Layout, guess: Guess) -> float:
    spring = STIFFNESS
    for row in range(len(layout.weight)):
        spring = max(
            spring, max(STIFFNESS * layout.weight[row], abs(guess.force[row]) / SLIGHT_BEND)
        )
    return min(spring, MAX_STIFFNESS)


@in_place
def _is_contradictory(guess: Guess, spring: float) -> bool:
    pull = 0.0
    for row in range(len(guess.side)):
        pull = max(pull, abs(guess.force[row] - guess.anchor[row]))
    return pull > spring * TELLING_BEND


@in_place
def _hold(layout: Layout, guess: Guess, work: Scratch, spring: float) -> None:
    for row in range(len(guess.side)):
        if guess.side[row]:
            work.stiffness[row] = spring
            work.goal[row] = layout.lower[row] if guess.side[row] < 0 else layout.upper[row]
        else:
            work.stiffness[row] = work.goal[row] = guess.force[row] = guess.anchor[row] = 0.0


@in_place
def _negligible(layout: Layout, guess: Guess, work: Scratch, chosen: int) -> bool:
    """Whether every residual is within rounding error."""
    met = True
    for i in range(chosen):
        v = work.chosen[i]
        met &= abs(work.slope[v]) <= slope_error(layout, guess, v)
    for c in range(len(layout.supply)):
        met &= abs(work.surplus[c]) <= allowed(layout.supply[c])
    for row in range(len(work.gap)):
        allowed_error = layout.allowed_error if row < len(guess.side) else 0.0
        met &= (
            abs(work.gap[row]) <= allowed(abs(work.sums[row]) + abs(work.goal[row])) + allowed_error
        )
    return met
