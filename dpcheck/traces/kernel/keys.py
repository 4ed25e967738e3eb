"""The rule for keys that come from the data, however many there are.

Why it is sound. A guarded run gives each output as a formula in independent draws. An entry that
only one output has is dropped, by a second run in which a test of its guard fails. The chance that
such a test does otherwise is added to delta, as for an escape. What is left must be the same
formula on both sides, but for a constant shift of each draw. The two outputs are then one function
of two lists of independent draws, whose losses compose. That holds for all noise, so no trace is
needed. The formulas that may raise are compared too, in their order, and with the types of
their numbers: 1 is an index, and 1.0 is none.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from dpcheck.core import analysis, forms
from dpcheck.core.forms import Program
from dpcheck.core.limits import deep_stack
from dpcheck.core.operations import Value
from dpcheck.core.primitives import Op
from dpcheck.core.run import run
from dpcheck.privacy.claims import Shifts
from dpcheck.privacy.curves import LARGEST_EPSILON, Curve
from dpcheck.seal import SEAL
from dpcheck.traces.kernel.closed_form import curve_beside, losses_of
from dpcheck.traces.kernel.escapes import tail
from dpcheck.traces.kernel.examination import acceptance
from dpcheck.traces.kernel.guarded_run import GuardedFrame
from dpcheck.traces.kernel.guarded_state import State
from dpcheck.traces.kernel.guarded_values import (
    Affine,
    Draw,
    Formula,
    Guard,
    Literal,
    Maybe,
    Opaque,
    Spread,
    Unfit,
    View,
)
from dpcheck.traces.kernel.regions import FARTHEST
from dpcheck.traces.kernel.rulings import Coupled, Effort
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.limits import TimedOut
from dpcheck.traces.symbolic.paths import copied

_SCALARS = (type(None), bool, int, float, Fraction, str, range)


class _Known(NamedTuple):
    """What an entry shows beside noise. Those that show most are the first to be told apart."""

    vagueness: int
    outline: Hashable


class GuardedRun:
    """The output of a mechanism for all noise, but that some tests are `fixed` to go one way.

    Making one raises `Unfit` if it cannot be had. `entries` has the guards of those entries of the
    output that noise decides on, by what else they show.
    """

    def __init__(
        self,
        program: forms.Program,
        frame: Mapping[str, Value],
        deadline: float | None,
        fixed: Mapping[int, bool] | None = None,
    ) -> None:
        self._again = partial(GuardedRun, program, frame, deadline)
        self.state = State(fixed or {}, deadline)
        self.entries: dict[_Known, list[Guard]] = defaultdict(list)
        try:
            with deep_stack():
                self.output = run(program, copied(dict(frame)), self.state, GuardedFrame)
                for known, guard in _entries(self.output):
                    self.entries[known].append(guard)
        except TimedOut:
            raise
        except Exception as error:  # the mechanism's own, perhaps on a path that no noise takes
            raise Unfit from error

    def without_entries_beyond(self, other: "GuardedRun") -> "GuardedRun":
        """The run in which the rarest test fails, of each entry that `other` lacks.

        No bound rests on this choice, as the new run pays for whatever it assumes.
        """
        failing: dict[int, bool] = {}
        for known in sorted(self.entries, key=lambda known: known.vagueness):
            ours = _rarest_tests(self.entries[known], failing)
            if (surplus := len(ours) - len(_rarest_tests(other.entries.get(known, ()), {}))) > 0:
                failing |= {id(x): not side for x, side in sorted(ours, key=_chance)[:surplus]}
        reached = (each.value for each in self.state.tests if _may_be_met(each.guard, failing))
        fixed = {at: failing[id(test)] for at, test in enumerate(reached) if id(test) in failing}
        return self._again(fixed) if fixed else self


def _may_be_met(guard: Guard, failing: Mapping[int, bool]) -> bool:
    return all(failing.get(id(test), side) == side for test, side in guard)


def _rarest_tests(guards: Iterable[Guard], failing: Mapping[int, bool]) -> list[Literal]:
    """The rarest test of each guard that may be met, without repeats."""
    rarest = (min(guard, key=_chance) for guard in guards if _may_be_met(guard, failing))
    return list({(id(test), side): (test, side) for test, side in rarest}.values())


def may_collect(program: forms.Program) -> bool:
    """Whether a program may add an entry to a list, a dict or a total, on a condition."""
    own = [each.body for each in program.functions.values() if not each.in_prelude]
    parts = [part for body in own for part in analysis.walk(body)]
    return any(_adds_an_entry(program, part) for part in parts) and any(
        isinstance(part, forms.If) for part in parts
    )


def _adds_an_entry(program: Program, form: forms.Form) -> bool:
    if isinstance(form, forms.Each):
        return analysis.is_temporary(form.name) and any(
            isinstance(part, forms.If) for part in analysis.walk(form.body)
        )
    if isinstance(form, forms.Primitive) and form.op is Op.IN_PLACE:
        added = form.operands[1]
        return isinstance(added, forms.Primitive) and added.op in (Op.LIST, Op.TUPLE)
    return analysis.changed_by(program, form) is not None


class ByKeys(Shifts):
    """Marks what this rule has accepted, so that it can be checked again."""


def keyed_pass(pair: TreePair, curve: Curve, effort: Effort) -> Coupled:
    """The acceptance of a pair whose inputs have this `keyed_curve`."""
    accepted = replace(acceptance(pair, Fraction(0)), claim=ByKeys(None))
    rules = ("keys", "shift", "tail") if curve.delta(LARGEST_EPSILON) else ("keys", "shift")
    return Coupled(Fraction(0), effort, rules, (accepted,), curve, source=pair.source, seal=SEAL)


def keyed_curve(left: GuardedRun, right: GuardedRun) -> Curve | None:
    """The curve from `left` to `right`, if their outputs differ only in rare entries and shifts."""
    try:
        left, right = left.without_entries_beyond(right), right.without_entries_beyond(left)
    except Unfit:
        return None
    matching, sides = _Matching(), (left.state, right.state)
    if not matching.runs_alike(left, right):
        return None
    if any(draw_of(test) in matching.taken for test, _ in right.state.assumed):
        return None
    ours, theirs = (sum(chance_of(x, not side) for x, side in each.assumed) for each in sides)
    moved = ((draw, shift) for draw, (_, shift) in matching.twins.items() if shift)
    steps = Counter((draw.family, abs(shift), draw.parameter) for draw, shift in moved)
    return curve_beside(losses_of(tuple(steps.items())), ours, theirs)


class _Matching:
    """Pairs the draws of two runs one to one, each with its shift, as it compares their values."""

    def __init__(self) -> None:
        self.twins: dict[Draw, tuple[Draw, Fraction]] = {}
        self.taken: set[Draw] = set()
        self._compared: set[tuple[int, int]] = set()
        self._types_matter = True

    def runs_alike(self, left: GuardedRun, right: GuardedRun) -> bool:
        """What may raise goes first, since no two values are compared twice."""
        if not self.alike(left.state.risks, right.state.risks):
            return False
        self._types_matter = False
        return self.alike(left.output, right.output)

    def alike(self, ours: Value, theirs: Value) -> bool:
        pending = [(ours, theirs)]
        while pending:
            ours, theirs = pending.pop()
            if isinstance(ours, Opaque | list | dict):
                if (id(ours), id(theirs)) in self._compared:
                    continue
                self._compared.add((id(ours), id(theirs)))
            if not self._alike_on_top(ours, theirs):
                return False
            our_parts, their_parts = _parts(ours), _parts(theirs)
            if len(our_parts) != len(their_parts):
                return False
            pending += zip(our_parts, their_parts, strict=True)
        return True

    def _alike_on_top(self, ours: Value, theirs: Value) -> bool:
        """Whether they are alike, if their `_parts` are."""
        if type(ours) is not type(theirs) and _kind(ours) != _kind(theirs):
            return False
        if self._types_matter and _number_type(ours) is not _number_type(theirs):
            return False
        if isinstance(ours, _SCALARS):
            return bool(ours == theirs)
        match ours:
            case Formula():
                return bool(ours.op == theirs.op)
            case View():
                return bool(ours.name == theirs.name)
            case Affine():
                shift = (ours.offset - theirs.offset) / ours.slope
                return ours.slope == theirs.slope and self._paired(ours.draw, theirs.draw, shift)
            case Draw():
                return self._paired(ours, theirs, Fraction(0))
        return isinstance(ours, tuple | list | dict | slice | Maybe | Spread)

    def _paired(self, ours: Draw, theirs: Draw, shift: Fraction) -> bool:
        if ours in self.twins or theirs in self.taken:
            return self.twins.get(ours) == (theirs, shift)
        self.twins[ours] = theirs, shift
        self.taken.add(theirs)
        support = ours.family.support
        if (shift and support.has_an_end) or (support.whole and shift.denominator != 1):
            return False
        return (ours.family, ours.parameter) == (theirs.family, theirs.parameter)


def _parts(value: Value) -> Sequence[Value]:
    match value:
        case tuple() | list():
            return value
        case dict():
            return [part for entry in value.items() for part in entry]
        case Formula():
            return value.args
        case Maybe():
            return value.guard, value.value
        case Spread():
            return (value.value,)
        case slice():
            return value.start, value.stop, value.step
    return ()


def _kind(value: Value) -> type:
    """A constant's list is a list like any other, and 1 and 1.0 are one output."""
    if type(value) in (int, float, Fraction):
        return float
    return next((kind for kind in (View, list, dict) if isinstance(value, kind)), type(value))


