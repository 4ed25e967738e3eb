"""Discrete Gaussian noise: P(k) is proportional to exp(-k**2 / (2 sigma_sq)).

The log ratio under a shift grows with k, so there is no epsilon. A whole shift is
shift**2 / (2 sigma_sq) zCDP (Canonne, Kamath and Steinke, 2020), whose sampler this also is.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from dpcheck.privacy.families.family import Family, Support
from dpcheck.privacy.families.geometric import Geometric
from dpcheck.privacy.prices import HalfSquare, Unbounded


class DiscreteGaussian(Family):
    call, keyword, below = "discrete_gaussian", "sigma_sq", math.inf
    support = Support(whole=True)
    pure_price = Unbounded()
    zcdp_price = HalfSquare(lambda sigma_sq: 1 / sigma_sq)

    def width(self, parameter: Any) -> Any:
        return np.sqrt(parameter)

    def tails(self, parameter: Fraction, cut: Fraction) -> None:
        """They have no closed form."""

    def rescaled(self, parameter: Fraction, factor: Fraction) -> Fraction | None:
        return parameter if abs(factor) == 1 else None

    def sample(self, rng: np.random.Generator, width: Any, count: int) -> Any:
        """By rejection from two-sided geometric noise."""
        sigma = np.broadcast_to(width, count)
        noise, wanted = np.full(count, np.nan), np.flatnonzero(np.isfinite(sigma))
        while len(wanted):
            spread = sigma[wanted]
            scale = np.floor(spread) + 1
            tried = Geometric().sample(rng, scale, len(wanted))
            excess = (np.abs(tried) / spread - spread / scale) ** 2 / 2
            accepted = rng.standard_exponential(len(wanted)) >= excess
            noise[wanted[accepted]] = tried[accepted]
            wanted = wanted[~accepted]
        return noise
