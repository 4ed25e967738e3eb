"""The float nearest to center + scale * X, for a real X that is known by its leading digits.

Rounding never reverses an order. So once both ends of an interval round to the same float, every
real in it does, and the digits that were not drawn cannot matter.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from dpcheck.noise.arguments import Ratio, integer_ratio
from dpcheck.noise.bits import WORD_BITS, random_word
from dpcheck.noise.reals import CELL_BITS, Digits

# Between this scale and its inverse, `nearest_floats` loses nothing to overflow or underflow.
WIDEST_IN_FLOATS = 1 << 900


def nearest_float(center: Any, scale: Ratio, real: Digits, rng: Any) -> float:
    """In integers, for any centre and a scale of either sign. NaN and infinities stay so."""
    ratio = integer_ratio(center, "the centre")
    if ratio is None:
        return float(center)
    digits, bits = real
    start, step, unit = ratio[0] * scale[1], scale[0] * ratio[1], ratio[1] * scale[1]
    while True:
        top, bottom = (start << bits) + step * digits, unit << bits
        rounded = rounded_quotient(top, bottom)
        if rounded == rounded_quotient(top + step, bottom):
            return rounded + 0.0  # -0.0 equals 0.0, so its sign was not settled
        digits, bits = digits << WORD_BITS | random_word(rng), bits + WORD_BITS


def rounded_quotient(top: int, bottom: int) -> float:
    """Python divides integers with one correct rounding, but raises where that gives infinity."""
    try:
        return top / bottom
    except OverflowError:
        return math.inf if top > 0 else -math.inf


def nearest_floats(centers: Any, scale: Ratio, signs: Any, cells: Any, places: Any) -> Any:
    """What `nearest_float` gives for each of an array of draws, or NaN where that is not sure.

    It uses only IEEE addition and multiplication. With w the width of a scaled cell, the noise is
    w * (coarse + fine) and at most 2**-64 w more. `coarse` has 26 bits and `head` 27, so `big` is
    exact, and `total + lost` is exactly `centers + big` (Knuth's two-sum). Both terms of `small`
    are under 2**-12 w. The unread digits and all roundings, those of `rest - slack` and
    `rest + slack` included, come to less than 7 * 2**-64 w + 2**-51 |lost|, which `slack` exceeds.
    """
    if scale[0] > scale[1] * WIDEST_IN_FLOATS or scale[1] > scale[0] * WIDEST_IN_FLOATS:
        return np.full(len(centers), math.nan)
    exact = Fraction(scale[0], scale[1] << CELL_BITS)
    width = float(exact)
    mantissa, exponent = math.frexp(width)
    head = math.ldexp(round(mantissa * 2**27), exponent - 27)
    coarse = cells + (places >> np.uint64(52)) * 2.0**-12
    fine = (places & np.uint64(2**52 - 1)) * 2.0**-64
    with np.errstate(all="ignore"):
        big = signs * coarse * head
        small = signs * (coarse * float(exact - Fraction(head)) + fine * width)
        total = centers + big
        moved = total - centers
        lost = (centers - (total - moved)) + (big - moved)
        rest, slack = lost + small, width * 2.0**-60 + np.abs(lost) * 2.0**-50
        low, high = total + (rest - slack), total + (rest + slack)
        return np.where((low == high) & (cells < 1 << 14), low, math.nan)
