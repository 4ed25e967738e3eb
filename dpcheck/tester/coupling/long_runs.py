"""Runs that stay in a loop far longer than random ones do.

If each round of a loop without a bound adds a little to the cost, no claim holds, but only a run
of hundreds of rounds shows it. So the rounds are doubled for as long as the cost keeps pace.
"""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction

import numpy as np

from dpcheck.interpret.lanes import LOST
from dpcheck.interpret.limits import LimitReached
from dpcheck.interpret.paths import Tree
from dpcheck.interpret.sampling import Sampler
from dpcheck.interpret.sealing import RowName, Vocabulary
from dpcheck.interpret.terms import Floats
from dpcheck.interpret.walking import walk
from dpcheck.tester.coupling.assignment import Experience
from dpcheck.tester.coupling.extremes import Lopsided
from dpcheck.tester.coupling.shifts import Pair, carry, price
from dpcheck.tester.coupling.stream import Plan, Stream

_KEEPS_RISING = "the cost keeps rising with the rounds of a loop, and may have no bound"
_DRAWS = [2**power for power in range(3, 12)]  # that keep the run in its loop
_RISE = 1.4  # of the cost over a doubling, at least
_STEPS_PER_DRAW, _CELLS_PER_DRAW = 100, 8


def cost_with_long_runs(pair: Pair, plan: Plan, stream: Stream, cost: Fraction) -> Fraction:
    """`cost`, which is that of `stream`, or that of a dearer long run.

    Raises `Unmatched` if such a run has no coupling. Without a ceiling, it may not double the cost.
    """
    pair, limit = _afresh(pair), 2 * cost if plan.ceiling is None else plan.ceiling
    suspects = _dear_long_run(pair, stream.endless, limit)
    if not suspects:
        return cost
    longer = Stream(pair, replace(plan, traces=1, least=1, suspects=suspects), Experience()).run()
    if longer > limit:
        raise LimitReached(_KEEPS_RISING)
    return max(cost, longer)


def _afresh(pair: Pair) -> Pair:
    """The same inputs with no paths yet, so that long runs do not widen the tables of others."""
    known = pair.left.vocabulary
    vocabulary = Vocabulary(known.strategy, known.lessons, most_steps=known.most_steps)
    left, right = (Tree(side.code, side.arguments, vocabulary) for side in (pair.left, pair.right))
    left.deadline = right.deadline = pair.left.deadline
    return Pair(left, right, pair.zcdp, pair.rng)


def _dear_long_run(pair: Pair, ways: Iterable[int], ceiling: Fraction) -> dict[RowName, Floats]:
    """A run whose samples cost over `ceiling` to keep, if one of the lopsided `ways` has one.

    Raises `LimitReached` if the cost is still rising in the longest run.
    """
    vocabulary = pair.left.vocabulary
    for way in ways:
        before = 0.0
        for draws in _DRAWS:
            vocabulary.most_forks = max(vocabulary.most_forks, draws)
            vocabulary.most_steps = max(vocabulary.most_steps, _STEPS_PER_DRAW * draws)
            vocabulary.most_cells = max(vocabulary.most_cells, _CELLS_PER_DRAW * draws)
            run = walk(pair.left, 1, Lopsided(Sampler(pair.rng), [way], draws))
            moves = np.zeros(run.samples.shape)
            if run.forms[0] == LOST:
                break
            cost = price(pair, run, carry(pair.right, run, moves, pair.rng), moves)[0][0]
            if cost > ceiling:
                rows = vocabulary.rows.items()
                return {name: run.samples[row] for name, row in rows if row < len(run.samples)}
            if not cost > _RISE * before:
                break
            before = cost
        else:
            raise LimitReached(_KEEPS_RISING)
    return {}
