"""The inputs that a proof speaks of, in words: the sizes it leaves out, and what it assumes."""

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise

from dpcheck.constants import Neutral
from dpcheck.privacy.neighbors import AddRemove, Replace
from dpcheck.proof.claims import Covered
from dpcheck.proof.logic.solver import Query
from dpcheck.proof.logic.terms import (
    TRUE,
    Symbol,
    Term,
    eq,
    le,
    lift,
    parts,
    rewrite,
    some,
    subterms,
)
from dpcheck.proof.rules.refusals import is_precondition
from dpcheck.proof.theorem import Proof
from dpcheck.setup.layouts import DictOf, Exactly, ListOf, nesting

Span = tuple[int, float]  # the first and the last of some sizes, which may be infinite

_LOOKED_AT: Neutral[int] = 32  # short sizes, besides those at which a test of the size turns
_MOST_SPANS: Neutral[int] = 4  # that are named


def refused_sizes(covered: list[Covered]) -> str:
    """The sizes that a precondition leaves out, as in "those under 10"; empty if there are none."""
    length, least = Symbol("length", "Int", low=0)(), covered[0].claimant.settings.min_size
    refused = some(each for case in covered for each in _refusals(case, length))
    turns = sorted({least, *(size for size in _turning_points(refused, length) if size > least)})
    spans: list[Span] = []
    for first, after in pairwise([*turns, math.inf]):
        if rewrite(refused, {length: lift(first)}) is TRUE:
            joins = spans and spans[-1][1] == first - 1
            spans.append((spans.pop()[0] if joins else int(first), after - 1))
    spans = spans[:_MOST_SPANS]
    named = some(le(a, length) & (TRUE if b == math.inf else le(length, b)) for a, b in spans)
    unnamed = Query(covered[0].claimant.solver, [le(least, length), refused, ~named]).satisfiable()
    words = [_in_words(span, least, alone=len(spans) == 1) for span in spans]
    if words and any(case.inner for case in covered) and nesting(covered[0].claimant.layout) > 1:
        words[-1] += " records"  # as the size of the proof is also that of the inner lists
    if unnamed:
        words.append("others that it refuses" if words else "those that it refuses")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _refusals(case: Covered, length: Term) -> Iterator[Term]:
    """Conditions on the `length` of an input under which one of these runs is refused."""
    pair = case.runs.pair
    for run, lacks in zip(case.runs.events, pair.way, strict=True):
        refused = some(event.guard for event in run if is_precondition(event, pair.size))
        if pair.size:
            yield rewrite(refused, {pair.size(): length + lacks}) & le(
                pair.size.low, length + lacks
            )
        elif isinstance(case.claimant.layout, ListOf | DictOf):
            yield refused & eq(length, (case.runs.size or 0) + min(pair.way) - lacks)


def _turning_points(refused: Term, length: Term) -> Iterator[int]:
    yield from range(_LOOKED_AT)
    for test in subterms([refused]):
        if test.op in ("le", "eq"):
            factors, constant = parts(test.args[0])
            if factors.keys() == {length}:
                root = math.floor(Fraction(-constant) / factors[length])
                yield from (root, root + 1)


def _in_words(span: Span, least: int, *, alone: bool) -> str:
    first, last = span
    if first == last:
        return f"{first}"
    if last == math.inf:
        return f"those over {first - 1}"
    return f"those under {last + 1}" if first == least and alone else f"{first} to {last}"


def assumptions(proof: Proof, covered: list[Covered]) -> tuple[str, ...]:
    """What the proof takes for granted, in whole sentences."""
    return (*_of_sizes(proof), *_of_neighbours(covered), *_of_numbers(covered))


def _of_sizes(proof: Proof) -> Iterator[str]:
    if proof.sizes != "all":
        yield f"No list or dict in the input has more than {proof.sizes} items."
    if proof.min_size:
        yield f"The input has at least {proof.min_size} records."
    if proof.refused:
        yield (
            f"The mechanism refuses some sizes ({proof.refused}), and these are left out. "
            "Whether it has refused is taken to be public."
        )


def _of_neighbours(covered: list[Covered]) -> Iterator[str]:
    layout, relation = covered[0].claimant.layout, covered[0].claimant.setup.relation
    kinds = [part.layout for part in covered[0].runs.pair.parts.values()]
    if isinstance(relation, AddRemove):
        yield "The rows that two neighbours share stand in the same order in both."
        return
    if isinstance(layout, ListOf):
        yield "Neighbours have equally many rows, in the same order, so the size is public."
    if isinstance(layout, DictOf):
        yield "Neighbours have the same keys, in the same order, so the keys are public."
    if isinstance(relation, Replace):
        return
    if nesting(layout) > isinstance(layout, ListOf | DictOf):
        yield "The lengths of the lists inside the input, and the keys of its dicts, are public."
    options = [each for kind in kinds for each in getattr(kind, "options", [kind])]
    if not isinstance(layout, DictOf) and any(x is str or type(x) is Exactly for x in options):
        yield "Only numbers differ between neighbours, so strings and missing values are public."


def _of_numbers(covered: list[Covered]) -> Iterator[str]:
    setup = covered[0].claimant.setup
    limited = setup.relation.low is not None or setup.relation.high is not None
    yield (
        "The input has its annotated type, and its numbers are finite"
        + (" and within the stated range." if limited else ".")
    )
    yield (
        "Arithmetic on the input and on the noise is exact: no float overflows, and none "
        "is so large that rounding matters."
    )
    yield "Equal numbers are one output, even if they print differently, as 3 and 3.0 do."
    if setup.arguments:
        yield "The public arguments have the values that were checked."
