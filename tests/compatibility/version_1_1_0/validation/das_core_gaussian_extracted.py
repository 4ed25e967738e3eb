"""das_core_gaussian, extracted by DPCheck 1.1.0

It needs Python 3.6 or later and NumPy, and nothing else. Its noise comes from the operating
system, unless `rng` is a NumPy generator or a random.Random, which is for tests alone.

SHA-256 of the source file: d87e2716c0444eacd940eb0fe7effe7c12cf123bf8698d28b4c7ece0b58f2fc9
SHA-256 of the mechanism:   9fc9a4c06b6a7cad1348ac8e11a9dc9dc067c50fc3e4101d3d09ffe335bb2224
"""

import math
import os
from bisect import bisect_left
from fractions import Fraction
from functools import lru_cache
from itertools import chain
from numbers import Rational
from types import SimpleNamespace
from typing import Any, Callable, Iterator, List, Optional, Tuple

import numpy as np


def das_core_gaussian(counts: "list[int]", rho: float, sensitivity: float, *,
        rng=None) -> "tuple[list[int], float]":
    """Exact discrete Gaussian noise: `rho`-zCDP when up to `sensitivity` counts move by one."""
    sigma_sq = Fraction(sensitivity) / (2 * Fraction(rho))
    return discrete_gaussian(counts, sigma_sq, rng=rng), float(sigma_sq)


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


# --------------------------------------------------------------------------------------------------
# The discrete Gaussian distribution, exactly.


# A table has about ten rows for each unit of sigma. Wider noise is drawn by rejection.
MAX_TABLE_SIGMA = 4096
EXP_STEPS = 128  # an exponent that is known to one part in this many settles most coins


def discrete_gaussian(center: Any, sigma_sq: Any, rng: Any = None) -> Any:
    """Add integer noise with P(k) proportional to exp(-k**2 / (2 * sigma_sq)).

    The distribution is exact for the rational value of `sigma_sq`, and unbounded. A list or an
    array gets one draw for each element. Without `rng` the bits come from the system.
    """
    sigma_sq = exact_positive(sigma_sq, "sigma_sq")

    def draw(count: int) -> Any:
        if sigma_sq > MAX_TABLE_SIGMA**2:
            return gaussian_by_rejection(sigma_sq, count, rng)
        sizes = invert_many(gaussian_size_tails, (sigma_sq,), count, rng)
        flips = np.unpackbits(np.frombuffer(random_bytes(count // 8 + 1, rng), dtype=np.uint8))
        return sizes * (1 - 2 * flips[:count].view(np.int8))

    return add_noise(center, draw)


def gaussian_size_tails(sigma_sq: Fraction, bits: int) -> Iterator[Bounds]:
    """P(abs(X) >= k) = 2 S(k) / (S(0) + S(1)), where S(k) is the weight from k upwards."""
    sums = gaussian_weight_sums(sigma_sq, bits)
    total = sums[0][0] + sums[1][0], sums[0][1] + sums[1][1]
    for k in range(1, len(sums)):
        # The last sum has the lower bound 0, so no draw is ever settled beyond it.
        yield ratio_bounds(sums[k], total, bits + 1)


@lru_cache(maxsize=64)
def gaussian_weight_sums(sigma_sq: Fraction, bits: int) -> List[Bounds]:
    """Bounds on S(0), S(1), ..., as far as a precision of `bits` can tell them from zero."""
    spare = GUARD_BITS + int(sigma_sq).bit_length()
    work = bits + 2 * spare
    step = exp_neg_bounds(1 / sigma_sq, work)
    ratio = exp_neg_bounds(1 / (2 * sigma_sq), work)  # of the next weight to this one
    weight = 1 << work, 1 << work
    weights = []
    while weight[1] >> spare:
        weights.append(weight)
        weight, ratio = product_bounds(weight, ratio, work), product_bounds(ratio, step, work)
    # The ratios only shrink from here, so a geometric series bounds what is left.
    gap = (1 << work) - ratio[1]
    sums = [(0, ratio_bounds(weight, (gap, gap), work)[1])]
    for low, high in reversed(weights):
        sums.append((sums[-1][0] + low, sums[-1][1] + high))
    return sums[::-1]


def gaussian_by_rejection(sigma_sq: Fraction, count: int, rng: Any) -> Any:
    """Thin out two-sided geometric draws (Canonne, Kamath and Steinke, 2020).

    For any scale t, the Gaussian weight of y over the geometric one is proportional to
    exp(-(abs(y) - sigma_sq / t)**2 / (2 sigma_sq)). Few are refused when t is near sigma.
    """
    scale = Fraction(1 << int(sigma_sq).bit_length() // 2)
    top, bottom = sigma_sq.numerator, sigma_sq.denominator * int(scale)
    below = 2 * top * bottom * int(scale)
    kept: List[int] = []
    while len(kept) < count:
        missing = count - len(kept)
        both = one_sided_draws(scale, None, 2 * missing, rng)
        words = words_ahead(missing, rng)
        for y in (both[:missing] - both[missing:]).tolist():
            word = words.getrandbits(WORD_BITS)
            above = (abs(y) * bottom - top) ** 2  # the exponent is this over `below`
            low, high = exp_step_bounds(EXP_STEPS * above // below)
            if word < low or (
                word < high and invert_word(exp_coin_tails, (Fraction(above, below),), word, words)
            ):
                kept.append(y)
    return np.array(kept, dtype=np.int64 if all(abs(y) < SAFE_INT64 for y in kept) else object)


def words_ahead(count: int, rng: Any) -> Any:
    """A generator of the words that `rng` would give one by one, of which `count` come at once."""
    words = chain(random_words(count, rng).tolist(), iter(lambda: random_word(rng), None))
    return SimpleNamespace(getrandbits=lambda _: next(words))


@lru_cache(maxsize=4096)
def exp_step_bounds(step: int) -> Bounds:
    """Bounds at one word on exp(-x), for every x from `step` to `step + 1` over EXP_STEPS.

    They are widened to hold those of x itself, so they settle no coin that its own would not.
    """
    ends = [exp_neg_bounds(Fraction(end, EXP_STEPS), WORD_BITS) for end in (step + 1, step)]
    return ends[0][0] - 2, ends[1][1] + 2


def exp_coin_tails(exponent: Fraction, bits: int) -> Iterator[Bounds]:
    """P(heads) = exp(-exponent)."""
    yield exp_neg_bounds(exponent, bits)
