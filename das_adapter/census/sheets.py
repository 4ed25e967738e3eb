"""A table with a header, from delimited text or from Parquet, as rows of text."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, count
from pathlib import Path
from typing import Any, Protocol

from das_adapter.census.cells import inert, own_code
from das_adapter.census.limits import MAX_LINE_BYTES
from das_adapter.census.packing import write_rows
from dpcheck.errors import InputError
from stats.tables.delimited import Row, Table, column_key, find_table

_PARQUET_MAGIC = b"PAR1"
_PARQUET_BATCH = 2**14
# A row with this many of the expected names is the header. Every known format has at least so many.
_SURE_HEADER = 4
# How many of a table's column names a message lists.
_NAMES_SHOWN = 30


class Sheet(Protocol):
    """A table's column names and rows. A row's `line` is what `where` takes."""

    path: Path
    header: Sequence[str]
    header_line: int
    comma_groups: bool

    def where(self, line: int) -> str:
        """The file and the place in it, for a message."""

    def rows(self, columns: Collection[int]) -> Iterator[Row]:
        """Every row. Only the fields at `columns` need be filled in."""

    def caveats(self) -> list[str]:
        """What reading the rows had to assume."""

    def copy(self, out: Path, columns: Collection[int], keep: Callable[[Row], bool]) -> None:
        """Write, in the same format, the rows that `keep` accepts on seeing `columns`."""


def open_sheet(path: Path, names: Collection[str], encoding: str | None) -> Sheet:
    """Open a table whose header is expected to hold some of `names`."""
    if is_parquet(path):
        return _ParquetSheet(path)
    keys = set(map(column_key, names))

    def table_under(enough: int) -> Table:
        return find_table(
            path,
            starts=lambda fields: len(keys.intersection(map(header_key, fields))) >= enough,
            encoding=encoding,
            max_line_bytes=MAX_LINE_BYTES,
        )

    # A title may list a few of the columns, so a row that has more of them is looked for first.
    table = table_under(min(len(keys), _SURE_HEADER))
    if len(keys.intersection(map(header_key, table.first.fields))) < min(len(keys), _SURE_HEADER):
        table = table_under(min(len(keys), 2))
    return _TextSheet(table)


def is_parquet(path: Path) -> bool:
    """Whether the file starts as Parquet files do."""
    try:
        with path.open("rb") as stream:
            return stream.read(len(_PARQUET_MAGIC)) == _PARQUET_MAGIC
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def find_column(sheet: Sheet, *names: str) -> int | None:
    """The position of the column with one of `names`, in any case or spacing, if there is one."""
    keys = set(map(column_key, names))
    found = [index for index, name in enumerate(sheet.header) if header_key(name) in keys]
    if len(found) > 1:
        numbers = " and ".join(str(index + 1) for index in found[:2])
        cause = f"columns {numbers} are both {names[0]}; rename or remove one"
        raise InputError(f"{sheet.where(sheet.header_line)}: {cause}")
    return found[0] if found else None


def require_column(sheet: Sheet, *names: str) -> int:
    """Like `find_column`, but a missing column is an InputError."""
    index = find_column(sheet, *names)
    if index is None:
        cause = f"missing column {' or '.join(names)}; the header has {listed(sheet.header)}"
        raise InputError(f"{sheet.where(sheet.header_line)}: {cause}")
    return index


def listed(names: Sequence[str]) -> str:
    """Column names for a message, cut short and with control characters escaped."""
    shown = ", ".join(repr(name[:40])[1:-1] for name in names[:_NAMES_SHOWN])
    return shown + ", ..." * (len(names) > _NAMES_SHOWN)


def header_key(name: str) -> str:
    """The `column_key` of a name in a header, which may be commented out or guarded."""
    return column_key(own_code(name.lstrip("#")))


class _TextSheet:
    def __init__(self, table: Table) -> None:
        self._table = table
        self.path = table.file.path
        self.header: Sequence[str] = table.first.fields
        self.header_line = table.first.line
        self.comma_groups = table.delimiter == ","

    def where(self, line: int) -> str:
        return f"{self.path}, line {line}"

    def rows(self, columns: Collection[int]) -> Iterator[Row]:
        for line, fields in self._table.preamble:
            is_full = len(fields) >= len(self.header) and all(fields[index] for index in columns)
            if is_full and not fields[0].startswith("#"):
                cause = f"a row of data above the header, which is at line {self.header_line}"
                raise InputError(f"{self.where(line)}: {cause}; move the header to the top")
        # Files that were joined end to end repeat their header.
        return (row for row in self._table.rows() if row.fields != self.header)

    def caveats(self) -> list[str]:
        guess = "The file is not UTF-8, and was read as Windows-1252; --encoding names another."
        return [guess] if self._table.file.guessed else []

    def copy(self, out: Path, columns: Collection[int], keep: Callable[[Row], bool]) -> None:
        rows = chain([self.header], (row.fields for row in self.rows(columns) if keep(row)))
        write_rows(out, self._table.delimiter, (map(_guarded, fields) for fields in rows))


def _guarded(text: str) -> str:
    if text.isalnum() or text.startswith("'"):
        return text
    return text[2:-1] if text.startswith('="') and text[2:-1].isdigit() else inert(text)


class _ParquetSheet:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.header_line = 0
        self.comma_groups = False
        with self._opened() as file:
            self.header: Sequence[str] = [name.strip() for name in file.schema_arrow.names]

    def where(self, line: int) -> str:
        return f"{self.path}, row {line}" if line else str(self.path)

    def rows(self, columns: Collection[int]) -> Iterator[Row]:
        numbers = count(1)
        with self._opened() as file:
            for batch in file.iter_batches(_PARQUET_BATCH):
                yield from _batch_rows(batch, columns, numbers)

    def caveats(self) -> list[str]:
        return []

    def copy(self, out: Path, columns: Collection[int], keep: Callable[[Row], bool]) -> None:
        from pyarrow import array, parquet

        numbers = count(1)
        with self._opened() as file, parquet.ParquetWriter(out, file.schema_arrow) as writer:
            for batch in file.iter_batches(_PARQUET_BATCH):
                kept = [keep(row) for row in _batch_rows(batch, columns, numbers)]
                writer.write_batch(batch.filter(array(kept, "bool")))

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        from pyarrow import ArrowException, parquet

        try:
            with parquet.ParquetFile(self.path) as file:
                yield file
        except (ArrowException, OSError, UnicodeError) as error:
            if isinstance(error, OSError) and error.errno:  # the system's fault, not the file's
                raise
            cause = repr(" ".join(str(error).split()))[1:-1]
            raise InputError(f"{self.path}: cannot be read as a Parquet table: {cause}") from None


def _batch_rows(batch: Any, columns: Collection[int], numbers: Iterator[int]) -> Iterator[Row]:
    blank = [""] * batch.num_rows
    texts = [
        batch.column(index).cast("string").fill_null("").to_pylist() if index in columns else blank
        for index in range(max(columns) + 1)
    ]
    for fields in zip(*texts, strict=True):
        yield Row(next(numbers), list(map(str.strip, fields)))
