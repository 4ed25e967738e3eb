"""Amounts and tables, for a terminal."""

import math
import re
from collections.abc import Sequence
from decimal import Context
from itertools import groupby

from stats.accounting import Bounds


def short(amount: Bounds | None, digits: int = 7) -> str:
    """An amount to a few digits, rounded to the nearest."""
    if amount is None:
        return "unknown"
    rounded = Context(prec=digits).normalize(amount.decimal())
    return f"{rounded:f}" if -5 < rounded.adjusted() < digits else f"{rounded:e}"


def ends(bounds: Bounds, decimals: int = 6) -> dict[str, str]:
    """The `low` and the `high` end of finite bounds that are not negative, rounded outwards."""
    scale = 10**decimals
    low, high = math.floor(bounds.lower * scale), math.ceil(bounds.upper * scale)
    return {
        name: f"{end // scale}.{end % scale:0{decimals}}"
        for name, end in (("low", low), ("high", high))
    }


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def narrow_table(head: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """`table` with its first column as headings, and long decimals cut short in its last."""
    cells = [(f"{head[0]} and {head[1]}", *head[2:])]
    for heading, group in groupby(rows, key=lambda row: row[0]):
        cells.append((heading, *[""] * (len(head) - 2)))
        for _, name, *middle, last in group:
            cells.append((f"  {name}", *middle, re.sub(r"(\.0*\d{4})\d{4,}", r"\1...", last)))
    return table(cells)
