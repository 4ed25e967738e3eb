"""The factors of a step's Newton system.

With D the variables' curvature, A the rows' incidence, W their stiffness and E the sums over
children, the system is

    D dx + A' dz + E' dprice = -gradient,    A dx - dz / W = -gap,    E dx = -surplus.

Each child is eliminated on its own. Its local rows give a block-diagonal inverse G, which has a
closed form if a block has but one. The other rows, the ties, are few, and go through the Cholesky
factor L of their Schur complement: the child's inverse Hessian is G - V V', where V = G A' L^-T.
What is left is one system in the prices of the cells that several children share. Of that, only the
entries within a panel are formed and factorised, so it is whole if there is one panel.
"""

from typing import NamedTuple

import numpy as np

from das_adapter.topdown.solvers.compiled import allocating, compiled, in_place
from das_adapter.topdown.solvers.dense import (
    SMALLEST_PIVOT,
    cholesky,
    dot,
    invert,
    subtract,
    subtract_rows,
)
from das_adapter.topdown.solvers.layout import Layout
from das_adapter.topdown.step import Floats, Indices, Ints

# The most floats (1 GB) that the factors may hold, and the most cells in a panel, whose cost grows
# as their cube.
MAX_FACTOR_SIZE = 2**27
MAX_SHARED_CELLS = 3000


class System(NamedTuple):
    """The unknowns of a system: the variables `moving`, in order, whose 1 / D is `give`.

    Child j has those from `first[j]`, the `ties` from `first_tie[j]`, and its L and then V' from
    `first_factor[j]` in the flat array of factors. `tie_of` is a row's place among its child's
    ties, and `shared` a cell's among the prices, plus one; both are 0 for the rest. An unknown's
    price is at `place`. Panel p has the prices from `first_price[p]`, and its factor from
    `first_panel[p]`. The block of G that begins at an unknown ends at `end`. It lies at `inverse`
    in the factors, or in closed form is diag(give) - `shrink` give give'. `line` is spare room.
    """

    moving: Indices
    give: Floats
    first: Ints
    first_tie: Ints
    first_factor: Ints
    ties: Indices
    tie_of: Indices
    shared: Indices
    place: Indices
    first_price: Ints
    first_panel: Ints
    end: Indices
    inverse: Ints
    shrink: Floats
    line: Floats


@allocating
def empty_system(layout: Layout) -> System:
    """Room for any system of this layout. The caller fills `moving` and `give`."""
    size, rows, ends = len(layout.slot), len(layout.weight), len(layout.first)
    panels = layout.panel[-1] + 1 if len(layout.panel) else 1
    return System(
        np.empty(size, np.uint32),
        np.empty(size),
        np.zeros(ends, np.int64),
        np.zeros(ends, np.int64),
        np.zeros(ends, np.int64),
        np.empty(rows, np.uint32),
        np.empty(rows, np.uint32),
        np.empty(len(layout.panel), np.uint32),
        np.empty(size, np.uint32),
        np.zeros(panels + 1, np.int64),
        np.zeros(panels + 1, np.int64),
        np.empty(size, np.uint32),
        np.empty(size, np.int64),
        np.empty(size),
        np.empty(max(size, len(layout.panel))),
    )


@compiled
def factorise(layout: Layout, system: System, count: int, stiffness: Floats) -> Floats:
    """The factors for the first `count` of `system.moving`; empty if they would be too large."""
    _arrange_children(layout, system, count, stiffness)
    widest = _arrange_prices(layout, system, count)
    if widest > MAX_SHARED_CELLS or system.first_panel[-1] > MAX_FACTOR_SIZE:
        return np.zeros(0)
    factors = np.zeros(system.first_panel[-1] + 1)
    j, children = 0, len(layout.first) - 1
    while j < children:
        if layout.local > 1:
            _invert_blocks(layout, system, j, factors)
        _factorise_child(layout, system, j, stiffness, factors)
        # In a first round every variable moves, and so most children have the same system.
        alike = 1
        while j + alike < children and _is_alike(layout, system, j, j + alike, stiffness):
            _copy_factors(system, j, j + alike, factors)
            alike += 1
        if widest:
            _add_inverse_hessian(layout, system, j, alike, factors)
        j += alike
    for panel in range(len(system.first_panel) - 1):
        at, n = system.first_panel[panel], system.first_price[panel + 1] - system.first_price[panel]
        for a in range(n):
            for b in range(a + 1):
                factors[at + a * n + b] += factors[at + b * n + a]
        cholesky(factors, at, n)
    return factors


