"""Coins: draws with finitely many outcomes, whose probabilities are known to 50 digits.

A coin is a `bernoulli`, a draw that is only compared with a noise-free value, or a small formula
over such coins that nothing else reads.
"""

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from dpcheck.constants import Neutral
from dpcheck.interpret.terms import EXACTLY, Floats
from dpcheck.privacy.families.family import Family
from dpcheck.privacy.intervals import intervals, upper_end

_CACHED_LAWS: Neutral[int] = 20_000

# A constant, ("toss", place), or (op, *formulas).
Formula = Hashable


@dataclass(frozen=True, eq=False)
class Toss:
    """Intervals for the probabilities of two sides. Tosses with one `key` are alike."""

    key: Hashable
    tails: Any
    heads: Any


@lru_cache(maxsize=_CACHED_LAWS)
def toss_of(
    family: Family, parameter: Any, centre: Any = 0, cut: Any = 0, tie: bool = False
) -> Toss | None:
    """Whether a draw is above `cut`, or on it if a `tie` counts; None if its tails are unknown."""
    threshold = Fraction(cut) - Fraction(centre)
    if family.support.whole:
        threshold = Fraction(math.ceil(threshold) - 1 if tie else math.floor(threshold))
    tails = family.tails(Fraction(parameter), threshold)
    return tails and Toss((family, parameter, threshold), *tails)


class Law:
    """The distribution of a coin. Laws with one `key` are equal, so their ratio is exactly 1."""

    def __init__(self, key: Hashable, chances: dict[float, Any]) -> None:
        self.key = key
        self.chances = dict(sorted(chances.items()))
        self.logs = {value: intervals().log(chance) for value, chance in self.chances.items()}
        self.values = np.array(list(self.chances))
        self.log_chances = np.array([float(log.mid) for log in self.logs.values()])
        self.cuts = np.cumsum(np.exp(self.log_chances))[:-1]
        self._log_chances = dict(zip(self.chances, self.log_chances.tolist(), strict=True))

    def sides(self, wanted: Floats) -> tuple[Floats, Floats]:
        """The outcomes `wanted`, and the logs of their chances.

        One that the coin does not have is replaced by another, with a chance of 0.
        """
        places = self.values[:-1].searchsorted(wanted)
        found = self.values.take(places)
        return found, np.where(found == wanted, self.log_chances.take(places), -np.inf)

    def side(self, wanted: float) -> tuple[float, float]:
        """`sides`, for one outcome."""
        if wanted in self._log_chances:
            return wanted, self._log_chances[wanted]
        return self.values[self.values[:-1].searchsorted(wanted)], -np.inf


@lru_cache(maxsize=_CACHED_LAWS)
def law_of(formula: Formula, tosses: tuple[Toss, ...]) -> Law:
    """The distribution of `formula`, summed over every outcome of its independent `tosses`."""
    sides = [(toss.tails, toss.heads) for toss in tosses]
    chances: dict[float, Any] = {}
    for heads in itertools.product((False, True), repeat=len(tosses)):
        chance = intervals().fprod(side[head] for side, head in zip(sides, heads, strict=True))
        value = float(_outcome(formula, heads))
        chances[value] = chances.get(value, 0) + chance
    return Law((formula, *(toss.key for toss in tosses)), chances)


def _outcome(formula: Any, heads: tuple[bool, ...]) -> Any:
    if not isinstance(formula, tuple):
        return formula
    op, *parts = formula
    return heads[parts[0]] if op == "toss" else EXACTLY[op](*[_outcome(p, heads) for p in parts])


@lru_cache(maxsize=_CACHED_LAWS)
def log_ratio_upper(left: Law, right: Law, value: float) -> Fraction | None:
    """An upper bound on ln(left(value) / right(value)); None if `right` never gives `value`."""
    if left.key == right.key:
        return Fraction(0)
    return upper_end(left.logs[value] - right.logs[value]) if value in right.logs else None
