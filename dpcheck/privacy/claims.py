"""The kinds of claim. Each says how costs add up, what a witness shows, and what it is called."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar, TypeVar

import numpy as np

from dpcheck.constants import Margin, Patience
from dpcheck.privacy.curves import Curve
from dpcheck.privacy.families.family import Family
from dpcheck.privacy.numeric import Floats
from dpcheck.privacy.prices import Price, Unbounded

# The orders of Renyi divergence at which a witness is read. Any order gives a valid bound.
_ORDERS: Patience[Floats] = np.array([1.001, 1.1, 1.25, 1.5, 2, 3, 4, 6, 10])
_ROOT_UNIT: Patience[int] = 2**128
# Unless the tolerance is 0, a delta may be exceeded by this share, as by a threshold in floats.
DELTA_TOLERANCE: Margin[float] = 1e-9
_LEAST_LOG: Margin[float] = -700.0

Cost = TypeVar("Cost", Fraction, Floats)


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
    def compose(first: Cost, second: Cost) -> Cost:
        """The cost of two steps together: rationals, or arrays of floats."""

    @staticmethod
    @abstractmethod
    def widened(limit: float, draws: int, step: float) -> float:
        """The limit that holds if each of so many draws may move `step` widths further."""

    @abstractmethod
    def least_allowing(self, log_p: Floats, log_q: Floats) -> Floats:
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
    def compose(first: Cost, second: Cost) -> Cost:
        """Densities multiply, so their log ratios add."""
        return first + second

    @staticmethod
    def widened(limit: float, draws: int, step: float) -> float:
        return limit + draws * step

    def least_allowing(self, log_p: Floats, log_q: Floats) -> Floats:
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
    def compose(first: Cost, second: Cost) -> Cost:
        """Renyi divergences of one order add under adaptive composition."""
        return first + second

    @staticmethod
    def widened(limit: float, draws: int, step: float) -> float:
        return (math.sqrt(limit) + math.sqrt(draws / 2) * step) ** 2

    def least_allowing(self, log_p: Floats, log_q: Floats) -> Floats:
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


@dataclass(frozen=True)
class Approximate(Claim):
    """(epsilon, delta)-privacy: no event has a chance over exp(epsilon) times that on a neighbour,
    plus delta. A pair's cost is the least epsilon at this delta.

    Costs of draws do not add up to that, so a pair passes by its curve. The prices are
    those of the pure claim that implies this one.
    """

    delta: Fraction = Fraction(0)

    symbol, definition, degree, by_output = "epsilon", "DP", 1, True
    price, compose = staticmethod(Pure.price), staticmethod(Pure.compose)
    widened, from_pure = staticmethod(Pure.widened), staticmethod(Pure.from_pure)

    @property
    def most_delta(self) -> float:
        """The delta that a pair may need."""
        return float(self.delta) * (1 + DELTA_TOLERANCE * bool(self.tolerance))

    def cost_of(self, curve: Curve) -> Fraction | None:
        """The least epsilon at this delta, or just above it; None if there is none."""
        least = curve.epsilon(self.most_delta)
        ends = [each for each in (self.limit, self.ceiling) if each is not None]
        enough = [each for each in ends if curve.delta(float(each)) <= self.most_delta]
        return None if least is None else min([Fraction(least), *enough])

    def least_allowing(self, log_p: Floats, log_q: Floats) -> Floats:
        """The log of (p - delta) / q."""
        with np.errstate(divide="ignore"):
            beyond = np.log(np.maximum(np.exp(log_p) - self.most_delta, 0.0))
        return np.where(beyond > _LEAST_LOG, beyond - log_q, _LEAST_LOG)

    def sufficient_pure(self) -> Pure:
        return Pure(self.limit, self.tolerance)


class Shifts(ZCDP):
    """No claim of privacy. It lets every noise move, and ranks couplings by how far they move it.

    The couplings that it accepts are then priced by their distribution of losses.
    """

    @staticmethod
    def price(family: Family) -> Price:
        square = family.zcdp_price
        return family.pure_price if isinstance(square, Unbounded) else square

    def sufficient_pure(self) -> None:
        """None stands for it."""


class ShiftsByOutput(Shifts):
    """The same, where each shape of output may have a coupling of its own."""

    by_output = True


CLAIMS: tuple[type[Claim], ...] = (Pure, ZCDP)  # the strongest first


def claim_named(symbol: str) -> type[Claim]:
    """The kind of claim whose limit has this name."""
    return {kind.symbol: kind for kind in CLAIMS}[symbol]


def strongest_claim(families: Iterable[Family]) -> type[Claim]:
    """The strongest kind of claim under which all of this noise can move."""
    moving = [family for family in families if family.support.movable]
    able = (k for k in CLAIMS if not any(isinstance(k.price(f), Unbounded) for f in moving))
    return next(able, CLAIMS[-1])
