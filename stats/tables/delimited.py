"""Finds the table in a text file, and streams its rows with their line numbers."""

import csv
import io
import os
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

from stats.errors import InputError
from stats.tables.columnar import Batch, batched, parsed
from stats.tables.text import MAX_LINE_BYTES, SAVE_AS_UTF8, TextFile

# In order of preference: a comma may also be a decimal mark, and a space may be padding.
DELIMITERS = ("\t", "|", ";", ",", " ")
# How far down a table may start. The Bureau's longest preamble has 13 lines.
SNIFFED_LINES = 100
# A few very long lines show the delimiter as well as many, in far less memory.
WIDE_LINE = 2**16
SNIFFED_WIDE_LINES = 3
# Python splits this many bytes in less time than Arrow takes to load.
ARROW_FROM_BYTES = 2**18


class Row(NamedTuple):
    """A row's fields, stripped of spaces, and the number of the line on which it ends."""

    line: int
    fields: list[str]


@dataclass(frozen=True)
class Table:
    """A delimited table. `first` is its first row; `preamble` the rows above that are not blank."""

    file: TextFile
    delimiter: str
    preamble: tuple[Row, ...]
    first: Row

    def rows(self) -> Iterator[Row]:
        """The rows below `first`, less blank ones. Each is as wide as `first`, or is an error."""
        return self._even(_parse(self.file, self.file.lines(), self.delimiter, self.first.line))

    def records(self, width: int) -> Iterator[Row]:
        """The rows of a table with no header, `first` included. Each has `width` fields."""
        rows = _parse(self.file, self.file.lines(), self.delimiter, self.first.line - 1)
        return self._even(rows, width)

    def batches(self, positions: Collection[int]) -> Iterator[Batch]:
        """Some columns of `rows`, less any row that repeats `first`, with the same errors.

        Arrow splits each block of lines that is plain. Any other is read a row at a time.
        """
        blocks = self.file.blocks()
        for line, block in blocks:
            above = max(self.first.line + 1 - line, 0)
            line, block = line + above, b"".join(block.split(b"\n", above)[above:])
            if batch := self._plain(block, line, positions):
                yield batch
            else:
                own, further = _lines_from(block, blocks)
                rows = self._even(_split(self.file, own, further, self.delimiter, line - 1))
                yield from batched((r for r in rows if r.fields != self.first.fields), positions)

    def _plain(self, block: bytes, line: int, positions: Collection[int]) -> Batch | None:
        """The batch of a block in which every line is a row of data, if Arrow can tell that."""
        if self.delimiter == " " or len(block) <= ARROW_FROM_BYTES:
            return None
        width, mark = len(self.first.fields), self.delimiter.encode()
        # Some programs end every row with empty fields that the header does not have.
        opening = block[: block.index(b"\n")]
        spare = range(width, 0 if b'"' in opening else opening.count(mark) + 1)
        batch = parsed(block, line, self.delimiter, width + len(spare), [*positions, *spare])
        if batch is None or any(any(batch.columns.pop(at).texts) for at in spare):
            return None
        is_in_doubt = batch.matches([""] * width).any() or batch.matches(self.first.fields).any()
        return None if is_in_doubt else batch

    def _even(self, rows: Iterator[Row], stated: int | None = None) -> Iterator[Row]:
        """Hold rows to the width that their format has `stated`, or else to that of `first`."""
        width = stated or len(self.first.fields)
        expected = f"{'the format' if stated else f'line {self.first.line}'} has {width}"
        for row in rows:
            fields = row.fields
            if len(fields) != width:
                if len(fields) < width or any(fields[width:]):
                    cause = "is cut short" if len(fields) < width else "is too long"
                    found = f"{len(fields)} field{'s' * (len(fields) > 1)}, where {expected}"
                    raise self.file.error(row.line, f"the row {cause}: {found}")
                del fields[width:]
            yield row


def find_table(
    path: str | os.PathLike[str],
    *,
    starts: Callable[[Sequence[str]], bool] | None = None,
    encoding: str | None = None,
    max_line_bytes: int = MAX_LINE_BYTES,
    advice: str = SAVE_AS_UTF8,
) -> Table:
    """Work out a file's delimiter and where its table starts.

    The table starts at the first row whose fields satisfy `starts`. Failing that, it starts at the
    first row that is as full as most, which lets the caller say what is wrong with that row.
    Empty fields at the end of that row are not columns. Raises InputError if there is no row.
    """
    file = TextFile(path, encoding=encoding, max_line_bytes=max_line_bytes, advice=advice)
    sample = _sample(file)
    readings = {delimiter: _parse_sample(file, sample, delimiter) for delimiter in DELIMITERS}
    is_blank = not any(line.strip().strip("".join(DELIMITERS)) for line in sample)
    if is_blank or not any(readings.values()):
        if not is_blank:
            next(_parse(file, sample, ","), None)  # raises what stopped every reading
        raise InputError(f"{path}: no rows in the first {SNIFFED_LINES} lines; is the file empty?")
    tables = [_table(file, mark, rows, starts) for mark, rows in readings.items() if rows]
    return max(tables, key=lambda scored: scored[0])[1]


