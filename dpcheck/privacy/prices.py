"""The forms that a price can take: what it costs to move the noise of one draw.

A `shift` is the right run's noise less the left run's. A price has three forms, which must agree:
floats screen many traces at once, rationals decide, and Z3 is told of it when it seeks shifts.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dpcheck.constants import Patience
from dpcheck.privacy.numeric import Floats, Reals
from dpcheck.privacy.smtlib import joined, numeral

# For Z3, u**2 / 2 is replaced by its tangents at these points, which lie within an eighth of it.
_TANGENTS: Patience[list[Fraction]] = [Fraction(2) ** step for step in range(-7, 8)]


class Price(ABC):
    """An upper bound on the loss from one shift."""

    z3_shortfall = 0.0  # the share by which `for_z3` may understate it

    @abstractmethod
    def in_floats(self, shift: Floats, width: Reals) -> Floats:
        """The costs of an array of shifts; infinite where there is no bound."""

    @abstractmethod
    def in_rationals(self, shift: Fraction, parameter: Fraction) -> Fraction | None:
        """The cost, exact or rounded up; None if there is no bound."""

    @abstractmethod
    def for_z3(self, cost: str, shift: str, parameter: Fraction) -> str:
        """A linear condition that holds if `cost` pays for `shift`."""


@dataclass(frozen=True)
class Proportional(Price):
    """|shift| / width. `rate(parameter)` is one over the width, or above it."""

    rate: Callable[[Fraction], Fraction]

    def in_floats(self, shift: Floats, width: Reals) -> Floats:
        return np.abs(shift) / width

    def in_rationals(self, shift: Fraction, parameter: Fraction) -> Fraction:
        return abs(shift) * self.rate(parameter)

    def for_z3(self, cost: str, shift: str, parameter: Fraction) -> str:
        return _above_lines(cost, shift, [(self.rate(parameter), Fraction(0))])


@dataclass(frozen=True)
class HalfSquare(Price):
    """(shift / width)**2 / 2. `squared_rate(parameter)` is 1 / width**2, or above it."""

    squared_rate: Callable[[Fraction], Fraction]
    z3_shortfall = 0.125

    def in_floats(self, shift: Floats, width: Reals) -> Floats:
        return (shift / width) ** 2 / 2

    def in_rationals(self, shift: Fraction, parameter: Fraction) -> Fraction:
        return shift**2 * self.squared_rate(parameter) / 2

    def for_z3(self, cost: str, shift: str, parameter: Fraction) -> str:
        rate = Fraction(math.sqrt(self.squared_rate(parameter)))
        return _above_lines(cost, shift, [(t * rate, t * t / 2) for t in _TANGENTS])


class Unbounded(Price):
    """No claim of this kind pays for any shift but 0."""

    def in_floats(self, shift: Floats, width: Reals) -> Floats:
        return np.where(shift == 0, 0.0, np.inf)

    def in_rationals(self, shift: Fraction, parameter: Fraction) -> Fraction | None:
        return None if shift else Fraction(0)

    def for_z3(self, cost: str, shift: str, parameter: Fraction) -> str:
        return f"(= {shift} 0.0)"


def _above_lines(cost: str, shift: str, lines: list[tuple[Fraction, Fraction]]) -> str:
    """That `cost` is at least slope * |shift| - drop, for each (slope, drop)."""
    bounds = [
        f"(>= {cost} (- (* {numeral(sign * slope)} {shift}) {numeral(drop)}))"
        for slope, drop in lines
        for sign in (1, -1)
    ]
    return joined("and", bounds, "true")
