"""Neighbours on which no strategy works, for the pointwise engine to judge."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

from dpcheck.constants import Coverage, Patience
from dpcheck.tester.prove.logic.solver import OutOfWork, Query, Solver
from dpcheck.tester.prove.logic.terms import Symbol, Term, applications, eq, floor, le, rewrite
from dpcheck.tester.prove.rules.inputs import Neighbors
from dpcheck.tester.prove.running.values import (
    Choice,
    Kind,
    Scalar,
    Seq,
    Value,
    terms_in,
    word_code,
)

# A pair is first sought among moderate multiples of one over this, which floats hold exactly.
_GRID: Coverage[int] = 4
_MODERATE: Coverage[int] = 1000
_REPEATS: Coverage[int] = 6
_MOST_REPEATED: Coverage[int] = 8  # elements
_WORK: Patience[int] = 300_000
_PERSISTENCE: Patience[int] = 3  # times that, for any pair at all


def breaking_pair(solver: Solver, pair: Neighbors, failures: list[Term]) -> tuple[Any, Any] | None:
    """Inputs on which each of `failures` can come about, each with noise of its own."""
    terms = [term for side in pair.sides for term in terms_in(side)]
    reals = [each for each in applications(*terms) if each.sort == "Real"]
    neat = [eq(floor(x * _GRID), x * _GRID) & le(abs(x), _MODERATE) for x in reals]
    for wishes in (neat, [])[: 1 + bool(neat)]:
        query = Query(solver, [*pair.facts, *map(_with_own_noise, failures), *wishes], terms)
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
        _word(number)
        if value.kind is Kind.WORD
        else Fraction(number)
        if value.kind > Kind.INT
        else number
    )


def _word(code: int) -> str:
    """The string with this code, or else one that is new."""
    text = abs(code).to_bytes((code.bit_length() + 7) // 8)[1:].decode(errors="replace")
    return text if word_code(text) == code else f"w{code}"


def repeating(pair: tuple[Any, Any]) -> Iterator[tuple[Any, Any]]:
    """The pair, with each element that differs repeated in turn.

    A short pair may have a cheap coupling of its own, which pays for each such element.
    """
    left, right = pair
    if type(left) is list and len(left) == len(right):
        rows = [repr(row) for row in zip(left, right, strict=True)]
        for at, row in enumerate(rows[:_MOST_REPEATED]):
            if left[at] != right[at] and rows.index(row) == at:
                first, second = (x[:at] + [x[at]] * _REPEATS + x[at:] for x in pair)
                yield first, second
