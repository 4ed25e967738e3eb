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
def balance(network: Network) -> bool:
    """Change the flows, at the least cost, until every node is in balance. False if none can."""
    nodes = len(network.potential)
    excess = np.zeros(nodes)
    for arc, flow in enumerate(network.flow):
        excess[network.tail[arc]] -= flow
        excess[network.head[arc]] += flow
    first, arcs = _incident_arcs(network)
    seen, via = np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    keys, items = np.empty(len(arcs) + 1), np.empty(len(arcs) + 1, np.int64)
    search = Search(first, arcs, np.full(nodes, np.inf), seen, via, keys, items)
    for source in range(nodes):
        while excess[source] > 0:
            node = _nearest_deficit(network, search, excess, source)
            if node < 0:
                return False
            excess[source] -= 1
            excess[node] += 1
            while node != source:
                arc = via[node]
                forwards = network.head[arc] == node
                network.flow[arc] += 1 if forwards else -1
                node = network.tail[arc] if forwards else network.head[arc]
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
def _nearest_deficit(network: Network, search: Search, excess: Floats, source: int) -> int:
    """Dijkstra's search, which leaves its path in `via` and the potentials valid for that path."""
    potential = network.potential
    first, arcs, distance, seen, via, keys, items = search
    distance[source], seen[0], count = 0.0, source, 1
    size = push(keys, items, 0, 0.0, source)
    while size:
        reach, node = keys[0], items[0]
        size = pop(keys, items, size)
        if reach > distance[node]:
            continue
        if excess[node] < 0:
            for i in range(count):
                potential[seen[i]] += min(distance[seen[i]] - reach, 0.0)
                distance[seen[i]] = np.inf
            return int(node)
        for place in range(first[node], first[node + 1]):
            arc = arcs[place]
            if network.tail[arc] == node:
                other, cost = network.head[arc], network.cost[arc]
                is_open = network.flow[arc] < network.most[arc]
            else:
                other, cost = network.tail[arc], -network.cost[arc]
                is_open = network.flow[arc] > network.least[arc]
            further = reach + max(cost + potential[node] - potential[other], 0.0)
            if is_open and further < distance[other]:
                if distance[other] == np.inf:
                    seen[count] = other
                    count += 1
                distance[other], via[other] = further, arc
                size = push(keys, items, size, further, other)
    return -1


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
