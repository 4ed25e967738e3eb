"""A mechanism as a Python function that tells an observer what it does. It runs at Python's speed.

Only the screen runs it, so a fault here can lose a pair but cannot make a verdict. Each rule gives
an expression for the value of its form, after writing whatever statements must come before it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count

from dpcheck.core import analysis, forms, prelude
from dpcheck.core.forms import Form
from dpcheck.core.limits import deep_stack
from dpcheck.core.operations import Value
from dpcheck.core.primitives import Op, meaning
from dpcheck.core.rules import Rules
from dpcheck.traces.symbolic.draws import drawn_from
from dpcheck.traces.symbolic.primitives import sized

FORMS = Rules[type[Form], str]()
PRIMITIVES = Rules[Op, str]()  # any other is a call of its `meaning`

_HOOKS = ("tick", "bulk", "weigh", "match", "note", "wrap", "draw")
_ROUNDINGS = ("int", "round", "math.ceil", "math.floor")
_NOTHING = "None"
_SYNTAX: Mapping[Op, str] = {
    Op.SIGN: "({option}{0})",
    Op.WITH_METHOD: "{0}.{option}.__self__",
    Op.APPEND: "{0}.append({1})",
    Op.LIST: "[{all}]",
    Op.TUPLE: "({all})",
    Op.RANGE: "bulk(range({all}))",
}


class Refusal(Exception):
    """An `assert` failed or a `raise` ran. Its arguments are the line and the message."""


def as_function(program: forms.Program, observer: object) -> Callable[..., Value] | None:
    """The mechanism, which takes its parameters in order; None if Python cannot compile it.

    It calls these of the observer, where `place` numbers a place in the source:
    `tick()` in each round of a loop; `bulk(items)` on what the library runs through; `weigh(place,
    op, left, right)` and `match(...)` for an order and any other comparison; `note(place, value)`
    on a rounded or tested value; `wrap(place, left, right)` for a remainder; and
    `draw(place, family, loose, centre, parameter)`, which is `loose` if the centre is a constant.
    """
    writer = _Writer(program)
    try:
        with deep_stack():
            for function in program.functions.values():
                if not _real(function):
                    writer.function(function)
        scope = {name: getattr(observer, name) for name in _HOOKS} | writer.held
        exec(compile("\n".join(writer.lines), "<screen>", "exec"), scope)
    except (SyntaxError, RecursionError, MemoryError):  # it is nested too deeply
        return None
    main: Callable[..., Value] = scope[writer.name("def", program.name)]
    return main


def _real(function: forms.Function) -> Callable[..., Value] | None:
    return prelude.DEFINITIONS[function.name].real if function.in_prelude else None


@dataclass(frozen=True)
class _Exit:
    """How to leave a labelled block: by this `word`, from inside so many of Python's loops."""

    word: str
    loops: int
    result: str | None = None  # the variable for its value, if that is wanted


