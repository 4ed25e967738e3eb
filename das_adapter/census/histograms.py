"""Histograms kept by their cells that have persons, which in a block are a few of 2,016."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Holder = TypeVar("Holder", bound="LazyCounts")

_SLAB_COUNTS = 2**20  # how many counts are spelled out at a time, where all must be gone through
_RUN_ENTRIES = 2**18  # how many entries are worked on at a time, so that no copy is made of all


@dataclass(frozen=True, eq=False)
class Histograms:
    """Row r has `values[i]` persons in `cells[i]`, for i from `starts[r]` up to `starts[r + 1]`.

    A row's cells ascend, and no value is zero. `width` is the number of cells, empty ones too.
    """

    starts: Ints
    cells: NDArray[np.int32]
    values: Ints
    width: int

    @classmethod
    def of(cls, counts: Ints, cells: NDArray[Any] | None = None, width: int | None = None) -> Self:
        """From rows x cells; or from the columns `cells`, which ascend, of `width` in all."""
        rows, columns = np.nonzero(counts)
        starts = np.searchsorted(rows, np.arange(len(counts) + 1))
        held = columns if cells is None else cells[columns]
        return cls(starts, held.astype(np.int32), counts[rows, columns], width or counts.shape[1])

    @classmethod
    def summed(cls, rows: Ints, cells: NDArray[Any], values: Ints, shape: tuple[int, int]) -> Self:
        """From entries in any order. Those of one row and cell are added up."""
        if (rows[1:] < rows[:-1]).any():
            order = np.argsort(rows)
            rows, cells, values = rows[order], cells[order], values[order]
        edges = np.searchsorted(rows, np.arange(shape[0] + 1, dtype=rows.dtype))

        def part(start: int, stop: int) -> Histograms:
            own = slice(edges[start], edges[stop])
            held = cls.added_up(rows[own], cells[own], values[own], shape[1])
            starts = np.searchsorted(held[0], np.arange(start, stop + 1))
            return cls(starts, *held[1:], shape[1])

        return cls._joined((part(*run) for run in _runs(edges)), len(values), shape[1])

    @staticmethod
    def added_up(
        rows: Ints, cells: NDArray[Any], values: Ints, width: int
    ) -> tuple[Ints, NDArray[np.int32], Ints]:
        """Entries in order, with those of one row and cell added up, and without those of zero."""
        keys, kept = rows.astype(np.int64, copy=False) * width + cells, np.flatnonzero(values)
        if (keys[1:] > keys[:-1]).all():
            return rows[kept], cells[kept].astype(np.int32, copy=False), values[kept]
        kept = kept[np.argsort(keys[kept])]
        firsts = np.flatnonzero(np.diff(keys[kept], prepend=-1))
        sums, kept = np.add.reduceat(values[kept], firsts), kept[firsts]
        return rows[kept], cells[kept].astype(np.int32, copy=False), sums

    @classmethod
    def stacked(cls, parts: Sequence["Histograms"]) -> Self:
        """The rows of `parts`, one above the other."""
        return cls._joined(parts, sum(len(part.values) for part in parts), parts[0].width)

    @classmethod
    def _joined(cls, parts: Iterable["Histograms"], room: int, width: int) -> Self:
        """`stacked`, for parts that are made one by one and have at most `room` entries in all."""
        cells, values = np.empty(room, np.int32), np.empty(room, np.int64)
        starts, used = [np.zeros(1, np.int64)], 0
        for part in parts:
            starts.append(part.starts[1:] + used)
            own = slice(used, used := used + len(part.values))
            cells[own], values[own] = part.cells, part.values
        if 2 * used < room:
            cells, values = cells[:used].copy(), values[:used].copy()
        return cls(np.concatenate(starts), cells[:used], values[:used], width)

    def __len__(self) -> int:
        return len(self.starts) - 1

    @property
    def rows(self) -> Ints:
        """The row of each entry."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def row(self, index: int) -> tuple[NDArray[np.int32], Ints]:
        """The cells of one row that have persons, and how many."""
        own = slice(self.starts[index], self.starts[index + 1])
        return self.cells[own], self.values[own]

    def cut(self, start: int, stop: int) -> "Histograms":
        """The rows from `start` up to `stop`, which share their memory with these."""
        starts = self.starts[start : stop + 1]
        own = slice(starts[0], starts[-1])
        return Histograms(starts - starts[0], self.cells[own], self.values[own], self.width)

    def take(self, rows: Ints) -> "Histograms":
        """These rows, in this order. A row of -1 stands for an empty one."""
        sizes = np.where(rows < 0, 0, self.starts[rows + 1] - self.starts[rows])
        starts = np.append(0, np.cumsum(sizes))
        cells, values = np.empty(starts[-1], np.int32), np.empty(starts[-1], self.values.dtype)
        for start, stop in _runs(starts):
            shifts, own = self.starts[rows[start:stop]] - starts[start:stop], starts[[start, stop]]
            entries = np.repeat(shifts, sizes[start:stop]) + np.arange(*own)
            cells[slice(*own)], values[slice(*own)] = self.cells[entries], self.values[entries]
        return Histograms(starts, cells, values, self.width)

    def totals(self) -> Ints:
        """The persons of each row."""
        totals, filled = np.zeros(len(self), np.int64), np.flatnonzero(np.diff(self.starts))
        totals[filled] = np.add.reduceat(self.values, self.starts[filled])
        return totals

    def margin(self, index: Ints) -> Ints:
        """Rows x groups, where cell c is counted in the group `index[c]`."""
        sums = np.zeros((len(self), index.max() + 1), dtype=np.int64)
        for start, part in self.runs():
            places = (part.rows + start) * sums.shape[1] + index[part.cells]
            np.add.at(sums.reshape(-1), places, part.values)
        return sums

    def runs(self) -> Iterator[tuple[int, "Histograms"]]:
        """All the rows, in runs that have a moderate number of entries, each with its first row."""
        return ((start, self.cut(start, stop)) for start, stop in _runs(self.starts))

    def dense(self) -> Ints:
        """Rows x cells."""
        counts = np.zeros((len(self), self.width), dtype=np.int64)
        counts[self.rows, self.cells] = self.values
        return counts

    def on_demand(self) -> Ints:
        """These as the `counts` of a `LazyCounts`, which spells them out if they are read."""
        return cast(Ints, self)

    def slabs(self) -> Iterator[Ints]:
        """`dense`, a few rows at a time."""
        rows = max(_SLAB_COUNTS // self.width, 1)
        return (self.cut(start, start + rows).dense() for start in range(0, len(self), rows))


def _runs(starts: Ints) -> Iterator[tuple[int, int]]:
    """Cut the rows whose entries begin at `starts` into runs, each of about `_RUN_ENTRIES`."""
    cuts = np.searchsorted(starts, np.arange(_RUN_ENTRIES, starts[-1], _RUN_ENTRIES))
    return pairwise(dict.fromkeys([0, *cuts.tolist(), len(starts) - 1]))


class _Counts:
    """The field `counts` of a `LazyCounts`. It is given in either form, and read dense."""

    def __get__(self, owner: "LazyCounts | None", _: object = None) -> Ints:
        if owner is None:
            raise AttributeError("counts")  # which tells a dataclass that there is no default
        held = vars(owner)
        if "dense" not in held:
            held["dense"] = owner.histograms.dense()
        dense: Ints = held["dense"]
        return dense

    def __set__(self, owner: "LazyCounts", counts: Ints | Histograms) -> None:
        vars(owner)["sparse" if isinstance(counts, Histograms) else "dense"] = counts


class LazyCounts:
    """Has `counts`, leaves x cells, which take that much memory only once they are asked for."""

    counts = cast(Ints, _Counts())

    @property
    def histograms(self) -> Histograms:
        """The counts, by their cells that have persons."""
        held = vars(self)
        return held["sparse"] if "sparse" in held else Histograms.of(held["dense"])

    @property
    def persons(self) -> int:
        """The total population."""
        held = vars(self)
        return int((held["sparse"].values if "sparse" in held else held["dense"]).sum())


def with_fields(holder: Holder, **fields: object) -> Holder:
    """Like `dataclasses.replace` for fields other than the counts, which that would spell out."""
    changed = copy(holder)
    vars(changed).update(fields)
    return changed
