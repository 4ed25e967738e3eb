"""The core mechanism as a parameter: the DAS's original noise, or an extracted module."""

import hashlib
import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from types import ModuleType
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from dpcheck.errors import InputError
from dpcheck.noise import discrete_gaussian

Budget = float | Fraction
Counts = NDArray[Any]
Rng = np.random.Generator | None


class Noise(Protocol):
    """A core mechanism. It can be pickled, to go to a worker."""

    @property
    def name(self) -> str: ...

    def __call__(
        self, counts: Counts, budget: Budget, sensitivity: float, rng: Rng
    ) -> tuple[Counts, float]:
        """Return noisy counts of the same shape, and the variance of the noise.

        `budget` is an epsilon, or under zCDP a rho.
        """
        ...


def original_p(epsilon: float, sensitivity: float) -> float:
    """The float success probability that the 2018 DAS gives NumPy's geometric sampler."""
    return float(1 - np.exp(-epsilon / sensitivity))


@dataclass(frozen=True)
class OriginalGeometric:
    """The 2018 DAS's noise: the difference of two NumPy geometric draws with a float parameter."""

    name: str = "original"

    def __call__(
        self, counts: Counts, budget: Budget, sensitivity: float, rng: Rng
    ) -> tuple[Counts, float]:
        p = original_p(float(budget), sensitivity)
        if p == 0:
            raise InputError(f"a query epsilon of {float(budget):g} is too small for a float p")
        up, down = (rng or np.random.default_rng()).geometric(p, (2, *counts.shape))
        return counts + (up - down), 2 * (1 - p) / p**2


@dataclass(frozen=True)
class OriginalGaussian:
    """The 2020 DAS's noise: a discrete Gaussian with sigma^2 = sensitivity / (2 rho), exactly."""

    name: str = "original"

    def __call__(
        self, counts: Counts, budget: Budget, sensitivity: float, rng: Rng
    ) -> tuple[Counts, float]:
        sigma_sq = Fraction(sensitivity) / (2 * Fraction(budget))
        return discrete_gaussian(counts, sigma_sq, rng=rng), float(sigma_sq)


@dataclass(frozen=True)
class Extracted:
    """The function `name` of an extracted module. The text travels, so a worker needs no file."""

    source: str
    name: str

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.source.encode()).hexdigest()

    def import_module(self) -> ModuleType:
        """Import a fresh copy of the module, which the caller may instrument."""
        module = ModuleType(f"extracted_{self.name}")
        try:
            exec(compile(self.source, f"<{module.__name__}>", "exec"), module.__dict__)
        except Exception as error:
            raise InputError(f"the module of {self.name} fails on import: {error!r}") from error
        if not callable(getattr(module, self.name, None)):
            raise InputError(f"the extracted module defines no function {self.name}")
        return module

    def __call__(
        self, counts: Counts, budget: Budget, sensitivity: float, rng: Rng
    ) -> tuple[Counts, float]:
        return self.call_in(_imported(self), counts, budget, sensitivity, rng)

    def call_in(
        self, module: ModuleType, counts: Counts, budget: Budget, sensitivity: float, rng: Rng
    ) -> tuple[Counts, float]:
        """Call the function of `module` on a flat copy of `counts`, and check what it returns."""
        try:
            answer = getattr(module, self.name)(counts.flatten(), budget, sensitivity, rng=rng)
        except Exception as error:
            raise InputError(
                f"{self.name} failed on {counts.size} counts at a budget of {float(budget):g}: "
                f"{error!r}"
            ) from error
        return self._checked(answer, counts)

    def _checked(self, answer: Any, counts: Counts) -> tuple[Counts, float]:
        try:
            values, variance = answer
            noisy, variance = np.asarray(values), float(variance)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.name} must return (noisy counts, variance)") from error
        if noisy.shape != (counts.size,):
            raise InputError(f"{self.name} returned {noisy.size} values for {counts.size} counts")
        if noisy.dtype.kind not in "iuf" or not np.isfinite(noisy).all():
            raise InputError(f"{self.name} returned counts that are not finite numbers")
        if not 0 <= variance < math.inf:
            raise InputError(f"{self.name} returned {variance} as the variance of its noise")
        return noisy.reshape(counts.shape), variance


@lru_cache(maxsize=8)
def _imported(extracted: Extracted) -> ModuleType:
    return extracted.import_module()
