"""From a recipe to a pair that is exactly neighbours, in rational arithmetic."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import cycle, repeat
from random import Random
from typing import Any

from dpcheck.constants import Coverage
from dpcheck.errors import InputError
from dpcheck.privacy.neighbors import (
    L1,
    AddRemove,
    Linf,
    Number,
    Pair,
    PerElement,
    Relation,
    Replace,
    numbers_in,
)
from dpcheck.tester.layouts import DictOf, ListOf, TupleOf
from dpcheck.tester.pairs.inputs import Drawer, NumberRange, Space, far_beyond, near_a_constant
from dpcheck.tester.pairs.schedule import PER_HIT, Recipe
from dpcheck.tester.values import with_numbers

# Draws of a record that differs from the one it replaces, before giving up.
ATTEMPTS: Coverage[int] = 8


def draw_pair(
    space: Space, recipe: Recipe, relation_at: Callable[[Any], Relation], rng: Random
) -> Pair:
    """A pair of neighbours. `relation_at(left)` is the relation with its bounds worked out."""
    drawer = Drawer(space, recipe, rng)
    left = drawer.draw(space, recipe.size)
    relation = relation_at(left)
    if isinstance(relation, AddRemove | Replace):
        return _change_records(left, relation, drawer, space, recipe, rng)
    numbers, ranges = list(numbers_in(left)), drawer.ranges
    if not numbers:
        return left, left
    directions = _directions(recipe, len(numbers), rng)
    order = [(recipe.focus + i) % len(numbers) for i in range(len(numbers))]
    steps = _steps(relation, left, directions, [i for i in order if directions[i]], ranges)
    return left, with_numbers(left, map(_stepped, numbers, steps, ranges))


def _directions(recipe: Recipe, count: int, rng: Random) -> list[Fraction]:
    """How far each number moves, as a share in [-1, 1] of what it may."""
    focus = recipe.focus % count
    rules: dict[str, Callable[[int], float]] = {
        "all": lambda i: 1,
        "against": lambda i: 1 if i == focus else -1,
        "halves": lambda i: 1 if 2 * i < count else -1,
        "one": lambda i: i == focus,
        "alternate": lambda i: (-1) ** i,
        "two": lambda i: 1 if i == focus else -(i == (focus + 1) % count),
        "part": lambda i: (i == focus) * 3 / 8,
        "tail": lambda i: 1 if i < focus else -1,
        "comb": lambda i: 1 if (i + 1) % PER_HIT else -1,
        "signs": lambda i: rng.choice((1, -1)),
        "any": lambda i: rng.randint(-8, 8) / 8 or 1,
    }
    return [recipe.sign * Fraction(rules[recipe.pattern](i)) for i in range(count)]


def _steps(
    relation: Relation,
    left: Any,
    directions: list[Fraction],
    movers: list[int],
    ranges: list[NumberRange],
) -> list[Fraction]:
    if isinstance(relation, PerElement):
        bounds = relation.flat_bounds(left)
        if bounds is None or min(bounds) < 0:
            raise InputError("the per-element bounds must be laid out like the input, and be >= 0")
        return [direction * bound for direction, bound in zip(directions, bounds, strict=True)]
    if isinstance(relation, L1):
        return _share_out(relation.radius, directions, movers, ranges)
    assert isinstance(relation, Linf) and not callable(relation.moved)
    chosen = set(movers if relation.moved is None else movers[: int(relation.moved)])
    return [d * relation.radius * (i in chosen) for i, d in enumerate(directions)]


def _share_out(
    distance: Fraction, directions: list[Fraction], movers: list[int], ranges: list[NumberRange]
) -> list[Fraction]:
    """Steps that add up to `distance`. Whole numbers take whole steps, in the movers' order."""
    steps = [Fraction(0)] * len(directions)
    weight = sum(abs(directions[i]) for i in movers)
    distance *= min(weight, 1)
    for i in movers:
        share = distance * abs(directions[i]) / weight
        if ranges[i].kind in (int, bool):
            share = Fraction(min(math.ceil(share), math.floor(distance)))
        steps[i] = share if directions[i] > 0 else -share
        distance -= share
        weight -= abs(directions[i])
    return steps


def _stepped(value: Number, step: Fraction, allowed: NumberRange) -> Any:
    """`value` moved by at most `step`, or the other way if the range leaves more room there."""
    if not step:
        return value
    start = Fraction(value)
    ends = []
    for signed in (step, -step):
        end = allowed.clamp(start + (math.trunc(signed) if allowed.kind in (int, bool) else signed))
        ends.append(math.nextafter(end, value) if abs(Fraction(end) - start) > abs(step) else end)
    forward, back = (abs(Fraction(end) - start) for end in ends)
    return ends[1] if back > 2 * forward else ends[0]


def _change_records(
    full: Any,
    relation: AddRemove | Replace,
    drawer: Drawer,
    space: Space,
    recipe: Recipe,
    rng: Random,
) -> Pair:
    layout = space.layout
    if not isinstance(layout, ListOf | DictOf | TupleOf):
        return _differing(full, space, drawer, recipe, rng)
    keys = list(full) if isinstance(full, dict) else list(range(len(full)))
    places = [(recipe.focus + i) % len(keys) for i in range(min(len(keys), int(relation.radius)))]
    left, right = (dict(zip(keys, (full[key] for key in keys), strict=True)) for _ in range(2))
    for place in places:
        key = keys[place]
        if isinstance(layout, TupleOf):
            record = space.part(layout.fields[place], place)
        else:
            record = space.part(layout.item if isinstance(layout, ListOf) else layout.value)
        if isinstance(relation, Replace):
            left[key], right[key] = _differing(full[key], record, drawer, recipe, rng)
            continue
        del right[key]
        if recipe.changed != "alike":
            drawer.numbers = _changed_numbers(recipe, space, rng)
            left[key] = drawer.draw(record)
    if isinstance(full, dict):
        return left, right
    return type(full)(left.values()), type(full)(right.values())


def _differing(record: Any, space: Space, drawer: Drawer, recipe: Recipe, rng: Random) -> Pair:
    """Two records: the given one or an extreme, and another in its place."""
    size = len(record) if isinstance(record, list | dict) else None
    if recipe.changed == "opposite":
        drawer.numbers = repeat(-recipe.sign * far_beyond(space))
        record = drawer.draw(space, size)
    drawer.numbers = _changed_numbers(recipe, space, rng)
    for attempt in range(ATTEMPTS):
        if (other := drawer.draw(space, size)) != record:
            break
        drawer.numbers = repeat((-1) ** attempt * (attempt + 1))
    return record, other


def _changed_numbers(recipe: Recipe, space: Space, rng: Random) -> Iterator[Number]:
    far = recipe.sign * far_beyond(space)
    match recipe.changed:
        case "far":
            return repeat(far)
        case "opposite":
            return cycle((far, -far)) if recipe.pattern == "signs" else repeat(far)
        case "constant":
            return iter(lambda: near_a_constant(space, rng), None)
        case "beyond" if recipe.sign < 0:
            return repeat(recipe.anchor)
    return repeat(recipe.anchor + recipe.sign * space.unit)
