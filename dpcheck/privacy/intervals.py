"""Irrational numbers as intervals, so that a cost can be rounded up."""

from collections.abc import Iterable
from fractions import Fraction
from functools import cache, lru_cache
from typing import Protocol

from dpcheck.constants import Patience

_PRECISION: Patience[int] = 192  # bits; rounding then adds less than 1e-50 to a cost


class Interval(Protocol):
    """What is used of mpmath's intervals, which come without types. `b` is the upper end."""

    @property
    def b(self) -> "Interval": ...
    @property
    def mid(self) -> "Interval": ...
    def __add__(self, other: "Interval | int", /) -> "Interval": ...
    def __radd__(self, other: int, /) -> "Interval": ...
    def __sub__(self, other: "Interval | int", /) -> "Interval": ...
    def __rsub__(self, other: int, /) -> "Interval": ...
    def __mul__(self, other: "Interval | int", /) -> "Interval": ...
    def __rmul__(self, other: int, /) -> "Interval": ...
    def __truediv__(self, other: "Interval | int", /) -> "Interval": ...
    def __neg__(self) -> "Interval": ...
    def __float__(self) -> float: ...
    def __int__(self) -> int: ...


class Context(Protocol):
    """Functions whose results hold the true value, for every number of their argument."""

    def mpf(self, ends: int | list[int], /) -> Interval: ...
    def exp(self, exponent: Interval | int, /) -> Interval: ...
    def fprod(self, factors: Iterable[Interval], /) -> Interval: ...
    def log(self, number: Interval, /) -> Interval: ...


@cache
def intervals() -> Context:
    """An mpmath interval context of our own, loaded on first use."""
    from mpmath.ctx_iv import MPIntervalContext

    context = MPIntervalContext()
    context.prec = _PRECISION
    typed: Context = context
    return typed


def enclose(value: Fraction) -> Interval:
    """An interval that holds `value`."""
    return intervals().mpf(value.numerator) / value.denominator


def upper_end(interval: Interval) -> Fraction:
    """The upper end of a finite interval, rounded up to a multiple of 2**-_PRECISION."""
    return Fraction(int((interval * 2**_PRECISION).b) + 1, 2**_PRECISION)


@lru_cache(maxsize=1024)
def log_upper(value: Fraction) -> Fraction:
    """An upper bound on ln(value)."""
    return upper_end(intervals().log(enclose(value)))