def _number_type(value: Value) -> type | None:
    if type(value) is Affine:
        return value.kind
    return type(value) if _kind(value) is float else None


def _entries(output: Value) -> Iterator[tuple[_Known, Guard]]:
    """What each entry that noise decides on shows beside noise, and its guard."""
    pending, seen, taken = [output], set[int](), list[Maybe]()
    while pending:
        value = pending.pop()
        if not isinstance(value, Opaque | list | tuple | dict) or id(value) in seen:
            continue
        seen.add(id(value))
        if type(value) is Formula and value.entry is not None:
            taken.append(value.entry)
        parts = [value.value] if type(value) is Maybe else _parts(value)
        for key, part in value.items() if isinstance(value, dict) else ((None, x) for x in parts):
            if type(part) is Maybe and id(part.guard) not in seen:  # a sort has it twice
                seen.add(id(part.guard))
                is_vague = key is None and not _constants(_outline(part.value))
                yield _Known(is_vague, (key, _outline(part.value))), part.guard
        pending += reversed(parts)
    for entry in reversed(taken):
        constants = _constants(entry.value, formulas=1)
        if min(map(_chance, entry.guard)) < math.inf:
            yield _Known(2 if constants else 3, constants), entry.guard


def _constants(value: Value, formulas: int = 0) -> tuple[Hashable, ...]:
    """The noise-free parts of a value, as seen through so many formulas."""
    if type(value) is Formula and formulas:
        return _constants(value.args, formulas - 1)
    if isinstance(value, list | tuple):
        return tuple(each for part in value for each in _constants(part, formulas))
    return (value,) if isinstance(value, _SCALARS) else ()


