"""Every pair of neighbouring inputs, as a few pairs of values with unknowns in them."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import combinations, pairwise, product
from typing import Any, TypeAlias

from dpcheck.constants import Patience
from dpcheck.privacy.neighbors import (
    L1,
    AddRemove,
    Limit,
    Linf,
    PerElement,
    Relation,
    Replace,
    is_number,
)
from dpcheck.tester.layouts import DictOf, Exactly, Layout, ListOf, OneOf, TupleOf
from dpcheck.tester.prove.logic.terms import (
    TRUE,
    Sort,
    Symbol,
    Term,
    eq,
    every,
    ite,
    le,
    lift,
    lt,
    some,
)
from dpcheck.tester.prove.running.machine import Pace
from dpcheck.tester.prove.running.sequences import field as part_of
from dpcheck.tester.prove.running.values import (
    Kind,
    Scalar,
    Seq,
    Stretch,
    Unsupported,
    Value,
    any_place,
    merge,
    same,
    seq_of,
    substitute,
)

Index: TypeAlias = tuple[Term, ...]  # a place in each enclosing list
Reader: TypeAlias = Callable[[Index, int], Value]  # the value there, on side 0 or 1

_MOST_RECORDS: Patience[int] = 8  # that may differ between neighbours
_SCALARS: dict[Any, tuple[Sort, Kind]] = {
    bool: ("Bool", Kind.BOOL),
    int: ("Int", Kind.INT),
    float: ("Real", Kind.REAL),
    Fraction: ("Real", Kind.REAL),
    str: ("Int", Kind.WORD),
}


@dataclass(frozen=True)
class Neighbors:
    """Two inputs, of which `facts` hold. They differ only at `marks`, if there are any.

    Where the claim reads their values, it is `limit` more than the one that is given. Where the
    bounds do, they must be `alike` for both; `reach` then has that of each left number.
    """

    sides: tuple[Value, Value]
    facts: tuple[Term, ...] = ()
    size: Symbol | None = None  # how many records the two have between them
    marks: tuple[Term, ...] = ()
    paces: tuple[Pace, Pace] = field(default_factory=lambda: (Pace(), Pace()))
    limit: Any = 0
    alike: Term = TRUE
    reach: Mapping[Term, Term] = field(default_factory=dict)

    @property
    def way(self) -> tuple[int, ...]:
        """How many records each input lacks."""
        return tuple(len(pace.gaps) for pace in self.paces)


@dataclass(frozen=True)
class _Room:
    """How far the numbers in a part of the input may move.

    `bound` gives a limit for each. Where they share a budget, the parts divide the stretch from
    `start` to `end` among them, and a number's `weight` must fit into its piece.
    """

    bound: Callable[[Index], Any]
    weight: Callable[[Term], Term] | None = None
    start: Callable[[Index], Term] = lambda _: lift(0)
    end: Callable[[Index], Term] = lambda _: lift(0)

    def allows(self, index: Index, gap: Term) -> list[Term]:
        bound = self.bound(index)
        if bound is not None and not _is_bound(bound):
            raise Unsupported("the per-element bounds are not laid out like the input")
        facts = (
            []
            if bound is None
            else [le(x, bound if type(bound) is Term else +bound) for x in (gap, -gap)]
        )
        if self.weight:
            piece = self.end(index) - self.start(index)
            facts += [le(self.weight(gap), piece), le(self.weight(-gap), piece)]
        return facts

    def parts(
        self, name: str, parts: int | None, *, rows: bool = False
    ) -> Callable[[int | None], "_Room"]:
        """The room of the field with a number; or, with None, of an item.

        A tuple of bounds serves each of the `rows` of a list.
        """
        cut = Symbol(f"used_{name}", "Real", rising=True)
        cut.facts = lambda c: [le(self.start(c.args[:-1]), c), le(c, self.end(c.args[:-1]))]

        def part(number: int | None) -> _Room:
            def place(index: Index) -> tuple[Index, Term]:
                return (index[:-1], index[-1]) if number is None else (index, lift(number))

            def bound(index: Index) -> Any:
                outer, at = place(index)
                whole = self.bound(outer)
                if whole is None or _is_bound(whole) or (rows and type(whole) is tuple):
                    return whole
                if not isinstance(whole, list | tuple) or at.op != "const" or len(whole) != parts:
                    raise Unsupported("the per-element bounds are for inputs of another size")
                return whole[at.data]

            def cut_at(offset: int) -> Callable[[Index], Term]:
                return lambda index: cut(*place(index)[0], place(index)[1] + offset)

            return _Room(bound, self.weight, cut_at(0), cut_at(1))

        return part


@dataclass(frozen=True)
class _Builder:
    """Makes readers. Without a room, both sides read the same. Inner lists have up to `most`."""

    low: Limit
    high: Limit
    most: int | None

    def reader(self, layout: Layout, name: str, room: _Room | None) -> Reader:
        match layout:
            case Exactly(value):
                return lambda *_: value
            case OneOf(choices):
                return self._either(choices, name, room)
            case TupleOf(fields):
                rooms = room and room.parts(name, len(fields))
                readers = [
                    self._for_field(k).reader(each, f"{name}_{k}", rooms and rooms(k))
                    for k, each in enumerate(fields)
                ]
                return lambda index, side: seq_of("tuple", (read(index, side) for read in readers))
            case ListOf() | DictOf():
                items, length = self.items(layout, name, room), Symbol(f"len_{name}", "Int", low=0)
                if (most := self.most) is not None:
                    length.facts = lambda count: [le(count, most)]
                return lambda index, side: self.listed(
                    layout, length(*index), lambda j: items((*index, j), side)
                )
        return self._scalar(layout, name, room)

    def items(
        self, layout: ListOf | DictOf, name: str, room: _Room | None, count: int | None = None
    ) -> Reader:
        rows = isinstance(layout, ListOf) and layout.kind is list and type(layout.item) is TupleOf
        room = room and room.parts(name, count if isinstance(layout, ListOf) else None, rows=rows)(
            None
        )
        if isinstance(layout, ListOf):
            unlimited = layout.kind is tuple and tuple in (type(self.low), type(self.high))
            builder = replace(self, low=None, high=None) if unlimited else self
            return builder.reader(layout.item, f"{name}_item", room)
        key = _Builder(None, None, self.most).reader(layout.key, f"{name}_key", None)
        value = self.reader(layout.value, f"{name}_value", room)
        return lambda index, side: seq_of("tuple", (key(index, side), value(index, side)))

    def listed(self, layout: ListOf | DictOf, count: Term, at: Callable[[Term], Value]) -> Seq:
        kind = layout.kind.__name__ if isinstance(layout, ListOf) else "dict"
        if self.most is None:
            return Seq(kind, (), Stretch(count, at, keyed=kind == "dict"))
        most = count.data if count.op == "const" else self.most
        return Seq(kind, tuple((lt(k, count), at(lift(k))) for k in range(most)))

    def _for_field(self, k: int) -> "_Builder":
        if any(isinstance(each, tuple) and k >= len(each) for each in (self.low, self.high)):
            return replace(self, low=None, high=None)
        low, high = (x[k] if isinstance(x, tuple) else x for x in (self.low, self.high))
        return replace(self, low=low, high=high)

    def _either(self, choices: tuple[Layout, ...], name: str, room: _Room | None) -> Reader:
        if float in choices:
            choices = tuple(each for each in choices if each not in (int, Fraction))
        fixed = [c for c in choices if c is str or (type(c) is Exactly and not is_number(c.value))]
        if room and len(choices) - len(fixed) > 1:
            raise Unsupported("a value of the input may move from one type to another")
        readers = [self.reader(each, f"{name}_or{k}", room) for k, each in enumerate(choices)]
        tag = Symbol(f"type_{name}", "Int")

        def read(index: Index, side: int) -> Value:
            value = readers[0](index, side)
            for k in range(1, len(readers)):
                value = merge(eq(tag(*index), k), readers[k](index, side), value)
            return value

        return read

    def _scalar(self, layout: Layout, name: str, room: _Room | None) -> Reader:
        sort, kind = _SCALARS[layout]

        def amount(term: Term) -> Term:
            return ite(term, 1, 0) if kind is Kind.BOOL else term

        def in_range(term: Term) -> list[Term]:
            if kind is Kind.WORD or tuple in (type(self.low), type(self.high)):
                return []
            ends = ((self.low, amount(term)), (amount(term), self.high))
            return [le(a, b) for a, b in ends if a is not None and b is not None]

        first = second = Symbol(name, sort, facts=in_range)
        if room and kind is not Kind.WORD:

            def near(y: Term) -> list[Term]:
                return in_range(y) + room.allows(y.args, amount(y) - amount(first(*y.args)))

            second = Symbol(f"{name}_moved", sort, facts=near)
        return lambda index, side: Scalar((first, second)[side](*index), kind)


def neighbors(
    layout: Layout, relation: Relation, size: int | None, least: int
) -> Iterator[Neighbors]:
    """All ordered pairs whose longer input has `size`, or any. None is shorter than `least`."""
    builder = _Builder(relation.low, relation.high, size)
    if not isinstance(layout, ListOf | DictOf):
        yield _unsized(builder, layout, relation)
    elif isinstance(relation, AddRemove):
        for lacks in product(range(_records(relation) + 1), repeat=2):
            shorter = least if size is None else size - abs(lacks[0] - lacks[1])
            if 0 < sum(lacks) <= relation.radius and shorter >= least:
                yield _with_gaps(builder, layout, lacks, least)
    else:
        symbol = Symbol("size", "Int", low=least) if size is None else None
        count = symbol() if symbol else lift(size)
        if isinstance(relation, Replace):
            marks = _marks("replaced", _records(relation))
            read = _replaced(builder, layout, marks)
        else:
            marks, read = (), builder.items(layout, "x", _room(relation), size)
        left, right = (builder.listed(layout, count, lambda j, s=s: read((j,), s)) for s in (0, 1))  # type: ignore[misc]
        inside = tuple(lt(mark, count) for mark in marks)
        yield Neighbors((left, right), inside + _distinct_keys(left), symbol, marks)


def within_bounds_of(
    layout: Layout, relation: PerElement, size: int, bounds: Callable[[Value], Any]
) -> Neighbors:
    """All ordered pairs of this size, where the `bounds` are terms of an input's values."""
    known: list[Any] = []  # facts are asked for only after it is filled
    builder, room = _Builder(relation.low, relation.high, size), _Room(lambda _: known[0])
    if isinstance(layout, ListOf | DictOf):
        read = builder.items(layout, "x", room, size)
        left = builder.listed(layout, lift(size), lambda j: read((j,), 0))
        right = builder.listed(layout, lift(size), lambda j: read((j,), 1))
    else:
        read = builder.reader(layout, "x", room)
        left, right = read((), 0), read((), 1)
    known.append(bounds(left))
    ours, moved = (list(_by_number(side, known[0])) for side in (left, right))
    fixed = {y: x for (x, bound), (y, _) in zip(ours, moved, strict=True) if bound is lift(0)}
    right = substitute(right, fixed)
    theirs = _by_number(left, bounds(right))
    alike = every(eq(a, b) for (_, a), (_, b) in zip(ours, theirs, strict=True))
    return Neighbors((left, right), alike=alike, reach=dict(ours))


