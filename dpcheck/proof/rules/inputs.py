"""Every pair of neighbouring inputs, as a few pairs of values with unknowns in them."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations, pairwise, product

from dpcheck.constants import Patience
from dpcheck.privacy.neighbors import (
    L1,
    AddRemove,
    Linf,
    PerElement,
    Relation,
    Replace,
)
from dpcheck.privacy.numeric import Rational
from dpcheck.proof.logic.terms import (
    TRUE,
    Symbol,
    Term,
    eq,
    every,
    ite,
    lift,
    lt,
    some,
)
from dpcheck.proof.rules.unknowns import Builder, Index, Part, Reader, Room
from dpcheck.proof.running.machine import Pace
from dpcheck.proof.running.scalars import Scalar
from dpcheck.proof.running.sequences import field as part_of
from dpcheck.proof.running.values import (
    Seq,
    Unsupported,
    Value,
    any_place,
    merge,
    parts_of,
    same,
    seq_of,
    substitute,
)
from dpcheck.setup.layouts import DictOf, Layout, ListOf, TupleOf

_MOST_RECORDS: Patience[int] = 8  # that may differ between neighbours
_MARKS = {
    "replaced": "the place of a record that is replaced",
    "left_lacks": "the place of a record that the first input lacks",
    "right_lacks": "the place of a record that the second input lacks",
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
    limit: Term | Rational = 0
    alike: Term = TRUE
    reach: Mapping[Term, Term] = field(default_factory=dict)
    parts: Mapping[Symbol, Part] = field(default_factory=dict)

    @property
    def way(self) -> tuple[int, ...]:
        """How many records each input lacks."""
        return tuple(len(pace.gaps) for pace in self.paces)


def neighbors(
    layout: Layout, relation: Relation, size: int | None, least: int, inner: int | None = None
) -> Iterator[Neighbors]:
    """All ordered pairs whose longer input has `size`, or any. None is shorter than `least`.

    The lists inside them have up to `inner` items, or else up to `size`.
    """
    builder = Builder(relation.low, relation.high, size if inner is None else inner)
    for pair in _neighbors(builder, layout, relation, size, least):
        yield replace(pair, parts=builder.parts)


def _neighbors(
    builder: Builder, layout: Layout, relation: Relation, size: int | None, least: int
) -> Iterator[Neighbors]:
    if not isinstance(layout, ListOf | DictOf):
        yield _unsized(builder, layout, relation)
    elif isinstance(relation, AddRemove):
        for lacks in product(range(_records(relation) + 1), repeat=2):
            shorter = least if size is None else size - abs(lacks[0] - lacks[1])
            if 0 < sum(lacks) <= relation.radius and shorter >= least:
                yield _with_gaps(builder, layout, lacks, size, least)
    else:
        symbol = _size(least) if size is None else None
        count = symbol() if symbol else lift(size or 0)
        if isinstance(relation, Replace):
            marks = _marks("replaced", _records(relation))
            read = _replaced(builder, layout, marks)
        else:
            marks, read = (), builder.items(layout, "x", _room(relation), size)
        left = builder.listed(layout, count, lambda j: read((j,), 0))
        right = builder.listed(layout, count, lambda j: read((j,), 1))
        inside = tuple(lt(mark, count) for mark in marks)
        yield Neighbors((left, right), inside + _distinct_keys(left), symbol, marks)


def within_bounds_of(
    layout: Layout, relation: PerElement, size: int, bounds: Callable[[Value], object]
) -> Neighbors:
    """All ordered pairs of this size, where the `bounds` are terms of an input's values."""
    known: list[object] = []  # facts are asked for only after it is filled
    builder, room = Builder(relation.low, relation.high, size), Room(lambda _: known[0])
    left: Value
    right: Value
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
    return Neighbors((left, right), alike=alike, reach=dict(ours), parts=builder.parts)


