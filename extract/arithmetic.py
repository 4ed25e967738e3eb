"""Finds float arithmetic that brings private values and continuous noise together after the draw.

`laplace(x, s)` rounds once, whatever `x` is. `x + laplace(0, s)` is the same over the reals, but
lands on floats that depend on `x`. The search follows where each value comes from, through
branches, loops and helpers. It does not follow a list under a second name, so it proves nothing.
"""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

from dpcheck.core import analysis, forms
from dpcheck.core.limits import deep_stack
from dpcheck.core.primitives import Op
from dpcheck.core.rules import Rules
from dpcheck.core.spans import NOWHERE, Span

CONTINUOUS = ("laplace", "gaussian", "exponential")
_WHOLE = ("int", "math.ceil", "math.floor")
_POWERS = ("math.pow", "pow")

# What may have gone into a value: these marks, and the places of late arithmetic.
_From = frozenset[str | Span]
_DATA: _From = frozenset({"data"})  # the private input in any way: through noise, or by its length
_RAW: _From = frozenset({"raw"})  # its values, through no noise
_NOISE: _From = frozenset({"noise"})  # the low bits of continuous noise
_LOOSE: _From = frozenset({"loose"})  # those of noise about a public centre
_PUBLIC: _From = frozenset()
_PRIVATE, _BITS = _DATA | _RAW, _NOISE | _LOOSE
# The items of a tuple are kept apart. A form that only acts, or that jumps, has None.
_Source: TypeAlias = "_From | tuple[_Source, ...] | None"
_Variables = dict[str, _Source]

FORMS = Rules[type[forms.Form], _Source]()
PRIMITIVES = Rules[Op, _Source]()


def late_arithmetic(program: forms.Program) -> list[Span]:
    """The places, in order, where a float operation meets both the data and drawn noise.

    One whose result is only the centre of further continuous noise is left out.
    """
    search = _Search(program)
    with deep_stack():
        while True:  # again, for as long as a recursive call's result grows
            before, search.visited = dict(search.results), set()
            result = search.call(program.main, [_PRIVATE], NOWHERE)
            if search.results == before:
                break
    places = [each for each in result if isinstance(each, Span)]
    return sorted(places, key=lambda span: (span.line, span.column))


def _flat(source: _Source) -> _From:
    return _union(source) if isinstance(source, tuple) else source or _PUBLIC


def _union(parts: Iterable[_Source]) -> _From:
    return _PUBLIC.union(*map(_flat, parts))


def _either(one: _Source, other: _Source) -> _Source:
    if one is None or other is None:
        return other if one is None else one
    if isinstance(one, tuple) and isinstance(other, tuple) and len(one) == len(other):
        return tuple(map(_either, one, other))
    return _union((one, other))


class _Search:
    def __init__(self, program: forms.Program) -> None:
        self.program = program
        self.results: dict[object, _From] = {}
        self.visited: set[object] = set()

    def call(self, function: forms.Function, given: Sequence[_From], caller: Span) -> _From:
        """A function is followed once for each set of marks. Places pass straight through it."""
        marks = tuple(source & (_PRIVATE | _BITS) for source in given)
        key = function.name, marks, caller if function.in_prelude else None
        if key not in self.visited:
            self.visited.add(key)
            frame = _Frame(self, function, marks, caller)
            result = _flat(frame.value(function.body))
            self.results[key] = self.results.get(key, _PUBLIC) | result
        return self.results.get(key, _PUBLIC) | (_union(given) - _PRIVATE - _BITS)


