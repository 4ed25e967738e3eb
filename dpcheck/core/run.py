"""One run of a program, with real noise, as Python would run its source."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

from dpcheck import noise
from dpcheck.core import forms, prelude
from dpcheck.core.diagnostics import LanguageError, underline
from dpcheck.core.forms import Form
from dpcheck.core.frozen import COPY_HINT, ConstantChanged
from dpcheck.core.limits import deep_stack
from dpcheck.core.operations import Value
from dpcheck.core.primitives import meaning
from dpcheck.core.rules import Rules

MAX_CALL_DEPTH = 1000  # Python's own default

# One call in a mechanism takes several of ours, so deep recursion needs a higher limit.
DEEP_FROM = 10

FORMS = Rules[type[Form], Value]()


@dataclass(slots=True)
class Jumped:
    """What a form gives, in place of a value, while a jump is on its way out of it."""

    label: str
    value: Value


@dataclass
class Frame:
    """One call in progress. The calls that it makes get frames of its own class.

    Without `rng`, noise comes from the system.
    """

    program: forms.Program
    rng: object
    slots: dict[str, Value]
    depth: int
    rules: ClassVar[Rules[type[Form], Value]] = FORMS

    def value(self, form: Form) -> Value:
        return self.rules[type(form)](self, form)

    def sampler(self, distribution: str) -> Callable[..., Value]:
        sampler: Callable[..., Value] = getattr(noise, distribution)
        return sampler

    def override(self, function: forms.Function) -> Callable[..., Value] | None:
        """What stands in for a definition of the prelude: here, Python's own function."""
        return prelude.DEFINITIONS[function.name].real

    def call(self, function: forms.Function, arguments: Sequence[Value]) -> Value:
        if function.in_prelude and (override := self.override(function)):
            return override(*arguments)
        if self.depth >= MAX_CALL_DEPTH:
            raise RecursionError("maximum recursion depth exceeded")
        slots = dict(zip(function.parameters, arguments, strict=True))
        frame = type(self)(self.program, self.rng, slots, self.depth + 1)
        if self.depth != DEEP_FROM:
            return frame.value(function.body)
        with deep_stack():
            return frame.value(function.body)


def unbound(name: str) -> UnboundLocalError:
    shown = name.partition("@")[0]
    return UnboundLocalError(
        f"cannot access local variable {shown!r} where it is not associated with a value"
    )


def run(
    program: forms.Program,
    arguments: dict[str, Value],
    rng: object = None,
    frame: type[Frame] = Frame,
) -> Value:
    """Call the program's main function. Parameters that are left out take their defaults."""
    given = {**program.main.defaults, **arguments}
    values = [given[name] for name in program.main.parameters]
    return frame(program, rng, {}, 0).call(program.main, values)


@FORMS.of(forms.Constant)
def _constant(_frame: Frame, form: forms.Constant) -> Value:
    return form.value


@FORMS.of(forms.Variable)
def _variable(frame: Frame, form: forms.Variable) -> Value:
    if form.name not in frame.slots:
        raise unbound(form.name)
    return frame.slots[form.name]


@FORMS.of(forms.Primitive)
def _primitive(frame: Frame, form: forms.Primitive) -> Value:
    return meaning(form.op, form.option)(*[frame.value(each) for each in form.operands])


@FORMS.of(forms.Call)
def _call(frame: Frame, form: forms.Call) -> Value:
    arguments = [frame.value(each) for each in form.arguments]
    return frame.call(frame.program.functions[form.function], arguments)


@FORMS.of(forms.Draw)
def _draw(frame: Frame, form: forms.Draw) -> Value:
    given = {}
    if form.centre is not None:
        name = "scores" if form.distribution == "softmax_choice" else "center"
        given[name] = frame.value(form.centre)
    given[form.keyword] = frame.value(form.parameter)
    return frame.sampler(form.distribution)(**given, rng=frame.rng)


@FORMS.of(forms.Assign)
def _assign(frame: Frame, form: forms.Assign) -> None:
    value = frame.value(form.value)
    if len(form.names) == 1:
        frame.slots[form.names[0]] = value
    elif form.names:
        frame.slots.update(zip(form.names, value, strict=True))


@FORMS.of(forms.Block)
def _block(frame: Frame, form: forms.Block) -> Value:
    result = None
    for step in form.steps:
        try:
            result = frame.value(step)
        except Exception as error:
            if step.span.line:
                _put_down_to(step, error)
            raise
        if type(result) is Jumped:
            return result.value if result.label == form.label else result
    return result


def _put_down_to(step: Form, error: Exception) -> None:
    """Say where an exception comes from, unless a step inside this one has."""
    if isinstance(error, ConstantChanged):
        problem = "this changes a module-level constant or a default"
        raise LanguageError(step.span, problem, COPY_HINT) from None
    if not hasattr(error, "__notes__") and not isinstance(error, LanguageError):
        error.add_note(f"at {step.span}\n{underline(step.span)}")


@FORMS.of(forms.If)
def _if(frame: Frame, form: forms.If) -> Value:
    return frame.value(form.then if frame.value(form.test) else form.otherwise)


@FORMS.of(forms.Each)
def _each(frame: Frame, form: forms.Each) -> Jumped | None:
    for item in frame.value(form.items):
        frame.slots[form.name] = item
        if type(result := frame.value(form.body)) is Jumped:
            return result
    return None


@FORMS.of(forms.Deferred)
def _deferred(frame: Frame, form: forms.Deferred) -> Iterator[Value]:
    def rounds(items: Iterator[Value]) -> Iterator[Value]:
        for item in items:
            frame.slots[form.name] = item
            yield from frame.value(form.body)

    return rounds(iter(frame.value(form.items)))


@FORMS.of(forms.While)
def _while(frame: Frame, form: forms.While) -> Jumped | None:
    while frame.value(form.test):
        if type(result := frame.value(form.body)) is Jumped:
            return result
    return None


@FORMS.of(forms.Jump)
def _jump(frame: Frame, form: forms.Jump) -> Jumped:
    return Jumped(form.label, frame.value(form.value))


@FORMS.of(forms.Raise)
def _raise(frame: Frame, form: forms.Raise) -> None:
    if form.message is None:
        raise form.exception
    raise form.exception(frame.value(form.message))
