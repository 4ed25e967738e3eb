"""everything, extracted by DPCheck 1.1.0

It needs Python 3.6 or later and NumPy, and nothing else. Its noise comes from the operating
system, unless `rng` is a NumPy generator or a random.Random, which is for tests alone.

SHA-256 of the source file: ab4b4d51995a508fc54b06220dcd70a9611800d90d8ab4fe166090f324b4a9f6
SHA-256 of the mechanism:   c1bc155e32015db8d756f5ab1acfdda96ac32c08c65537de5def5d9667568eec
"""

import math
import os
import struct
from bisect import bisect_left, bisect_right
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate, chain
from numbers import Rational
from types import SimpleNamespace
from typing import Any, Callable, Iterator, List, Optional, Tuple

import numpy as np


def everything(counts: "list[int]", *, rng=None) -> "list[float]":
    """Every sampler."""
    counts = as_list(counts)
    best = counts[softmax_choice(counts, 2, rng=rng)] if bernoulli(0.5,
            rng=rng) else counts[uniform_int(len(counts), rng=rng)]
    whole = geometric(best, 2, rng=rng) + discrete_gaussian(0, 3, rng=rng)
    return [whole, laplace(best, 1, rng=rng), gaussian(best, 2, rng=rng), exponential(best, 1,
            rng=rng)]


# --------------------------------------------------------------------------------------------------
# What the samplers do with their arguments: exact parameters, and centres of any shape.


Ratio = Tuple[int, int]  # a numerator and a positive denominator: quicker than a Fraction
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


def positive_ratio(value: Any, name: str) -> Ratio:
    """`exact_positive` as a pair of integers."""
    if type(value) is float and 0 < value < math.inf:
        return value.as_integer_ratio()
    exact = value if type(value) is int and value > 0 else exact_positive(value, name)
    return exact.numerator, exact.denominator


def integer_ratio(value: Any, name: str) -> Optional[Ratio]:
    """The exact value of a number, or None for NaN and the infinities."""
    if not isinstance(value, float):
        value = plain_number(value)
        if isinstance(value, (int, Rational)):
            return int(value.numerator), int(value.denominator)
        if not isinstance(value, (float, np.floating)):
            raise TypeError("%s must be a number, not a %s" % (name, type(value).__name__))
    return value.as_integer_ratio() if -math.inf < value < math.inf else None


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


# --------------------------------------------------------------------------------------------------
# Choices among a finite number of things, exactly.


def uniform_int(n: Any, rng: Any = None) -> int:
    """One of 0 to n - 1, each with probability exactly 1 / n.

    Without `rng` the bits come from the system.
    """
    if not 1 <= n < math.inf or n != int(n):
        raise ValueError("n must be a whole number, at least 1, not %r" % (n,))
    return uniform_below(int(n), rng)


