"""Helpers that keep the mechanism's meaning on NumPy arrays and on older Pythons."""

# Extracted modules carry this source, under the same rules as the samplers in dpcheck.noise.

from itertools import zip_longest
from typing import Any, Dict, Iterator, List, Tuple

import numpy as np


def as_list(values: Any, flat: bool = True) -> Any:
    """An array as the list that the mechanism was tested on. Anything else is left as it is."""
    if not isinstance(values, np.ndarray):
        return values
    return (values.ravel() if flat else values).tolist()


def shape_of(values: Any) -> Any:
    """The shape of an array, or None for a list."""
    return values.shape if isinstance(values, np.ndarray) else None


def in_shape(values: Any, shape: Any) -> Any:
    """A list of numbers as an array of the input's shape, if the input was an array of its size."""
    if shape is None or not isinstance(values, list) or len(values) != np.prod(shape):
        return values
    numeric = all(isinstance(value, (int, float)) for value in values)
    return np.array(values).reshape(shape) if numeric else values


def checked_zip(*iterables: Any, strict: bool) -> Iterator[Tuple[Any, ...]]:
    """`zip` with `strict`, which Python has from 3.10 on."""
    gap = object()
    for row in zip_longest(*iterables, fillvalue=gap) if strict else zip(*iterables):
        if any(value is gap for value in row):
            raise ValueError("the arguments of zip() differ in length")
        yield row


def refuse_change(*arguments: Any, **keywords: Any) -> Any:
    raise TypeError("a mechanism may not change a module-level constant or a default")


class ReadOnlyList(List[Any]):
    append = extend = insert = pop = remove = reverse = sort = refuse_change
    __setitem__ = __iadd__ = __imul__ = refuse_change


class ReadOnlyDict(Dict[Any, Any]):
    pop = setdefault = update = __setitem__ = __ior__ = refuse_change


def read_only(value: Any) -> Any:
    """A constant whose lists and dicts refuse to change, so that no run affects the next."""
    if isinstance(value, dict):
        return ReadOnlyDict((key, read_only(item)) for key, item in value.items())
    if isinstance(value, list):
        return ReadOnlyList(map(read_only, value))
    return tuple(map(read_only, value)) if isinstance(value, tuple) else value


def make_read_only(*names: str) -> None:
    """Protect these constants of this module, and the defaults of these functions."""
    for name in names:
        value = globals()[name]
        if callable(value):
            value.__defaults__ = read_only(value.__defaults__)
            value.__kwdefaults__ = read_only(value.__kwdefaults__)
        else:
            globals()[name] = read_only(value)
