"""The values of a run whose input and noise are unknown.

Python's own numbers, strings and None stand for themselves, so arithmetic on them is done in
floats, just as the mechanism does it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from enum import Enum
from fractions import Fraction
from functools import partial
from itertools import zip_longest
from typing import TypeAlias, TypeGuard

from dpcheck.constants import Patience
from dpcheck.proof.logic.terms import (
    FALSE,
    TRUE,
    Symbol,
    Term,
    combine,
    eq,
    every,
    ite,
    le,
    lift,
    lt,
    rewrite,
    some,
)
from dpcheck.proof.running.scalars import Concrete, Kind, Scalar, as_scalar, either, from_terms

_MOST_OPTIONS: Patience[int] = 48  # floats that a value may be, before it becomes one term


class Unsupported(Exception):
    """The prover has no model of this. The message ends a sentence about a line."""


class Absent(Enum):
    UNBOUND = "a variable that has no value yet"
    LOST = "a variable that an earlier round of a loop has set"
    NOTHING = "an item of an empty list"


@dataclass(frozen=True, eq=False, repr=False)
class Choice:
    """Values that do not blend into one. Where it is read, just one condition holds."""

    options: tuple[Slot, ...]


@dataclass(frozen=True)
class Ref:
    """A list or dict that can change. A bare `Seq` cannot."""

    address: int


@dataclass(frozen=True, eq=False)
class Stretch:
    """`count` places, which is never negative. With `present`, only some of them hold an item."""

    count: Term
    at: Callable[[Term], Value]
    present: Callable[[Term], Term] | None = None
    keyed: bool = False  # these are the entries of a dict, and no key comes twice


@dataclass(frozen=True, eq=False)
class Seq:
    """A stretch of any length, and then `slots`.

    A dict holds (key, value) tuples. With a stretch, they are its writes in order.
    """

    kind: str
    slots: tuple[Slot, ...] = ()
    stretch: Stretch | None = None

    @property
    def is_plain(self) -> bool:
        """Whether its length is known."""
        return self.stretch is None and all(guard is TRUE for guard, _ in self.slots)

    @property
    def items(self) -> list[Value]:
        return [value for _, value in self.slots]


Value: TypeAlias = Concrete | Scalar | Seq | Ref | Choice | Absent
Slot: TypeAlias = tuple[Term, Value]  # a value, and when it is there


def seq_of(kind: str, items: Iterable[Value]) -> Seq:
    return Seq(kind, tuple((TRUE, item) for item in items))


def parts_of(record: Value) -> list[Value]:
    """The items of one of the prover's own tuples."""
    assert type(record) is Seq and record.is_plain
    return record.items


def is_concrete(value: object) -> TypeGuard[Concrete]:
    return value is None or type(value) in (bool, int, float, Fraction, str)


def options(value: Value) -> tuple[Slot, ...]:
    return value.options if type(value) is Choice else ((TRUE, value),)


def family(value: Value) -> Hashable:
    """Values of one family can be written as one term, or item by item."""
    if type(value) is Seq:
        return value.kind, len(value.slots) if value.kind == "tuple" and value.is_plain else None
    if found := as_scalar(value):
        return Kind.REAL if Kind.INT <= found.kind <= Kind.REAL else found.kind
    return repr(value)


def merge(test: Term, then: Value, otherwise: Value) -> Value:
    """`then` if `test`, else `otherwise`."""
    if test is TRUE or then is otherwise or otherwise is Absent.NOTHING:
        return then
    if test is FALSE or then is Absent.NOTHING:
        return otherwise
    if Absent.LOST in (then, otherwise):
        return Absent.LOST
    groups: dict[Hashable, tuple[list[Slot], list[Slot]]] = {}
    for side, arm_value in enumerate((then, otherwise)):
        for option in options(arm_value):
            groups.setdefault(family(option[1]), ([], []))[side].append(option)
    merged: list[Slot] = []
    for first, second in groups.values():
        values = [option for _, option in first + second]
        if all(map(is_concrete, values)) and any(map(_stays_apart, values)):
            apart: dict[str, Slot] = {}
            for arm, slots in ((test, first), (~test, second)):
                for guard, value in slots:
                    apart[repr(value)] = (arm & guard) | apart.get(repr(value), [FALSE])[0], value
            if len(apart) <= _MOST_OPTIONS:
                merged += apart.values()
                continue
        guard = ite(test, some(g for g, _ in first), some(g for g, _ in second))
        merged.append((guard, _blend(test, blended(first), blended(second))))
    merged = [option for option in merged if option[0] is not FALSE] or merged
    return Choice(tuple(merged)) if len(merged) > 1 else merged[0][1]


