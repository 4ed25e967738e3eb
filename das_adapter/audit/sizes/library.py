"""What the primitives and the samplers do to stand-ins, and the overrides of the prelude."""

import math
import operator
from collections.abc import Callable

import z3

from das_adapter.audit.forms import Form, Hidden, Opaque, Parameter, accepts, sampler_of
from das_adapter.audit.sizes import iterators
from das_adapter.audit.sizes.budgets import Amount, Taped
from das_adapter.audit.sizes.containers import Dict, List
from das_adapter.audit.sizes.iterators import STOP, Box, Range
from das_adapter.audit.sizes.loops import Exit, Loop
from das_adapter.audit.sizes.numbers import Int, Public, Ratio, Whole, term_of
from das_adapter.audit.sizes.paths import Impossible
from das_adapter.audit.sizes.sequences import Item, Sequence, Sequences
from dpcheck.core.forms import Primitive
from dpcheck.core.operations import Value
from dpcheck.core.primitives import KINDS, Op, meaning
from dpcheck.core.rules import Rules
from dpcheck.core.spans import Span

# A loop over so few known values is unrolled, so that they need have nothing in common.
SHORT = 16

PRIMITIVES = Rules[Op, Value]()
OVERRIDES = Rules[str, Value]()

_STANDS_FOR: dict[type, type] = {List: list, Dict: dict, Range: range, Whole: int}


class Library:
    """`sites` has, for each sampler's parameter that was met, a line that gives it."""

    def __init__(self, sequences: Sequences) -> None:
        self.sequences, self._paths = sequences, sequences.paths
        self._drawn = Box(self._paths, 0)
        self.sites: dict[Parameter, Span] = {}

    def each(self, values: Value, body: Callable[[Value], Exit | None]) -> Exit | None:
        """A `for` loop. Returns the jump that ended it."""
        cursor, span = iterators.iterate(self.sequences, values), self._paths.span
        current: list[Value] = []

        def test() -> bool:
            self._paths.step(span)
            current[:] = [cursor.advance()]
            return current[0] is not STOP

        known = values.content if isinstance(values, List) else values
        short = isinstance(known, list | tuple | range) and not known[SHORT:]
        return Loop(self.sequences, test, lambda: body(current[0]), short).run()

    def extend(self, target: List, values: Value) -> None:
        if isinstance(values, List | list | tuple):
            target += values
        else:
            self.each(values, target.append)

    def listed(self, values: Value = ()) -> List:
        made = List(self.sequences, [])
        if isinstance(values, Range):
            number = values.start + values.step * Whole(self._paths, self.sequences.position)
            return List(self.sequences, Sequence(values.size(), self.sequences.encode(number)))
        self.extend(made, values)
        return made

    def total(self, values: Value, start: Value) -> Value:
        if isinstance(values, List) and values.written_out:  # Python 3.12 sums floats its own way
            return sum(values.content, start)
        total = Box(self._paths, start)

        def add(value: Value) -> None:
            total.add(Public(self._paths) if isinstance(value, float | Amount) else value)

        self.each(values, add)
        return total.value

    def noise(self, distribution: str, center: Value, name: str, given: Value) -> Value:
        """The centre, with a new draw added to each number in it."""
        if isinstance(given, Public | Whole):
            raise Opaque("its noise depends on the size of the table, or on the place in it")
        plain = given.value if isinstance(given, Amount) else given
        _, _, value = sampler_of(distribution, {name: plain})
        if isinstance(given, Amount):
            given.tape.apply(accepts, name == "alpha", given)
            value = Taped(given.place)
        parameter = distribution, name, value
        self.sites.setdefault(parameter, self._paths.span)
        self._paths.state.looks += 1
        return self._around(center, parameter)

    def _around(self, center: Value, parameter: Parameter) -> Value:
        if isinstance(center, List) and not center.written_out:
            return List(self.sequences, self._around_each(center.content, parameter))
        if isinstance(center, List | list | tuple):
            return List(self.sequences, [self._around(value, parameter) for value in center])
        return self._plus_draw(center, parameter, self._drawn.add(1))

    def _plus_draw(self, center: Value, parameter: Parameter, number: Int) -> Form:
        center = operator.index(center) if isinstance(center, Whole) else center
        return self.sequences.draw(parameter, term_of(self._paths, number)).about(center)

    def _around_each(self, centers: Sequence, parameter: Parameter) -> Sequence:
        paths, sequences = self._paths, self.sequences
        number = self._drawn.add(centers.length) + Whole(paths, sequences.position)
        known = len(paths.state.facts) + 1

        def at_any_place() -> Item:
            paths.assume(sequences.inside(0, centers.length))
            if not paths.possible():
                raise Impossible
            center = sequences.decode(centers.item)
            return sequences.encode(self._plus_draw(center, parameter, number))

        cases = paths.choose(lambda: [paths.explore(paths.state, at_any_place)])
        item = cases[0][0] if cases else sequences.unknown
        for other, state in cases[1:]:
            item = sequences.either(z3.And(state.facts[known:]), other, item)
        return Sequence(centers.length, item, centers.rows)


def _taped(operation: Callable[..., Value], *operands: Value) -> Value:
    """Python's own operation, which goes on the tape if it is given part of the budget."""
    amounts = [operand for operand in operands if isinstance(operand, Amount)]
    result = amounts[0].tape.apply(operation, *operands) if amounts else NotImplemented
    return operation(*operands) if result is NotImplemented else result


