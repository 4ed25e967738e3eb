"""A region of the noise: what is known in it, and an upper bound on its probability.

Each answer holds for all noise in the region, but for a set without probability. Where nothing
can be shown, the answer is None or an infinite range.
"""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from dpcheck.constants import Margin
from dpcheck.privacy.families import GAUSSIAN
from dpcheck.privacy.families.family import Family
from dpcheck.privacy.numeric import Rational
from dpcheck.traces.kernel.forms import ONE, ZERO, Atom, Atoms, Form, total
from dpcheck.traces.kernel.ranges import (
    ANYWHERE,
    STAIRS,
    End,
    Range,
    common,
    hull,
    range_of_op,
    scaled,
    stair_cut,
)
from dpcheck.traces.symbolic.coins import Law
from dpcheck.traces.terms import EXACTLY

_TAIL_ERROR: Margin[float] = 2e-11  # of a family's tails, relative
_UNDERFLOW: Margin[float] = 1e-299
FARTHEST: Margin[int] = 10**200  # stands for infinity, as no noise is wider than its root
# Gaussian noise is taken to lie within so many standard deviations. It fails to with this chance.
TRUNCATION: Margin[tuple[int, float]] = 20, 1e-88
_TESTS = ("over", "from", "zero")


class Noise(NamedTuple):
    """The source of a `noise` atom. Without a `parameter`, its chances are not known."""

    row: int
    family: Family
    parameter: Fraction | None


class Toss(NamedTuple):
    """The source of a `coin` atom, without the outcomes that were `given_up`."""

    row: int
    law: Law
    varies: bool  # whether its chances depend on noise, and so are not those of its law
    given_up: frozenset[float]


class Test(NamedTuple):
    """That `lead` is over 0, or if not `strict`, at least 0."""

    lead: Form
    strict: bool

    @property
    def opposite(self) -> "Test":
        return Test(-self.lead, not self.strict)


class Empty(Exception):
    """No noise lies in the region."""


class OutOfWork(Exception):
    """The region has taken all the work that it was allowed."""


