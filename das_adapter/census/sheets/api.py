"""A table as the Census Bureau's API answers: a JSON list of rows, the first being the header."""

import json
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

from das_adapter.census.limits import MAX_LINE_BYTES
from das_adapter.census.sheets import ENCODING_ADVICE, copy_as_csv, guess_note
from dpcheck.errors import InputError
from stats.errors import InputError as TextError
from stats.tables import stored
from stats.tables.delimited import Row
from stats.tables.text import TextFile
from stats.tables.values import as_text

# The API gives each row a line, but a program may save the whole answer in one.
_MAX_ANSWER_BYTES = 2**30
_START = re.compile(r'^[ \t]*\[\s*\[\s*"', re.MULTILINE)
_DELIMITED = re.compile(r"[,;|\t{]")
_NEXT = re.compile(r"[^\s,]")


def is_answer(path: Path) -> bool:
    """Whether a file starts as an answer of the API does, perhaps under a title."""
    try:
        start = stored.head(path).replace(b"\0", b"").decode("ascii", errors="ignore")
    except TextError:
        return False
    found = _START.search(start.replace("\r", "\n"))
    return found is not None and not _DELIMITED.search(start[: found.start()])


class AnswerSheet:
    """The rows of one answer, or of several with the same columns that were saved end to end."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self._file = TextFile(
            path, encoding=encoding, max_line_bytes=_MAX_ANSWER_BYTES, advice=ENCODING_ADVICE
        )
        self.header_line = 1
        self.comma_groups = False
        self.header: Sequence[str] = next(self._lists(), Row(1, [])).fields

    def where(self, line: int) -> str:
        return f"{self.path}, row {line}"

    def rows(self, columns: Collection[int]) -> Iterator[Row]:
        for row in self._lists():
            if len(row.fields) != len(self.header):
                cause = f"{len(row.fields)} fields, where the header has {len(self.header)}"
                raise InputError(f"{self.where(row.line)}: {cause}")
            if row.fields != self.header:
                yield row

    def notes(self) -> list[str]:
        return guess_note(self._file)

    def copy(self, out: Path, columns: Collection[int], keep: Callable[[Row], bool]) -> None:
        copy_as_csv(self, out, keep)

    def _lists(self) -> Iterator[Row]:
        decoder, text, number, is_open = json.JSONDecoder(), "", 1, False
        for line, block in self._file.blocks():
            text += block.decode()
            at = start.start() if line == 1 and (start := _START.search(text)) else 0
            while mark := _NEXT.search(text, at):
                if mark[0] == "[]"[is_open]:
                    is_open, at = not is_open, mark.end()
                    continue
                if mark[0] != "[":
                    raise self._damaged(number)
                try:
                    values, at = decoder.raw_decode(text, mark.start())
                except (ValueError, RecursionError):
                    break  # the row may end in the next block
                yield Row(number, list(map(_field, values)))
                number += 1
            if len(text := text[at:].strip()) > MAX_LINE_BYTES:
                break
        if is_open or text:
            raise self._damaged(number)

    def _damaged(self, number: int) -> InputError:
        cause = "the JSON is damaged or cut short; download it again"
        return InputError(f"{self.where(number)}: {cause}")


def _field(value: object) -> str:
    text = value.strip() if isinstance(value, str) else as_text(value)
    return text if text.isascii() else text.encode(errors="replace").decode()
