"""Laplace noise: the density is proportional to exp(-|x| / scale).

By the triangle inequality, a shift changes the log of the density by at most |shift| / scale. A
step whose loss is within epsilon is epsilon**2 / 2 zCDP (Bun and Steinke, 2016).
"""

import math
from fractions import Fraction

import numpy as np

from dpcheck.constants import Patience
from dpcheck.privacy.families.family import Family, Support, either_side
from dpcheck.privacy.intervals import Interval, enclose, intervals
from dpcheck.privacy.losses import Losses
from dpcheck.privacy.numeric import Floats, Reals, SomeReals
from dpcheck.privacy.prices import HalfSquare, Proportional

_PIECES: Patience[int] = 48


class Laplace(Family):
    call, keyword, below = "laplace", "scale", math.inf
    support = Support(whole=False)
    pure_price = Proportional(lambda scale: 1 / scale)
    zcdp_price = HalfSquare(lambda scale: 1 / scale**2)

    def losses(self, shift: Fraction, parameter: Fraction) -> Losses:
        """With a = shift / scale, half the mass has the loss a, and exp(-a) / 2 has -a. Between
        them it has the density exp((loss - a) / 2) / 4, whose pieces are split to their ends."""
        top = float(shift / parameter)
        values = np.linspace(-top, top, _PIECES + 1)
        lower = math.exp(-top / _PIECES)
        pieces = -np.exp((values[1:] - top) / 2) * math.expm1(-top / _PIECES) / 2 / (1 + lower)
        masses = np.append(math.exp(-top) / 2, pieces) + np.append(pieces * lower, 0.5)
        return Losses(values, masses)

    def log_density(self, noise: Floats, width: Reals) -> Floats:
        return -np.abs(noise) / width

    def width(self, parameter: SomeReals) -> SomeReals:
        return parameter

    def tails(self, parameter: Fraction, cut: Fraction) -> tuple[Interval, Interval]:
        tail = intervals().exp(-enclose(abs(cut) / parameter)) / 2
        return (1 - tail, tail) if cut >= 0 else (tail, 1 - tail)

    def tails_in_floats(self, parameter: Fraction, cuts: Floats) -> tuple[Floats, Floats]:
        return either_side(cuts, np.exp(np.abs(cuts) / -float(parameter)) / 2)

    def rescaled(self, parameter: Fraction, factor: Fraction) -> Fraction:
        return abs(factor) * parameter

    def sample(self, rng: np.random.Generator, width: Reals, count: int) -> Floats:
        sides = rng.standard_exponential((2, count))
        noise: Floats = (sides[0] - sides[1]) * width
        return noise

    def sample_one(self, rng: np.random.Generator, width: float) -> float:
        return rng.laplace() * width
