"""A step in sparse form: only the variables that can be positive, and the sums that hold them."""

from typing import NamedTuple

import numpy as np

from das_adapter.topdown.compiled import compiled
from das_adapter.topdown.step import Floats, Ints, Step


class Layout(NamedTuple):
    """Child j has the variables from `first[j]` up to `first[j + 1]`.

    Variable v stands for the histogram's cell `cells[slot[v]]`, was measured as `noisy[v]`, and
    counts in the rows `rows[v]`. A row is a sum over one child's variables: either a margin with
    a `weight` and a `target`, or a bound, with no weight, that must lie from `lower` to `upper`.
    Variables that share their first row are adjacent. The variables of slot c sum to `supply[c]`,
    except at the root, whose `supply` is empty.
    """

    cells: Ints
    supply: Floats
    first: Ints
    slot: Ints
    noisy: Floats
    rows: Ints
    weight: Floats
    target: Floats
    lower: Floats
    upper: Floats


@compiled
def lay_out(step: Step) -> Layout:
    """Drop the cells that the parent lacks, and those of the types that a child may not have."""
    children, margins = step.answers.shape
    queries, total = len(step.weights), step.lower.shape[1] - 1
    cells, supply = _occupied_cells(step)
    ceiling = _tightened_upper(step)
    by_type, by_total = _is_bounded(step, 0, total), _is_bounded(step, total, total + 1)
    groups = queries + by_type + by_total

    size = children * len(cells)
    first, slot, noisy = np.zeros(children + 1, np.int64), np.empty(size, np.int64), np.empty(size)
    rows = np.empty((size, groups), np.int64)
    room = children * min(margins + total + 1, groups * len(cells))
    weight, target, lower, upper = np.empty(room), np.empty(room), np.empty(room), np.empty(room)
    row_of = np.full(margins + total + 1, -1, np.int64)
    v = used = 0
    for j in range(children):
        own_rows = used
        for c, cell in enumerate(cells):
            if ceiling[j, step.types[cell]] <= 0 or ceiling[j, total] <= 0:
                continue
            slot[v], noisy[v] = c, step.detailed[j, cell]
            for group in range(groups):
                bound = step.types[cell] if group == queries and by_type else total
                key = step.columns[group, cell] if group < queries else margins + bound
                if row_of[key] < own_rows:
                    row_of[key] = used
                    if group < queries:
                        weight[used], target[used] = step.weights[group], step.answers[j, key]
                        lower[used], upper[used] = -np.inf, np.inf
                    else:
                        weight[used], target[used] = 0.0, 0.0
                        lower[used] = step.lower[j, bound] if step.lower[j, bound] > 0 else -np.inf
                        upper[used] = ceiling[j, bound]
                    used += 1
                rows[v, group] = row_of[key]
            v += 1
        first[j + 1] = v
    return Layout(
        cells,
        supply,
        first,
        slot[:v],
        noisy[:v],
        rows[:v],
        weight[:used],
        target[:used],
        lower[:used],
        upper[:used],
    )


@compiled
def _occupied_cells(step: Step) -> tuple[Ints, Floats]:
    """The parent's non-zero cells, sorted by their column in the first query, and their counts."""
    is_root = len(step.parent) == 0
    place = np.zeros(step.answers.shape[1] + 1, np.int64)
    for cell, column in enumerate(step.columns[0]):
        place[column + 1] += is_root or step.parent[cell] > 0
    for column in range(1, len(place)):
        place[column] += place[column - 1]
    cells, supply = np.empty(place[-1], np.int64), np.empty(0 if is_root else place[-1])
    for cell, column in enumerate(step.columns[0]):
        if is_root or step.parent[cell] > 0:
            cells[place[column]] = cell
            if not is_root:
                supply[place[column]] = step.parent[cell]
            place[column] += 1
    return cells, supply


@compiled
def _tightened_upper(step: Step) -> Floats:
    """Where the children's lower bounds take all of the parent's persons, they are equalities."""
    children, bounds = step.lower.shape
    upper, spare = step.upper.copy(), np.zeros(bounds)
    for cell, persons in enumerate(step.parent):
        spare[step.types[cell]] += persons
        spare[bounds - 1] += persons
    for bound in range(bounds if len(step.parent) else 0):
        for j in range(children):
            spare[bound] -= step.lower[j, bound]
        for j in range(children if spare[bound] == 0 else 0):
            upper[j, bound] = step.lower[j, bound]
    return upper


@compiled
def _is_bounded(step: Step, start: int, stop: int) -> int:
    """1 if any child has a bound in these columns, else 0."""
    for j in range(len(step.lower)):
        for bound in range(start, stop):
            if step.lower[j, bound] > 0 or step.upper[j, bound] < np.inf:
                return 1
    return 0
