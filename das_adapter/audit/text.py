"""Amounts, tables and paragraphs, for a terminal."""

import textwrap
from collections.abc import Sequence
from decimal import Context

from stats.accounting import Bounds

WIDTH = 100


def short(amount: Bounds | None, digits: int = 7) -> str:
    """An amount to a few digits, rounded to the nearest."""
    if amount is None:
        return "unknown"
    rounded = Context(prec=digits).normalize(amount.decimal())
    return f"{rounded:f}" if -5 < rounded.adjusted() < digits else f"{rounded:e}"


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def wrapped(text: str) -> str:
    return textwrap.fill(
        text, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
