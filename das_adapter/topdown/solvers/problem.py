"""The layout of a step in general: any margins, any rules, and each child's own weights."""

from typing import NamedTuple

import numpy as np

from das_adapter.topdown.solvers.compiled import compiled, in_place
from das_adapter.topdown.solvers.guess import RELATIVE_ERROR
from das_adapter.topdown.solvers.layout import MAX_PANEL, Layout, panels
from das_adapter.topdown.solvers.rules import Packed, Rules, is_allowed
from das_adapter.topdown.solvers.sums import Sums
from das_adapter.topdown.step import Flags, Floats, Indices, Ints


class Margins(NamedTuple):
    """Queries with their `answers`, children x rows, and their `weights`, children x queries."""

    sums: Sums
    answers: Floats
    weights: Floats

    @staticmethod
    def of(columns: Ints, answers: Floats, weights: Floats) -> "Margins":
        """From a table of `answers` in which query q counts cell c in column `columns[q, c]`."""
        sums, weights = Sums.of(columns), np.ascontiguousarray(weights)
        return Margins(sums, _weighed(sums, np.ascontiguousarray(answers), weights), weights)


@compiled
def _weighed(sums: Sums, answers: Floats, weights: Floats) -> Floats:
    """The answers of these rows; zero for those of no weight, which may be anything."""
    found = np.zeros((len(answers), len(sums.label)))
    for j in range(len(answers)):
        for row in range(len(sums.label)):
            if weights[j, sums.query[row]] > 0:
                found[j, row] = answers[j, sums.label[row]]
    return found


def lay_out(
    rules: Rules, noisy: Floats, precision: Floats, margins: Margins | None = None
) -> Layout:
    """Lay out the least squares of the margins and of the table `noisy`, under `rules`.

    Child j's cells have the weight `precision[j]`, which is at least one.
    """
    children, size = noisy.shape
    sums, answers, weights = margins or Margins(
        Sums.of(np.arange(size)[None]), noisy, np.zeros((children, 1))
    )
    order, local = _by_block(sums, sums.holds())
    blocks = sums.rows[order[0]]
    cells = blocks.argsort(kind="stable")
    tables = map(np.ascontiguousarray, (noisy, precision, answers, weights))
    return Layout(
        np.zeros(0) if rules.supply is None else rules.supply[cells],
        panels(blocks[cells], rules.supply is None),
        local,
        # Bounds that depend on each other pass the rounding error of the largest on to the least.
        0.0 if rules.supply is None else RELATIVE_ERROR * float(rules.supply.sum()),
        *_fill(rules.packed, sums, order, cells, *tables),
    )


@compiled
def _by_block(sums: Sums, holds: Flags) -> tuple[Ints, int]:
    """Put first the query whose rows make the best blocks, and then those that lie within them.

    Returns also how many these are. The work for a variable grows with the size of its block,
    unless that has a closed form, and with the number of rows that do not lie within a block.
    """
    queries, members = len(sums.rows), np.zeros(len(sums.query), np.int64)
    block, widest, least_work = 0, 0, np.inf
    for query in range(queries):
        largest = outside = 0
        for cell in range(sums.rows.shape[1]):
            members[sums.rows[query, cell]] += 1
            largest = max(largest, members[sums.rows[query, cell]])
        for other in range(queries):
            outside += 0 if holds[query, other] else sums.sizes[other]
        if largest <= MAX_PANEL and outside + largest / 2 < least_work:
            block, least_work = query, outside + largest / 2
        if sums.sizes[query] > sums.sizes[widest]:
            widest = query
    is_closed_form = least_work >= len(sums.query) - sums.sizes[widest]
    order, placed, local = np.zeros(queries, np.int64), 1, 1
    order[0] = widest if is_closed_form else block
    for is_within in (True, False):
        local = placed
        for query in range(queries):
            if query != order[0] and is_within == (holds[block, query] and not is_closed_form):
                order[placed] = query
                placed += 1
    return order, local


@compiled
def _fill(
    rules: Packed,
    sums: Sums,
    order: Ints,
    cells: Ints,
    table: Floats,
    precisions: Floats,
    answers: Floats,
    weights: Floats,
) -> tuple[Floats, Ints, Ints, Indices, Floats, Indices, Floats, Floats, Floats, Floats]:
    """The fields of the layout from `precision` on."""
    children, margins = answers.shape
    # Every variable needs a row, so where some families have a total the others get a void one.
    families = len(rules.first) - 1 if len(rules.totals) else 0
    lower, upper = np.zeros(families + rules.lower.size), np.zeros(families + rules.lower.size)
    for family in range(families):
        has_total = family < len(rules.totals)
        lower[family] = rules.totals[family] if has_total and rules.totals[family] else -np.inf
        upper[family] = rules.totals[family] if has_total else np.inf
    binding, first_row = (
        np.zeros(len(rules.columns), np.int64),
        np.zeros(len(rules.columns), np.int64),
    )
    supplied, bounds, used = np.zeros(rules.lower.shape[1]), 0, families
    for bound in range(len(rules.columns)):
        if _can_bind(rules, bound, supplied):
            binding[bounds], first_row[bounds] = bound, used
            bounds += 1
            for j in range(children):
                for column in range(rules.starts[bound], rules.starts[bound + 1]):
                    lower[used] = rules.lower[j, column] if rules.lower[j, column] > 0 else -np.inf
                    upper[used] = rules.upper[j, column]
                    used += 1

    weight, target = np.zeros(used + answers.size), np.zeros(used + answers.size)
    for j in range(children):
        for row in range(margins):
            weight[used + j * margins + row] = weights[j, sums.query[row]]
            target[used + j * margins + row] = answers[j, row]

    precision, noisy, entry = (
        np.empty(table.size),
        np.empty(table.size),
        np.empty(table.size, np.int64),
    )
    slot, first = np.empty(table.size, np.uint32), np.zeros(len(rules.first), np.int64)
    rows, v = np.empty((table.size, len(order) + (families > 0) + bounds), np.uint32), 0
    for family in range(len(first) - 1):
        for j in range(rules.first[family], rules.first[family + 1]):
            for c in range(len(cells)):
                cell = cells[c]
                if not is_allowed(rules, j, cell):
                    continue
                precision[v], noisy[v] = precisions[j], table[j, cell]
                entry[v], slot[v] = j * len(cells) + cell, c
                for place in range(len(order)):
                    rows[v, place] = used + j * margins + sums.rows[order[place], cell]
                if families:
                    rows[v, len(order)] = family
                for at in range(bounds):
                    start, stop = rules.starts[binding[at]], rules.starts[binding[at] + 1]
                    row = j * (stop - start) + rules.columns[binding[at], cell] - start
                    rows[v, at - bounds] = first_row[at] + row
                v += 1
        first[family + 1] = v
    variables = precision[:v], first, entry[:v], slot[:v], noisy[:v], rows[:v]
    return (*variables, weight, target, lower[:used], upper[:used])


@in_place
def _can_bind(rules: Packed, bound: int, supplied: Floats) -> bool:
    """Whether a bound says more than that some entries are zero. `supplied` is zero for it."""
    for cell in range(len(rules.supply)):
        supplied[rules.columns[bound, cell]] += rules.supply[cell]
    can_bind = False
    for j in range(len(rules.lower)):
        for column in range(rules.starts[bound], rules.starts[bound + 1]):
            most = supplied[column] if len(rules.supply) else np.inf
            can_bind |= rules.lower[j, column] > 0 or 0 < rules.upper[j, column] < most
    return can_bind
