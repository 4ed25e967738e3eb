"""Thresholds that the source does not spell out, found by watching plain runs.

A spy is a number that knows how it depends on one value of the input, for as long as that is
linear. Each comparison that it meets then tells at which value of the input the outcome flips.
"""

import operator
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from dpcheck.interpret import plain
from dpcheck.lang.tree import Program
from dpcheck.tester.landmarks import LARGEST_VALUE
from dpcheck.tester.neighbors import is_number, magnitude, numbers_in
from dpcheck.tester.values import with_numbers

# Each threshold that is found costs a run, and then two pairs.
MOST_THRESHOLDS = 48
# Slopes are measured in floats, so thresholds are rounded to these digits.
DIGITS = 12


def watched_thresholds(program: Program, example: Any, arguments: Mapping[str, Any]) -> list[float]:
    """Values at which some comparison flips, when every number of `example` is set to them."""
    found: list[float] = [0.0]
    for value in found:  # which grows, as a run on one threshold gets further than the last
        for flip in _flips(program, example, arguments, value):
            if flip not in found and len(found) <= MOST_THRESHOLDS:
                found.append(flip)
    return found[1:]


def _flips(
    program: Program, example: Any, arguments: Mapping[str, Any], value: float
) -> Iterator[float]:
    gaps: list[float] = []
    spies = (
        old if isinstance(old, bool) else _spy(type(old)(value), 1.0, gaps)
        for old in numbers_in(example)
    )
    with suppress(Exception):  # the mechanism's own; the comparisons before it still count
        plain.run(
            program, (with_numbers(example, spies),), dict(arguments), np.random.default_rng(0)
        )
    whole = all(isinstance(number, int) for number in numbers_in(example))
    start = int(value) if whole else value
    flips = (float(f"{start + gap:.{DIGITS}g}") for gap in gaps)
    return (flip for flip in flips if abs(flip) <= LARGEST_VALUE)


class _Spy:
    """`slope` is its derivative in the input. `gaps` collects how far the input is from a flip."""

    slope: float
    gaps: list[float]


class _IntSpy(_Spy, int):
    pass


class _FloatSpy(_Spy, float):
    pass


def _spy(value: Any, slope: float, gaps: list[float]) -> Any:
    if type(value) not in (int, float):
        return value
    spy = _IntSpy(value) if isinstance(value, int) else _FloatSpy(value)
    spy.slope, spy.gaps = slope, gaps
    return spy


def _unmasked(value: Any) -> tuple[Any, float]:
    if isinstance(value, _IntSpy | _FloatSpy):
        return value.real if isinstance(value, float) else int(value), value.slope
    return value, 0.0


def _arithmetic(apply: Callable[..., Any], derive: Callable[..., Any], swapped: bool) -> Any:
    def method(self: _Spy, other: Any) -> Any:
        if not is_number(other):
            return NotImplemented
        (a, da), (b, db) = map(_unmasked, (other, self) if swapped else (self, other))
        return _spy(apply(a, b), float(derive(a, da, b, db)), self.gaps)

    return method


def _comparison(apply: Callable[..., Any]) -> Any:
    def method(self: _Spy, other: Any) -> Any:
        (a, da), (b, db) = _unmasked(self), _unmasked(other)
        if is_number(b) and da != db and magnitude(b - a) < np.inf:
            self.gaps.append(float(b - a) / (da - db))
        return apply(a, b)

    return method


_DERIVATIVES: dict[str, Callable[..., Any]] = {
    "add": lambda a, da, b, db: da + db,
    "sub": lambda a, da, b, db: da - db,
    "mul": lambda a, da, b, db: a * db + b * da,
    "truediv": lambda a, da, b, db: (da * b - a * db) / (b * b),
    "floordiv": lambda a, da, b, db: (da * b - a * db) / (b * b),
}
for _name, _derive in _DERIVATIVES.items():
    setattr(_Spy, f"__{_name}__", _arithmetic(getattr(operator, _name), _derive, False))
    setattr(_Spy, f"__r{_name}__", _arithmetic(getattr(operator, _name), _derive, True))
for _name in ("lt", "le", "gt", "ge", "eq", "ne"):
    setattr(_Spy, f"__{_name}__", _comparison(getattr(operator, _name)))
for _name, _method in {
    "hash": lambda self: hash(_unmasked(self)[0]),
    "neg": lambda self: self * -1,
    "abs": lambda self: self * -1 if self < 0 else self,
}.items():
    setattr(_Spy, f"__{_name}__", _method)
