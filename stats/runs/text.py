"""Run matrices in delimited text, with or without a title, a header and row labels."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from stats.equivalence.pooled import Floats
from stats.errors import InputError
from stats.runs.matrix import Runs, check_size, labels_rows
from stats.tables.delimited import Row, Table, find_table
from stats.tables.text import TextFile

_NUMBER = re.compile(r"[-+\u2212]?((\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.I)
_THOUSANDS = re.compile(r"[-+\u2212]?[1-9]\d{0,2},\d{3}")
_MISSING = frozenset({"na", "n/a", "#n/a", "null", "none"})
_LEAST_NUMBERED_HEADER = 4  # a shorter row could well read 0, 1, 2 by chance


def read_delimited(path: Path) -> Runs:
    """Read a row of numbers for each run. Raises InputError, with the line, on anything else."""
    table = find_table(path, starts=lambda fields: all(map(_NUMBER.fullmatch, fields)))
    header, rows = _split_header(table)
    names = header.fields if header else []
    skip = 1 if len(names) > 1 and labels_rows(names[0]) else 0
    numbers = _Numbers(table.file)
    values: list[Floats] = []
    for row in rows:
        check_size(str(path), len(values) + 1, len(row.fields))
        values.append(numbers.parse(row, skip))
    numbers.refuse_ambiguity()
    if not values:
        raise InputError(f"{path}: no rows of numbers")
    notes = [f"{path}: the first column was taken as row labels"] * skip
    if header and _numbers_columns(names):
        notes.append(f"{path}: line {header.line} numbers the columns, and was taken as a header")
    return Runs(str(path), np.stack(values), tuple(names[skip:]), tuple(notes))


def _split_header(table: Table) -> tuple[Row | None, Iterator[Row]]:
    """The header, if any, and the rows of data. No row that may be data is passed over."""
    above, rows = list(table.preamble), table.rows()
    width = len(table.first.fields)
    headers = [row for row in above if len(row.fields) >= width and all(row.fields[1:width])]
    if headers or (_is_data(table.first) and not _numbers_columns(table.first.fields)):
        rows = chain([table.first], rows)
    else:
        headers = [table.first]
    for row in above:
        if _is_data(row) and not _numbers_columns(row.fields):
            _Numbers(table.file).parse(row, skip=0)
            raise table.file.error(row.line, f"this row is not like line {table.first.line}")
    if not headers:
        return None, rows
    header = headers[0] if width > 1 else headers[-1]  # above one column, a title is as wide
    if any(header.fields[width:]):
        cause = f"column {width + 1} is empty, but line {header.line} gives it a name"
        raise table.file.error(table.first.line, cause)
    return Row(header.line, header.fields[:width]), rows


def _is_data(row: Row) -> bool:
    filled = [field for field in row.fields if field]
    numeric = sum(bool(_NUMBER.fullmatch(field)) or field.lower() in _MISSING for field in filled)
    return 2 * numeric >= len(filled)


def _numbers_columns(fields: Sequence[str]) -> bool:
    """Whether `fields` count up from 0 or 1, as the header that pandas gives an array does."""
    labelled = len(fields) > 1 and labels_rows(fields[0])
    numbers = list(fields[labelled:])
    return (labelled or len(numbers) >= _LEAST_NUMBERED_HEADER) and any(
        numbers == [str(start + at) for at in range(len(numbers))] for start in (0, 1)
    )


class _Numbers:
    """Parses rows, and works out from all of them whether a comma is a decimal mark."""

    def __init__(self, file: TextFile) -> None:
        self._file = file
        self._first_comma: tuple[int, str] | None = None
        self._comma_is_decimal = False
        self._has_point = False

    def parse(self, row: Row, skip: int) -> Floats:
        fields = row.fields[skip:]
        text = "".join(fields)
        self._has_point |= "." in text
        if "," in text or "\u2212" in text:
            fields = [self._plain(row.line, field) for field in fields]
        try:
            values = np.array(fields, dtype=np.float64)
        except ValueError:
            values = np.array([_float_or_nan(field) for field in fields])
        for column in np.flatnonzero(~np.isfinite(values))[:1] + skip:
            field = row.fields[column]
            what = f"holds {field[:40]!r}, not a finite number" if field else "is empty"
            raise self._file.error(row.line, f"column {column + 1} {what}")
        return values

    def refuse_ambiguity(self) -> None:
        if self._first_comma and (self._has_point or not self._comma_is_decimal):
            line, field = self._first_comma
            raise self._file.error(
                line,
                f"the comma in {field[:40]!r} may mark decimals or thousands; "
                "save the numbers with decimal points and no thousands separators",
            )

    def _plain(self, line: int, field: str) -> str:
        if "," in field:
            self._first_comma = self._first_comma or (line, field)
            self._comma_is_decimal |= not _THOUSANDS.fullmatch(field)
        return field.replace(",", ".").replace("\u2212", "-")


def _float_or_nan(field: str) -> float:
    try:
        return float(field)
    except ValueError:
        return np.nan