def _stays_apart(value: Value) -> bool:
    """Whether a term would lose something of it: a float's rounding, or a string's letters."""
    return (found := as_scalar(value)) is not None and found.kind > Kind.GRID


def blended(slots: Iterable[Slot]) -> Value:
    """One value for options of one family."""
    value: Value = Absent.NOTHING
    for guard, option in slots:
        value = _blend(guard, option, value)
    return value


def _blend(test: Term, a: Value, b: Value) -> Value:
    if a is b or Absent.NOTHING in (a, b) or (type(a) is type(b) and a == b):
        return b if a is Absent.NOTHING else a
    if type(a) is Seq and type(b) is Seq and a.kind == b.kind:
        return _blend_seqs(test, a, b)
    if family(a) != family(b):
        raise Unsupported("needs one kind of value where it may have several")
    x, y = as_scalar(a), as_scalar(b)
    return either(test, x, y) if x and y else a


def _blend_seqs(test: Term, a: Seq, b: Seq) -> Seq:
    if a.stretch is b.stretch:
        pairs = zip_longest(a.slots, b.slots, fillvalue=(FALSE, Absent.NOTHING))
        slots = tuple((ite(test, g, h), merge(test, v, w)) for (g, v), (h, w) in pairs)
        return Seq(a.kind, slots, a.stretch)
    x, y = as_stretch(a), as_stretch(b)

    def present(j: Term) -> Term:
        return ite(test, is_present(x, j), is_present(y, j))

    stretch = Stretch(
        ite(test, x.count, y.count),
        lambda j: merge(test, x.at(j), y.at(j)),
        present if x.present or y.present else None,
    )
    return Seq(a.kind, (), stretch)


def is_present(stretch: Stretch, place: Term) -> Term:
    return stretch.present(place) if stretch.present else TRUE


def ranks(slots: Iterable[Slot]) -> Iterator[Term]:
    """How many items come before each slot, and then how many there are."""
    rank = lift(0)
    for guard, _ in slots:
        yield rank
        rank += ite(guard, 1, 0)
    yield rank


def as_stretch(seq: Seq) -> Stretch:
    """The whole of `seq` as one stretch, which has gaps only if its own has."""
    base = seq.stretch or Stretch(lift(0), lambda _: Absent.NOTHING)
    if not seq.slots:
        return base
    places = list(map(lift, range(len(seq.slots) + 1))) if base.present else list(ranks(seq.slots))

    def at(j: Term) -> Value:
        found: Value = Absent.NOTHING
        for (guard, value), place in zip(seq.slots, places, strict=False):
            if (here := guard & eq(j - base.count, place)) is not FALSE:
                found = merge(here, value, found)
        inside = lt(j, base.count)
        return found if inside is FALSE else merge(inside, base.at(j), found)

    def present(j: Term) -> Term:
        tail = (g & eq(j - base.count, k) for k, (g, _) in enumerate(seq.slots))
        return ite(lt(j, base.count), is_present(base, j), some(tail))

    return Stretch(base.count + places[-1], at, present if base.present else None)


def same(
    a: Value, b: Value, places: Callable[[int], Term], depth: int = 0, *, types: bool = True
) -> Term:
    """A condition under which two values without `Ref`s are equal.

    Stretches are compared at one place for each depth, so it must hold at any such `places`.
    Without `types`, 3 equals 3.0. Code that goes on to use the two can tell them apart.
    """
    inner = partial(same, places=places, depth=depth, types=types)
    if type(a) is Choice or type(b) is Choice:
        pairs = ((g & h, v, w) for g, v in options(a) for h, w in options(b))
        return some(both & inner(v, w) for both, v, w in pairs)
    if type(a) is not Seq or type(b) is not Seq:
        x, y = as_scalar(a), as_scalar(b)
        if family(a) != family(b) or a is Absent.LOST:
            return FALSE
        return _same_scalars(x, y, types) if x and y else TRUE
    if a.kind != b.kind or (types and a.kind == "range"):  # whose ends show when it is printed
        return FALSE
    if not a.stretch and not b.stretch and len(a.slots) == len(b.slots):
        rows = zip(a.slots, b.slots, strict=True)
        return every(eq(g, h) & (~g | inner(v, w)) for (g, v), (h, w) in rows)
    s, t, j = as_stretch(a), as_stretch(b), places(depth)
    here = is_present(s, j)
    alike = eq(here, is_present(t, j)) & (~here | inner(s.at(j), t.at(j), depth=depth + 1))
    return eq(s.count, t.count) & (~(le(0, j) & lt(j, s.count)) | alike)