def _by_number(value: Value, bounds: Any) -> Iterator[tuple[Term, Term]]:
    """Each number of an input, with its bound. A tuple of bounds serves each row of a list."""
    if type(value) is Scalar and type(bounds) is Term:
        yield value.term, bounds
    elif type(value) is Seq and value.is_plain and value.kind != "dict":
        rows = value.kind == "list" and type(bounds) is tuple and Seq in map(type, value.items)
        each = [bounds] * len(value.items) if rows or type(bounds) is Term else bounds
        if len(each) != len(value.items):
            raise Unsupported("the per-element bounds are for inputs of another size")
        for item, bound in zip(value.items, each, strict=True):
            yield from _by_number(item, bound)
    else:
        raise Unsupported("the per-element bounds are not laid out like the input")


def _is_bound(bound: Any) -> bool:
    return type(bound) is Term or is_number(bound)


def _room(relation: Relation) -> _Room:
    if isinstance(relation, L1):
        return _Room(lambda _: None, lambda gap: gap, end=lambda _: lift(relation.radius))
    if isinstance(relation, Linf) and relation.moved is not None:
        most = lift(math.floor(relation.moved))  # type: ignore[arg-type]
        return _Room(
            lambda _: relation.radius, lambda gap: ite(eq(gap, 0), 0, 1), end=lambda _: most
        )
    if isinstance(relation, Linf):
        return _Room(lambda _: relation.radius)
    if isinstance(relation, PerElement):
        return _Room(lambda _: relation.bounds)
    raise Unsupported(f"{relation.name} neighbours of such an input have no formula")


