"""One run that stands for all noise: it takes both arms of a branch, each under its guard.

What an arm adds to a list or a dict is there only if the guard is met. So a histogram of n keys
takes one run, where it has 2**n paths. What does not depend on noise is computed by Python, as in
a plain run. An operation that looks at noise is kept as a formula, of whose meaning nothing is
assumed but that equal arguments give equal results. Whatever else happens raises `Unfit`.
"""

import operator
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import takewhile
from typing import cast

from dpcheck.constants import Margin
from dpcheck.core import analysis, forms, run
from dpcheck.core.forms import Form
from dpcheck.core.operations import Operation, Value
from dpcheck.core.primitives import Op
from dpcheck.core.rules import Rules
from dpcheck.core.run import Jumped
from dpcheck.privacy.families import COIN, family_of
from dpcheck.privacy.families.family import Family
from dpcheck.traces.kernel.guarded_primitives import OVERRIDES, PRIMITIVES
from dpcheck.traces.kernel.guarded_state import State
from dpcheck.traces.kernel.guarded_values import (
    Affine,
    Draw,
    Formula,
    Guard,
    Opaque,
    Unfit,
    is_numeric,
    literal,
    literals,
    unmet,
)
from dpcheck.traces.kernel.guarded_variables import Variables
from dpcheck.traces.symbolic.draws import WIDEST

_FINEST: Margin[float] = 2.0**-52  # the share of its centre under which floats lose the noise

FORMS = Rules[type[Form], Value]({kind: run.FORMS[kind] for kind in (forms.Constant, forms.Jump)})


@dataclass
class GuardedFrame(run.Frame):
    """One call in progress. All frames of a run share one `State`, in the place of `rng`.

    `jumps` are those that only some noise has made, each with its guard, and that have not reached
    their block yet. Until they do, the guard of the run leaves that noise out.
    """

    rng: State
    rules = FORMS

    def __post_init__(self) -> None:
        self.rng.tick()
        self.variables = Variables(self.rng, self.slots)
        self.jumps: list[tuple[Guard, Jumped]] = []

    def value(self, form: Form) -> Value:
        found = FORMS[type(form)](self, form)
        if self.rng.guard and hasattr(found, "__next__") and self.rng.guard_on(found):
            raise Unfit  # only some noise would use it up
        return found

    def operands(self, form: Form, operands: Iterable[Form]) -> list[Value]:
        """Their values. What may raise next is put down to the line of `form`."""
        values = [self.value(each) for each in operands]
        self.rng.line = form.span.line or self.rng.line
        return values

    def override(self, function: forms.Function) -> Operation | None:
        """A definition that changes nothing is an operation like any other."""
        if function.name in OVERRIDES:
            return partial(OVERRIDES[function.name], self.rng)
        real = super().override(function)
        if real is None or function.changes_receiver:
            return None
        return partial(self.rng.apply, function.name, real)


class _OverUnknownItems(Unfit):
    """Noise decides what `loop` runs through, and not entry by entry."""

    def __init__(self, loop: forms.Each, items: Value) -> None:
        self.loop, self.items = loop, items


@FORMS.of(forms.Variable)
def _variable(frame: GuardedFrame, form: forms.Variable) -> Value:
    return frame.variables.read(form.name)


@FORMS.of(forms.Assign)
def _assign(frame: GuardedFrame, form: forms.Assign) -> None:
    value = frame.value(form.value)
    if len(form.names) == 1:
        frame.variables.assign(form.names[0], value)
    elif form.names:
        for name, item in zip(form.names, value, strict=True):
            frame.variables.assign(name, item)


@FORMS.of(forms.Primitive)
def _primitive(frame: GuardedFrame, form: forms.Primitive) -> Value:
    return PRIMITIVES[form.op](frame.rng, form, *frame.operands(form, form.operands))


@FORMS.of(forms.Call)
def _call(frame: GuardedFrame, form: forms.Call) -> Value:
    return frame.call(frame.program.functions[form.function], frame.operands(form, form.arguments))


@FORMS.of(forms.Raise)
def _raise(frame: GuardedFrame, form: forms.Raise) -> Formula:
    """The library's refusal of what only some noise hands it is a risk like any other."""
    message = frame.operands(form, [form.message] if form.message else [])
    if form.deliberate or not frame.rng.guard:
        raise form.exception(*message)
    return frame.rng.formula(cast(Hashable, form.exception), tuple(message))


@FORMS.of(forms.If)
def _if(frame: GuardedFrame, form: forms.If) -> Value:
    state = frame.rng
    test = state.truth(frame.value(form.test))
    if not isinstance(test, Opaque):
        return frame.value(form.then if test else form.otherwise)
    before, jumps = state.guard, len(frame.jumps)
    if_true, if_false = unmet(literals(test), before), unmet((literal(test, False),), before)
    if not if_true or not if_false:  # the guard has decided it
        return frame.value(form.otherwise if if_true is None or if_false == () else form.then)
    ends = []
    for more, arm in ((if_true, form.then), (if_false, form.otherwise)):
        state.guard = before + more
        result = frame.value(arm)
        ends.append((state.guard, result))
    for leaving, other in (ends, ends[::-1]):
        if type(leaving[1]) is Jumped:
            frame.jumps.append(leaving)
            state.guard = other[0]
            return other[1]
    if len(frame.jumps) > jumps:
        raise Unfit  # the noise that goes on meets one guard or another
    state.guard = before
    return state.choice((literal(test, True),), ends[0][1], ends[1][1])


