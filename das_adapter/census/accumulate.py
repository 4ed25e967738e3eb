"""What a reader keeps from one batch of rows to the next, in arrays that grow."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from das_adapter.census.histograms import Histograms, Ints

# Below this many entries, those that repeat a leaf and cell are not worth adding up on the way.
_FEW_ENTRIES = 2**22
_SLOTS_FOR_A_KEY = 4  # at least, so that nearly every key is in the first slot that is tried
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, as in Fibonacci hashing


class GrowingArray:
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


class _Numbering:
    """Numbers integers in the order that they are met: a hash table that takes many at once."""

    def __init__(self) -> None:
        self._keys = GrowingArray(np.int64)
        self._slots = np.zeros(0, np.int32)  # each has the number of a key, or -1

    def number(self, keys: Ints) -> Ints:
        found = self._find(keys) if len(self._keys) else np.full(len(keys), -1)
        if (missing := np.flatnonzero(found < 0)).size:
            new, first, which = np.unique(keys[missing], return_index=True, return_inverse=True)
            order = first.argsort()
            found[missing] = len(self._keys) + order.argsort()[which]
            self._add(new[order])
        return found

    def _find(self, keys: Ints) -> Ints:
        slots = self._first_slots(keys)
        found = self._slots[slots].astype(np.int64)
        astray = np.flatnonzero((found >= 0) & (self._keys.rows[found] != keys))
        while astray.size:
            slots[astray] = (slots[astray] + 1) % len(self._slots)
            found[astray] = tried = self._slots[slots[astray]]
            astray = astray[(tried >= 0) & (self._keys.rows[tried] != keys[astray])]
        return found

    def _add(self, keys: Ints) -> None:
        placed = len(self._keys)
        self._keys.append(keys)
        if (wanted := _SLOTS_FOR_A_KEY * len(self._keys)) > len(self._slots):
            self._slots, placed = np.full(2 ** max(wanted.bit_length(), 16), -1, np.int32), 0
        numbers = np.arange(placed, len(self._keys))
        slots = self._first_slots(self._keys.rows[placed:])
        while numbers.size:
            is_free = self._slots[slots] < 0
            self._slots[slots[is_free]] = numbers[is_free]
            is_left = self._slots[slots] != numbers  # of two that want one slot, one gets it
            numbers, slots = numbers[is_left], (slots[is_left] + 1) % len(self._slots)

    def _first_slots(self, keys: Ints) -> Ints:
        """The top bits of a product, which depend on all the bits of a key."""
        mixed = keys.view(np.uint64) * _GOLDEN
        mixed = (mixed ^ (mixed >> np.uint64(32))) * _GOLDEN
        return (mixed >> np.uint64(65 - len(self._slots).bit_length())).view(np.int64)


class Tree:
    """Numbers paths, such as a leaf's codes from the top level down, in the order they are met."""

    def __init__(self, depth: int) -> None:
        self._levels = [_Numbering() for _ in range(depth)]
        self.paths = GrowingArray(np.int32, depth)

    def number(self, paths: Sequence[Ints]) -> tuple[Ints, Ints]:
        """The number of each path, given by level; and where those that are new come first."""
        units = np.zeros(len(paths[0]), np.int64)
        for level, parts in zip(self._levels, paths, strict=True):
            units = level.number(units << 32 | parts)
        highest = np.maximum.accumulate(np.append(len(self.paths) - 1, units))
        new = np.flatnonzero(np.diff(highest))
        self.paths.append(np.column_stack([parts[new] for parts in paths]))
        return units, new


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
        self._leaves, self._cells = GrowingArray(np.int32), GrowingArray(np.int32)
        self._persons = GrowingArray(np.int64)
        self._shapes: list[tuple[int, tuple[int, ...]]] = []  # up to which entry each was in force
        self._revisits: int = 0  # entries of batches that went back to an earlier leaf
