"""Counts the persons in a table: a row a person, or a row a group with its count."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from operator import itemgetter

import numpy as np

from das_adapter.census.accumulate import Entries, GrowingArray, Tree
from das_adapter.census.build import Tallies, assemble
from das_adapter.census.cells import code_key
from das_adapter.census.codes import Codes, rounding_warnings, spelling_notes
from das_adapter.census.columns import Axis, Columns
from das_adapter.census.fields import Fault, Fields
from das_adapter.census.frame import NO_HOUSING, UNKNOWN, stated_frame
from das_adapter.census.histograms import Histograms, Ints
from das_adapter.census.layouts import COUNT, GQTYPE_PL
from das_adapter.census.limits import MAX_CELLS, MAX_PERSONS, Outline, size_fault
from das_adapter.census.model import Attribute, Census, Format, Reading
from das_adapter.census.places import Place, Places, split
from das_adapter.census.preview import preview
from das_adapter.census.sheets import Sheet, listed
from das_adapter.census.unread import count_warnings, role_by_name, unread_columns
from dpcheck.errors import InputError
from stats.tables.columnar import Batch, batched
from stats.tables.delimited import Row

# More values than single years of age have, or the Bureau's races and origins together.
_MANY_VALUES = 130
# Counts for each row of the table. Blocks by the redistricting cells make about 100 a person.
_SPARSE, _ALL_BUT_EMPTY = 100, 2_000


class Crosstab:
    """Persons by leaf and by combination of attribute values, each numbered as it is first met."""

    def __init__(self, sheet: Sheet, columns: Columns, *, sparse: bool = False) -> None:
        self._sheet, self._columns, self._sparse = sheet, columns, sparse
        self._fields = Fields(sheet, columns)
        self._parts, self._values = self._fields.parts, self._fields.values
        self._leaves = Tree(columns.depth)
        self._facts = GrowingArray(np.int64, len(columns.facts))
        self._populations = GrowingArray(np.int64)
        self._entries = Entries()
        self._rows = self._persons = 0
        self._seen = preview(sheet, columns)
        self._used_fields = _getter(sorted(columns.used))
        self._labels = {self._used_fields(row.fields) for row in self._seen.labels}
        self._place_fields = _getter(columns.places)
        self._last_place: tuple[tuple[str, ...] | None, int] = None, 0

    def count(self, *, limited: bool = True) -> None:
        """Read every row. Unless `limited` is false, stop as soon as the census is too large."""
        sheet, used = self._sheet, sorted(self._columns.used)
        own = getattr(sheet, "batches", None)  # a kind of sheet may have a quicker way than rows
        for batch in own(used) if own else batched(sheet.rows(used), used):
            for labels in self._seen.labels:
                batch = batch.without(labels.fields)
            if len(batch.lines):
                self._add(batch, limited=limited)
        if not self._rows:
            raise InputError(f"{sheet.where(sheet.header_line)}: a header, but no rows below it")

    def is_data(self, row: Row) -> bool:
        """Whether a row is other than the labels under the header, which joined files repeat."""
        return self._used_fields(row.fields) not in self._labels

    def leaf(self, fields: Sequence[str]) -> int:
        """The number of the leaf that a row is in, once it has been counted."""
        if (texts := self._place_fields(fields)) != self._last_place[0]:
            path = [read[text] for read, text in zip(self._fields.places, texts, strict=True)]
            self._last_place = texts, self._leaf_of[tuple(path[: self._columns.depth])]
        return self._last_place[1]

    def places(self) -> list[Place]:
        """The place of each leaf, by its number."""
        return list(self._places())

    def populations(self) -> list[int]:
        """The persons in each leaf, by its number."""
        return list(self._populations.rows.tolist())

    def outline(self) -> Outline:
        """The size of the census of the rows that were counted."""
        outline = self._outline(len(self._leaves.paths), self._shape(), self._rows)
        return replace(outline, filled=len(self._histograms.values)) if self._sparse else outline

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
        if self._persons > MAX_PERSONS:
            cause = f"{self._persons:,} persons, and the limit is {MAX_PERSONS:,}"
            raise InputError(f"{self._sheet.path}: {cause}")
        columns, attributes = self._columns, self._attributes
        frame = stated_frame(self._facts.rows) if columns.facts else None
        tiers = columns.tiers[: columns.depth]
        tallies = Tallies(self._places(), self._histograms.on_demand(), frame=frame)
        caveats = self._caveats(attributes)
        return assemble(columns.format, tiers, attributes, tallies, caveats, self.reading())

    def _add(self, batch: Batch, *, limited: bool) -> None:
        """Count some rows, or raise the first fault of the first of them that has one."""
        fields, faults = self._fields, list[Fault]()
        known, shape = len(self._leaves.paths), self._shape()
        # Rows in order repeat the place and facts above them, which are read once for such a run.
        heads = fields.heads(batch)
        found, new = self._leaves.number(fields.paths(batch, heads, faults))
        leaves = np.repeat(found, np.diff(heads, append=len(batch.lines)))
        if self._columns.facts:
            facts = fields.facts(batch, heads, faults)
            self._facts.append(facts[new])
            faults += self._contradictions(batch, heads, facts, found)
        values, persons = fields.attributes(batch, faults), fields.persons(batch, faults)
        if limited and self._size_fault(len(self._leaves.paths), self._shape()):
            faults.append(self._too_large_fault([leaves, *values], [known, *shape]))
        if faults:
            row, cause = min(faults, key=itemgetter(0))
            raise InputError(f"{self._sheet.where(int(batch.lines[row]))}: {cause}")
        self._rows, self._persons = self._rows + len(leaves), self._persons + int(persons.sum())
        self._populations.append(np.zeros(len(new), np.int64))
        np.add.at(self._populations.rows, leaves, persons)
        if math.prod(shape := self._shape()) <= MAX_CELLS:  # beyond which there is no census
            cells = np.zeros(len(leaves), np.int64)
            for size, own in zip(shape, values, strict=True):
                cells = cells * size + own
            self._entries.add(leaves, cells, persons, tuple(shape))

    def _contradictions(
        self, batch: Batch, rows: Ints, facts: Ints, leaves: Ints
    ) -> Iterator[Fault]:
        """Where the `facts` of `rows` differ from those that came first."""
        is_blank = self._facts.rows[0, 0] == UNKNOWN
        for at in np.flatnonzero((facts[:, 0] == UNKNOWN) != is_blank)[:1]:
            cause = "HU100 is blank in some rows only; give it for every block, or for none"
            yield Fault(rows[at], cause)
        for at, fact in np.argwhere(facts != self._facts.rows[leaves])[:1]:
            index = self._columns.facts[fact]
            text = batch.columns[index].text(rows[at])
            cause = (
                f"{self._sheet.header[index]} is {text[:40]!r}, but an earlier row of the "
                "same block says otherwise; it describes the whole block"
            )
            yield Fault(rows[at], cause)

    def _size_fault(self, leaves: int, shape: Sequence[int]) -> str | None:
        return size_fault(leaves, math.prod(shape), sparse=self._sparse)

    def _too_large_fault(self, numbers: Sequence[Ints], known: Sequence[int]) -> Fault:
        """The row that makes the census too large, from the `numbers` of its leaves and values.

        So many of each were `known` before the batch.
        """
        highest = np.maximum.accumulate(np.column_stack(numbers))
        sizes = np.maximum(highest + 1, known).tolist()
        row = bisect_left(sizes, True, key=lambda own: bool(self._size_fault(own[0], own[1:])))
        leaves, *shape = sizes[row]
        outline = self._outline(leaves, shape, self._rows + row + 1)
        advice = outline.mistake or outline.remedy
        return Fault(row, f"{self._size_fault(leaves, shape)} ({outline.shape}). {advice}")

    def _outline(self, leaves: int, shape: Sequence[int], rows: int) -> Outline:
        """The size of the census when it had so many `leaves` and `rows`."""
        columns, levels, widest = self._columns, {"": 1}, 1
        units = np.zeros(leaves, np.int64)
        for tier, parts in zip(columns.tiers, self._leaves.paths.rows[:leaves].T, strict=False):
            parents, _, units = split(units, parts)
            levels[tier.name], widest = len(parents), max(widest, int(np.bincount(parents).max()))
        sizes = {axis.name: size for axis, size in zip(columns.axes, shape, strict=True)}
        mistake = self._mistake(shape, leaves * math.prod(shape) / rows)
        is_own = columns.format is Format.TABLE
        return Outline(str(self._sheet.path), levels, sizes, widest, is_own, mistake)

    def _places(self) -> Places:
        return Places([book.codes for book in self._parts], self._leaves.paths.rows)

    def _shape(self) -> list[int]:
        return [len(book.codes) for book in self._values]

    @cached_property
    def _leaf_of(self) -> dict[tuple[int, ...], int]:
        return {tuple(path): leaf for leaf, path in enumerate(self._leaves.paths.rows.tolist())}

    @cached_property
    def _attributes(self) -> list[Attribute]:
        return list(map(self._attribute, self._columns.axes, self._values))

    @cached_property
    def _histograms(self) -> Histograms:
        """The counts of the leaves, by their numbers. No rows are counted after this."""
        if math.prod(self._shape()) > MAX_CELLS:
            raise InputError(f"{self._sheet.path}: {self._size_fault(1, self._shape())}")
        ranks = list(map(_ranks, self._values, self._attributes))
        return self._entries.drained(len(self._leaves.paths), ranks)

    def _mistake(self, shape: Sequence[int], counts_per_row: float) -> str | None:
        """Counts, amounts and identifiers, taken as attributes, make a histogram of empty cells."""
        axes = zip(self._columns.axes, shape, strict=True)
        own = {axis.name: size for axis, size in axes if axis.variable is None}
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


def _ranks(book: Codes, attribute: Attribute) -> Ints:
    """Where each of the book's codes stands among the attribute's."""
    position = {code: index for index, code in enumerate(attribute.codes)}
    return np.array([position[code] for code in book.codes])
