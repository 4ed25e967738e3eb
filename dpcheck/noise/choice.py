"""Choices among a finite number of things, exactly."""

import math
from bisect import bisect_right
from fractions import Fraction
from itertools import accumulate
from typing import Any, Iterator

import numpy as np

from dpcheck.noise.arguments import integer_ratio, positive_ratio
from dpcheck.noise.bits import random_bytes, random_word
from dpcheck.noise.bounds import Bounds, exp_neg_bounds
from dpcheck.noise.inversion import invert_word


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
