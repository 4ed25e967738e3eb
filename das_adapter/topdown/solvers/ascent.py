"""Newton's method on a step's dual, damped so that it does not go in circles.

The unknowns are the rows' forces. Given those, each cell is shared out exactly, so the table is
never negative, sums to the parent, and is sparse from the start. A round proposes new forces, and
a line search takes as much of the proposal as improves the dual.

Bounds would put kinks in the dual, and leave it flat where they depend on each other, so both are
smoothed as in the proximal method of multipliers. Within its limits, a row is drawn to its last
sum by a `grip`; at a limit, it is held by a `spring` that is anchored at its present force. After
each whole proposal the grip loosens and the spring stiffens. Pivoting finishes, and is the check.
"""

from typing import NamedTuple

import numpy as np

from das_adapter.topdown.solvers.compiled import compiled, in_place, inlined
from das_adapter.topdown.solvers.dense import dot
from das_adapter.topdown.solvers.guess import Guess, Scratch, allowed
from das_adapter.topdown.solvers.layout import Layout
from das_adapter.topdown.solvers.newton import Move, newton_step
from das_adapter.topdown.solvers.rounds import advance, choose, residuals, scratch
from das_adapter.topdown.solvers.system import System, empty_system, factorise
from das_adapter.topdown.step import Floats

# It takes 2 to 40 rounds. A step with no solution takes whole proposals without end.
MAX_ROUNDS = 200
MAX_WHOLE_ROUNDS = 20
MAX_TRIALS = 30
MAX_SWEEPS = 100
# The first grip, in multiples of the largest weight times the usual force. Limits that are NARROW
# get the firm one: without it, all of them would bind at once and contradict the parent.
FIRM_GRIP, LIGHT_GRIP, NARROW = 10.0, 0.1, 0.1
TIGHTENING = 4.0
# The line search ends where the slope is this share of what it was.
LEVEL = 0.2
# A proposal need not be exact, and pivoting takes over at this many times the error that it allows.
ROUGH = 1e-3
NEAR = 1e3


class Ascent(NamedTuple):
    """Each variable's `pull`, each bound's `grip` and the sum at which it is at `rest`, and the
    line from the forces at the `start` of a round, by `change`, to those proposed.
    """

    pull: Floats
    grip: Floats
    rest: Floats
    start: Floats
    change: Floats


def ascend(layout: Layout, guess: Guess) -> None:
    """Bring a first guess near to the optimum, if there is one."""
    system, work = empty_system(layout), scratch(layout)
    rows, bounds, nothing = len(layout.weight), len(layout.lower), np.zeros(0)
    state = Ascent(np.empty(len(guess.x)), np.ones(bounds), *np.zeros((3, rows)))
    spring = layout.weight.max(initial=1.0)
    most = spring * TIGHTENING**MAX_WHOLE_ROUNDS
    move = nothing, nothing, nothing
    for number in range(MAX_ROUNDS):
        is_near, moving, spring = _follow(
            layout, system, guess, work, state, move, spring, not number
        )
        if is_near or spring > most:
            break
        factors = factorise(layout, system, moving, work.stiffness)
        if not factors.size:
            break
        move = newton_step(layout, system, factors, work.slope, work.gap, work.surplus, ROUGH)


@compiled
def _follow(
    layout: Layout,
    system: System,
    guess: Guess,
    work: Scratch,
    state: Ascent,
    move: Move,
    spring: float,
    is_first: bool,
) -> tuple[bool, int, float]:
    """Take a share of `move`, and set up the next round.

    Returns whether the optimum is near, how many variables can move, and the next spring.
    """
    slope = 0.0
    if not is_first:
        for row in range(len(work.gap)):
            state.start[row], state.change[row] = guess.force[row], work.gap[row]
        advance(layout, system, guess, work, move)
        for row in range(len(work.gap)):
            slope += state.change[row] * (guess.force[row] - state.start[row])
            state.change[row] = guess.force[row] - state.start[row]
    length, moving = _search(layout, system, guess, work, state, slope)
    if is_first:
        _set_grip(layout, guess, state.grip, spring)
    elif length == 1:
        spring *= TIGHTENING
        for row in range(len(state.grip)):
            state.rest[row] = _goal(layout, guess, state, row)
            state.grip[row] /= TIGHTENING
    return _engage(layout, guess, work, state, spring), moving, spring


@in_place
def _set_grip(layout: Layout, guess: Guess, grip: Floats, spring: float) -> None:
    squares = 0.0
    for v in range(len(guess.x)):
        pull = layout.precision[v] * (layout.noisy[v] - guess.x[v])
        squares += pull * pull / len(guess.x)
    for row in range(len(grip)):
        is_narrow = layout.upper[row] - max(layout.lower[row], 0.0) < NARROW
        grip[row] = (FIRM_GRIP if is_narrow else LIGHT_GRIP) * spring * max(1.0, np.sqrt(squares))