@dataclass
class _Writer:
    """Writes source in which every name is ours, and every value is one of `held`.

    `loops` has, for each of Python's loops that is open, the labels of the jumps that cross it.
    """

    program: forms.Program
    lines: list[str] = field(default_factory=list)
    held: dict[str, Value] = field(default_factory=dict)
    exits: dict[str, _Exit] = field(default_factory=dict)
    loops: list[list[str]] = field(default_factory=list)
    places: Iterator[int] = field(default_factory=count)
    names: dict[tuple[str, str], str] = field(default_factory=dict)

    def name(self, kind: str, name: str) -> str:
        return self.names.setdefault((kind, name), f"n{len(self.names)}")

    def new_name(self) -> str:
        return self.name("new", str(len(self.names)))

    def hold(self, value: Value) -> str:
        name = f"k{len(self.held)}"
        self.held[name] = value
        return name

    def function(self, function: forms.Function) -> None:
        label = function.body.label
        self.exits = {label: _Exit("return", 0)} if label else {}
        parameters = _listed([self.name("var", each) for each in function.parameters])
        with self.under(f"def {self.name('def', function.name)}({parameters})"):
            self.lines.append("tick()")
            self.lines.append(f"return {self.value(function.body)}")

    def value(self, form: Form | None) -> str:
        return _NOTHING if form is None else FORMS[type(form)](self, form)

    def values(self, operands: Sequence[Form | None]) -> list[str]:
        """One that comes before another's statements is worked out first, into a temporary."""
        texts, ends = [], []
        for operand in operands:
            texts.append(self.value(operand))
            ends.append(len(self.lines))
        for at in reversed(range(len(texts))):
            if ends[at] < ends[-1]:
                temporary = self.new_name()
                self.lines.insert(ends[at], f"{temporary} = {texts[at]}")
                texts[at] = temporary
        return texts

    def put(self, variable: str | None, text: str) -> None:
        """Work out an expression, into a variable or for its effect alone."""
        if variable:
            self.lines.append(f"{variable} = {text}")
        elif text != _NOTHING:
            self.lines.append(text)

    def noted(self, text: str) -> str:
        return f"note({next(self.places)}, {text})"

    def test(self, form: Form) -> str:
        """A value whose truth matters. The observer has already seen what a bool comes from."""
        return self.value(form) if analysis.is_bool(form) else self.noted(self.value(form))

    def items(self, form: Form) -> str:
        """What a loop runs through. Its rounds are counted, so a range need not be."""
        if isinstance(form, forms.Primitive) and form.op is Op.RANGE:
            return f"range({_listed(self.values(form.operands))})"
        return self.value(form)

    def apart(self, write: Callable[[Form], str], form: Form) -> tuple[list[str], str]:
        """The statements and the expression for a form, which are not yet written."""
        outer, self.lines = self.lines, []
        text = write(form)
        lines, self.lines = self.lines, outer
        return lines, text

    @contextmanager
    def under(self, head: str) -> Iterator[None]:
        self.lines.append(f"{head}:")
        start = len(self.lines)
        yield
        self.lines[start:] = [f" {line}" for line in self.lines[start:] or ["pass"]]

    @contextmanager
    def loop(self, head: str) -> Iterator[None]:
        """A jump that crosses it raises a flag and breaks, and is taken up again after it."""
        start = len(self.lines)
        self.loops.append([])
        with self.under(head):
            yield
        for label in dict.fromkeys(self.loops.pop()):
            self.lines.insert(start, f"{self.name('flag', label)} = False")
            with self.under(f"if {self.name('flag', label)}"):
                self.leave(label)

    def leave(self, label: str) -> None:
        if len(self.loops) == self.exits[label].loops:
            self.lines.append(self.exits[label].word)
        else:
            self.loops[-1].append(label)
            self.lines += [f"{self.name('flag', label)} = True", "break"]

    def round(self, body: Form) -> None:
        """The body of a loop. To leave a block that ends it is to `continue`."""
        last = body
        while isinstance(last, forms.Block) and last.steps and not _is_one_loop(last):
            if last.label:
                self.exits[last.label] = _Exit("continue", len(self.loops))
            last = last.steps[-1]
        self.lines.append("tick()")
        self.put(None, self.value(body))


def _listed(texts: Sequence[str]) -> str:
    return "".join(f"{text}, " for text in texts)


def _is_one_loop(block: forms.Block) -> bool:
    return len(block.steps) == 1 and isinstance(block.steps[0], forms.Each | forms.While)


@FORMS.of(forms.Constant)
def _constant(writer: _Writer, form: forms.Constant) -> str:
    return _NOTHING if form.value is None else writer.hold(form.value)


@FORMS.of(forms.Variable)
def _variable(writer: _Writer, form: forms.Variable) -> str:
    return writer.name("var", form.name)


@FORMS.of(forms.Primitive)
def _primitive(writer: _Writer, form: forms.Primitive) -> str:
    return PRIMITIVES.get(form.op, _by_its_meaning)(writer, form, writer.values(form.operands))