def _records(relation: AddRemove | Replace) -> int:
    if relation.radius > _MOST_RECORDS:
        raise Unsupported(f"neighbours differ in more than {_MOST_RECORDS} records")
    return math.floor(relation.radius)


def _marks(name: str, count: int) -> tuple[Term, ...]:
    return tuple(Symbol(f"{name}{k}", "Int", low=0)() for k in range(count))


def _unsized(builder: _Builder, layout: Layout, relation: Relation) -> Neighbors:
    if not isinstance(relation, Replace):
        read = builder.reader(layout, "x", _room(relation))
        return Neighbors((read((), 0), read((), 1)))
    left, right = (builder.reader(layout, name, None)((), 0) for name in "xy")
    if isinstance(layout, TupleOf):
        marks = _marks("replaced", _records(relation))
        fields = enumerate(zip(left.items, right.items, strict=True))
        right = seq_of(
            "tuple", (merge(some(eq(p, k) for p in marks), y, x) for k, (x, y) in fields)
        )
    return Neighbors((left, right))


def _replaced(builder: _Builder, layout: ListOf | DictOf, marks: tuple[Term, ...]) -> Reader:
    old, new = (builder.items(layout, name, None) for name in "xy")

    def read(index: Index, side: int) -> Value:
        record = old(index, 0)
        if not side:
            return record
        other = new(index, 0)
        if isinstance(layout, DictOf):
            other = seq_of("tuple", (part_of(record, 0), part_of(other, 1)))
        return merge(some(eq(index[0], mark) for mark in marks), other, record)

    return read


