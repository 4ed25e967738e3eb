"""Finds a Microdata Detail File's columns and records, in each of the Bureau's forms."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from das_adapter.census.cells import whole_number
from das_adapter.census.limits import MAX_LINE_BYTES
from das_adapter.census.mdf import PERSON_SCHEMA, UNIT_SCHEMA
from das_adapter.census.sheets import header_key
from dpcheck.errors import InputError
from stats.tables.delimited import Row, Table, column_key, find_table
from stats.tables.text import TextFile

SCHEMA = "SCHEMA_TYPE_CODE"
_GEOGRAPHY_1940 = "STATEFIP COUNTY ENUMDIST"
_GEOGRAPHY_2018 = "TABBLKST TABBLKCOU TABTRACTCE TABBLKGRPCE TABBLK"
_RACES = " ".join(f"QRACE{number}" for number in range(1, 9))
_PERSON = f"EUID EPNUM RTYPE QREL QSEX QAGE CENHISP CENRACE QSPANX {_RACES} CIT"
_UNIT = (
    "EUID RTYPE GQTYPE TEN VACS FINAL_POP HHT HHT2 NPF CPLT UPART MULTG HHLDRAGE HHSPAN HHRACE "
    "PAOC P18 P60 P65 P75"
)
# The 2018 release writes no header; later ones do.
_COLUMNS = {
    schema: f"{SCHEMA} SCHEMA_BUILD_ID {geography} {rest}".split()
    for schema, geography, rest in (
        (PERSON_SCHEMA, _GEOGRAPHY_1940, _PERSON),
        (UNIT_SCHEMA, _GEOGRAPHY_1940, _UNIT),
        ("MPD", _GEOGRAPHY_2018, _PERSON),
        ("MUD", _GEOGRAPHY_2018, _UNIT),
    )
}
# Beside Spark's parts, the later releases leave the notes and the header in files of their own.
_NOTES_FILE, _HEADER_FILE = "0_metadata", "1_header"
_RECORDS_NOTE = re.compile(r"#\s*Records:\s*([0-9]{1,18})")


@dataclass(frozen=True)
class Mdf:
    """A person or unit file: one text file, or the folder of parts that Spark leaves."""

    path: Path
    parts: tuple[Table, ...]

    @cached_property
    def columns(self) -> list[str]:
        """The `column_key` of each column."""
        return list(map(header_key, self.names))

    @property
    def names(self) -> list[str]:
        """The name of each column."""
        first = self.parts[0].first.fields
        return _COLUMNS.get(first[0], first)

    @property
    def holds_persons(self) -> bool:
        """Whether this is a person file, not a unit file."""
        return any(map(self.has, ("CENRACE", "CVAPRACE", "EPNUM")))

    def has(self, column: str) -> bool:
        """Whether there is a column of this name."""
        return column_key(column) in self.columns

    def index(self, *names: str) -> int:
        """The position of the column with one of `names`."""
        for name in filter(self.has, names):
            return self.columns.index(column_key(name))
        raise self.parts[0].file.error(self.parts[0].first.line, f"missing column {names[0]}")

    def rows(self) -> Iterator[tuple[Table, Row]]:
        """Every record, checked against the number that the file's notes give."""
        self._require_clear_columns()
        total = 0
        for part in self.parts:
            count, schema = 0, None
            stated = _stated_records(part)
            for row in part.records(len(self.columns)):
                if row.fields[0] != schema:
                    if header_key(row.fields[0]) == column_key(SCHEMA):
                        if list(map(header_key, row.fields)) != self.columns:
                            raise part.file.error(row.line, "this header differs from the first")
                        continue
                    if schema is not None:
                        raise part.file.error(row.line, f"the row does not start with {schema}")
                    schema = row.fields[0]
                count += 1
                yield part, row
            _require_count(part.file.path, stated, count)
            total += count
        if (self.path / _NOTES_FILE).is_file():
            for line in TextFile(self.path / _NOTES_FILE).lines():
                if note := _RECORDS_NOTE.fullmatch(line.strip()):
                    _require_count(self.path, int(note[1]), total)

    def _require_clear_columns(self) -> None:
        part = self.parts[0]
        line, first = part.first
        if len(set(self.columns)) < len(self.columns):
            raise part.file.error(line, "two columns have the same name")
        # A later unit record is as wide as one of 2018, and has a longer code in place of RTYPE.
        if first[0] in ("MPD", "MUD") and (
            len(first) != len(self.columns) or len(first[self.index("RTYPE")]) > 1
        ):
            cause = f"the row is not one of 2018, with its {len(self.columns)} fields"
            raise part.file.error(line, f"{cause}; a later release's file needs its header row")


def open_mdf(path: Path) -> Mdf | None:
    """The MDF at `path`, or None if what is there is something else."""
    files = [path]
    if path.is_dir():
        files = [part for part in sorted(path.glob("part-*")) if part.stat().st_size]
        files[:0] = path.glob(_HEADER_FILE) if files else ()
    parts = tuple(find_table(file, starts=_starts, max_line_bytes=MAX_LINE_BYTES) for file in files)
    return Mdf(path, parts) if parts and _starts(parts[0].first.fields) else None


def units_beside(persons: Mdf) -> Mdf | None:
    """The unit file that is named like a person file, with UNIT for PER."""
    before, word, after = persons.path.name.rpartition("PER")
    if not word:
        before, word, after = persons.path.name.rpartition("per")
    path = persons.path.with_name(before + ("UNIT" if word.isupper() else "unit") + after)
    return open_mdf(path) if word and path.exists() else None


def _starts(fields: Sequence[str]) -> bool:
    return len(fields) > 1 and (
        fields[0] in _COLUMNS or header_key(fields[0]) == column_key(SCHEMA)
    )


def _stated_records(part: Table) -> int | None:
    stated = None
    for line, fields in part.preamble:
        if note := _RECORDS_NOTE.fullmatch(fields[0]):
            stated = int(note[1])
        elif sum(whole_number(field) is not None for field in fields) > len(part.first.fields) / 2:
            raise part.file.error(line, f"the row does not start with {part.first.fields[0]}")
    return stated


def _require_count(source: object, stated: int | None, count: int) -> None:
    if stated not in (None, count):
        cause = f"its notes say {stated:,} records, but it has {count:,}"
        raise InputError(f"{source}: {cause}; is it cut short?")
