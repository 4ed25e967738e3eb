"""Real numbers held between two rationals, so that the sign of a difference is certain."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context, Decimal
from fractions import Fraction
from functools import lru_cache

from mpmath.ctx_iv import MPIntervalContext
from mpmath.libmp import to_rational

# The least number of bits carried beyond those of the argument. A float's error is in the 53rd.
GUARD_BITS = 256
# Enough to show an excess of one part in 10**17 to twenty digits of its own.
PRINTED_DIGITS = 40


@dataclass(frozen=True)
class Bounds:
    """A real number known to lie in [lower, upper]. Either end is a float only when infinite."""

    lower: Fraction | float
    upper: Fraction | float

    @classmethod
    def exactly(cls, value: Fraction | float) -> "Bounds":
        """The number `value` itself; a finite float stands for its exact binary value."""
        point = value if value == math.inf else Fraction(value)
        return cls(point, point)

    @property
    def infinite(self) -> bool:
        return self.upper == math.inf

    def __add__(self, other: "Bounds") -> "Bounds":
        if self.infinite or other.infinite:
            return INFINITE
        return Bounds(self.lower + other.lower, self.upper + other.upper)

    def __sub__(self, amount: Fraction) -> "Bounds":
        lower, upper = (
            end if end == math.inf else end - Fraction(amount) for end in (self.lower, self.upper)
        )
        return Bounds(lower, upper)

    def __mul__(self, factor: Fraction | int) -> "Bounds":
        """Scale by a positive factor."""
        return self if self.infinite else Bounds(self.lower * factor, self.upper * factor)

    def __float__(self) -> float:
        """The least float that is not below the number."""
        try:
            nearest = float(self.upper)
        except OverflowError:
            return math.inf
        return nearest if nearest >= self.upper else math.nextafter(nearest, math.inf)

    def decimal(self, digits: int = PRINTED_DIGITS) -> Decimal:
        """The number rounded up to `digits` significant digits."""
        if not isinstance(self.upper, Fraction):
            return Decimal("Infinity")
        context = Context(prec=digits, rounding=ROUND_CEILING)
        return context.normalize(context.divide(self.upper.numerator, self.upper.denominator))

    def __str__(self) -> str:
        """A plain decimal, rounded up, or "Infinity"."""
        return f"{self.decimal():f}"


ZERO = Bounds.exactly(0)
INFINITE = Bounds(math.inf, math.inf)


@lru_cache(maxsize=32)
def _intervals(bits: int) -> MPIntervalContext:
    """A context of our own, which leaves the precision of a caller's `mpmath.iv` alone."""
    context = MPIntervalContext()
    context.prec = bits
    return context


def log_bounds(value: Fraction) -> Bounds:
    """Enclose the natural logarithm of a positive rational, by interval arithmetic."""
    bits = max(value.numerator, value.denominator).bit_length()
    context = _intervals(GUARD_BITS * (2 + bits // GUARD_BITS))
    interval = context.log(context.mpf(value.numerator) / context.mpf(value.denominator))
    lower, upper = (Fraction(*map(int, to_rational(end))) for end in interval._mpi_)
    return Bounds(lower, upper)