@FORMS.of(forms.Call)
def _call(writer: _Writer, form: forms.Call) -> str:
    function, texts = writer.program.functions[form.function], writer.values(form.arguments)
    if not (real := _real(function)):
        return f"{writer.name('def', function.name)}({_listed(texts)})"
    for at in _run_through(writer.program, function):
        texts[at] = f"bulk({texts[at]})"
    return f"{writer.hold(real)}({_listed(texts)})"


def _run_through(program: forms.Program, function: forms.Function) -> list[int]:
    """The arguments whose lengths decide how long a function of the prelude takes."""
    if function.takes_items:
        return [function.parameters.index(name) for name in function.takes_items]
    for part in analysis.reached(program, function.body):
        if isinstance(part, forms.Each) or analysis.is_primitive(part, Op.SLICE):
            return [0]
    return []


@FORMS.of(forms.Draw)
def _draw(writer: _Writer, form: forms.Draw) -> str:
    loose = form.centre is not None and not analysis.free_variables(form.centre)
    given = _listed(writer.values((form.centre, form.parameter)))
    return f"draw({next(writer.places)}, {writer.hold(drawn_from(form))}, {loose}, {given})"


@FORMS.of(forms.Assign)
def _assign(writer: _Writer, form: forms.Assign) -> str:
    value = form.value
    if len(form.names) > 1 and analysis.is_primitive(value, Op.UNPACK):
        value = value.operands[0]  # Python's own assignment counts the items
    writer.put(", ".join(writer.name("var", name) for name in form.names), writer.value(value))
    return _NOTHING


@FORMS.of(forms.Block)
def _block(writer: _Writer, form: forms.Block) -> str:
    if form.label is None or form.label in writer.exits:
        return _steps(writer, form)
    result = writer.new_name()
    writer.exits[form.label] = _Exit("break", len(writer.loops) + 1, result)
    if _is_one_loop(form):
        writer.put(result, _NOTHING)
        _steps(writer, form)
    else:
        with writer.loop("while True"):
            writer.put(result, _steps(writer, form))
            writer.lines.append("break")
    return result


def _steps(writer: _Writer, block: forms.Block) -> str:
    text = _NOTHING
    for step in block.steps:
        writer.put(None, text)
        text = writer.value(step)
    return text


@FORMS.of(forms.If)
def _if(writer: _Writer, form: forms.If) -> str:
    test = writer.test(form.test)
    before_then, then = writer.apart(writer.value, form.then)
    before_otherwise, otherwise = writer.apart(writer.value, form.otherwise)
    if not before_then and not before_otherwise:
        return f"({then} if {test} else {otherwise})"
    result = None if then == otherwise == _NOTHING else writer.new_name()
    with writer.under(f"if {test}"):
        writer.lines += before_then
        writer.put(result, then)
    with writer.under("else"):
        writer.lines += before_otherwise
        writer.put(result, otherwise)
    return result or _NOTHING


@FORMS.of(forms.Each)
def _each(writer: _Writer, form: forms.Each) -> str:
    with writer.loop(f"for {writer.name('var', form.name)} in {writer.items(form.items)}"):
        writer.round(form.body)
    return _NOTHING


@FORMS.of(forms.Deferred)
def _deferred(writer: _Writer, form: forms.Deferred) -> str:
    items, rounds = writer.items(form.items), writer.new_name()
    with (
        writer.under(f"def {rounds}(items)"),
        writer.loop(f"for {writer.name('var', form.name)} in items"),
    ):
        writer.lines.append("tick()")
        given = writer.value(form.body)
        writer.lines.append(f"yield from {given}")
    return f"{rounds}(iter({items}))"


@FORMS.of(forms.While)
def _while(writer: _Writer, form: forms.While) -> str:
    with writer.loop("while True"):
        with writer.under(f"if not {writer.test(form.test)}"):
            writer.lines.append("break")
        writer.round(form.body)
    return _NOTHING


