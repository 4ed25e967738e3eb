"""Counts the persons in a table: a row a person, or a row a group with its COUNT."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np

from das_adapter.census.build import Place, Tallies, assemble
from das_adapter.census.cells import (
    BadField,
    code_order,
    geocode_part,
    own_code,
    person_count,
    value_of,
)
from das_adapter.census.columns import Axis, Columns
from das_adapter.census.layouts import COUNT, GQTYPE_PL
from das_adapter.census.limits import MAX_PERSONS, check_size
from das_adapter.census.model import Attribute, Census, Format
from das_adapter.census.sheets import Sheet, listed
from dpcheck.errors import InputError
from stats.tables.delimited import column_key

# Every PPMF has these, and neither adds to what the other columns say.
_SPARE_COLUMNS = ("vintage", "rtype", "")
# Rows repeat their places, so readings are remembered; forgetting keeps the memory bounded.
_REMEMBERED_PLACES = 2**18


class Codebook:
    """Numbers the distinct codes of one column. 7, 07 and 7.0 are one, spelled the longest way."""

    def __init__(self, codes: Iterable[str] = ()) -> None:
        self._numbers: dict[object, int] = {}
        self.codes: list[str] = []
        self.merged = False
        for code in codes:
            self.number(code)

    def number(self, code: str) -> int:
        """The number of `code`, which is added if it is new."""
        number = self._numbers.setdefault(code_order(code), len(self.codes))
        if number == len(self.codes):
            self.codes.append(code)
        elif code != self.codes[number]:
            self.codes[number] = max(code, self.codes[number], key=lambda c: (len(c), c))
            self.merged = True
        return number

    def lookalikes(self) -> list[str]:
        """The codes that may be another one, typed carelessly."""
        groups = defaultdict(list)
        for code in self.codes:
            groups[code.casefold().rstrip(".")].append(code)
        return sorted(code for group in groups.values() if len(group) > 1 for code in group)


class Crosstab:
    """Persons by leaf and by combination of attribute values, each numbered as it is first met."""

    def __init__(self, sheet: Sheet, columns: Columns) -> None:
        self._sheet, self._columns = sheet, columns
        self._parts = [Codebook() for _ in range(columns.depth)]
        self._values = [
            Codebook(axis.variable.attribute.codes if axis.variable else ())
            for axis in columns.axes
        ]
        self._leaves: dict[tuple[int, ...], int] = {}
        self._kinds: dict[tuple[int, ...], int] = {}
        self._persons: list[defaultdict[int, int]] = []
        self._place_fields = _getter(columns.places)
        self._leaf_of: dict[Place, int] = {}

    def count(self, *, limited: bool = True) -> None:
        """Read every row. Unless `limited` is false, stop as soon as the census is too large."""
        sheet, column = self._sheet, self._columns.count
        kind_fields = _getter([axis.index for axis in self._columns.axes])
        kind_of: dict[tuple[str, ...], int] = {}
        sizes = None
        for line, fields in sheet.rows(self._columns.used):
            try:
                leaf = self.leaf(fields)
                kind = kind_of.get(codes := kind_fields(fields))
                if kind is None:
                    kind = kind_of[codes] = self._kind(codes)
                self._persons[leaf][kind] += 1 if column is None else self._size(fields[column])
            except BadField as fault:
                raise InputError(f"{sheet.where(line)}: {fault}") from None
            if limited and sizes != (sizes := (len(self._leaves), len(self._kinds))):
                check_size(sheet.where(line), len(self._leaves), math.prod(self._shape()))
        if not self._leaves:
            raise InputError(f"{sheet.where(sheet.header_line)}: a header, but no rows below it")

    def leaf(self, fields: Sequence[str]) -> int:
        """The number of the leaf that a row is in."""
        leaf = self._leaf_of.get(texts := self._place_fields(fields))
        if leaf is None:
            parts = list(map(geocode_part, self._columns.tiers, texts))
            numbers = tuple(map(Codebook.number, self._parts, parts))
            leaf = self._leaves.setdefault(numbers, len(self._leaves))
            if leaf == len(self._persons):
                self._persons.append(defaultdict(int))
            if len(self._leaf_of) >= _REMEMBERED_PLACES:
                self._leaf_of.clear()
            self._leaf_of[texts] = leaf
        return leaf

    def places(self) -> list[Place]:
        """The place of each leaf, by its number."""
        return [
            tuple(book.codes[number] for book, number in zip(self._parts, leaf, strict=True))
            for leaf in self._leaves
        ]

    def populations(self) -> list[int]:
        """The persons in each leaf, by its number."""
        return [sum(kinds.values()) for kinds in self._persons]

    def census(self) -> Census:
        """The census of the rows that were counted."""
        if (total := sum(self.populations())) > MAX_PERSONS:
            cause = f"{total:,} persons, and the limit is {MAX_PERSONS:,}"
            raise InputError(f"{self._sheet.path}: {cause}")
        columns = self._columns
        attributes = list(map(self._attribute, columns.axes, self._values))
        ranks = list(map(_ranks, self._values, attributes))
        values = zip(ranks, zip(*self._kinds, strict=True), strict=True)
        cells = np.ravel_multi_index([np.take(*pair) for pair in values], self._shape())
        counts = np.zeros((len(self._leaves), math.prod(self._shape())), dtype=np.int64)
        for row, kinds in zip(counts, self._persons, strict=True):
            row[cells[list(kinds)]] = list(kinds.values())
        tiers, tallies = columns.tiers[: columns.depth], Tallies(self.places(), counts)
        return assemble(columns.format, tiers, attributes, tallies, self._caveats(attributes))

    def _shape(self) -> list[int]:
        return [len(book.codes) for book in self._values]

    def _size(self, text: str) -> int:
        return person_count(COUNT, text, comma_groups=self._sheet.comma_groups)

    def _kind(self, codes: Sequence[str]) -> int:
        values = tuple(
            value_of(axis.variable, code) if axis.variable else book.number(own_code(code))
            for axis, book, code in zip(self._columns.axes, self._values, codes, strict=True)
        )
        return self._kinds.setdefault(values, len(self._kinds))

    def _attribute(self, axis: Axis, book: Codebook) -> Attribute:
        if axis.variable is None:
            codes = tuple(sorted(book.codes, key=code_order))
            return Attribute(axis.name, tuple(c or "(blank)" for c in codes), axis.name, codes)
        if self._columns.format is Format.TABLE:
            return replace(axis.variable.attribute, name=axis.name, column=axis.name)
        return axis.variable.attribute

    def _caveats(self, attributes: Sequence[Attribute]) -> Iterator[str]:
        columns = self._columns
        yield "The list of geographic units comes from the data, and is treated as public."
        if own := [axis.name for axis in columns.axes if axis.variable is None]:
            yield f"The values of {listed(own)} come from the data, and are treated as public."
        if columns.format is not Format.TABLE:
            yield "The data has no numbers of housing units, so nothing bounds persons by them."
            yield from self._unread_columns()
        if columns.format is Format.PPMF and GQTYPE_PL.attribute not in attributes:
            yield "The data has no GQTYPE_PL column, so the histogram has no hhgq attribute."
        if blank := [attribute.name for attribute in attributes if "" in attribute.codes]:
            yield f"Some rows leave {listed(blank)} blank; blank counts as a value of its own."
        books = (*self._parts, *self._values)
        if any(book.merged for book in books):
            yield "Codes that differ only in spelling, like 7 and 07, were taken to be the same."
        if alike := [code for book in books for code in book.lookalikes()]:
            yield f"These differ only in case or a full stop, and were kept apart: {listed(alike)}."
        if columns.format is Format.TABLE:  # only a user's own labels can be misread
            yield from self._sheet.caveats()

    def _unread_columns(self) -> Iterator[str]:
        """One of them may be a COUNT under another name."""
        unread = [
            name
            for index, name in enumerate(self._sheet.header)
            if index not in self._columns.used and column_key(name) not in _SPARE_COLUMNS
        ]
        if unread and self._columns.count is None:
            yield f"With no {COUNT} column, each row is one person. Not read: {listed(unread)}."


def _getter(indices: Sequence[int]) -> Callable[[Sequence[str]], tuple[str, ...]]:
    if len(indices) == 1:
        return lambda fields: (fields[indices[0]],)
    return itemgetter(*indices)


def _ranks(book: Codebook, attribute: Attribute) -> list[int]:
    """Where each of the book's codes stands among the attribute's."""
    position = {code: index for index, code in enumerate(attribute.codes)}
    return [position[code] for code in book.codes]