class Region:
    """The noise that passes some tests. `work` is what may still be spent on it."""

    def __init__(self, atoms: Atoms, work: int) -> None:
        self.atoms, self.work = atoms, work
        self.tangled: list[Test] = []  # those that were assumed and are not linear in the draws
        self._passed: set[Test] = set()
        self._ranges: dict[Form, Range] = {}  # by direction
        self._chances: dict[Atom, float] = {}
        # What has been worked out since the region last shrank.
        self._verdicts: dict[Test, bool | None] = {}
        self._gaps: dict[Form, Range] = {}
        self._atom_ranges: dict[Atom, Range] = {}
        self._simpler_forms: dict[Atom, Form] = {}

    def assume(self, test: Test) -> None:
        """Keep only the noise that passes `test`."""
        lead = test.lead
        self._spend(lead)
        if not lead.slopes:
            if not self.verdict(test):
                raise Empty
            return
        if test in self._passed:
            return
        self._passed.add(test)
        for known in (self._verdicts, self._gaps, self._atom_ranges, self._simpler_forms):
            known.clear()
        direction, _ = lead.direction()
        low, high = self._ranges[direction] = self._narrowed(test)
        if low > high:
            raise Empty
        if any(atom.args for atom in lead.slopes):
            self.tangled.append(test)
            if (found := _by_arm(test)) and not found[0]:
                for each in found[1]:
                    self.assume(each)
        elif len(lead.slopes) == 1:
            (atom,) = lead.slopes
            self._chances[atom] = _chance(atom, low, high)

    def review(self) -> None:
        """Draw what follows from the earlier tests, now that later ones have settled some parts."""
        tests, self.tangled = self.tangled, []
        for test in sorted(tests, key=_latest_atom):  # so that the inner ones go first
            simpler = Test(self.simplified(test.lead), test.strict)
            if simpler == test:
                self.tangled.append(test)
            else:
                self.assume(simpler)

    def chance(self, test: Test | None = None) -> float:
        """An upper bound for the region, or its part that passes `test`. The draws are independent,
        so the chances of their ranges multiply, and tests of several draws are left out."""
        chances = self._chances
        if test and len(test.lead.slopes) == 1 and not (atom := next(iter(test.lead.slopes))).args:
            chances = chances | {atom: _chance(atom, *self._narrowed(test))}
        return math.prod(chances.values()) + _UNDERFLOW if all(chances.values()) else 0.0

    def _narrowed(self, test: Test) -> Range:
        direction, factor = test.lead.direction()
        low, high = self._ranges.get(direction, ANYWHERE)
        end: Rational = Fraction(-test.lead.offset) / factor
        if factor > 0:
            if direction.is_whole:
                end = math.floor(end) + 1 if test.strict else math.ceil(end)
            return max(low, end), high
        if direction.is_whole:
            end = math.ceil(end) - 1 if test.strict else math.floor(end)
        return low, min(high, end)

    def _spend(self, form: Form) -> None:
        self.work -= 1 + len(form.slopes)
        if self.work < 0:
            raise OutOfWork

    def verdict(self, test: Test) -> bool | None:
        """Whether all of the region passes `test`, or none of it; None if neither is known."""
        if not test.lead.slopes:
            return bool(test.lead.offset > 0 if test.strict else test.lead.offset >= 0)
        if test not in self._verdicts:
            self._verdicts[test] = self._verdict(test)
        return self._verdicts[test]

    def _verdict(self, test: Test) -> bool | None:
        (low, high), strict = self.range(test.lead), test.strict
        if low > 0 or (low == 0 and (not strict or test.lead.never_ties)):
            return True
        if high < 0 or (high == 0 and (strict or test.lead.never_ties)):
            return False
        if test in self._passed or test.opposite in self._passed:
            return test in self._passed
        if found := _by_arm(test):
            either, verdicts = found[0], [self.verdict(each) for each in found[1]]
            if either in verdicts:
                return either
            if None not in verdicts:
                return not either
        return None

    def range(self, form: Form) -> Range:
        """Two numbers between which `form` lies."""
        self._spend(form)
        low: End = form.offset
        high: End = form.offset
        for atom, slope in form.slopes.items():
            ends = scaled(self._range_of(atom), slope)
            low, high = low + ends[0], high + ends[1]
        if len(form.slopes) > 1 and self._ranges:
            direction, factor = form.direction()
            ends = scaled(self._ranges.get(direction, ANYWHERE), factor)
            low, high = max(low, form.offset + ends[0]), min(high, form.offset + ends[1])
        return low, high

    def gap(self, form: Form) -> Range:
        """`range`, for a difference: two maxima differ by no more than their arguments do."""
        if form in self._gaps:
            return self._gaps[form]
        maxima = sorted((x for x in form.slopes if x.op == "max"), key=lambda atom: atom.place)
        ups, downs = ([x for x in maxima if sign * form.slopes[x] > 0] for sign in (1, -1))
        rest = dict(form.slopes)
        low: End = 0
        high: End = 0
        for up, down in zip(ups, downs, strict=False):
            if rest[up] == -rest[down]:
                ends = hull(self.gap(a - b) for a, b in zip(up.args, down.args, strict=True))
                ends = scaled(common(ends, self.range(Form(0, {up: 1, down: -1}))), rest[up])
                low, high = low + ends[0], high + ends[1]
                del rest[up], rest[down]
        ends = self.range(Form(form.offset, rest))
        self._gaps[form] = found = common((low + ends[0], high + ends[1]), self.range(form))
        return found

    def outcomes(self, coin: Atom) -> list[float]:
        """Those that a coin may have."""
        return _outcomes(coin.source, *self._ranges.get(Form(0, {coin: 1}), ANYWHERE))

    def _range_of(self, atom: Atom) -> Range:
        if atom not in self._atom_ranges:
            known = self._ranges.get(Form(0, {atom: 1}), ANYWHERE)
            self._atom_ranges[atom] = common(known, self._range_by_op(atom))
        return self._atom_ranges[atom]

    def _range_by_op(self, atom: Atom) -> Range:
        op = atom.op
        if op == "noise" and atom.source.family is GAUSSIAN and atom.source.parameter:
            self.atoms.truncated.add(atom)
            return scaled((-TRUNCATION[0], TRUNCATION[0]), atom.source.parameter)
        if op == "noise":
            low, high = atom.source.family.support.low, atom.source.family.support.high
            return -math.inf if low is None else low, math.inf if high is None else high
        if op == "coin":
            if not (outcomes := self.outcomes(atom)):
                raise Empty
            return Fraction(outcomes[0]), Fraction(outcomes[-1])
        if op in _TESTS:
            return 0, 1
        if op == "at":
            return 0, len(next(iter(atom.args[0].slopes)).args)
        return range_of_op(op, [self.range(arg) for arg in atom.args])

    def simplified(self, form: Form) -> Form:
        """An equal form, without the choices that are settled here."""
        self._spend(form)
        if not any(atom.args or atom.op == "coin" for atom in form.slopes):
            return form
        parts = ((self._simpler(atom), slope) for atom, slope in form.slopes.items())
        return total(((Form(form.offset), 1), *parts))

    def _simpler(self, atom: Atom) -> Form:
        if atom not in self._simpler_forms:
            form = Form(0, {atom: 1})
            if atom.op in ("ite", "pick") and not (choice := self.simplified(atom.args[0])).slopes:
                form = self.simplified(_chosen(atom.op, choice, atom.args[1:]))
            elif atom.args:
                form = self.applied(atom.op, tuple(map(self.simplified, atom.args)))
            if atom.whole or atom.op == "coin":
                low, high = self._range_of(atom)
                form = Form(low) if low == high else form
            self._simpler_forms[atom] = form
        return self._simpler_forms[atom]

    def applied(self, op: str, args: tuple[Form, ...]) -> Form:
        """The form of any op of a term or an atom, other than a sum."""
        first = args[0]
        if op in ("lt", "le", "eq"):
            return self.applied(_TESTS[("lt", "le", "eq").index(op)], (args[1] - first,))
        if op == "not":
            return ONE - first
        if op in _TESTS:
            known = (
                self._is_zero(first) if op == "zero" else self.verdict(Test(first, op == "over"))
            )
            return self.atoms.of(op, args, True) if known is None else Form(known)
        if op in ("ite", "pick"):
            return self._choice(op, first, args[1:])
        if op == "max":
            return self._maximum(*args)
        if op == "mul" and not (first.slopes and args[1].slopes):
            return first * args[1].offset if first.slopes else args[1] * first.offset
        if op == "square" or (op == "power" and args[1] == Form(2)):
            return self.applied("mul", (first, first))
        if op == "mul" and (units := [arg.unit() for arg in args])[0][0] == units[1][0]:
            (unit, factor), (_, other) = units
            square: Form = self.atoms.of("square", (unit,), unit.is_whole) * (factor * other)
            return square
        if op == "div" and not args[1].slopes:
            return first * (1 / Fraction(args[1].offset))
        if op in STAIRS and first.is_whole and args[1:] in ((), (ZERO,)):
            return first
        if op == "same":
            return self.atoms.of(op, args, first.is_whole) if first.slopes else first
        if op != "order" and not any(arg.slopes for arg in args):
            return Form(EXACTLY[op](*(arg.offset for arg in args)))
        keys = next(iter(first.slopes)).args if op == "at" else ()
        if keys and not any(key.slopes for key in keys):
            return Form(EXACTLY["order"](*(key.offset for key in keys))[int(args[1].offset)])
        whole = op in ("at", "floordiv") or (op in STAIRS and (not args[1:] or args[1].offset <= 0))
        whole = whole or (op in ("mul", "mod") and all(arg.is_whole for arg in args))
        return self.atoms.of(op, args, whole)

    def _is_zero(self, form: Form) -> bool | None:
        sides = self.verdict(Test(form, True)), self.verdict(Test(-form, True))
        if form.never_ties or any(sides):
            return False
        return None if None in sides else True

    def _choice(self, op: str, choice: Form, arms: tuple[Form, ...]) -> Form:
        if not choice.slopes:
            return _chosen(op, choice, arms)
        if all(arm == arms[0] for arm in arms):
            return arms[0]
        if op == "ite":
            step, test = arms[0] - arms[1], _test_of(choice)
            if not step.slopes:
                return arms[1] + choice * step.offset
            if test and step.slopes.keys() == test.lead.slopes.keys():
                factor = Fraction(step.direction()[1]) / test.lead.direction()[1]
                if step == test.lead * factor:  # the larger arm is chosen, or the smaller
                    if factor > 0:
                        return self._maximum(*arms)
                    return -self._maximum(-arms[0], -arms[1])
        return self.atoms.of(op, (choice, *arms), all(arm.is_whole for arm in arms))

    def _maximum(self, first: Form, second: Form) -> Form:
        for strict in (True, False):
            if (larger := self.verdict(Test(first - second, strict))) is not None:
                return first if larger else second
        return self.atoms.of("max", (first, second), first.is_whole and second.is_whole)

    def splits(self, form: Form, seen: set[Atom]) -> Iterator[Test]:
        """Open tests that would each settle some choice in `form`, the outermost first."""
        for atom in form.slopes:
            if atom in seen:
                continue
            seen.add(atom)
            tests = []
            if atom.op == "coin":
                outcomes = self.outcomes(atom)
                tests = [Test(Form(-outcomes[len(outcomes) // 2], {atom: 1}), False)]
            elif atom.op in ("over", "from"):
                tests = [Test(atom.args[0], atom.op == "over")]
                arms = (_by_arm(tests[0]) or (False, []))[1]
                # A test of one draw tells the chance of each side.
                tests[:0] = [arm for arm in arms if len(arm.lead.slopes) == 1]
            elif atom.op == "max":
                tests = [Test(atom.args[0] - atom.args[1], True)]
            yield from (test for test in tests if self.verdict(test) is None)
            for arg in atom.args:
                yield from self.splits(arg, seen)
            tests = [Test(atom.args[0] * sign, True) for sign in (1, -1) if atom.op == "zero"]
            yield from (test for test in tests if self.verdict(test) is None)


def _latest_atom(test: Test) -> int:
    return max(atom.place for atom in test.lead.slopes)


def _chosen(op: str, choice: Form, arms: tuple[Form, ...]) -> Form:
    return arms[int(not choice.offset if op == "ite" else choice.offset)]


def _test_of(choice: Form) -> Test | None:
    """The test that `choice` says was passed, if it is one."""
    if len(choice.slopes) == 1:
        ((atom, slope),) = choice.slopes.items()
        if atom.op in ("over", "from") and (choice.offset, slope) in ((0, 1), (1, -1)):
            test = Test(atom.args[0], atom.op == "over")
            return test if slope > 0 else test.opposite
    return None


def _by_arm(test: Test) -> tuple[bool, list[Test]] | None:
    """Simpler tests that a test of one maximum, or of one rounded number, comes down to.

    Says first whether it is enough that one of them passes. If not, all must.
    """
    (first, slope), *others = test.lead.slopes.items()
    if (
        not others
        and first.op in STAIRS
        and first.args[0].never_ties
        and first.args[1:] in ((), (ZERO,))
    ):
        cut = stair_cut(first.op, Fraction(-test.lead.offset) / slope, test.strict == (slope > 0))
        return False, [Test((first.args[0] - Form(cut)) * slope, True)]
    maxima = [atom for atom in test.lead.slopes if atom.op == "max"]
    if len(maxima) != 1:
        return None
    rest, slope = test.lead.without(maxima[0]), test.lead.slopes[maxima[0]]
    return slope > 0, [Test(rest + arm * slope, test.strict) for arm in maxima[0].args]


def _outcomes(toss: Toss, low: End, high: End) -> list[float]:
    return [x for x in toss.law.values.tolist() if low <= x <= high and x not in toss.given_up]


def _chance(atom: Atom, low: End, high: End) -> float:
    """At least the chance that a noise or a coin lies from `low` to `high`."""
    source = atom.source
    if atom.op == "coin":
        chances = [math.exp(source.law.side(x)[1]) for x in _outcomes(source, low, high)]
        found = 1.0 if source.varies else sum(chances) * (1 + _TAIL_ERROR)
        return min(1.0, found + _UNDERFLOW) if chances else 0.0
    if low > high:
        return 0.0
    ends = [float(max(-FARTHEST, min(end, FARTHEST))) for end in (low - atom.whole, high)]
    tails = source.parameter and source.family.tails_in_floats(source.parameter, np.array(ends))
    if not tails:
        return 1.0
    below, above = tails
    # Of the two differences that give it, that of the smaller tails loses less to rounding.
    larger, smaller = (above[0], above[1]) if above[0] < below[1] else (below[1], below[0])
    return min(1.0, float(larger - smaller + _TAIL_ERROR * (larger + smaller)) + _UNDERFLOW)
