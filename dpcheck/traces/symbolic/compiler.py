"""The symbolic interpreter's rule for each form: a closure that takes a run and a frame.

A form that a jump may leave returns how it ended: None, or a pair of a signal and a value. Pairs
merge like any other value, so two arms that both jump to one label become one state.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

from dpcheck.core import analysis, forms
from dpcheck.core.forms import Form
from dpcheck.core.limits import deep_stack
from dpcheck.core.operations import Value
from dpcheck.core.rules import Rules
from dpcheck.core.run import unbound
from dpcheck.traces.limits import MAX_CALL_DEPTH, LimitReached
from dpcheck.traces.symbolic import closures, overrides
from dpcheck.traces.symbolic.accidents import fail
from dpcheck.traces.symbolic.draws import draw, drawn_from
from dpcheck.traces.symbolic.memo import remembered
from dpcheck.traces.symbolic.noisy import Noisy
from dpcheck.traces.symbolic.primitives import PRIMITIVES
from dpcheck.traces.symbolic.run import PIN, Arm, Deliberate, Frame, Pin, Run, Site
from dpcheck.traces.symbolic.vocabulary import APART, Apart
from dpcheck.traces.terms import BOOL

FORMS = Rules[type[Form], Arm]()


def compile_program(program: forms.Program) -> Arm:
    """The code of the mechanism, which takes its arguments as the frame."""
    compiler = Compiler(program)
    with deep_stack():
        for name, function in program.functions.items():
            compiler.bodies[name] = compiler.compile(function.body)
    return compiler.bodies[program.name]


@dataclass(frozen=True)
class Marked:
    """A private input, on which one coin is fixed, or some draws are numbered apart."""

    private: Value
    mark: Pin | Apart


def frame_for(program: forms.Program, private: Value, arguments: Mapping[str, Value]) -> Frame:
    """The mechanism's parameters, by name; and the marks, if the input has any."""
    if isinstance(private, Marked):
        name = PIN if isinstance(private.mark, Pin) else APART
        return {**frame_for(program, private.private, arguments), name: private.mark}
    main = program.main
    return {**main.defaults, **arguments, main.parameters[0]: private}


class Compiler:
    """`bodies` has each function's code. Signals are objects, so that no two of them merge."""

    def __init__(self, program: forms.Program) -> None:
        self.program, self._numbers = program, count()
        self.bodies: dict[str, Arm] = {}
        self.signals: dict[str, object] = defaultdict(object)

    def compile(self, form: Form) -> Arm:
        return FORMS[type(form)](self, form)

    def site(self, form: Form, pure_noise: bool = False) -> Site:
        return Site(next(self._numbers), form.span.line, pure_noise)

    def sequence(self, steps: Sequence[Form], then: Arm | None) -> Arm:
        """The code of `steps`, which have no value, followed by `then`.

        An `If` that may jump takes the rest into both its arms. Only so can an early `return`
        merge with a later one.
        """
        codes: list[tuple[int, Arm]] = []
        for place, step in enumerate(steps):
            if isinstance(step, forms.If) and analysis.jumps_out(step):
                rest = self.sequence(steps[place + 1 :], then)
                arms = [self.sequence(_steps_of(arm), rest) for arm in (step.then, step.otherwise)]
                codes.append((step.span.line, self.branch(step, *arms)))
                return closures.until_a_jump(codes, None)
            codes.append((step.span.line, self.compile(step)))
        return closures.until_a_jump(codes, then)

    def branch(self, form: forms.If, if_true: Arm, if_false: Arm) -> Arm:
        test, site, arms = self.compile(form.test), self.site(form), (form.then, form.otherwise)
        if any(isinstance(step, forms.Raise) for arm in arms for step in _steps_of(arm)):
            return lambda run, frame: (
                if_true(run, frame) if test(run, frame) else if_false(run, frame)
            )
        return closures.branching(test, site, if_true, if_false, all(map(_is_at_hand, arms)))


def _steps_of(form: Form) -> Sequence[Form]:
    if isinstance(form, forms.Block) and form.label is None and not form.temporaries:
        return [part for step in form.steps for part in _steps_of(step)]
    return (form,)


def _is_at_hand(form: Form) -> bool:
    """Whether working it out can neither fail nor change anything."""
    if isinstance(form, forms.Variable):
        return analysis.is_temporary(form.name)
    return isinstance(form, forms.Constant)


@FORMS.of(forms.Constant)
def _constant(_compiler: Compiler, form: forms.Constant) -> Arm:
    value = form.value
    return lambda run, frame: value


@FORMS.of(forms.Variable)
def _variable(_compiler: Compiler, form: forms.Variable) -> Arm:
    name = form.name

    def code(run: Run, frame: Frame) -> Value:
        try:
            return frame[name]
        except KeyError:
            if name in run.lost:
                run.never_merge(run.lost[name])
            raise unbound(name) from None

    return code


@FORMS.of(forms.Primitive)
def _primitive(compiler: Compiler, form: forms.Primitive) -> Arm:
    operands = [compiler.compile(each) for each in form.operands]
    function = PRIMITIVES[form.op](form.option)
    if changed := analysis.changed_by(compiler.program, form):
        return closures.changing(function, operands, form.operands.index(changed))
    return closures.applying(function, operands)


