"""Turns a user's file into text: byte-order marks, UTF-16, code pages and line ends."""

import codecs
import io
import os
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

import numpy as np

from stats.errors import InputError
from stats.tables import stored

# A row of a run matrix at ten times the paper's size has three million numbers.
MAX_LINE_BYTES = 2**26
# For files that are read whole. Configs and programs are thousands of times smaller.
MAX_TEXT_BYTES = 2**24
# Small enough to stay in the processor's cache while it is parsed.
BLOCK_BYTES = 2**20
# What text that is not UTF-8 is taken to be, unless the caller names an encoding.
FALLBACK_ENCODING = "cp1252"
# The remedy for text that cannot be decoded. A caller that takes an encoding can offer more.
SAVE_AS_UTF8 = "save the file as UTF-8"

_BYTE_ORDER_MARKS = (  # UTF-32's begin with UTF-16's, so they come first
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def read_text(
    path: str | os.PathLike[str], *, encoding: str | None = None, advice: str = SAVE_AS_UTF8
) -> str:
    """The whole of a small file, with each line ended by a line feed. Raises InputError."""
    text = bytearray()
    for _, block in TextFile(path, encoding=encoding, advice=advice).blocks():
        text += block
        if len(text) > MAX_TEXT_BYTES:
            raise InputError(f"{path}: too large; the limit is {MAX_TEXT_BYTES:,} bytes")
    return text.decode()


class TextFile:
    """A file's text, unpacked and streamed in bounded memory, as often as is wanted.

    A byte-order mark decides the encoding; then `encoding`; then the content. `guessed` turns
    true once a read has had to fall back on FALLBACK_ENCODING. Every fault is an InputError.
    `advice` is what to tell the user of text that cannot be decoded.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        encoding: str | None = None,
        max_line_bytes: int = MAX_LINE_BYTES,
        advice: str = SAVE_AS_UTF8,
    ) -> None:
        self.path = Path(path)
        self.advice = advice
        self._max_line_bytes = max_line_bytes
        self.guessed = False
        self._encoding = None if encoding is None else _codec_name(encoding)

    def error(self, line: int, cause: str) -> InputError:
        """The error for a fault at a line of this file."""
        return InputError(f"{self.path}, line {line}: {cause}")

    def lines(self) -> Iterator[str]:
        """Every line, blank ones too, each ended by a line feed."""
        return chain.from_iterable(io.StringIO(block.decode()) for _, block in self.blocks())

    def blocks(self) -> Iterator[tuple[int, bytes]]:
        """Whole lines in UTF-8, each ended by a line feed, with the number of the first."""
        line = 1
        decoder = _LineDecoder(self)
        try:
            for block in _whole_lines(self._chunks(), self._max_line_bytes):
                if (at := block.find(b"\0")) >= 0:
                    cause = "a NUL character; this is not a text file, or it is damaged"
                    raise self.error(line + block.count(b"\n", 0, at), cause)
                yield line, block if block.isascii() else decoder.to_utf8(block, line)
                # This is several times as quick as `block.count`.
                line += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
        except _Unreadable as fault:
            raise self.error(line, str(fault)) from None
        except stored.Damaged as fault:
            raise fault if line == 1 else self.error(line, fault.cause) from None

    def _chunks(self) -> Iterator[bytes]:
        """The file's bytes; in UTF-8 if its encoding is marked, given or plain to see."""
        with closing(stored.chunks(self.path, BLOCK_BYTES)) as chunks:
            first = next(chunks, b"")
            first, encoding = _split_mark(first)
            advice = SAVE_AS_UTF8 if encoding else self.advice  # no option overrules a mark
            encoding = encoding or self._encoding or _unmarked_utf16(first)
            whole = chain([first], chunks)
            yield from whole if encoding is None else _transcoded(whole, encoding, advice)


class _Unreadable(Exception):
    """A fault just past the lines that have been handed on."""


class _LineDecoder:
    """Settles on UTF-8 or the fallback at the first text that is not ASCII, and holds to it."""

    def __init__(self, file: TextFile) -> None:
        self._file = file
        self._encoding: str | None = None

    def to_utf8(self, block: bytes, line: int) -> bytes:
        # Text in a code page hardly ever holds a valid sequence of several bytes.
        is_utf8 = not block.decode(errors="ignore").isascii()
        if self._encoding is None:
            self._encoding = "utf-8" if is_utf8 else FALLBACK_ENCODING
            self._file.guessed = not is_utf8
        elif is_utf8 and self._encoding == FALLBACK_ENCODING:
            lines = block.decode(errors="ignore").split("\n")
            at = next(at for at, text in enumerate(lines, line) if not text.isascii())
            raise self._file.error(at, "UTF-8 text, below text that is not; save it all as UTF-8")
        try:
            text = block.decode(self._encoding)
        except UnicodeDecodeError as error:
            at = line + block.count(b"\n", 0, error.start)
            cause = _undecodable(error, self._encoding, self._file.advice)
            raise self._file.error(at, cause) from None
        # Files that were joined end to end carry their marks into the middle.
        return text.replace("\ufeff", "").encode()


def _codec_name(encoding: str) -> str:
    try:
        "a".encode(encoding)
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}; try utf-8, cp1252 or utf-16") from None


def _undecodable(error: UnicodeError, encoding: str, advice: str) -> str:
    what = "the text"
    if isinstance(error, UnicodeDecodeError):
        what = f"byte 0x{error.object[error.start]:02x}"
    return f"{what} is not valid {encoding}; {advice}"


def _split_mark(first: bytes) -> tuple[bytes, str | None]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if first.startswith(mark):
            return first[len(mark) :], encoding
    return first, None


def _unmarked_utf16(first: bytes) -> str | None:
    """Mostly-ASCII text in UTF-16 has a zero in nearly every other byte, and few elsewhere."""
    even, odd = first[0:1024:2], first[1:1024:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return encoding
    return None


def _transcoded(chunks: Iterator[bytes], encoding: str, advice: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for chunk in chunks:
            yield decoder.decode(chunk).encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):  # hand on the good lines, to place the fault
            yield error.object[: error.start].decode(encoding, "replace").encode()
        raise _Unreadable(_undecodable(error, encoding, advice)) from None


def _whole_lines(chunks: Iterator[bytes], limit: int) -> Iterator[bytes]:
    """Regroup `chunks` at line ends, turning CRLF and CR into LF."""
    pending: list[bytes] = []
    after_return = False
    for chunk in filter(None, chunks):
        start = 1 if after_return and chunk.startswith(b"\n") else 0
        after_return = chunk.endswith(b"\r")
        if start or b"\r" in chunk:
            chunk = chunk[start:].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = chunk.rfind(b"\n") + 1
        if sum(map(len, pending)) + (chunk.find(b"\n") if end else len(chunk)) > limit:
            raise _Unreadable(f"the line is too long; the limit is {limit:,} bytes")
        if end:
            yield b"".join([*pending, memoryview(chunk)[:end]])
            pending = []
        pending.append(chunk[end:])
    if last := b"".join(pending).removesuffix(b"\x1a"):  # DOS's end-of-file mark
        yield last + b"\n"
