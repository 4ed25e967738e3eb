"""Uniform noise on [0, 1). `bernoulli(p)` with a noisy p is whether such a draw is under p.

It is the same on both inputs and keeps its sample, which costs nothing.
"""

import math
from fractions import Fraction

import numpy as np

from dpcheck.privacy.families.family import Family, Support
from dpcheck.privacy.numeric import Floats, Reals, SomeReals
from dpcheck.privacy.prices import Unbounded


class Uniform(Family):
    call, keyword, below = "bernoulli with a noisy p", "", math.inf
    support = Support(whole=False, low=0, high=1)
    pure_price = zcdp_price = Unbounded()

    def losses(self, shift: Fraction, parameter: Fraction) -> None:
        """It never moves."""

    def log_density(self, noise: Floats, width: Reals) -> Floats:
        return np.zeros_like(noise)

    def width(self, parameter: SomeReals) -> SomeReals:
        return parameter

    def tails(self, parameter: Fraction, cut: Fraction) -> None:
        """It is only ever compared with noise."""

    def tails_in_floats(self, parameter: Fraction, cuts: Floats) -> tuple[Floats, Floats]:
        return np.clip(cuts, 0, 1), np.clip(1 - cuts, 0, 1)

    def rescaled(self, parameter: Fraction, factor: Fraction) -> None:
        """Its range is fixed."""

    def sample(self, rng: np.random.Generator, width: Reals, count: int) -> Floats:
        return rng.random(count)
