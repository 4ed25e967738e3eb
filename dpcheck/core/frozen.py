"""Module-level constants as the interpreters hold them: private copies that refuse to change."""

from fractions import Fraction
from typing import NoReturn

from dpcheck.core.limits import MAX_CONSTANT_BITS, MAX_CONSTANT_ITEMS, MAX_NESTING
from dpcheck.core.operations import Value
from dpcheck.errors import InputError

COPY_HINT = "a run must not affect the next; change a copy, made with list(...) or dict(...)"


class ConstantChanged(InputError):
    """A run tried to change a module-level constant or a default. This is never an output."""


def _refuse(*_arguments: Value, **_keywords: Value) -> NoReturn:
    raise ConstantChanged(f"a module-level constant or a default is changed; {COPY_HINT}")


class FrozenList(list[Value]):
    """A constant list. Its slices, sums and copies are ordinary lists."""

    append = extend = insert = pop = remove = reverse = sort = clear = _refuse
    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse

    def __reduce__(self) -> tuple[Value, ...]:
        return FrozenList, (list(self),)


class FrozenDict(dict[Value, Value]):
    """A constant dict. Its copies are ordinary dicts."""

    pop = popitem = setdefault = update = clear = _refuse
    __setitem__ = __delitem__ = __ior__ = _refuse

    def __reduce__(self) -> tuple[Value, ...]:
        return FrozenDict, (dict(self),)


def freeze(value: Value) -> Value:
    """A frozen copy of `value`. Raises ValueError, saying what it is, if the language lacks it."""
    items = 0

    def copy(part: Value, depth: int) -> Value:
        nonlocal items
        items += 1
        if items > MAX_CONSTANT_ITEMS:
            raise ValueError(f"has more than {MAX_CONSTANT_ITEMS:,} items")
        if depth > MAX_NESTING:
            raise ValueError(f"is nested more than {MAX_NESTING} deep")
        kind = type(part)
        if kind in (int, Fraction) and max(map(abs, part.as_integer_ratio())) >> MAX_CONSTANT_BITS:
            raise ValueError(f"has a number of more than {MAX_CONSTANT_BITS:,} bits")
        if part is None or kind in (bool, int, float, str, Fraction, range):
            return part
        if kind.__module__ == "numpy" and getattr(part, "ndim", None) == 0:
            return copy(part.item(), depth + 1)
        if kind in (list, FrozenList, tuple):
            return (tuple if kind is tuple else FrozenList)(copy(x, depth + 1) for x in part)
        if kind in (dict, FrozenDict):
            return FrozenDict({copy(k, depth + 1): copy(v, depth + 1) for k, v in part.items()})
        raise ValueError(f"{'holds' if depth else 'is'} a value of type {kind.__name__}")

    return copy(value, 0)
