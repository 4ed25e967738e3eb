"""A table in delimited text, or in a sheet of a workbook."""

from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import chain
from pathlib import Path

from das_adapter.census.limits import MAX_LINE_BYTES
from das_adapter.census.sheets import ENCODING_ADVICE, guess_note, header_key, write_text_table
from dpcheck.errors import InputError
from stats.tables.columnar import Batch
from stats.tables.delimited import Row, Table, column_key, find_table

# A row with this many of the expected names is the header. Every known format has at least so many.
_SURE_HEADER = 4


class TextSheet:
    """A table whose header is expected to hold some of `names`."""

    def __init__(self, path: Path, names: Collection[str], encoding: str | None) -> None:
        self._table = table = _find(path, set(map(column_key, names)), encoding)
        self.path = path
        self.header: Sequence[str] = table.first.fields
        self.header_line = table.first.line
        self.comma_groups = table.delimiter == ","

    def where(self, line: int) -> str:
        return f"{self.path}, line {line}"

    def rows(self, columns: Collection[int]) -> Iterator[Row]:
        self._refuse_data_above(columns)
        # Files that were joined end to end repeat their header.
        return (row for row in self._table.rows() if row.fields != self.header)

    def batches(self, columns: Collection[int]) -> Iterator[Batch]:
        """The same rows, many at a time."""
        self._refuse_data_above(columns)
        return self._table.batches(columns)

    def _refuse_data_above(self, columns: Collection[int]) -> None:
        for line, fields in self._table.preamble:
            is_full = len(fields) >= len(self.header) and all(fields[index] for index in columns)
            if is_full and not fields[0].startswith("#"):
                cause = f"a row of data above the header, which is at line {self.header_line}"
                raise InputError(f"{self.where(line)}: {cause}; move the header to the top")

    def notes(self) -> list[str]:
        return guess_note(self._table.file)

    def copy(self, out: Path, columns: Collection[int], keep: Callable[[Row], bool]) -> None:
        rows = chain([self.header], (row.fields for row in self.rows(columns) if keep(row)))
        write_text_table(out, self._table.delimiter, rows)


def _find(path: Path, keys: set[str], encoding: str | None) -> Table:
    def table_under(enough: int) -> Table:
        return find_table(
            path,
            starts=lambda fields: len(keys.intersection(map(header_key, fields))) >= enough,
            encoding=encoding,
            max_line_bytes=MAX_LINE_BYTES,
            advice=ENCODING_ADVICE,
        )

    # A title may list a few of the columns, so a row that has more of them is looked for first.
    table = table_under(min(len(keys), _SURE_HEADER))
    if len(keys.intersection(map(header_key, table.first.fields))) < min(len(keys), _SURE_HEADER):
        table = table_under(min(len(keys), 2))
    return table
