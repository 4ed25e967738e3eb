"""Rounding so that nested sums stay near their own rounded values, as a minimum-cost flow.

Each entry goes to its floor or one above. A row of a query costs the distance between the number
of its entries that go up and the rounded sum of their fractions. Where the queries and the bounds
nest, each child is a tree of rows, and units flow from the parent's cells up those trees to a hub.
Every arc starts at its cheapest flow, and `balance` mends the sums.

Each pass outweighs all later ones, and the L1 distance from the fit breaks the ties that are left.
"""

from typing import NamedTuple

import numpy as np

from das_adapter.topdown.solvers.flow import Network, balance
from das_adapter.topdown.solvers.rules import Rules
from das_adapter.topdown.solvers.sums import Sums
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
    size = queries.shape[1]
    # A cycle of the flow meets a cell once at most, and so has two arcs of a level for each.
    costs = [2.0 * size + 1]
    for count in np.bincount(passes)[:0:-1].tolist():
        costs.insert(0, costs[0] * (2 * size * count + 1))
    unpriced = [np.arange(size), *(bound.rows for bound in rules.bounds)]
    sums = Sums.apart(np.concatenate([queries, unpriced]))
    if costs[0] > MAX_COST or not (sums.holds() | (sums.sizes[:, None] > sums.sizes)).all():
        return None
    sizes, chosen = np.unique(sums.sizes, return_index=True)
    level = sizes.searchsorted(sums.sizes[: len(queries)])
    cost = np.bincount(level, np.array(costs)[passes], len(sizes))
    return Tree(Sums.apart(sums.rows[chosen]), np.asarray(cost, np.float64))


def round_nested(rules: Rules, tree: Tree, fit: Floats) -> Floats | None:
    """The cheapest rounding of `fit` that keeps the rules, or None if none does."""
    fractions, floors = np.modf(fit)
    levels, cells = tree.levels, tree.levels.rows[-1]
    room = np.ones(len(cells)) if rules.supply is None else rules.supply - floors.sum(axis=0)
    least, most = _limits(rules, levels, floors)
    most[:, cells] = np.minimum(most[:, cells], rules.allowed & (room > 0))
    if (least > most).any():
        return None
    rest = np.minimum(np.maximum(np.rint(levels.add_up(fractions)), least), most)
    cost, tie, zero = tree.cost[levels.query], np.zeros(rest.shape), np.zeros(rest.shape)
    tie[:, cells] = 1 - 2 * fractions

    # After the hub, the nodes are the families that have totals, the parent's cells, and the rows.
    first, totals = rules.families
    families = 1 + np.arange(len(totals))
    sources = 1 + len(totals) + np.arange(len(cells))
    tail = sources[-1] + 1 + np.arange(rest.size).reshape(rest.shape)
    head = tail[:, levels.rows[levels.query - 1, levels.member]]
    head[:, : levels.sizes[0]] = HUB
    tail[:, cells] = HUB if rules.supply is None else sources
    fixed = [(np.zeros_like(sources), sources, room)] * (rules.supply is not None)
    if len(totals):
        above = families.repeat(np.diff(first)[: len(totals)])
        head[: len(above), : levels.sizes[0]] = above[:, None]
        fixed.append((families, np.zeros_like(families), totals - rules.families.add_up(floors)))

    # A row has an arc for its flow at rest and beyond, and one for what it falls short by.
    up, down = most > 0, least < rest
    arcs = [
        np.array([tail, head, rest, most, tie + cost, rest])[:, up],
        np.array([tail, head, least - rest, zero, tie - cost, zero])[:, down],
        *(np.array([start, end, flow, flow, 0 * flow, flow]) for start, end, flow in fixed),
    ]
    table = np.ascontiguousarray(np.concatenate(arcs, axis=1))
    starts, ends = table[:2].astype(np.int64)
    flow, potential = table[5], np.zeros(sources[-1] + 1 + rest.size)
    if not balance(
        Network(starts, ends, table[2], table[3], table[4], flow, potential), together=True
    ):
        return None
    ups, downs = arcs[0].shape[1], arcs[1].shape[1]
    rest[up] = flow[:ups]
    rest[down] += flow[ups : ups + downs]
    return floors + rest[:, cells]


def _limits(rules: Rules, levels: Sums, floors: Floats) -> tuple[Floats, Floats]:
    """The least and the most entries that may go up in each row, children x rows."""
    taken = levels.add_up(floors)
    least, most = taken.copy(), np.full(taken.shape, np.inf)
    for rows, lower, upper in rules.bounds:
        own = np.empty(lower.shape[1], np.int64)
        own[rows] = levels.rows[levels.sizes.searchsorted(len(own))]
        least[:, own] = np.maximum(least[:, own], lower)
        most[:, own] = np.minimum(most[:, own], upper)
    return np.ceil(least) - taken, np.floor(most) - taken
