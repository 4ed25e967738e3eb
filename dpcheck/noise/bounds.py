"""Interval arithmetic on integers.

At a precision of `bits`, the pair (low, high) stands for a real x with
low <= x * 2**bits <= high. Every operation rounds outwards.
"""

from fractions import Fraction
from functools import lru_cache
from typing import Tuple

Bounds = Tuple[int, int]

# Working precision beyond what is asked for. It only keeps bounds tight; they hold without it.
GUARD_BITS = 40


def ratio_bounds(top: Bounds, bottom: Bounds, bits: int) -> Bounds:
    """Bounds on top / bottom, for top >= 0 and bottom > 0 given at any one precision."""
    return (top[0] << bits) // bottom[1], -((-top[1] << bits) // bottom[0])


def fraction_bounds(x: Fraction, bits: int) -> Bounds:
    """Bounds on the rational x >= 0."""
    return ratio_bounds((x.numerator, x.numerator), (x.denominator, x.denominator), bits)


def coarser_bounds(x: Bounds, dropped: int) -> Bounds:
    """The same real, at `dropped` fewer bits."""
    return x[0] >> dropped, -(-x[1] >> dropped)


def product_bounds(x: Bounds, y: Bounds, bits: int) -> Bounds:
    """Bounds on x * y, for x, y >= 0."""
    return x[0] * y[0] >> bits, -(-x[1] * y[1] >> bits)


def squared_bounds(x: Bounds, times: int, bits: int) -> Bounds:
    """Bounds on x ** (2 ** times), for x >= 0."""
    for _ in range(times):
        x = product_bounds(x, x, bits)
    return x


@lru_cache(maxsize=1024)
def exp_neg_bounds(x: Fraction, bits: int) -> Bounds:
    """Bounds on exp(-x), for the rational x >= 0."""
    if x >= bits:
        return 0, 1
    halvings = int(2 * x).bit_length()
    work = bits + halvings + GUARD_BITS
    small = fraction_bounds(x / 2**halvings, work)
    one = term = total = (1 << work, 1 << work)
    n = 0
    while term[1] > 1:
        n += 1
        low, high = product_bounds(term, small, work)
        term = low // n, -(-high // n)
        total = total[0] + term[0], total[1] + term[1]
    # `small` is at most 1/2, so the rest of the series is less than its last term.
    inverse = ratio_bounds(one, (total[0], total[1] + 1), work)
    return coarser_bounds(squared_bounds(inverse, halvings, work), work - bits)
