"""A typed value, from a workbook or a binary table, as a text file would have spelled it."""

import math
from datetime import date, time
from decimal import Decimal

# From these sizes on, a floating-point type no longer holds every whole number.
EXACT_IN_SINGLE, EXACT_IN_DOUBLE = 2**24, 2**53


def as_text(value: object, exact_below: int = EXACT_IN_DOUBLE) -> str:
    """Whole numbers have no point or exponent, and a missing value is empty.

    A float from `exact_below` on may have lost digits, and shows it as spreadsheets do: 1.2E+17.
    """
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        if not value.is_integer():
            return repr(value)
        return str(int(value)) if abs(value) < exact_below else _scientific(value)
    if isinstance(value, Decimal):
        text = f"{value:f}"
        return text.rstrip("0").rstrip(".") if "." in text else text
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value).strip()


def _scientific(value: float) -> str:
    digits, exponent = f"{Decimal(repr(value)).normalize():E}".split("E")
    return f"{digits}E{int(exponent):+03}"
