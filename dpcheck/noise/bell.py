"""The discrete Gaussian distribution, exactly."""

from fractions import Fraction
from functools import lru_cache
from itertools import chain
from types import SimpleNamespace
from typing import Any, Iterator, List

import numpy as np

from dpcheck.noise.arguments import SAFE_INT64, add_noise, exact_positive
from dpcheck.noise.bits import WORD_BITS, random_bytes, random_word, random_words
from dpcheck.noise.bounds import GUARD_BITS, Bounds, exp_neg_bounds, product_bounds, ratio_bounds
from dpcheck.noise.inversion import invert_many, invert_word
from dpcheck.noise.two_sided import one_sided_draws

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