@PRIMITIVES.of(Op.ARITHMETIC, Op.SIGN, Op.TRUTH, Op.NOT, Op.CONTAINS, Op.SEARCH_TEXT, Op.FORMAT)
@PRIMITIVES.of(Op.LIST, Op.TUPLE, Op.DICT, Op.SLICE, Op.UNPACK, Op.AS_TUPLE)
@PRIMITIVES.of(Op.GET, Op.SET, Op.APPEND, Op.POP)
def _as_in_python(_library: Library, form: Primitive, *operands: Value) -> Value:
    """Each stand-in guards its own part in these."""
    return meaning(form.op, form.option)(*operands)


@PRIMITIVES.of(Op.IN_PLACE)
def _in_place(library: Library, form: Primitive, left: Value, right: Value) -> Value:
    if form.option == "+" and isinstance(left, List):
        library.extend(left, right)
        return left
    return meaning(form.op, form.option)(left, right)


@PRIMITIVES.of(Op.NUMBER)
def _number(_library: Library, form: Primitive, *operands: Value) -> Value:
    match form.option, operands:
        case "int" | "float" | "round", [Form() as noisy] if noisy.is_whole:
            return noisy
        case "float", [Whole() | Public() as number]:
            return Public(number.paths)
        case "int", [Whole() | Ratio() as number]:
            return math.trunc(number)
    return _taped(meaning(form.op, form.option), *operands)


@PRIMITIVES.of(Op.ROUNDING_ERROR)
def _rounding_error(library: Library, form: Primitive, total: Value, addend: Value) -> Value:
    """A sum with a count or a draw in it loses nothing, or else is already marked as not exact."""
    if not all(isinstance(each, float | Amount | Public) for each in (total, addend)):
        return 0
    if isinstance(total, Public) or isinstance(addend, Public):
        return Public(library.sequences.paths)
    return _taped(meaning(form.op), total, addend)


@PRIMITIVES.of(Op.COMPARE)
def _compare(_library: Library, form: Primitive, left: Value, right: Value) -> bool:
    return bool(meaning(form.op, form.option)(left, right))


@PRIMITIVES.of(Op.IDENTICAL)
def _identical(_library: Library, _form: Primitive, left: Value, right: Value) -> bool:
    if isinstance(left, Public) or isinstance(right, Public):
        raise Opaque(Public.refusal)
    return left is right


@PRIMITIVES.of(Op.IS_KIND)
def _is_kind(_library: Library, form: Primitive, value: Value) -> Value:
    if isinstance(value, Public) and form.option == "Fraction":
        return Public(value.paths)
    if isinstance(value, Public | Form):
        return form.option == "number"
    if type(value) in _STANDS_FOR:
        return issubclass(_STANDS_FOR[type(value)], KINDS[form.option])
    return _taped(meaning(form.op, form.option), value)


@PRIMITIVES.of(Op.WITH_METHOD)
def _with_method(_library: Library, form: Primitive, value: Value) -> Value:
    if isinstance(value, Hidden) and type(value) not in _STANDS_FOR:
        raise Opaque(value.refusal)
    getattr(_STANDS_FOR.get(type(value), value), form.option)
    return value


@PRIMITIVES.of(Op.RANGE)
def _range(_library: Library, _form: Primitive, *bounds: Value) -> range | Range:
    return Range(*bounds) if any(isinstance(bound, Whole) for bound in bounds) else range(*bounds)


@PRIMITIVES.of(Op.LENGTH)
def _length(_library: Library, _form: Primitive, values: Value) -> Int:
    return values.size() if isinstance(values, List | Dict | Range) else len(values)


@PRIMITIVES.of(Op.SORT)
def _sort(_library: Library, form: Primitive, items: List, keys: List, reverse: Value) -> Value:
    return meaning(form.op)([*items], [*keys], reverse)


@PRIMITIVES.of(Op.VIEW)
def _view(_library: Library, form: Primitive, table: Value) -> Value:
    """A view of a copy, which is as good once the dict may no longer change."""
    if isinstance(table, Dict):
        table.paths.state.frozen |= {table.key}
        table = dict(table.content)
    return meaning(form.op, form.option)(table)


@PRIMITIVES.of(Op.ENUMERATE)
def _enumerate(library: Library, _form: Primitive, items: Value, start: Value) -> iterators.Cursor:
    return iterators.numbered(library.sequences, items, start)


@PRIMITIVES.of(Op.ZIP)
def _zip(library: Library, _form: Primitive, *operands: Value) -> iterators.Cursor:
    return iterators.zipped(library.sequences, *operands[:-1], strict=operands[-1])


@PRIMITIVES.of(Op.REVERSED)
def _reversed(library: Library, _form: Primitive, items: Value) -> iterators.Cursor:
    return iterators.backwards(library.sequences, items)


# Each of these proves more than its definition, which would take a loop's invariant or a slice.
OVERRIDES["list(items)"] = Library.listed
OVERRIDES["sum(items, start)"] = Library.total
OVERRIDES["max(items)"] = lambda _library, items: max(items)
OVERRIDES["min(items)"] = lambda _library, items: min(items)
OVERRIDES["divmod(top, bottom)"] = lambda _library, top, bottom: _taped(divmod, top, bottom)
OVERRIDES[".copy(container)"] = lambda _library, container: container.copy()
