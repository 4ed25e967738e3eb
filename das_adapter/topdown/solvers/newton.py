"""The Newton system of a step.

With D the variables' curvature, A the rows' incidence, W their stiffness and E the sums over
children, it is

    D dx + A' dz + E' dprice = -gradient,    A dx - dz / W = -gap,    E dx = -surplus.

Each child is eliminated on its own. The rows of the widest query do not overlap, so they give a
block-diagonal inverse G in closed form. The other rows, the ties, are few, and go through the
Cholesky factor L of their Schur complement: the child's inverse Hessian is G - V V', where
V = G A' L^-T. What is left is one dense system, over the cells that several children share.
"""

from typing import NamedTuple

import numpy as np

from das_adapter.topdown.solvers.compiled import allocating, compiled, in_place
from das_adapter.topdown.solvers.dense import (
    SMALLEST_PIVOT,
    backward,
    cholesky,
    dot,
    forward,
    subtract,
)
from das_adapter.topdown.solvers.layout import Layout
from das_adapter.topdown.step import Floats, Indices, Ints

# The most floats (1 GB) that the factors may hold, and the most cells in the dense system, whose
# cost grows as their cube. Past either, a sparse solver does better.
MAX_FACTOR_SIZE = 2**27
MAX_SHARED_CELLS = 3000


class System(NamedTuple):
    """The unknowns of a system: the variables `moving`, in order, whose 1 / D is `give`.

    Child j has those from `first[j]`, the `ties` from `first_tie[j]`, and its L and then V' from
    `first_block[j]` in the flat array of factors, which ends with the dense system. `tie_of` is a
    row's place among its child's ties, and `shared` a cell's in the dense system, plus one; both
    are 0 for the rest. Variables with one widest row make a block of G, which ends at `end` and
    is diag(give) - `shrink` give give'.
    """

    moving: Indices
    give: Floats
    first: Ints
    first_tie: Ints
    first_block: Ints
    ties: Indices
    tie_of: Indices
    shared: Indices
    end: Indices
    shrink: Floats


@allocating
def empty_system(layout: Layout) -> System:
    """Room for any system of this layout. The caller fills `moving` and `give`."""
    size, rows, ends = len(layout.slot), len(layout.weight), len(layout.first)
    return System(
        np.empty(size, np.uint32),
        np.empty(size),
        np.zeros(ends, np.int64),
        np.zeros(ends, np.int64),
        np.zeros(ends, np.int64),
        np.empty(rows, np.uint32),
        np.empty(rows, np.uint32),
        np.empty(len(layout.cells), np.uint32),
        np.empty(size, np.uint32),
        np.empty(size),
    )


@compiled
def factorise(layout: Layout, system: System, count: int, stiffness: Floats) -> Floats:
    """The factors for the first `count` of `system.moving`; empty if they would be too large."""
    n = _arrange(layout, system, count, stiffness)
    at = system.first_block[-1]
    if n > MAX_SHARED_CELLS or at + n * n > MAX_FACTOR_SIZE:
        return np.zeros(0)
    factors, line = np.zeros(at + n * n + 1), np.empty(n)
    for j in range(len(layout.first) - 1):
        _factorise_child(layout, system, j, stiffness, factors)
        if n:
            _add_inverse_hessian(layout, system, j, factors, line)
    cholesky(factors, at, n)
    return factors


@in_place
def _arrange(layout: Layout, system: System, count: int, stiffness: Floats) -> int:
    """Fill in the rest of `system`, and return the size of the dense system."""
    rows, moving, tie_of, shared = layout.rows, system.moving, system.tie_of, system.shared
    for row in range(len(tie_of)):
        tie_of[row] = 0
    for c in range(len(shared)):
        shared[c] = 0
    i = ties = n = 0
    for j in range(len(layout.first) - 1):
        while i < count and moving[i] < layout.first[j + 1]:
            begin, widest, give = i, rows[moving[i], 0], 0.0
            while i < count and rows[moving[i], 0] == widest:
                shared[layout.slot[moving[i]]] = len(layout.supply) > 0
                for group in range(1, rows.shape[1]):
                    row = rows[moving[i], group]
                    if tie_of[row] == 0 and stiffness[row] > 0:
                        system.ties[ties] = row
                        ties += 1
                        tie_of[row] = ties - system.first_tie[j]
                give += system.give[i]
                i += 1
            system.end[begin] = i
            system.shrink[begin] = stiffness[widest] / (1 + stiffness[widest] * give)
        system.first[j + 1], system.first_tie[j + 1] = i, ties
        m = ties - system.first_tie[j]
        system.first_block[j + 1] = system.first_block[j] + m * (m + i - system.first[j])
    for c in range(len(shared)):
        n += shared[c]
        shared[c] *= n
    return n


@in_place
def _extent(system: System, j: int) -> tuple[int, int, int, int, int]:
    """Where a child's variables start, how many they and its ties are, and where L and V' start."""
    start, at = system.first[j], system.first_block[j]
    m = system.first_tie[j + 1] - system.first_tie[j]
    return start, system.first[j + 1] - start, m, at, at + m * m


