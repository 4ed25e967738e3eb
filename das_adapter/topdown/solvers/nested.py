"""Rounding so that nested sums stay near their own rounded values, as a minimum-cost flow.

Each entry goes to its floor or one above. A row of a query costs the distance between the number
of its entries that go up and the rounded sum of their fractions. Where the queries and the bounds
nest, each child is a tree of rows, and units flow from the parent's cells up those trees to a hub.
Every arc starts at its cheapest flow, and `balance` mends the sums.

Each pass outweighs all later ones, and the L1 distance from the fit breaks the ties that are left.
"""

from typing import NamedTuple

import numpy as np

from das_adapter.topdown.solvers.compiled import allocating, compiled, in_place
from das_adapter.topdown.solvers.flow import Network, balance
from das_adapter.topdown.solvers.rules import Packed, Rules, family_total, is_allowed, unsupplied
from das_adapter.topdown.solvers.sums import Sums, holds_of, numbered, sums_of
from das_adapter.topdown.step import Floats, Ints

# Beyond this cost, doubles might not tell the last pass from the ties.
MAX_COST = 1e13
HUB = 0


class Tree(NamedTuple):
    """Ever finer queries, down to single cells, and the cost of a unit's error in each."""

    levels: Sums
    cost: Floats


def nest(rules: Rules, queries: Ints, passes: Ints) -> Tree | None:
    """The tree of the bounds and the `queries`, or None if their rounding is not one flow.

    `queries` is queries x cells, and `passes` has the pass of each, counted from zero.
    """
    chosen, cost = _levels(rules.packed.columns, np.ascontiguousarray(queries), passes)
    return Tree(Sums.of(chosen), cost) if len(cost) else None


@compiled
def _levels(bounds: Ints, queries: Ints, passes: Ints) -> tuple[Ints, Floats]:
    """One query for each level of the tree, and its cost. There are none if there is no tree."""
    count, size = len(queries), queries.shape[1]
    labels = np.empty((count + 1 + len(bounds), size), np.int64)
    for cell in range(size):
        for query in range(count):
            labels[query, cell] = queries[query, cell]
        labels[count, cell] = cell
        for bound in range(len(bounds)):
            labels[count + 1 + bound, cell] = bounds[bound, cell]
    rows, _, member, _, sizes = numbered(labels)
    holds, costs = holds_of(rows, member), _costs(passes, size)
    is_tree = costs[0] <= MAX_COST
    for a in range(len(sizes)):
        for b in range(len(sizes)):
            is_tree &= holds[a, b] or sizes[a] > sizes[b]
    # Queries that nest and have equally many rows are one level.
    cost, levels = np.zeros(len(sizes)), 0
    for wanted in range(1, size + 1 if is_tree else 0):
        is_found = False
        for query in range(len(sizes)):
            if sizes[query] == wanted:
                for cell in range(0 if is_found else size):
                    labels[levels, cell] = rows[query, cell]
                cost[levels] += costs[passes[query]] if query < count else 0.0
                is_found = True
        levels += is_found
    return labels[:levels], cost[:levels]


@allocating
def _costs(passes: Ints, cells: int) -> Floats:
    """What a unit's error costs in each pass, and then some zeros."""
    queries, last = np.zeros(len(passes) + 1), 0
    for number in passes:
        queries[number] += 1
        last = max(last, number)
    # A cycle of the flow meets a cell once at most, and so has two arcs of a level for each.
    costs = np.zeros(len(queries))
    costs[last] = 2.0 * cells + 1
    for number in range(last, 0, -1):
        costs[number - 1] = costs[number] * (2 * cells * queries[number] + 1)
    return costs


def round_nested(rules: Rules, tree: Tree, fit: Floats) -> Floats | None:
    """The cheapest rounding of `fit` that keeps the rules, or None if none does."""
    fractions, floors = np.modf(np.ascontiguousarray(fit))
    arcs, entries, count, nodes = _arcs(rules.packed, tree, fractions, floors)
    if count < 0:
        return None
    tail, head = arcs[0, :count].astype(np.int64), arcs[1, :count].astype(np.int64)
    least, most, cost, flow = arcs[2, :count], arcs[3, :count], arcs[4, :count], arcs[5, :count]
    if not balance(Network(tail, head, least, most, cost, flow, np.zeros(nodes)), True):
        return None
    ups = np.bincount(entries[:count], flow, fit.size + 1)[:-1]
    return floors + ups.reshape(fit.shape)


