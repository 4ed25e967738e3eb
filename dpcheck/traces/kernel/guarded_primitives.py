"""What the primitives, and the few definitions that copy entries, do in a guarded run."""

import operator
from contextlib import suppress
from functools import partial

from dpcheck.core import operations
from dpcheck.core.forms import Primitive
from dpcheck.core.operations import Value
from dpcheck.core.primitives import KINDS, Op, meaning, sort_by
from dpcheck.core.rules import Rules
from dpcheck.traces.kernel.guarded_state import State
from dpcheck.traces.kernel.guarded_values import (
    Affine,
    Formula,
    Inspected,
    Maybe,
    Opaque,
    Unfit,
    View,
    closed,
    is_numeric,
    opened,
    unmet,
    view_of,
)

PRIMITIVES = Rules[Op, Value]()  # each takes the state, the form and the operands
OVERRIDES = Rules[str, Value]()  # each takes the state and the arguments

_ALL = slice(None)


@PRIMITIVES.of(Op.ARITHMETIC, Op.SIGN, Op.NUMBER, Op.COMPARE, Op.TRUTH, Op.NOT, Op.CONTAINS)
@PRIMITIVES.of(Op.LENGTH, Op.RANGE, Op.SEARCH_TEXT, Op.FORMAT)
def _operation(state: State, form: Primitive, *operands: Value) -> Value:
    return state.apply(form.option or form.op, meaning(form.op, form.option), *operands)


@PRIMITIVES.of(Op.TUPLE, Op.SLICE)
def _holding(_state: State, form: Primitive, *operands: Value) -> Value:
    return meaning(form.op)(*operands)


@PRIMITIVES.of(Op.LIST, Op.DICT)
def _new(state: State, form: Primitive, *operands: Value) -> Value:
    return state.made(meaning(form.op)(*operands))


@PRIMITIVES.of(Op.ENUMERATE, Op.ZIP, Op.REVERSED, Op.VIEW)
def _lazy(state: State, form: Primitive, *operands: Value) -> Value:
    first = operands[0]
    if form.op is Op.VIEW and type(first) is dict and state.is_partial(first):
        view = state.made(view_of(first, form.option))
        state.freeze((first, view))
        return view
    if any(isinstance(each, Opaque) or state.is_partial(each) for each in operands):
        return state.formula(form.option or form.op, operands)
    return state.made(meaning(form.op, form.option)(*map(state.watched, operands)))


@PRIMITIVES.of(Op.ROUNDING_ERROR)
def _rounding_error(_state: State, form: Primitive, total: Value, addend: Value) -> Value:
    return meaning(form.op)(total, addend)  # which is 0 beside noise, as that is no float


@PRIMITIVES.of(Op.IDENTICAL)
def _identical(state: State, form: Primitive, left: Value, right: Value) -> Value:
    if not (isinstance(left, Opaque) or isinstance(right, Opaque)):
        return left is right
    if (left is None or right is None) and (is_numeric(left) or is_numeric(right)):
        return False
    return state.formula(form.op, (left, right))


@PRIMITIVES.of(Op.IS_KIND)
def _is_kind(state: State, form: Primitive, value: Value) -> Value:
    if not isinstance(value, Opaque):
        return meaning(form.op, form.option)(value)
    if type(value) is Affine:
        return issubclass(value.kind, KINDS[form.option])
    if is_numeric(value) and form.option != "Fraction":
        return form.option == "number"
    return state.formula(form.op, (value, form.option))


@PRIMITIVES.of(Op.WITH_METHOD)
def _with_method(state: State, form: Primitive, value: Value) -> Value:
    if isinstance(value, Opaque | View):
        state.formula(form.op, (value, form.option))
        return value
    return meaning(form.op, form.option)(value)


@PRIMITIVES.of(Op.UNPACK)
def _unpack(state: State, form: Primitive, items: Value) -> Value:
    return meaning(form.op, form.option)(state.whole(items))


@PRIMITIVES.of(Op.GET)
def _get(state: State, form: Primitive, container: Value, index: Value) -> Value:
    if state.is_partial(container):
        with suppress(Inspected, KeyError):
            if type(container) is dict:
                return _present(state, container, index)
            if type(container) is list and index == _ALL:
                return state.made(container[:])
    return state.apply(form.op, operator.getitem, container, index)


def _present(state: State, table: dict[Value, Value], key: Value) -> Value:
    """The value of a key. It raises KeyError unless the key is there for all noise that is here."""
    guard, value = opened(table[key])
    if unmet(guard, state.guard) != ():
        raise KeyError(key)
    return value


@PRIMITIVES.of(Op.SET)
def _set(state: State, _form: Primitive, value: Value, container: Value, index: Value) -> None:
    if type(index) is not slice:
        state.store(container, index, value)
    elif index == _ALL and isinstance(container, list):
        is_list = type(value) is Formula and value.op == "reordered"
        state.refill(container, value if is_list else _list(state, value))
    else:
        state.plainly_changing(container)[index] = state.whole(value)


