"""The prover's rule for each form, and a whole run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from dpcheck.constants import Patience
from dpcheck.core import analysis, forms
from dpcheck.core.forms import Form
from dpcheck.core.primitives import LAZY, Op
from dpcheck.core.rules import Rules
from dpcheck.proof.logic.terms import TRUE, Term
from dpcheck.proof.running import containers, events, iterators
from dpcheck.proof.running.arithmetic import truth
from dpcheck.proof.running.draws import drawn
from dpcheck.proof.running.fusion import fused
from dpcheck.proof.running.iterators import Lazy, Operand
from dpcheck.proof.running.loops import Source, for_each, while_true
from dpcheck.proof.running.machine import Key, Machine, State
from dpcheck.proof.running.overrides import OVERRIDES, Declined
from dpcheck.proof.running.primitives import PRIMITIVES, TAKES_LAZY, check_format
from dpcheck.proof.running.scalars import Kind
from dpcheck.proof.running.tails import Tail
from dpcheck.proof.running.values import (
    Ref,
    Seq,
    Unsupported,
    Value,
    constant,
    family,
    merge,
    options,
    parts_of,
)
from dpcheck.traces.symbolic.draws import drawn_from

_DEEPEST_CALL: Patience[int] = 40

FORMS = Rules[type[Form], Operand]()


def run(
    program: forms.Program,
    m: Machine,
    private: Value,
    arguments: Mapping[str, object],
    size: int | None,
    tail: Tail | None,
) -> list[events.Event]:
    """The events of a run. With a `tail`, the output is all that the tail could read."""
    m.size, m.seeks_places = size, ".index(items, wanted)" in program.functions
    main, walker = program.main, Walker(program, m)

    def body() -> Value:
        if tail is None:
            return walker.steps(main.body.steps)
        walker.steps(main.body.steps[: tail.start])
        return tail.inputs(m)

    def whole() -> None:
        given: dict[Key, Value] = {name: constant(value) for name, value in arguments.items()}
        own = m.allocate(private) if type(private) is Seq else private
        value = walker.enter({**given, main.parameters[0]: own}, main.body.label, body)
        m.emit(events.Output, m.freeze(value), tail is not None)

    m.line = main.span.line
    m.attempt(m.state, whole)
    return fused(m.events)


class Walker:
    """Runs forms on a machine. `calls` has those that are under way, which place a draw."""

    def __init__(self, program: forms.Program, machine: Machine) -> None:
        self.program, self.m = program, machine
        self.calls: tuple[int, ...] = ()
        self.constants: dict[int, Value] = {}

    def value(self, form: Form) -> Value:
        value = self.operand(form)
        if isinstance(value, Lazy):
            raise Unsupported("keeps an iterator for later")
        return value

    def operand(self, form: Form) -> Operand:
        """A value, or an iterator whose items are about to be taken."""
        return FORMS[type(form)](self, form)

    def source(self, form: Form) -> Source:
        return iterators.source_of(self.m, self.operand(form))

    def test(self, form: Form) -> Term:
        return truth(self.m, self.value(form))

    def steps(self, steps: Sequence[Form]) -> Value:
        value: Value = None
        for step in steps:
            self.m.line = step.span.line or self.m.line
            value = self.value(step)
        return value

    def landing(
        self, label: str | None, code: Callable[[], Value], forgotten: Callable[[str], bool]
    ) -> Value:
        """The value of `code`, or of its jumps to `label`. The `forgotten` variables end here."""
        m, result = self.m, _value_of(label)
        guard, since = m.state.guard, len(m.jumps)
        ends = m.attempt(m.state, lambda: m.set(result, code()))
        ends += m.landing(label, since) if label else []
        for end in ends:
            dropped = (key for key in end.store if type(key) is str and key != result)
            for name in list(filter(forgotten, dropped)):
                del end.store[name]
        m.meet(ends, guard, since)
        return m.state.store.pop(result)

    def enter(
        self, variables: dict[Key, Value], label: str | None, body: Callable[[], Value]
    ) -> Value:
        """Run a function's body, in a frame of its own."""
        m, caller = self.m, self.m.state
        m.state = State(caller.guard, _part(caller, int) | variables)
        result = self.landing(label, body, lambda _: True)
        m.state.store |= _part(caller, str)
        return result

    def require_apart(self, source: Form, target: Operand) -> None:
        """An iterator's items are all taken before any is added, so it must not read `target`."""
        read = self.m.snapshot(analysis.free_variables(source))
        targets = () if isinstance(target, Lazy) else options(target)
        if any(type(each) is Ref and each.address in read for _, each in targets):
            raise Unsupported("changes a list or dict by an iterator that reads it")