@FORMS.of(forms.Call)
def _call(compiler: Compiler, form: forms.Call) -> Arm:
    function, bodies = compiler.program.functions[form.function], compiler.bodies
    arguments = [compiler.compile(each) for each in form.arguments]
    if function.in_prelude and (override := overrides.OVERRIDES.get(function.name)):
        if function.changes_receiver:
            return closures.changing(override, arguments, 0)
        return closures.applying(override, arguments)
    name, parameters, values_of = function.name, function.parameters, closures.in_turn(arguments)
    body = remembered(lambda run, frame: bodies[name](run, frame), parameters)
    real = overrides.for_noise_free(function)

    def code(run: Run, frame: Frame) -> Value:
        values = values_of(run, frame)
        if real and overrides.is_noise_free(values):
            return real(*values)
        line = run.line
        run.tick()
        run.depth += 1
        if run.depth > MAX_CALL_DEPTH:
            raise LimitReached(f"the recursion at line {line} may never end")
        result = body(run, dict(zip(parameters, values, strict=True)))
        run.depth, run.line = run.depth - 1, line
        return result

    return code


@FORMS.of(forms.Draw)
def _draw(compiler: Compiler, form: forms.Draw) -> Arm:
    is_pure = isinstance(form.centre, forms.Constant) and form.centre.value == 0
    centre = compiler.compile(form.centre or forms.Constant(form.span, None))
    parameter = compiler.compile(form.parameter)
    site, family = compiler.site(form, is_pure), drawn_from(form)
    return lambda run, frame: draw(run, site, family, centre(run, frame), parameter(run, frame))


@FORMS.of(forms.Assign)
def _assign(compiler: Compiler, form: forms.Assign) -> Arm:
    value, names = compiler.compile(form.value), form.names

    def to_none(run: Run, frame: Frame) -> None:
        value(run, frame)

    def to_one(run: Run, frame: Frame) -> None:
        frame[names[0]] = value(run, frame)

    def to_several(run: Run, frame: Frame) -> None:
        frame.update(zip(names, value(run, frame), strict=True))

    if not names:
        return to_none
    return to_one if len(names) == 1 else to_several


@FORMS.of(forms.Block)
def _block(compiler: Compiler, form: forms.Block) -> Arm:
    steps, temporaries = form.steps, form.temporaries
    if form.label is None:
        body = compiler.sequence(steps, None)
    else:
        last: Form = forms.Constant(form.span, None)
        if steps and not analysis.jumps_out(steps[-1]):
            steps, last = steps[:-1], steps[-1]
        end = forms.Jump(last.span, form.label, last)
        body = closures.landing(
            compiler.sequence((*steps, end), None), compiler.signals[form.label]
        )
    if not temporaries:
        return body

    def code(run: Run, frame: Frame) -> Value:
        result = body(run, frame)
        for name in temporaries:
            frame.pop(name, None)
        return result

    loops = any(isinstance(part, forms.Each) for part in analysis.walk(form))
    if loops and analysis.is_closed(form):
        return remembered(code, analysis.free_variables(form))
    return code


@FORMS.of(forms.If)
def _if(compiler: Compiler, form: forms.If) -> Arm:
    arms = [_arm(compiler, form, form.then, True), _arm(compiler, form, form.otherwise, False)]
    return compiler.branch(form, *arms)


def _arm(compiler: Compiler, form: forms.If, arm: Form, side: bool) -> Arm:
    """In `flag or other`, a noisy bool is known to be true where it is the value."""
    code = compiler.compile(arm)
    if not analysis.is_same_variable(arm, form.test):
        return code

    def tested(run: Run, frame: Frame) -> Value:
        value = code(run, frame)
        return side if type(value) is Noisy and value.kind is BOOL else value

    return tested


@FORMS.of(forms.Each)
def _each(compiler: Compiler, form: forms.Each) -> Arm:
    name, items, body = form.name, compiler.compile(form.items), compiler.compile(form.body)

    def code(run: Run, frame: Frame) -> Value:
        outer = run.item
        for item in items(run, frame):
            run.tick()
            run.item = frame[name] = item
            ending = body(run, frame)
            run.item = outer
            if ending is not None:
                return ending
        return None

    return code


@FORMS.of(forms.Deferred)
def _deferred(compiler: Compiler, form: forms.Deferred) -> Arm:
    name, items, body = form.name, compiler.compile(form.items), compiler.compile(form.body)

    def rounds(run: Run, frame: Frame, values: Iterator[Value]) -> Iterator[Value]:
        for item in values:
            run.tick()
            outer = run.item
            run.item = frame[name] = item
            made = body(run, frame)
            run.item = outer
            yield from made

    return lambda run, frame: rounds(run, frame, iter(items(run, frame)))


@FORMS.of(forms.While)
def _while(compiler: Compiler, form: forms.While) -> Arm:
    test, body, line = compiler.compile(form.test), compiler.compile(form.body), form.span.line

    def code(run: Run, frame: Frame) -> Value:
        while test(run, frame):
            ending = body(run, frame)
            if ending is not None:
                return ending
            run.line = line or run.line
            run.tick()
        return None

    return code


@FORMS.of(forms.Jump)
def _jump(compiler: Compiler, form: forms.Jump) -> Arm:
    signal, value = compiler.signals[form.label], compiler.compile(form.value)
    return lambda run, frame: (signal, value(run, frame))


@FORMS.of(forms.Raise)
def _raise(compiler: Compiler, form: forms.Raise) -> Arm:
    message = compiler.compile(form.message or forms.Constant(form.span, ""))

    def code(run: Run, frame: Frame) -> None:
        said = message(run, frame)
        if not form.deliberate:
            fail(form.exception(said))
        raise Deliberate(form.exception.__name__, said, form.span.line)

    return code
