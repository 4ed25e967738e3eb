"""Source text: reading it as people save it, and finding a function's definition in it."""

import ast
import codecs
import gzip
import io
import linecache
import tokenize
import warnings
import zlib
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from types import FunctionType

from dpcheck.core.diagnostics import LanguageError
from dpcheck.core.limits import MAX_SOURCE_BYTES
from dpcheck.core.spans import Span
from dpcheck.errors import InputError

SOURCE_KEY = "__dpcheck_source__"  # under it, a module that we ran keeps its SourceFile

Located = ast.expr | ast.stmt | ast.arg | ast.keyword

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


@dataclass(frozen=True)
class SourceFile:
    """A parsed file, or notebook cell."""

    name: str
    text: str
    module: ast.Module

    @cached_property
    def lines(self) -> list[str]:
        return self.text.split("\n")

    def span(self, node: Located) -> Span:
        last = node.end_lineno or node.lineno
        start = self._column(node.lineno, node.col_offset)
        end = self._column(last, node.end_col_offset or 0)
        return Span(self.name, node.lineno, start, last, end, self.lines[node.lineno - 1])

    def _column(self, line: int, utf8_offset: int) -> int:
        text = self.lines[line - 1]
        return utf8_offset if text.isascii() else len(text.encode()[:utf8_offset].decode())

    @cached_property
    def definitions(self) -> dict[tuple[str, int], ast.FunctionDef | ast.AsyncFunctionDef]:
        """Each function, by its name and first line (its decorator's, if it has one)."""
        return {
            (node.name, min(part.lineno for part in (node, *node.decorator_list))): node
            for node in ast.walk(self.module)
            if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef)
        }


def parse(text: str, name: str) -> SourceFile:
    """Parse Python text. What Python itself refuses becomes an InputError."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if len(text) > MAX_SOURCE_BYTES:
        raise _too_large(name)
    if "\0" in text:
        raise InputError(f"{name} is not Python source: it holds binary data")
    try:
        with warnings.catch_warnings(action="ignore"):
            return SourceFile(name, text, ast.parse(text, name))
    except SyntaxError as error:
        raise syntax_refusal(error, name, text) from None
    except (RecursionError, MemoryError):
        raise InputError(f"{name} is nested too deeply for Python to parse") from None
    except ValueError as error:
        raise InputError(f"{name} is not Python source: {error}") from None


def syntax_refusal(error: SyntaxError, name: str, text: str) -> LanguageError:
    """Python's complaint about `text`, in the form of our own."""
    lines = text.split("\n")
    line = min(max(error.lineno or 1, 1), len(lines))
    column = max((error.offset or 1) - 1, 0)
    span = Span(name, line, column, line, column + 1, lines[line - 1])
    return LanguageError(span, f"syntax error: {error.msg}", "the file must be valid Python")


def read(path: Path) -> SourceFile:
    """Read a source file: gzipped or not, in UTF-8, UTF-16, UTF-32 or a legacy code page."""
    data = _read_bytes(path)
    try:
        text = data.decode(_encoding(data))
    except (UnicodeError, SyntaxError, LookupError):
        source = parse(data.decode("cp1252", errors="replace"), str(path))
        _refuse_guessed_text(source)
        return source
    return parse(text.lstrip("\ufeff").rstrip("\x1a"), str(path))


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            packed = stream.peek(2).startswith(b"\x1f\x8b")
            data = (gzip.GzipFile(fileobj=stream) if packed else stream).read(MAX_SOURCE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or f"its compression is damaged ({error})"
        raise InputError(f"cannot read {path}: {reason}") from None
    if len(data) > MAX_SOURCE_BYTES:
        raise _too_large(str(path))
    return data


def _too_large(name: str) -> InputError:
    return InputError(f"{name} is over the limit of {MAX_SOURCE_BYTES:,} bytes for a source file")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if 0 in data[:2]:  # source starts with an ASCII character
        return "utf-16-le" if data[0] else "utf-16-be"
    return tokenize.detect_encoding(io.BytesIO(data).readline)[0]


def _refuse_guessed_text(source: SourceFile) -> None:
    """A guessed code page may garble comments, docstrings and messages, but never a value."""
    pending: list[ast.AST] = [source.module]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.Constant) and not str(node.value).isascii():
            raise LanguageError(
                source.span(node),
                "the file is not UTF-8, so the letters in this string are uncertain",
                "save it as UTF-8, or name its code page on the first line: # coding: cp1252",
            )
        if isinstance(node, ast.Assert):
            pending.append(node.test)
        elif not isinstance(node, ast.Raise) and not is_bare_string(node):
            pending.extend(ast.iter_child_nodes(node))


def is_bare_string(node: ast.AST) -> bool:
    """Whether `node` is a docstring, or a string that stands alone as a comment."""
    value = node.value if isinstance(node, ast.Expr) else None
    return isinstance(value, ast.Constant) and isinstance(value.value, str)


def source_of(function: FunctionType) -> SourceFile | None:
    """The file or notebook cell that defines `function`, if Python kept it."""
    name = function.__code__.co_filename
    kept = function.__globals__.get(SOURCE_KEY)
    if isinstance(kept, SourceFile) and kept.name == name:
        return kept
    linecache.checkcache(name)
    text = "".join(linecache.getlines(name, function.__globals__))
    return _parsed_once(text, name) if text else None


_parsed_once = lru_cache(maxsize=16)(parse)
