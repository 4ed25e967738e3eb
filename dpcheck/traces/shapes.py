"""Output shapes: an output with a hole in place of each noisy number.

A shape is hashable. It is None, a bool, a number, a string, or one of the classes here.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from dpcheck.core.operations import Value

Shape: TypeAlias = Hashable


@dataclass(frozen=True)
class Hole:
    """A noisy number. Holes are numbered from 0, left to right."""

    index: int
    integer: bool


@dataclass(frozen=True)
class Container:
    """A list, a tuple, or a dict as its keys and values in turn, in order of insertion."""

    kind: type
    items: tuple[Shape, ...]


@dataclass(frozen=True)
class Raised:
    """An exception as an output. It is `deliberate` if an `assert` or a `raise` made it."""

    kind: str
    message: str
    line: int
    deliberate: bool

    def __str__(self) -> str:
        detail = f": {self.message}" if self.message else ""
        return f"{self.kind} at line {self.line}{detail}"


def fill(shape: Shape, holes: Sequence[object]) -> Value:
    """The Python value that has `holes[i]` in hole i. A `Raised` stands for itself."""
    if isinstance(shape, Hole):
        return holes[shape.index]
    if not isinstance(shape, Container):
        return shape
    items = [fill(item, holes) for item in shape.items]
    if shape.kind is dict:
        return dict(zip(map(_as_key, items[::2]), items[1::2], strict=True))
    return shape.kind(items)


def _as_key(value: object) -> object:
    """A range counts as the list of its items, which could not be a key."""
    return tuple(map(_as_key, value)) if isinstance(value, list | tuple) else value


def describe(shape: Shape) -> str:
    """The shape as Python would print it, with `?` for each hole."""
    if isinstance(shape, Hole):
        return "?"
    if isinstance(shape, Raised):
        return f"raises {shape}"
    if not isinstance(shape, Container):
        return repr(shape)
    items = [describe(item) for item in shape.items]
    if shape.kind is dict:
        pairs = zip(items[::2], items[1::2], strict=True)
        return "{" + ", ".join(f"{key}: {value}" for key, value in pairs) + "}"
    if shape.kind is list:
        return "[" + ", ".join(items) + "]"
    return "(" + ", ".join(items) + ("," if len(items) == 1 else "") + ")"
