"""The inputs on which a model is compared with real runs: short, long, and past named numbers."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import cycle, repeat
from random import Random
from typing import Any

from dpcheck.constants import Coverage
from dpcheck.privacy.neighbors import Number, magnitude
from dpcheck.tester.layouts import OneOf
from dpcheck.tester.pairs.inputs import Palette, Space
from dpcheck.tester.prove.logic.terms import Symbol
from dpcheck.tester.prove.rules.inputs import Neighbors
from dpcheck.tester.prove.rules.unknowns import Part
from dpcheck.tester.prove.running.scalars import GRID, word_code

SHORT_SIZES: Coverage[tuple[int, ...]] = (0, 1, 1, 2, 2, 2, 3, 3, 3, 4, 5, 8, 13, 40)
LONG_SIZE: Coverage[int] = 3_000
# Any number that the code names is tried as a size up to the first; one that it compares with a
# length or a counter, up to the second.
_LONGEST_NAMED: Coverage[tuple[int, int]] = 20_000, 2**18
_INNER: Coverage[int] = 3
_POOL: Coverage[int] = 31  # values of one part of a sample
_ALSO_RANDOM: Coverage[int] = 4  # short samples, for each value that the code names


@dataclass(frozen=True)
class Sample:
    """So many `records`, whose lists have up to `inner` items. With a `value`, all are that."""

    records: int
    inner: int
    value: Number | None = None

    @property
    def length(self) -> int:
        return max(self.records, self.inner)


def short_samples(palette: Palette) -> Iterator[Sample]:
    """Random values at each short size, and then equal values on each side of each named number."""
    yield from (Sample(size, _INNER) for size in SHORT_SIZES)
    named = dict.fromkeys(palette.marks)
    beside = (each + step for each in named for step in (-palette.unit, palette.unit))
    for value, size in zip((*named, *beside), cycle(SHORT_SIZES[:0:-1]), strict=False):
        yield Sample(size, _INNER, value)


def long_samples(palette: Palette, *, nested: bool) -> Iterator[Sample]:
    """Thousands of records, or of items in one; and just more than each number that is named.

    Values that are all low or all high keep a loop going that most inputs would end.
    """
    constants, (any_number, any_size) = palette.constants, _LONGEST_NAMED
    named = [math.ceil(magnitude(each)) for each in constants.numbers]
    named = [each for each in named if each <= any_number]
    named += [each for each in constants.sizes if each <= any_size]
    sizes = {size + more for size in named if size > _INNER for more in (0, 2)}
    lengths = [(LONG_SIZE, value) for value in (None, -palette.far, palette.far)]
    lengths += [(size, None) for size in sorted(sizes)]
    lengths += [(size, -palette.far) for size in sorted(sizes)[-1:] if size > LONG_SIZE]
    for length, value in lengths:
        yield Sample(length, _INNER, value)
        if nested:
            yield Sample(2, length, value)


def unknowns_of(pair: Neighbors) -> list[Symbol]:
    return [*pair.parts, *(mark.data for mark in pair.marks), *filter(None, [pair.size])]


def values_for(
    pair: Neighbors, side: int, sample: Sample, palette: Palette, rng: Random
) -> dict[Symbol, Callable[..., Any]] | None:
    """The unknowns at which one side of `pair` is such an input; None if it cannot be."""
    size = int(max(sample.records + pair.way[side], pair.size.low if pair.size else 0))
    if size < len(pair.marks):
        return None
    places = rng.sample(range(size), len(pair.marks))
    places = sorted(places[: pair.way[0]]) + sorted(places[pair.way[0] :])
    values = {mark.data: _always(place) for mark, place in zip(pair.marks, places, strict=True)}
    if pair.size:
        values[pair.size] = _always(size)
    for symbol, part in pair.parts.items():
        values[symbol] = _key(part, palette) if part.in_key else _any(part, sample, palette, rng)
    return values


def _always(value: Any) -> Callable[..., Any]:
    return lambda *_: value


def _any(part: Part, sample: Sample, palette: Palette, rng: Random) -> Callable[..., Any]:
    if part.role == "type":
        return _always(part.layout is float)
    if part.role == "length":
        shortest = 0 if sample.value is None and sample.inner <= _INNER else sample.inner
        pool = [
            rng.choice((sample.inner, rng.randint(shortest, sample.inner))) for _ in range(_POOL)
        ]
    elif isinstance(part.layout, OneOf):
        pool = [rng.randrange(len(part.layout.options)) for _ in range(_POOL)]
    else:
        space = _space(part, palette)
        numbers = [space.number(rng) for _ in range(_POOL)] if sample.value is None else []
        pool = [_as_term(space, number) for number in numbers or [sample.value or 0]]
    return lambda *place: pool[hash(place) % len(pool)]


def _key(part: Part, palette: Palette) -> Callable[..., Any]:
    """Keys differ from place to place, as far as their type allows."""
    if part.role != "value":
        return lambda *place: place[-1] if part.role == "option" else part.layout is float
    space = _space(part, palette)
    return lambda *place: _as_term(space, place[-1])


def _space(part: Part, palette: Palette) -> Space:
    low, high = (None if isinstance(each, tuple) else each for each in (part.low, part.high))
    return Space(part.layout, low, high, palette)


def _as_term(space: Space, number: Number) -> Any:
    """A float lies on a grid, so that floats add such numbers as exactly as the model does."""
    if space.layout is str:
        return word_code(space.filled(repeat(number), 0))
    return space.clamp(round(number * GRID) / GRID if space.layout is float else number)