def _part(state: State, kind: type) -> dict[Key, Value]:
    """The variables of a state (str), or its lists and dicts (int)."""
    return {key: value for key, value in state.store.items() if type(key) is kind}


def _value_of(label: str | None) -> str:
    """The variable that holds the value of a block, until the runs that leave it have met."""
    return f"the value of {label}"


def _was_taken(label: str) -> str:
    """The variable that says whether a search has found something. See `_searched`."""
    return f"whether {label} was taken"


@FORMS.of(forms.Constant)
def _constant(walker: Walker, form: forms.Constant) -> Value:
    if id(form.value) not in walker.constants:
        walker.constants[id(form.value)] = constant(form.value)
    return walker.constants[id(form.value)]


@FORMS.of(forms.Variable)
def _variable(walker: Walker, form: forms.Variable) -> Value:
    return walker.m.get(form.name)


@FORMS.of(forms.Primitive)
def _primitive(walker: Walker, form: forms.Primitive) -> Operand:
    walker.m.spend()
    work_out = walker.operand if form.op in LAZY or form.op in TAKES_LAZY else walker.value
    operands = [work_out(each) for each in form.operands]
    if form.op is Op.IN_PLACE and isinstance(operands[1], Lazy):
        walker.require_apart(form.operands[1], operands[0])
    return PRIMITIVES[form.op](walker.m, form.option, *operands)


@FORMS.of(forms.Call)
def _call(walker: Walker, form: forms.Call) -> Value:
    m, function = walker.m, walker.program.functions[form.function]
    m.spend()
    if not function.in_prelude:
        arguments = [walker.value(each) for each in form.arguments]
    else:
        arguments = _for_the_prelude(walker, function, form)
        if function.name in OVERRIDES:
            found = OVERRIDES[function.name](m, *arguments)
            if not isinstance(found, Declined):
                return found
    if len(walker.calls) > _DEEPEST_CALL and not function.in_prelude:
        raise Unsupported("recurses to no known depth")
    variables: dict[Key, Value] = dict(zip(function.parameters, arguments, strict=True))
    body = function.body
    outer, line = walker.calls, m.line
    walker.calls = (*outer, id(form))
    try:
        if function.in_prelude:
            result = walker.enter(variables, None, lambda: walker.value(body))
        else:
            result = walker.enter(variables, body.label, lambda: walker.steps(body.steps))
    finally:
        walker.calls = outer
    m.line = line
    return result


def _for_the_prelude(walker: Walker, function: forms.Function, form: forms.Call) -> list[Value]:
    """The arguments. A definition only loops over its `Items`, so a list may stand for those."""
    takes_items = [name in function.takes_items for name in function.parameters]
    arguments = [
        walker.operand(each) if takes else walker.value(each)
        for each, takes in zip(form.arguments, takes_items, strict=True)
    ]
    values: list[Value] = []
    for each, argument in zip(form.arguments, arguments, strict=True):
        if isinstance(argument, Lazy):
            if function.changes_receiver:
                walker.require_apart(each, arguments[0])
            argument = replace(argument.source(), kind="list")
        values.append(argument)
    return values


@FORMS.of(forms.Draw)
def _draw(walker: Walker, form: forms.Draw) -> Value:
    centre = 0 if form.centre is None else walker.value(form.centre)
    parameter = walker.value(form.parameter)
    return drawn(walker.m, (*walker.calls, id(form)), drawn_from(form), centre, parameter)


@FORMS.of(forms.Assign)
def _assign(walker: Walker, form: forms.Assign) -> None:
    value = walker.value(form.value)
    if len(form.names) == 1:
        walker.m.set(form.names[0], value)
    elif form.names:
        for name, item in zip(form.names, parts_of(value), strict=True):
            walker.m.set(name, item)


@FORMS.of(forms.Block)
def _block(walker: Walker, form: forms.Block) -> Value:
    m, line = walker.m, walker.m.line
    if found := _what_it_seeks(form):
        value = _searched(walker, form, found)
    elif form.label:
        value = walker.landing(
            form.label, lambda: walker.steps(form.steps), form.temporaries.__contains__
        )
    else:
        value = walker.steps(form.steps)
    for name in form.temporaries:
        m.state.store.pop(name, None)
    if form.temporaries:
        m.line = line
    return value