def _with_gaps(
    builder: _Builder, layout: ListOf | DictOf, lacks: tuple[int, ...], least: int
) -> Neighbors:
    """The records of both inputs stand in one row, of which each input lacks some."""
    size = builder.most
    symbol = Symbol("size", "Int", low=least + max(lacks)) if size is None else None
    count = symbol() if symbol else lift((size or 0) + min(lacks))
    gaps = _marks("left_lacks", lacks[0]), _marks("right_lacks", lacks[1])
    facts = [lt(a, b) for own in gaps for a, b in pairwise((*own, count))]
    facts += [~eq(a, b) for a, b in product(*gaps)]
    read, paces = builder.items(layout, "x", None), (Pace(symbol, gaps[0]), Pace(symbol, gaps[1]))
    left, right = (
        builder.listed(layout, count - len(pace.gaps), lambda j, p=pace: read((p.round_of(j),), 0))  # type: ignore[misc]
        for pace in paces
    )
    facts += _distinct_keys(left) + _distinct_keys(right)
    return Neighbors((left, right), tuple(facts), symbol, gaps[0] + gaps[1], paces)


def _distinct_keys(seq: Seq) -> tuple[Term, ...]:
    keys = [part_of(entry, 0) for entry in seq.items] if seq.kind == "dict" else []
    return tuple(~same(a, b, lambda _: any_place()) for a, b in combinations(keys, 2))
