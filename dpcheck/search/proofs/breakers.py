"""Neighbours on which no strategy works, for the pointwise engine to judge."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import product, repeat
from typing import Any

from dpcheck.constants import Coverage, Patience
from dpcheck.privacy.neighbors import numbers_in
from dpcheck.proof.logic.solver import OutOfWork, Query, Solver
from dpcheck.proof.logic.terms import (
    Symbol,
    Term,
    applications,
    eq,
    floor,
    le,
    lift,
    rewrite,
)
from dpcheck.proof.rules.inputs import Neighbors
from dpcheck.proof.running import events
from dpcheck.proof.running.scalars import Kind, Scalar, word_of
from dpcheck.proof.running.values import Choice, Seq, Value, terms_in
from dpcheck.setup.values import with_numbers

# A pair is first sought among moderate multiples of one over this, which floats hold exactly.
_GRID: Coverage[int] = 4
_MODERATE: Coverage[int] = 1000
_REPEATS: Coverage[int] = 7
_IDLE: Coverage[int] = 5  # for each element of the pair
# A run should go the same way whether its noise is so many widths high or low.
_MARGINS: Coverage[tuple[float, ...]] = (1, 1 / 4, 0)
_WORK: Patience[int] = 300_000
_PERSISTENCE: Patience[int] = 3  # times that, for any pair at all


def breaking_pair(solver: Solver, pair: Neighbors, failures: list[Term]) -> tuple[Any, Any] | None:
    """Inputs on which each of `failures` can come about, each with noise of its own."""
    own = [*map(_with_own_noise, failures)]
    return _found(solver, pair, own, neat=True) or _found(solver, pair, own, neat=False)


def likely_breaking_pairs(
    solver: Solver, pair: Neighbors, failure: Term, draws: list[events.Draw]
) -> Iterator[tuple[Any, Any]]:
    """Inputs on which `failure` comes about with noise of the usual size: rounded, and as found.

    Random traces then take the costly path often, where on other inputs it may be one in a billion.
    Such a pair has room to be rounded, which is far quicker than asking Z3 for neat numbers.
    """
    if not Query(solver, [*pair.facts, failure]).satisfiable():
        return
    for margin in _MARGINS:
        wanted: list[Term] = []
        for side in dict.fromkeys((-margin, margin)):
            noise = {draw.noise: lift(x) for draw in draws if (x := _noise(draw, side)) is not None}
            wanted.append(_with_own_noise(rewrite(failure, dict(noise))))
        if found := _found(solver, pair, wanted, neat=False):
            left, right = (list(numbers_in(side)) for side in found)
            if len(left) == len(right):
                starts = list(map(_on_grid, left))
                ends = (x + _on_grid(b - a) for x, a, b in zip(starts, left, right, strict=True))
                yield with_numbers(found[0], iter(starts)), with_numbers(found[1], ends)
            yield found


def _on_grid(number: Any) -> Any:
    """It is rounded away from 0, so that a move costs no less."""
    if not isinstance(number, Fraction):
        return number
    return Fraction(math.ceil(number * _GRID) if number > 0 else math.floor(number * _GRID), _GRID)


def _noise(draw: events.Draw, widths: float) -> Fraction | None:
    """Noise of so many widths, or the nearest that the draw can give. None leaves it open."""
    support = draw.family.support
    if draw.outcomes or draw.noise.args or not support.movable or draw.parameter.op != "const":
        return None
    noise = widths * draw.family.width(float(draw.parameter.data))
    noise = abs(noise) if support.has_an_end else noise
    return Fraction(round(noise)) if support.whole else _on_grid(Fraction(noise))


def _found(
    solver: Solver, pair: Neighbors, wanted: list[Term], *, neat: bool
) -> tuple[Any, Any] | None:
    terms = [term for side in pair.sides for term in terms_in(side)]
    reals = [each for each in applications(*terms) if each.sort == "Real"] if neat else []
    wishes = [eq(floor(x * _GRID), x * _GRID) & le(abs(x), _MODERATE) for x in reals]
    query = Query(solver, [*pair.facts, *wanted, *wishes], terms)
    with suppress(OutOfWork):
        if query.satisfiable(most=_WORK * (1 if wishes else _PERSISTENCE)):
            found = dict(zip(terms, query.values(terms), strict=True))
            left, right = (_concrete(side, found.__getitem__) for side in pair.sides)
            return left, right
    return None


def _with_own_noise(term: Term) -> Term:
    copies: dict[Symbol, Symbol] = {}

    def renamed(each: Term) -> Term:
        symbol = each.data
        return (
            each
            if symbol.role == "fixed"
            else copies.setdefault(symbol, replace(symbol))(*each.args)
        )

    return rewrite(term, {}, renamed)


def _concrete(value: Value, found: Callable[[Term], Any]) -> Any:
    if type(value) is Choice:
        return next(_concrete(option, found) for guard, option in value.options if found(guard))
    if type(value) is Seq:
        items = [_concrete(item, found) for guard, item in value.slots if found(guard)]
        return {"list": list, "tuple": tuple, "dict": dict}[value.kind](items)
    if type(value) is not Scalar:
        return value
    number = found(value.term)
    return (
        word_of(number)
        if value.kind is Kind.WORD
        else Fraction(number)
        if value.kind > Kind.INT
        else number
    )


def repeating(pair: tuple[Any, Any]) -> Iterator[tuple[Any, Any]]:
    """The pair, with each element that differs repeated in turn, in whichever list it stands.

    A short pair may have a cheap coupling of its own, which pays for each such element.
    """
    left, right = pair
    if type(left) is dict and type(right) is dict and left.keys() == right.keys():
        for key in left:
            for first, second in repeating((left[key], right[key])):
                yield {**left, key: first}, {**right, key: second}
    if type(left) not in (list, tuple) or type(right) is not type(left) or len(left) != len(right):
        return
    rows = [repr(row) for row in zip(left, right, strict=True)]
    for at, row in enumerate(rows):
        if left[at] == right[at] or rows.index(row) < at:
            continue
        for first, second in repeating((left[at], right[at])):
            yield _spliced(left, at, [first]), _spliced(right, at, [second])
        if type(left) is list:
            yield (
                _spliced(left, at, [left[at]] * _REPEATS),
                _spliced(right, at, [right[at]] * _REPEATS),
            )


def after_idle_elements(pair: tuple[Any, Any]) -> Iterator[tuple[Any, Any]]:
    """The pair, after elements that lie far below the others and rise, or far above and fall.

    They decide nothing, but a coupling that keeps every sample must pay for each.
    """
    left, right = pair
    if type(left) not in (list, tuple) or type(right) is not type(left) or len(left) != len(right):
        return
    at = next((at for at in range(len(left)) if left[at] != right[at]), None)
    if at is None:
        return
    for first, second in after_idle_elements((left[at], right[at])):
        yield _spliced(left, at, [first]), _spliced(right, at, [second])
    if type(left) is list and not isinstance(left[at], list | dict):
        ours, theirs = list[Any](numbers_in(left)), list[Any](numbers_in(right))
        step = max(abs(b - a) for a, b in zip(ours, theirs, strict=True))
        ends, count = (min(ours), max(ours)), _IDLE * len(left)
        for distance, way in product((_MODERATE, 0), (1, -1)):  # a range may leave no room
            start = ends[way < 0] - way * distance * step
            first, second = (with_numbers(left[at], repeat(x)) for x in (start, start + way * step))
            yield [first] * count + left, [second] * count + right


def _spliced(items: Any, at: int, new: list[Any]) -> Any:
    return type(items)([*items[:at], *new, *items[at + 1 :]])