def _what_it_seeks(form: forms.Block) -> forms.Jump | None:
    """The one jump of a block that only seeks it, as `any` does: it gives one of two constants."""
    if form.label is None or not isinstance(form.steps[-1], forms.Constant):
        return None
    jumps = [x for x in analysis.walk(form) if isinstance(x, forms.Jump) and x.label == form.label]
    if len(jumps) == 1 and isinstance(jumps[0].value, forms.Constant) and analysis.is_closed(form):
        return jumps[0]
    return None


def _searched(walker: Walker, form: forms.Block, jump: forms.Jump) -> Value:
    """Go on to the end of a search, so that its loop has the same rounds in both runs.

    Python stops at the jump. What follows it here can set only the block's own variables, and
    `lazily` keeps it from raising or changing anything. So it makes only draws that nothing reads.
    """
    m, taken = walker.m, _was_taken(jump.label)
    m.set(taken, False)
    with m.lazily():
        otherwise = walker.steps(form.steps)
    found = truth(m, m.get(taken))
    del m.state.store[taken]
    return merge(found, walker.value(jump.value), otherwise)


@FORMS.of(forms.Jump)
def _jump(walker: Walker, form: forms.Jump) -> None:
    m = walker.m
    if _was_taken(form.label) in m.state.store:
        m.set(_was_taken(form.label), True)
    else:
        m.set(_value_of(form.label), walker.value(form.value))
        m.jump(form.label)


@FORMS.of(forms.If)
def _if(walker: Walker, form: forms.If) -> Value:
    tested = walker.value(form.test)

    def arm(code: Form, side: bool) -> Value:
        """In `flag or other`, a bool is known to be true where it is the value."""
        if analysis.is_same_variable(code, form.test) and family(tested) is Kind.BOOL:
            return side
        return walker.value(code)

    test = truth(walker.m, tested)
    return walker.m.branch(test, lambda: arm(form.then, True), lambda: arm(form.otherwise, False))


@FORMS.of(forms.Each)
def _each(walker: Walker, form: forms.Each) -> None:
    def body(item: Value) -> None:
        walker.m.set(form.name, item)
        walker.value(form.body)

    for_each(walker.m, walker.source(form.items), body)


@FORMS.of(forms.Deferred)
def _deferred(walker: Walker, form: forms.Deferred) -> Lazy:
    """Its items are made at once. Python makes each when it is asked for, which comes to the same
    only while nothing that the loop reads has changed."""
    m, items = walker.m, walker.source(form.items)
    read = m.snapshot(analysis.free_variables(form))
    with m.lazily():
        made = m.new("list")
        _add_rounds(walker, form, items, made)
    for name in analysis.assigned(form):
        m.state.store.pop(name, None)
    content = containers.content(m, made)

    def source() -> Seq:
        if any(m.state.store.get(key) is not value for key, value in read.items()):
            raise Unsupported("changes something that a running generator reads")
        return content

    return Lazy(source)


def _add_rounds(walker: Walker, loop: forms.Deferred, items: Source, made: Ref) -> None:
    def body(item: Value) -> None:
        walker.m.set(loop.name, item)
        _add_items(walker, loop.body, made)

    for_each(walker.m, items, body)


def _add_items(walker: Walker, form: Form, made: Ref) -> None:
    """Add the items of the value of `form`, which the arms of a branch may each give."""
    if isinstance(form, forms.Deferred):
        _add_rounds(walker, form, walker.source(form.items), made)
    elif isinstance(form, forms.If):
        walker.m.branch(
            walker.test(form.test),
            lambda: _add_items(walker, form.then, made),
            lambda: _add_items(walker, form.otherwise, made),
        )
    elif isinstance(form, forms.Block) and form.label is None:
        walker.steps(form.steps[:-1])
        _add_items(walker, form.steps[-1], made)
    else:
        containers.extend(walker.m, made, walker.source(form)())


@FORMS.of(forms.While)
def _while(walker: Walker, form: forms.While) -> None:
    most_open = 0 if walker.m.size is None else walker.m.size + 2
    while_true(walker.m, lambda: walker.test(form.test), lambda: walker.value(form.body), most_open)


@FORMS.of(forms.Raise)
def _raise(walker: Walker, form: forms.Raise) -> None:
    parts: Sequence[Form] = () if form.message is None else (form.message,)
    is_formatted = False
    if isinstance(form.message, forms.Primitive) and form.message.op is Op.FORMAT:
        parts, is_formatted = form.message.operands, True
    detail = [walker.value(each) for each in parts]
    for part in detail if is_formatted else ():
        check_format(walker.m, part)
    walker.m.fail(TRUE, form.exception.__name__, *detail, deliberate=form.deliberate)