def column_key(name: str) -> str:
    """What two spellings of a column's name share: no case, spaces, hyphens or underscores."""
    return "".join(name.casefold().replace("_", " ").replace("-", " ").split())


def _sample(file: TextFile) -> list[str]:
    sample: list[str] = []
    wide = 0
    for line in islice(file.lines(), SNIFFED_LINES):
        sample.append(line)
        wide += len(line) > WIDE_LINE
        if wide == SNIFFED_WIDE_LINES:
            break
    return sample


def _parse(file: TextFile, lines: Iterable[str], delimiter: str, skip: int = 0) -> Iterator[Row]:
    lines = islice(lines, skip, None)
    return _split(file, lines, lines, delimiter, skip)


def _lines_from(
    block: bytes, blocks: Iterator[tuple[int, bytes]]
) -> tuple[Iterator[str], Iterator[str]]:
    """The lines of a block; and the same for a quotation, which may take on further blocks."""
    pending = deque(io.StringIO(block.decode()))

    def lines(more: Iterator[tuple[int, bytes]]) -> Iterator[str]:
        while True:
            if not pending:
                pending.extend(io.StringIO(next(more, (0, b""))[1].decode()))
            if not pending:
                return
            yield pending.popleft()

    return lines(iter(())), lines(blocks)


def _split(
    file: TextFile, lines: Iterator[str], rest: Iterator[str], delimiter: str, number: int
) -> Iterator[Row]:
    """The rows of the `lines` after line `number`. A quotation takes more of them from `rest`."""
    separator = None if delimiter == " " else delimiter
    for line in lines:
        number += 1
        if '"' in line:
            try:
                fields, further = _quoted(line, rest, delimiter)
            except csv.Error as error:
                raise file.error(number, f"a quotation mark is never closed ({error})") from None
            number += further
        else:
            fields = line.split(separator)
        fields = list(map(str.strip, fields))
        if any(fields):
            yield Row(number, fields)


def _quoted(line: str, rest: Iterator[str], delimiter: str) -> tuple[list[str], int]:
    """The fields of a row with quotation marks, and how many lines of `rest` it took."""
    whole = line.strip(" \n") + "\n"
    fields = next(csv.reader([whole], delimiter=delimiter, skipinitialspace=True))
    if not fields[-1].endswith("\n"):
        return fields, 0
    # Only strict quoting may span lines: a stray mark would swallow the rows up to the next one.
    lines = chain([line], rest)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    return next(reader), reader.line_num - 1


def _parse_sample(file: TextFile, sample: list[str], delimiter: str) -> list[Row]:
    rows: list[Row] = []
    with suppress(InputError):  # the wrong delimiter, or a quotation that outruns the sample
        rows.extend(_parse(file, sample, delimiter))
    return rows


def _filled(row: Row) -> list[str]:
    """A row's fields up to the last that is not empty."""
    end = len(row.fields)
    while not row.fields[end - 1]:
        end -= 1
    return row.fields[:end]


def _table(
    file: TextFile,
    delimiter: str,
    rows: list[Row],
    starts: Callable[[Sequence[str]], bool] | None,
) -> tuple[tuple[bool, bool, bool], Table]:
    """The table under one delimiter, with a score that is higher the likelier that delimiter is."""
    matches = (i for i, row in enumerate(rows) if starts and starts(_filled(row)))
    match = next(matches, None)
    widths = [len(_filled(row)) for row in rows]
    usual = sorted(widths)[len(widths) // 2]
    start = next(i for i, width in enumerate(widths) if width >= usual) if match is None else match
    first = Row(rows[start].line, _filled(rows[start]))
    body = rows[start:]
    is_split = 2 * sum(len(row.fields) > 1 for row in body) > len(body)
    is_even = 2 * sum(len(row.fields) == len(body[0].fields) for row in body) > len(body)
    score = (match is not None, is_split, is_even)
    return score, Table(file, delimiter, tuple(rows[:start]), first)