def _by_number(value: Value, bounds: object) -> Iterator[tuple[Term, Term]]:
    """Each number of an input, with its bound. A tuple of bounds serves each row of a list."""
    if type(value) is Scalar and type(bounds) is Term:
        yield value.term, bounds
    elif type(value) is Seq and value.is_plain and value.kind != "dict":
        rows = value.kind == "list" and type(bounds) is tuple and Seq in map(type, value.items)
        each = [bounds] * len(value.items) if rows or type(bounds) is Term else bounds
        if not isinstance(each, list | tuple) or len(each) != len(value.items):
            raise Unsupported("the per-element bounds are for inputs of another size")
        for item, bound in zip(value.items, each, strict=True):
            yield from _by_number(item, bound)
    else:
        raise Unsupported("the per-element bounds are not laid out like the input")


def _room(relation: Relation) -> Room:
    if isinstance(relation, L1):
        return Room(lambda _: None, lambda gap: gap, end=lambda _: lift(relation.radius))
    if isinstance(relation, Linf) and relation.moved is not None:
        assert not callable(relation.moved)
        most = lift(math.floor(relation.moved))
        return Room(
            lambda _: relation.radius, lambda gap: ite(eq(gap, 0), 0, 1), end=lambda _: most
        )
    if isinstance(relation, Linf):
        return Room(lambda _: relation.radius)
    if isinstance(relation, PerElement):
        return Room(lambda _: relation.bounds)
    raise Unsupported(f"{relation.name} neighbours of such an input have no formula")


def _records(relation: AddRemove | Replace) -> int:
    if relation.radius > _MOST_RECORDS:
        raise Unsupported(f"neighbours differ in more than {_MOST_RECORDS} records")
    return math.floor(relation.radius)


def _marks(name: str, count: int) -> tuple[Term, ...]:
    symbols = (Symbol(f"{name}{k}", "Int", low=0, meaning=_MARKS[name]) for k in range(count))
    return tuple(symbol() for symbol in symbols)


def _size(least: int) -> Symbol:
    meaning = "how many records the two inputs have between them"
    return Symbol("size", "Int", low=least, meaning=meaning)


def _unsized(builder: Builder, layout: Layout, relation: Relation) -> Neighbors:
    if not isinstance(relation, Replace):
        read = builder.reader(layout, "x", _room(relation))
        return Neighbors((read((), 0), read((), 1)))
    left, right = (builder.reader(layout, name, None)((), 0) for name in "xy")
    if isinstance(layout, TupleOf):
        marks = _marks("replaced", _records(relation))
        fields = enumerate(zip(parts_of(left), parts_of(right), strict=True))
        right = seq_of(
            "tuple", (merge(some(eq(p, k) for p in marks), y, x) for k, (x, y) in fields)
        )
    return Neighbors((left, right))


def _replaced(builder: Builder, layout: ListOf | DictOf, marks: tuple[Term, ...]) -> Reader:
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
    builder: Builder, layout: ListOf | DictOf, lacks: tuple[int, ...], size: int | None, least: int
) -> Neighbors:
    """The records of both inputs stand in one row, of which each input lacks some."""
    symbol = _size(least + max(lacks)) if size is None else None
    count = symbol() if symbol else lift((size or 0) + min(lacks))
    gaps = _marks("left_lacks", lacks[0]), _marks("right_lacks", lacks[1])
    facts = [lt(a, b) for own in gaps for a, b in pairwise((*own, count))]
    facts += [~eq(a, b) for a, b in product(*gaps)]
    read, paces = builder.items(layout, "x", None), (Pace(symbol, gaps[0]), Pace(symbol, gaps[1]))

    def kept_by(pace: Pace) -> Seq:
        count_kept = count - len(pace.gaps)
        return builder.listed(layout, count_kept, lambda j: read((pace.round_of(j),), 0))

    left, right = map(kept_by, paces)
    facts += _distinct_keys(left) + _distinct_keys(right)
    return Neighbors((left, right), tuple(facts), symbol, gaps[0] + gaps[1], paces)


def _distinct_keys(seq: Seq) -> tuple[Term, ...]:
    keys = [part_of(entry, 0) for entry in seq.items] if seq.kind == "dict" else []
    return tuple(~same(a, b, lambda _: any_place()) for a, b in combinations(keys, 2))
