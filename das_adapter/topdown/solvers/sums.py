"""Several queries of the same cells, side by side, so that one call of NumPy serves them all."""

from typing import NamedTuple

import numpy as np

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
        """Number the rows in the order of their `labels`, queries x cells."""
        label = np.bincount(labels.ravel()).nonzero()[0]
        rows = label.searchsorted(labels)
        query, member = np.empty((2, len(label)), np.int64)
        query[rows], member[rows] = np.arange(len(rows))[:, None], np.arange(rows.shape[1])
        return Sums(rows, query, member, label, np.bincount(query))

    @staticmethod
    def apart(labels: Ints) -> "Sums":
        """The same, for queries that each label their rows from zero."""
        return Sums.of(labels + np.arange(len(labels))[:, None] * (labels.max() + 1))

    def holds(self) -> Flags:
        """Entry [a, b] is whether every row of query b lies within a row of query a."""
        return np.asarray((self.rows[:, self.member[self.rows]] == self.rows[:, None]).all(axis=2))

    def add_up(self, table: Floats) -> Floats:
        """The rows' sums, children x rows, of a table of children x cells."""
        return add_up(table, self.rows, len(self.query))


def add_up(table: Floats, rows: Ints, width: int) -> Floats:
    """Each child's `width` sums of its cells, as one query or a stack of them counts these."""
    places = np.arange(0, len(table) * width, width)[:, None, None] + rows
    values = table.repeat(places.shape[1], axis=0)
    sums = np.bincount(places.ravel(), values.ravel(), len(table) * width)
    return np.asarray(sums, np.float64).reshape(-1, width)