def _same_scalars(x: Scalar, y: Scalar, types: bool) -> Term:
    equal = eq(x.compared, y.compared)
    if types and any(_may_be_negative_zero(each) for each in (x, y)):
        return FALSE
    if types:
        equal &= eq(x.term, y.term) & eq(x.is_float, y.is_float) & eq(x.is_fraction, y.is_fraction)
    return equal


def _may_be_negative_zero(x: Scalar) -> bool:
    """A product with 0.0 keeps the other factor's sign, which a message would show."""
    return x.kind in (Kind.FLOAT, Kind.REAL) and x.term is lift(0) and x.is_float is not FALSE


def any_place() -> Term:
    return Symbol("place", "Int", "choice")()


def substitute(value: Value, changes: dict[Term, Term]) -> Value:
    """`value` with other terms in place of some."""
    done = dict(changes)

    def changed(slots: Iterable[Slot]) -> tuple[Slot, ...]:
        return tuple((rewrite(g, done), substitute(v, done)) for g, v in slots)

    if type(value) is Scalar:
        return from_terms(value.kind, (rewrite(term, done) for term in value.terms))
    if type(value) is Choice:
        return Choice(changed(value.options))
    if type(value) is not Seq:
        return value
    stretch = value.stretch
    if stretch:
        place = any_place()
        item, here = stretch.at(place), is_present(stretch, place)
        stretch = replace(
            stretch,
            count=rewrite(stretch.count, done),
            at=lambda j: substitute(item, {**changes, place: j}),
            present=stretch.present and (lambda j: rewrite(here, {**changes, place: j})),
        )
    return Seq(value.kind, changed(value.slots), stretch)


def inner_slots(value: Value) -> tuple[Slot, ...]:
    """The options of a choice, or the items of a container, with any one item of its stretch."""
    if type(value) is not Seq:
        return value.options if type(value) is Choice else ()
    if not (stretch := value.stretch):
        return value.slots
    place = any_place()
    return *value.slots, (is_present(stretch, place) & lt(place, stretch.count), stretch.at(place))


def terms_in(value: Value) -> Iterator[Term]:
    if type(value) is Scalar:
        yield from value.terms
    for guard, part in inner_slots(value):
        yield guard
        yield from terms_in(part)


def count_of(guards: Iterable[Term]) -> Term:
    """How many of them hold."""
    return combine((1, ite(guard, 1, 0)) for guard in guards)


def overwritten(
    slots: Iterable[Slot], tests: list[Term], new: Callable[[Value], Value]
) -> tuple[Slot, ...]:
    """Slots with `new` of the old value where their test holds. At most one of `tests` does."""
    others = dict.fromkeys((test for test in tests if test.op not in ("const", "not")), FALSE)
    return tuple(
        (guard, old if test is FALSE else merge(test, _given(new(old), others, test), old))
        for (guard, old), test in zip(slots, tests, strict=True)
    )


def _given(value: Value, others: dict[Term, Term], test: Term) -> Value:
    """So that `counts[k] += 1` adds to each count, and not to a choice among them all."""
    return substitute(value, others | {test: TRUE}) if test in others else value


def constant(value: object) -> Value:
    """One of Python's values, which cannot be changed."""
    if isinstance(value, dict):
        return seq_of("dict", map(constant, value.items()))
    if isinstance(value, list | tuple):
        return seq_of("list" if isinstance(value, list) else "tuple", map(constant, value))
    if not is_concrete(value):
        raise Unsupported(f"takes a {type(value).__name__}")
    return value