@FORMS.of(forms.Block)
def _block(frame: GuardedFrame, form: forms.Block) -> Value:
    state = frame.rng
    before, jumps, result = state.guard, len(frame.jumps), None
    frame.variables.begin(form.temporaries)
    try:
        for step in form.steps:
            if type(result := frame.value(step)) is Jumped:
                break
    except Unfit as obstacle:
        if not form.temporaries:
            raise
        state.guard = before
        del frame.jumps[jumps:]
        return _as_formula(frame, form, obstacle)
    if form.label is None:
        return result
    if type(result) is Jumped and result.label == form.label:
        result = result.value
    early = frame.jumps[jumps:]
    arrived = [jump.label == form.label for _, jump in early]
    if any(arrived):
        if not all(arrived) or type(result) is Jumped:
            raise Unfit  # the noise that goes on meets one guard or another
        for guard, jump in early[::-1]:
            result = state.choice(guard[len(before) :], jump.value, result)
        state.guard = before
        del frame.jumps[jumps:]
    return result


def _as_formula(frame: GuardedFrame, block: forms.Block, obstacle: Unfit) -> Formula:
    """A block that cannot be followed, as a function of what it reads, if it is just that.

    If it begins with a loop over unknown items, those are one more thing that it reads.
    """
    rest: Form = block
    loop, given = None, []
    if isinstance(obstacle, _OverUnknownItems) and _begins_with(block, obstacle.loop):
        loop, given = obstacle.loop, [obstacle.items]
        rest = analysis.replaced(block, loop, replace(loop, items=forms.Constant(loop.span, ())))
    reached = analysis.reached(frame.program, rest)
    if any(isinstance(part, forms.Draw | forms.Deferred) for part in reached):
        raise obstacle
    if not analysis.is_closed(rest) or analysis.changes_in_place(frame.program, rest):
        raise obstacle
    names = analysis.free_variables(rest)
    read = frame.operands(block, (forms.Variable(block.span, name) for name in names))
    return frame.rng.formula((block, loop), (*given, *read))


def _begins_with(block: forms.Block, loop: forms.Each) -> bool:
    """Whether the loop is reached just once, and before anything has been looked at."""
    return all(
        isinstance(part, forms.Block | forms.Assign | forms.Constant | forms.Variable)
        or (isinstance(part, forms.Primitive) and part.op in (Op.LIST, Op.DICT))
        for part in takewhile(lambda part: part is not loop, analysis.walk(block))
    )


@FORMS.of(forms.Each)
def _each(frame: GuardedFrame, form: forms.Each) -> Jumped | None:
    items = frame.value(form.items)
    if not frame.rng.has_entries(items):
        raise _OverUnknownItems(form, items)
    with frame.rng.looping_over(items):
        return _loop(frame, form, frame.rng.entries(items))


@FORMS.of(forms.While)
def _while(frame: GuardedFrame, form: forms.While) -> Jumped | None:
    def rounds() -> Iterator[tuple[Guard, None]]:
        while frame.rng.truth(frame.value(form.test)):
            yield (), None

    return _loop(frame, form, rounds())


def _loop(
    frame: GuardedFrame, form: forms.Each | forms.While, rounds: Iterator[tuple[Guard, Value]]
) -> Jumped | None:
    """Runs the body for each item, under its guard. Noise must not decide when the loop ends."""
    state = frame.rng
    before, jumps, at_first = state.guard, len(frame.jumps), dict(frame.slots)
    for guard, item in rounds:
        state.tick()
        state.guard = before + guard
        if type(form) is forms.Each:
            frame.variables.assign(form.name, item)
        result = frame.value(form.body)
        if len(frame.jumps) > jumps or (guard and type(result) is Jumped):
            raise Unfit
        if type(result) is Jumped:
            return result
        state.guard = before
        frame.variables.end_round(at_first)
    return None


@FORMS.of(forms.Deferred)
def _deferred(frame: GuardedFrame, form: forms.Deferred) -> Value:
    """A lazy generator, of which noise must not decide what it yields."""
    state = frame.rng

    def rounds(items: Iterator[Value]) -> Iterator[Value]:
        for item in items:
            state.tick()
            frame.variables.assign(form.name, item)
            yield from state.whole(frame.value(form.body))

    return state.made(rounds(iter(state.watched(frame.value(form.items)))))


@FORMS.of(forms.Draw)
def _draw(frame: GuardedFrame, form: forms.Draw) -> Value:
    family = family_of(form.distribution, form.keyword)
    *centre, parameter = frame.operands(form, analysis.children(form))
    if family is COIN and parameter in (0, 1):
        return bool(parameter)
    if not 1 / WIDEST < parameter < min(family.below, WIDEST):
        raise Unfit
    if family is COIN:
        return frame.rng.tested(Formula("coin", (Draw(family, Fraction(parameter)),), numeric=True))
    if not (centre and family.support.movable):
        raise Unfit
    return _around(frame.rng, family, centre[0], Fraction(parameter))


def _around(state: State, family: Family, centre: Value, parameter: Fraction) -> Value:
    if isinstance(centre, list | tuple):
        return state.made([_around(state, family, x, parameter) for x in state.whole(centre)])
    if not is_numeric(centre):
        raise Unfit
    finest = 1 if family.support.whole else family.width(float(parameter))
    if not isinstance(centre, Opaque) and abs(centre) * _FINEST >= finest:
        raise Unfit
    kind = int if family.support.whole else float
    noise = Affine(Draw(family, parameter), Fraction(1), Fraction(0), kind)
    return state.apply("+", operator.add, centre, noise)
