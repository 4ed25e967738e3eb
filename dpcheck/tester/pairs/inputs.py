"""Private inputs drawn by a recipe, in the layout that the annotation gives."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count
from random import Random
from typing import Any

from dpcheck.constants import Coverage
from dpcheck.errors import InputError
from dpcheck.privacy.neighbors import Limit, Number, magnitude, numbers_in
from dpcheck.tester.layouts import DictOf, Exactly, Layout, ListOf, OneOf, TupleOf
from dpcheck.tester.pairs.code_constants import LARGEST_VALUE, CodeConstants
from dpcheck.tester.pairs.schedule import PER_HIT, Recipe

# "Far beyond" a constant: by this factor. Sums of such values stay exact in floats.
FAR: Coverage[int] = 1000
# Random values are multiples of a power of two, about this fraction of their spread.
GRID: Coverage[int] = 256
# Lists inside lists are this long at most, unless the code or the recipe names another length.
INNER_SIZE: Coverage[int] = 3
LONGEST_INNER: Coverage[int] = 8
# The share of the values out of range that are moved to its end.
AT_THE_END: Coverage[float] = 0.2


@dataclass(frozen=True)
class NumberRange:
    """The place of one number in an input: its type and its range."""

    kind: type
    low: Number | None
    high: Number | None

    def clamp(self, value: Number) -> Any:
        """The nearest value that this place can hold."""
        low, high = (0, 1) if self.kind is bool else (self.low, self.high)
        convert: Callable[[Number], Any] = round if self.kind in (int, bool) else self.kind
        result = convert(value)
        if low is not None and result < low:
            result = self._inside(convert(low), low, 1)
        if high is not None and result > high:
            result = self._inside(convert(high), high, -1)
        if low is not None and result < low:
            raise InputError(f"no {self.kind.__name__} lies between {low} and {high}")
        return self.kind(result)

    def _inside(self, value: Number, limit: Number, inward: int) -> Number:
        if (Fraction(value) - Fraction(limit)) * inward >= 0:
            return value
        return math.nextafter(value, inward * math.inf) if self.kind is float else value + inward


@dataclass(frozen=True)
class Space:
    """Everything that an input may be. `unit` is how far a number moves between neighbours."""

    layout: Layout
    low: Limit
    high: Limit
    unit: float
    constants: CodeConstants

    def part(self, layout: Layout, field: int | None = None) -> "Space":
        """The space of an item, or of one field of a record."""
        low, high = (_of_field(limit, field, self.layout) for limit in (self.low, self.high))
        return replace(self, layout=layout, low=low, high=high)


def _of_field(limit: Limit, field: int | None, layout: Layout) -> Limit:
    if field is None or not isinstance(limit, tuple) or not isinstance(layout, TupleOf):
        return limit
    if len(limit) != len(layout.fields):
        raise InputError(f"the limits {limit} do not match a record of {len(layout.fields)} fields")
    return limit[field]


class Drawer:
    """Draws the parts of one pair. `ranges` has the place of each number drawn so far."""

    def __init__(self, space: Space, recipe: Recipe, rng: Random) -> None:
        self.ranges: list[NumberRange] = []
        self._rng, self._far = rng, far_beyond(space)
        # Ranges are often open at the top, where a cluster would be wasted.
        matters = recipe.depth == "deep" or (recipe.depth != "light" and recipe.size > 3)
        self._is_cluster = recipe.style == "tie" and matters
        self._words = (*space.constants.words, "a", "b", "c")
        self._stand_ins: dict[tuple[Number, NumberRange], Number] = {}
        lengths = [n for n in space.constants.sizes if 0 < n <= LONGEST_INNER]
        self._inner = recipe.inner or rng.choice([INNER_SIZE, INNER_SIZE, 2, *lengths])
        self.numbers = _styled(recipe, space, self._far, rng)

    def draw(self, space: Space, size: int | None = None) -> Any:
        """A value of `space`, with the next of `numbers`. Inner containers all have one size."""
        length = self._inner if size is None else size
        match space.layout:
            case ListOf(item, kind):
                inner = space.part(item)
                return kind(self.draw(inner) for _ in range(length))
            case TupleOf(fields):
                return tuple(self.draw(space.part(f, i), size) for i, f in enumerate(fields))
            case DictOf(key, item):
                return {self._key(key, i): self.draw(space.part(item)) for i in range(length)}
            case OneOf(options):
                return self.draw(space.part(self._rng.choice(options)), size)
            case Exactly(value):
                if isinstance(value, int | float):
                    self.ranges.append(NumberRange(type(value), value, value))
                return value
            case kind if kind is str:
                return self._rng.choice(self._words)
        return self._number(space)

    def _key(self, layout: Layout, place: int) -> Any:
        match layout:
            case TupleOf(fields):
                return tuple(self._key(field, place) for field in fields)
            case OneOf(options):
                return self._key(options[place % len(options)], place // len(options))
            case Exactly(value):
                return value
            case type() if layout is not str:
                return layout(place)
        words = list(dict.fromkeys(self._words))
        return words[place] if place < len(words) else f"key{place}"

    def _number(self, space: Space) -> Any:
        if isinstance(space.low, tuple) or isinstance(space.high, tuple):
            raise InputError("limits for each field need an input made of tuples")
        assert isinstance(space.layout, type)
        allowed = NumberRange(space.layout, space.low, space.high)
        self.ranges.append(allowed)
        value = next(self.numbers)
        if (value, allowed) not in self._stand_ins:
            self._stand_ins[value, allowed] = self._within(value, allowed)
        return allowed.clamp(self._stand_ins[value, allowed])

    def _within(self, value: Number, allowed: NumberRange) -> Number:
        """Values out of range go inside it, or to its end, as far ones do. Ties stay ties."""
        low, high = (0, 1) if allowed.kind is bool else (allowed.low, allowed.high)
        inside = (low is None or value >= low) and (high is None or value <= high)
        to_end = not self._is_cluster and self._rng.random() < AT_THE_END
        wasted = self._is_cluster and value == high
        if (inside and not wasted) or to_end or magnitude(value) >= self._far:
            return value
        if low is not None and high is not None:
            return _on_grid(self._rng.uniform(float(low), float(high)), float(high - low))
        end: Number = allowed.clamp(value)
        return 2 * end - value


def _styled(recipe: Recipe, space: Space, far: int, rng: Random) -> Iterator[Number]:
    anchor, unit = recipe.anchor, space.unit
    focus = recipe.focus % max(recipe.size, 1)
    slope = rng.choice((1, -1)) * unit
    gap = math.ceil(max(map(magnitude, (unit, *space.constants.scales))))
    for place in count():
        match recipe.style:
            case "tie":
                yield anchor
            case "close" | "wide":
                spread = unit * (1.5 if recipe.style == "close" else 12)
                yield anchor + _on_grid(rng.uniform(-spread, spread), spread)
            case "ramp":
                yield anchor + slope * (place - recipe.size // 2) / 2
            case "peak":
                yield anchor + (3 * slope if place == focus else 0)
            case "tail":
                yield anchor + recipe.sign * (gap if place >= focus else -2 * gap)
            case "comb":
                yield anchor + recipe.sign * 3 * (-gap if (place + 1) % PER_HIT else gap)
            case "zigzag":
                yield (-1) ** place * far
            case "outlier":
                yield (1 if place == focus else -1) * recipe.sign * far
            case "lone":
                yield anchor if place == focus else 0
            case "constants":
                yield near_a_constant(space, rng)
            case "far":
                yield recipe.sign * (far + rng.randrange(3))


def tied_input(space: Space, size: int, value: float) -> Any:
    """An input whose numbers are all `value`, or as near as they can be. It is always the same."""
    return Drawer(space, Recipe(size, anchor=value, depth="light"), Random(0)).draw(space, size)


def search_grid(space: Space) -> tuple[list[float], float]:
    """Rising values that span the range, and the finest difference that matters between them."""
    low = -LARGEST_VALUE.at if space.low is None or isinstance(space.low, tuple) else space.low
    high = LARGEST_VALUE.at if space.high is None or isinstance(space.high, tuple) else space.high
    powers = (sign * 16.0**power for sign in (1, -1) for power in range(10))
    grid = sorted(
        {float(low), float(high), *(each for each in (0.0, *powers) if low < each < high)}
    )
    whole = all(isinstance(number, int) for number in numbers_in(tied_input(space, 1, 0.0)))
    finest = 2.0 ** math.floor(math.log2(min(space.unit, float(high - low) or 1.0))) / GRID
    return grid, 1.0 if whole else finest


def near_a_constant(space: Space, rng: Random) -> Number:
    """A value on or beside a constant, most often a threshold."""
    constants = space.constants
    choices = (
        constants.thresholds
        if constants.thresholds and rng.random() < 0.8
        else (0, *constants.numbers)
    )
    return rng.choice(choices) + rng.choice((0, 0, space.unit, -space.unit))


def far_beyond(space: Space) -> int:
    """A whole number far above every constant."""
    limits = numbers_in((space.low, space.high))
    largest = max(map(magnitude, (1, space.unit, *space.constants.numbers, *limits)))
    return min(math.ceil(largest) * FAR, 2 * LARGEST_VALUE.at)


def _on_grid(value: float, spread: float) -> float:
    if spread <= 0:
        return value
    step = 2.0 ** math.floor(math.log2(spread)) / GRID
    return round(value / step) * step
