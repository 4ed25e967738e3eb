"""A path, split into disjoint cases in each of which its numbers are linear in the noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple, TypeAlias, final

import numpy as np

from dpcheck.constants import Patience
from dpcheck.privacy.neighbors import Number
from dpcheck.privacy.numeric import Rational
from dpcheck.traces.symbolic.vocabulary import DrawSlot
from dpcheck.traces.terms import BOOL, EXACTLY, ON_FLOATS, Operand, Term
from dpcheck.witness.integrated.quadrature import Bounds, Condition, Noise, chance

MOST_PARTS: Patience[int] = 64  # into which one term may split a case
_COMPARISONS = ("lt", "le", "eq")


@final
class Linear(NamedTuple):
    """`offset` plus each noise times its slope, none of which is 0."""

    offset: Fraction
    slopes: dict[Noise, Fraction]

    def __neg__(self) -> "Linear":
        return Linear(-self.offset, {noise: -slope for noise, slope in self.slopes.items()})


# A term's value within a case: a constant, a linear sum of noises, or None if it is neither.
Known: TypeAlias = Number | Linear | None


@dataclass(frozen=True)
class Case:
    """The runs that meet `conditions`, and whose coins fell a way that has the chance `coins`.

    It is `loose` if they must also meet something that is not linear.
    """

    slots: dict[int, DrawSlot] = field(default_factory=dict)
    conditions: tuple[Condition, ...] = ()
    coins: float = 1.0
    loose: bool = False
    known: dict[Term, Known] = field(default_factory=dict)

    def chance(self, precision: float) -> Bounds:
        low, high = chance(self.conditions, precision)
        return Bounds(0.0 if self.loose else low * self.coins, high * self.coins)

    def reading(self, slots: list[DrawSlot]) -> "Case":
        """This case further down its path."""
        return replace(self, slots=self.slots | {s.row: s for s in slots}, known=dict(self.known))

    def where(self, value: Linear, strict: bool) -> "Case":
        """The part in which `value` is over 0, or if not `strict`, at least 0."""
        offset = value.offset
        if all(noise.family.support.whole for noise in value.slopes):
            # The noises add up to a multiple of 1 / unit, so a limit between two avoids ties.
            unit = math.lcm(*(slope.denominator for slope in value.slopes.values()))
            least = math.floor(-offset * unit) + 1 if strict else math.ceil(-offset * unit)
            offset = (Fraction(1, 2) - least) / unit
        slopes = tuple((noise, float(slope)) for noise, slope in value.slopes.items())
        return replace(self, conditions=(*self.conditions, Condition(slopes, float(offset))))

    def split(self, term: Operand) -> Iterator[tuple["Case", Known]]:
        """Its parts, each with the value of `term`: a constant, a `Linear`, or None if neither."""
        waiting = [self]
        while waiting:
            case = waiting.pop()
            try:
                value = case._value(term)
            except _Undecided as undecided:
                settled, parts = undecided.args
                waiting += [replace(part, known=case.known | {settled: x}) for part, x in parts]
            else:
                yield case, value

    def _value(self, term: Operand) -> Known:
        if type(term) is not Term:
            return term
        if term not in self.known:
            value = self._drawn(term) if term.op == "var" else self._computed(term)
            if value is None and term.kind is BOOL:
                raise _Undecided(term, [(replace(self, loose=True), x) for x in (False, True)])
            self.known[term] = value
        return self.known[term]

    def _drawn(self, term: Term) -> Known:
        slot = self.slots[term.args[0]]
        if slot.varies or (slot.law is not None and len(slot.law.values) > MOST_PARTS):
            return None  # its chances depend on noise, or it has too many outcomes
        if slot.law is not None:
            sides = zip(slot.law.values.tolist(), slot.law.log_chances.tolist(), strict=True)
            parts = [(replace(self, coins=self.coins * math.exp(log)), x) for x, log in sides]
            raise _Undecided(term, [(p, bool(x) if term.kind is BOOL else x) for p, x in parts])
        centre, parameter = self._value(slot.centre), self._value(slot.parameter)
        if centre is None or parameter is None or type(parameter) is Linear:
            return None
        noise = Noise(slot.row, slot.family, parameter)
        return combined(centre, Linear(Fraction(0), {noise: Fraction(1)}), 1)

    def _computed(self, term: Term) -> Known:
        op = term.op
        if op in ("ite", "pick"):
            choice, *arms = term.args
            if (choice := self._value(choice)) is None or type(choice) is Linear:
                return None
            place = int(not choice if op == "ite" else choice)
            return self._value(arms[place]) if 0 <= place < len(arms) else None
        if op in ("order", "at"):
            return None
        values = [self._value(arg) for arg in term.args]
        args = [value for value in values if value is not None]
        if len(args) < len(values):
            return None
        constants = [arg for arg in args if type(arg) is not Linear]
        if len(constants) == len(args):  # in floats, as a run does it
            value = ON_FLOATS[op](*map(np.float64, constants))
            if term.kind is BOOL:
                return bool(value)
            return float(value) if np.isfinite(value) else None
        if any(type(arg) is float and not math.isfinite(arg) for arg in args):
            return None
        if op in _COMPARISONS:
            return self._compared(term, combined(args[1], args[0], -1))
        if op in ("add", "sub"):
            return combined(args[0], args[1], 1 if op == "add" else -1)
        if op not in ("mul", "div"):
            return None
        first, second = args
        if op == "mul" and type(first) is not Linear:
            return combined(0, second, Fraction(first))
        if type(second) is not Linear and second:
            return combined(0, first, Fraction(second) ** (1 if op == "mul" else -1))
        return None

    def _compared(self, term: Term, lead: Fraction | Linear) -> bool:
        """Whether the second argument, which has this `lead`, is over, at least or at the first."""
        if type(lead) is not Linear:
            return bool(EXACTLY[term.op](0, lead))
        lag, strict = -lead, term.op != "le"
        if term.op != "eq":
            parts = [(self.where(lag, not strict), False), (self.where(lead, strict), True)]
        elif all(noise.family.support.whole for noise in lead.slopes):
            parts = [(self.where(each, True), False) for each in (lead, lag)]
            parts.append((self.where(lead, False).where(lag, False), True))
        else:
            return False
        raise _Undecided(term, parts)


class _Undecided(Exception):
    """Holds a term, and the parts of a case that each give it a value."""


def combined(
    first: Number | Linear, second: Number | Linear, factor: Rational
) -> Fraction | Linear:
    """`first + factor * second`, exactly, for constants and `Linear`s."""
    one, other = (x if type(x) is Linear else Linear(Fraction(x), {}) for x in (first, second))
    slopes = dict(one.slopes)
    for noise, slope in other.slopes.items():
        if total := slopes.pop(noise, 0) + factor * slope:
            slopes[noise] = total
    offset = one.offset + factor * other.offset
    return Linear(offset, slopes) if slopes else offset
