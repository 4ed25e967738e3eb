"""Coins: draws with a few outcomes, whose probabilities are known. `bernoulli` is the simplest.

A coin keeps its outcome. What shifts is the log of that outcome's probability, so its price is the
loss itself, which may be negative. Under zCDP one outcome's ratio bounds nothing, so the two coins
must be alike.
"""

from fractions import Fraction

import numpy as np

from dpcheck.privacy.families.family import Family, Support
from dpcheck.privacy.intervals import Interval, enclose
from dpcheck.privacy.losses import Losses
from dpcheck.privacy.numeric import Floats, Reals, SomeReals
from dpcheck.privacy.prices import Price, Unbounded


class _LogRatio(Price):
    def in_floats(self, shift: Floats, width: Reals) -> Floats:
        return shift

    def in_rationals(self, shift: Fraction, parameter: Fraction) -> Fraction:
        return shift

    def for_z3(self, cost: str, shift: str, parameter: Fraction) -> str:
        return f"(>= {cost} {shift})"


class Coin(Family):
    call, keyword, below = "bernoulli", "p", 1.0
    support = Support(whole=True, low=0, high=1)
    pure_price: Price = _LogRatio()
    zcdp_price: Price = Unbounded()

    def losses(self, shift: Fraction, parameter: Fraction) -> Losses | None:
        """They are those of its two laws."""
        return None

    def log_density(self, noise: Floats, width: Reals) -> Floats:
        return np.log(np.where(noise, width, 1 - width))

    def width(self, parameter: SomeReals) -> SomeReals:
        return parameter

    def tails(self, parameter: Fraction, cut: Fraction) -> tuple[Interval, Interval] | None:
        return (enclose(1 - parameter), enclose(parameter)) if cut == 0 else None

    def tails_in_floats(self, parameter: Fraction, cuts: Floats) -> None:
        """Its law has the chance of each outcome."""

    def rescaled(self, parameter: Fraction, factor: Fraction) -> None:
        """Only its own outcomes are a coin's."""

    def sample(self, rng: np.random.Generator, width: Reals, count: int) -> Floats:
        return (rng.random(count) < width).astype(float)