@PRIMITIVES.of(Op.APPEND)
def _append(state: State, _form: Primitive, items: Value, item: Value) -> None:
    state.append(items, (), item)


@PRIMITIVES.of(Op.POP)
def _pop(state: State, _form: Primitive, container: Value, *arguments: Value) -> Value:
    return state.plainly_changing(container).pop(*arguments)


@PRIMITIVES.of(Op.IN_PLACE)
def _in_place(state: State, form: Primitive, old: Value, more: Value) -> Value:
    if isinstance(old, list) and form.option == "+":
        entries = state.entries(more)
        for guard, item in list(entries) if more is old else entries:
            state.tick()
            state.append(old, guard, item)
        return old
    if isinstance(old, list | dict) or (isinstance(old, Opaque) and not is_numeric(old)):
        raise Unfit  # it may change in place
    return state.apply(form.option, operations.BINARY[form.option], old, more)


@PRIMITIVES.of(Op.AS_TUPLE)
def _as_tuple(state: State, _form: Primitive, items: Value) -> Value:
    return _tuple(state, items)


@PRIMITIVES.of(Op.SORT)
def _sort(state: State, _form: Primitive, items: Value, keys: Value, reverse: Value) -> Value:
    return _sorted_by(state, items, keys, reverse)


def _sorted_by(state: State, items: Value, keys: Value, reverse: Value) -> Value:
    """Where no comparison looks at noise, the entries that are present keep the order of all."""
    if state.has_entries(items) and state.has_entries(keys) and type(reverse) in (bool, int):
        plain = [opened(key)[1] for key in keys]
        guards = (opened(item)[0] for item in items)
        keys = state.made([closed(*entry) for entry in zip(guards, plain, strict=True)])
        with suppress(Inspected):
            if not state.holds_partial(tuple(plain)) and not _is_odd(plain):
                return state.made(sort_by(items, plain, reverse))
        if _all_comparable(plain):
            state.freeze((items, keys))
            return Formula("reordered", (items, keys, bool(reverse)))
    return state.formula(Op.SORT, (items, keys, reverse))


def _all_comparable(keys: list[Value]) -> bool:
    """Whether any two of these can be compared, without an exception."""
    if all(type(key) is tuple for key in keys):
        columns = map(list, zip(*keys, strict=False))
        return all(map(_all_comparable, columns)) and len({*map(len, keys)}) <= 1
    return all(map(is_numeric, keys)) or all(type(key) is str for key in keys)


def _is_odd(keys: list[Value]) -> bool:
    """Whether keys have no order; or there is one, which Python would not see to be noisy."""
    first = keys[0] if len(keys) == 1 else None
    leading = first[0] if type(first) is tuple and first else first
    return _has_nan(keys) or isinstance(leading, Opaque)


def _has_nan(value: Value) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_nan, value))
    return type(value) is float and value != value


@OVERRIDES.of("list(items)")
def _list(state: State, items: Value) -> Value:
    if not state.has_entries(items):
        return state.formula("list(items)", (items,))
    if not state.is_partial(items):
        return state.made(list(items))
    return state.made([closed(*entry) for entry in state.entries(items)])


@OVERRIDES.of("tuple(items)")
def _tuple(state: State, items: Value) -> Value:
    if not state.has_entries(items):
        return state.formula("tuple(items)", (items,))
    listed = _list(state, items)
    if not state.is_partial(listed):
        return tuple(listed)
    state.freeze((listed,))
    return Formula("reordered", (listed, "tuple"))


@OVERRIDES.of("dict(source)")
def _dict(state: State, source: Value) -> Value:
    if not state.has_entries(source):
        return state.formula("dict(source)", (source,))
    if isinstance(source, dict):
        return state.made(dict(source))
    pairs, table = _list(state, source), dict[Value, Value]()
    with suppress(Inspected):
        for guard, pair in map(opened, pairs):
            if state.guard + guard and hasattr(pair, "__next__"):
                raise Unfit  # only some noise would use it up
            if state.is_partial(pair):
                raise Unfit
            key, value = pair
            if key in table and (guard or type(table[key]) is Maybe):
                raise Inspected  # noise decides which of the two counts
            table[key] = closed(guard, value)
        return state.made(table)
    return state.formula("dict(source)", (pairs,))


@OVERRIDES.of("sorted(items, reverse)")
def _sorted(state: State, items: Value, reverse: Value) -> Value:
    listed = _list(state, items)
    return _sorted_by(state, listed, listed, reverse)


@OVERRIDES.of(".get(table, key, default)")
def _get_or_default(state: State, table: Value, key: Value, default: Value) -> Value:
    if isinstance(table, dict):
        with suppress(Inspected, KeyError):
            return _present(state, table, key) if key in table else default
    return state.formula(".get(table, key, default)", (table, key, default))


def _extreme(name: str, state: State, first: Value, second: Value) -> Value:
    """It is one formula, and no choice, so that a test of a clipped draw is one of that draw."""
    return state.apply(name, max if name == "max" else min, first, second)


OVERRIDES.update({f"{name}(first, second)": partial(_extreme, name) for name in ("max", "min")})
