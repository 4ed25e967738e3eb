"""Controlled rounding: each value goes to its floor or one above, at the least L1 distance.

Rounding up a value with fraction f costs 1 - 2f. Each cell first rounds up as many of its
largest fractions as its parent needs, which is optimal if no bound breaks. Otherwise that choice
is mended as a flow: from each cell, to a child's hhgq type, to the child, to a common hub.
"""

import numpy as np

from das_adapter.topdown.solvers.compiled import allocating, compiled, in_place
from das_adapter.topdown.solvers.flow import Network, balance, pop, push
from das_adapter.topdown.step import Floats, Ints, Step

# More than the error of a fit, and too little to take a snapped value past an integer.
NUDGE = 9e-8


def rounded(step: Step, real: Floats) -> Ints | None:
    """The best rounding of `real` that keeps the step's constraints, or None if none does."""
    counts = np.zeros(real.shape, dtype=np.int64)
    return counts if _round(step, real, counts) else None


def is_tied(step: Step, real: Floats) -> bool:
    """Whether the best rounding hangs on the last digits of `real`, which has been snapped.

    Of two roundings that tie, a nudge favours one and the opposite nudge the other.
    """
    nudge = np.random.default_rng(0).random(real.shape)
    one, other = (rounded(step, real + NUDGE * share) for share in (nudge, 1 - nudge))
    return one is None or other is None or not np.array_equal(one, other)


@compiled
def _round(step: Step, real: Floats, counts: Ints) -> bool:
    children, total = len(real), step.lower.shape[1] - 1
    sums, price = np.zeros(step.lower.shape), np.zeros(real.shape[1])
    keys, items = np.empty(children), np.empty(children, np.int64)
    open_cells, count = np.empty(real.shape[1], np.int64), 0
    for cell, kind in enumerate(step.types):
        if len(step.parent) == 0:
            for j in range(children):
                counts[j, cell] = np.floor(real[j, cell]) + (_cost(real[j, cell]) < 0)
        elif step.parent[cell] == 0:
            continue
        else:
            price[cell] = _round_cell(real, counts, cell, step.parent[cell], keys, items)
        if price[cell] == np.inf:
            return False
        for j in range(children):
            sums[j, kind] += counts[j, cell]
            sums[j, total] += counts[j, cell]
        if price[cell] > -np.inf:
            open_cells[count] = cell
            count += 1
    for j in range(children):
        for bound in range(total + 1):
            if not step.lower[j, bound] <= sums[j, bound] <= step.upper[j, bound]:
                return _mend(step, real, counts, open_cells[:count], price, sums)
    return True


@in_place
def _cost(value: float) -> float:
    return float(1 - 2 * (value - np.floor(value)))


@in_place
def _round_cell(
    real: Floats, counts: Ints, cell: int, persons: int, keys: Floats, items: Ints
) -> float:
    """Round one cell to sum to `persons`, and return the cost of the last value that went up.

    That is -inf if none did, and inf if the fractions cannot make up the sum.
    """
    size = 0
    for j in range(len(real)):
        counts[j, cell] = np.floor(real[j, cell])
        persons -= counts[j, cell]
        if real[j, cell] > counts[j, cell]:
            size = push(keys, items, size, _cost(real[j, cell]), j)
    if not 0 <= persons <= size:
        return np.inf
    last = -np.inf
    for _ in range(persons):
        last = keys[0]
        counts[items[0], cell] += 1
        size = pop(keys, items, size)
    return last


@allocating
def _mend(step: Step, real: Floats, counts: Ints, cells: Ints, price: Floats, sums: Floats) -> bool:
    """Move roundings within `cells` until the bounds hold. `sums` are what they now apply to.

    Flows are changes to the present counts. Node j * bounds + b is child j's bound b; the hub
    and then the cells follow. At the root, whose cells have no sum to keep, they are the hub.
    """
    children, bounds = sums.shape
    hub = children * bounds
    size = hub + children * len(cells)
    tail, head = np.empty(size, np.int64), np.empty(size, np.int64)
    least, most, cost, flow = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    cell_of, potential = np.empty(size, np.int64), np.zeros(hub + 1 + len(cells))
    arcs = 0
    for j in range(children):
        for c, cell in enumerate(cells):
            if step.upper[j, step.types[cell]] > 0:
                tail[arcs] = hub + 1 + c if len(step.parent) else hub
                head[arcs], cell_of[arcs] = j * bounds + step.types[cell], cell
                least[arcs] = np.floor(real[j, cell]) - counts[j, cell]
                most[arcs], cost[arcs] = least[arcs] + 1, _cost(real[j, cell])
                potential[hub + 1 + c] = -price[cell]
                arcs += 1
    choices = arcs
    for j in range(children):
        for bound in range(bounds):
            least[arcs] = step.lower[j, bound] - sums[j, bound]
            most[arcs] = step.upper[j, bound] - sums[j, bound]
            if least[arcs] > most[arcs]:
                return False
            flow[arcs] = min(max(0.0, least[arcs]), most[arcs])
            tail[arcs] = j * bounds + bound
            head[arcs] = hub if bound == bounds - 1 else (j + 1) * bounds - 1
            arcs += least[arcs] != 0 or most[arcs] != 0
    network = Network(tail[:arcs], head[:arcs], least, most, cost, flow[:arcs], potential)
    if not balance(network, bool(np.False_)):  # A literal would have it compiled a second time.
        return False
    for arc in range(choices):
        counts[head[arc] // bounds, cell_of[arc]] += int(flow[arc])
    return True
