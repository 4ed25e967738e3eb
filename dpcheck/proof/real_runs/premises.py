"""Shows that real neighbours, of sizes that a proof speaks of, are among the pairs it covers."""

from collections.abc import Iterator
from itertools import islice
from random import Random
from typing import Any

from dpcheck.constants import Coverage
from dpcheck.inputs.drafts import Drafter
from dpcheck.privacy.neighbors import Pair
from dpcheck.proof.claims import Covered
from dpcheck.proof.logic.solver import Query
from dpcheck.proof.logic.terms import FALSE, Term, eq, every, ite, lift, some
from dpcheck.proof.running.scalars import Kind, as_scalar
from dpcheck.proof.running.values import Choice, Seq, Value, as_stretch
from dpcheck.setup.layouts import nesting

_SHORT: Coverage[int] = 2  # records, and items of a list in one
_MOST_RECORDS: Coverage[int] = 64  # where the options ask for more than that
_CORNERS: Coverage[int] = 2  # at each size, besides one random pair


def uncovered_pair(
    covered: list[Covered], drafter: Drafter, largest: int | None, rng: Random
) -> Pair | None:
    """Two neighbours with no list longer than `largest`, of which `covered` says nothing."""
    for pair in _real_pairs(drafter, largest, rng):
        if not any(_covers(each, pair) for each in covered):
            return pair
    return None


def _real_pairs(drafter: Drafter, largest: int | None, rng: Random) -> Iterator[Pair]:
    """Short pairs, and those that have the most records or the longest lists. Each way in turn."""
    most = _SHORT if largest is None else largest
    short, nested = min(_SHORT, most), nesting(drafter.records.layout) > 0
    shapes = [(short, short), (most, short), *([(short, most)] if nested else [])]
    turned = False
    for size, inner in dict.fromkeys((drafter.fit(size), inner) for size, inner in shapes):
        if drafter.sized and size > (_MOST_RECORDS if largest is None else largest):
            continue
        drafter.inner = inner
        corners = islice(drafter.corners(size, drafter.anchor), _CORNERS)
        for rows in (*corners, drafter.at_random(size, rng)):
            pair = drafter.pair(rows)
            if pair[0] != pair[1] and drafter.setup.admits(*pair):
                yield pair[::-1] if (turned := not turned) else pair


def _covers(covered: Covered, pair: Pair) -> bool:
    unknown = covered.runs.pair
    fits = every(_is(*both) for both in zip(unknown.sides, pair, strict=True))
    if fits is FALSE:
        return False
    enough = covered.claimant.limit_for(pair, covered) if covered.proof else fits
    return Query(covered.claimant.solver, [*unknown.facts, fits, enough]).satisfiable()


def _is(unknown: Value, real: Any) -> Term:
    """That an unknown input is this one."""
    if type(unknown) is Choice:
        return some(guard & _is(option, real) for guard, option in unknown.options)
    if type(unknown) is Seq:
        if unknown.kind != type(real).__name__:
            return FALSE
        items = list(real.items() if isinstance(real, dict) else real)
        stretch = as_stretch(unknown)
        if (counted := eq(stretch.count, len(items))) is FALSE:
            return FALSE
        return counted & every(_is(stretch.at(lift(k)), item) for k, item in enumerate(items))
    x, y = as_scalar(unknown), as_scalar(real)
    if x is None or y is None or (x.kind is Kind.WORD) != (y.kind is Kind.WORD):
        return lift(unknown is real)
    return eq(*(ite(a.term, 1, 0) if a.kind is Kind.BOOL else a.term for a in (x, y)))
