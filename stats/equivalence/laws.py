"""The exact distributions of the DAS's noise, on the integers and symmetric about zero."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import ndtr

from stats.equivalence.pooled import Floats

_TABLE_SIGMAS = 40  # beyond which a double cannot hold the probability
_LARGEST_TABLED_SIGMA = 10_000  # above it, the normal integral is off by under one part in 10**7


class Law(Protocol):
    """A distribution on the integers that is symmetric about zero."""

    @property
    def name(self) -> str: ...

    @property
    def variance(self) -> float: ...

    @property
    def even(self) -> float:
        """The probability of an even value."""
        ...

    def tail(self, k: Floats) -> Floats:
        """P(X >= k), for whole k of at least 1."""
        ...


@dataclass(frozen=True)
class TwoSidedGeometric:
    """P(k) proportional to exp(-|k| / scale)."""

    scale: float
    name = "two-sided geometric"

    @property
    def variance(self) -> float:
        return 2 * self._alpha / math.expm1(-1 / self.scale) ** 2

    @property
    def even(self) -> float:
        return (1 + self._alpha**2) / (1 + self._alpha) ** 2

    def tail(self, k: Floats) -> Floats:
        return np.exp(-k / self.scale) / (1 + self._alpha)

    @property
    def _alpha(self) -> float:
        return math.exp(-1 / self.scale)


@dataclass(frozen=True)
class DiscreteGaussian:
    """P(k) proportional to exp(-k^2 / (2 sigma_sq))."""

    sigma_sq: float
    name = "discrete Gaussian"

    @property
    def variance(self) -> float:
        if self._masses is None:
            return self.sigma_sq
        return 2 * float(np.arange(len(self._masses)) ** 2.0 @ self._masses)

    @property
    def even(self) -> float:
        return 0.5 if self._masses is None else 1 - 2 * float(self._masses[1::2].sum())

    def tail(self, k: Floats) -> Floats:
        if self._masses is None:
            return np.asarray(ndtr((0.5 - k) / math.sqrt(self.sigma_sq)))
        tails = np.append(np.cumsum(self._masses[::-1])[::-1], 0.0)
        return tails[np.minimum(k, len(tails) - 1).astype(np.intp)]

    @cached_property
    def _masses(self) -> Floats | None:
        """P(0), P(1) and so on, or None if there are too many to list."""
        sigma = math.sqrt(self.sigma_sq)
        if sigma > _LARGEST_TABLED_SIGMA:
            return None
        weights = np.exp(-(np.arange(int(_TABLE_SIGMAS * sigma) + 2) ** 2.0) / (2 * self.sigma_sq))
        masses: Floats = weights / (2 * weights.sum() - weights[0])
        return masses


def below(law: Law, k: Floats) -> Floats:
    """P(X < k), for whole k."""
    tail = law.tail(np.where(k > 0, k, 1 - k))
    return np.where(k > 0, 1 - tail, tail)
