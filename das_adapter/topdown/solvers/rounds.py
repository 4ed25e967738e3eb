"""A round of Newton's method on a guess: its unknowns, what its equations lack, and the step."""

import numpy as np

from das_adapter.topdown.solvers.compiled import allocating, in_place
from das_adapter.topdown.solvers.guess import Guess, Scratch, slope_of
from das_adapter.topdown.solvers.layout import Layout
from das_adapter.topdown.solvers.newton import Move
from das_adapter.topdown.solvers.system import System


@allocating
def scratch(layout: Layout) -> Scratch:
    size, cells, rows = len(layout.slot), len(layout.panel), len(layout.weight)
    return Scratch(
        np.empty(size, np.uint32),
        np.empty(cells, np.int64),
        np.empty(size + rows + 1, np.int64),
        np.empty(size),
        np.zeros(cells),
        np.empty(rows),
        np.empty(rows),
        layout.weight.copy(),
        layout.target.copy(),
    )


@in_place
def choose(layout: Layout, system: System, guess: Guess, work: Scratch) -> tuple[int, int]:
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
        system.give[moving] = 1 / layout.precision[v]
        if work.takers[layout.slot[v]] > 1:
            moving += 1
        else:
            guess.x[v] = layout.supply[layout.slot[v]]
    return chosen, moving


@in_place
def residuals(layout: Layout, guess: Guess, work: Scratch, chosen: int) -> None:
    """Fill in what the equations of the present guess lack."""
    for row in range(len(work.sums)):
        work.sums[row] = 0.0
    for c in range(len(layout.supply)):
        work.surplus[c] = -layout.supply[c]
    for i in range(chosen):
        v = work.chosen[i]
        work.slope[v] = slope_of(layout, guess, v)
        work.surplus[layout.slot[v]] += guess.x[v]
        for group in range(layout.rows.shape[1]):
            work.sums[layout.rows[v, group]] += guess.x[v]
    for row in range(len(work.sums)):
        stretch = (guess.force[row] - guess.anchor[row]) / work.stiffness[row]
        work.gap[row] = work.sums[row] - work.goal[row] - stretch if work.stiffness[row] else 0.0


@in_place
def advance(layout: Layout, system: System, guess: Guess, work: Scratch, move: Move) -> None:
    """Take the full Newton step. The force of a row that is not a tie follows from its gap."""
    dx, dz, dprice = move
    for i in range(len(dx)):
        v = system.moving[i]
        guess.x[v] += dx[i]
        for group in range(layout.local):
            work.gap[layout.rows[v, group]] += dx[i]
        for group in range(layout.local, layout.rows.shape[1]):
            work.sums[layout.rows[v, group]] += dx[i]
    for i in range(len(dz)):
        guess.force[system.ties[i]] += dz[i]
        work.gap[system.ties[i]] = 0.0
    for row in range(len(work.gap)):
        guess.force[row] += work.stiffness[row] * work.gap[row]
    for c in range(len(dprice)):
        guess.price[c] += dprice[c]
