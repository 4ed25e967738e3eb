"""A table in a Stata, SAS or SPSS file, read by pyreadstat. Codes are read, not their labels."""

import codecs
import io
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from das_adapter.census.sheets import copy_as_csv
from dpcheck.errors import InputError
from stats.tables import stored
from stats.tables.delimited import Row
from stats.tables.values import EXACT_IN_DOUBLE, EXACT_IN_SINGLE, as_text

# Each stretch is found by reading from the start of the file, so stretches are long.
VALUES_AT_ONCE = 2**23
FIRST_ROWS = 2**13  # but for the first, so that a look at the top of the table is quick
_SKIPS_DELETED_ROWS = (1, 3, 6)  # the first such version of pyreadstat
# Python's name for an encoding, and how to make of it the name that iconv knows.
_ICONV_NAMES = (
    ("iso8859-", "ISO-8859-"),
    ("utf-8-sig", "UTF-8"),
    ("utf-(16|32)-", r"UTF-\1"),
    ("mac-roman", "MACINTOSH"),
    ("mac-", "MAC"),
    ("(euc|iso2022)_", r"\1-"),
)


class Kind(NamedTuple):
    """A format, how its files start, and pyreadstat's function for it."""

    name: str
    magic: bytes
    function: str
    has_missing_codes: bool
    record_bytes: int = 1


_KINDS = (
    Kind("Stata", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", "read_dta", True),
    Kind("SPSS", rb"\$FL[23]", "read_sav", True),
    Kind("SPSS portable", rb".{0,200}SPSS PORT FILE", "read_por", False),
    Kind("SAS", rb"\0{12}\xc2\xea\x81\x60", "read_sas7bdat", True),
    Kind("SAS transport", rb"HEADER RECORD\*{7}LIB", "read_xport", False, 80),
)


def kind_of(head: bytes) -> Kind | None:
    """The format of a file that starts so, if it is one of these."""
    return next((kind for kind in _KINDS if re.match(kind.magic, head, re.DOTALL)), None)


def _iconv_name(encoding: str) -> str:
    """pyreadstat hands the name to iconv, which lacks many of Python's, such as latin-1."""
    try:
        name = codecs.lookup(encoding).name
    except (LookupError, ValueError):
        return encoding  # it may be one of iconv's own
    for pattern, replacement in _ICONV_NAMES:
        name = re.sub(f"^{pattern}", replacement, name)
    return name.upper()


class ReadstatSheet:
    """Codes for "refused", "not known" and the like stay apart, as values of their own."""

    def __init__(self, path: Path, kind: Kind, encoding: str | None) -> None:
        self.path, self._kind = path, kind
        self._encoding = encoding and _iconv_name(encoding)
        self.header_line = 0
        self.comma_groups = False
        self._source = source = stored.seekable(path)
        size = len(source.getbuffer()) if isinstance(source, io.BytesIO) else source.stat().st_size
        if size % kind.record_bytes:  # a transport file does not say how many rows it has
            raise InputError(f"{path}: the {kind.name} file is cut short; copy it again")
        _, self._about = self._read(metadataonly=True)
        self.header: Sequence[str] = self._about.column_names

    def where(self, line: int) -> str:
        return f"{self.path}, row {line}" if line else str(self.path)

    def rows(self, columns: Collection[int]) -> Iterator[Row]:
        names, width = [self.header[index] for index in columns], max(columns) + 1
        numbers, done, size = count(1), 0, FIRST_ROWS
        while True:
            values, _ = self._read(usecols=names, row_offset=done, row_limit=size)
            found = len(values.get(names[0], ()))
            texts = [self._texts(name, values) or [""] * found for name in self.header[:width]]
            yield from (Row(next(numbers), list(row)) for row in zip(*texts, strict=True))
            done += found
            if found < size:
                break
            size = max(VALUES_AT_ONCE // len(names), 1)
        if (stated := self._about.number_rows or 0) > done:
            cause = f"it says that it has {stated:,} rows, but has {done:,}"
            raise InputError(f"{self.path}: {cause}; is it cut short?")

    def notes(self) -> list[str]:
        return []

    def copy(self, out: Path, columns: Collection[int], keep: Callable[[Row], bool]) -> None:
        copy_as_csv(self, out, keep)

    def _texts(self, name: str, values: dict[str, Any]) -> list[str]:
        is_single = self._about.readstat_variable_types.get(name) == "float"
        exact = EXACT_IN_SINGLE if is_single else EXACT_IN_DOUBLE
        column = values.get(name, ())
        column = column.tolist() if hasattr(column, "tolist") else column
        spelled = {value: as_text(value, exact) for value in set(column)}
        return [spelled[value] for value in column]

    def _read(self, **options: Any) -> tuple[dict[str, Any], Any]:
        try:
            import pyreadstat
        except ImportError:
            raise InputError(
                f"{self.path}: {self._kind.name} files need the extra `readstat`: "
                "run `pip install pyreadstat`, or save the table as CSV"
            ) from None
        version = tuple(map(int, re.findall("[0-9]+", pyreadstat.__version__)[:3]))
        if self._kind.name == "SAS" and version < _SKIPS_DELETED_ROWS:
            raise InputError(
                f"{self.path}: pyreadstat {pyreadstat.__version__} counts the rows that SAS has "
                "marked as deleted; run `pip install --upgrade pyreadstat`, or save it as CSV"
            )
        if isinstance(self._source, io.BytesIO):
            self._source.seek(0)
        if self._kind.has_missing_codes:
            options["user_missing"] = True
        if self._encoding:
            options["encoding"] = self._encoding
        read = getattr(pyreadstat, self._kind.function)
        try:
            values, about = read(self._source, output_format="dict", **options)
        except MemoryError:
            raise
        except Exception as error:  # a damaged file fails in the parser, the codec or a date
            cause = repr(" ".join(str(error).split()))[1:-1]
            is_text = isinstance(error, UnicodeError) or re.search("encoding|character set", cause)
            raise InputError(
                f"{self.path}: cannot be read as {self._kind.name} data: {cause}"
                + ("; name its encoding with --encoding" if is_text else "")
            ) from None
        return values, about
