"""The values and sizes at which a mechanism's behaviour may change, read from its source.

This only steers the input generator, so it is a rough analysis: variables are told apart by name
alone, whatever function they are in and whenever they are assigned.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice, product
from typing import TypeGuard

from dpcheck.constants import Coverage, Cutoff, Skips
from dpcheck.core import analysis, forms, operations
from dpcheck.core.analysis import is_primitive
from dpcheck.core.forms import Form
from dpcheck.core.operations import Value
from dpcheck.core.primitives import Op
from dpcheck.inputs.flows import names_in, private_names
from dpcheck.privacy.neighbors import Number, is_number, magnitude, numbers_in

# Beyond this, floats are too coarse for a step of 1 and its noise.
LARGEST_VALUE = Cutoff(2**40, "constants of the code too large to try")
# Bounds on the work: values kept for one expression, constants kept, rounds of propagation.
MOST_FOLDED: Coverage[int] = 16
MOST_CONSTANTS = Cutoff(40, "constants of the code not tried, as it has many")
MOST_HUGE: Coverage[int] = 4
ROUNDS: Coverage[int] = 3
LARGEST_EXPONENT: Coverage[int] = 64


@dataclass(frozen=True)
class CodeConstants:
    thresholds: tuple[Number, ...]  # what data or noise is compared with, or clipped to
    numbers: tuple[Number, ...]  # the thresholds, then every other constant and public number
    sizes: tuple[int, ...]  # what lengths, indices and counters are compared with
    words: tuple[str, ...]  # string constants, those used as keys or compared with first
    huge: tuple[Number, ...] = ()  # the thresholds and limits that are too large to be `numbers`
    totals: tuple[Number, ...] = ()  # what anything that comes from the input is weighed against
    exponential: bool = False  # whether it calls `math.exp`, which may underflow on a long input
    skips: Skips = field(default_factory=Skips, compare=False)


def find_constants(
    program: forms.Program, arguments: Mapping[str, Value], limits: Value = ()
) -> CodeConstants:
    """The constants of `program`, given all its public arguments and the input's `limits`."""
    facts = _Facts(program, arguments)
    written = [form.value for form in facts.written]
    thresholds: list[Value] = []
    sizes = [len(value) for value in (*arguments.values(), *written) if _is_table(value)]
    for form in facts.forms:
        operands = facts.weighed(form)
        known = [value for operand in operands for value in facts.values(operand)]
        counted = is_primitive(form, Op.SLICE) or any(map(facts.counts, operands))
        indexed = is_primitive(form, Op.GET, Op.SET)
        if counted or indexed:
            sizes += [abs(int(number)) for number in _usable(known)]
        if not counted:
            thresholds += _words(known) if indexed else known
    everything = [*thresholds, *program.main.defaults.values()]
    everything += [value for form in facts.forms for value in facts.values(form)]
    everything += [value for each in facts.functions for value in each.defaults.values()]
    everything += [*arguments.values(), limits]
    numbers, skips = _distinct(everything), Skips()
    skips.add(LARGEST_VALUE, sum(LARGEST_VALUE.at < magnitude(n) < math.inf for n in numbers))
    huge = [
        n for n in _distinct([*thresholds, limits]) if LARGEST_VALUE.at < magnitude(n) < math.inf
    ]
    small = [n for n in numbers if magnitude(n) <= LARGEST_VALUE.at]
    for found in (small, set(_words(everything))):
        skips.add(MOST_CONSTANTS, len(found) - MOST_CONSTANTS.at)
    return CodeConstants(
        thresholds=_usable(thresholds),
        numbers=_usable(everything),
        sizes=tuple(sorted(set(sizes))),
        words=tuple(dict.fromkeys(_words(everything)))[: MOST_CONSTANTS.at],
        huge=tuple(huge[:MOST_HUGE]),
        totals=tuple(_totals(program, facts)[: MOST_CONSTANTS.at]),
        exponential=any(is_primitive(x, Op.NUMBER) and x.option == "math.exp" for x in facts.forms),
        skips=skips,
    )


