"""The symbolic interpreter's rule for each primitive. Where Python's own would fork, it merges."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import partial
from operator import getitem, lt

from dpcheck.core import operations, primitives
from dpcheck.core.operations import Operation, Value
from dpcheck.core.primitives import MEANINGS, Op
from dpcheck.traces.limits import MAX_ITEMS, LimitReached
from dpcheck.traces.symbolic.accidents import fail, natively
from dpcheck.traces.symbolic.noisy import (
    Noisy,
    Unmergeable,
    apply_math,
    arithmetic,
    choose,
    concrete,
    derive,
    fails,
    is_whole,
    negate,
    number,
    select,
    settled,
    truth,
    usable,
)
from dpcheck.traces.terms import Kind, is_plain


class Message(tuple[Value, ...]):
    """An f-string: its text, with `?` for each noisy value, and then those values."""

    def __str__(self) -> str:
        return str(self[0])

    def __add__(self, other: Value) -> "Message":
        return _joined(self, other)

    def __radd__(self, other: Value) -> "Message":
        return _joined(other, self)


def _joined(*parts: Value) -> Message:
    texts = (str(part) if type(part) is Message else usable(part) for part in parts)
    return Message((natively(operator.add, *texts), *noisy_parts(parts)))


def _f_string(*parts: Value) -> Message:
    return Message((natively(operations.f_string, *parts), *noisy_parts(parts)))


def noisy_parts(value: Value) -> list[Noisy]:
    """The noisy values in `value`, however deep."""
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, list | tuple):
        return [part for item in value for part in noisy_parts(item)]
    return [value] if type(value) is Noisy else []


def less(left: Value, right: Value) -> Value:
    """`left < right`, without forking on tuples of numbers."""
    if type(left) is not tuple or type(right) is not tuple or not (left and right):
        return natively(lt, left, right)
    same = left[0] == right[0]
    if type(same) is not Noisy:
        return less(left[1:], right[1:]) if same else less(left[0], right[0])
    try:
        return choose(same, less(left[1:], right[1:]), natively(lt, left[0], right[0]))
    except TypeError:  # only a tie would raise it
        return natively(lt, left, right)


def _sorted(items: list[Value], keys: list[Value], reverse: Value) -> Value:
    reverse = natively(operator.index, reverse)
    order = _order(keys, bool(reverse))
    if order is None:
        return natively(primitives.sort_by, items, keys, reverse)
    places = [derive("at", (order, place), Kind.INT) for place in range(len(items))]
    try:
        return [select("pick", place, items) for place in places]
    except Unmergeable:
        return [items[place] for place in places]


def _order(keys: list[Value], reverse: bool) -> Noisy | None:
    """The stable sorting permutation as one value, if the keys are noisy and alike in form."""
    rows = [key if type(key) is tuple else (key,) for key in keys]
    if (
        len(rows) < 2
        or len({(type(k) is tuple, len(r)) for k, r in zip(keys, rows, strict=True)}) > 1
    ):
        return None
    if not any(type(settled(item)) is Noisy for row in rows for item in row):
        return None
    columns = [_sortable([number(item) for item in column]) for column in zip(*rows, strict=True)]
    if not all(columns):
        return None
    flat = [-item if reverse else item for row in zip(*columns, strict=True) for item in row]
    return derive("order", (len(columns), *flat), Kind.INT) if noisy_parts(flat) else None


def _sortable(column: list[Value]) -> list[Value]:
    if all(type(item) is str for item in column):
        return [sorted(column).index(item) for item in column]
    return column if all(type(item) is Noisy or is_plain(item) for item in column) else []


def look_up(container: Value, key: Value) -> Value:
    """`container[key]`. A key that noise chose among constants gives a like choice of items."""
    key = settled(key)
    if type(key) is not Noisy or not key.discrete or key.op not in ("ite", "pick"):
        return natively(getitem, container, _as_key(container, key))
    try:
        item = map_choice(key, container.__getitem__, {})
    except (Unmergeable, LookupError, TypeError, AttributeError):
        return natively(getitem, container, concrete(key))
    if type(item) is Noisy and item.discrete:
        item.origin = key
    key.run.indices.append(key)
    return item


def _as_key(container: Value, key: Value) -> Value:
    return concrete(key) if isinstance(container, dict) else key


def map_choice(choice: Value, function: Callable[[Value], Value], done: dict[int, Value]) -> Value:
    """Apply `function` to each constant that `choice` may be. Raises `Unmergeable`."""
    choice = settled(choice)
    if type(choice) is not Noisy:
        return function(choice)
    if choice.op not in ("ite", "pick"):
        raise Unmergeable
    if id(choice) not in done:
        items = [map_choice(item, function, done) for item in choice.args[1:]]
        done[id(choice)] = select(choice.op, choice.args[0], items)
    return done[id(choice)]


def contains(item: Value, container: Value) -> Value:
    """`item in container`. Forking once on an index is cheaper than at each comparison."""
    container = usable(container)
    if isinstance(container, str):
        item = usable(item)
    if isinstance(container, list | tuple):
        for value in (item, *container):
            if type(value) is Noisy and value.discrete:
                concrete(value)
    return natively(operator.contains, container, item)


def identical(left: Value, right: Value) -> Value:
    """`left is right`, where one of them is None, True or False."""
    left, right = usable(left), usable(right)
    if type(right) is Noisy:
        left, right = right, left
    if type(left) is Noisy and left.kind is Kind.BOOL and type(right) is bool:
        return left if right else negate(left)
    return left is right


def _get(container: Value, key: Value) -> Value:
    if type(container) is Noisy:
        container = usable(container)
    return look_up(container, key) if type(key) is Noisy else natively(getitem, container, key)


def _is_kind(kind: str, value: Value) -> bool:
    value = usable(value)
    return kind == "number" if type(value) is Noisy else primitives.is_kind(value, kind)


def _on_usable(op: Op, option: str) -> Operation:
    """Python's own primitive, after a fork on each operand that noise chose among strings."""
    function = MEANINGS[op](option)
    return lambda *operands: natively(function, *map(usable, operands))


