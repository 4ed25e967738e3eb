"""Runs that only toss a few coins need no coupling: the chance of each output is a short sum."""

import math
from fractions import Fraction
from itertools import product
from typing import Any

from dpcheck.constants import Patience
from dpcheck.privacy.claims import Claim, Pure
from dpcheck.privacy.intervals import enclose, intervals, upper_end
from dpcheck.tester.prove.logic.terms import TRUE, Term, is_table, ite, le, lift, rewrite
from dpcheck.tester.prove.rules.inputs import Neighbors
from dpcheck.tester.prove.rules.obligations import Assume, Require
from dpcheck.tester.prove.rules.plans import Row
from dpcheck.tester.prove.rules.product import COSTLY
from dpcheck.tester.prove.running import events
from dpcheck.tester.prove.running.values import Seq, Value, any_place, inner_slots, same, substitute

_MOST_COINS: Patience[int] = 4
_LARGEST_CLAIM: Patience[int] = 50  # a larger one is proved at this


def exact_sums(rows: list[Row], pair: Neighbors, claim: Claim) -> list[Assume | Require] | None:
    """That no output is over exp(epsilon) times as likely on the left, if that can be said."""
    left, right = (_outcomes([row[side] for row in rows if row[side]]) for side in (0, 1))
    if not (left and right and isinstance(claim, Pure) and claim.ceiling is not None):
        return None
    limit = min(claim.ceiling, Fraction(_LARGEST_CLAIM))
    share = upper_end(intervals().exp(-enclose(limit)))

    def chance(outcomes: list[tuple[Term, Value]], output: Value) -> Any:
        return sum(
            p * ite(same(value, output, lambda _: any_place()), 1, 0) for p, value in outcomes
        )

    line = (rows[-1][0] or rows[-1][1]).line
    bounds = (le(chance(left, output) * share, chance(right, output)) for _, output in left)
    return [*map(Assume, pair.facts), *(Require(bound, line, COSTLY) for bound in bounds)]


def _outcomes(run: list[events.Event]) -> list[tuple[Term, Value]] | None:
    """For each way that the coins can fall, its chance and the output."""
    *steps, end = run
    coins = [each for each in steps if isinstance(each, events.Draw) and each.noise.sort == "Bool"]
    others = (
        each for each in steps if not isinstance(each, events.Comparison) and each not in coins
    )
    if any(others) or not isinstance(end, events.Output) or end.guard is not TRUE:
        return None
    if len(coins) > _MOST_COINS or not _is_plain(end.value):
        return None
    if not all(
        is_table(x.parameter) and 0 <= x.parameter.low <= x.parameter.high <= 1 for x in coins
    ):
        return None
    outcomes = []
    for faces in product((True, False), repeat=len(coins)):
        fallen = {coin.noise: lift(face) for coin, face in zip(coins, faces, strict=True)}
        chances = (x.parameter if fallen[x.noise] is TRUE else 1 - x.parameter for x in coins)
        outcomes.append(
            (rewrite(lift(math.prod(chances)), dict(fallen)), substitute(end.value, fallen))
        )
    return outcomes


def _is_plain(value: Value) -> bool:
    """Whether `same` is true of all that equals it."""
    plain = type(value) is not Seq or value.is_plain
    return plain and all(_is_plain(part) for _, part in inner_slots(value))
