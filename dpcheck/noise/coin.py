"""Biased coins, exactly."""

from fractions import Fraction
from typing import Any, Iterator

from dpcheck.noise.arguments import exact_positive
from dpcheck.noise.bits import random_word
from dpcheck.noise.bounds import Bounds, fraction_bounds
from dpcheck.noise.inversion import invert_word


def bernoulli(p: Any, rng: Any = None) -> bool:
    """True with probability exactly `p`. Without `rng` the bits come from the system."""
    if not 0 <= p <= 1:
        raise ValueError("p must be between 0 and 1, not %r" % (p,))
    bias = exact_positive(p, "p") if p else Fraction(0)
    return invert_word(coin_tails, (bias,), random_word(rng), rng) == 1


def coin_tails(p: Fraction, bits: int) -> Iterator[Bounds]:
    """P(heads) = p."""
    yield fraction_bounds(p, bits)
