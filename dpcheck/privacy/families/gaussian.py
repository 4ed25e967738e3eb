"""Gaussian noise: the density is proportional to exp(-x**2 / (2 sigma**2)).

The log ratio under a shift grows with x, so there is no epsilon. It is itself normal, and the
Renyi divergence of order a is a shift**2 / (2 sigma**2).
"""

import math
from fractions import Fraction

import numpy as np

from dpcheck.privacy.families.family import Family, Support
from dpcheck.privacy.losses import Losses
from dpcheck.privacy.numeric import Floats, Reals, SomeReals
from dpcheck.privacy.prices import HalfSquare, Unbounded


class Gaussian(Family):
    call, keyword, below = "gaussian", "sigma", math.inf
    support = Support(whole=False)
    pure_price = Unbounded()
    zcdp_price = HalfSquare(lambda sigma: 1 / sigma**2)

    def losses(self, shift: Fraction, parameter: Fraction) -> Losses:
        return Losses(mu_sq=float((shift / parameter) ** 2))

    def log_density(self, noise: Floats, width: Reals) -> Floats:
        return -((noise / width) ** 2) / 2

    def width(self, parameter: SomeReals) -> SomeReals:
        return parameter

    def tails(self, parameter: Fraction, cut: Fraction) -> None:
        """As a coin it would have a finite loss on each pair, and no bound over all of them."""

    def tails_in_floats(self, parameter: Fraction, cuts: Floats) -> tuple[Floats, Floats]:
        from scipy.special import ndtr

        scores = cuts / float(parameter)
        return ndtr(scores), ndtr(-scores)

    def rescaled(self, parameter: Fraction, factor: Fraction) -> Fraction:
        return abs(factor) * parameter

    def sample(self, rng: np.random.Generator, width: Reals, count: int) -> Floats:
        return rng.standard_normal(count) * width
