"""The primitives, and what each does to Python's own values."""

import operator
from collections.abc import Callable, Iterable, Mapping
from enum import StrEnum, auto
from fractions import Fraction
from functools import cache, partial
from itertools import islice

from dpcheck.core import operations
from dpcheck.core.operations import Operation, Value


class Op(StrEnum):
    """Each comment gives the operands, in the order in which they are worked out.

    What stands in brackets is the primitive's `option`, which is fixed in the program.
    """

    ARITHMETIC = auto()  # [a key of BINARY] left, right
    IN_PLACE = auto()  # [a key of BINARY] left, right; as `+=`, so it changes a list or dict
    SIGN = auto()  # [+ or -] number
    NUMBER = auto()  # [a key of NUMBER_FUNCTIONS] whatever arguments the author gave
    ROUNDING_ERROR = auto()  # total, addend; an engine of real numbers gives 0
    TRUTH = auto()  # value
    NOT = auto()  # value
    COMPARE = auto()  # [< <= > >= == or !=] left, right
    IDENTICAL = auto()  # left, right; one of them is None, True or False
    CONTAINS = auto()  # item, container
    IS_KIND = auto()  # [a key of KINDS] value
    WITH_METHOD = auto()  # [a method's name] value; gives the value, or raises AttributeError
    LIST = auto()  # the items
    TUPLE = auto()  # the items
    DICT = auto()  # a key, its value, the next key, and so on
    SLICE = auto()  # start, stop, step; it is only ever the index of GET or SET
    RANGE = auto()  # as for Python's range
    LENGTH = auto()  # container
    GET = auto()  # container, index
    SET = auto()  # value, container, index
    APPEND = auto()  # list, item
    POP = auto()  # a list or a dict, and then the arguments of its `pop`
    UNPACK = auto()  # [a count] items; gives a tuple of them, which must be just so many
    AS_TUPLE = auto()  # list
    SORT = auto()  # a list, a list of its keys, reverse; gives a new list, in a stable order
    VIEW = auto()  # [keys, values or items] dict
    ENUMERATE = auto()  # items, start
    ZIP = auto()  # any number of collections of items, and last whether it is strict
    REVERSED = auto()  # items
    SEARCH_TEXT = auto()  # [count or index] a string, and then the arguments of that method
    FORMAT = auto()  # the parts of a message: text, and tuples of a value, conversion and format


LAZY = frozenset((Op.VIEW, Op.ENUMERATE, Op.ZIP, Op.REVERSED))  # they read their operands later

KINDS: Mapping[str, tuple[type, ...]] = {
    "number": (int, float, Fraction),
    "Fraction": (Fraction,),
    "str": (str,),
    "dict": (dict,),
    "range": (range,),
}


def is_kind(value: Value, kind: str) -> bool:
    return isinstance(value, KINDS[kind])


def rounding_error(total: Value, addend: Value) -> float:
    """What is lost in adding two floats. It is 0 for other values, and where the sum overflows."""
    if type(total) is not float or type(addend) is not float:
        return 0
    larger, smaller = (total, addend) if abs(total) >= abs(addend) else (addend, total)
    lost = (larger - (total + addend)) + smaller
    return lost if lost - lost == 0 else 0


def as_tuple(items: list[Value]) -> tuple[Value, ...]:
    return tuple(items)


def sort_by(items: list[Value], keys: list[Value], reverse: Value) -> list[Value]:
    return [items[at] for at in sorted(range(len(items)), key=keys.__getitem__, reverse=reverse)]


def search_text(method: str, text: str, *arguments: Value) -> int:
    return int(getattr(text, method)(*arguments))


def _with_method(name: str, value: Value) -> Value:
    getattr(value, name)
    return value


def _set(value: Value, container: Value, index: Value) -> None:
    container[index] = value


def _unpack(wanted: int, values: Iterable[Value]) -> tuple[Value, ...]:
    if type(values) is tuple and len(values) == wanted:
        return values
    if not hasattr(values, "__iter__"):
        raise TypeError(f"cannot unpack non-iterable {type(values).__name__} object")
    items = tuple(islice(values, wanted + 1))
    if len(items) > wanted:
        raise ValueError(f"too many values to unpack (expected {wanted})")
    if len(items) < wanted:
        raise ValueError(f"not enough values to unpack (expected {wanted}, got {len(items)})")
    return items


def _always(operation: Operation) -> Callable[[str], Operation]:
    return lambda _option: operation


MEANINGS: Mapping[Op, Callable[[str], Operation]] = {
    Op.ARITHMETIC: operations.BINARY.__getitem__,
    Op.IN_PLACE: operations.IN_PLACE.__getitem__,
    Op.SIGN: operations.UNARY.__getitem__,
    Op.NUMBER: operations.NUMBER_FUNCTIONS.__getitem__,
    Op.ROUNDING_ERROR: _always(rounding_error),
    Op.TRUTH: _always(bool),
    Op.NOT: _always(operator.not_),
    Op.COMPARE: operations.COMPARISONS.__getitem__,
    Op.IDENTICAL: _always(operator.is_),
    Op.CONTAINS: _always(lambda item, container: item in container),
    Op.IS_KIND: lambda kind: partial(is_kind, kind=kind),
    Op.WITH_METHOD: lambda name: partial(_with_method, name),
    Op.LIST: _always(lambda *items: list(items)),
    Op.TUPLE: _always(lambda *items: items),
    Op.DICT: _always(lambda *parts: dict(zip(parts[::2], parts[1::2], strict=True))),
    Op.SLICE: _always(slice),
    Op.RANGE: _always(range),
    Op.LENGTH: _always(len),
    Op.GET: _always(operator.getitem),
    Op.SET: _always(_set),
    Op.APPEND: _always(lambda items, item: items.append(item)),
    Op.POP: _always(lambda container, *arguments: container.pop(*arguments)),
    Op.UNPACK: lambda wanted: partial(_unpack, int(wanted)),
    Op.AS_TUPLE: _always(as_tuple),
    Op.SORT: _always(sort_by),
    Op.VIEW: operator.methodcaller,
    Op.ENUMERATE: _always(enumerate),
    Op.ZIP: _always(lambda *operands: zip(*operands[:-1], strict=operands[-1])),
    Op.REVERSED: _always(reversed),
    Op.SEARCH_TEXT: lambda method: partial(search_text, method),
    Op.FORMAT: _always(operations.f_string),
}


@cache
def meaning(op: Op, option: str = "") -> Operation:
    """The primitive as a function of its operands."""
    return MEANINGS[op](option)
