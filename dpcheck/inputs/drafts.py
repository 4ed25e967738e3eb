"""Pairs under construction. A draft is a list of rows: records, each with its change, if any.

Any list of rows makes a pair of neighbours: changes beyond what the relation allows are left out.
So a search may drop, copy and reorder rows freely, whatever the relation.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import chain, cycle, repeat
from random import Random
from typing import NamedTuple, TypeAlias

from dpcheck.constants import Coverage, Neutral
from dpcheck.core.operations import Value
from dpcheck.errors import InputError
from dpcheck.inputs.code_constants import CodeConstants
from dpcheck.inputs.spaces import GRID, Palette, Space, count_numbers, stretched
from dpcheck.privacy.neighbors import (
    L1,
    AddRemove,
    Linf,
    Metric,
    Number,
    Pair,
    PerElement,
    Replace,
    is_number,
    numbers_in,
)
from dpcheck.setup.layouts import DictOf, Layout, ListOf, TupleOf
from dpcheck.setup.options import Settings
from dpcheck.setup.setups import Setup

GONE: Value = object()  # in the place of a record that one side lacks
INNER_SIZE: Coverage[int] = 3  # of the lists inside a plain record
_SHARES: Coverage[tuple[float, ...]] = (1, 1, 1, 1, 1, 1 / 2, 1 / 4, 1 / 16, 1 / GRID)
_ALL_SPENT: Neutral[float] = 1 + 1e-9


class Row(NamedTuple):
    """A record on each side. `spent` is the share of the distance that their difference takes.

    `move` is None if they are alike. Else it has the other record, where whole records change; or
    the share of the distance by which each number moves, and it repeats if there are more.
    """

    left: Value
    right: Value
    move: tuple[Value, ...] | None = None
    spent: float = 0.0
    name: int | None = None  # from which its key in a dict is made


Draft: TypeAlias = Sequence[Row]


class Drafter:
    """Makes the rows and the pairs of one setup. An input that is no list or dict is one row."""

    def __init__(
        self, setup: Setup, layout: Layout, constants: CodeConstants, settings: Settings
    ) -> None:
        self.setup, relation = setup, setup.relation
        self.whole_records = isinstance(relation, AddRemove | Replace)
        radius = relation.radius if isinstance(relation, Metric) else Fraction(1)
        self._radius: Number = float(radius) if float(radius) == radius else radius
        self.palette = Palette.of(constants, 1.0 if self.whole_records else float(radius))
        self.space = Space(layout, relation.low, relation.high, self.palette)
        self.sized = isinstance(layout, ListOf | DictOf)
        self.records = self.space.parts[0] if self.sized else self.space
        self.dense = isinstance(relation, PerElement) or (
            isinstance(relation, Linf) and not relation.moved
        )
        self.inner = INNER_SIZE
        self.least, self.most = settings.min_size, settings.max_size  # rows
        if isinstance(relation, AddRemove):
            self.least += int(radius)
            if self.most is not None:
                self.least = min(self.least, self.most)
        if isinstance(relation, PerElement) and isinstance(relation.bounds, list | dict):
            self.least = self.most = len(relation.bounds)
        if not self.sized:
            self.inner = max(settings.min_size, min(INNER_SIZE, settings.max_size or INNER_SIZE))
            self.least = self.most = 1

    @property
    def anchor(self) -> Number:
        """The code's first threshold. Ranges are often open at the top, so one there moves in."""
        anchor = next(iter(self.palette.constants.thresholds), 0)
        low, high = self.setup.relation.low, self.setup.relation.high
        if not is_number(low) or not is_number(high) or low <= anchor < high:
            return anchor
        return low + (high - low) * 5 / 16

    def fit(self, size: int) -> int:
        """The allowed number of rows that is nearest to `size`."""
        return max(self.least, size if self.most is None else min(size, self.most))

    def plain(self, number: Number, inner: int | None = None) -> Value:
        """The record whose numbers are all `number`, or as near as they can be."""
        return self.records.filled(repeat(number), self.inner if inner is None else inner)

    def row(
        self, record: Value, move: tuple[Value, ...] | None = None, name: int | None = None
    ) -> Row:
        relation = self.setup.relation
        if move is None or isinstance(relation, PerElement):  # whose bounds need the whole input
            return Row(record, record, move, 0.0, name)
        if self.whole_records:
            return Row(record, self._replaced(record, move[0]), move, 1 / int(self._radius), name)
        shares, spent = cycle(move), 0.0

        def step(space: Space, number: Number) -> Value:
            nonlocal spent
            share = next(shares)
            size = self._radius * (share if type(self._radius) is float else Fraction(share))
            if space.layout in (int, bool) and 0 < abs(size) < 1 <= self._radius:
                size = math.copysign(1, size)
            end = space.stepped(number, size)
            if isinstance(relation, L1):
                cost = float(abs(end - number) / self._radius)
            elif isinstance(relation, Linf) and is_number(relation.moved) and not self.dense:
                cost = (end != number) / int(relation.moved)
            else:
                cost = 0.0
            if spent + cost > _ALL_SPENT:
                return number
            spent += cost
            return end

        return Row(record, self.records.mapped(record, step), move, spent, name)

    def _replaced(self, record: Value, other: Value) -> Value:
        """`other`; but the fields of an input that is a tuple are each a record."""
        if self.sized or not isinstance(self.space.layout, TupleOf):
            return other
        places = [i for i, field in enumerate(record) if field != other[i]][: int(self._radius)]
        return tuple(other[i] if i in places else field for i, field in enumerate(record))

    def towards(self, record: Value, number: Number, share: float = 1) -> Row:
        """A row that is removed, or replaced by one of `number`, or moved by `share`."""
        if isinstance(self.setup.relation, Replace):
            inner = len(record) if isinstance(record, list | dict) else None
            return self.row(record, (self.plain(number, inner),))
        return self.row(record, (GONE if self.whole_records else share,))

    def moved_at_random(self, record: Value, rng: Random, name: int | None = None) -> Row:
        if isinstance(self.setup.relation, AddRemove):
            return self.row(record, (GONE,), name)
        if self.whole_records:
            return self.row(record, (self.records.at_random(rng, self.inner),), name)
        count, size, roll = count_numbers(record) or 1, rng.choice(_SHARES), rng.random()
        if roll < 0.4:
            return self.row(record, (rng.choice((size, -size)),), name)
        place = rng.randrange(count)
        chosen = (roll > 0.8 or i == place for i in range(count))
        return self.row(record, tuple(rng.choice((size, -size)) * each for each in chosen), name)

    def settled(self, rows: Draft, first: int = 0) -> list[Row]:
        """`rows`, with those changes that the distance pays for, from the `first` row on."""
        rows, spent = list(rows), 0.0
        if self.dense:
            return rows
        for place in chain(range(first, len(rows)), range(min(first, len(rows)))):
            row = rows[place]
            if row.spent and spent + row.spent > _ALL_SPENT:
                rows[place] = Row(row.left, row.left, name=row.name)
            else:
                spent += row.spent
        return rows

    def left(self, rows: Draft) -> Value:
        """The first input of `pair`."""
        records = [row.left for row in rows]
        return self.space.collected(records) if self.sized else records[0]

    def pair(self, rows: Draft) -> Pair:
        """The two inputs of settled `rows`."""
        left, right = [row.left for row in rows], [row.right for row in rows]
        if isinstance(self.space.layout, DictOf):
            entries = self.space.collected(rows, [row.name for row in rows])
            rows = list(entries.values())
            pair: Pair = (
                {key: row.left for key, row in entries.items()},
                {key: row.right for key, row in entries.items() if row.right is not GONE},
            )
        elif self.sized:
            right = [record for record in right if record is not GONE]
            pair = self.space.collected(left), self.space.collected(right)
        else:
            pair = left[0], right[0]
        return (
            self._by_bounds(pair[0], rows) if isinstance(self.setup.relation, PerElement) else pair
        )

    def _by_bounds(self, left: Value, rows: Draft) -> Pair:
        relation = self.setup.relation_at(left)
        assert isinstance(relation, PerElement)
        bounds = relation.flat_bounds(left)
        if bounds is None or min(bounds, default=0) < 0:
            raise InputError("the per-element bounds must be laid out like the input, and be >= 0")
        moves = (zip(numbers_in(row.left), cycle(row.move or (0,))) for row in rows)
        shares = (share for move in moves for _, share in move)
        steps = (
            bound and Fraction(share) * bound for share, bound in zip(shares, bounds, strict=True)
        )
        return left, self.space.mapped(left, lambda space, x: space.stepped(x, next(steps)))

    def corners(self, size: int, value: Number, inner: int | None = None) -> Iterator[list[Row]]:
        """Equal records, with the changes that are the worst case of most mechanisms."""
        record, far = self.plain(value, inner), self.palette.far
        if not size:
            yield []
            return
        still, up = Row(record, record), self.towards(record, value + self.palette.unit)
        down = self.towards(record, -far, -1)
        if self.dense:
            yield [down] * (size - 1) + [up]
            yield [up] * size
            yield [up] * ((size + 1) // 2) + [down] * (size // 2)
            yield [up] + [down] * (size - 1)
            return
        changes = min(size, math.ceil(self._radius)) if self.whole_records else 1

        def among(row: Row, others: Row, last: bool) -> list[Row]:
            rows = [row] * changes + [others] * (size - changes)
            return rows[::-1] if last else rows

        high, low = (self.plain(number, inner) for number in (far, -far))
        yield among(up, still, last=True)
        if self.whole_records:
            yield among(self.towards(high, -far), still, last=False)
        else:
            count = size * count_numbers(record) if isinstance(self.setup.relation, L1) else 1
            yield self.settled([self.towards(record, 0, 2.0 ** -(count - 1).bit_length())] * size)
        yield among(down, still, last=False)
        yield among(self.towards(high, -far, -1), Row(low, low), last=False)
        yield among(self.towards(low, far), Row(high, high), last=True)

    def at_random(self, size: int, rng: Random) -> list[Row]:
        """Any draft of this size. Its records come from a few, so that some are alike."""
        records = [
            self.records.at_random(rng, self.inner) for _ in range(rng.randint(1, size or 1))
        ]
        rows = [self.moved_at_random(rng.choice(records), rng) for _ in range(size)]
        return self.settled(rows, rng.randrange(size or 1))

    def lengthened(self, rows: Draft, length: int, inner: bool) -> list[Row]:
        """A like draft with so many rows; or else with `inner` lists that long."""
        if not inner:
            return self.settled(stretched(rows, length))
        longer = []
        for row in rows:
            replaced = row.move and isinstance(self.setup.relation, Replace)
            move = (_grown(self.records, row.right, length),) if replaced else row.move
            longer.append(self.row(_grown(self.records, row.left, length), move, row.name))
        return self.settled(longer)


def _grown(space: Space, value: Value, length: int) -> Value:
    if isinstance(space.layout, ListOf | DictOf):
        items = list(value.values() if isinstance(value, dict) else value)
        return space.collected(stretched(items, length))
    if isinstance(space.layout, TupleOf):
        return tuple(_grown(*each, length) for each in zip(space.parts, value, strict=True))
    return value
