"""Run matrices in delimited text, with or without a title, a header and row labels."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, takewhile
from pathlib import Path

import numpy as np

from stats.equivalence.pooled import Floats
from stats.errors import InputError
from stats.runs.counts import refuse_counts
from stats.runs.labels import named_labels
from stats.runs.matrix import Runs, check_size
from stats.tables.delimited import Row, Table, find_table
from stats.tables.text import TextFile

_NUMBER = re.compile(r"[-+\u2212]?((\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.I)
_THOUSANDS = re.compile(r"[-+\u2212]?[1-9]\d{0,2},\d{3}")
_MISSING = frozenset({"na", "n/a", "#n/a", "null", "none"})
_WORD_OR_DATE = re.compile(r"(?!true$|false$)[^\W\d].*|\d{4}-\d\d-\d\d.*", re.I)
_LEAST_NUMBERED_HEADER = 4  # a shorter row could well read 0, 1, 2 by chance


def read_delimited(path: Path) -> Runs:
    """Read a row of numbers for each run. Raises InputError, with the line, on anything else."""
    table = find_table(path, starts=lambda fields: all(map(_NUMBER.fullmatch, fields)))
    header, rows = _split_header(table)
    names = header.fields if header else []
    refuse_counts(path, names, (row.fields for row in _split_header(table)[1]))
    rows, skip = _with_labels(table.file, names, rows)
    numbers = _Numbers(table.file)
    values: list[Floats] = []
    for row in rows:
        check_size(str(path), len(values) + 1, len(row.fields))
        values.append(numbers.parse(row, skip))
    numbers.refuse_ambiguity()
    if not values:
        raise InputError(f"{path}: no rows of numbers")
    notes = []
    if header and _numbers_columns(names):
        notes.append(f"{path}: line {header.line} numbers the columns, and was taken as a header")
    return Runs(str(path), np.stack(values), names[skip:], tuple(notes), tuple(names[:skip]), True)


def _with_labels(
    file: TextFile, names: list[str], rows: Iterator[Row]
) -> tuple[Iterator[Row], int]:
    """The rows, and how many first columns are labels: by their names, or as they hold words."""
    first = next(rows, None)
    if first is None:
        return rows, 0
    worded = [at for at, field in enumerate(first.fields[: len(names)]) if _is_label(field)]
    skip = named_labels(["" if at in worded else name for at, name in enumerate(names)])
    by_words_alone = [at for at in worded if at < skip and not named_labels([names[at], ""])]

    def checked() -> Iterator[Row]:
        for row in chain([first], rows):
            for at in by_words_alone:
                if _NUMBER.fullmatch(row.fields[at]):
                    cause = f"holds {first.fields[at][:40]!r}, not a finite number"
                    raise file.error(first.line, f"column {at + 1} {cause}")
            yield row

    return checked(), skip


def _is_label(field: str) -> bool:
    is_number = _NUMBER.fullmatch(field) or field.lower() in _MISSING
    return bool(_WORD_OR_DATE.fullmatch(field)) and not is_number


def _split_header(table: Table) -> tuple[Row | None, Iterator[Row]]:
    """The header, if any, and the rows of data. No row that may be data is passed over."""
    above, rows = list(table.preamble), table.rows()
    width = len(table.first.fields)
    headers = [row for row in above if _names_columns(row.fields, width)]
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


def _names_columns(fields: Sequence[str], width: int) -> bool:
    """Whether each column has a name, but for the first ones, which may be an unnamed index."""
    unnamed = len(list(takewhile(lambda field: not field, fields[: width - 1])))
    return len(fields) >= width and all(fields[max(unnamed, 1) : width])


def _is_data(row: Row) -> bool:
    filled = [field for field in row.fields if field]
    numeric = sum(bool(_NUMBER.fullmatch(field)) or field.lower() in _MISSING for field in filled)
    return 2 * numeric >= len(filled)


def _numbers_columns(fields: Sequence[str]) -> bool:
    """Whether `fields` count up from 0 or 1, as the header that pandas gives an array does."""
    named = named_labels(fields)
    labels = len(list(takewhile(lambda field: not _NUMBER.fullmatch(field), fields[:-1])))
    numbers = list(fields[labels:])
    return (labels > 0 or len(numbers) >= _LEAST_NUMBERED_HEADER) and any(
        numbers == [str(start + at) for at in range(len(numbers))]
        for start in ((0, 1) if named == labels else (0,))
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
