"""What a reader keeps from one batch of rows to the next, in arrays that grow."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from das_adapter.census.histograms import Histograms, Ints

# Below this many entries, those that repeat a leaf and cell are not worth adding up on the way.
_FEW_ENTRIES = 2**22


class Growing:
    """An array that is added to at its end. Its spare room is untouched, and so costs nothing."""

    def __init__(self, dtype: DTypeLike, *width: int) -> None:
        self._room: NDArray[Any] = np.zeros((0, *width), dtype)
        self._size = 0

    def __len__(self) -> int:
        return self._size

    @property
    def rows(self) -> NDArray[Any]:
        return self._room[: self._size]

    def append(self, rows: NDArray[Any]) -> None:
        size = self._size + len(rows)
        if size > len(self._room):
            room = np.empty((2 * size, *self._room.shape[1:]), self._room.dtype)
            room[: self._size] = self.rows
            self._room = room
        self._room[self._size : size], self._size = rows, size


class Tree:
    """Numbers paths, such as a leaf's codes from the top level down, in the order they are met."""

    def __init__(self, depth: int) -> None:
        self._levels: list[defaultdict[int, int]] = [
            defaultdict(count().__next__) for _ in range(depth)
        ]
        self.paths = Growing(np.int32, depth)

    def number(self, paths: Sequence[Ints]) -> tuple[Ints, Ints]:
        """The number of each path, given by level; and where those that are new come first."""
        units = np.zeros(len(paths[0]), np.int64)
        for numbers, parts in zip(self._levels, paths, strict=True):
            keys = _key(units, parts)
            heads = np.flatnonzero(np.diff(keys, prepend=-1))  # sorted rows repeat the one above
            found = np.fromiter(map(numbers.__getitem__, keys[heads].tolist()), np.int64)
            units = np.repeat(found, np.diff(heads, append=len(keys)))
        highest = np.maximum.accumulate(np.append(len(self.paths) - 1, units))
        new = np.flatnonzero(np.diff(highest))
        self.paths.append(np.column_stack([parts[new] for parts in paths]))
        return units, new

    def find(self, path: Sequence[int]) -> int:
        """The number of one path that has been met."""
        unit = 0
        for numbers, part in zip(self._levels, path, strict=True):
            if (key := _key(unit, part)) not in numbers:
                raise KeyError(path)
            unit = numbers[key]
        return unit


def _key(parent: Any, part: Any) -> Any:
    """Both in one integer, whose low bits, which a dictionary goes by, depend on both."""
    return (parent << 32) + (part + parent * 40_503) % 2**32


class Entries:
    """Persons by leaf and cell, while the histogram's shape still grows with each new value."""

    def __init__(self) -> None:
        self._last_leaf = 0
        self._clear()

    def add(self, leaves: Ints, cells: Ints, persons: Ints, shape: tuple[int, ...]) -> None:
        """Add rows whose `cells` are in C order over `shape`."""
        first, last = int(leaves.min()), int(leaves.max())
        entries = Histograms.added_up(leaves, cells, persons, math.prod(shape))
        self._revisits += len(entries[0]) * (first < self._last_leaf)
        self._last_leaf = max(self._last_leaf, last)
        self._append(*entries, shape)
        if 2 * self._revisits > max(len(self._leaves), _FEW_ENTRIES):
            # The rows are in no order, and memory must follow the counts rather than the rows.
            whole = self.drained(self._last_leaf + 1, [np.arange(size) for size in shape])
            self._append(whole.rows, whole.cells, whole.values, shape)

    def drained(self, leaves: int, ranks: Sequence[Ints]) -> Histograms:
        """Give up all the entries, with value v of attribute a moved to `ranks[a][v]`."""
        final, start = tuple(map(len, ranks)), 0
        is_in_order = all((own == np.arange(len(own))).all() for own in ranks)
        for stop, shape in self._shapes:
            if shape != final or not is_in_order:
                values = np.unravel_index(self._cells.rows[start:stop], shape)
                moved = [own[each] for own, each in zip(ranks, values, strict=True)]
                self._cells.rows[start:stop] = np.ravel_multi_index(moved, final)
            start = stop
        held = self._leaves.rows, self._cells.rows, self._persons.rows
        self._clear()
        return Histograms.summed(*held, (leaves, math.prod(final)))

    def _append(
        self, leaves: Ints, cells: NDArray[Any], persons: Ints, shape: tuple[int, ...]
    ) -> None:
        self._leaves.append(leaves)
        self._cells.append(cells)
        self._persons.append(persons)
        self._shapes.append((len(self._leaves), shape))

    def _clear(self) -> None:
        self._leaves, self._cells = Growing(np.int32), Growing(np.int32)
        self._persons = Growing(np.int64)
        self._shapes: list[tuple[int, tuple[int, ...]]] = []  # up to which entry each was in force
        self._revisits: int = 0  # entries of batches that went back to an earlier leaf