@in_place
def _factorise_child(
    layout: Layout, system: System, j: int, stiffness: Floats, factors: Floats
) -> None:
    start, k, m, at, at_v = _extent(system, j)
    rows = layout.rows
    for i in range(k):
        for group in range(1, rows.shape[1]):
            tie = system.tie_of[rows[system.moving[start + i], group]] - 1
            if tie >= 0:
                factors[at_v + tie * k + i] = 1.0
    for a in range(m):
        _apply_block_inverse(system, start, start + k, factors, at_v + a * k - start)
        factors[at + a * m + a] = 1 / stiffness[system.ties[system.first_tie[j] + a]]
    for i in range(k):
        for group in range(1, rows.shape[1]):
            tie = system.tie_of[rows[system.moving[start + i], group]] - 1
            for b in range(tie + 1):
                factors[at + tie * m + b] += factors[at_v + b * k + i]
    cholesky(factors, at, m)
    for a in range(m):
        for b in range(a):
            subtract(factors, at_v + a * k, factors[at + a * m + b], factors, at_v + b * k, k)
        for i in range(k):
            factors[np.uint64(at_v + a * k + i)] *= factors[at + a * m + a]


@in_place
def _add_inverse_hessian(
    layout: Layout, system: System, j: int, factors: Floats, line: Floats
) -> None:
    """Add a child's G - V V' to the lower triangle of the dense system."""
    start, k, m, _, at_v = _extent(system, j)
    begin = 0
    for i in range(k):
        begin = i if start + i == system.end[start + begin] else begin
        give = system.give[start + i]
        for other in range(i):
            line[other] = 0.0
        line[i] = give * (1 + SMALLEST_PIVOT)
        times = give * system.shrink[start + begin]
        subtract(line, begin, times, system.give, start + begin, i + 1 - begin)
        for a in range(m):
            subtract(line, 0, factors[at_v + a * k + i], factors, at_v + a * k, i + 1)
        row = system.first_block[-1] + _place(layout, system, start + i) * len(line)
        for other in range(i + 1):
            factors[np.uint64(row + _place(layout, system, start + other))] += line[other]


@in_place
def _place(layout: Layout, system: System, i: int) -> int:
    """The place in the dense system of the cell of unknown i."""
    return int(system.shared[layout.slot[system.moving[np.uint64(i)]]] - 1)


@in_place
def _apply_block_inverse(system: System, begin: int, stop: int, values: Floats, shift: int) -> None:
    """Multiply by G the values of unknowns `begin` to `stop`, which lie `shift` further on."""
    while begin < stop:
        end, total = system.end[begin], 0.0
        for i in range(begin, end):
            total += system.give[np.uint64(i)] * values[np.uint64(shift + i)]
        total *= system.shrink[begin]
        for i in range(begin, end):
            at = np.uint64(shift + i)
            values[at] = system.give[np.uint64(i)] * (values[at] - total)
        begin = end


@compiled
def newton_step(
    layout: Layout, system: System, factors: Floats, gradient: Floats, gap: Floats, surplus: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return dx for `system.moving`, dz for `system.ties`, and dprice for every cell."""
    count, at = system.first[-1], system.first_block[-1]
    push, dx, dz = np.empty(count), np.empty(count), np.empty(system.first_tie[-1])
    for i in range(count):
        widest = layout.rows[system.moving[i], 0]
        push[i] = -gradient[system.moving[i]] - layout.weight[widest] * gap[widest]
    _solve_children(system, factors, push, gap, dx, dz)
    dprice, excess, n = np.zeros(len(surplus)), np.empty(len(surplus)), 0
    for c in range(len(surplus)):
        excess[n] = surplus[c]
        n += system.shared[c] > 0
    if n:
        for i in range(count):
            excess[_place(layout, system, i)] += dx[i]
        forward(factors, at, n, n, excess, 0)
        backward(factors, at, n, excess, 0)
        for i in range(count):
            change = dprice[layout.slot[system.moving[i]]] = excess[_place(layout, system, i)]
            push[i] -= change
        _solve_children(system, factors, push, gap, dx, dz)
    return dx, dz, dprice


@in_place
def _solve_children(
    system: System, factors: Floats, push: Floats, gap: Floats, dx: Floats, dz: Floats
) -> None:
    """Fill `dx` and `dz` with each child's own answer to the right-hand side `push`."""
    for i in range(len(push)):
        dx[i] = push[i]
    for a in range(len(dz)):
        dz[a] = gap[system.ties[a]]
    _apply_block_inverse(system, 0, len(push), dx, 0)
    for j in range(len(system.first) - 1):
        start, k, m, at, at_v = _extent(system, j)
        tie = system.first_tie[j]
        forward(factors, at, m, m, dz, tie)
        for a in range(m):
            dz[tie + a] += dot(factors, at_v + a * k, push, start, k)
            subtract(dx, start, dz[tie + a], factors, at_v + a * k, k)
        backward(factors, at, m, dz, tie)
