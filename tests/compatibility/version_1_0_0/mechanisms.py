"""The mechanisms from which version 1.0.0 extracted the modules beside this file."""

import math
from fractions import Fraction

from dpcheck import bernoulli, discrete_gaussian, geometric, laplace, mechanism

WEIGHTS = [1, 2, 3]
WORD_BITS = 2  # also a name of the samplers


def exponential(x: float) -> float:
    """Its name is free in 1.0.0, and a later sampler may want it."""
    return math.exp(x)


def max(a: float, b: float) -> float:
    return a if a > b else b


@mechanism
def looping(counts: list[int], epsilon: float, sensitivity: float) -> tuple[list[int], float]:
    scale = Fraction(sensitivity) / Fraction(epsilon) * Fraction(1_000_001, 1_000_000)
    alpha = exponential(-1 / scale)
    return [geometric(count, scale) for count in counts], 2 * alpha / (1 - alpha) ** 2


@mechanism
def everything(counts: list[int]) -> list[float]:
    """Every sampler and every helper, with names that make some of them give way."""
    noisy = []
    for count, weight in zip(counts, WEIGHTS, strict=True):
        if bernoulli(0.5):
            noisy.append(geometric(count, WORD_BITS) + discrete_gaussian(0, weight))
        else:
            noisy.append(max(laplace(count, weight), 0))
    return noisy
