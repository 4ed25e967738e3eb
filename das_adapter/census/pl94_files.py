"""Finds the P.L. 94-171 summary files of 2000, 2010 or 2020, and gives their rows in one layout."""

import os
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import dropwhile, filterfalse, islice
from pathlib import Path

from das_adapter.census.cells import whole_number
from das_adapter.census.limits import MAX_LINE_BYTES
from das_adapter.census.packing import open_packed, write_rows
from das_adapter.census.sheets import ENCODING_ADVICE
from dpcheck.errors import InputError
from stats.errors import InputError as TextError
from stats.tables import stored
from stats.tables.delimited import SNIFFED_LINES, Row, Table, column_key, find_table
from stats.tables.text import TextFile

HEADER = 0  # the geographic header's number among the segments
# Where a field stands in a row of the 2020 layout.
STUSAB, SUMLEV, POP100 = 1, 2, 90
PLACE_FIELDS = (12, 14, 32, 33, 34)
FACT_FIELDS = (91, 29, 17, 35)  # housing units, place, county subdivision and tribal area
_SEGMENT, _LOGRECNO_IN_HEADER, _LOGRECNO_IN_SEGMENT = 3, 7, 4

# The fields in a row of each file, by its first field. The 2000 files have no housing table.
_WIDTHS = {"PLST": {HEADER: 97, 1: 149, 2: 152, 3: 15}, "uPL": {1: 149, 2: 149}}
_PART_NAMES = {HEADER: "geographic header", 1: "segment 1", 2: "segment 2", 3: "segment 3"}
_NEEDED = (HEADER, 1, 2)
# Every record has this many numeric fields, so a row above the first with as many is no title.
_FEWEST_NUMBERS = 4

# Before 2020 the header has fixed widths. Each span is a field's first column, from 1, and size.
_FIXED_RECORD = re.compile(r"(uPL   |PLST  )([A-Z]{2})[0-9]{3}")
_YEARS = {"uPL   ": 2000, "PLST  ": 2010}
_FIXED_FIELDS = (SUMLEV, _LOGRECNO_IN_HEADER, *PLACE_FIELDS, POP100, *FACT_FIELDS)
_SPANS = {
    2000: ((9, 3), (19, 7), (30, 2), (32, 3), (56, 6), (62, 1), (63, 4), (293, 9)),
    2010: ((9, 3), (19, 7), (28, 2), (30, 3), (55, 6), (61, 1), (62, 4), (319, 9)),
}
_FACT_SPANS = {
    2000: ((302, 9), (46, 5), (37, 5), (78, 4)),
    2010: ((328, 9), (46, 5), (37, 5), (77, 4)),
}


@dataclass(frozen=True)
class Part:
    """One of a state's files. A header of fixed widths has no `table`."""

    file: TextFile
    state: str
    number: int
    table: Table | None
    year: int

    @property
    def has_names(self) -> bool:
        """Whether someone has put the names of the columns above the records."""
        return self.table is not None and bool(_names(self.table))

    def numbered_rows(self) -> Iterator[tuple[int, Row]]:
        """The rows, each with its logical record number."""
        seen = set()
        for row in self._fixed_rows() if self.table is None else self._rows(self.table):
            text = row.fields[
                _LOGRECNO_IN_HEADER if self.number == HEADER else _LOGRECNO_IN_SEGMENT
            ]
            record = whole_number(text)
            if record is None or record in seen:
                cause = "not a number" if record is None else "used by an earlier row"
                raise self.file.error(row.line, f"LOGRECNO {text[:40]!r} is {cause}")
            seen.add(record)
            yield record, row

    def copy(self, out: Path, records: Collection[int]) -> None:
        """Write the rows with these logical record numbers."""
        rows = (row for record, row in self.numbered_rows() if record in records)
        if self.table is not None:
            write_rows(out, self.table.delimiter, (row.fields for row in rows))
            return
        kept = {row.line for row in rows}
        with open_packed(out) as stream:
            lines = enumerate(self.file.lines(), start=1)
            stream.writelines(line.encode() for number, line in lines if number in kept)

    def _rows(self, table: Table) -> Iterator[Row]:
        file_id = table.first.fields[0]
        for line, fields in table.preamble:
            if sum(map(str.isdigit, fields)) >= _FEWEST_NUMBERS:
                cause = f"the row does not start with {file_id}, a state and a summary level"
                raise self.file.error(line, cause)
        return table.records(_WIDTHS[file_id][self.number])

    def _fixed_rows(self) -> Iterator[Row]:
        lines, spans = enumerate(self.file.lines(), start=1), _SPANS[self.year]
        for number, line in dropwhile(lambda pair: not _FIXED_RECORD.match(pair[1]), lines):
            if not line.strip():
                continue
            if not _FIXED_RECORD.match(line) or len(line) < sum(spans[-2]):
                cause = f"not a whole record of the {self.year} P.L. 94-171 geographic header"
                raise self.file.error(number, cause)
            fields = [""] * (max(_FIXED_FIELDS) + 1)
            every = zip(_FIXED_FIELDS, (*spans, *_FACT_SPANS[self.year]), strict=True)
            for index, (start, size) in every:
                fields[index] = line[start - 1 : start - 1 + size].strip()
            yield Row(number, fields)


