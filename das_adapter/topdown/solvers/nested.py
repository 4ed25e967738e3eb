"""Rounding so that nested sums stay near their own rounded values, as a minimum-cost flow.

Each entry goes to its floor or one above. A row of a query costs the distance between the number
of its entries that go up and the rounded sum of their fractions. Where the queries and the bounds
nest, each child is a tree of rows, and units flow from the parent's cells up those trees to a hub.
Every arc starts at its cheapest flow, and `balance` mends the sums.

Each pass outweighs all later ones, and the L1 distance from the fit breaks the ties that are left.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from das_adapter.topdown.solvers.flow import Network, balance
from das_adapter.topdown.solvers.problem import Rules, is_function, sums_of
from das_adapter.topdown.step import Floats, Ints

# Beyond this cost, doubles might not tell the last pass from the ties.
MAX_COST = 1e13
HUB = 0


class Level(NamedTuple):
    """A depth of the trees: each cell's row, a cell of each row, and the cost of a unit's error."""

    rows: Ints
    member: Ints
    cost: float


def nest(rules: Rules, passes: Sequence[Sequence[Ints]]) -> list[Level] | None:
    """The levels, down to single cells, or None if the rounding cannot be made one flow."""
    size = len(rules.bounds[0].rows)
    priced = [(np.arange(size), 0.0), *((bound.rows, 0.0) for bound in rules.bounds)]
    # A cycle of the flow meets a cell once at most, and so has two arcs of a level for each.
    cost = 2.0 * size + 1
    for queries in reversed(passes):
        if cost > MAX_COST:
            return None
        priced += [(rows, cost) for rows in queries]
        cost *= 2 * size * len(queries) + 1
    levels: list[Level] = []
    for rows, cost in sorted(priced, key=lambda pair: int(pair[0].max())):
        if levels and not is_function(levels[-1].rows, rows):
            return None
        member = np.empty(rows.max() + 1, np.int64)
        member[rows] = np.arange(size)
        if levels and len(levels[-1].member) == len(member):
            cost += levels.pop().cost
        levels.append(Level(rows, member, cost))
    return levels


def round_nested(rules: Rules, levels: Sequence[Level], fit: Floats) -> Floats | None:
    """The cheapest rounding of `fit` that keeps the rules, or None if none does."""
    fractions, floors = np.modf(fit)
    size = fit.shape[1]
    first, totals = rules.families
    pooled = np.flatnonzero(~np.isnan(totals))
    above = np.repeat(np.where(np.isnan(totals), HUB, 1 + np.arange(len(totals))), np.diff(first))
    lacking = totals[pooled] - np.add.reduceat(floors.sum(axis=1), first[:-1])[pooled]
    arcs = [_arcs(1 + pooled, HUB, lacking, lacking, 0.0, lacking)]
    nodes, node = 1 + len(totals), np.repeat(above[:, None], size, axis=1)
    for level in levels[:-1]:
        least, most, rest = _limits(rules, level, floors, fractions)
        if (least > most).any():
            return None
        tail, head = nodes + np.arange(rest.size).reshape(rest.shape), node[:, level.member]
        arcs.append(_arcs(tail, head, rest, most, level.cost, rest))
        down = least < rest
        arcs.append(_arcs(tail[down], head[down], (least - rest)[down], 0.0, -level.cost, 0.0))
        nodes, node = nodes + rest.size, tail[:, level.rows]

    level, source, room = levels[-1], np.full(size, HUB), np.ones(size)
    if rules.supply is not None:
        source, room = nodes + np.arange(size), rules.supply - floors.sum(axis=0)
        arcs.append(_arcs(HUB, source, room, room, 0.0, room))
    least, most, rest = (limit[:, level.rows] for limit in _limits(rules, level, floors, fractions))
    most = np.minimum(most, rules.allowed() & (room > 0))
    if (least > most).any():
        return None
    child, cell = np.nonzero(most)
    fraction = fractions[child, cell]
    cost = np.where(fraction > 0.5, -level.cost, level.cost) + 1 - 2 * fraction
    arcs.append(
        _arcs(source[cell], node[child, cell], least[child, cell], 1.0, cost, rest[child, cell])
    )
    tail, head, least, most, cost, flow = np.concatenate(arcs, axis=1)
    network = Network(
        tail.astype(np.int64),
        head.astype(np.int64),
        least,
        most,
        cost,
        flow,
        np.zeros(nodes + size),
    )
    if not balance(network):
        return None
    floors[child, cell] += flow[len(tail) - len(cell) :]
    return floors


def _limits(
    rules: Rules, level: Level, floors: Floats, fractions: Floats
) -> tuple[Floats, Floats, Floats]:
    """The least, the most and the cheapest number of entries that go up in each row."""
    goal = np.rint(sums_of(fractions, level.rows))
    least, most = np.zeros(goal.shape), np.full(goal.shape, np.inf)
    for rows, lower, upper in rules.bounds:
        if lower.shape == goal.shape:
            taken = sums_of(floors, level.rows)
            least = np.maximum(least, np.ceil(lower[:, rows[level.member]]) - taken)
            most = np.minimum(most, np.floor(upper[:, rows[level.member]]) - taken)
    return least, most, np.minimum(np.maximum(goal, least), most)


def _arcs(tail: Ints | int, head: Ints | int, *numbers: Floats | float) -> Floats:
    """A column for each arc: its ends, and then its least and most flow, its cost and its flow."""
    arcs = np.empty((6, *np.broadcast(tail, head).shape))
    for line, values in enumerate((tail, head, *numbers)):
        arcs[line] = values
    return arcs.reshape(6, -1)