class _Frame:
    """One call. `controls` has what went into each test and loop around the present form.

    `outside` says how many of those lie outside the block of a temporary or a label. `aliases` has
    the list or dict that a temporary stands for, and `jumps` the values that go to each label.
    """

    def __init__(
        self, search: _Search, function: forms.Function, given: Sequence[_From], caller: Span
    ) -> None:
        self.search, self.function, self._caller = search, function, caller
        self.variables: _Variables = dict(zip(function.parameters, given, strict=False))
        self.controls: list[_From] = []
        self.outside: dict[str | None, int] = {}
        self.aliases: dict[str, forms.Form] = {}
        self.jumps: dict[str | None, _Source] = {}
        self.at_loop: dict[forms.Form, _Variables] = {}

    def value(self, form: forms.Form) -> _Source:
        return FORMS[type(form)](self, form)

    def marks(self, form: forms.Form) -> _From:
        return _flat(self.value(form))

    def place(self, form: forms.Form) -> Span:
        """The prelude's arithmetic is put down to the author's call."""
        return self._caller if self.function.in_prelude else form.span

    def merge(self, other: _Variables) -> None:
        for name, source in other.items():
            self.variables[name] = _either(self.variables.get(name), source)

    def controlled(self, name: str, source: _Source) -> _Source:
        """A count that is kept under a private test is private too."""
        if isinstance(source, tuple):
            return tuple(self.controlled(name, item) for item in source)
        marks, control = _flat(source), _union(self.controls[self.outside.get(name, 0) :])
        return marks | (control - _PRIVATE if marks & _NOISE else control)

    def bind(self, name: str, item: _Source) -> None:
        """A temporary that holds an item is out of reach once its loop or statement is over."""
        self.variables[name] = item if analysis.is_temporary(name) else self.controlled(name, item)

    def put_in(self, container: forms.Form, source: _From) -> None:
        match container:
            case forms.Variable(name=name):
                added = self.controlled(name, source)
                self.variables[name] = _union((self.variables.get(name), added))
                if name in self.aliases:
                    self.put_in(self.aliases[name], source)
            case forms.Primitive(op=Op.GET | Op.WITH_METHOD, operands=(outer, *index)):
                self.put_in(outer, source | _union(map(self.value, index)))

    def combined(self, form: forms.Form, left: _From, right: _From) -> _From:
        for one, other in ((left, right), (right, left)):
            if (one & _RAW and other & _NOISE) or (one & _DATA and other & _LOOSE):
                return (left | right | {self.place(form)}) - _RAW - _LOOSE  # so it is said once
        return left | right

    def said_once(self, form: forms.Form, source: _Source) -> _Source:
        """The result of a function of the prelude, whose loop may bring the marks back."""
        if self.place(form) in _flat(source):
            return _flat(source) - _RAW - _LOOSE
        return source


@FORMS.of(forms.Constant)
def _constant(_frame: _Frame, _form: forms.Constant) -> _From:
    return _PUBLIC


@FORMS.of(forms.Variable)
def _variable(frame: _Frame, form: forms.Variable) -> _Source:
    return frame.variables.get(form.name) or _PUBLIC


@FORMS.of(forms.Primitive)
def _primitive(frame: _Frame, form: forms.Primitive) -> _Source:
    return PRIMITIVES[form.op](frame, form, [frame.value(each) for each in form.operands])


@FORMS.of(forms.Call)
def _call(frame: _Frame, form: forms.Call) -> _Source:
    function = frame.search.program.functions[form.function]
    given = [frame.marks(each) for each in form.arguments]
    if function.changes_receiver:
        frame.put_in(form.arguments[0], _union(given))
        return _union(given)
    return frame.said_once(form, frame.search.call(function, given, frame.place(form)))


@FORMS.of(forms.Draw)
def _draw(frame: _Frame, form: forms.Draw) -> _From:
    centre = _PUBLIC if form.centre is None else frame.marks(form.centre)
    parameter = frame.marks(form.parameter)
    if form.centre is None or form.distribution == "softmax_choice":
        return (centre | parameter) & _DATA
    if form.distribution not in CONTINUOUS:
        return centre - _RAW
    return _DATA | _NOISE if centre & _DATA else _BITS


@FORMS.of(forms.Assign)
def _assign(frame: _Frame, form: forms.Assign) -> None:
    source = frame.value(form.value)
    if len(form.names) == 1:
        frame.variables[form.names[0]] = frame.controlled(form.names[0], source)
        if analysis.is_temporary(form.names[0]) and isinstance(form.value, forms.Primitive):
            frame.aliases[form.names[0]] = form.value
        return
    if not isinstance(source, tuple) or len(source) != len(form.names):
        source = (_flat(source),) * len(form.names)
    for name, item in zip(form.names, source, strict=True):
        frame.bind(name, item)


@FORMS.of(forms.Block)
def _block(frame: _Frame, form: forms.Block) -> _Source:
    frame.outside |= dict.fromkeys((form.label, *form.temporaries), len(frame.controls))
    result = None
    for step in form.steps:
        result = frame.value(step)
    for name in form.temporaries:
        frame.variables.pop(name, None)
    return frame.said_once(form, _either(result, frame.jumps.pop(form.label, None)))


@FORMS.of(forms.If)
def _if(frame: _Frame, form: forms.If) -> _Source:
    match form.test:
        case forms.Primitive(op=Op.IS_KIND, option="Fraction"):  # only floats are of interest
            return frame.value(form.otherwise)
    test = frame.marks(form.test) - _BITS
    before = dict(frame.variables)
    frame.controls.append(test)
    then = frame.value(form.then)
    after, frame.variables = frame.variables, before
    result = _either(then, frame.value(form.otherwise))
    frame.merge(after)
    frame.controls.pop()
    return None if result is None else _flat(result) | test


