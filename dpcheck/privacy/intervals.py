"""Irrational numbers as intervals, so that a cost can be rounded up."""

from fractions import Fraction
from functools import cache, lru_cache
from typing import Any

from dpcheck.constants import Patience

_PRECISION: Patience[int] = 192  # bits; rounding then adds less than 1e-50 to a cost


@cache
def intervals() -> Any:
    """An mpmath interval context of our own, loaded on first use."""
    from mpmath.ctx_iv import MPIntervalContext

    context = MPIntervalContext()
    context.prec = _PRECISION
    return context


def enclose(value: Fraction) -> Any:
    """An interval that holds `value`."""
    return intervals().mpf(value.numerator) / value.denominator


def upper_end(interval: Any) -> Fraction:
    """The upper end of a finite interval, rounded up to a multiple of 2**-_PRECISION."""
    return Fraction(int((interval * 2**_PRECISION).b) + 1, 2**_PRECISION)


@lru_cache(maxsize=1024)
def log_upper(value: Fraction) -> Fraction:
    """An upper bound on ln(value)."""
    return upper_end(intervals().log(enclose(value)))
