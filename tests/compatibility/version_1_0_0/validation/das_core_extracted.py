"""das_core, extracted by DPCheck 1.0.0

It needs Python 3.6 or later and NumPy, and nothing else. Its noise comes from the operating
system, unless `rng` is a NumPy generator or a random.Random, which is for tests alone.

SHA-256 of the source file: d87e2716c0444eacd940eb0fe7effe7c12cf123bf8698d28b4c7ece0b58f2fc9
SHA-256 of the mechanism:   aae8c6aed569302edf1139ef52cfdcb3b75edc51cc24e000ca0e0385d7cac23f
"""

import math
import os
from bisect import bisect_left
from fractions import Fraction
from functools import lru_cache
from numbers import Rational
from typing import Any, Callable, Iterator, List, Optional, Tuple

import numpy as np

SAFE_SHARE = Fraction(562949953421311, 562949953421312)


def das_core(counts: "list[int]", epsilon: float, sensitivity: float, *,
        rng=None) -> "tuple[list[int], float]":
    """Exact geometric noise: `epsilon`-private for counts at L1 distance `sensitivity`."""
    scale = Fraction(sensitivity) / (Fraction(epsilon) * SAFE_SHARE)
    alpha = math.exp(-1 / scale)
    # 1 - alpha loses its digits when alpha is close to 1, where the series is the more accurate.
    variance = 2 * alpha / (1 - alpha) ** 2 if scale < 10_000 else float(2 * scale ** 2) - 1 / 6
    return geometric(counts, scale, rng=rng), variance


# --------------------------------------------------------------------------------------------------
# What the samplers do with their arguments: exact parameters, and centres of any shape.


SAFE_INT64 = 1 << 62  # two integers below this add up without overflow


def exact_positive(value: Any, name: str) -> Fraction:
    """The exact value of a positive, finite number. A float counts as the rational that it is."""
    if type(value) is Fraction and type(value.numerator) is int and value.numerator > 0:
        return value
    if not 0 < value < math.inf:
        raise ValueError("%s must be positive and finite, not %r" % (name, value))
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    return Fraction(*value.as_integer_ratio())


def add_noise(center: Any, draw: Callable[[int], Any]) -> Any:
    """Add an independent draw to a number, or to each element of a list or an array."""
    if isinstance(center, np.ndarray):
        noise = draw(center.size).reshape(center.shape)
        if center.dtype.kind in "iu" and noise.dtype.kind == "i" and center.size:
            fits = max(-int(center.min()), int(center.max())) < SAFE_INT64
            center = center.astype(np.int64 if fits else object, copy=False)
        elif center.dtype.kind == "f":
            center = center.astype(np.result_type(center, np.float64), copy=False)
        return center + noise
    if not isinstance(center, (list, tuple)):
        return plain_number(center) + draw(1).tolist()[0]
    if any(isinstance(item, (list, tuple, np.ndarray)) for item in center):
        return [add_noise(item, draw) for item in center]
    return [plain_number(item) + noise for item, noise in zip(center, draw(len(center)).tolist())]


def plain_number(value: Any) -> Any:
    """A NumPy scalar as a Python number, which cannot overflow."""
    return value.item() if isinstance(value, np.generic) else value


# --------------------------------------------------------------------------------------------------
# Random bits: the only way in which chance enters a sampler.


WORD_BITS = 32


def random_bytes(count: int, rng: Any) -> bytes:
    """Bytes from `rng`, a NumPy generator or a `random.Random`; with None, from the system."""
    if rng is None:
        return os.urandom(count)
    if hasattr(rng, "bytes"):
        return bytes(rng.bytes(count))
    if hasattr(rng, "getrandbits"):
        return int(rng.getrandbits(8 * count) if count else 0).to_bytes(count, "little")
    raise TypeError("rng must be a NumPy generator, a random.Random or None, not %r" % (rng,))


