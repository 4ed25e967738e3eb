"""Arithmetic on ranges of numbers, whose two ends are each rational or infinite."""

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import TypeAlias

from dpcheck.constants import Margin
from dpcheck.traces.terms import EXACTLY

End: TypeAlias = int | Fraction | float  # a float only if it is infinite
Range: TypeAlias = tuple[End, End]
ANYWHERE: Range = -math.inf, math.inf
STAIRS = ("floor", "ceil", "trunc", "round")
_RISING = ("exp", "expm1", "log", "log10", "log1p", "log2", "sqrt")
_FUNCTION_ERROR: Margin[Fraction] = Fraction(1, 10**14)  # of one such as exp in floats, relative
_UNDERFLOW: Margin[Fraction] = Fraction(1, 10**299)


def range_of_op(op: str, ranges: list[Range]) -> Range:
    """Where the op of an atom lies, if its arguments lie within `ranges`."""
    low, high = ranges[0]
    if op == "same":
        return low, high
    if op in ("ite", "pick"):
        return hull(ranges[1:])
    if op == "square":
        return max(0, low, -high) ** 2, max(-low, high) ** 2
    if op == "max":
        return max(low, ranges[1][0]), max(high, ranges[1][1])
    if op in STAIRS and (not ranges[1:] or ranges[1][0] >= 0):
        return _stair(math.floor, low), _stair(math.ceil, high)
    if op in _RISING:
        return _through(op, low, -1), _through(op, high, 1)
    if op == "mod" and ranges[1][0] > 0:
        return 0, ranges[1][1]
    if op == "div" and not ranges[1][0] <= 0 <= ranges[1][1]:
        inverses = [0 if abs(end) == math.inf else 1 / Fraction(end) for end in ranges[1]]
        return range_of_op("mul", [ranges[0], (min(inverses), max(inverses))])
    if op == "mul":
        products = [scaled((a, a), b)[0] if a and b else 0 for a in ranges[0] for b in ranges[1]]
        return min(products), max(products)
    return ANYWHERE


def stair_cut(op: str, cut: Fraction, strict: bool) -> Fraction:
    """What a number must exceed, ties aside, to be over `cut` once rounded, or at least `cut`."""
    least = math.floor(cut) + 1 if strict else math.ceil(cut)
    lags = {"floor": 0, "round": 0.5, "ceil": 1, "trunc": int(least <= 0)}
    return least - Fraction(lags[op])


def _stair(rounded: Callable[[End], int], end: End) -> End:
    return end if abs(end) == math.inf else rounded(end)


def _through(op: str, end: End, outwards: int) -> End:
    """A rising function at one end of a range, rounded `outwards`."""
    if op == "sqrt" and end <= 0:
        return 0
    value: Fraction | float = EXACTLY[op](math.nextafter(end, outwards * math.inf) if end else end)
    if type(value) is float:  # beyond its domain, or infinite
        return outwards * math.inf
    exact = Fraction(value)
    return exact + outwards * (abs(exact) * _FUNCTION_ERROR + _UNDERFLOW * bool(end))


def scaled(ends: Range, factor: End) -> Range:
    if factor == 1:
        return ends
    sign = 1 if factor > 0 else -1
    low, high = (end * (sign if type(end) is float else factor) for end in ends)
    return (low, high) if factor > 0 else (high, low)


def hull(ranges: Iterable[Range]) -> Range:
    lows, highs = zip(*ranges, strict=True)
    return min(lows), max(highs)


def common(first: Range, second: Range) -> Range:
    return max(first[0], second[0]), min(first[1], second[1])
