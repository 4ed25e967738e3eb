"""Many runs at once: each is a column of the arrays."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpcheck.constants import Neutral
from dpcheck.traces.shapes import Shape
from dpcheck.traces.symbolic.paths import Leaf
from dpcheck.traces.terms import Flags, Floats, Indices

LOST: Neutral[int] = -1  # the leaf and the form of a trace that left the tree
Keys = NDArray[np.uint64]

_MANY_COLUMNS: Neutral[int] = 256
_ODD: Neutral[tuple[np.uint64, ...]] = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)


@dataclass(frozen=True)
class Runs:
    """Traces, with a column for each run.

    `samples`, `centres` and `widths` have a row for each draw, and NaN where a trace did not read
    it. In a coin's row, `centres` holds the log of the probability of the sample. `values` and
    `holes` have a row for each cell of the output.
    """

    leaves: list[Leaf]
    leaf_of: Indices
    forms: Indices
    samples: Floats
    centres: Floats
    widths: Floats
    values: Floats
    holes: Flags

    def __len__(self) -> int:
        return len(self.forms)

    def take(self, columns: ArrayLike) -> "Runs":
        """Some of the traces."""
        columns = np.asarray(columns)
        places = (
            np.flatnonzero(columns)
            if columns.dtype == bool
            else columns.astype(np.intp, copy=False)
        )
        return Runs(
            self.leaves,
            self.leaf_of.take(places),
            self.forms.take(places),
            self.samples.take(places, axis=-1),
            self.centres.take(places, axis=-1),
            self.widths.take(places, axis=-1),
            self.values.take(places, axis=-1),
            self.holes.take(places, axis=-1),
        )

    @cached_property
    def keys(self) -> Keys:
        """A hash of each trace's shape. A collision would only make two buckets share shifts."""
        if len(self) > _MANY_COLUMNS and all(leaf.has_one_shape for leaf in self.leaves):
            examples = np.zeros(len(self.leaves) + 1, dtype=np.intp)  # the last is for lost traces
            examples[self.leaf_of] = np.arange(len(self))
            return self.take(examples)._hashed().take(self.leaf_of)
        return self._hashed()

    def _hashed(self) -> Keys:
        bits = np.where(self.holes, np.inf, self.values + 0.0).view(np.uint64)
        places = (2 * np.arange(len(bits), dtype=np.uint64) + np.uint64(1)) * _ODD[0]
        mixed = (bits ^ (bits >> np.uint64(31))) * places[:, None]
        mixed = (mixed ^ (mixed >> np.uint64(29))) * _ODD[1]
        keys: Keys = (mixed ^ (mixed >> np.uint64(32))).sum(axis=0, dtype=np.uint64)
        return keys + self.forms.astype(np.uint64) * _ODD[0]

    def leaf(self, column: int) -> Leaf:
        return self.leaves[int(self.leaf_of[column])]

    def by_leaf(self) -> list[tuple[Leaf, Indices]]:
        """The traces at each leaf that has any."""
        found = [columns for columns in groups(self.leaf_of) if self.leaf_of[columns[0]] != LOST]
        return [(self.leaf(columns[0]), columns) for columns in found]

    def shape(self, column: int) -> Shape:
        return self.leaf(column).shape(self.values[:, column], self.holes[:, column])


Cell = TypeVar("Cell", bound=np.generic)


def joined_runs(*parts: Runs) -> Runs:
    """The traces of several walks of one tree, one after another."""
    parts = tuple(part for part in parts if len(part)) or parts[:1]
    if len(parts) == 1:
        return parts[0]
    places: dict[Leaf, int] = {}
    leaf_of = [
        np.array([*(places.setdefault(leaf, len(places)) for leaf in part.leaves), LOST])[
            part.leaf_of
        ]
        for part in parts
    ]
    return Runs(
        list(places),
        np.concatenate(leaf_of),
        np.concatenate([part.forms for part in parts]),
        side_by_side(*(part.samples for part in parts)),
        side_by_side(*(part.centres for part in parts)),
        side_by_side(*(part.widths for part in parts)),
        side_by_side(*(part.values for part in parts), fill=0.0),
        side_by_side(*(part.holes for part in parts), fill=False),
    )


def padded(table: NDArray[Cell], rows: int, fill: float = np.nan) -> NDArray[Cell]:
    """`table`, with at least `rows` rows."""
    if len(table) >= rows:
        return table
    more = np.full((rows - len(table), *table.shape[1:]), fill, dtype=table.dtype)
    return np.concatenate((table, more))


def side_by_side(*tables: NDArray[Cell], fill: float = np.nan) -> NDArray[Cell]:
    """The traces of several tables of samples, in one."""
    shape = max(map(len, tables)), sum(table.shape[1] for table in tables)
    whole, start = np.empty(shape, dtype=np.result_type(*tables)), 0
    for table in tables:
        part = whole[:, start : (start := start + table.shape[1])]
        part[: len(table)], part[len(table) :] = table, fill
    return whole


def distinct(values: NDArray[Cell]) -> NDArray[Cell]:
    """In ascending order. Without the counts, `np.unique` would load NumPy's masked arrays."""
    found: NDArray[Cell] = np.unique(values, return_counts=True)[0]
    return found


def groups(labels: Indices | Keys | Floats) -> list[Indices]:
    """The places of each distinct label, in ascending order of both."""
    sortable: NDArray[np.generic] = labels
    if len(labels) > _MANY_COLUMNS and labels.dtype == np.intp and np.abs(labels).max() < 2**15:
        sortable = labels.astype(np.int16)  # which NumPy sorts in linear time
    order = np.argsort(sortable, kind="stable")
    ranked = labels[order]
    ends = [0, *(np.flatnonzero(ranked[1:] != ranked[:-1]) + 1).tolist(), len(order)]
    return [order[start:end] for start, end in pairwise(ends) if start < end]
