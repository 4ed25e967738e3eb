"""A table with a header, as rows of text. Each kind of file has a module here."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Protocol

from das_adapter.census.cells import formula_safe, own_code
from das_adapter.census.packing import write_rows
from dpcheck.errors import InputError
from stats.tables.delimited import Row, column_key
from stats.tables.text import SAVE_AS_UTF8, TextFile

ENCODING_ADVICE = f"{SAVE_AS_UTF8}, or name its encoding with --encoding"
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

    def notes(self) -> list[str]:
        """What reading the rows had to assume."""

    def copy(self, out: Path, columns: Collection[int], keep: Callable[[Row], bool]) -> None:
        """Write the rows that `keep` accepts on seeing `columns`, as Parquet or else as text."""


def find_column(sheet: Sheet, *names: str) -> int | None:
    """The position of the column with one of `names`, if there is one.

    Any case or spacing will do, unless that leaves a choice: then the exact name wins.
    """
    keys = set(map(column_key, names))
    found = [index for index, name in enumerate(sheet.header) if header_key(name) in keys]
    if len({header_key(sheet.header[index]) for index in found}) == 1:
        found = [index for index in found if sheet.header[index] in names] or found
    if len(found) > 1:
        numbers = " and ".join(str(index + 1) for index in found[:2])
        cause = f"columns {numbers} are both {names[0]}; rename or remove one"
        raise InputError(f"{sheet.where(sheet.header_line)}: {cause}")
    return found[0] if found else None


def require_column(sheet: Sheet, *names: str, advice: str = "") -> int:
    """Like `find_column`, but a missing column is an InputError."""
    index = find_column(sheet, *names)
    if index is None:
        cause = f"missing column {' or '.join(names)}; the header has {listed(sheet.header)}"
        raise InputError(f"{sheet.where(sheet.header_line)}: {cause}{advice}")
    return index


def listed(names: Sequence[str]) -> str:
    """Column names for a message, cut short and with control characters escaped."""
    shown = ", ".join(repr(name[:40])[1:-1] for name in names[:_NAMES_SHOWN])
    return shown + ", ..." * (len(names) > _NAMES_SHOWN)


def header_key(name: str) -> str:
    """The `column_key` of a name in a header, which may be commented out or guarded."""
    return column_key(own_code(name.lstrip("#")))


def guess_note(file: TextFile) -> list[str]:
    """What to say of a file whose encoding had to be guessed."""
    guess = "The file is not UTF-8, and was read as Windows-1252; --encoding names another."
    return [guess] if file.guessed else []


def write_text_table(out: Path, delimiter: str, rows: Iterable[Sequence[str]]) -> None:
    """Write rows, the header first, that no spreadsheet will run as formulas."""
    write_rows(out, delimiter, (map(_guarded, fields) for fields in rows))


def copy_as_csv(sheet: Sheet, out: Path, keep: Callable[[Row], bool]) -> None:
    """`Sheet.copy` for a format that is read and not written."""
    rows = (row.fields for row in sheet.rows(range(len(sheet.header))) if keep(row))
    write_text_table(out, ",", chain([sheet.header], rows))


def _guarded(text: str) -> str:
    if text.isalnum() or text.startswith("'"):
        return text
    return text[2:-1] if text.startswith('="') and text[2:-1].isdigit() else formula_safe(text)