def _outline(value: Value) -> Hashable:
    if isinstance(value, dict):
        return tuple(_outline(each) for each in value.values() if type(each) is not Maybe)
    if isinstance(value, list | tuple):
        return tuple(map(_outline, value))
    return value if isinstance(value, _SCALARS) else ...


def draw_of(test: Value) -> Draw:
    """The draw that a test of one draw is about."""
    draw: Draw = test.args[0] if test.op == "coin" else test.args[0].draw
    return draw


def _chance(literal: Literal) -> float:
    return chance_of(*literal)


def chance_of(test: Value, side: bool) -> float:
    """An upper bound on the chance that a test goes this way; infinite unless it is of one draw."""
    if type(test) is not Formula or test.op not in ("coin", "over", "from"):
        return math.inf
    draw = draw_of(test)
    if test.op == "coin":
        return math.nextafter(draw.parameter if side else 1 - draw.parameter, 2)
    lead = test.args[0]
    cut, above = -lead.offset / lead.slope, (lead.slope > 0) == side
    if draw.family.support.whole and (test.op == "over") == side:  # a tie goes the other way
        cut = math.floor(cut) + 1 if above else math.ceil(cut) - 1
    cut = max(-FARTHEST, min(cut, FARTHEST))
    if not draw.family.support.whole:
        cut = math.nextafter(cut, -math.inf if above else math.inf)
    return tail(draw.family, draw.parameter, cut, above)
