"""Refusals that point at the source: file, line, a caret and what to write instead."""

from dpcheck.errors import InputError
from dpcheck.lang.tree import Span

SHOWN_COLUMNS = 160  # of a longer line, only the part around the spot is shown


class LanguageError(InputError):
    """A mechanism steps outside the language at `span`."""

    def __init__(self, span: Span, problem: str, hint: str) -> None:
        super().__init__(span, problem, hint)
        self.span, self.problem, self.hint = span, problem, hint

    def __str__(self) -> str:
        place = f"{self.span}:{self.span.column + 1}"
        return f"{place}: {self.problem}\n{underline(self.span)}\nhint: {self.hint}"


def underline(span: Span) -> str:
    """The first line of `span`, and carets under it."""
    text = "".join(letter if letter.isprintable() else " " for letter in span.text).rstrip()
    end = span.end_column if span.end_line == span.line else len(text)
    first = max(len(text) - len(text.lstrip()), span.column - SHOWN_COLUMNS // 2)
    first = min(first, span.column)
    last = first + SHOWN_COLUMNS
    carets = "^" * max(1, min(end, last) - span.column)
    return f"    {text[first:last]}\n    {' ' * (span.column - first)}{carets}"
