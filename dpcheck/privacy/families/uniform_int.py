"""One of the whole numbers from 0 to n - 1, all equally likely. It is a coin with n outcomes."""

import math
from fractions import Fraction

import numpy as np

from dpcheck.privacy.families.coin import Coin
from dpcheck.privacy.families.family import Support
from dpcheck.privacy.numeric import Floats, Reals


class UniformInt(Coin):
    call, keyword, below = "uniform_int", "n", math.inf
    support = Support(whole=True, low=0, high=2**53)

    def log_density(self, noise: Floats, width: Reals) -> Floats:
        return np.zeros_like(noise)

    def tails(self, parameter: Fraction, cut: Fraction) -> None:
        """It is a coin already."""

    def sample(self, rng: np.random.Generator, width: Reals, count: int) -> Floats:
        return np.floor(rng.random(count) * width)