@in_place
def _arrange_children(layout: Layout, system: System, count: int, stiffness: Floats) -> None:
    """Find each child's ties and blocks, and give them their places in the factors."""
    rows, moving, tie_of = layout.rows, system.moving, system.tie_of
    for row in range(len(tie_of)):
        tie_of[row] = 0
    i = ties = at = 0
    for j in range(len(layout.first) - 1):
        while i < count and moving[i] < layout.first[j + 1]:
            begin, block, give = i, rows[moving[i], 0], 0.0
            while i < count and rows[moving[i], 0] == block:
                for group in range(layout.local, rows.shape[1]):
                    row = rows[moving[i], group]
                    if tie_of[row] == 0 and stiffness[row] > 0:
                        system.ties[ties] = row
                        ties += 1
                        tie_of[row] = ties - system.first_tie[j]
                give += system.give[i]
                i += 1
            system.end[begin], system.inverse[begin] = i, at
            system.shrink[begin] = stiffness[block] / (1 + stiffness[block] * give)
            at += (layout.local > 1) * (i - begin) * (i - begin)
        system.first[j + 1], system.first_tie[j + 1], system.first_factor[j] = i, ties, at
        m = ties - system.first_tie[j]
        at += m * (m + i - system.first[j])
    system.first_panel[0] = at


@in_place
def _arrange_prices(layout: Layout, system: System, count: int) -> int:
    """Number the shared cells, and return the most that a panel has."""
    shared, n, widest = system.shared, 0, 0
    for c in range(len(shared)):
        shared[c] = 0
    for i in range(count):
        shared[layout.slot[system.moving[i]]] = len(layout.supply) > 0
    for c in range(len(shared)):
        n += shared[c]
        shared[c] *= n
        system.first_price[layout.panel[c] + 1] = n
    for i in range(count):
        system.place[i] = shared[layout.slot[system.moving[i]]] - 1
    for panel in range(len(system.first_panel) - 1):
        n = system.first_price[panel + 1] - system.first_price[panel]
        system.first_panel[panel + 1] = system.first_panel[panel] + n * n
        widest = max(widest, n)
    return widest


@in_place
def extent(system: System, j: int) -> tuple[int, int, int, int, int]:
    """Where a child's variables start, how many they and its ties are, and where L and V' start."""
    start, at = system.first[j], system.first_factor[j]
    m = system.first_tie[j + 1] - system.first_tie[j]
    return start, system.first[j + 1] - start, m, at, at + m * m


@in_place
def _is_alike(layout: Layout, system: System, j: int, other: int, stiffness: Floats) -> bool:
    """Whether two children have the same cells, once each, in rows of the same shape and weight."""
    start, k, _, _, _ = extent(system, j)
    if not k or system.first[other + 1] - system.first[other] != k:
        return False
    rows, moving, shift = layout.rows, system.moving, system.first[other] - start
    for i in range(start, start + k):
        slot = layout.slot[moving[i]]
        if slot != layout.slot[moving[i + shift]] or system.give[i] != system.give[i + shift]:
            return False
        if i > start and slot <= layout.slot[moving[i - 1]]:
            return False
    for group in range(rows.shape[1]):
        apart = np.int64(rows[moving[start + shift], group]) - np.int64(rows[moving[start], group])
        for i in range(start, start + k):
            row, twin = rows[moving[i], group], rows[moving[i + shift], group]
            if np.int64(row) + apart != twin or stiffness[row] != stiffness[twin]:
                return False
            if layout.weight[row] != layout.weight[twin]:
                return False
    return True


@in_place
def _copy_factors(system: System, j: int, other: int, factors: Floats) -> None:
    """A child's blocks of G, its L and its V' lie end to end."""
    start, k, m, _, at_v = extent(system, j)
    source, target = system.inverse[start], system.inverse[system.first[other]]
    for i in range(at_v + m * k - source):
        factors[np.uint64(target + i)] = factors[np.uint64(source + i)]


