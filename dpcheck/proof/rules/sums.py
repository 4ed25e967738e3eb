"""Runs that only toss a few coins need no coupling: the chance of each output is a short sum."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import product

from dpcheck.constants import Patience
from dpcheck.privacy.claims import Approximate, Claim, Pure
from dpcheck.privacy.families import COIN, UNIFORM_INT
from dpcheck.privacy.intervals import enclose, intervals, upper_end
from dpcheck.proof.logic.terms import (
    TRUE,
    Term,
    greatest,
    is_table,
    ite,
    le,
    lift,
    rewrite,
    some,
)
from dpcheck.proof.rules.duties import CLOSE_CHANCES, premises
from dpcheck.proof.rules.inputs import Neighbors
from dpcheck.proof.rules.obligations import Assume, Require
from dpcheck.proof.rules.plans import Row, line_of
from dpcheck.proof.running import events
from dpcheck.proof.running.values import Seq, Value, any_place, inner_slots, same, substitute

_MOST_WAYS: Patience[int] = 24  # in which the coins of a run can fall
_LARGEST_CLAIM: Patience[int] = 50  # a larger one is proved at this


def exact_sums(rows: Sequence[Row], pair: Neighbors, claim: Claim) -> list[Assume | Require] | None:
    """That no output is over exp(epsilon) times as likely on the left, but for any delta."""
    left, right = (_outcomes([event for row in rows if (event := row[side])]) for side in (0, 1))
    if not (left and right and type(claim) in (Pure, Approximate) and claim.ceiling is not None):
        return None
    limit = min(claim.ceiling, Fraction(_LARGEST_CLAIM))
    share = upper_end(intervals().exp(-enclose(limit)))

    def chance(outcomes: list[tuple[Term, Value]], output: Value) -> Term:
        return lift(sum(p * ite(_same(value, output), 1, 0) for p, value in outcomes))

    line = line_of(rows[-1])
    excesses = [chance(left, output) * share - chance(right, output) for _, output in left]
    bounds = [le(each, 0) for each in excesses]
    if isinstance(claim, Approximate):  # each output counts once, at the first way to give it
        earlier = (some(_same(x, y) for _, y in left[:at]) for at, (_, x) in enumerate(left))
        total = sum(ite(seen, 0, greatest(x, 0)) for seen, x in zip(earlier, excesses, strict=True))
        bounds = [le(total, share * Fraction(claim.most_delta))]
    return [*premises(pair), *(Require(bound, line, *CLOSE_CHANCES) for bound in bounds)]


def _same(a: Value, b: Value) -> Term:
    return same(a, b, lambda _: any_place())


def _outcomes(run: list[events.Event]) -> list[tuple[Term, Value]] | None:
    """For each way that the coins can fall, its chance and the output."""
    *steps, end = run
    steps = [each for each in steps if not isinstance(each, events.Comparison)]
    coins = {each.noise: _sides(each) for each in steps if isinstance(each, events.Draw)}
    if len(coins) < len(steps) or not isinstance(end, events.Output) or end.guard is not TRUE:
        return None
    if not 0 < math.prod(map(len, coins.values())) <= _MOST_WAYS or not _is_plain(end.value):
        return None
    outcomes = []
    for way in product(*coins.values()):
        fallen = {noise: lift(side) for noise, (side, _) in zip(coins, way, strict=True)}
        chance = lift(math.prod(chance for _, chance in way))
        outcomes.append((rewrite(chance, dict(fallen)), substitute(end.value, fallen)))
    return outcomes


def _sides(draw: events.Draw) -> Sequence[tuple[int, Term | Fraction]]:
    """The outcomes of a coin with their chances; none for any other draw."""
    size = draw.parameter
    if draw.family is COIN and is_table(size) and 0 <= size.low <= size.high <= 1:
        return [(True, size), (False, 1 - size)]
    if draw.family is UNIFORM_INT and size.op == "const" and size.data <= _MOST_WAYS:
        return [(side, Fraction(1, size.data)) for side in range(size.data)]
    return []


def _is_plain(value: Value) -> bool:
    """Whether `same` is true of all that equals it."""
    plain = type(value) is not Seq or value.is_plain
    return plain and all(_is_plain(part) for _, part in inner_slots(value))
