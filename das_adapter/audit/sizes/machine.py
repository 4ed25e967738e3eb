"""Runs a program, with stand-ins for the counts and for all that follows from the size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from das_adapter.audit.forms import Opaque
from das_adapter.audit.sizes.containers import LOST, List, Lost, adopt, snapshot
from das_adapter.audit.sizes.iterators import Box, Cursor, iterate
from das_adapter.audit.sizes.library import OVERRIDES, PRIMITIVES, Library
from das_adapter.audit.sizes.loops import Exit, Loop
from das_adapter.audit.sizes.numbers import same
from das_adapter.audit.sizes.paths import Paths
from dpcheck.core import analysis, forms
from dpcheck.core.operations import Value
from dpcheck.core.rules import Rules

MAX_DEPTH = 12
_THIS_CALL = "@call"  # a variable that tells a call from later ones at the same depth
_UNSETTLED = "it passes on a generator, which cannot be followed"

FORMS = Rules[type[forms.Form], Value]()


@dataclass(frozen=True)
class Frame:
    """One call of a function. Its variables are in the path's store, under its `depth`."""

    program: forms.Program
    library: Library
    paths: Paths
    depth: int = 0

    def call(self, function: forms.Function, arguments: Sequence[Value]) -> Value:
        """Leaves the path at the line that returned."""
        if function.in_prelude:
            if function.name in OVERRIDES:
                return OVERRIDES[function.name](self.library, *arguments)
        elif self.depth >= MAX_DEPTH:
            raise Opaque("it calls itself to a depth that cannot be followed")
        inner = replace(self, depth=self.depth + 1)
        for name, value in zip(function.parameters, arguments, strict=True):
            inner.assign(name, value)
        result = inner.in_turn(function.body.steps)
        store = self.paths.state.store
        for key in [key for key in store if isinstance(key, tuple) and key[0] == inner.depth]:
            del store[key]
        if isinstance(result, Exit):
            self.paths.span = result.span
            return result.value
        if function.body.steps and not function.in_prelude:
            self.paths.span = function.body.steps[-1].span
        return result

    def value(self, form: forms.Form) -> Value:
        """An operation is blamed on its own line, and one of the prelude on that of its caller."""
        outer = self.paths.span
        self.paths.step(form.span if form.span.line else outer)
        value = adopt(self.library.sequences, FORMS[type(form)](self, form))
        self.paths.span = outer
        return value

    def in_turn(self, steps: Sequence[forms.Form]) -> Value:
        """The value of the last step, or the first jump."""
        result = None
        for step in steps:
            result = self.value(step)
            if isinstance(result, Exit):
                break
        return result

    def turn(self, body: forms.Form) -> Exit | None:
        """One turn of a loop."""
        result = self.value(body)
        return result if isinstance(result, Exit) else None

    def assign(self, name: str, value: Value) -> None:
        self.paths.state.store[self.depth, name] = value


@FORMS.of(forms.Constant)
def _constant(_frame: Frame, form: forms.Constant) -> Value:
    return form.value


@FORMS.of(forms.Variable)
def _variable(frame: Frame, form: forms.Variable) -> Value:
    value = frame.paths.state.store.get((frame.depth, form.name), LOST)
    if value is LOST:
        frame.paths.wanted.add((frame.depth, form.name))
        raise Opaque(Lost.refusal)
    return value


@FORMS.of(forms.Primitive)
def _primitive(frame: Frame, form: forms.Primitive) -> Value:
    operands = [frame.value(each) for each in form.operands]
    return PRIMITIVES[form.op](frame.library, form, *operands)


@FORMS.of(forms.Call)
def _call(frame: Frame, form: forms.Call) -> Value:
    arguments = [frame.value(each) for each in form.arguments]
    return frame.call(frame.program.functions[form.function], arguments)


@FORMS.of(forms.Draw)
def _draw(frame: Frame, form: forms.Draw) -> Value:
    centre = None if form.centre is None else frame.value(form.centre)
    return frame.library.noise(form.distribution, centre, form.keyword, frame.value(form.parameter))


@FORMS.of(forms.Assign)
def _assign(frame: Frame, form: forms.Assign) -> None:
    value = frame.value(form.value)
    if len(form.names) == 1:
        frame.assign(form.names[0], value)
    elif form.names:
        for name, item in zip(form.names, value, strict=True):
            frame.assign(name, item)


@FORMS.of(forms.Block)
def _block(frame: Frame, form: forms.Block) -> Value:
    result = frame.in_turn(form.steps)
    for name in form.temporaries:
        frame.paths.state.store.pop((frame.depth, name), None)
    if isinstance(result, Exit) and result.label == form.label:
        return result.value
    return result


@FORMS.of(forms.If)
def _if(frame: Frame, form: forms.If) -> Value:
    return frame.value(form.then if frame.value(form.test) else form.otherwise)


@FORMS.of(forms.Each)
def _each(frame: Frame, form: forms.Each) -> Exit | None:
    def turn(item: Value) -> Exit | None:
        frame.assign(form.name, item)
        return frame.turn(form.body)

    return frame.library.each(frame.value(form.items), turn)


@FORMS.of(forms.Deferred)
def _deferred(frame: Frame, form: forms.Deferred) -> Cursor:
    """Runs the loop at once, which comes to the same for as long as all that it reads stays put.

    That is checked whenever an item is taken, so the loop itself may change none of it either.
    """
    paths, sequences = frame.paths, frame.library.sequences
    paths.state.store.setdefault((frame.depth, _THIS_CALL), f"call {paths.key()}")
    names = [_THIS_CALL, *analysis.free_variables(form)]

    def all_that_it_reads() -> Value:
        return snapshot(tuple(paths.state.store.get((frame.depth, name), LOST) for name in names))

    before, made = Box(paths, all_that_it_reads()), List(sequences, [])

    def check() -> None:
        if not same(all_that_it_reads(), before.value):
            raise Opaque(_UNSETTLED)

    def turn(item: Value) -> None:
        frame.assign(form.name, item)
        frame.library.extend(made, frame.value(form.body))
        check()

    frame.library.each(frame.value(form.items), turn)
    items = iterate(sequences, made)

    def advance() -> Value:
        check()
        return items.advance()

    return Cursor(paths, advance)


@FORMS.of(forms.While)
def _while(frame: Frame, form: forms.While) -> Exit | None:
    def test() -> bool:
        return bool(frame.value(form.test))

    return Loop(frame.library.sequences, test, lambda: frame.turn(form.body)).run()


@FORMS.of(forms.Jump)
def _jump(frame: Frame, form: forms.Jump) -> Exit:
    return Exit(form.label, frame.value(form.value), frame.paths.span)


@FORMS.of(forms.Raise)
def _raise(_frame: Frame, form: forms.Raise) -> None:
    if form.exception is AssertionError:
        raise Opaque("its assertion can fail")
    raise Opaque(f"it can raise {form.exception.__name__}")
