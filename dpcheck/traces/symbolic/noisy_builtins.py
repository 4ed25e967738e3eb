"""The builtins and methods that would fork at every comparison, rewritten to merge instead."""

import math
import operator
from collections.abc import Callable, Iterable, Mapping
from operator import getitem, lt
from typing import Any

from dpcheck.core import operations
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
    is_whole,
    negate,
    number,
    select,
    settled,
    truth,
    usable,
)
from dpcheck.traces.terms import Kind, is_plain

_PLAIN = frozenset((int, float))


class Message(tuple[Any, ...]):
    """An f-string: its text, with `?` for each noisy value, and then those values."""

    def __str__(self) -> str:
        return str(self[0])


def _f_string(*parts: Any) -> Message:
    return Message((operations.FUNCTIONS[operations.F_STRING](*parts), *noisy_parts(parts)))


def noisy_parts(value: Any) -> list[Noisy]:
    """The noisy values in `value`, however deep."""
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, list | tuple):
        return [part for item in value for part in noisy_parts(item)]
    return [value] if type(value) is Noisy else []


def less(left: Any, right: Any) -> Any:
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


def _extreme(largest: bool) -> Callable[..., Any]:
    native = max if largest else min

    def extreme(*args: Any, key: Any = None, **options: Any) -> Any:
        items = natively(list, args[0]) if len(args) == 1 else args
        plain = key is None and _PLAIN.issuperset(map(type, items))
        if plain or not items or (options and len(args) > 1):
            return natively(native, *(args if len(args) != 1 else [items]), **options)
        keys = items if key is None else [key(item) for item in items]
        best = items[0], keys[0]
        for rival in zip(items[1:], keys[1:], strict=True):
            wins = less(best[1], rival[1]) if largest else less(rival[1], best[1])
            best = _prefer(wins, rival, best, key is None)
        return best[0]

    return extreme


def _prefer(wins: Any, rival: tuple[Any, Any], best: tuple[Any, Any], own_key: bool) -> Any:
    if type(wins) is Noisy and wins.run.merges:
        try:
            item = choose(wins, rival[0], best[0])
            return item, item if own_key else choose(wins, rival[1], best[1])
        except Unmergeable:
            pass
    return rival if wins else best


def _sorted(values: Iterable[Any], /, *, key: Any = None, reverse: Any = False) -> list[Any]:
    items: list[Any] = natively(list, values)
    keys = items if key is None else [key(item) for item in items]
    order = _order(keys, bool(reverse))
    if order is None:
        ranked = natively(sorted, range(len(items)), key=keys.__getitem__, reverse=reverse)
        return [items[i] for i in ranked]
    places = [derive("at", (order, place), Kind.INT) for place in range(len(items))]
    try:
        return [select("pick", place, items) for place in places]
    except Unmergeable:
        return [items[place] for place in places]


def _order(keys: list[Any], reverse: bool) -> Noisy | None:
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


def _sortable(column: list[Any]) -> list[Any]:
    if all(type(item) is str for item in column):
        return [sorted(column).index(item) for item in column]
    return column if all(type(item) is Noisy or is_plain(item) for item in column) else []


def look_up(container: Any, key: Any) -> Any:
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


def _as_key(container: Any, key: Any) -> Any:
    return concrete(key) if isinstance(container, dict) else key


def map_choice(choice: Any, function: Callable[[Any], Any], done: dict[int, Any]) -> Any:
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


def contains(item: Any, container: Any) -> Any:
    """`item in container`. Forking once on an index is cheaper than at each comparison."""
    if isinstance(container, list | tuple):
        for value in (item, *container):
            if type(value) is Noisy and value.discrete:
                concrete(value)
    return natively(operator.contains, container, item)


def identical(left: Any, right: Any) -> Any:
    """`left is right`, where one of them is None, True or False."""
    left, right = usable(left), usable(right)
    if type(right) is Noisy:
        left, right = right, left
    if type(left) is Noisy and left.kind is Kind.BOOL and type(right) is bool:
        return left if right else negate(left)
    return left is right


def _index(items: Any, wanted: Any, *bounds: Any) -> Any:
    if bounds or type(settled(wanted)) is not Noisy or not wanted.run.merges:
        return natively(items.index, wanted, *bounds)
    found: Any = False
    place: Any = len(items) - 1
    for i in reversed(range(len(items))):
        same = truth(items[i] == wanted)
        found, place = choose(same, True, found), choose(same, i, place)
    return place if found else natively([].index, wanted)


def _sort(items: Any, **options: Any) -> None:
    items.reverse()  # a constant refuses here
    items.reverse()
    unsorted = list(items)
    items.clear()  # as CPython has it while it works out the keys
    ordered = _sorted(unsorted, **options)
    if items:
        fail(ValueError("list modified during sort"))
    items[:] = ordered


def _convert(name: str, convert: Callable[[Noisy], Any]) -> Callable[..., Any]:
    native = operations.FUNCTIONS[name]

    def function(*args: Any) -> Any:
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


def _as_real(value: Noisy) -> Any:
    return value if value.kind is Kind.REAL else arithmetic("add", value, 0.0)


def _power(base: Any, exponent: Any) -> Any:
    if type(base) is Noisy or type(exponent) is Noisy:
        return natively(pow, natively(operator.add, base, 0.0), exponent)
    return natively(math.pow, base, exponent)


def _math(name: str) -> Callable[[Noisy], Any]:
    return lambda value: apply_math(name, value)


def check_size(op: str, left: Any, right: Any) -> None:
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
_CONVERSIONS: dict[str, Callable[[Noisy], Any]] = {
    **{f"math.{name}": _math(name) for name in _RECORDED_MATH},
    "int": _math("trunc"),
    "float": _as_real,
    "Fraction": _as_real,
    "math.fabs": lambda value: abs(_as_real(value)),
    "math.isfinite": lambda _: True,
    "math.isinf": lambda _: False,
    "math.isnan": lambda _: False,
}
FUNCTIONS: Mapping[str, Callable[..., Any]] = {
    **operations.FUNCTIONS,
    **{name: _convert(name, convert) for name, convert in _CONVERSIONS.items()},
    "bool": lambda value=False: truth(value),
    "max": _extreme(largest=True),
    "min": _extreme(largest=False),
    "sorted": _sorted,
    "math.pow": _power,
    operations.F_STRING: _f_string,
}
SEQUENCE_METHODS: Mapping[str, Callable[..., Any]] = {
    "index": _index,
    "count": lambda items, wanted: sum(item is wanted or item == wanted for item in items),
    "sort": _sort,
}
COMPARISONS: Mapping[str, Callable[..., Any]] = {
    **operations.COMPARISONS,
    "<": less,
    ">": lambda left, right: less(right, left),
    "in": contains,
    "not in": lambda item, container: not contains(item, container),
    "is": identical,
    "is not": lambda left, right: negate(identical(left, right)),
}
