"""Inputs and outputs as JSON data, as short text, and by size."""

import dataclasses
import json
import math
from collections.abc import Iterator, Mapping
from fractions import Fraction

from dpcheck.constants import Neutral
from dpcheck.core.operations import Value
from dpcheck.privacy.neighbors import Number, is_number
from dpcheck.traces.shapes import Raised

# Longer values are cut in prose. JSON and the replay command always have them whole.
SHOWN_CHARACTERS: Neutral[int] = 400


def to_plain(value: object) -> Value:
    """`value` as JSON data. Fractions become text like "1/3", as do NaN and the infinities."""
    if isinstance(value, Raised):
        return f"raises {value}"
    if dataclasses.is_dataclass(value):
        return {f.name: to_plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {_key(key): to_plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(part) for part in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else str(value)
    if isinstance(value, Fraction):
        return value.numerator if value.denominator == 1 else str(value)
    return value if value is None or isinstance(value, int | str) else str(value)


def _key(key: object) -> str:
    return key if isinstance(key, str) else json.dumps(to_plain(key))


def brief(value: object) -> str:
    """`value` as Python prints it, cut in the middle if it is long."""
    return shortened(f"raises {value}" if isinstance(value, Raised) else repr(value))


def shortened(text: str, most: int = SHOWN_CHARACTERS) -> str:
    return text if len(text) <= most else f"{text[: most // 2]} ... {text[-(most // 2) :]}"


def size_of(value: object) -> int:
    """The length of a list or dict, the longest length within a tuple, and 1 for a scalar."""
    if isinstance(value, tuple):
        return max(map(size_of, value), default=0)
    return len(value) if isinstance(value, list | dict) else 1


def length_of(value: object) -> int:
    """The length of the longest list or dict in `value`, at any depth; 1 for a scalar."""
    if not isinstance(value, (list, tuple, dict)):
        return 1
    parts = value.values() if isinstance(value, dict) else value
    if {list, tuple, dict}.isdisjoint(map(type, parts)):
        return len(value)
    distinct = {id(part): part for part in parts if type(part) in (list, tuple, dict)}
    return max(
        [0 if type(value) is tuple and distinct else len(value), *map(length_of, distinct.values())]
    )


def with_numbers(value: object, numbers: Iterator[Number]) -> Value:
    """A copy of `value` that has `numbers` in the places of `numbers_in(value)`."""
    if isinstance(value, dict):
        return {key: with_numbers(part, numbers) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return type(value)([with_numbers(part, numbers) for part in value])
    return next(numbers) if is_number(value) else value
