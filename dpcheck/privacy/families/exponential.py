"""Exponential noise: the density is proportional to exp(-x / scale), for x above 0.

Where the shifted noise is above 0 too, the log ratio of the densities is shift / scale. Noise that
is lowered may fall below 0, so the noise and its shift have no finite divergence both ways.
"""

import math
from fractions import Fraction

import numpy as np

from dpcheck.privacy.families.family import Family, Support
from dpcheck.privacy.intervals import Interval, enclose, intervals
from dpcheck.privacy.losses import Losses
from dpcheck.privacy.numeric import Floats, Reals, SomeReals
from dpcheck.privacy.prices import Proportional, Unbounded


class Exponential(Family):
    call, keyword, below = "exponential", "scale", math.inf
    support = Support(whole=False, low=0)
    pure_price = Proportional(lambda scale: 1 / scale)
    zcdp_price = Unbounded()

    def losses(self, shift: Fraction, parameter: Fraction) -> Losses:
        return Losses((float(shift / parameter),))

    def log_density(self, noise: Floats, width: Reals) -> Floats:
        return -noise / width

    def width(self, parameter: SomeReals) -> SomeReals:
        return parameter

    def tails(self, parameter: Fraction, cut: Fraction) -> tuple[Interval, Interval] | None:
        tail = intervals().exp(-enclose(cut / parameter))
        return (1 - tail, tail) if cut > 0 else None

    def tails_in_floats(self, parameter: Fraction, cuts: Floats) -> tuple[Floats, Floats]:
        logs = -np.maximum(cuts, 0) / float(parameter)
        return -np.expm1(logs), np.exp(logs)

    def rescaled(self, parameter: Fraction, factor: Fraction) -> Fraction | None:
        return factor * parameter if factor > 0 else None

    def sample(self, rng: np.random.Generator, width: Reals, count: int) -> Floats:
        return rng.standard_exponential(count) * width
