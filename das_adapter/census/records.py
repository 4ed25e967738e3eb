"""Checks and decodes the fixed-width records of the IPUMS 1940 file, a block of lines at once."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from das_adapter.census.layouts import IPUMS_1940, Variable
from das_adapter.census.model import Ints
from stats.tables.delimited import SNIFFED_LINES
from stats.tables.text import TextFile

Bytes = NDArray[np.uint8]
Mask = NDArray[np.bool_]

HOUSEHOLD_LENGTH = 159
PERSON_LENGTH = 273
# Each field's first column, and the column past its last, counted from 0.
FIELDS = {
    "SERIAL": (7, 15),
    "NUMPREC": (15, 17),
    "STATEFIP": (53, 55),
    "COUNTY": (55, 59),
    "GQ": (93, 94),
    "GQTYPE": (94, 95),
    "ENUMDIST": (124, 128),
    "PERNUM": (15, 19),
    "AGE": (73, 76),
    "RACE": (84, 85),
    "HISPAN": (88, 89),
}
LARGEST_GQ = 6
# A dwelling's kind is its hhgq value, or this for an empty housing unit.
VACANT = 8
KINDS = 9
PERNUMS = 10**4

_RECORD = re.compile(r"[HP][0-9 ]{6}[0-9 ]{7}[0-9]")
_OTHER_EXTRACT = "; if this is another IPUMS extract, put its DDI codebook (.xml) beside it"
_VARIABLES = {variable.attribute.column: variable for variable in IPUMS_1940.variables}


@dataclass(frozen=True)
class Records:
    """A block's records. `lines`, `serials` and `is_household` have an entry for each.

    `homes` has one for each H record, its geocode x KINDS + its kind; `traits` has one for each P
    record, its cell among age x Hispanic x race. `announced` is the sum of NUMPREC. `persons` has
    SERIAL and PERNUM as one number, for each P record whose PERNUM is above 0.
    """

    text: bytes
    starts: Ints
    ends: Ints
    lines: Ints
    serials: Ints
    is_household: Mask
    homes: Ints
    traits: Ints
    announced: int
    persons: Ints

    def text_of(self, kept: Mask) -> bytes:
        """The lines of the records that `kept` marks."""
        spans = zip(self.starts[kept].tolist(), (self.ends[kept] + 1).tolist(), strict=True)
        return b"".join([self.text[start:end] for start, end in spans])


def first_record_line(file: TextFile) -> int | None:
    """The line at which records start, below any title, or None if this is not a 1940 file."""
    start = None
    for number, line in enumerate(islice(file.lines(), SNIFFED_LINES), start=1):
        # A line that is mostly digits is a damaged record, never a title.
        if start is None and 2 * sum(map(str.isdigit, line[:PERSON_LENGTH])) > len(line.strip()):
            start = number
        if _RECORD.match(line) and not set(line) & set(",;|\t"):
            return start or number
    return None


def read_records(file: TextFile) -> Iterator[Records]:
    """Every record of `file`. Raises InputError at the first line that is not a valid record."""
    first_record = first_record_line(file) or 1
    for line, text in file.blocks():
        if not text.isascii():  # columns are counted in characters
            text = text.decode().encode("ascii", errors="replace")
        yield _Block(file, text, line, first_record).records()


@cache
def _lookup(column: str) -> Ints:
    """The value of each code that fits in a column, or -1."""
    start, end = FIELDS[column]
    table = np.full(10 ** (end - start), -1, dtype=np.int64)
    values = _VARIABLES[column].values
    table[list(values)] = list(values.values())
    return table


class _Block:
    """Decodes one block, and keeps the faults that it meets so as to report the first."""

    def __init__(self, file: TextFile, text: bytes, line: int, first_record: int) -> None:
        self._file, self._text, self._first_record = file, text, first_record
        self._bytes = np.frombuffer(text, dtype=np.uint8)
        ends = np.flatnonzero(self._bytes == ord("\n"))
        starts = np.concatenate(([0], ends[:-1] + 1))
        lines = np.arange(line, line + len(ends))
        wanted = (lines >= first_record) & (ends > starts)
        self._starts, self._ends, self._lines = starts[wanted], ends[wanted], lines[wanted]
        self._faults: list[tuple[int, str]] = []

    def records(self) -> Records:
        rows = self._whole_records()
        is_household = self._bytes[self._starts[rows]] == ord("H")
        households, persons = rows[is_household], rows[~is_household]
        serials = self._number(rows, "SERIAL")
        homes, traits = self._homes(households), self._traits(persons)
        if self._faults:
            row, cause = min(self._faults, key=lambda fault: fault[0])
            raise self._file.error(int(self._lines[row]), cause)
        places = self._starts[rows], self._ends[rows], self._lines[rows]
        sizes, is_number = self._digits(households, "NUMPREC")
        announced = int(sizes[is_number].sum())
        numbers, is_number = self._digits(persons, "PERNUM")
        named = (serials[~is_household] * PERNUMS + numbers)[is_number & (numbers > 0)]
        return Records(self._text, *places, serials, is_household, homes, traits, announced, named)

    def _whole_records(self) -> Ints:
        """The rows that are H or P records of full length, up to the first that is at fault."""
        types, lengths = self._bytes[self._starts], self._ends - self._starts
        is_whole = (types == ord("H")) & (lengths == HOUSEHOLD_LENGTH)
        is_whole |= (types == ord("P")) & (lengths == PERSON_LENGTH)
        for row in np.flatnonzero(~is_whole).tolist():
            line = self._text[self._starts[row] : self._ends[row]]
            if line.strip():
                if cause := _shape_fault(line):
                    is_first = self._lines[row] == self._first_record
                    self._faults.append((row, cause + _OTHER_EXTRACT * bool(is_first)))
                    break
                is_whole[row] = True
        return np.flatnonzero(is_whole)

    def _homes(self, rows: Ints) -> Ints:
        geocodes = np.zeros(len(rows), dtype=np.int64)
        for tier in IPUMS_1940.tiers:
            geocodes = geocodes * 10 ** (tier.digits or 0) + self._number(rows, tier.column)
        status = self._number(rows, "GQ")
        for row in rows[status > LARGEST_GQ][:1]:
            cause = f"unknown GQ code {self._field(row, 'GQ')!r}; expected 0 to {LARGEST_GQ}"
            self._faults.append((row, cause))
        hhgq = self._value(rows, _VARIABLES["GQTYPE"])
        return geocodes * KINDS + np.where((status == 0) & (hhgq == 0), VACANT, hhgq)

    def _traits(self, rows: Ints) -> Ints:
        cells = np.zeros(len(rows), dtype=np.int64)
        for variable in IPUMS_1940.variables[1:]:
            cells = cells * variable.attribute.size + self._value(rows, variable)
        return cells

    def _value(self, rows: Ints, variable: Variable) -> Ints:
        column = variable.attribute.column
        codes, is_number = self._digits(rows, column)
        values: Ints = _lookup(column)[codes * is_number]
        for row in rows[~is_number | (values < 0)][:1]:
            self._faults.append((row, variable.unknown(self._field(row, column))))
        return values

    def _number(self, rows: Ints, column: str) -> Ints:
        numbers, is_number = self._digits(rows, column)
        for row in rows[~is_number][:1]:
            start, end = FIELDS[column]
            where = f"{column} (columns {start + 1} to {end})"
            self._faults.append((row, f"{where} is {self._field(row, column)!r}, not a number"))
        return numbers

    def _digits(self, rows: Ints, column: str) -> tuple[Ints, Mask]:
        """A field's numbers, and which of them are digits with nothing but spaces in front."""
        start, end = FIELDS[column]
        characters = self._bytes[np.arange(start, end)[:, None] + self._starts[rows]]
        digits = characters - np.uint8(ord("0"))
        if digits.max(initial=0) > 9:
            digits[:-1][np.logical_and.accumulate(characters[:-1] == ord(" "), axis=0)] = 0
        numbers = digits[0].astype(np.int64)
        for place in digits[1:]:
            numbers = numbers * 10 + place
        return numbers, digits.max(axis=0) <= 9

    def _field(self, row: int, column: str) -> str:
        start, end = FIELDS[column]
        return self._text[self._starts[row] + start : self._starts[row] + end].decode()


def _shape_fault(line: bytes) -> str | None:
    kind = line[:1].decode()
    length = {"H": HOUSEHOLD_LENGTH, "P": PERSON_LENGTH}.get(kind)
    if length is None:
        return f"unknown record type {kind!r}; a record starts with H or P"
    if len(line) < length:
        return f"truncated record: {len(line)} characters, where {kind} records have {length}"
    if line[length:].strip():
        return f"overlong record: {len(line)} characters, where {kind} records have {length}"
    return None
