"""Several queries of the same cells, side by side, so that one call serves them all."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from das_adapter.topdown.solvers.compiled import compiled
from das_adapter.topdown.step import Flags, Floats, Ints


class Sums(NamedTuple):
    """Query q counts cell c in row `rows[q, c]`. No two queries share a row, and none is empty.

    Each row has its `query`, a cell that is a `member` of it, and the `label` that it came with.
    Each query has its number of rows in `sizes`.
    """

    rows: Ints
    query: Ints
    member: Ints
    label: Ints
    sizes: Ints

    @staticmethod
    def of(labels: Ints) -> "Sums":
        """Number the rows query by query, in the order of their `labels`, queries x cells."""
        return Sums(*numbered(np.ascontiguousarray(labels, np.int64)))

    def holds(self) -> Flags:
        """Entry [a, b] is whether every row of query b lies within a row of query a."""
        return holds_of(self.rows, self.member)

    def add_up(self, table: Floats) -> Floats:
        """The rows' sums, children x rows, of a table of children x cells."""
        return add_up(table, self.rows, len(self.query))


def add_up(table: Floats, rows: Ints, width: int) -> Floats:
    """Each child's `width` sums of its cells, as one query or a stack of them counts these."""
    stack = np.ascontiguousarray(rows, np.int64).reshape(-1, table.shape[1])
    return sums_of(np.ascontiguousarray(table, np.float64), stack, width)


@compiled
def sums_of(table: Floats, rows: Ints, width: int) -> Floats:
    """`add_up` for compiled code, where `rows` is always a stack."""
    sums = np.zeros((len(table), width))
    for j in range(len(table)):
        for cell in range(table.shape[1]):
            if table[j, cell]:
                for query in range(len(rows)):
                    sums[j, rows[query, cell]] += table[j, cell]
    return sums


@compiled
def sparse_sums(
    starts: Ints, cells: NDArray[np.int32], values: Ints, rows: Ints, width: int
) -> Floats:
    """Each unit's `width` sums. Unit u has `values` in `cells` from `starts[u]` to the next start.

    Cell c counts in each of `rows[c]` that is not negative.
    """
    sums = np.zeros((len(starts) - 1, width))
    for unit in range(len(sums)):
        for entry in range(starts[unit], starts[unit + 1]):
            for query in range(rows.shape[1]):
                row = rows[cells[entry], query]
                if row >= 0:
                    sums[unit, row] += values[entry]
    return sums


@compiled
def numbered(labels: Ints) -> tuple[Ints, Ints, Ints, Ints, Ints]:
    """The fields of `Sums.of`, for compiled code."""
    rows, sizes, used = np.empty(labels.shape, np.int64), np.zeros(len(labels), np.int64), 0
    query, member = np.zeros(labels.size, np.int64), np.zeros(labels.size, np.int64)
    label = np.zeros(labels.size, np.int64)
    for q in range(len(labels)):
        least = most = labels[q, 0]
        for cell in range(labels.shape[1]):
            least, most = min(least, labels[q, cell]), max(most, labels[q, cell])
        # For each label from the least on, it has first a cell plus one, and then a row.
        found = np.zeros(most - least + 1, np.int64)
        for cell in range(labels.shape[1]):
            found[labels[q, cell] - least] = cell + 1
        for at in range(len(found)):
            if found[at]:
                query[used], member[used], label[used] = q, found[at] - 1, least + at
                found[at] = used
                used += 1
                sizes[q] += 1
        for cell in range(labels.shape[1]):
            rows[q, cell] = found[labels[q, cell] - least]
    return rows, query[:used], member[:used], label[:used], sizes


@compiled
def holds_of(rows: Ints, member: Ints) -> Flags:
    """`Sums.holds` for compiled code."""
    holds = np.zeros((len(rows), len(rows)), np.bool_)
    for a in range(len(rows)):
        for b in range(len(rows)):
            cell = 0
            while cell < rows.shape[1] and rows[a, member[rows[b, cell]]] == rows[a, cell]:
                cell += 1
            holds[a, b] = cell == rows.shape[1]
    return holds