@FORMS.of(forms.Each, forms.While)
def _loop(frame: _Frame, form: forms.Each | forms.While) -> None:
    """Go round until nothing grows. Starting from the last visit keeps nested loops quick."""
    frame.controls.append(_PUBLIC)
    frame.merge(frame.at_loop.get(form, {}))
    while True:
        before = frame.at_loop[form] = dict(frame.variables)
        if isinstance(form, forms.Each):
            item = _item(frame, form.items)
            frame.controls[-1] |= _flat(item) & _DATA
            frame.bind(form.name, item)
        else:
            frame.controls[-1] |= frame.marks(form.test) - _BITS
        frame.value(form.body)
        frame.merge(before)
        if frame.variables == before:
            break
    frame.controls.pop()


def _item(frame: _Frame, items: forms.Form) -> _Source:
    match items:
        case forms.Primitive(op=Op.ENUMERATE, operands=(inner, _)):
            return _PUBLIC, _item(frame, inner)
        case forms.Primitive(op=Op.ZIP, operands=(*collections, _)):
            return tuple(_item(frame, each) for each in collections)
    return frame.marks(items)


@FORMS.of(forms.Deferred)
def _deferred(frame: _Frame, form: forms.Deferred) -> _From:
    item = _item(frame, form.items)
    frame.bind(form.name, item)
    source = frame.marks(form.body)
    return source if source & _NOISE else source | (_flat(item) & _DATA)


@FORMS.of(forms.Jump)
def _jump(frame: _Frame, form: forms.Jump) -> None:
    if isinstance(form.value, forms.Constant) and form.value.value is None:
        return
    source = frame.controlled(form.label, frame.value(form.value))
    frame.jumps[form.label] = _either(frame.jumps.get(form.label), source)


@FORMS.of(forms.Raise)
def _raise(_frame: _Frame, _form: forms.Raise) -> None:
    return None


@PRIMITIVES.of(Op.SIGN, Op.ROUNDING_ERROR, Op.WITH_METHOD, Op.LIST, Op.DICT, Op.SLICE, Op.RANGE)
@PRIMITIVES.of(Op.GET, Op.POP, Op.AS_TUPLE, Op.SORT, Op.VIEW, Op.ENUMERATE, Op.ZIP, Op.REVERSED)
@PRIMITIVES.of(Op.FORMAT)
def _passed_on(_frame: _Frame, _form: forms.Primitive, operands: list[_Source]) -> _From:
    return _union(operands)


@PRIMITIVES.of(Op.TRUTH, Op.NOT, Op.COMPARE, Op.IDENTICAL, Op.CONTAINS, Op.SEARCH_TEXT)
def _without_bits(_frame: _Frame, _form: forms.Primitive, operands: list[_Source]) -> _From:
    return _union(operands) - _BITS


@PRIMITIVES.of(Op.IS_KIND)
def _kind(_frame: _Frame, _form: forms.Primitive, _operands: list[_Source]) -> _From:
    return _PUBLIC


@PRIMITIVES.of(Op.TUPLE)
def _tuple(_frame: _Frame, _form: forms.Primitive, operands: list[_Source]) -> _Source:
    return tuple(operands)


@PRIMITIVES.of(Op.UNPACK)
def _unpack(_frame: _Frame, _form: forms.Primitive, operands: list[_Source]) -> _Source:
    return operands[0]


@PRIMITIVES.of(Op.ARITHMETIC, Op.IN_PLACE)
def _arithmetic(frame: _Frame, form: forms.Primitive, operands: list[_Source]) -> _From:
    match form.op, form.operands[0]:
        case Op.IN_PLACE, forms.Variable(name=name) as joined if analysis.is_temporary(name):
            frame.put_in(joined, _union(operands))  # a list that grows, as in `[*x, *y]`
            return _union(operands)
    return frame.combined(form, _flat(operands[0]), _flat(operands[1]))


@PRIMITIVES.of(Op.NUMBER)
def _number(frame: _Frame, form: forms.Primitive, operands: list[_Source]) -> _From:
    if form.option in _WHOLE or (form.option == "round" and len(operands) == 1):
        return _union(operands) - _BITS
    if form.option in _POWERS and len(operands) > 1:
        return frame.combined(form, _flat(operands[0]), _flat(operands[1]))
    return _union(operands)


@PRIMITIVES.of(Op.LENGTH)
def _length(frame: _Frame, form: forms.Primitive, operands: list[_Source]) -> _From:
    """A list that the mechanism made may have been filtered by the private values."""
    (container,) = form.operands
    if isinstance(container, forms.Variable) and container.name in frame.function.parameters:
        return _union(operands) & _DATA
    return _union(operands) - _BITS


@PRIMITIVES.of(Op.SET)
def _set(frame: _Frame, form: forms.Primitive, operands: list[_Source]) -> None:
    frame.put_in(form.operands[1], _union((operands[0], operands[2])))


@PRIMITIVES.of(Op.APPEND)
def _append(frame: _Frame, form: forms.Primitive, operands: list[_Source]) -> None:
    frame.put_in(form.operands[0], _flat(operands[1]))
