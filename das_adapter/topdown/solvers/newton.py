"""Solving a step's Newton system with its factors.

The prices come first: at once if they lie in one panel, or else by conjugate gradients, with the
panels as the preconditioner. Each child then answers to those prices on its own.
"""

import numpy as np

from das_adapter.topdown.solvers.compiled import compiled, in_place
from das_adapter.topdown.solvers.dense import backward, dot, forward, subtract
from das_adapter.topdown.solvers.layout import Layout
from das_adapter.topdown.solvers.system import System, apply_blocks, extent
from das_adapter.topdown.step import Floats

# Conjugate gradients stop at this share of the first residual, unless told otherwise; at a residual
# that is lost in rounding error; or after this many iterations, where 10 to 50 are usual.
EXACT = 1e-8
LOST = 1e-12
MAX_ITERATIONS = 300

Move = tuple[Floats, Floats, Floats]


@compiled
def newton_step(
    layout: Layout,
    system: System,
    factors: Floats,
    gradient: Floats,
    gap: Floats,
    surplus: Floats,
    accuracy: float,
) -> Move:
    """Return dx for `system.moving`, dz for `system.ties`, and dprice for every cell."""
    count, cells, n = system.first[-1], len(surplus), 0
    push, dx, dz = np.empty(count), np.empty(count), np.empty(system.first_tie[-1])
    for i in range(count):
        push[i] = -gradient[system.moving[i]]
        for group in range(layout.local):
            row = layout.rows[system.moving[i], group]
            push[i] -= layout.weight[row] * gap[row]
    _solve_children(layout.local, system, factors, push, gap, dx, dz)
    dprice, excess = np.zeros(cells), np.empty(cells)
    for c in range(cells):
        excess[n] = surplus[c]
        n += system.shared[c] > 0
    if n:
        for i in range(count):
            excess[system.place[i]] += dx[i]
        if len(system.first_panel) == 2:
            _solve_panels(system, factors, excess)
        else:
            room = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(count), np.zeros(len(gap))
            _iterate(layout.local, system, factors, excess, accuracy, room, dx, dz)
        for i in range(count):
            change = dprice[layout.slot[system.moving[i]]] = excess[system.place[i]]
            push[i] -= change
        _solve_children(layout.local, system, factors, push, gap, dx, dz)
    return dx, dz, dprice


@in_place
def _solve_children(
    local: int,
    system: System,
    factors: Floats,
    push: Floats,
    gap: Floats,
    dx: Floats,
    dz: Floats,
) -> None:
    """Fill `dx` and `dz` with each child's own answer to the right-hand side `push`."""
    for j in range(len(system.first) - 1):
        start, k, m, at, at_v = extent(system, j)
        tie = system.first_tie[j]
        for i in range(start, start + k):
            dx[np.uint64(i)] = push[np.uint64(i)]
        for a in range(tie, tie + m):
            dz[a] = gap[system.ties[a]]
        apply_blocks(local, system, factors, start, start + k, dx, 0)
        forward(factors, at, m, m, dz, tie)
        for a in range(m):
            dz[tie + a] += dot(factors, at_v + a * k, push, start, k)
            subtract(dx, start, dz[tie + a], factors, at_v + a * k, k)
        backward(factors, at, m, dz, tie)


@in_place
def _solve_panels(system: System, factors: Floats, values: Floats) -> None:
    for panel in range(len(system.first_panel) - 1):
        at, first = system.first_panel[panel], system.first_price[panel]
        n = system.first_price[panel + 1] - first
        forward(factors, at, n, n, values, first)
        backward(factors, at, n, values, first)


@in_place
def _iterate(
    local: int,
    system: System,
    factors: Floats,
    excess: Floats,
    accuracy: float,
    room: tuple[Floats, Floats, Floats, Floats, Floats],
    dx: Floats,
    dz: Floats,
) -> None:
    """Replace `excess` by the prices that clear it. The arrays in `room` are zero."""
    prices, direction, spare, push, no_gap = room
    n, before = len(prices), np.inf
    enough = max(accuracy * accuracy * dot(excess, 0, excess, 0, n), LOST * LOST)
    for _ in range(MAX_ITERATIONS):
        if not dot(excess, 0, excess, 0, n) > enough:
            break
        for c in range(n):
            spare[c] = excess[c]
        _solve_panels(system, factors, spare)
        energy = dot(excess, 0, spare, 0, n)
        for c in range(n):
            direction[c], spare[c] = spare[c] + energy / before * direction[c], 0.0
        for i in range(len(push)):
            push[i] = direction[system.place[i]]
        _solve_children(local, system, factors, push, no_gap, dx, dz)
        for i in range(len(push)):
            spare[system.place[i]] += dx[i]
        curvature, before = dot(direction, 0, spare, 0, n), energy
        if not curvature > 0:
            break
        subtract(prices, 0, -energy / curvature, direction, 0, n)
        subtract(excess, 0, energy / curvature, spare, 0, n)
    for c in range(n):
        excess[c] = prices[c]
