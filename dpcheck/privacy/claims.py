"""The kinds of claim. Each says how costs add up, what a witness shows, and what it is called."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from dpcheck.constants import Patience
from dpcheck.privacy.families.family import Family
from dpcheck.privacy.prices import Price, Unbounded

# The orders of Renyi divergence at which a witness is read. Any order gives a valid bound.
_ORDERS: Patience[Any] = np.array([1.001, 1.1, 1.25, 1.5, 2, 3, 4, 6, 10])
_ROOT_UNIT: Patience[int] = 2**128


@dataclass(frozen=True)
class Claim(ABC):
    """A coupling may cost `limit + tolerance`, exactly. With no limit, the least cost is sought."""

    limit: Fraction | None
    tolerance: Fraction = Fraction(0)

    symbol: ClassVar[str]  # names the limit in flags, in the decorator and in results
    definition: ClassVar[str]  # as in "random DP"
    degree: ClassVar[int]  # a shift so many times as far costs that to this power
    by_output: ClassVar[bool]  # whether each shape of output may have a coupling of its own

    @property
    def ceiling(self) -> Fraction | None:
        return None if self.limit is None else self.limit + self.tolerance

    def allows(self, cost: Fraction | None) -> bool:
        """Whether a cost is within the claim. None stands for an infinite one."""
        return cost is not None and (self.ceiling is None or cost <= self.ceiling)

    @staticmethod
    @abstractmethod
    def price(family: Family) -> Price:
        """What a shift of this noise costs."""

    @staticmethod
    @abstractmethod
    def compose(first: Any, second: Any) -> Any:
        """The cost of two steps together: rationals, or arrays of floats."""

    @staticmethod
    @abstractmethod
    def widened(limit: float, draws: int, step: float) -> float:
        """The limit that holds if each of so many draws may move `step` widths further."""

    @staticmethod
    @abstractmethod
    def least_allowing(log_p: Any, log_q: Any) -> Any:
        """The least limit under which an event can have probability p, and q on a neighbour.

        It rises with p, falls with q, and is at most 0 unless p > q.
        """

    @staticmethod
    @abstractmethod
    def from_pure(epsilon: Fraction) -> Fraction:
        """The cost of a pair whose loss is within `epsilon`, both ways."""

    @abstractmethod
    def sufficient_pure(self) -> "Pure | None":
        """A pure claim, other than itself, that implies this one."""


class Pure(Claim):
    """Differential privacy: no output is over exp(epsilon) times as likely on a neighbour.

    That is a statement about each output alone, so each may have its own coupling.
    """

    symbol, definition, degree, by_output = "epsilon", "DP", 1, True

    @staticmethod
    def price(family: Family) -> Price:
        return family.pure_price

    @staticmethod
    def compose(first: Any, second: Any) -> Any:
        """Densities multiply, so their log ratios add."""
        return first + second

    @staticmethod
    def widened(limit: float, draws: int, step: float) -> float:
        return limit + draws * step

    @staticmethod
    def least_allowing(log_p: Any, log_q: Any) -> Any:
        return log_p - log_q

    @staticmethod
    def from_pure(epsilon: Fraction) -> Fraction:
        return epsilon

    def sufficient_pure(self) -> None:
        """It is one already."""


class ZCDP(Claim):
    """Zero-concentrated privacy: the Renyi divergence of each order a is at most a rho.

    That is an average over outputs, so one coupling must serve them all, with the draws numbered
    in one sequence. The pair of runs is then an adaptive composition of its draws.
    """

    symbol, definition, degree, by_output = "rho", "zCDP", 2, False

    @staticmethod
    def price(family: Family) -> Price:
        return family.zcdp_price

    @staticmethod
    def compose(first: Any, second: Any) -> Any:
        """Renyi divergences of one order add under adaptive composition."""
        return first + second

    @staticmethod
    def widened(limit: float, draws: int, step: float) -> float:
        return (math.sqrt(limit) + math.sqrt(draws / 2) * step) ** 2

    @staticmethod
    def least_allowing(log_p: Any, log_q: Any) -> Any:
        """Reducing the output to "in the event or not" cannot raise a divergence."""
        ratio = np.asarray(log_p - log_q)
        a = _ORDERS.reshape(-1, *[1] * ratio.ndim)
        inside = a * log_p + (1 - a) * log_q
        outside = a * np.log(-np.expm1(log_p)) + (1 - a) * np.log(-np.expm1(log_q))
        bounds = np.logaddexp(inside, outside) / (a * (a - 1))
        return np.where(ratio > 0, bounds.max(axis=0), ratio)

    @staticmethod
    def from_pure(epsilon: Fraction) -> Fraction:
        """Bun and Steinke, 2016. It is the one road by which shifts that differ by output count."""
        return epsilon**2 / 2

    def sufficient_pure(self) -> Pure | None:
        if self.ceiling is None:
            return None
        return Pure(Fraction(math.isqrt(math.floor(2 * self.ceiling * _ROOT_UNIT**2)), _ROOT_UNIT))


CLAIMS: tuple[type[Claim], ...] = (Pure, ZCDP)  # the strongest first


def claim_named(symbol: str) -> type[Claim]:
    """The kind of claim whose limit has this name."""
    return {kind.symbol: kind for kind in CLAIMS}[symbol]


def strongest_claim(families: Iterable[Family]) -> type[Claim]:
    """The strongest kind of claim under which all of this noise can move."""
    moving = [family for family in families if family.support.movable]
    return next(k for k in CLAIMS if not any(isinstance(k.price(f), Unbounded) for f in moving))
