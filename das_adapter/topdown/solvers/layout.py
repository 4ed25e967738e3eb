"""A step in sparse form: only the variables that can be positive, and the sums that hold them."""

from typing import NamedTuple

import numpy as np

from das_adapter.topdown.solvers.compiled import compiled, in_place
from das_adapter.topdown.step import Floats, Indices, Ints, Step

# Up to this many cells, factorising their system is cheaper than iterating on it.
FEW_CELLS = 256
MAX_PANEL = 64


class Layout(NamedTuple):
    """Child j has the variables from `first[j]` up to `first[j + 1]`.

    Variable v is `entry[v]` of the flat table, children x cells. Its cell has `slot[v]`. It was
    measured as `noisy[v]` with the weight `precision[v]`, and counts in the rows `rows[v]`. A row
    is a sum over one child's variables; children that share a row count as one. The first rows are
    bounds, which must lie from `lower` to `upper`; the rest are margins, with a `weight` and a
    `target`. Variables that share their first row are adjacent, and make a block; their first
    `local` rows are margins that lie within it. A variable's last row is its finest bound, if it
    has any. The variables of slot c sum to `supply[c]`, except at the root, whose `supply` is
    empty. Slot c is in `panel[c]`, which counts up from 0: see `system`. A bound may be missed by
    `allowed_error`, beyond its own rounding error.
    """

    supply: Floats
    panel: Ints
    local: int
    allowed_error: float
    precision: Floats
    first: Ints
    entry: Ints
    slot: Indices
    noisy: Floats
    rows: Indices
    weight: Floats
    target: Floats
    lower: Floats
    upper: Floats


def lay_out(step: Step, whole: bool = False) -> Layout:
    """Drop the cells that the parent lacks, and those of the types that a child may not have."""
    cells = np.flatnonzero(step.parent) if step.parent.size else np.arange(len(step.types))
    cells = cells[np.argsort(step.columns[0, cells], kind="stable")]
    supply = step.parent[cells].astype(np.float64) if step.parent.size else np.zeros(0)
    filled = _fill(step, cells)
    panel = panels(step.columns[0, cells], whole or not supply.size)
    return Layout(supply, panel, 1, 0.0, np.ones(filled[0][-1]), *filled)


def panels(blocks: Ints, whole: bool) -> Ints:
    """One panel for a few cells. Of many, those of a block share one, up to its greatest size."""
    if whole or len(blocks) <= FEW_CELLS:
        return np.zeros(len(blocks), np.int64)
    place = np.arange(len(blocks)) - np.searchsorted(blocks, blocks)
    return np.cumsum(place % MAX_PANEL == 0) - 1


@compiled
def _fill(
    step: Step, cells: Ints
) -> tuple[Ints, Ints, Indices, Floats, Indices, Floats, Floats, Floats, Floats]:
    children, margins = step.answers.shape
    queries, width = len(step.weights), step.lower.shape[1]
    lower, upper = np.empty(children * width), np.empty(children * width)
    bound_row = np.zeros(children * width, np.int64)
    by_type = _number_bounds(step, 0, width - 1, 0, bound_row, lower, upper)
    used = bounds = _number_bounds(step, width - 1, width, by_type, bound_row, lower, upper)

    size = children * len(cells)
    first, slot, noisy = np.zeros(children + 1, np.int64), np.empty(size, np.uint32), np.empty(size)
    entry = np.empty(size, np.int64)
    rows = np.empty((size, queries + (by_type > 0) + (bounds > by_type)), np.uint32)
    room = bounds + children * min(margins, queries * len(cells))
    weight, target, margin_row = np.zeros(room), np.zeros(room), np.zeros(margins, np.int64)
    v = 0
    for j in range(children):
        own_rows = used
        for c in range(len(cells)):
            cell = cells[c]
            type_row = bound_row[j * width + step.types[cell]]
            total_row = bound_row[(j + 1) * width - 1]
            if type_row < 0 or total_row < 0:
                continue
            entry[v], slot[v], noisy[v] = j * len(step.types) + cell, c, step.detailed[j, cell]
            for query in range(queries):
                column = step.columns[query, cell]
                if margin_row[column] <= own_rows:
                    weight[used], target[used] = step.weights[query], step.answers[j, column]
                    margin_row[column] = used = used + 1
                rows[v, query] = margin_row[column] - 1
            if bounds > by_type:
                rows[v, queries] = total_row
            if by_type:
                rows[v, -1] = type_row
            v += 1
        first[j + 1] = v
    return (
        first,
        entry[:v],
        slot[:v],
        noisy[:v],
        rows[:v],
        weight[:used],
        target[:used],
        lower[:bounds],
        upper[:bounds],
    )


@in_place
def _number_bounds(
    step: Step, start: int, stop: int, used: int, bound_row: Ints, lower: Floats, upper: Floats
) -> int:
    """Give rows, from `used` on, to these columns of the bounds, unless all of them are void.

    A sum that must be zero gets the row -1. Returns the next unused row.
    """
    children, width = step.lower.shape
    row, is_void = used, True
    for bound in range(start, stop):
        spare = 0.0 if len(step.parent) else np.inf
        for cell in range(len(step.parent)):
            spare += step.parent[cell] * (bound == width - 1 or bound == step.types[cell])
        for j in range(children):
            spare -= step.lower[j, bound]
        for j in range(children):
            least, most = step.lower[j, bound], step.upper[j, bound]
            # Where the lower bounds take all of the parent's persons, they are equalities.
            most = least if spare == 0 else most
            bound_row[j * width + bound] = row if most > 0 else -1
            if most > 0:
                lower[row], upper[row] = least if least > 0 else -np.inf, most
                is_void &= least <= 0 and most == np.inf
                row += 1
    return used if is_void else row
