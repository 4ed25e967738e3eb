"""Turns a table's fields into numbers, a batch of rows at a time, and reads each text only once."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from das_adapter.census.cells import BadField, geocode_part, own_code, person_count, value_of
from das_adapter.census.codes import Codes
from das_adapter.census.columns import Axis, Columns
from das_adapter.census.frame import read_facts
from das_adapter.census.histograms import Ints
from das_adapter.census.layouts import Tier
from das_adapter.census.sheets import Sheet
from stats.tables.columnar import Batch, Column

# Forgetting keeps the memory bounded, where a column has ever new texts.
_REMEMBERED_TEXTS = 2**18


class Fault(NamedTuple):
    """What is wrong with a row of a batch."""

    row: int
    cause: str


class _Reader(dict[str, int]):
    """The number that each text of one column stands for. `read` finds it, or raises BadField."""

    def __init__(self, read: Callable[[str], int]) -> None:
        self._read = read

    def __missing__(self, text: str) -> int:
        if len(self) >= _REMEMBERED_TEXTS:
            self.clear()
        number = self[text] = self._read(text)
        return number

    def numbers(self, column: Column, faults: list[Fault], rows: Ints | None = None) -> Ints:
        """Those of all `rows`. A bad field joins `faults`, and from there on any may be 0."""
        found: list[int] = []
        try:
            found.extend(map(self.__getitem__, column.texts))
        except BadField as fault:
            faults.append(Fault(int(np.argmax(column.places == len(found))), str(fault)))
            found += [0] * (len(column.texts) - len(found))
        return np.array(found, np.int64).take(
            column.places if rows is None else column.places[rows]
        )


class Fields:
    """Reads the `columns` of a sheet. `parts` and `values` have the codes that have been met.

    Each method adds its columns' faults to a list, in the order in which a row is checked.
    """

    def __init__(self, sheet: Sheet, columns: Columns) -> None:
        self._columns = columns
        self.parts = [Codes() for _ in range(columns.depth)]
        self.values = [
            Codes(axis.variable.attribute.codes if axis.variable else ()) for axis in columns.axes
        ]
        books = [*self.parts, *[None] * (len(columns.tiers) - columns.depth)]
        self.places = [
            _Reader(partial(_part, *pair)) for pair in zip(columns.tiers, books, strict=True)
        ]
        self._facts = [
            _Reader(partial(_fact, at, len(columns.facts))) for at in range(len(columns.facts))
        ]
        self._axes = [
            _Reader(partial(_value, *pair)) for pair in zip(columns.axes, self.values, strict=True)
        ]
        name = "" if columns.count is None else sheet.header[columns.count]
        self._count = _Reader(partial(person_count, name, comma_groups=sheet.comma_groups))

    def heads(self, batch: Batch) -> Ints:
        """The rows whose place or facts are not written as in the row above."""
        is_head = np.arange(len(batch.lines)) == 0
        for index in {*self._columns.places, *self._columns.facts}:
            if index is not None:
                places = batch.columns[index].places
                is_head[1:] |= places[1:] != places[:-1]
        return np.flatnonzero(is_head)

    def paths(self, batch: Batch, rows: Ints, faults: list[Fault]) -> Sequence[Ints]:
        """For each level that is kept, the number of the code of each of `rows`."""
        columns = zip(self.places, self._columns.places, strict=True)
        paths = [read.numbers(batch.columns[index], faults, rows) for read, index in columns]
        return paths[: self._columns.depth]

    def facts(self, batch: Batch, rows: Ints, faults: list[Fault]) -> Ints:
        """A row of facts for each of `rows`."""
        blank = Column([""], np.zeros(len(batch.lines), np.int32))
        columns = (blank if at is None else batch.columns[at] for at in self._columns.facts)
        pairs = zip(self._facts, columns, strict=True)
        return np.column_stack([read.numbers(column, faults, rows) for read, column in pairs])

    def attributes(self, batch: Batch, faults: list[Fault]) -> Sequence[Ints]:
        """For each attribute, the number of each row's value."""
        axes = zip(self._axes, self._columns.axes, strict=True)
        return [read.numbers(batch.columns[axis.index], faults) for read, axis in axes]

    def persons(self, batch: Batch, faults: list[Fault]) -> Ints:
        """How many each row stands for."""
        if self._columns.count is None:
            return np.ones(len(batch.lines), np.int64)
        return self._count.numbers(batch.columns[self._columns.count], faults)


def _part(tier: Tier, book: Codes | None, text: str) -> int:
    """A level that is not kept has no `book`, and is only checked."""
    part = geocode_part(tier, text)
    return book.number(part) if book else 0


def _fact(at: int, facts: int, text: str) -> int:
    return read_facts([text if other == at else "" for other in range(facts)])[at]


def _value(axis: Axis, book: Codes, text: str) -> int:
    return value_of(axis.variable, text) if axis.variable else book.number(own_code(text))
