"""What the tester must know of a kind of noise. Nothing here has a default."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dpcheck.privacy.intervals import Interval
from dpcheck.privacy.losses import Losses
from dpcheck.privacy.numeric import Floats, Reals, SomeReals
from dpcheck.privacy.prices import Price
from dpcheck.privacy.smtlib import joined, numeral


@dataclass(frozen=True)
class Support:
    """The values that noise can take: from `low` to `high`, and perhaps only `whole` ones."""

    whole: bool
    low: int | None = None
    high: int | None = None

    @cached_property
    def has_an_end(self) -> bool:
        return self.low is not None or self.high is not None

    @cached_property
    def movable(self) -> bool:
        """Whether any shift can keep all noise within it. If not, a draw keeps its sample."""
        return self.low is None or self.high is None

    def spans(self, noise: Reals | Fraction) -> bool | NDArray[np.bool_]:
        """Whether a number, or each of an array, lies between the ends."""
        return (self.low is None or noise >= self.low) & (self.high is None or noise <= self.high)

    def for_z3(self, noise: str) -> str:
        """That `noise` is a value of it, and not one that has no probability, as at a real end."""
        below = "<=" if self.whole else "<"
        conditions = [f"(is_int {noise})"] if self.whole else []
        if self.low is not None:
            conditions.append(f"({below} {numeral(self.low)} {noise})")
        if self.high is not None:
            conditions.append(f"({below} {noise} {numeral(self.high)})")
        return joined("and", conditions, "true")


def either_side(cuts: Floats, tail: Floats) -> tuple[Floats, Floats]:
    """The chances up to each cut and above it, given the `tail` that lies away from 0."""
    rest, high = 1 - tail, cuts >= 0
    return np.where(high, rest, tail), np.where(high, tail, rest)


class Family(ABC):
    """How a draw is distributed about its centre, given one parameter.

    Families of one `call` differ only in how the parameter gives the width.
    """

    @property
    @abstractmethod
    def call(self) -> str:
        """The function of the language that draws it."""

    @property
    @abstractmethod
    def keyword(self) -> str:
        """The name of its parameter there."""

    @property
    @abstractmethod
    def below(self) -> float:
        """The parameter lies between 0 and this."""

    @property
    @abstractmethod
    def support(self) -> Support: ...

    @property
    @abstractmethod
    def pure_price(self) -> Price:
        """A bound on the log ratio of the densities at some noise and at the shifted noise."""

    @property
    @abstractmethod
    def zcdp_price(self) -> Price:
        """A bound on the Renyi divergence between the noise and its shift, over its order."""

    @abstractmethod
    def losses(self, shift: Fraction, parameter: Fraction) -> Losses | None:
        """Losses that are no smaller than those of any shift of up to this length, where the
        shifted noise is in the support. None if no shift has any."""

    @abstractmethod
    def log_density(self, noise: Floats, width: Reals) -> Floats:
        """Of an array of noise in the support, up to a constant that depends on the width alone."""

    @abstractmethod
    def width(self, parameter: SomeReals) -> SomeReals:
        """The typical size of the noise, in floats, for a number or an array."""

    @abstractmethod
    def tails(self, parameter: Fraction, cut: Fraction) -> tuple[Interval, Interval] | None:
        """Intervals for the chances of noise up to `cut`, and above it; None if they are unknown.

        Whole noise gets a whole cut. With None, a draw never counts as a coin.
        """

    @abstractmethod
    def tails_in_floats(self, parameter: Fraction, cuts: Floats) -> tuple[Floats, Floats] | None:
        """`tails` at each of an array of finite cuts, which are whole for whole noise.

        Each chance over 1e-300 is right to a relative 1e-11. With None, no witness integrates it.
        """

    @abstractmethod
    def rescaled(self, parameter: Fraction, factor: Fraction) -> Fraction | None:
        """The parameter at which the family gives `factor` times this noise, if there is one."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, width: Reals, count: int) -> Floats:
        """An array of noise. It is drawn in floats, for tests only, and is never released."""

    def sample_one(self, rng: np.random.Generator, width: float) -> float:
        """`sample`, for a run on its own. A family may have a quicker way."""
        return float(self.sample(rng, width, 1)[0])

    def __repr__(self) -> str:
        return f"<{self.call} noise, by {self.keyword}>"
