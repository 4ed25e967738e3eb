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

from das_adapter.topdown.solvers.compiled import compiled, in_place
from das_adapter.topdown.solvers.dense import dot
from das_adapter.topdown.solvers.guess import Guess, Scratch, allowed
from das_adapter.topdown.solvers.layout import Layout
from das_adapter.topdown.solvers.newton import Move, newton_step
from das_adapter.topdown.solvers.rounds import advance, choose, residuals, scratch
from das_adapter.topdown.solvers.system import System, empty_system, factorise
from das_adapter.topdown.step import Floats, Indices, Ints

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
# A margin is heavy if it has this many times the weight of a cell.
HEAVY = 2.0
CELLS = -1


class Ascent(NamedTuple):
    """Each variable's `pull` at no price, each bound's `grip` and its sum at `rest`, and
    the line from the forces at the `start` of a round, by `change`, to those proposed.

    `give` and `demand` are room for `_find_tolls`, and the `heavy` groups of rows are to be
    relaxed. `chosen` holds the number of free variables.
    """

    pull: Floats
    grip: Floats
    rest: Floats
    start: Floats
    change: Floats
    give: Floats
    demand: Floats
    heavy: Ints
    chosen: Ints


@compiled
def ascend(layout: Layout, guess: Guess) -> None:
    """Bring a first guess near to the optimum, if there is one."""
    system, work, rows = empty_system(layout), scratch(layout), len(layout.weight)
    heavy, count, spring = np.zeros(layout.rows.shape[1], np.int64), 0, 1.0
    for group in range(layout.rows.shape[1] if len(layout.rows) else 0):
        heavy[count] = group
        count += layout.weight[layout.rows[0, group]] > HEAVY * layout.precision[0]
    state = Ascent(
        np.empty(len(guess.x)),
        np.full(len(guess.side), 1.0),
        np.zeros(rows),
        np.zeros(rows),
        np.zeros(rows),
        np.empty(max(rows, len(layout.panel))),
        np.empty(max(rows, len(layout.panel))),
        heavy[:count],
        np.zeros(1, np.int64),
    )
    for v in range(len(guess.free)):
        guess.free[v] = False
    for weight in layout.weight:
        spring = max(spring, weight)
    move = np.zeros(0), np.zeros(0), np.zeros(0)
    stiffest = spring * TIGHTENING**MAX_WHOLE_ROUNDS
    for number in range(MAX_ROUNDS):
        is_near, moving, spring = _follow(
            layout, system, guess, work, state, move, spring, not number
        )
        if is_near or spring > stiffest:
            break
        factors = factorise(layout, system, moving, work.stiffness)
        if not factors.size:
            break
        move = newton_step(layout, system, factors, work.slope, work.gap, work.surplus, ROUGH)


@in_place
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
    for group in state.heavy:
        _relax(layout, guess, work, state, group)
    if len(state.heavy):
        moving = _set_best_table(layout, system, guess, work, state)
    return _classify_bounds(layout, guess, work, state, spring), moving, spring


@in_place
def _set_grip(layout: Layout, guess: Guess, grip: Floats, spring: float) -> None:
    squares = 0.0
    for v in range(len(guess.x)):
        pull = layout.precision[v] * (layout.noisy[v] - guess.x[v])
        squares += pull * pull / len(guess.x)
    for row in range(len(grip)):
        is_narrow = layout.upper[row] - max(layout.lower[row], 0.0) < NARROW
        grip[row] = (FIRM_GRIP if is_narrow else LIGHT_GRIP) * spring * max(1.0, np.sqrt(squares))


@in_place
def _set_best_table(
    layout: Layout, system: System, guess: Guess, work: Scratch, state: Ascent
) -> int:
    """Set the table that is best at the present forces, and return how many variables can move."""
    rows, force, pull = layout.rows, guess.force, state.pull
    for v in range(len(pull)):
        total = layout.precision[v] * layout.noisy[v] - force[rows[v, 0]]
        for group in range(1, rows.shape[1]):
            total -= force[rows[v, group]]
        pull[v] = total
    for v in work.chosen[: state.chosen[0]]:
        guess.free[v], guess.x[v] = False, 0.0
    for v in work.chosen[: _find_tolls(layout, guess, work.chosen, state, CELLS, guess.price)]:
        guess.free[v] = True
        guess.x[v] = (pull[v] - guess.price[layout.slot[v]]) / layout.precision[v]
    state.chosen[0], moving = choose(layout, system, guess, work)
    residuals(layout, guess, work, state.chosen[0])
    return moving


@in_place
def _find_tolls(
    layout: Layout, guess: Guess, takers: Indices, state: Ascent, group: int, toll: Floats
) -> int:
    """Find the `toll` on their variables that brings the CELLS to the parent's sums, or the rows
    of a `group` of margins to the sums that their forces, plus that toll, call for.

    Any choice of `takers` gives too low a toll. So after the last choice has been tried, and every
    variable offered its toll, they only dwindle. Returns how many are left.
    """
    pull, give, demand, count = state.pull, state.give, state.demand, state.chosen[0]
    for sweep in range(MAX_SWEEPS):
        for at in range(len(toll) if group != CELLS else len(layout.supply)):
            if group == CELLS:
                give[at], demand[at] = 0.0, -layout.supply[at]
            else:
                give[at] = 1 / layout.weight[at]
                demand[at] = -layout.target[at] - guess.force[at] * give[at]
        before, count = len(pull) if sweep == 1 else count, 0
        for i in range(before):
            v = np.uint32(i) if sweep == 1 else takers[i]
            at, gain = layout.slot[v], pull[v]
            if group != CELLS:
                at, gain = layout.rows[v, group], gain - guess.price[at]
            if gain > toll[at] or not sweep:
                give[at] += 1 / layout.precision[v]
                demand[at] += gain / layout.precision[v]
                takers[count] = v
                count += 1
        for at in range(len(toll) if group != CELLS else len(layout.supply)):
            toll[at] = demand[at] / give[at] if give[at] else -np.inf
        if count == before and sweep:
            break
    return int(count)


@in_place
def _relax(layout: Layout, guess: Guess, work: Scratch, state: Ascent, group: int) -> None:
    """Give a group of margins the forces that are best at the present prices.

    A row with no free variable would otherwise be pulled far past the point where it gets one.
    """
    toll, unpaid = state.change, state.start
    for v in work.chosen[: state.chosen[0]]:
        guess.free[v], guess.x[v] = False, 0.0
    state.chosen[0] = _find_tolls(layout, guess, work.chosen, state, group, toll)
    for row in range(len(toll)):
        toll[row] = unpaid[row] = toll[row] if layout.weight[row] else 0.0
    for v, row in enumerate(layout.rows[:, group]):
        state.pull[v] -= toll[row]
        guess.force[row] += unpaid[row]
        unpaid[row] = 0.0


@in_place
def _goal(layout: Layout, guess: Guess, state: Ascent, row: int) -> float:
    """The sum that a bound's force calls for."""
    wanted = state.rest[row] + guess.force[row] / state.grip[row]
    least = max(layout.lower[row], 0.0) if layout.upper[row] < NARROW else layout.lower[row]
    return float(min(max(wanted, least), layout.upper[row]))


@in_place
def _classify_bounds(
    layout: Layout, guess: Guess, work: Scratch, state: Ascent, spring: float
) -> bool:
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
        is_near &= abs(work.gap[row]) <= NEAR * allowed(work.sums[row]) + layout.allowed_error
    return is_near


@in_place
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
        moving = _set_best_table(layout, system, guess, work, state)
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