@compiled
def _arcs(
    rules: Packed, tree: Tree, fractions: Floats, floors: Floats
) -> tuple[Floats, Ints, int, int]:
    """The fields of the network, a column an arc, and the entry that each arc's flow adds to.

    Returns also the numbers of arcs, or -1 if some row's limits cross, and of nodes. After the hub,
    those are the families that have totals, the parent's cells, and each child's rows.
    """
    levels, (children, cells) = tree.levels, floors.shape
    width, families, finest = len(levels.query), len(rules.totals), len(levels.rows) - 1
    first_cell, first_row = 1 + families, 1 + families + cells
    room = np.zeros(cells)
    for cell in range(cells):
        room[cell] = unsupplied(rules, floors, cell) if len(rules.supply) else 1.0
    least, most = _limits(rules, levels, floors, room)
    wanted = sums_of(fractions, levels.rows, width)
    arcs = np.empty((6, 2 * wanted.size + cells + families))
    entries, count = np.empty(arcs.shape[1], np.int64), 0
    # A row has an arc for its flow at rest and beyond, and one for what it falls short by.
    for is_beyond in (True, False):
        family = 0
        for j in range(children):
            family += j == rules.first[family + 1]
            for row in range(width):
                low, high = least[j, row], most[j, row]
                if low > high:
                    return arcs, entries, -1, 0
                rest = min(max(np.rint(wanted[j, row]), low), high)
                if not (high > 0 if is_beyond else low < rest):
                    continue
                level, cell = levels.query[row], levels.member[row]
                tail, tie, entries[count] = first_row + j * width + row, 0.0, floors.size
                if level == finest:
                    tail = first_cell + cell if len(rules.supply) else HUB
                    tie, entries[count] = 1 - 2 * fractions[j, cell], j * cells + cell
                if level:
                    head = first_row + j * width + levels.rows[level - 1, cell]
                else:
                    head = 1 + family if family < families else HUB
                if is_beyond:
                    _set(arcs, count, tail, head, rest, high, tie + tree.cost[level], rest)
                else:
                    _set(arcs, count, tail, head, low - rest, 0.0, tie - tree.cost[level], 0.0)
                count += 1
    for fixed in range(len(rules.supply) + families):
        family = fixed - len(rules.supply)
        if family < 0:
            tail, head, flow = HUB, first_cell + fixed, room[fixed]
        else:
            tail, head = 1 + family, HUB
            flow = rules.totals[family] - family_total(rules, floors, family)
        _set(arcs, count, tail, head, flow, flow, 0.0, flow)
        entries[count] = floors.size
        count += 1
    return arcs, entries, count, first_row + wanted.size


@in_place
def _set(
    arcs: Floats, at: int, tail: int, head: int, least: float, most: float, cost: float, flow: float
) -> None:
    arcs[0, at], arcs[1, at], arcs[2, at] = tail, head, least
    arcs[3, at], arcs[4, at], arcs[5, at] = most, cost, flow


@allocating
def _limits(rules: Packed, levels: Sums, floors: Floats, room: Floats) -> tuple[Floats, Floats]:
    """The least and the most entries that may go up in each row, children x rows."""
    taken = sums_of(floors, levels.rows, len(levels.query))
    least, most = np.zeros(taken.shape), np.zeros(taken.shape)
    for row in range(len(levels.query)):
        cell, size = levels.member[row], levels.sizes[levels.query[row]]
        for j in range(len(floors)):
            low, high = taken[j, row], np.inf
            for bound in range(len(rules.columns)):
                if rules.starts[bound + 1] - rules.starts[bound] == size:
                    low = max(low, rules.lower[j, rules.columns[bound, cell]])
                    high = min(high, rules.upper[j, rules.columns[bound, cell]])
            least[j, row], most[j, row] = (
                np.ceil(low) - taken[j, row],
                np.floor(high) - taken[j, row],
            )
            if size == len(room):
                can_rise = room[cell] > 0 and is_allowed(rules, j, cell)
                most[j, row] = min(most[j, row], 1.0 if can_rise else 0.0)
    return least, most