@inlined
def _respond(layout: Layout, system: System, guess: Guess, work: Scratch, pull: Floats) -> int:
    """Set the table that is best at the present forces, and return how many variables can move."""
    for v in range(len(pull)):
        total = layout.precision[v] * layout.noisy[v]
        for group in range(layout.rows.shape[1]):
            total -= guess.force[layout.rows[v, group]]
        pull[v] = total
    if len(layout.supply):
        _clear_markets(layout, pull, guess.price, work.surplus, system.line)
    for v in range(len(pull)):
        gain = pull[v] - guess.price[layout.slot[v]]
        guess.free[v], guess.x[v] = gain > 0, max(gain, 0.0) / layout.precision[v]
    chosen, moving = choose(layout, system, guess, work)
    residuals(layout, guess, work, chosen)
    return moving


@in_place
def _clear_markets(
    layout: Layout, pull: Floats, price: Floats, demand: Floats, give: Floats
) -> None:
    """Find the prices at which every cell sums to the parent.

    Newton's method never overshoots after its first step, so from then on the takers only dwindle.
    """
    takers = -1
    for sweep in range(MAX_SWEEPS):
        before, takers = takers, 0
        for c in range(len(price)):
            give[c], demand[c] = 0.0, -layout.supply[c]
        for v in range(len(pull)):
            c = layout.slot[v]
            if pull[v] > price[c]:
                give[c] += 1 / layout.precision[v]
                demand[c] += pull[v] / layout.precision[v]
                takers += 1
        for c in range(len(price)):
            price[c] = demand[c] / give[c] if give[c] else -np.inf
        if takers == before and sweep > 1:
            break


@in_place
def _goal(layout: Layout, guess: Guess, state: Ascent, row: int) -> float:
    """The sum that a bound's force calls for."""
    wanted = state.rest[row] + guess.force[row] / state.grip[row]
    return float(min(max(wanted, max(layout.lower[row], 0.0)), layout.upper[row]))


@in_place
def _engage(layout: Layout, guess: Guess, work: Scratch, state: Ascent, spring: float) -> bool:
    """Make each bound held, gripped or idle, and return whether the optimum is near."""
    is_near = True
    for row in range(len(guess.side)):
        lower, upper, force = layout.lower[row], layout.upper[row], guess.force[row]
        if force == 0:
            state.rest[row] = min(max(work.sums[row], lower), upper)
        goal = _goal(layout, guess, state, row)
        work.gap[row] = work.sums[row] - goal
        if force == 0 and abs(work.gap[row]) <= allowed(goal) and lower < upper:
            guess.side[row], work.stiffness[row], work.gap[row] = 0, 0.0, 0.0
        elif goal <= lower or goal >= upper:
            guess.side[row], work.stiffness[row] = -1 if goal == lower else 1, spring
        else:
            guess.side[row], work.stiffness[row] = 0, state.grip[row] if goal else spring
            is_near &= abs(force) <= NEAR * allowed(0.0) or goal == 0
        guess.anchor[row] = force
    for row in range(len(work.gap)):
        is_near &= abs(work.gap[row]) <= NEAR * allowed(work.sums[row]) + layout.play
    return is_near


@inlined
def _search(
    layout: Layout, system: System, guess: Guess, work: Scratch, state: Ascent, first: float
) -> tuple[float, int]:
    """Move along the line until the dual, whose slope is `first` at the start, is about level.

    Returns the share of the proposal that was taken, and how many variables can move there.
    """
    length, low, high, at_low, at_high, moving = 1.0, 0.0, 1.0, first, 0.0, 0
    for _ in range(MAX_TRIALS):
        for row in range(len(state.start)):
            guess.force[row] = state.start[row] + length * state.change[row]
        moving = _respond(layout, system, guess, work, state.pull)
        for row in range(len(guess.side)):
            work.gap[row] = work.sums[row] - _goal(layout, guess, state, row)
        slope = dot(state.change, 0, work.gap, 0, len(work.gap))
        is_level = slope >= -LEVEL * first and (length == 1 or slope <= LEVEL * first)
        # Just past a sharp bend the dual has still gained, and the next round sees the bend.
        is_past_bend = slope < 0 < low * at_low + (length - low) * slope
        if is_level or is_past_bend or not first > 0:
            break
        if slope > 0:
            low, at_low = length, slope
        else:
            high, at_high = length, slope
        secant = at_low / (at_low - at_high)
        length = low + (high - low) * min(max(secant, 0.3 if low else 0.1), 0.7)
    return length, moving
