"""Minimum-cost circulation by successive shortest paths, from a flow that is nearly right."""

from typing import NamedTuple

import numpy as np

from das_adapter.topdown.solvers.compiled import allocating, compiled, in_place
from das_adapter.topdown.step import Floats, Ints


class Network(NamedTuple):
    """Arcs with whole-number flows between limits, and a potential for each node.

    An arc's reduced cost is cost + potential[tail] - potential[head]. It must not be negative
    where the flow can rise, nor positive where it can fall.
    """

    tail: Ints
    head: Ints
    least: Floats
    most: Floats
    cost: Floats
    flow: Floats
    potential: Floats


class Search(NamedTuple):
    """Node v touches `arcs[first[v]:first[v + 1]]`. The rest is room for one search after another.

    `distance` is infinite between searches, `seen` lists the nodes at which it is not, `via` has
    the arc by which each was reached, and `keys` and `items` are the heap.
    """

    first: Ints
    arcs: Ints
    distance: Floats
    seen: Ints
    via: Ints
    keys: Floats
    items: Ints


@compiled
def balance(network: Network, together: bool) -> bool:
    """Change the flows, at the least cost, until every node is in balance. False if none can.

    A search moves one unit, which suits a few. If they go `together`, it starts from every excess,
    or by turns from every deficit, and moves as many as its paths can take.
    """
    nodes = len(network.potential)
    excess = np.zeros(nodes)
    for arc, flow in enumerate(network.flow):
        excess[network.tail[arc]] -= flow
        excess[network.head[arc]] += flow
    first, arcs = _incident_arcs(network)
    seen, via = np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    keys, items = np.empty(len(arcs) + nodes), np.empty(len(arcs) + nodes, np.int64)
    search, sign = Search(first, arcs, np.full(nodes, np.inf), seen, via, keys, items), 1.0
    for source in range(nodes):
        while excess[source] > 0:
            seen[0], starts, ends = source, 1 - together, 1 - together
            for node in range(nodes if together else 0):
                ends += sign * excess[node] < 0
                if sign * excess[node] > 0:
                    seen[starts] = node
                    starts += 1
            if not _move(network, search, excess, starts, ends, sign, together):
                return False
            sign = -sign if together else sign
    return True


@allocating
def _incident_arcs(network: Network) -> tuple[Ints, Ints]:
    first = np.zeros(len(network.potential) + 2, np.int64)
    for arc in range(len(network.tail)):
        first[network.tail[arc] + 2] += 1
        first[network.head[arc] + 2] += 1
    for node in range(2, len(first)):
        first[node] += first[node - 1]
    arcs = np.empty(2 * len(network.tail), np.int64)
    for arc in range(len(network.tail)):
        for node in (network.tail[arc], network.head[arc]):
            arcs[first[node + 1]] = arc
            first[node + 1] += 1
    return first, arcs


@in_place
def _move(
    network: Network,
    search: Search,
    excess: Floats,
    count: int,
    ends: int,
    sign: float,
    together: bool,
) -> bool:
    """Dijkstra's search from the first `count` nodes of `seen`, backwards if `sign` is negative.

    It sends flow to the first `ends` nodes that lack some, keeps the potentials valid, and returns
    whether any flow moved.
    """
    first, arcs, distance, seen, via, keys, items = search
    potential, size, last, has_moved = network.potential, 0, 0.0, False
    for i in range(count):
        distance[seen[i]], via[seen[i]] = 0.0, -1
        size = push(keys, items, size, 0.0, seen[i])
    while size:
        reach, node = keys[0], items[0]
        size = pop(keys, items, size)
        if reach > distance[node]:
            continue
        last, ends = reach, ends - (sign * excess[node] < 0)
        while sign * excess[node] < 0 and (together or not has_moved):
            if not _send(network, via, excess, node, sign):
                break
            has_moved = True
        if not ends:
            break
        for place in range(first[node], first[node + 1]):
            arc = arcs[place]
            other = network.tail[arc] + network.head[arc] - node
            change = sign if network.tail[arc] == node else -sign
            if network.least[arc] <= network.flow[arc] + change <= network.most[arc]:
                cost = change * network.cost[arc] + sign * potential[node] - sign * potential[other]
                further = reach + max(cost, 0.0)
                if further < distance[other]:
                    if distance[other] == np.inf:
                        seen[count] = other
                        count += 1
                    distance[other], via[other] = further, arc
                    size = push(keys, items, size, further, other)
    for i in range(count):
        potential[seen[i]] += sign * min(distance[seen[i]] - last, 0.0)
        distance[seen[i]] = np.inf
    return has_moved


@in_place
def _send(network: Network, via: Ints, excess: Floats, end: int, sign: float) -> bool:
    """Send a unit along the path to `end`, unless earlier ones have used up an arc or its start."""
    node = end
    while via[node] >= 0:
        arc = via[node]
        flow = network.flow[arc] + (sign if network.head[arc] == node else -sign)
        if not network.least[arc] <= flow <= network.most[arc]:
            return False
        node = network.tail[arc] + network.head[arc] - node
    if not sign * excess[node] > 0:
        return False
    excess[node] -= sign
    excess[end] += sign
    while via[end] >= 0:
        arc = via[end]
        network.flow[arc] += sign if network.head[arc] == end else -sign
        end = network.tail[arc] + network.head[arc] - end
    return True


@in_place
def push(keys: Floats, items: Ints, size: int, key: float, item: int) -> int:
    """Add to a binary heap of `size` entries, whose least key is first. Returns its new size."""
    place = size
    while place and keys[(place - 1) >> 1] > key:
        keys[place], items[place] = keys[(place - 1) >> 1], items[(place - 1) >> 1]
        place = (place - 1) >> 1
    keys[place], items[place] = key, item
    return size + 1


@in_place
def pop(keys: Floats, items: Ints, size: int) -> int:
    """Remove the first entry of a binary heap. Returns its new size."""
    size -= 1
    key, item, place = keys[size], items[size], 0
    while 2 * place + 1 < size:
        below = 2 * place + 1
        below += below + 1 < size and keys[below + 1] < keys[below]
        if keys[below] >= key:
            break
        keys[place], items[place] = keys[below], items[below]
        place = below
    keys[place], items[place] = key, item
    return size