@in_place
def _invert_blocks(layout: Layout, system: System, j: int, factors: Floats) -> None:
    rows, begin = layout.rows, system.first[j]
    while begin < system.first[j + 1]:
        at, n = system.inverse[begin], system.end[begin] - begin
        for a in range(n):
            for group in range(layout.local):
                row = rows[system.moving[begin + a], group]
                for b in range(n):
                    is_member = rows[system.moving[np.uint64(begin + b)], group] == row
                    factors[np.uint64(at + a * n + b)] += is_member * layout.weight[row]
            factors[at + a * n + a] += 1 / system.give[begin + a]
        invert(factors, at, n)
        begin += n


@in_place
def _factorise_child(
    layout: Layout, system: System, j: int, stiffness: Floats, factors: Floats
) -> None:
    start, k, m, at, at_v = extent(system, j)
    rows = layout.rows
    for i in range(k):
        for group in range(layout.local, rows.shape[1]):
            tie = system.tie_of[rows[system.moving[start + i], group]] - 1
            if tie >= 0:
                factors[at_v + tie * k + i] = 1.0
    for a in range(m):
        apply_blocks(layout.local, system, factors, start, start + k, factors, at_v + a * k - start)
        factors[at + a * m + a] = 1 / stiffness[system.ties[system.first_tie[j] + a]]
    for i in range(k):
        for group in range(layout.local, rows.shape[1]):
            tie = system.tie_of[rows[system.moving[start + i], group]] - 1
            for b in range(tie + 1):
                factors[at + tie * m + b] += factors[at_v + b * k + i]
    cholesky(factors, at, m)
    for a in range(m):
        subtract_rows(factors, at_v + a * k, k, factors, at_v, k, at + a * m, 1, a)
        for i in range(k):
            factors[np.uint64(at_v + a * k + i)] *= factors[at + a * m + a]


@in_place
def _add_inverse_hessian(
    layout: Layout, system: System, j: int, alike: int, factors: Floats
) -> None:
    """Add half of a child's G - V V' to the panels, whose transposes are the other half.

    It is added once for each of the children that are `alike`.
    """
    start, k, m, _, at_v = extent(system, j)
    line, begin, low, panel = system.line, 0, 0, -1
    for i in range(k):
        begin = i if start + i == system.end[start + begin] else begin
        if layout.panel[layout.slot[system.moving[start + i]]] != panel:
            low, panel = i, layout.panel[layout.slot[system.moving[start + i]]]
        for other in range(low, i + 1):
            line[other] = 0.0
        near = max(low, begin)
        if layout.local > 1:
            n = system.end[start + begin] - start - begin
            row = system.inverse[start + begin] + (i - begin) * n - begin
            subtract(line, near, -1.0, factors, row + near, i + 1 - near)
            line[i] *= 1 + SMALLEST_PIVOT
        else:
            line[i] = system.give[start + i] * (1 + SMALLEST_PIVOT)
            times = system.give[start + i] * system.shrink[start + begin]
            subtract(line, near, times, system.give, start + near, i + 1 - near)
        subtract_rows(line, low, i + 1 - low, factors, at_v + low, k, at_v + i, k, m)
        line[i] /= 2
        first = system.first_price[panel]
        n = system.first_price[panel + 1] - first
        row = system.first_panel[panel] + (system.place[start + i] - first) * n - first
        for _ in range(alike):
            for other in range(np.uint64(low), np.uint64(i + 1)):
                factors[np.uint64(row + system.place[np.uint64(start) + other])] += line[other]


@in_place
def apply_blocks(
    local: int,
    system: System,
    factors: Floats,
    begin: int,
    stop: int,
    values: Floats,
    shift: int,
) -> None:
    """Multiply by G the values of unknowns `begin` to `stop`, which lie `shift` further on."""
    while begin < stop:
        end, total = system.end[begin], 0.0
        if local > 1:
            at, n = system.inverse[begin], end - begin
            for a in range(n):
                system.line[np.uint64(a)] = dot(factors, at + a * n, values, shift + begin, n)
            for a in range(n):
                values[np.uint64(shift + begin + a)] = system.line[np.uint64(a)]
        else:
            for i in range(begin, end):
                total += system.give[np.uint64(i)] * values[np.uint64(shift + i)]
            total *= system.shrink[begin]
            for i in range(begin, end):
                place = np.uint64(shift + i)
                values[place] = system.give[np.uint64(i)] * (values[place] - total)
        begin = end
