"""Noise as its sampler received it, and the privacy loss that follows from that exact value."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from numbers import Integral, Rational, Real
from typing import ClassVar, Literal

from stats.accounting.bounds import INFINITE, Bounds, log_bounds
from stats.errors import InputError

Amount = Fraction | Decimal | float | int | str
Unit = Literal["epsilon", "rho"]

# Floats end at 1e308, and a larger exponent in a text would take memory to expand.
MAX_EXPONENT = 1000


def exact(name: str, value: Amount) -> Fraction:
    """The exact value of a parameter, which for a float is its binary value, not its digits."""
    try:
        if isinstance(value, str) and "/" not in value:
            value = Decimal(value)
        if isinstance(value, Decimal) and abs(value.adjusted()) > MAX_EXPONENT:
            raise OverflowError
        if isinstance(value, Integral):
            return Fraction(int(value))
        if isinstance(value, Real) and not isinstance(value, Rational):
            return Fraction(*value.as_integer_ratio())
        return Fraction(value)
    except (ArithmeticError, TypeError, ValueError):
        raise InputError(f"{name} must be a finite number, not {value!r}") from None


def _within(name: str, value: Amount, low: int, high: float = math.inf) -> Fraction:
    number = exact(name, value)
    if not low <= number <= high:
        limits = f"at least {low}" if high == math.inf else f"between {low} and {high}"
        raise InputError(f"{name} must be {limits}, not {value}")
    return number


def _reciprocal(value: Fraction) -> Bounds:
    return Bounds.exactly(1 / value) if value else INFINITE


@lru_cache(maxsize=4096)
def _loss_of_ratio(ratio: Fraction) -> Bounds:
    """The loss of a step of one, where neighbouring outcomes have probabilities in `ratio`."""
    return log_bounds(1 / ratio) if ratio else INFINITE


@dataclass(frozen=True, kw_only=True)
class Geometric:
    """Two-sided geometric noise on integers at L1 distance `sensitivity`.

    Give the one parameter that the sampler took: the success probability `p`, the ratio
    `alpha` = 1 - p, or the `scale`, with alpha = exp(-1 / scale).
    """

    p: Amount | None = None
    alpha: Amount | None = None
    scale: Amount | None = None
    sensitivity: Amount = 1
    unit: ClassVar[Unit] = "epsilon"

    def loss(self) -> Bounds:
        """The epsilon that the noise really spends."""
        match self.p, self.alpha, self.scale:
            case p, None, None if p is not None:
                step = _loss_of_ratio(1 - _within("p", p, 0, 1))
            case None, alpha, None if alpha is not None:
                step = _loss_of_ratio(_within("alpha", alpha, 0, 1))
            case None, None, scale if scale is not None:
                step = _reciprocal(_within("scale", scale, 0))
            case _:
                raise InputError("give exactly one of p, alpha and scale")
        return step * _sensitivity(self.sensitivity)


@dataclass(frozen=True, kw_only=True)
class Laplace:
    """Laplace noise on values at L1 distance `sensitivity`, priced as the ideal distribution."""

    scale: Amount
    sensitivity: Amount = 1
    unit: ClassVar[Unit] = "epsilon"

    def loss(self) -> Bounds:
        """The epsilon that the noise really spends."""
        return _reciprocal(_within("scale", self.scale, 0)) * _sensitivity(self.sensitivity)


@dataclass(frozen=True, kw_only=True)
class DiscreteGaussian:
    """Discrete Gaussian noise on integers whose squared L2 distance is `sensitivity_sq`."""

    sigma_sq: Amount
    sensitivity_sq: Amount = 1
    unit: ClassVar[Unit] = "rho"

    def loss(self) -> Bounds:
        """The rho, under zCDP, that the noise really spends."""
        step = _reciprocal(2 * _within("sigma_sq", self.sigma_sq, 0))
        return step * _sensitivity(self.sensitivity_sq)


Sampler = Geometric | Laplace | DiscreteGaussian


def _sensitivity(value: Amount) -> Fraction:
    number = exact("the sensitivity", value)
    if number <= 0:
        raise InputError(f"the sensitivity must be above 0, not {value}")
    return number
