"""Values of a layout with an unknown for each part, and how far those parts may move."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Literal, TypeAlias

from dpcheck.privacy.neighbors import (
    Limit,
    is_number,
)
from dpcheck.proof.logic.terms import (
    Sort,
    Symbol,
    Term,
    eq,
    ite,
    le,
    lift,
    lt,
)
from dpcheck.proof.running.scalars import Kind, Scalar
from dpcheck.proof.running.values import (
    Seq,
    Stretch,
    Unsupported,
    Value,
    merge,
    seq_of,
)
from dpcheck.setup.layouts import DictOf, Exactly, Layout, ListOf, OneOf, TupleOf

Index: TypeAlias = tuple[Term, ...]  # a place in each enclosing list
PartRole: TypeAlias = Literal["value", "length", "option", "type"]
Reader: TypeAlias = Callable[[Index, int], Value]  # the value there, on side 0 or 1

_SCALARS: dict[Layout, tuple[Sort, Kind]] = {
    bool: ("Bool", Kind.BOOL),
    int: ("Int", Kind.INT),
    float: ("Real", Kind.REAL),
    Fraction: ("Real", Kind.REAL),
    str: ("Int", Kind.WORD),
}


@dataclass(frozen=True)
class Part:
    """What an unknown of the input stands for: a value of this `layout`, or the length of one, or
    which option of a union it is; or, for a union of numbers, whether it is of this type."""

    role: PartRole
    layout: Layout
    low: Limit
    high: Limit
    in_key: bool  # of a dict


@dataclass(frozen=True)
class Room:
    """How far the numbers in a part of the input may move.

    `bound` gives a limit for each. Where they share a budget, the parts divide the stretch from
    `start` to `end` among them, and a number's `weight` must fit into its piece.
    """

    bound: Callable[[Index], object]
    weight: Callable[[Term], Term] | None = None
    start: Callable[[Index], Term] = lambda _: lift(0)
    end: Callable[[Index], Term] = lambda _: lift(0)

    def allows(self, index: Index, gap: Term) -> list[Term]:
        bound = self.bound(index)
        facts = []
        if type(bound) is Term:
            facts += [le(gap, bound), le(-gap, bound)]
        elif is_number(bound):
            facts += [le(gap, +bound), le(-gap, +bound)]  # the sign makes a bool a number
        elif bound is not None:
            raise Unsupported("the per-element bounds are not laid out like the input")
        if self.weight:
            piece = self.end(index) - self.start(index)
            facts += [le(self.weight(gap), piece), le(self.weight(-gap), piece)]
        return facts

    def parts(
        self, name: str, parts: int | None, *, rows: bool = False
    ) -> Callable[[int | None], "Room"]:
        """The room of the field with a number; or, with None, of an item.

        A tuple of bounds serves each of the `rows` of a list.
        """
        meaning = "how much of the distance between the inputs is used up before a place"
        cut = Symbol(f"used_{name}", "Real", rising=True, shown="distance_used", meaning=meaning)
        cut.facts = lambda c: [le(self.start(c.args[:-1]), c), le(c, self.end(c.args[:-1]))]

        def part(number: int | None) -> Room:
            def place(index: Index) -> tuple[Index, Term]:
                return (index[:-1], index[-1]) if number is None else (index, lift(number))

            def bound(index: Index) -> object:
                outer, at = place(index)
                whole = self.bound(outer)
                if whole is None or _is_bound(whole) or (rows and type(whole) is tuple):
                    return whole
                if not isinstance(whole, list | tuple) or at.op != "const" or len(whole) != parts:
                    raise Unsupported("the per-element bounds are for inputs of another size")
                return whole[at.data]

            def cut_at(offset: int) -> Callable[[Index], Term]:
                return lambda index: cut(*place(index)[0], place(index)[1] + offset)

            return Room(bound, self.weight, cut_at(0), cut_at(1))

        return part


@dataclass(frozen=True)
class Builder:
    """Makes readers. Without a room, both sides read the same. Inner lists have up to `most`."""

    low: Limit
    high: Limit
    most: int | None
    parts: dict[Symbol, Part] = field(default_factory=dict)  # of all that it has made
    in_key: bool = False

    def _part(self, symbol: Symbol, role: PartRole, layout: Layout) -> Symbol:
        self.parts[symbol] = Part(role, layout, self.low, self.high, self.in_key)
        return symbol

    def reader(self, layout: Layout, name: str, room: Room | None) -> Reader:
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
                items = self.items(layout, name, room)
                length = self._part(Symbol(f"len_{name}", "Int", low=0), "length", layout)
                if (most := self.most) is not None:
                    length.facts = lambda count: [le(count, most)]
                return lambda index, side: self.listed(
                    layout, length(*index), lambda j: items((*index, j), side)
                )
        return self._scalar(layout, name, room)

    def items(
        self, layout: ListOf | DictOf, name: str, room: Room | None, count: int | None = None
    ) -> Reader:
        rows = isinstance(layout, ListOf) and layout.kind is list and type(layout.item) is TupleOf
        room = room and room.parts(name, count if isinstance(layout, ListOf) else None, rows=rows)(
            None
        )
        if isinstance(layout, ListOf):
            unlimited = layout.kind is tuple and tuple in (type(self.low), type(self.high))
            builder = replace(self, low=None, high=None) if unlimited else self
            return builder.reader(layout.item, f"{name}_item", room)
        keys = replace(self, low=None, high=None, in_key=True)
        key = keys.reader(layout.key, f"{name}_key", None)
        value = self.reader(layout.value, f"{name}_value", room)
        return lambda index, side: seq_of("tuple", (key(index, side), value(index, side)))

    def listed(self, layout: ListOf | DictOf, count: Term, at: Callable[[Term], Value]) -> Seq:
        kind = layout.kind.__name__ if isinstance(layout, ListOf) else "dict"
        if self.most is None:
            return Seq(kind, (), Stretch(count, at, keyed=kind == "dict"))
        most = count.data if count.op == "const" else self.most
        return Seq(kind, tuple((lt(k, count), at(lift(k))) for k in range(most)))

    def _for_field(self, k: int) -> "Builder":
        if any(isinstance(each, tuple) and k >= len(each) for each in (self.low, self.high)):
            return replace(self, low=None, high=None)
        low, high = (x[k] if isinstance(x, tuple) else x for x in (self.low, self.high))
        return replace(self, low=low, high=high)

    def _either(self, choices: tuple[Layout, ...], name: str, room: Room | None) -> Reader:
        others = [each for each in choices if each in (int, Fraction) and float in choices]
        choices = tuple(each for each in choices if each not in others)
        fixed = [c for c in choices if c is str or (type(c) is Exactly and not is_number(c.value))]
        if room and len(choices) - len(fixed) > 1:
            raise Unsupported("a value of the input may move from one type to another")
        readers = [self.reader(each, f"{name}_or{k}", room) for k, each in enumerate(choices)]
        tag = self._part(Symbol(f"type_{name}", "Int"), "option", OneOf(choices))
        if others:
            at = choices.index(float)
            readers[at] = self._of_any_type(readers[at], name, moves=room is not None)

        def read(index: Index, side: int) -> Value:
            value = readers[0](index, side)
            for k in range(1, len(readers)):
                value = merge(eq(tag(*index), k), readers[k](index, side), value)
            return value

        return read

    def _of_any_type(self, floats: Reader, name: str, *, moves: bool) -> Reader:
        """A reader of numbers that may be floats or not, and may change their type as they move."""
        tests = [
            [
                self._part(Symbol(f"{name}{side}_is_{kind.__name__}", "Bool"), "type", kind)
                for kind in (float, Fraction)
            ]
            for side in ("", "_moved")
        ]

        def read(index: Index, side: int) -> Value:
            is_float, is_fraction = (test(*index) for test in tests[side and moves])
            number = floats(index, side)
            assert isinstance(number, Scalar)
            return replace(number, is_float=is_float, is_fraction=is_fraction & ~is_float)

        return read

    def _scalar(self, layout: Layout, name: str, room: Room | None) -> Reader:
        sort, kind = _SCALARS[layout]

        def amount(term: Term) -> Term:
            return ite(term, 1, 0) if kind is Kind.BOOL else term

        def in_range(term: Term) -> list[Term]:
            if kind is Kind.WORD or isinstance(self.low, tuple) or isinstance(self.high, tuple):
                return []
            above = [] if self.low is None else [le(self.low, amount(term))]
            return above + ([] if self.high is None else [le(amount(term), self.high)])

        first = second = self._part(Symbol(name, sort, facts=in_range), "value", layout)
        if room and kind is not Kind.WORD:

            def near(y: Term) -> list[Term]:
                return in_range(y) + room.allows(y.args, amount(y) - amount(first(*y.args)))

            second = self._part(Symbol(f"{name}_moved", sort, facts=near), "value", layout)
        is_fraction = lift(layout is Fraction)
        return lambda index, side: Scalar(
            (first, second)[side](*index), kind, is_fraction=is_fraction
        )


def _is_bound(bound: object) -> bool:
    return type(bound) is Term or is_number(bound)