def _convert(name: str, convert: Callable[[Noisy], Value]) -> Callable[..., Value]:
    native = operations.NUMBER_FUNCTIONS[name]

    def function(*args: Value) -> Value:
        values = [number(arg) if type(arg) is Noisy else arg for arg in args]
        if not any(type(value) is Noisy for value in values):
            return natively(native, *values)
        if len(values) == 1:
            return convert(values[0])
        if name == "math.log" and len(values) == 2:
            return function(values[0]) / function(values[1])
        if name == "Fraction" and len(values) == 2 and all(map(is_whole, values)):
            return arithmetic("div", *values)
        return natively(native, *map(concrete, values))

    return function


def _as_real(value: Noisy) -> Value:
    return value if value.kind is Kind.REAL else arithmetic("add", value, 0.0)


def _power(base: Value, exponent: Value) -> Value:
    if type(base) is Noisy or type(exponent) is Noisy:
        base = natively(operator.add, base, 0.0)
        if fails(choose(natively(lt, exponent, 0), base == 0, False)):
            fail(ValueError("math domain error"))
        return natively(pow, base, exponent)
    return natively(math.pow, base, exponent)


def _whole_power(*args: Value) -> Value:
    if len(args) == 2:
        check_size("**", *args)
        return natively(pow, *args)
    return natively(pow, *map(concrete, args))


def _math(name: str) -> Callable[[Noisy], Value]:
    return lambda value: apply_math(name, value)


def sized(op: str, apply: Operation) -> Operation:
    """`apply`, behind a check on the size of its result where that can explode."""

    def checked(left: Value, right: Value) -> Value:
        if type(left) is not float and type(right) is not float:
            check_size(op, left, right)
        return natively(apply, left, right)

    return checked if op in ("*", "**", "<<") else apply


def _in_place(sign: str) -> Operation:
    """Python would let a noisy operand make a new list, where the old one is to change."""
    apply = sized(sign, operations.IN_PLACE[sign])

    def update(left: Value, right: Value) -> Value:
        if type(right) is Noisy and isinstance(left, list):
            right = concrete(right) if sign == "*" else usable(right)
        return natively(apply, left, right)

    return update


def check_size(op: str, left: Value, right: Value) -> None:
    """Refuse a product, power or shift that would take all the memory, or for ever."""
    if op == "*" and isinstance(right, list | tuple | str):
        left, right = right, left
    if op == "*" and isinstance(left, list | tuple | str) and is_whole(right):
        size = len(left) * concrete(right)
    elif type(left) is int and type(right) is int:
        bits = left.bit_length()
        size = (bits - 1) * right if op == "**" else right if op == "<<" else bits
    else:
        return
    if size > MAX_ITEMS:
        raise LimitReached(f"one operation makes more than {MAX_ITEMS:,} items or bits")


_RECORDED_MATH = ("ceil", "exp", "expm1", "floor", "log", "log10", "log1p", "log2", "sqrt")
_CONVERSIONS: dict[str, Callable[[Noisy], Value]] = {
    **{f"math.{name}": _math(name) for name in _RECORDED_MATH},
    "int": _math("trunc"),
    "float": _as_real,
    "Fraction": _as_real,
    "math.fabs": lambda value: abs(_as_real(value)),
    "math.isfinite": lambda _: True,
    "math.isinf": lambda _: False,
    "math.isnan": lambda _: False,
}
_NUMBER_FUNCTIONS: Mapping[str, Operation] = {
    **operations.NUMBER_FUNCTIONS,
    **{name: _convert(name, convert) for name, convert in _CONVERSIONS.items()},
    "math.pow": _power,
    "pow": _whole_power,
}
_COMPARISONS: Mapping[str, Operation] = {
    **operations.COMPARISONS,
    "<": less,
    ">": lambda left, right: less(right, left),
}
# Python's own serves for these, as they ask no more of a noisy value than `Noisy` can answer.
_AS_IN_PYTHON = (
    *(Op.SIGN, Op.ROUNDING_ERROR, Op.LIST, Op.TUPLE, Op.DICT, Op.SLICE, Op.RANGE, Op.SET),
    *(Op.APPEND, Op.POP, Op.UNPACK, Op.AS_TUPLE, Op.VIEW, Op.ENUMERATE, Op.ZIP),
)
_ON_USABLE = (Op.WITH_METHOD, Op.LENGTH, Op.REVERSED, Op.SEARCH_TEXT)
PRIMITIVES: Mapping[Op, Callable[[str], Operation]] = {
    **{op: MEANINGS[op] for op in _AS_IN_PYTHON},
    **{op: partial(_on_usable, op) for op in _ON_USABLE},
    Op.ARITHMETIC: lambda sign: sized(sign, operations.BINARY[sign]),
    Op.IN_PLACE: _in_place,
    Op.NUMBER: _NUMBER_FUNCTIONS.__getitem__,
    Op.TRUTH: lambda _: truth,
    Op.NOT: lambda _: negate,
    Op.COMPARE: _COMPARISONS.__getitem__,
    Op.IDENTICAL: lambda _: identical,
    Op.CONTAINS: lambda _: contains,
    Op.IS_KIND: lambda kind: partial(_is_kind, kind),
    Op.GET: lambda _: _get,
    Op.SORT: lambda _: _sorted,
    Op.FORMAT: lambda _: _f_string,
}