def uniform_below(n: int, rng: Any) -> int:
    """Draw as many bits as n - 1 has, until they make a number below n."""
    bits = (n - 1).bit_length()
    while True:
        drawn = int.from_bytes(random_bytes(bits // 8 + 1, rng), "little") % (1 << bits)
        if drawn < n:
            return drawn


def softmax_choice(scores: Any, scale: Any, rng: Any = None) -> int:
    """An index i, with probability exactly proportional to exp(scores[i] / scale).

    With gap = (best score - score) / scale, an index is proposed with the weight 2**-level, where
    level <= 1.44 gap, and kept with the probability exp(-gap) * 2**level. That is at most 1, and
    never 0: no weight is ever held in a float. Without `rng` the bits come from the system.
    """
    width, unit = positive_ratio(scale, "scale")
    if not isinstance(scores, (list, tuple, range, np.ndarray)):
        raise TypeError("scores must be a list of numbers, not a %s" % type(scores).__name__)
    found = [integer_ratio(score, "a score") for score in scores]
    ratios = [ratio for ratio in found if ratio]
    if not found or len(ratios) < len(found):
        raise ValueError("scores must be finite" if found else "scores must not be empty")
    best, parts = ratios[0]
    for top, bottom in ratios:
        if top * parts > best * bottom:
            best, parts = top, bottom
    gaps = [
        ((best * bottom - top * parts) * unit, parts * bottom * width) for top, bottom in ratios
    ]
    deepest = len(gaps).bit_length()  # all the indices at this level weigh less than the best
    levels = [min(36 * top // (25 * bottom), deepest) for top, bottom in gaps]
    ends = list(accumulate(1 << deepest - level for level in levels))
    while True:
        at = bisect_right(ends, uniform_below(ends[-1], rng))
        if invert_word(kept_index_tails, (Fraction(*gaps[at]), levels[at]), random_word(rng), rng):
            return at


def kept_index_tails(gap: Fraction, level: int, bits: int) -> Iterator[Bounds]:
    """P(kept) = exp(-gap) * 2**level."""
    yield exp_neg_bounds(gap, bits + level)


# --------------------------------------------------------------------------------------------------
# Biased coins, exactly.


def bernoulli(p: Any, rng: Any = None) -> bool:
    """True with probability exactly `p`. Without `rng` the bits come from the system."""
    if not 0 <= p <= 1:
        raise ValueError("p must be between 0 and 1, not %r" % (p,))
    bias = exact_positive(p, "p") if p else Fraction(0)
    return invert_word(coin_tails, (bias,), random_word(rng), rng) == 1


def coin_tails(p: Fraction, bits: int) -> Iterator[Bounds]:
    """P(heads) = p."""
    yield fraction_bounds(p, bits)


# --------------------------------------------------------------------------------------------------
# Real numbers X >= 0 with density proportional to exp(-x**power / power), exactly.
#
# A power of 1 gives the exponential distribution, and 2 the size of a normal variable. X is held as
# its leading binary digits: (digits, bits) says that X * 2**bits lies in [digits, digits + 1].
#
# The line is cut into cells. A cell is drawn by exact inversion, with the density at its left end
# for its weight, and X is placed uniformly in it. X is kept if a uniform V is below the density at X
# over that at the left end; else all starts again. This is rejection sampling, so a kept X has
# exactly the density asked for. The test reads digits of X and V only until its result is certain.
# Whatever the unread digits of X are, the result is the same, so they are still fair coins: whoever
# needs more of X appends random words.


Digits = Tuple[int, int]
CELL_BITS = 9  # a cell is 2**-CELL_BITS wide
PLACE_BITS = 64  # of X within its cell, at first
TEST_BITS = 31  # of V, at first; the last bit of its word is the sign of the noise


def exponential_cell_tails(bits: int) -> Iterator[Bounds]:
    """P(cell >= k), for a power of 1."""
    return leading_digit_tails(Fraction(1 << CELL_BITS), None, 0, bits)


def normal_cell_tails(bits: int) -> Iterator[Bounds]:
    """P(cell >= k), for a power of 2."""
    sums = gaussian_weight_sums(Fraction(1 << 2 * CELL_BITS), bits)
    return (ratio_bounds(rest, sums[0], bits) for rest in sums[1:])


@lru_cache(maxsize=2)
def cell_table(tails: Tails) -> List[List[int]]:
    """`tail_table` in lists, which are quicker to search for one word."""
    return [column.tolist() for column in tail_table(tails, ())]


def fresh_real(tails: Tails, power: int, rng: Any) -> Tuple[int, Digits]:
    """A fair bit, and the digits of an independent X."""
    negated_lows, highs = cell_table(tails)
    while True:
        word, test, place = struct.unpack("<IIQ", random_bytes(16, rng))
        cell = bisect_left(negated_lows, -word)
        if word < highs[cell]:
            cell = invert_word(tails, (), word, rng)
        kept = kept_real(power, cell, place, test >> 1, rng)
        if kept:
            return test & 1, kept


def surely_kept(power: int, cell: Any, test: Any) -> Any:
    """Whether V passes anywhere in the cell, as exp(-d) >= 1 - d. It takes arrays too."""
    fall = (cell + 1) ** power - cell**power << TEST_BITS - power * CELL_BITS
    return test + fall // power < 1 << TEST_BITS


def kept_real(power: int, cell: int, place: int, test: int, rng: Any) -> Optional[Digits]:
    """The X that starts at `place` in `cell`, or None if the V that starts as `test` rejects it."""
    digits, bits, test_bits = cell << PLACE_BITS | place, CELL_BITS + PLACE_BITS, TEST_BITS
    if surely_kept(power, cell, test):
        return digits, bits
    while True:
        left, unit = (cell << bits - CELL_BITS) ** power, power << power * bits
        if test >= exp_neg_bounds(Fraction(digits**power - left, unit), test_bits)[1]:
            return None
        if test < exp_neg_bounds(Fraction((digits + 1) ** power - left, unit), test_bits)[0]:
            return digits, bits
        digits, bits = digits << WORD_BITS | random_word(rng), bits + WORD_BITS
        test, test_bits = test << WORD_BITS | random_word(rng), test_bits + WORD_BITS


# --------------------------------------------------------------------------------------------------
# The float nearest to center + scale * X, for a real X that is known by its leading digits.
#
# Rounding never reverses an order. So once both ends of an interval round to the same float, every
# real in it does, and the digits that were not drawn cannot matter.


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


# --------------------------------------------------------------------------------------------------
# Laplace, Gaussian and exponential noise, with no leak through the low bits of a float.
#
# A float sample added to a float centre lands on a set of floats that depends on the centre, so one
# output can rule a centre out (Mironov, 2012). Here the noise is a real number with exactly the ideal
# distribution and no largest value. It is added to the exact centre, and the sum is rounded once, to
# the nearest float. That rounding is the same function whatever the centre and the scale, so it is
# post-processing: any epsilon, rho or (epsilon, delta) that holds for the real sums holds for these
# floats, over any number of draws.
#
# This covers neither the time that a draw takes, nor float arithmetic outside it. In particular,
# write laplace(x, scale), and not x + laplace(0, scale). Where the sums stay secret and are only
# compared, two floats may tie where the reals do not, with a chance of about 2**-52 |sum| / scale.


# The tails of the cells, the power in the density, and whether the noise takes both signs.
RealLaw = Tuple[Tails, int, bool]
NESTING = list, tuple, np.ndarray
REAL_ARRAYS_FROM = 20  # for fewer draws, plain Python beats the overhead of NumPy
REAL_BATCH = 1 << 14  # draws whose working arrays fit the processor's cache


def laplace(center: Any, scale: Any, rng: Any = None) -> Any:
    """Add noise with density proportional to exp(-abs(x) / scale), and round to a float.

    A list or an array gets one draw for each element. Without `rng` the bits come from the system.
    """
    law = exponential_cell_tails, 1, True
    return add_real_noise(center, positive_ratio(scale, "scale"), law, rng)


def exponential(center: Any, scale: Any, rng: Any = None) -> Any:
    """Add noise that is never negative and has the mean `scale`, and round to a float.

    A list or an array gets one draw for each element. Without `rng` the bits come from the system.
    """
    law = exponential_cell_tails, 1, False
    return add_real_noise(center, positive_ratio(scale, "scale"), law, rng)


def gaussian(center: Any, sigma: Any, rng: Any = None) -> Any:
    """Add normal noise with the standard deviation `sigma`, and round to a float.

    A list or an array gets one draw for each element. Without `rng` the bits come from the system.
    """
    law = normal_cell_tails, 2, True
    return add_real_noise(center, positive_ratio(sigma, "sigma"), law, rng)


def add_real_noise(center: Any, scale: Ratio, law: RealLaw, rng: Any) -> Any:
    """An independent draw about a number, or about each element of a list or an array."""
    if not isinstance(center, NESTING):
        tails, power, signed = law
        flip, real = fresh_real(tails, power, rng)
        return nearest_float(center, (-scale[0], scale[1]) if flip and signed else scale, real, rng)
    if isinstance(center, np.ndarray):
        noisy = noisy_array(np.asarray(center).ravel(), scale, law, rng)
        return np.zeros_like(center, dtype=float) + noisy.reshape(center.shape)  # keeps a mask
    kinds = set(map(type, center))
    if len(center) < REAL_ARRAYS_FROM or any(issubclass(kind, NESTING) for kind in kinds):
        return [add_real_noise(item, scale, law, rng) for item in center]
    values = np.empty(len(center), dtype=float if kinds == {float} else object)
    values[:] = center
    return noisy_array(values, scale, law, rng).tolist()


def noisy_array(values: Any, scale: Ratio, law: RealLaw, rng: Any) -> Any:
    """A draw about each element of a flat array."""
    if len(values) < REAL_ARRAYS_FROM:
        return np.array([add_real_noise(value, scale, law, rng) for value in values], dtype=float)
    batches = (values[at : at + REAL_BATCH] for at in range(0, len(values), REAL_BATCH))
    return np.concatenate([noisy_batch(batch, scale, law, rng) for batch in batches])


def noisy_batch(values: Any, scale: Ratio, law: RealLaw, rng: Any) -> Any:
    """Floats settle nearly every draw at once. The rest go on in integers, from the same bits."""
    (tails, power, signed), count = law, len(values)
    cells = invert_many(tails, (), count, rng)
    words = random_words(count, rng).astype(np.int64)
    places = np.frombuffer(random_bytes(8 * count, rng), dtype="<u8", count=count)
    tests, signs = words >> 1, 1 - 2 * (words & int(signed))
    noisy = nearest_floats(exact_floats(values), scale, signs, cells, places)
    for at in np.flatnonzero(np.isnan(noisy) | ~surely_kept(power, cells, tests)).tolist():
        kept = kept_real(power, cells.item(at), places.item(at), tests.item(at), rng)
        real = kept or fresh_real(tails, power, rng)[1]
        noisy[at] = nearest_float(values[at], (signs.item(at) * scale[0], scale[1]), real, rng)
    return noisy


def exact_floats(values: Any) -> Any:
    """An array as floats, with NaN wherever a float might not be the exact value."""
    if values.dtype.kind == "f" and values.itemsize <= 8:
        return values.astype(float)
    if values.dtype.kind in "biu":
        floats = values.astype(float)
        return np.where(np.abs(floats) < 2.0**53, floats, math.nan)
    exact = (isinstance(x, float) or (isinstance(x, int) and abs(x) < 1 << 53) for x in values)
    return np.where(np.fromiter(exact, bool, len(values)), values, math.nan).astype(float)


# --------------------------------------------------------------------------------------------------
# Helpers that keep the mechanism's meaning on NumPy arrays and on older Pythons.


def as_list(values: Any, flat: bool = True) -> Any:
    """An array as the list that the mechanism was tested on. Anything else is left as it is."""
    if not isinstance(values, np.ndarray):
        return values
    return (values.ravel() if flat else values).tolist()
