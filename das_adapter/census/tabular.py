"""Counts the persons in a table: a row a person, or a row a group with its count."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from operator import itemgetter

import numpy as np

from das_adapter.census.build import Place, Tallies, assemble
from das_adapter.census.cells import (
    BadField,
    code_key,
    geocode_part,
    own_code,
    person_count,
    value_of,
)
from das_adapter.census.codes import Codes, rounding_warnings, spelling_notes
from das_adapter.census.columns import Axis, Columns
from das_adapter.census.frame import NO_HOUSING, UNKNOWN, Facts, read_facts, stated_frame
from das_adapter.census.histograms import Histograms
from das_adapter.census.layouts import COUNT, GQTYPE_PL
from das_adapter.census.limits import MAX_PERSONS, Outline, size_fault
from das_adapter.census.model import Attribute, Census, Format, Reading
from das_adapter.census.preview import preview
from das_adapter.census.sheets import Sheet, listed
from das_adapter.census.unread import count_warnings, role_by_name, unread_columns
from dpcheck.errors import InputError
from stats.tables.delimited import Row

# Rows repeat their places, so readings are remembered; forgetting keeps the memory bounded.
_REMEMBERED_PLACES = 2**18
# More values than single years of age have, or the Bureau's races and origins together.
_MANY_VALUES = 130
# Counts for each row of the table. Blocks by the redistricting cells make about 100 a person.
_SPARSE, _ALL_BUT_EMPTY = 100, 2_000


class Crosstab:
    """Persons by leaf and by combination of attribute values, each numbered as it is first met."""

    def __init__(self, sheet: Sheet, columns: Columns, *, sparse: bool = False) -> None:
        self._sheet, self._columns, self._sparse = sheet, columns, sparse
        self._facts: list[Facts] = []
        self._facts_of: dict[tuple[str, ...], Facts] = {}
        self._parts = [Codes() for _ in range(columns.depth)]
        self._values = [
            Codes(axis.variable.attribute.codes if axis.variable else ()) for axis in columns.axes
        ]
        self._leaves: dict[tuple[int, ...], int] = {}
        self._kinds: dict[tuple[int, ...], int] = {}
        self._persons: list[defaultdict[int, int]] = []
        self._place_fields = _getter(columns.places)
        self._leaf_of: dict[Place, int] = {}
        self._rows = 0
        self._seen = preview(sheet, columns)
        self._used_fields = _getter(sorted(columns.used))
        self._labels = {self._used_fields(row.fields) for row in self._seen.labels}

    def count(self, *, limited: bool = True) -> None:
        """Read every row. Unless `limited` is false, stop as soon as the census is too large."""
        sheet, column = self._sheet, self._columns.count
        kind_fields = _getter([axis.index for axis in self._columns.axes])
        kind_of: dict[tuple[str, ...], int] = {}
        sizes, rows = None, sheet.rows(self._columns.used)
        for line, fields in filter(self.is_data, rows) if self._labels else rows:
            self._rows += 1
            try:
                leaf = self.leaf(fields)
                if self._columns.facts:
                    self._note_facts(leaf, fields)
                kind = kind_of.get(codes := kind_fields(fields))
                if kind is None:
                    kind = kind_of[codes] = self._kind(codes)
                self._persons[leaf][kind] += 1 if column is None else self._size(fields, column)
            except BadField as fault:
                raise InputError(f"{sheet.where(line)}: {fault}") from None
            if limited and sizes != (sizes := (len(self._leaves), len(self._kinds))):
                self._check_size(line)
        if not self._leaves:
            raise InputError(f"{sheet.where(sheet.header_line)}: a header, but no rows below it")

    def is_data(self, row: Row) -> bool:
        """Whether a row is other than the labels under the header, which joined files repeat."""
        return self._used_fields(row.fields) not in self._labels

    def leaf(self, fields: Sequence[str]) -> int:
        """The number of the leaf that a row is in."""
        leaf = self._leaf_of.get(texts := self._place_fields(fields))
        if leaf is None:
            parts = list(map(geocode_part, self._columns.tiers, texts))
            numbers = tuple(map(Codes.number, self._parts, parts))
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

    def outline(self) -> Outline:
        """The size of the census of the rows that were counted."""
        columns = self._columns
        levels, widest = {"": 1}, 1
        for depth, tier in enumerate(columns.tiers[: columns.depth], start=1):
            children = Counter(unit[:-1] for unit in {leaf[:depth] for leaf in self._leaves})
            levels[tier.name], widest = children.total(), max(widest, *children.values())
        sizes = {axis.name: size for axis, size in zip(columns.axes, self._shape(), strict=True)}
        is_own = columns.format is Format.TABLE
        filled = sum(map(len, self._persons)) if self._sparse else None
        source = str(self._sheet.path)
        return Outline(source, levels, sizes, widest, is_own, self._mistake(), filled)

    def reading(self) -> Reading:
        """What had to be assumed of the rows that were counted."""
        sheet, columns, seen = self._sheet, self._columns, self._seen
        places = dict(zip((tier.column for tier in columns.tiers), self._parts, strict=False))
        values = dict(zip((axis.name for axis in columns.axes), self._values, strict=True))
        notes = [*sheet.notes(), *columns.notes]
        notes += [
            f"{sheet.where(row.line)} labels the columns, and was not counted."
            for row in seen.labels
        ]
        unread = [*unread_columns(sheet, columns).values()] if columns.count is None else []
        if columns.count is None:
            not_read = f" Not read: {listed(unread)}." * bool(unread)
            notes.append(f"With no {COUNT} column or --count, each row is one person.{not_read}")
        if blank := [name for name, codes in values.items() if "" in codes.codes]:
            notes.append(
                f"Some rows leave {listed(blank)} blank; blank counts as a value of its own."
            )
        notes += spelling_notes(places | values)
        warnings = [*count_warnings(sheet, columns, seen), *rounding_warnings(places)]
        if seen.doubtful:
            warnings.append(
                f"{sheet.where(seen.doubtful.line)} was counted, but may be labels of the columns "
                f"({listed(self._used_fields(seen.doubtful.fields))}). If it is, remove it."
            )
        count = None if columns.count is None else sheet.header[columns.count]
        return Reading(tuple(notes), tuple(warnings), count, tuple(unread))

    def census(self) -> Census:
        """The census of the rows that were counted."""
        if (total := sum(self.populations())) > MAX_PERSONS:
            cause = f"{total:,} persons, and the limit is {MAX_PERSONS:,}"
            raise InputError(f"{self._sheet.path}: {cause}")
        columns = self._columns
        attributes = list(map(self._attribute, columns.axes, self._values))
        ranks = list(map(_ranks, self._values, attributes))
        values = zip(ranks, zip(*self._kinds, strict=True), strict=True)
        cells = np.zeros(len(self._kinds), dtype=np.int64)
        for size, pair in zip(self._shape(), values, strict=True):
            cells = cells * size + np.take(*pair)
        counts = Histograms.summed(
            np.repeat(np.arange(len(self._leaves)), list(map(len, self._persons))),
            cells[np.fromiter(chain.from_iterable(self._persons), np.int64)],
            np.fromiter(chain.from_iterable(kinds.values() for kinds in self._persons), np.int64),
            (len(self._leaves), math.prod(self._shape())),
        )
        frame = stated_frame(self._facts) if self._facts else None
        tiers = columns.tiers[: columns.depth]
        tallies = Tallies(self.places(), counts.on_demand(), frame=frame)
        caveats = self._caveats(attributes)
        return assemble(columns.format, tiers, attributes, tallies, caveats, self.reading())

    def _shape(self) -> list[int]:
        return [len(book.codes) for book in self._values]

    def _note_facts(self, leaf: int, fields: Sequence[str]) -> None:
        texts = tuple(["" if index is None else fields[index] for index in self._columns.facts])
        facts = self._facts_of.get(texts) or self._facts_of.setdefault(texts, read_facts(texts))
        if self._facts and (facts[0] == UNKNOWN) != (self._facts[0][0] == UNKNOWN):
            raise BadField("HU100 is blank in some rows only; give it for every block, or for none")
        if leaf == len(self._facts):
            self._facts.append(facts)
        elif facts != self._facts[leaf]:
            changed = zip(self._columns.facts, facts, self._facts[leaf], strict=True)
            index = next(index for index, now, before in changed if now != before) or 0
            raise BadField(
                f"{self._sheet.header[index]} is {fields[index][:40]!r}, but an earlier row of the "
                "same block says otherwise; it describes the whole block"
            )

    def _check_size(self, line: int) -> None:
        if fault := size_fault(len(self._leaves), math.prod(self._shape()), sparse=self._sparse):
            outline = self.outline()
            advice = outline.mistake or outline.remedy
            raise InputError(f"{self._sheet.where(line)}: {fault} ({outline.shape}). {advice}")

    def _mistake(self) -> str | None:
        """Counts, amounts and identifiers, taken as attributes, make a histogram of empty cells."""
        axes = zip(self._columns.axes, self._shape(), strict=True)
        own = {axis.name: size for axis, size in axes if axis.variable is None}
        counts_per_row = len(self._leaves) * math.prod(self._shape()) / self._rows
        odd = [
            name
            for name, size in own.items()
            if role_by_name(name) or (size > _MANY_VALUES and counts_per_row > _SPARSE)
        ]
        if not odd and len(own) > 1 and counts_per_row > _ALL_BUT_EMPTY:
            odd = sorted(own, key=own.__getitem__)[:-3:-1]
        if not odd:
            return None
        return (
            f"The likely mistake is that {listed(odd)} in --attributes may be counts, amounts or "
            "identifiers, each value of which makes cells of its own. Give each group a row, name "
            "its one column of counts with --count, and put amounts into bands."
        )

    def _size(self, fields: Sequence[str], column: int) -> int:
        sheet = self._sheet
        return person_count(sheet.header[column], fields[column], comma_groups=sheet.comma_groups)

    def _kind(self, codes: Sequence[str]) -> int:
        values = tuple(
            value_of(axis.variable, code) if axis.variable else book.number(own_code(code))
            for axis, book, code in zip(self._columns.axes, self._values, codes, strict=True)
        )
        return self._kinds.setdefault(values, len(self._kinds))

    def _attribute(self, axis: Axis, book: Codes) -> Attribute:
        if axis.variable is None:
            codes = tuple(sorted(book.codes, key=code_key))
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
            yield NO_HOUSING
        if columns.format is Format.PPMF and GQTYPE_PL.attribute not in attributes:
            yield "The data has no GQTYPE_PL column, so the histogram has no hhgq attribute."


def _getter(indices: Sequence[int]) -> Callable[[Sequence[str]], tuple[str, ...]]:
    if len(indices) < 2:
        return lambda fields: tuple([fields[index] for index in indices])
    return itemgetter(*indices)


def _ranks(book: Codes, attribute: Attribute) -> list[int]:
    """Where each of the book's codes stands among the attribute's."""
    position = {code: index for index, code in enumerate(attribute.codes)}
    return [position[code] for code in book.codes]
