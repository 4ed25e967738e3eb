"""Noise as its sampler received it, and the privacy loss that follows from that exact value."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from numbers import Integral, Rational, Real
from typing import ClassVar, Literal

from stats.accounting.bounds import INFINITE, ZERO, Bounds, log_bounds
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


def as_written(name: str, value: Amount) -> Fraction:
    """The number that a person meant: the float 0.1 is one tenth."""
    return exact(name, str(value) if isinstance(value, float) else value)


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
    """Laplace noise on values at L1 distance `sensitivity`, priced as the ideal distribution.

    The price holds for `dpcheck.laplace`. It does not for a float sample added to a float.
    """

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


@dataclass(frozen=True, kw_only=True)
class Gaussian:
    """Normal noise on values at L2 distance `sensitivity`, priced as the ideal distribution.

    Where that distance is a square root, give `sensitivity_sq` in its place. The default is 1.
    """

    sigma: Amount
    sensitivity: Amount | None = None
    sensitivity_sq: Amount | None = None
    unit: ClassVar[Unit] = "rho"

    def loss(self) -> Bounds:
        """The rho, under zCDP, that the noise really spends."""
        if self.sensitivity is None:
            square = _sensitivity(1 if self.sensitivity_sq is None else self.sensitivity_sq)
        elif self.sensitivity_sq is None:
            square = _sensitivity(self.sensitivity) ** 2
        else:
            raise InputError("give sensitivity or sensitivity_sq, not both")
        return _reciprocal(2 * _within("sigma", self.sigma, 0) ** 2) * square


@dataclass(frozen=True, kw_only=True)
class Exponential:
    """Noise that is never negative, on values at L1 distance `sensitivity`.

    Such values have no finite epsilon, since each caps its centre: they need a delta. With
    `argmax`, only the index of the largest is released, and `sensitivity` is that of each value.
    """

    scale: Amount
    sensitivity: Amount = 1
    argmax: bool = False
    unit: ClassVar[Unit] = "epsilon"

    def shift(self) -> Bounds:
        """The sensitivity in scales."""
        return Laplace(scale=self.scale, sensitivity=self.sensitivity).loss()

    def loss(self) -> Bounds:
        """The epsilon that the noise really spends."""
        shift = self.shift()
        return shift * 2 if self.argmax else INFINITE


@dataclass(frozen=True, kw_only=True)
class SoftmaxChoice:
    """An index with P(i) proportional to exp(scores[i] / scale), for any number of scores.

    Each score moves by at most `sensitivity`; if `monotonic`, all in the same direction.
    """

    scale: Amount
    sensitivity: Amount = 1
    monotonic: bool = False
    unit: ClassVar[Unit] = "epsilon"

    def loss(self) -> Bounds:
        """The epsilon that the choice really spends."""
        shift = Laplace(scale=self.scale, sensitivity=self.sensitivity).loss()
        return shift if self.monotonic else shift * 2


@dataclass(frozen=True, kw_only=True)
class UniformInt:
    """One of 0 to n - 1 for a public `n`. It is free, and no gain from subsampling is counted."""

    n: Amount
    unit: ClassVar[None] = None

    def loss(self) -> Bounds:
        """Nothing, as an epsilon or a rho."""
        if _within("n", self.n, 1).denominator != 1:
            raise InputError(f"n must be a whole number, not {self.n}")
        return ZERO


Sampler = (
    Geometric | Laplace | DiscreteGaussian | Gaussian | Exponential | SoftmaxChoice | UniformInt
)


def rho_of(sampler: Sampler) -> Bounds:
    """What a sampler spends under zCDP.

    Any epsilon gives a rho of epsilon^2 / 2 (Bun and Steinke, 2016). The losses of a softmax lie
    in a range only epsilon wide, which gives epsilon^2 / 8 (Cesar and Rogers, 2021). The lower
    bound is under the Kullback-Leibler divergence of a worst pair, which no rho can be below.
    """
    loss = sampler.loss()
    if sampler.unit != "epsilon" or loss.infinite:
        return loss
    divisor = 8 if isinstance(sampler, SoftmaxChoice) else 2
    reached = 0 if isinstance(sampler, Exponential) else max(1 - loss.upper / 3, 0)
    return Bounds(loss.lower**2 / divisor * reached, loss.upper**2 / divisor)


def _sensitivity(value: Amount) -> Fraction:
    number = exact("the sensitivity", value)
    if number <= 0:
        raise InputError(f"the sensitivity must be above 0, not {value}")
    return number