def random_word(rng: Any) -> int:
    """A uniform integer of WORD_BITS bits."""
    return int.from_bytes(random_bytes(WORD_BITS // 8, rng), "little")


def random_words(count: int, rng: Any) -> Any:
    """An array of `count` uniform integers of WORD_BITS bits."""
    return np.frombuffer(random_bytes(count * WORD_BITS // 8, rng), dtype="<u4", count=count)


# --------------------------------------------------------------------------------------------------
# Interval arithmetic on integers.
#
# At a precision of `bits`, the pair (low, high) stands for a real x with
# low <= x * 2**bits <= high. Every operation rounds outwards.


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


# --------------------------------------------------------------------------------------------------
# Exact sampling by inversion, for any distribution on 0, 1, 2, ...
#
# A draw is the number of k >= 1 with U < P(X >= k), for a uniform real U. Only U's first word is
# drawn at first. It almost always settles every comparison, against integer bounds on the tails.
# Where it does not, more bits of U are drawn and the bounds are tightened until it does. So the
# distribution is exact, and its support has no end.


# tails(*parameters, bits) yields bounds on P(X >= 1), P(X >= 2), ...; after its end they are 0.
Tails = Callable[..., Iterator[Bounds]]
Parameters = Tuple[Any, ...]
ARRAYS_FROM = 16  # for fewer draws, plain Python beats the overhead of NumPy
GUIDE_FROM = 4096  # from this many draws on, the leading bits of a word look its outcome up
GUIDE_BITS = 16
UNSETTLED = -1


def invert_word(tails: Tails, parameters: Parameters, word: int, rng: Any) -> int:
    """One draw, whose uniform starts with `word`."""
    bits = WORD_BITS
    while True:
        outcome = 0
        for low, high in tails(*parameters, bits):
            if word < low:
                outcome += 1
            elif word >= high:
                return outcome
            else:
                break
        else:
            return outcome
        word, bits = word << WORD_BITS | random_word(rng), bits + WORD_BITS


def invert_many(tails: Tails, parameters: Parameters, count: int, rng: Any) -> Any:
    """An int64 array of `count` independent draws."""
    words = random_words(count, rng)
    if count < ARRAYS_FROM:
        return np.array(invert_few(tails, parameters, words.tolist(), rng), dtype=np.int64)
    if count < GUIDE_FROM:
        outcomes = look_up_words(tails, parameters, words)
    else:
        outcomes = guide_table(tails, parameters).take(words >> (WORD_BITS - GUIDE_BITS))
        rest = np.flatnonzero(outcomes == UNSETTLED)
        outcomes[rest] = look_up_words(tails, parameters, words[rest])
    for index in np.flatnonzero(outcomes == UNSETTLED).tolist():
        outcomes[index] = invert_word(tails, parameters, int(words[index]), rng)
    return outcomes


def invert_few(tails: Tails, parameters: Parameters, words: List[int], rng: Any) -> List[int]:
    """One draw for each of a few words."""
    negated_lows, highs = tail_table(tails, parameters)
    lows_view, outcomes = memoryview(negated_lows), []
    for word in words:
        outcome = bisect_left(lows_view, -word)
        settled = word >= highs.item(outcome)
        outcomes.append(outcome if settled else invert_word(tails, parameters, word, rng))
    return outcomes


def look_up_words(tails: Tails, parameters: Parameters, words: Any) -> Any:
    """The outcome of each word, or UNSETTLED where more bits are needed."""
    negated_lows, highs = tail_table(tails, parameters)
    words = words.astype(np.int64)
    outcomes = negated_lows.searchsorted(-words).astype(np.int64, copy=False)
    outcomes[words < highs.take(outcomes)] = UNSETTLED
    return outcomes


@lru_cache(maxsize=256)
def tail_table(tails: Tails, parameters: Parameters) -> Tuple[Any, Any]:
    """The tails' lower bounds (negated, so ascending) and upper bounds, at one word."""
    rows = []
    for row in tails(*parameters, WORD_BITS):
        rows.append(row)
        if row[0] == 0:
            break
    else:
        rows.append((0, 0))
    lows, highs = np.array(rows, dtype=np.int64).T
    return -np.minimum.accumulate(lows), highs.copy()


@lru_cache(maxsize=64)
def guide_table(tails: Tails, parameters: Parameters) -> Any:
    """For each prefix of GUIDE_BITS bits, the outcome that all its words share, or UNSETTLED."""
    span = 1 << (WORD_BITS - GUIDE_BITS)
    starts = np.arange(1 << GUIDE_BITS, dtype=np.int64) * span
    first = look_up_words(tails, parameters, starts)
    last = look_up_words(tails, parameters, starts + (span - 1))
    return np.where(first == last, first, UNSETTLED)


# --------------------------------------------------------------------------------------------------
# The two-sided geometric distribution, exactly.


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
