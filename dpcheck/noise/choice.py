"""Choices among a finite number of things, exactly."""

import math
from fractions import Fraction
from typing import Any, Iterator, List

from dpcheck.noise.arguments import exact_positive
from dpcheck.noise.bits import random_bytes, random_word
from dpcheck.noise.bounds import GUARD_BITS, Bounds, exp_neg_bounds, ratio_bounds
from dpcheck.noise.inversion import invert_word


def uniform_int(n: Any, rng: Any = None) -> int:
    """One of 0 to n - 1, each with probability exactly 1 / n."""
    if not 1 <= n < math.inf or n != int(n):
        raise ValueError("n must be a whole number, at least 1, not %r" % (n,))
    bits = (int(n) - 1).bit_length()
    while True:
        drawn = int.from_bytes(random_bytes(bits // 8 + 1, rng), "little") % (1 << bits)
        if drawn < int(n):
            return drawn


def softmax_choice(scores: Any, scale: Any, rng: Any = None) -> int:
    """An index i, with probability exactly proportional to exp(scores[i] / scale)."""
    scale = exact_positive(scale, "scale")
    if not len(scores):
        raise ValueError("scores must not be empty")
    if not all(-math.inf < score < math.inf for score in scores):
        raise ValueError("scores must be finite")
    exact = [Fraction(score) for score in scores]
    best = max(exact)
    gaps = [(best - score) / scale for score in exact]
    return invert_word(softmax_tails, (gaps,), random_word(rng), rng)


def softmax_tails(gaps: List[Fraction], bits: int) -> Iterator[Bounds]:
    """P(index >= k), where index i has the weight exp(-gaps[i]) and some gap is 0."""
    sums = [(0, 0)]
    for gap in reversed(gaps):
        low, high = exp_neg_bounds(gap, bits + GUARD_BITS)
        sums.append((sums[-1][0] + low, sums[-1][1] + high))
    for rest in reversed(sums[1:-1]):
        yield ratio_bounds(rest, sums[-1], bits)
