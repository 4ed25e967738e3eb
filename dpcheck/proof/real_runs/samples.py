"""The inputs on which a model is compared with real runs: short, long, and past named numbers."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import cycle, repeat
from random import Random

from dpcheck.constants import Coverage
from dpcheck.core.operations import Value
from dpcheck.inputs.spaces import Palette, Space
from dpcheck.privacy.neighbors import Number, magnitude
from dpcheck.proof.logic.terms import Symbol
from dpcheck.proof.rules.inputs import Neighbors
from dpcheck.proof.rules.unknowns import Part
from dpcheck.proof.running.scalars import GRID, word_code
from dpcheck.setup.layouts import OneOf

SHORT_SIZES: Coverage[tuple[int, ...]] = (0, 1, 1, 2, 2, 2, 3, 3, 3, 4, 5, 8, 13, 40)
LONG_SIZE: Coverage[int] = 3_000
# Any number that the code names is tried as a size up to the first; one that it compares with a
# length or a counter, up to the second.
_LONGEST_NAMED: Coverage[tuple[int, int]] = 20_000, 2**18
# A number is followed if it is this large, and has grown by this factor as the size doubled.
_WATCHED: Coverage[int] = 2**13
_LEAST_GROWTH: Coverage[Fraction] = Fraction(19, 10)
_LIMITS: Coverage[tuple[int, ...]] = (
    44,
    54,
    1025,
)  # bits: of the grid, of whole numbers, of floats
# A growth this near to a whole power of the size, up to the highest, is taken to be one.
_WHOLE_POWER: Coverage[float] = 0.01
_HIGHEST_POWER: Coverage[int] = 8
_BEYOND: Coverage[float] = 1.25
_INNER: Coverage[int] = 3
_POOL: Coverage[int] = 31  # values of one part of a sample


@dataclass(frozen=True)
class Sample:
    """So many `records`, whose lists have up to `inner` items. With a `value`, all are that."""

    records: int
    inner: int
    value: Number | None = None

    @property
    def length(self) -> int:
        return max(self.records, self.inner)


def short_samples(palette: Palette, *, huge: bool) -> Iterator[Sample]:
    """Random values at each short size, and then equal values on each side of each named number.

    Numbers so `huge` that floats skip whole numbers there are tried only if that is asked for.
    """
    yield from (Sample(size, _INNER) for size in SHORT_SIZES)
    named = dict.fromkeys(palette.marks)
    beside = (each + step for each in named for step in (-palette.unit, palette.unit))
    beyond = (int(each) + step for each in palette.constants.huge if huge for step in (-1, 1, 3))
    for value, size in zip((*named, *beside, *beyond), cycle(SHORT_SIZES[:0:-1]), strict=False):
        yield Sample(size, _INNER, value)


def long_samples(palette: Palette, *, nested: bool, stops_early: bool) -> Iterator[Sample]:
    """Thousands of records, or of items in one; and just more than each number that is named.

    Values that are all low or all high keep a loop going that most inputs would end early.
    """
    constants, (any_number, any_size) = palette.constants, _LONGEST_NAMED
    sizes = {math.ceil(magnitude(x)) + 2 for x in constants.numbers if magnitude(x) <= any_number}
    sizes |= {size + more for size in constants.sizes if size <= any_size for more in (0, 1, 2)}
    ordered = sorted(size for size in {LONG_SIZE, *sizes} if size > _INNER)
    lengths: list[tuple[int, Number | None]] = [(size, None) for size in ordered]
    if stops_early:
        lengths += [(ordered[-1], -palette.far), (ordered[-1], palette.far)]
    for length, value in lengths:
        yield Sample(length, _INNER, value)
        if nested:
            yield Sample(2, length, value)


def outgrowing_size(earlier: Mapping[str, Value], later: Mapping[str, Value], size: int) -> int:
    """A size by which some numbers should be too large for floats, or 0 if none is within reach.

    The numbers are the model's exact ones, after a run on half this `size` and after one on all.
    Their growth is taken to go on as a power of the size, or as an exponential.
    """
    sizes: set[float] = set()
    for name, value in later.items():
        before: Value = earlier.get(name)
        if type(value) not in (int, Fraction) or type(before) not in (int, Fraction):
            continue
        if abs(value) < _WATCHED or not 0 < abs(before) * _LEAST_GROWTH < abs(value):
            continue
        bits, gained = _bits(value), _bits(value) - _bits(before)
        for limit in (each for each in _LIMITS if each > bits):
            doublings = (limit - bits) / gained
            sizes.add(size * 2 ** min(doublings, _LONGEST_NAMED[1].bit_length()))
            if abs(gained - round(gained)) > _WHOLE_POWER or gained > _HIGHEST_POWER:
                sizes.add(size + doublings * size / 2)
    return math.ceil(_BEYOND * max((x for x in sizes if x <= _LONGEST_NAMED[1]), default=0))


def _bits(number: int | Fraction) -> float:
    return math.log2(abs(number.numerator)) - math.log2(number.denominator)


def unknowns_of(pair: Neighbors) -> list[Symbol]:
    return [*pair.parts, *(mark.data for mark in pair.marks), *filter(None, [pair.size])]


def values_for(
    pair: Neighbors, side: int, sample: Sample, palette: Palette, rng: Random
) -> dict[Symbol, Callable[..., Value]] | None:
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


def _always(value: Value) -> Callable[..., Value]:
    return lambda *_: value


def _any(part: Part, sample: Sample, palette: Palette, rng: Random) -> Callable[..., Value]:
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


def _key(part: Part, palette: Palette) -> Callable[..., Value]:
    """Keys differ from place to place, as far as their type allows."""
    if part.role != "value":
        return lambda *place: place[-1] if part.role == "option" else part.layout is float
    space = _space(part, palette)
    return lambda *place: _as_term(space, place[-1])


def _space(part: Part, palette: Palette) -> Space:
    low, high = (None if isinstance(each, tuple) else each for each in (part.low, part.high))
    return Space(part.layout, low, high, palette)


def _as_term(space: Space, number: Number) -> Value:
    """A float lies on a grid, so that floats add such numbers as exactly as the model does."""
    if space.layout is str:
        return word_code(space.filled(repeat(number), 0))
    if space.low is not None and space.low > space.palette.far >= number:
        number = int(space.low) + abs(int(number))  # so that not every value is the range's end
    if space.high is not None and space.high < -space.palette.far <= number:
        number = int(space.high) - abs(int(number))
    return space.clamp(round(number * GRID) / GRID if space.layout is float else number)
