"""Discrete Gaussian noise: P(k) is proportional to exp(-k**2 / (2 sigma_sq)).

The log ratio under a shift grows with k, so there is no epsilon. A whole shift is
shift**2 / (2 sigma_sq) zCDP (Canonne, Kamath and Steinke, 2020), whose sampler this also is.
"""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from dpcheck.constants import Margin, Patience
from dpcheck.privacy.families.family import Family, Support, either_side
from dpcheck.privacy.families.geometric import Geometric
from dpcheck.privacy.losses import Losses
from dpcheck.privacy.numeric import Floats, Reals, SomeReals
from dpcheck.privacy.prices import HalfSquare, Unbounded

_WIDEST_SUMMED: Margin[int] = 1000  # sigma; a longer sum could round too far
_REACH: Margin[int] = 40  # sigmas, beyond which floats hold no chance


@lru_cache(maxsize=8)
def _summed_tails(sigma_sq: float) -> Floats:
    """The chance of k or more, for each k from 0 to where it vanishes."""
    values = np.arange(math.ceil(_REACH * math.sqrt(sigma_sq)) + 1.0)
    sums = np.exp(values**2 / (-2 * sigma_sq))[::-1].cumsum()[::-1]
    tails: Floats = sums / (2 * sums[0] - 1)
    return tails


_LISTED: Patience[float] = 12.0  # standard deviations; the noise is subgaussian
_WIDEST_LISTED: Patience[float] = 2e4


class DiscreteGaussian(Family):
    call, keyword, below = "discrete_gaussian", "sigma_sq", math.inf
    support = Support(whole=True)
    pure_price = Unbounded()
    zcdp_price = HalfSquare(lambda sigma_sq: 1 / sigma_sq)

    def losses(self, shift: Fraction, parameter: Fraction) -> Losses:
        """The loss is linear in the noise. Wide noise exceeds no number more often than normal
        noise plus 1 does (Canonne, Kamath and Steinke, proposition 25)."""
        slope, sigma = float(shift / parameter), math.sqrt(parameter)
        if sigma > _WIDEST_LISTED:
            return Losses((slope,), (1.0,), mu_sq=float(shift**2 / parameter))
        noise = np.arange(-(reach := math.ceil(_LISTED * sigma)), reach + 1, dtype=np.float64)
        masses = np.exp(self.log_density(noise, sigma))
        values = slope * (noise + float(shift) / 2)
        return Losses(values, masses / masses.sum(), lost=math.exp(-(_LISTED**2) / 2))

    def log_density(self, noise: Floats, width: Reals) -> Floats:
        return -((noise / width) ** 2) / 2

    def width(self, parameter: SomeReals) -> SomeReals:
        sigma: SomeReals = np.sqrt(parameter)
        return sigma

    def tails(self, parameter: Fraction, cut: Fraction) -> None:
        """They have no closed form."""

    def tails_in_floats(self, parameter: Fraction, cuts: Floats) -> tuple[Floats, Floats] | None:
        if parameter > _WIDEST_SUMMED**2:
            return None
        tails = _summed_tails(float(parameter))
        steps = np.minimum(np.where(cuts >= 0, cuts + 1, -cuts), len(tails) - 1)
        return either_side(cuts, tails[steps.astype(np.intp)])

    def rescaled(self, parameter: Fraction, factor: Fraction) -> Fraction | None:
        return parameter if abs(factor) == 1 else None

    def sample(self, rng: np.random.Generator, width: Reals, count: int) -> Floats:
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
