"""Which private inputs count as neighbours. Distances are compared exactly."""

import math
import sys
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import ClassVar, TypeAlias, TypeGuard

from dpcheck.constants import Neutral
from dpcheck.core.operations import Value

Pair: TypeAlias = tuple[Value, Value]  # two private inputs
Number: TypeAlias = int | float | Fraction
# A number, or a function that takes any of the mechanism's parameters by name and returns one.
Amount: TypeAlias = Number | Callable[..., Number]
# One limit for every number of the input, or a tuple with a limit for each field of a record.
Limit: TypeAlias = Number | tuple[Number | None, ...] | None

_ZERO: Neutral[Fraction] = Fraction(0)


@dataclass(frozen=True)
class Relation:
    """A symmetric relation on inputs whose numbers lie in [`low`, `high`].

    Without limits, the generated values include huge and negative ones.
    """

    name: ClassVar[str]
    low: Limit = field(default=None, kw_only=True)
    high: Limit = field(default=None, kw_only=True)

    def holds(self, left: object, right: object) -> bool:
        """Whether two inputs are neighbours. Functions must have been replaced by their values."""
        raise NotImplementedError


@dataclass(frozen=True)
class Metric(Relation):
    """A relation that holds up to a distance."""

    distance: Amount = 1

    @property
    def radius(self) -> Fraction:
        """The distance as an exact number."""
        if callable(self.distance):
            raise TypeError("the distance depends on the mechanism's arguments")
        return Fraction(self.distance)


@dataclass(frozen=True)
class Linf(Metric):
    """Each number moves by at most `distance`. With `moved`, at most that many of them move."""

    name = "linf"
    moved: Amount | None = field(default=None, kw_only=True)

    def holds(self, left: object, right: object) -> bool:
        gaps = _gaps(left, right)
        if gaps is None or max(gaps, default=0) > self.radius:
            return False
        return self.moved is None or callable(self.moved) or sum(map(bool, gaps)) <= self.moved


@dataclass(frozen=True)
class L1(Metric):
    """The numbers move by at most `distance` in all."""

    name = "l1"

    def holds(self, left: object, right: object) -> bool:
        gaps = _gaps(left, right)
        return gaps is not None and sum(filter(None, gaps)) <= self.radius


@dataclass(frozen=True)
class AddRemove(Metric):
    """Up to `distance` records of a list, or entries of a dict, are added or removed."""

    name = "add-remove"

    def holds(self, left: object, right: object) -> bool:
        if type(left) is not type(right) or not isinstance(left, list | tuple | dict):
            return False
        assert isinstance(right, list | tuple | dict)
        surplus = Counter(_records(left))
        surplus.subtract(_records(right))
        return sum(map(abs, surplus.values())) <= self.radius


@dataclass(frozen=True)
class Replace(Metric):
    """Up to `distance` records change to any others. A scalar input is one record."""

    name = "replace"

    def holds(self, left: object, right: object) -> bool:
        if not isinstance(left, list | tuple | dict):
            return not isinstance(right, list | tuple | dict)
        aligned = _aligned(left, right)
        return aligned is not None and sum(a is not b and a != b for a, b in aligned) <= self.radius


@dataclass(frozen=True)
class PerElement(Relation):
    """Each number moves by at most its own bound; a bound of 0 makes it public.

    `bounds` is laid out like the input, and a number in it covers everything below that place.
    A tuple in place of a list of records serves every record. `bounds` may be a function of the
    mechanism's parameters by name, the private one included.
    """

    name = "per-element"
    bounds: Value

    def holds(self, left: object, right: object) -> bool:
        gaps, bounds = _gaps(left, right), self.flat_bounds(left)
        if gaps is None or bounds is None:
            return False
        return all(gap <= bound for gap, bound in zip(gaps, bounds, strict=True))

    def flat_bounds(self, value: object) -> list[Fraction] | None:
        """The bound of each of `numbers_in(value)`, or None if the layouts differ."""
        return _spread(self.bounds, value)


@dataclass(frozen=True)
class Pairs(Relation):
    """The user's own pairs, which are taken to be neighbours.

    `source` is a Hypothesis strategy of pairs, an iterable of pairs, or a function that returns
    or yields pairs. The function may take `rng` (a NumPy generator), `size` and any of the
    mechanism's public parameters, by name.
    """

    name = "custom"
    source: object

    def holds(self, left: object, right: object) -> bool:
        return True


BY_NAME: dict[str, type[Metric]] = {kind.name: kind for kind in (Linf, L1, AddRemove, Replace)}


def is_number(value: object) -> TypeGuard[Number]:
    """Whether `value` can move by a distance. A bool counts as 0 or 1."""
    return isinstance(value, (int, float, Fraction))


def magnitude(number: Number) -> float:
    """The absolute value as a float, for ordering; infinite beyond the range of floats."""
    return abs(float(number)) if -sys.float_info.max < number < sys.float_info.max else math.inf


def numbers_in(value: object) -> Iterator[Number]:
    """Every number of a nested value, in order. The keys of a dict are left out."""
    if isinstance(value, list | tuple | dict):
        for part in value.values() if isinstance(value, dict) else value:
            yield from numbers_in(part)
    elif is_number(value):
        yield value


def _aligned(left: object, right: object) -> list[tuple[object, object]] | None:
    """The parts of two containers side by side, or None if their layouts differ."""
    if isinstance(left, dict) and isinstance(right, dict) and left.keys() == right.keys():
        return [(left[key], right[key]) for key in left]
    if isinstance(left, list | tuple) and isinstance(right, list | tuple):
        return list(zip(left, right, strict=True)) if len(left) == len(right) else None
    return None


def _gaps(left: object, right: object) -> list[Fraction] | None:
    """How far each number moved, or None if anything else differs."""
    if is_number(left) and is_number(right):
        if left is right or left == right:
            return [_ZERO]
        finite = left - left == right - right == 0
        return [abs(Fraction(left) - Fraction(right))] if finite else None
    aligned = _aligned(left, right)
    if aligned is None:
        return [] if left == right else None
    return _joined([_gaps(a, b) for a, b in aligned])


def _spread(bounds: object, value: object) -> list[Fraction] | None:
    if is_number(bounds):
        return [Fraction(bounds) for _ in numbers_in(value)]
    if isinstance(bounds, tuple) and isinstance(value, list) and not any(map(is_number, value)):
        bounds = [bounds] * len(value)  # one for each record
    aligned = _aligned(value, bounds)
    return None if aligned is None else _joined([_spread(bound, part) for part, bound in aligned])


def _joined(parts: list[list[Fraction] | None]) -> list[Fraction] | None:
    return None if None in parts else [number for part in parts for number in part or ()]


def _records(value: Iterable[object]) -> list[Hashable]:
    return [_hashable(record) for record in (value.items() if isinstance(value, dict) else value)]


def _hashable(value: object) -> Hashable:
    if isinstance(value, dict):
        return frozenset(_records(value))
    return tuple(_records(value)) if isinstance(value, list | tuple) else value
