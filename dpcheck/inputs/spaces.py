"""The values that an annotation and a range allow: plain ones, random ones, and all small ones."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import count, islice, product, repeat
from random import Random
from typing import TypeVar

from dpcheck.constants import Coverage
from dpcheck.core.operations import Value
from dpcheck.errors import InputError
from dpcheck.inputs.code_constants import LARGEST_VALUE, CodeConstants
from dpcheck.privacy.neighbors import Limit, Number, is_number, magnitude, numbers_in
from dpcheck.setup.layouts import DictOf, Exactly, Layout, ListOf, OneOf, TupleOf

T = TypeVar("T")

# "Far beyond" a constant: by this factor. Sums of such values stay exact in floats.
FAR: Coverage[int] = 1000
# Random values are multiples of a power of two, about this fraction of their spread.
GRID: Coverage[int] = 256
LONGEST_GROWN: Coverage[int] = 1024  # of a list that an edit makes
MOST_SMALL: Coverage[int] = 64  # values of a small domain


@dataclass(frozen=True)
class Palette:
    """The numbers that are worth trying. `unit` is how far one moves between neighbours."""

    constants: CodeConstants
    unit: float
    far: int  # a whole number far above every constant
    marks: tuple[Number, ...]
    lengths: tuple[int, ...]

    @classmethod
    def of(cls, constants: CodeConstants, unit: float) -> "Palette":
        largest = max(map(magnitude, (1, unit, *constants.numbers)))
        far = min(math.ceil(largest) * FAR, 2 * LARGEST_VALUE.at)
        opposites = (-each for each in constants.thresholds)
        marks = (0, far, -far, *constants.thresholds, *constants.numbers, *opposites)
        lengths = {math.ceil(magnitude(each)) for each in (2, *constants.numbers)}
        return cls(
            constants, unit, far, marks, tuple(sorted(n for n in lengths if n < LONGEST_GROWN))
        )

    @cached_property
    def words(self) -> list[str]:
        return list(dict.fromkeys((*self.constants.words, "a", "b", "c")))

    def word(self, place: int) -> str:
        return self.words[place] if 0 <= place < len(self.words) else f"key{place}"

    def length(self, rng: Random, hints: Sequence[Number] = ()) -> int:
        """A constant of the code as a size, or a multiple of one, give or take a little."""
        base = magnitude(rng.choice((*self.lengths, *hints))) * rng.choice((1, 1, 1, 2, 4))
        return max(int(min(base, LONGEST_GROWN)) + rng.choice((-1, 0, 1, 1, 2)), 0)


class Space:
    """Everything that a value may be. `parts` are the spaces of its items, fields or options."""

    def __init__(self, layout: Layout, low: Limit, high: Limit, palette: Palette) -> None:
        self.layout, self.palette = layout, palette
        self.low: Value = 0 if layout is bool else low
        self.high: Value = 1 if layout is bool else high
        self.parts: list[Space] = []
        match layout:
            case ListOf(item=part) | DictOf(value=part):
                self.parts = [Space(part, low, high, palette)]
            case OneOf(options):
                self.parts = [Space(option, low, high, palette) for option in options]
            case TupleOf(fields):
                lows, highs = (_by_field(limit, len(fields)) for limit in (low, high))
                each = zip(fields, lows, highs, strict=True)
                self.parts = [Space(*field, palette) for field in each]
            case type() if layout is not str and tuple in (type(low), type(high)):
                raise InputError("limits for each field need an input made of tuples")
        self.keys = Space(layout.key, None, None, palette) if isinstance(layout, DictOf) else self

    def clamp(self, value: Number) -> Value:
        """The nearest number that this space holds."""
        kind, low, high = self.layout, self.low, self.high
        assert isinstance(kind, type)
        convert: Callable[[Number], Value] = round if kind is int or kind is bool else kind
        result = convert(value)
        for limit, inward in ((low, 1), (high, -1)):
            if limit is not None and (result < limit if inward > 0 else result > limit):
                result = convert(limit)
                if result < limit if inward > 0 else result > limit:
                    edge = inward * math.inf
                    result = math.nextafter(result, edge) if kind is float else result + inward
        if low is not None and result < low:
            raise InputError(f"no {kind.__name__} lies between {low} and {high}")
        return kind(result)

    def filled(self, numbers: Iterator[Number], length: int) -> Value:
        """The value with these numbers, or the nearest, whose lists all have one length."""
        match self.layout:
            case ListOf() | DictOf():
                return self.collected(
                    [self.parts[0].filled(numbers, length) for _ in range(length)]
                )
            case TupleOf():
                return tuple(part.filled(numbers, length) for part in self.parts)
            case OneOf():
                free = [part for part in self.parts if not isinstance(part.layout, Exactly)]
                part = free[0] if free else self.parts[int(next(numbers)) % len(self.parts)]
                return part.filled(numbers, length)
            case Exactly(value):
                return value
        number = next(numbers)
        return self.palette.word(int(number)) if self.layout is str else self.clamp(number)

    def collected(self, items: Sequence[Value], names: Sequence[int | None] = ()) -> Value:
        """A list or a dict of `items`. Keys are made from their `names`, or else their places."""
        if isinstance(self.layout, ListOf):
            return self.layout.kind(items)
        entries: dict[Value, Value] = {}
        for place, item in enumerate(items):
            for name in (names[place] if names else None, place, place + len(items)):
                if name is not None and (key := self.keys.filled(repeat(name), 1)) not in entries:
                    entries[key] = item
                    break
        return entries

    def number(self, rng: Random) -> Number:
        """On or beside a constant, or small, or of any size up to far, or anywhere in range."""
        palette, roll = self.palette, rng.random()
        if is_number(self.low) and is_number(self.high) and rng.random() < 0.5:
            return _on_grid(rng, float(self.low), float(self.high))
        if roll < 0.5:
            return (
                rng.choice(palette.marks) + rng.choice((0, 0, 0, 1, -1, 0.5, -0.5)) * palette.unit
            )
        if roll < 0.7:
            return rng.randint(-2, 5)
        if roll < 0.85:
            return _on_grid(rng, -12 * palette.unit, 12 * palette.unit)
        return rng.choice((1, 1, -1)) * round(math.pow(palette.far, rng.random()))

    def at_random(self, rng: Random, length: int) -> Value:
        """Any value whose lists all have one length."""
        match self.layout:
            case ListOf() | DictOf():
                return self.collected([self.parts[0].at_random(rng, length) for _ in range(length)])
            case TupleOf():
                return tuple(part.at_random(rng, length) for part in self.parts)
            case OneOf():
                return rng.choice(self.parts).at_random(rng, length)
            case kind if kind is str or kind is bool:
                choices = len(self.palette.words) if kind is str else 2
                return self.filled(repeat(rng.randrange(choices)), length)
        return self.filled(repeat(self.number(rng)), length)

    def edited(self, value: Value, rng: Random, hints: Sequence[Number]) -> Value:
        """`value` with one part changed. `hints` are numbers that the code has compared."""
        match self.layout:
            case ListOf() | DictOf():
                part, items = self.parts[0], list(value.values() if type(value) is dict else value)
                if items and rng.random() < 0.4:
                    place = rng.randrange(len(items))
                    items[place] = part.edited(items[place], rng, hints)
                else:
                    length = self.palette.length(rng, hints)
                    items = reshaped(items, rng, length, lambda n: part.series(rng, n))
                return self.collected(items)
            case TupleOf() if value:
                place = rng.randrange(len(value))
                field = self.parts[place].edited(value[place], rng, hints)
                return (*value[:place], field, *value[place + 1 :])
            case OneOf() if rng.random() < 0.7:
                return self._option(value).edited(value, rng, hints)
            case type() if self.layout in (int, float, Fraction) and rng.random() < 0.5:
                hint = rng.choice(hints) if hints else 0
                step = rng.choice((1, -1)) * self.palette.unit
                number = rng.choice((hint, hint, value + hint, value + step, value / 2, -value))
                return self.clamp(number) if magnitude(number) <= self.palette.far else value
        return self.at_random(rng, 2)

    def series(self, rng: Random, length: int) -> list[Value]:
        """Some values: all alike, made of a few small numbers, or each different from the last."""
        roll, width = rng.random(), rng.randint(2, 5)
        if roll < 0.4:
            return [self.at_random(rng, 2)] * length
        if roll < 0.6:
            few = iter(lambda: rng.randrange(width), None)
            return [self.filled(few, 2) for _ in range(min(length, MOST_SMALL))]
        numbers: Value = count(rng.choice((0, 0, 1, self.number(rng))), rng.choice((1, 1, 1, -1)))
        return [self.filled(repeat(number), 2) for number in islice(numbers, length)]

    def small(self, numbers: Sequence[Number]) -> list[Value]:
        """Every value that is made of these numbers, with lists of up to two items."""
        values: Value
        match self.layout:
            case ListOf() | DictOf():
                items = self.parts[0].small(numbers)
                values = (self.collected(c) for n in (1, 0, 2) for c in product(items, repeat=n))
            case TupleOf():
                values = product(*(part.small(numbers) for part in self.parts))
            case OneOf():
                values = (value for part in self.parts for value in part.small(numbers))
            case _:
                chosen = range(len(numbers)) if self.layout in (str, bool) else numbers
                values = dict.fromkeys(self.filled(repeat(number), 0) for number in chosen)
        return list(islice(values, MOST_SMALL))

    def mapped(self, value: Value, change: "Callable[[Space, Value], Value]") -> Value:
        """`value` with `change(space, number)` in the place of each of its numbers, in order."""
        match self.layout:
            case ListOf(kind=kind):
                return kind([self.parts[0].mapped(item, change) for item in value])
            case DictOf():
                return {key: self.parts[0].mapped(item, change) for key, item in value.items()}
            case TupleOf():
                return tuple(p.mapped(f, change) for p, f in zip(self.parts, value, strict=True))
            case OneOf():
                return self._option(value).mapped(value, change)
        return change(self, value) if is_number(value) else value

    def stepped(self, value: Value, step: Value) -> Value:
        """`value` moved by at most `step`, or the other way if the range leaves more room there."""
        if not step or isinstance(self.layout, Exactly):
            return value
        if self.layout is not float:
            step = Fraction(step) if self.layout is Fraction else math.trunc(step)
        end, other = self.clamp(value + step), self.clamp(value - step)
        if abs(other - value) > 2 * abs(end - value):
            end = other
        if abs(end - value) != abs(step) or end - (end - value) != value or abs(value) < abs(step):
            while self.layout is float and abs(Fraction(end) - Fraction(value)) > abs(step):
                end = math.nextafter(end, value)
        return end

    def _option(self, value: Value) -> "Space":
        """The option of a union that `value` belongs to."""
        return next(part for part in self.parts if part._holds(value))

    def _holds(self, value: Value) -> bool:
        match self.layout:
            case OneOf():
                return any(part._holds(value) for part in self.parts)
            case Exactly(only):
                return type(only) is type(value) and only == value
            case TupleOf():
                fits = type(value) is tuple and len(value) == len(self.parts)
                return fits and all(map(Space._holds, self.parts, value))
            case ListOf(kind=kind):
                fits = type(value) is kind
                return fits and all(map(self.parts[0]._holds, value))
            case DictOf():
                return type(value) is dict and all(map(self.parts[0]._holds, value.values()))
        return type(value) is self.layout


def reshaped(items: list[T], rng: Random, length: int, new: Callable[[int], list[T]]) -> list[T]:
    """`items` with a stretch dropped, copied, moved, repeated or grown; or with `new` ones."""
    if not items:
        return new(rng.choice((1, length)))
    start = rng.randrange(len(items))
    end = start + 1 if rng.random() < 0.5 else rng.randint(start + 1, len(items))
    stretch, rest = items[start:end], items[:start] + items[end:]
    place = rng.choice((0, len(rest), rng.randint(0, len(rest))))
    changes: tuple[Callable[[], list[T]], ...] = (
        lambda: rest,
        lambda: rest[:place] + stretch + rest[place:],
        lambda: items[:place] + stretch + items[place:],
        lambda: items[:place] + new(1) + items[place:],
        lambda: items[:start] + stretch * rng.choice((2, 4)) + items[end:],
        lambda: items[:start] + stretch[:1] * length + items[end:],
        lambda: items[:place] + new(length) + items[place:],
        lambda: items * 2,
        lambda: stretched(items, rng.choice((length, 2 * len(items)))),
        lambda: new(length),
    )
    return rng.choice(changes)()[:LONGEST_GROWN]


def stretched(items: Sequence[T], length: int) -> list[T]:
    """`items`, each repeated or dropped in proportion so that there are so many."""
    return [items[place * len(items) // length] for place in range(length if items else 0)]


def count_numbers(value: Value) -> int:
    return sum(1 for _ in numbers_in(value))


def _by_field(limit: Limit, fields: int) -> tuple[Limit, ...]:
    if not isinstance(limit, tuple):
        return (limit,) * fields
    if len(limit) != fields:
        raise InputError(f"the limits {limit} do not match a record of {fields} fields")
    return limit


def _on_grid(rng: Random, low: float, high: float) -> float:
    if not 0 < high - low < math.inf:
        return low
    step = 2.0 ** math.floor(math.log2(high - low)) / GRID
    return round(rng.uniform(low, high) / step) * step