@FORMS.of(forms.Jump)
def _jump(writer: _Writer, form: forms.Jump) -> str:
    way_out, value = writer.exits[form.label], writer.value(form.value)
    if way_out.word == "return":
        writer.lines.append(f"return {value}")
    else:
        writer.put(way_out.result, value)
        writer.leave(form.label)
    return _NOTHING


@FORMS.of(forms.Raise)
def _raise(writer: _Writer, form: forms.Raise) -> str:
    message = writer.value(form.message)
    if form.deliberate:
        writer.lines.append(f"raise {writer.hold(Refusal)}({form.span.line}, {message})")
    else:
        writer.lines.append(f"raise {writer.hold(form.exception)}({message})")
    return _NOTHING


def _by_its_meaning(writer: _Writer, form: forms.Primitive, texts: list[str]) -> str:
    return f"{writer.hold(meaning(form.op, form.option))}({_listed(texts)})"


@PRIMITIVES.of(*_SYNTAX)
def _as_syntax(_writer: _Writer, form: forms.Primitive, texts: list[str]) -> str:
    return _SYNTAX[form.op].format(*texts, option=form.option, all=_listed(texts))


@PRIMITIVES.of(Op.ARITHMETIC, Op.IN_PLACE)
def _arithmetic(writer: _Writer, form: forms.Primitive, texts: list[str]) -> str:
    left, right = texts
    if form.option == "%":
        return f"wrap({next(writer.places)}, {left}, {right})"
    if form.option == "//":
        return writer.noted(f"({left} // {right})")
    if form.op is Op.IN_PLACE or form.option in ("*", "**", "<<"):
        return f"{writer.hold(sized(form.option, meaning(form.op, form.option)))}({left}, {right})"
    return f"({left} {form.option} {right})"


@PRIMITIVES.of(Op.NUMBER)
def _number(writer: _Writer, form: forms.Primitive, texts: list[str]) -> str:
    if form.option == "pow" and len(texts) == 2:
        return f"{writer.hold(sized('**', pow))}({_listed(texts)})"
    text = _by_its_meaning(writer, form, texts)
    return writer.noted(text) if form.option in _ROUNDINGS else text


@PRIMITIVES.of(Op.TRUTH, Op.NOT)
def _truth(writer: _Writer, form: forms.Primitive, texts: list[str]) -> str:
    (operand,), (text,) = form.operands, texts
    is_the_preludes = form.op is Op.NOT and operand.span == form.span
    if not analysis.is_bool(operand) and not is_the_preludes:
        text = writer.noted(text)
    return f"(not {text})" if form.op is Op.NOT else f"(not not {text})"


@PRIMITIVES.of(Op.COMPARE, Op.CONTAINS, Op.IDENTICAL)
def _comparison(writer: _Writer, form: forms.Primitive, texts: list[str]) -> str:
    left, right = texts
    if form.op is Op.IDENTICAL and form.operands[1].span == form.span:  # the prelude's own
        return f"({left} is {right})"
    if form.op is Op.CONTAINS:
        right = f"bulk({right})"
    hook = "weigh" if form.option in ("<", "<=", ">", ">=") else "match"
    apply = writer.hold(meaning(form.op, form.option))
    return f"{hook}({next(writer.places)}, {apply}, {left}, {right})"


@PRIMITIVES.of(Op.GET)
def _get(_writer: _Writer, form: forms.Primitive, texts: list[str]) -> str:
    text = f"{texts[0]}[{texts[1]}]"
    return f"bulk({text})" if analysis.is_primitive(form.operands[1], Op.SLICE) else text


@PRIMITIVES.of(Op.SET)
def _set(writer: _Writer, _form: forms.Primitive, texts: list[str]) -> str:
    value, container, index = texts
    writer.put(f"{container}[{index}]", value)
    return _NOTHING