def _totals(program: forms.Program, facts: "_Facts") -> list[Number]:
    """The public numbers that private ones are compared with, clipped to or wrapped at."""
    private, found = private_names(program), []

    def is_private(form: Form) -> bool:
        return not private.isdisjoint(names_in(form))

    for form in facts.forms:
        operands = form.operands if _is_arithmetic(form, "&") else facts.weighed(form)
        if isinstance(form, forms.Draw) or not any(map(is_private, operands)):
            continue
        pending = list(operands)
        while pending:
            part = facts.behind(pending.pop())
            if not is_private(part) or is_primitive(part, Op.GET):
                found += facts.values(part)
            elif _is_arithmetic(part, "+", "-") or is_primitive(part, Op.TUPLE):
                pending += part.operands
    return [number for number in _distinct(found) if magnitude(number) < math.inf]


def _is_arithmetic(form: Form, *signs: str) -> TypeGuard[forms.Primitive]:
    return is_primitive(form, Op.ARITHMETIC, Op.IN_PLACE) and form.option in signs


def _orders_or_wraps(form: Form) -> bool:
    is_order = is_primitive(form, Op.COMPARE) and form.option not in ("==", "!=")
    return is_order or _is_arithmetic(form, "%", "//")


class _Facts:
    """Which names may hold which constants, and which may hold a length, an index or a counter.

    It reads the author's `functions`, whose `forms` have parts of the prelude inlined in them.
    Only the constants that the author has `written` count. Any other has the span of the form
    above it.
    """

    def __init__(self, program: forms.Program, arguments: Mapping[str, Value]) -> None:
        self._program = program
        self.functions = [each for each in program.functions.values() if not each.in_prelude]
        self.forms = [form for each in self.functions for form in analysis.walk(each.body)]
        self.written = {
            part
            for form in self.forms
            for part in analysis.children(form)
            if isinstance(part, forms.Constant) and part.span != form.span
        }
        self._held: dict[str, list[Value]] = defaultdict(list)
        self._counters: set[str] = set()
        self._folded: dict[Form, list[Value]] = {}
        self._sources: dict[str, list[Form]] = defaultdict(list)  # of the lowering's variables
        for form in self.forms:
            match form:
                case forms.Assign(names=(name,)) if analysis.is_made_up(name):
                    self._sources[name].append(form.value)
        for function in self.functions:
            given = arguments if function is program.main else function.defaults
            for name, value in given.items():
                self._held[name].append(value)
        for _ in range(ROUNDS):
            for form in self.forms:
                self._learn(form)
            self._folded.clear()

    def weighed(self, form: Form) -> tuple[Form, ...]:
        """The operands that `form` weighs against each other, or against a position."""
        match form:
            case forms.Primitive(op=Op.COMPARE | Op.CONTAINS | Op.IDENTICAL | Op.SLICE):
                return form.operands
            case forms.Primitive(op=Op.RANGE, operands=(_, stop, step)) if step.span != form.span:
                return stop, step
            case forms.Primitive(op=Op.GET | Op.SET):
                return form.operands[-1:]
            case forms.Primitive() if _orders_or_wraps(form):
                return form.operands
            case forms.Draw() if form.centre and form.distribution != "softmax_choice":
                return (form.centre,)
            case forms.Call() if (function := self._program.functions[form.function]).in_prelude:
                if any(map(_orders_or_wraps, analysis.reached(self._program, function.body))):
                    return form.arguments
        return ()

    def behind(self, form: Form) -> Form:
        """What a variable of the lowering stands for, if it is set just once; or else `form`."""
        sources = self._sources.get(form.name, []) if isinstance(form, forms.Variable) else []
        return sources[0] if len(sources) == 1 else form

    def _learn(self, form: Form) -> None:
        match form:
            case forms.Assign(names=(name,)):
                self._bind(name, form.value)
                if self._is_tally(name, form.value):
                    self._counters.add(name)
            case forms.Assign(value=value):
                whole = value.operands[0] if is_primitive(value, Op.UNPACK) else value
                if is_primitive(whole, Op.LIST, Op.TUPLE):
                    for name, item in zip(form.names, whole.operands, strict=False):
                        self._bind(name, item)
                elif self.counts(whole):  # it is a place and an item
                    self._counters.update(form.names[:1])
            case forms.Call() if not self._program.functions[form.function].in_prelude:
                parameters = self._program.functions[form.function].parameters
                for name, argument in zip(parameters, form.arguments, strict=True):
                    self._bind(name, argument)
            case forms.Each() | forms.Deferred():
                if is_primitive(form.items, Op.RANGE, Op.ENUMERATE):
                    self._counters.add(form.name)
                elif analysis.is_made_up(form.name):
                    self._bind(form.name, form.items)

    def _is_tally(self, name: str, value: Form) -> bool:
        """Whether the author adds 1 to `name`, or the prelude adds a constant or a bool to it."""
        match value:
            case forms.Primitive(op=Op.IN_PLACE, operands=(_, forms.Constant(value=1))):
                return True
            case forms.Primitive(op=Op.ARITHMETIC, operands=(forms.Variable() as total, step)):
                if total.name == name and analysis.is_made_up(name):
                    return isinstance(step, forms.Constant) or analysis.is_bool(self.behind(step))
        return False

    def _bind(self, name: str, value: Form) -> None:
        held = self._held[name]
        held += [each for each in self.values(value) if each not in held]
        del held[MOST_FOLDED:]
        if self.counts(value):
            self._counters.add(name)

    def counts(self, form: Form) -> bool:
        """Whether `form` may be a length, an index or a counter, give or take some arithmetic."""
        match form:
            case forms.Primitive(op=Op.LENGTH):
                return True
            case forms.Variable():
                return form.name in self._counters
            case forms.Primitive(op=Op.ARITHMETIC, option="/"):
                return self.counts(form.operands[0])
            case forms.Primitive(op=Op.ARITHMETIC | Op.SIGN | Op.NOT) | forms.Draw():
                return any(map(self.counts, analysis.children(form)))
            case forms.Block(steps=(*_, last)):
                return self.counts(last)
            case forms.If(otherwise=forms.Variable(name=name)):
                return analysis.is_made_up(name) and name in self._counters
        return False

    def values(self, form: Form) -> list[Value]:
        """Values that `form` may take whatever the private input is."""
        if form not in self._folded:
            self._folded[form] = list(islice(self._fold(form), MOST_FOLDED))
        return self._folded[form]

    def _fold(self, form: Form) -> Iterator[Value]:
        match form:
            case forms.Constant() if form in self.written:
                yield form.value
            case forms.Variable():
                yield from self._held[form.name]
            case forms.Primitive(op=Op.LIST | Op.TUPLE):
                yield from (value for item in form.operands for value in self.values(item))
            case forms.Primitive(op=Op.GET, operands=(forms.Variable(name=name), _)):
                if analysis.is_made_up(name):
                    yield from self._held[name]
            case forms.Primitive(op=Op.SIGN, option="-", operands=(operand,)):
                yield from (-value for value in self.values(operand) if is_number(value))
            case forms.Primitive(op=Op.ARITHMETIC):
                sides = (_distinct(self.values(side))[:MOST_FOLDED] for side in form.operands)
                for a, b in product(*sides):
                    yield from _applied(form.option, a, b)


def _applied(op: str, a: Number, b: Number) -> Iterator[Number]:
    if (op in ("**", "<<") and magnitude(b) > LARGEST_EXPONENT) or magnitude(a) == math.inf:
        return
    try:
        yield operations.BINARY[op](a, b)
    except (ArithmeticError, TypeError, ValueError):
        return


def _is_table(value: Value) -> bool:
    return isinstance(value, list | tuple | dict)


def _distinct(values: Iterable[Value]) -> list[Number]:
    numbers = (n for value in values for n in numbers_in(value) if not isinstance(n, bool))
    return list(dict.fromkeys(numbers))


def _usable(values: Iterable[Value]) -> tuple[Number, ...]:
    small = [n for n in _distinct(values) if magnitude(n) <= LARGEST_VALUE.at]
    return tuple(small[: MOST_CONSTANTS.at])


def _words(values: Iterable[Value]) -> list[str]:
    words: list[str] = []
    for value in values:
        words += _words(value) if _is_table(value) else [value] if isinstance(value, str) else []
    return words
