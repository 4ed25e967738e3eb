"""The exact (epsilon, delta) curve of Gaussian noise (Balle and Wang, 2018).

Gaussian draws whose rhos add up to rho are together one draw that is shifted by mu = sqrt(2 rho)
standard deviations. Its delta is

    Phi(mu / 2 - epsilon / mu) - exp(epsilon) Phi(-mu / 2 - epsilon / mu).
"""

import math
from fractions import Fraction
from functools import lru_cache

from mpmath import MPContext
from mpmath.libmp import to_rational

from stats.accounting.bounds import GUARD_BITS, ZERO, Bounds
from stats.accounting.samplers import Amount, Gaussian, as_written
from stats.errors import InputError

# With epsilon this many mus from rho, delta is within NEGLIGIBLE of 0 or 1.
FAR = 100
NEGLIGIBLE = Fraction(1, 2**7000)
BISECTIONS = 72


def delta_at_epsilon(*samplers: Gaussian, epsilon: Amount) -> Bounds:
    """The least delta that Gaussian `samplers`, all run on one person's data, need at `epsilon`."""
    if not samplers or not all(isinstance(sampler, Gaussian) for sampler in samplers):
        raise InputError("give one Gaussian sampler or more; for others, use account(delta=)")
    stated = as_written("epsilon", epsilon)
    if stated < 0:
        raise InputError(f"epsilon must be at least 0, not {epsilon}")
    rho = sum((sampler.loss() for sampler in samplers), ZERO)
    return Bounds.exactly(1) if rho.infinite else gaussian_delta(Fraction(rho.upper), stated)


@lru_cache(maxsize=32)
def _reals(bits: int) -> MPContext:
    context = MPContext()
    context.prec = bits
    return context


def gaussian_delta(rho: Fraction, epsilon: Fraction) -> Bounds:
    """Delta at `epsilon`, for a positive rho.

    The precision covers what large arguments and cancellation take, and GUARD_BITS more. The
    bounds leave half of those for the error of mpmath's functions.
    """
    if (rho - epsilon) ** 2 > 2 * rho * FAR**2:
        low = Fraction(0) if epsilon > rho else 1 - NEGLIGIBLE
        return Bounds(low, low + NEGLIGIBLE)
    cancelled = int(1 / rho).bit_length()
    reals = _reals(GUARD_BITS + cancelled + int((rho + epsilon) ** 2 / rho).bit_length())
    near, far, exponent, square = (
        reals.mpf(x.numerator) / x.denominator
        for x in (epsilon - rho, epsilon + rho, epsilon, 4 * rho)
    )
    first = reals.erfc(near / reals.sqrt(square)) / 2
    second = reals.exp(exponent) * reals.erfc(far / reals.sqrt(square)) / 2
    whole, rest = (Fraction(*map(int, to_rational(x._mpf_))) for x in (first, second))
    error = whole / 2 ** (GUARD_BITS // 2 + cancelled)
    return Bounds(max(whole - rest - error, Fraction(0)), min(whole - rest + error, Fraction(1)))


@lru_cache(maxsize=32)
def gaussian_epsilon(rho: Fraction, delta: Fraction) -> Bounds:
    """The least epsilon at `delta`. Each end is moved only where the curve's bounds allow it."""
    if rho == 0 or gaussian_delta(rho, Fraction(0)).upper <= delta:
        return ZERO
    mu = Fraction(math.isqrt(2 * rho.numerator * rho.denominator) + 1, rho.denominator)
    low, high = max(rho - FAR * mu, Fraction(0)), rho + FAR * mu
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        needed = gaussian_delta(rho, middle)
        if needed.upper <= delta:
            high = middle
        elif needed.lower > delta:
            low = middle
    return Bounds(low, high)
