"""Histograms kept by their cells that have persons, which in a block are a few of 2,016."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, Self, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Holder = TypeVar("Holder", bound="Counted")

_SLAB_COUNTS = 2**20  # how many counts are spelled out at a time, where all must be gone through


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
        keys = rows * shape[1] + cells
        order = np.argsort(keys, kind="stable")
        order = order[values[order] != 0]
        keys = keys[order]
        firsts = np.flatnonzero(np.diff(keys, prepend=-1))
        keys, sums = keys[firsts], np.add.reduceat(values[order], firsts)
        starts = np.searchsorted(keys, np.arange(shape[0] + 1) * shape[1])
        return cls(starts, (keys % shape[1]).astype(np.int32), sums, shape[1])

    @classmethod
    def stacked(cls, parts: Sequence["Histograms"]) -> Self:
        """The rows of `parts`, one above the other."""
        sizes = np.concatenate([[0], *(np.diff(part.starts) for part in parts)])
        cells = np.concatenate([part.cells for part in parts])
        values = np.concatenate([part.values for part in parts])
        return cls(np.cumsum(sizes), cells, values, parts[0].width)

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
        sizes = np.append(np.diff(self.starts), 0)[rows]
        starts = np.append(0, np.cumsum(sizes))
        entries = np.repeat(self.starts[rows] - starts[:-1], sizes) + np.arange(starts[-1])
        return Histograms(starts, self.cells[entries], self.values[entries], self.width)

    def totals(self) -> Ints:
        """The persons of each row."""
        return np.diff(np.append(0, np.cumsum(self.values))[self.starts])

    def margin(self, index: Ints) -> Ints:
        """Rows x groups, where cell c is counted in the group `index[c]`."""
        sums = np.zeros((len(self), index.max() + 1), dtype=np.int64)
        np.add.at(sums.reshape(-1), self.rows * sums.shape[1] + index[self.cells], self.values)
        return sums

    def dense(self) -> Ints:
        """Rows x cells."""
        counts = np.zeros((len(self), self.width), dtype=np.int64)
        counts[self.rows, self.cells] = self.values
        return counts

    def on_demand(self) -> Ints:
        """These as the `counts` of something `Counted`, which spells them out if they are read."""
        return cast(Ints, self)

    def slabs(self) -> Iterator[Ints]:
        """`dense`, a few rows at a time."""
        rows = max(_SLAB_COUNTS // self.width, 1)
        return (self.cut(start, start + rows).dense() for start in range(0, len(self), rows))


class _Counts:
    """The field `counts` of a `Counted` dataclass. It is given in either form, and read dense."""

    def __get__(self, owner: "Counted | None", _: object = None) -> Ints:
        if owner is None:
            raise AttributeError("counts")  # which tells a dataclass that there is no default
        held = vars(owner)
        if "dense" not in held:
            held["dense"] = owner.histograms.dense()
        dense: Ints = held["dense"]
        return dense

    def __set__(self, owner: "Counted", counts: Ints | Histograms) -> None:
        vars(owner)["sparse" if isinstance(counts, Histograms) else "dense"] = counts


class Counted:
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


def amended(holder: Holder, **fields: object) -> Holder:
    """Like `dataclasses.replace` for fields other than the counts, which that would spell out."""
    changed = copy(holder)
    vars(changed).update(fields)
    return changed
