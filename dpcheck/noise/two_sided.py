"""The two-sided geometric distribution, exactly."""

from fractions import Fraction
from typing import Any, Iterator, Optional

from dpcheck.noise.arguments import SAFE_INT64, add_noise, exact_positive
from dpcheck.noise.bounds import (
    GUARD_BITS,
    Bounds,
    coarser_bounds,
    exp_neg_bounds,
    fraction_bounds,
    product_bounds,
    ratio_bounds,
    squared_bounds,
)
from dpcheck.noise.inversion import invert_many

# A scale above 2**DIGIT_BITS is drawn digit by digit, which keeps every table short.
DIGIT_BITS = 9


def geometric(center: Any, scale: Any = None, alpha: Any = None, rng: Any = None) -> Any:
    """Add integer noise with P(k) proportional to exp(-abs(k) / scale), or to alpha ** abs(k).

    The distribution is exact for the rational value of the parameter, and unbounded. A list or
    an array gets one draw for each element. Without `rng` the bits come from the system.
    """
    if (scale is None) == (alpha is None):
        raise TypeError("geometric takes either a scale or an alpha")
    if alpha is None:
        scale = exact_positive(scale, "scale")
    else:
        if alpha >= 1:
            raise ValueError("alpha must be below 1, not %r" % (alpha,))
        alpha = exact_positive(alpha, "alpha")
        scale = 1 / (1 - alpha)  # close enough to the true scale to choose the number of digits

    def draw(count: int) -> Any:
        both = one_sided_draws(scale, alpha, 2 * count, rng)
        return both[:count] - both[count:]

    return add_noise(center, draw)


def one_sided_draws(scale: Fraction, alpha: Optional[Fraction], count: int, rng: Any) -> Any:
    """Draws with P(k) proportional to q**k on k >= 0, where q is alpha or else exp(-1 / scale).

    In any base B, the digits of such a draw are independent: digit j has the same law with
    q ** (B ** j) for q, cut off at B unless it is the leading one.
    """
    digits = max(int(scale).bit_length() - 1, 0) // DIGIT_BITS
    total = invert_many(leading_digit_tails, (scale, alpha, digits), count, rng)
    if digits and count and int(total.max()) + 1 << digits * DIGIT_BITS > SAFE_INT64:
        total = total.astype(object)
    for place in reversed(range(digits)):
        digit = invert_many(lower_digit_tails, (scale, alpha, place), count, rng)
        total = total * (1 << DIGIT_BITS) + digit
    return total


def digit_ratio(scale: Fraction, alpha: Optional[Fraction], place: int, bits: int) -> Bounds:
    """Bounds on q ** (B ** place)."""
    if alpha is None:
        return exp_neg_bounds((1 << place * DIGIT_BITS) / scale, bits)
    return squared_bounds(fraction_bounds(alpha, bits), place * DIGIT_BITS, bits)


def leading_digit_tails(
    scale: Fraction, alpha: Optional[Fraction], place: int, bits: int
) -> Iterator[Bounds]:
    """P(digit >= k) = r**k, where r is the digit's ratio."""
    work = bits + GUARD_BITS + int(scale).bit_length()
    power = ratio = digit_ratio(scale, alpha, place, work)
    while True:
        yield coarser_bounds(power, work - bits)
        power = product_bounds(power, ratio, work)


def lower_digit_tails(
    scale: Fraction, alpha: Optional[Fraction], place: int, bits: int
) -> Iterator[Bounds]:
    """P(digit >= k) = (r**k - r**B) / (1 - r**B) for k < B, where r is the digit's ratio."""
    work = bits + GUARD_BITS + int(scale).bit_length()
    power = ratio = digit_ratio(scale, alpha, place, work)
    end_low, end_high = squared_bounds(ratio, DIGIT_BITS, work)
    mass = (1 << work) - end_high, (1 << work) - end_low
    for _ in range(1, 1 << DIGIT_BITS):
        yield ratio_bounds((max(power[0] - end_high, 0), power[1] - end_low), mass, bits)
        power = product_bounds(power, ratio, work)
