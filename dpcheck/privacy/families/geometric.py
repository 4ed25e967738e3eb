"""Two-sided geometric noise: P(k) is proportional to exp(-|k| / scale), or to alpha**|k|.

Its prices are those of Laplace noise, for the same reasons. A float alpha is taken as it is, so
the rate -ln(alpha) is rounded up.
"""

import math
from fractions import Fraction

import numpy as np

from dpcheck.constants import Patience
from dpcheck.privacy.families.family import Family, Support, either_side
from dpcheck.privacy.intervals import Interval, enclose, intervals, log_upper
from dpcheck.privacy.losses import Losses
from dpcheck.privacy.numeric import Floats, Reals, SomeReals
from dpcheck.privacy.prices import HalfSquare, Proportional

_LONGEST_SHIFT: Patience[int] = 10**6  # whose losses are listed one by one


class Geometric(Family):
    call, keyword, below = "geometric", "scale", math.inf
    support = Support(whole=True)
    pure_price = Proportional(lambda scale: 1 / scale)
    zcdp_price = HalfSquare(lambda scale: 1 / scale**2)

    def losses(self, shift: Fraction, parameter: Fraction) -> Losses:
        """Noise that lies j steps towards the other centre has the loss (shift - 2 j) / scale."""
        rate, steps = float(self._rate(parameter).mid), math.floor(shift)
        if not 0 < steps <= _LONGEST_SHIFT:
            return Losses.within(rate * steps)
        towards = np.arange(steps + 1, dtype=np.float64)
        masses = np.exp(-rate * towards) / (1 + math.exp(-rate))
        masses[1:-1] *= -math.expm1(-rate)
        return Losses(rate * (steps - 2 * towards), masses)

    def log_density(self, noise: Floats, width: Reals) -> Floats:
        return -np.abs(noise) / width

    def width(self, parameter: SomeReals) -> SomeReals:
        return parameter

    def tails(self, parameter: Fraction, cut: Fraction) -> tuple[Interval, Interval]:
        rate, exp = self._rate(parameter), intervals().exp
        tail = exp(-rate * enclose(cut + 1 if cut >= 0 else -cut)) / (1 + exp(-rate))
        return (1 - tail, tail) if cut >= 0 else (tail, 1 - tail)

    def tails_in_floats(self, parameter: Fraction, cuts: Floats) -> tuple[Floats, Floats]:
        rate, steps = float(self._rate(parameter).mid), np.where(cuts >= 0, cuts + 1, -cuts)
        return either_side(cuts, np.exp(-rate * steps) / (1 + math.exp(-rate)))

    def rescaled(self, parameter: Fraction, factor: Fraction) -> Fraction | None:
        return parameter if abs(factor) == 1 else None

    def sample(self, rng: np.random.Generator, width: Reals, count: int) -> Floats:
        sides = np.floor(rng.standard_exponential((2, count)) * width)
        noise: Floats = sides[0] - sides[1]
        return noise

    def _rate(self, parameter: Fraction) -> Interval:
        return enclose(1 / parameter)


class GeometricByAlpha(Geometric):
    keyword, below = "alpha", 1.0
    pure_price = Proportional(lambda alpha: log_upper(1 / alpha))
    zcdp_price = HalfSquare(lambda alpha: log_upper(1 / alpha) ** 2)

    def width(self, parameter: SomeReals) -> SomeReals:
        width: SomeReals = -1 / np.log(parameter)
        return width

    def _rate(self, parameter: Fraction) -> Interval:
        return -intervals().log(enclose(parameter))
