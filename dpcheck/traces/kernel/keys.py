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
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

from dpcheck.constants import Margin
from dpcheck.lang import tree
from dpcheck.lang.tree import Program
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
)
from dpcheck.traces.kernel.rulings import Coupled, Effort
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.limits import TimedOut, deep_stack
from dpcheck.traces.symbolic.paths import copied

_FARTHEST: Margin[int] = 10**200  # stands for infinity, as no noise is wider than its root
_SCALARS = (type(None), bool, int, float, Fraction, str, range)


class GuardedRun:
    """The output of a mechanism for all noise, but that some tests are `fixed` to go one way.

    Making one raises `Unfit` if it cannot be had. `entries` has the guards of those entries of the
    output that noise decides on, by what else they show.
    """

    def __init__(
        self,
        program: Program,
        frame: Mapping[str, Any],
        deadline: float | None,
        fixed: Mapping[int, bool] | None = None,
    ) -> None:
        self._again = partial(GuardedRun, program, frame, deadline)
        self.state = State(fixed or {}, deadline)
        self.entries: dict[Hashable, list[Guard]] = defaultdict(list)
        try:
            with deep_stack():
                caller = GuardedFrame(program, self.state, {}, 0)
                self.output = caller.call(program.main, copied(dict(frame)))
                for known, guard in _entries(self.output, set()):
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
        for known, guards in self.entries.items():
            if (surplus := len(guards) - len(other.entries.get(known, ()))) > 0:
                rarest = (min(guard, key=_chance) for guard in guards)
                failing |= {id(x): not side for x, side in sorted(rarest, key=_chance)[:surplus]}
        reached = (
            each.value
            for each in self.state.tests
            if all(failing.get(id(test), side) == side for test, side in each.guard)
        )
        fixed = {at: failing[id(test)] for at, test in enumerate(reached) if id(test) in failing}
        return self._again(fixed) if fixed else self


def may_collect(program: Program) -> bool:
    """Whether a program has some way to add an entry to a list or a dict on a condition."""
    return any(
        (isinstance(node, tree.Clause) and bool(node.conditions))
        or (isinstance(node, tree.Method) and node.name in ("append", "extend"))
        or (isinstance(node, tree.Update) and isinstance(node.value, tree.Display))
        or any(isinstance(target, tree.Index) for target in tree.assigned(node))
        for function in program.functions.values()
        for node in tree.walk(function)
    )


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
    with deep_stack():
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

    def alike(self, ours: Any, theirs: Any) -> bool:
        if type(ours) is not type(theirs) and _kind(ours) != _kind(theirs):
            return False
        if self._types_matter and _number_type(ours) is not _number_type(theirs):
            return False
        if isinstance(ours, _SCALARS):
            return bool(ours == theirs)
        if isinstance(ours, tuple):
            return self._all_alike(ours, theirs)
        if isinstance(ours, Opaque | list | dict):
            if (id(ours), id(theirs)) in self._compared:
                return True
            self._compared.add((id(ours), id(theirs)))
        match ours:
            case list():
                return self._all_alike(ours, theirs)
            case dict():
                return self._all_alike(ours.items(), theirs.items())
            case Maybe():
                return self.alike((ours.guard, ours.value), (theirs.guard, theirs.value))
            case Formula():
                return ours.op == theirs.op and self._all_alike(ours.args, theirs.args)
            case Affine():
                shift = (ours.offset - theirs.offset) / ours.slope
                return ours.slope == theirs.slope and self._paired(ours.draw, theirs.draw, shift)
            case Draw():
                return self._paired(ours, theirs, Fraction(0))
            case Spread():
                return self.alike(ours.value, theirs.value)
            case slice():
                return self._all_alike(*((x.start, x.stop, x.step) for x in (ours, theirs)))
        return False

    def _all_alike(self, ours: Any, theirs: Any) -> bool:
        if len(ours) != len(theirs):
            return False
        for first, second in zip(ours, theirs, strict=True):  # noqa: SIM110 (keeps the C stack flat)
            if not self.alike(first, second):
                return False
        return True

    def _paired(self, ours: Draw, theirs: Draw, shift: Fraction) -> bool:
        if ours in self.twins or theirs in self.taken:
            return self.twins.get(ours) == (theirs, shift)
        self.twins[ours] = theirs, shift
        self.taken.add(theirs)
        support = ours.family.support
        if (shift and support.has_an_end) or (support.whole and shift.denominator != 1):
            return False
        return (ours.family, ours.parameter) == (theirs.family, theirs.parameter)


def _kind(value: Any) -> Any:
    """A constant's list is a list like any other, and 1 and 1.0 are one output."""
    if type(value) in (int, float, Fraction):
        return float
    return next((kind for kind in (list, dict) if isinstance(value, kind)), type(value))


def _number_type(value: Any) -> type | None:
    if type(value) is Affine:
        return value.kind
    return type(value) if _kind(value) is float else None


def _entries(value: Any, seen: set[int]) -> Iterator[tuple[Hashable, Guard]]:
    """The key and the noise-free parts of each entry that noise decides on, and its guard."""
    if not isinstance(value, Opaque | list | tuple | dict) or id(value) in seen:
        return
    seen.add(id(value))
    parts: Any = value
    if isinstance(value, Opaque):
        parts = value.args if type(value) is Formula else [getattr(value, "value", None)]
    for key, part in _keyed(parts):
        if type(part) is Maybe and id(part.guard) not in seen:  # a sort has it twice
            seen.add(id(part.guard))
            yield (key, _outline(part.value)), part.guard
        yield from _entries(part, seen)


def _keyed(container: Any) -> Any:
    return container.items() if isinstance(container, dict) else ((None, x) for x in container)


def _outline(value: Any) -> Hashable:
    if isinstance(value, list | tuple):
        return tuple(map(_outline, value))
    return value if isinstance(value, _SCALARS) else ...


def draw_of(test: Any) -> Draw:
    return test.args[0] if test.op == "coin" else test.args[0].draw  # type: ignore[no-any-return]


def _chance(literal: Literal) -> float:
    return chance_of(*literal)


def chance_of(test: Any, side: bool) -> float:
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
    cut = max(-_FARTHEST, min(cut, _FARTHEST))
    if not draw.family.support.whole:
        cut = math.nextafter(cut, -math.inf if above else math.inf)
    return tail(draw.family, draw.parameter, cut, above)
