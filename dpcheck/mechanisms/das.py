"""Replacements for the core mechanism of the Census Bureau's Disclosure Avoidance System."""

import math
from fractions import Fraction

from dpcheck import discrete_gaussian, geometric, mechanism

# The DAS works a query's budget out in floats, with five roundings of at most 2**-53 each, so
# the float may exceed the decimal that the config states. Spending this share of it never does.
SAFE_SHARE = 1 - Fraction(1, 2**49)


@mechanism
def das_core(counts: list[int], epsilon: float, sensitivity: float) -> tuple[list[int], float]:
    """Exact geometric noise: `epsilon`-private for counts at L1 distance `sensitivity`."""
    scale = Fraction(sensitivity) / (Fraction(epsilon) * SAFE_SHARE)
    alpha = math.exp(-1 / scale)
    # 1 - alpha loses its digits when alpha is close to 1, where the series is the more accurate.
    variance = 2 * alpha / (1 - alpha) ** 2 if scale < 10_000 else float(2 * scale**2) - 1 / 6
    return geometric(counts, scale), variance


@mechanism
def das_core_gaussian(counts: list[int], rho: float, sensitivity: float) -> tuple[list[int], float]:
    """Exact discrete Gaussian noise: `rho`-zCDP when up to `sensitivity` counts move by one."""
    sigma_sq = Fraction(sensitivity) / (2 * Fraction(rho))
    return discrete_gaussian(counts, sigma_sq), float(sigma_sq)
