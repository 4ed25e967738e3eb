"""Refusals that point at the source: file, line, a caret and what to write instead."""

from collections.abc import Sequence

from dpcheck.core.spans import Span
from dpcheck.errors import InputError

SHOWN_COLUMNS = 160  # of a longer line, only the part around the spot is shown
BLACK_BOX = "`dpcheck check --black-box` (in Python, black_box=True) tests the code as it stands"


class LanguageError(InputError):
    """A mechanism steps outside the language at `span`."""

    def __init__(self, span: Span, problem: str, hint: str) -> None:
        super().__init__(span, problem, hint)
        self.span, self.problem, self.hint = span, problem, hint

    def __str__(self) -> str:
        place = f"{self.span}:{self.span.column + 1}"
        return f"{place}: {self.problem}\n{underline(self.span)}\nhint: {self.hint}"


class TooLarge(LanguageError):
    """A mechanism is over a limit of size, so no more of it is read."""


class Refusals(LanguageError):
    """All that a mechanism has outside the language. It has the attributes of the first."""

    def __init__(self, refusals: Sequence[LanguageError]) -> None:
        super().__init__(refusals[0].span, refusals[0].problem, refusals[0].hint)
        self.refusals = tuple(refusals)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Refusals, (self.refusals,)

    def __str__(self) -> str:
        count = len(self.refusals)
        rewrite = "rewrite this" if count == 1 else f"rewrite these {count} places"
        offer = f"For a pass or a proof, {rewrite}. To seek a violation only,\n{BLACK_BOX}."
        return "\n\n".join([*map(str, self.refusals), offer])


def underline(span: Span) -> str:
    """The first line of `span`, and carets under it."""
    text = "".join(letter if letter.isprintable() else " " for letter in span.text).rstrip()
    end = span.end_column if span.end_line == span.line else len(text)
    first = max(len(text) - len(text.lstrip()), span.column - SHOWN_COLUMNS // 2)
    first = min(first, span.column)
    last = first + SHOWN_COLUMNS
    carets = "^" * max(1, min(end, last) - span.column)
    return f"    {text[first:last]}\n    {' ' * (span.column - first)}{carets}"
