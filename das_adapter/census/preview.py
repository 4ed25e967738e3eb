"""A first look at a table, which tells rows of labels under its header from rows of data."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import islice

from das_adapter.census.columns import Columns
from das_adapter.census.sheets import Sheet, header_key
from dpcheck.errors import InputError
from stats.errors import InputError as TextError
from stats.tables.delimited import Row, column_key

PREVIEW_VALUES = 2**17
PREVIEW_ROWS = (100, 5_000)  # the least and the most, however wide the table is
MAX_LABEL_ROWS = 3  # survey tools write two, and a row of units may follow

_NUMBER = re.compile(r"""(?:'|=")?[-+]?(?:[0-9][0-9., ]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"?""")
_WORD = re.compile(r"[^\W\d_]{2,}")
# What stands in a row of data in place of a number.
_NO_NUMBER = re.compile(
    r"n/?a|nan|null|none|missing|unknown|other|refused|total|all|not \w+|\W*\w?\W*", re.IGNORECASE
)
# How NHGIS and data.census.gov label the columns that all their tables start with.
_PUBLISHED_LABELS = {"gisjoinmatchcode", "geographicareaname", "nhgisintegratedgeographicunitcode"}
_LONGEST = 60  # characters in a number, or in what stands in place of one
_RECURRING = 10  # rows for each of a column's values, at which one that occurs once stands out


@dataclass(frozen=True)
class Preview:
    """The first `rows` of data, with every column that can be read, and the `labels` above them.

    `doubtful` is a row that may be labels, and is counted as data.
    """

    rows: tuple[Row, ...]
    labels: tuple[Row, ...]
    doubtful: Row | None

    def column(self, index: int) -> list[str]:
        """The fields of one column."""
        return [row.fields[index] for row in self.rows]


def is_number(text: str) -> bool:
    """Whether a field is a number, however it is written."""
    return len(text) <= _LONGEST and _NUMBER.fullmatch(text) is not None


def preview(sheet: Sheet, columns: Columns) -> Preview:
    """Look at the top of a table. Its faults are left for the full reading to report."""
    rows = _first_rows(sheet, columns)
    for size in range(min(MAX_LABEL_ROWS, len(rows) - 1), 0, -1):
        labels = rows[:size]
        texts = [row.fields for row in labels]
        below = [row for row in rows if row.fields not in texts]  # joined files repeat them
        if below and all(_is_labels(sheet, columns, row, below) for row in labels):
            return Preview(tuple(below), tuple(labels), None)
    is_doubtful = bool(rows) and _is_labels(sheet, columns, rows[0], rows[1:]) is not False
    return Preview(tuple(rows), (), rows[0] if is_doubtful else None)


def _first_rows(sheet: Sheet, columns: Columns) -> list[Row]:
    width = len(sheet.header)
    size = min(max(PREVIEW_VALUES // width, PREVIEW_ROWS[0]), PREVIEW_ROWS[1])

    def read(indices: Collection[int]) -> list[Row] | None:
        try:
            return list(islice(sheet.rows({*indices, *columns.used}), size))
        except (InputError, TextError):
            return None

    if (rows := read(range(width))) is None and read(()):
        # A column that is not wanted may hold what is no text, such as a shape.
        rows = read([index for index in range(width) if read([index])])
    return [Row(line, fields + [""] * (width - len(fields))) for line, fields in rows or ()]


def _is_labels(sheet: Sheet, columns: Columns, row: Row, below: Sequence[Row]) -> bool | None:
    """Whether `row` is labels; None if one sign says so, which may be chance.

    Labels are all different, and none is a number or occurs again in its column. The signs are
    words above numbers, a column's name in its label, and a lone value among recurring ones.
    """
    if _PUBLISHED_LABELS.intersection(map(column_key, row.fields)):
        return True
    under = [{other.fields[index] for other in below} - {""} for index in range(len(sheet.header))]
    like_data = {i for i, label in enumerate(row.fields) if is_number(label) or label in under[i]}
    if like_data & columns.used:
        return False
    misfits = mentions = 0
    attributes = {axis.index for axis in columns.axes}
    # An index or a constant may have been added to every row. Then only what is read has a say.
    for index in columns.used if like_data else range(len(under)):
        name, label, values = sheet.header[index], row.fields[index], under[index]
        if _WORD.search(label) and not _NO_NUMBER.fullmatch(label[:_LONGEST]):
            mentions += _mentions(label, name) and not any(_mentions(v, name) for v in values)
            if _are_numbers(values):
                misfits += 2 if index == columns.count else 1
            elif index in attributes:
                misfits += 0 < _RECURRING * len(values) <= len(below)
    read = [row.fields[index] for index in columns.used if row.fields[index]]
    is_sure = misfits + mentions >= 2 and (misfits or mentions >= len(columns.used))
    if is_sure and len(set(read)) == len(read):
        return True
    return None if misfits or mentions > 1 else False


def _are_numbers(values: set[str]) -> bool:
    others = [value for value in values if not is_number(value)]
    return len(others) < len(values) and all(_NO_NUMBER.fullmatch(v[:_LONGEST]) for v in others)


def _mentions(text: str, name: str) -> bool:
    words = {*_WORD.findall(text.casefold()), column_key(text)}
    return not words.isdisjoint({*_WORD.findall(name.casefold()), header_key(name)})