# One state's files, by segment number.
Delivery = dict[int, Part]


def open_part(path: Path, encoding: str | None) -> Part | None:
    """The file at `path`, if it is one of the summary files."""
    table = find_table(
        path,
        starts=_is_record,
        encoding=encoding,
        max_line_bytes=MAX_LINE_BYTES,
        advice=ENCODING_ADVICE,
    )
    for line in islice(table.file.lines(), SNIFFED_LINES):
        if match := _FIXED_RECORD.match(line):
            return Part(table.file, match[2], HEADER, None, _YEARS[match[1]])
    if not _is_record(table.first.fields):
        return None
    file_id = table.first.fields[0]
    if _is_joined(table):
        return None
    number = _number(table)
    # A segment of 2010 differs from one of 2020 only in its delimiter, so the header has the say.
    year = 2000 if file_id == "uPL" else 2010 if number and table.delimiter == "," else 2020
    return Part(table.file, table.first.fields[STUSAB], number, table, year)


def parts_in(holder: Path, encoding: str | None) -> tuple[list[Part], list[str]]:
    """The summary files in a folder or a zip, and why other files there were unreadable.

    Zips in it are entered only if it has no loose summary file: they are often kept once unpacked.
    """
    parts: list[Part] = []
    faults: list[str] = []
    packed: list[Path] = []
    for files in (stored.files_in(holder) or [], packed):
        for path in filterfalse(stored.is_document, () if parts else tuple(files)):
            try:
                if (inner := stored.files_in(path)) is not None:
                    packed += inner
                elif part := open_part(path, encoding):
                    parts.append(part)
            except TextError as fault:
                faults.append(str(fault))
    return parts, faults


def find_deliveries(path: Path, encoding: str | None) -> list[Delivery]:
    """The files of every state in a folder or a zip, or of the state that one file belongs to."""
    files = stored.files_in(path)
    folder, given = path, None
    if files is None or (len(files) == 1 and not os.path.isdir(path)):  # as 2000's come, a zip each
        folder, given = path.parent, open_part(path, encoding)
    parts, faults = parts_in(folder, encoding)
    states = _by_state(part for part in parts if given is None or part.state == given.state)
    if given:
        states.setdefault(given.state, {}).setdefault(given.number, given)
    for state, delivery in states.items():
        if missing := [_PART_NAMES[number] for number in _NEEDED if number not in delivery]:
            year = delivery[min(delivery)].year
            names = " or ".join(missing)
            cause = f"of the {year} P.L. 94-171 files, no readable one is the {names} of {state}"
            hint = faults[0] if faults else "they must be in one folder"
            raise InputError(f"{folder}: {cause}; {hint}")
    years = sorted({delivery[HEADER].year for delivery in states.values()})
    if len(years) > 1:
        raise InputError(
            f"{folder} has P.L. 94-171 files of {years[0]} and of {years[1]}; "
            "give each census a folder of its own"
        )
    return [states[state] for state in sorted(states)]


def _by_state(parts: Iterable[Part]) -> dict[str, Delivery]:
    states: dict[str, Delivery] = {}
    for part in parts:
        first = states.setdefault(part.state, {}).setdefault(part.number, part)
        if first is not part:
            raise InputError(
                f"{first.file.path} and {part.file.path} are both the "
                f"{_PART_NAMES[part.number]} of {part.state}; keep them in separate folders"
            )
    return states


def _is_record(fields: Sequence[str]) -> bool:
    is_wide = len(fields) > _LOGRECNO_IN_HEADER
    return is_wide and fields[0] in _WIDTHS and fields[SUMLEV].isdigit()


def _names(table: Table) -> Sequence[str]:
    """The names that stand above the records, if any do."""
    rows = (row.fields for row in table.preamble)
    return next((fields for fields in rows if column_key(fields[0]) == "fileid"), ())


def _is_joined(table: Table) -> bool:
    """Whether the names above the records are of a table that someone has made from the files."""
    names = {column_key(name) for name in _names(table) if name}
    has_cells = any(re.fullmatch(r"[ph][0-9]{6,7}", name) for name in names)
    is_as_shipped = len(names) in _WIDTHS[table.first.fields[0]].values()
    return "sumlev" in names and (has_cells or not is_as_shipped)


def _number(table: Table) -> int:
    """A file's segment number. A segment has 000 where the header has its summary level."""
    line, fields = table.first
    is_header = whole_number(fields[SUMLEV]) != 0
    number = HEADER if is_header else whole_number(fields[_SEGMENT]) or -1
    if number not in _WIDTHS[fields[0]]:
        cause = (
            f"unknown segment {fields[_SEGMENT][:40]!r}; expected 1 to {max(_WIDTHS[fields[0]])}"
        )
        if is_header:
            cause = "a 2000 P.L. 94-171 header is read as the Bureau ships it, in fixed widths"
        raise table.file.error(line, cause)
    return number
