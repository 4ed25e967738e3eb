"""Coins: draws with finitely many outcomes, whose probabilities are known to 50 digits.

A coin is a `bernoulli`, a `softmax_choice` or a `uniform_int`; a draw that is only compared with a
noise-free value; or a small formula over such tosses that nothing else reads.
"""

import itertools
import math
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from dpcheck.constants import Neutral, Patience
from dpcheck.core.operations import Value
from dpcheck.privacy.families.family import Family
from dpcheck.privacy.intervals import Interval, enclose, intervals, upper_end
from dpcheck.privacy.neighbors import Number
from dpcheck.traces.terms import EXACTLY, Floats

_CACHED_LAWS: Neutral[int] = 20_000
_CACHED_CHOICES: Neutral[int] = 512
_FAR_BEHIND: Patience[int] = 150  # a logit so far below the largest adds at most exp(-150)
_LEAST_LOG: Patience[int] = -(10**300)

# A constant, ("toss", place), or (op, *formulas).
Formula = Hashable


@dataclass(frozen=True, eq=False)
class Toss:
    """Intervals for the probabilities of two sides. Tosses with one `key` are alike."""

    key: Hashable
    tails: Interval
    heads: Interval


@lru_cache(maxsize=_CACHED_LAWS)
def toss_of(
    family: Family, parameter: Number, centre: Number = 0, cut: Number = 0, tie: bool = False
) -> Toss | None:
    """Whether a draw is above `cut`, or on it if a `tie` counts; None if its tails are unknown."""
    threshold = Fraction(cut) - Fraction(centre)
    if family.support.whole:
        threshold = Fraction(math.ceil(threshold) - 1 if tie else math.floor(threshold))
    tails = family.tails(Fraction(parameter), threshold)
    return tails and Toss((family, parameter, threshold), *tails)


class Law:
    """The distribution of a coin. Laws with one `key` are equal, so their ratio is exactly 1."""

    def __init__(self, key: Hashable, chances: dict[float, Interval]) -> None:
        self._chances = dict(sorted(chances.items()))
        self._logs = {value: intervals().log(chance) for value, chance in self.chances.items()}
        self._tabulate(key, {value: float(log.mid) for value, log in self._logs.items()})

    @cached_property
    def chances(self) -> dict[float, Interval]:
        return self._chances

    def _tabulate(self, key: Hashable, logs: dict[float, float]) -> None:
        self.key, self._log_chances = key, logs
        self.values, self.log_chances = np.array(list(logs)), np.array(list(logs.values()))
        self.cuts = np.cumsum(np.exp(self.log_chances))[:-1]

    def __contains__(self, value: Number) -> bool:
        return value in self._log_chances

    def log(self, value: float) -> tuple[Fraction, Interval]:
        """The log of an outcome's chance, as a rational plus an interval."""
        return Fraction(0), self._logs[value]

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


class _Softmax(Law):
    """Chances in proportion to exp(logit). They are kept as logs, so that none underflows."""

    def __init__(self, behind: tuple[Fraction, ...]) -> None:
        self._behind = behind
        logs = np.array([float(max(each, Fraction(_LEAST_LOG))) for each in behind])
        logs -= math.log(np.exp(logs).sum())
        self._tabulate(behind, {float(place): log for place, log in enumerate(logs.tolist())})

    @cached_property
    def _log_total(self) -> Interval:
        context, farthest = intervals(), Fraction(-_FAR_BEHIND)
        counts = Counter(max(each, farthest) for each in self._behind)
        far = counts.pop(farthest, 0) * context.exp(-_FAR_BEHIND) * context.mpf([0, 1])
        return context.log(sum((n * context.exp(enclose(x)) for x, n in counts.items()), far))

    @cached_property
    def chances(self) -> dict[float, Interval]:
        logs = (enclose(each) - self._log_total for each in self._behind)
        return {float(place): intervals().exp(log) for place, log in enumerate(logs)}

    def log(self, value: float) -> tuple[Fraction, Interval]:
        return self._behind[int(value)], -self._log_total


def softmax_law(logits: Sequence[Number]) -> Law:
    """The distribution of an index, with chances in proportion to exp(logit)."""
    top = Fraction(max(logits))
    return _softmax(tuple(Fraction(each) - top for each in logits))


_softmax = lru_cache(maxsize=_CACHED_CHOICES)(_Softmax)


@lru_cache(maxsize=_CACHED_CHOICES)
def uniform_law(count: int) -> Law:
    """Equal chances for the whole numbers below `count`."""
    return softmax_law([0] * count)


@lru_cache(maxsize=_CACHED_LAWS)
def law_of(formula: Formula, tosses: tuple[Toss, ...]) -> Law:
    """The distribution of `formula`, summed over every outcome of its independent `tosses`."""
    sides = [(toss.tails, toss.heads) for toss in tosses]
    chances: dict[float, Interval] = {}
    for heads in itertools.product((False, True), repeat=len(tosses)):
        chance = intervals().fprod(side[head] for side, head in zip(sides, heads, strict=True))
        value = float(_outcome(formula, heads))
        chances[value] = chances.get(value, 0) + chance
    return Law((formula, *(toss.key for toss in tosses)), chances)


def _outcome(formula: Formula, heads: tuple[bool, ...]) -> Value:
    if not isinstance(formula, tuple):
        return formula
    op, *parts = formula
    return heads[parts[0]] if op == "toss" else EXACTLY[op](*[_outcome(p, heads) for p in parts])


@lru_cache(maxsize=_CACHED_LAWS)
def log_ratio_upper(left: Law, right: Law, value: float) -> Fraction | None:
    """An upper bound on ln(left(value) / right(value)); None if `right` never gives `value`."""
    if left is right or left.key == right.key:
        return Fraction(0)
    if value not in right:
        return None
    (ours, rest), (theirs, others) = left.log(value), right.log(value)
    return ours - theirs + upper_end(rest - others)
