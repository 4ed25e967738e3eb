"""Runs that stay in a loop far longer than random ones do.

If each round of a loop without a bound adds a little to the cost, no claim holds, but only a run
of hundreds of rounds shows it. So the rounds are doubled for as long as the cost keeps pace.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from dpcheck.constants import Coverage, Cutoff
from dpcheck.search.coupling.aimed.habits import Habit, keeping
from dpcheck.search.coupling.assignment import Experience
from dpcheck.search.coupling.smt import Solver
from dpcheck.search.coupling.stream import Stream, Workload
from dpcheck.traces.batch.traces import LOST
from dpcheck.traces.kernel.passes import with_further
from dpcheck.traces.kernel.rulings import Coupled
from dpcheck.traces.kernel.shifts import TreePair, carry_unmoved, price
from dpcheck.traces.limits import LimitReached
from dpcheck.traces.symbolic.paths import DETOUR, Tree
from dpcheck.traces.symbolic.vocabulary import RowName, Vocabulary
from dpcheck.traces.terms import Floats

_KEEPS_RISING = "the cost keeps rising with the rounds of a loop, and may have no bound"
_DRAWS: Coverage[list[int]] = [2**power for power in range(3, 12)]  # that keep the run in its loop
# A doubling that adds less than this share of what the last one did is levelling off.
_STEADY = Cutoff(0.8, "long runs not followed further, as their cost rose ever more slowly")
_ROUNDING: Coverage[float] = 1e-9
_FORKS_PER_DRAW: Coverage[int] = 2
_STEPS_PER_DRAW: Coverage[int] = 100
_CELLS_PER_DRAW: Coverage[int] = 8


def with_long_runs(
    coupled: Coupled | None, pair: TreePair, workload: Workload, habits: list[Habit], solver: Solver
) -> Coupled | None:
    """`coupled`, which a hasty test may lack, with any dearer long run that keeps a habit.

    Raises `Unmatched` if such a run has no coupling. Without a ceiling, it may not double the cost.
    """
    start = min(len(leaf.slots) for leaf in pair.left.leaves)
    pair, limit, further = _afresh(pair), pair.claim.ceiling, []
    if limit is None:
        limit = 2 * coupled.cost if coupled else Fraction(0)
    for habit in habits:
        if suspects := _dear_long_run(pair, habit, start, limit):
            alone = replace(workload, traces=1, least=1, suspects=suspects)
            further.append(Stream(pair, alone, Experience(), solver).run())
    coupled = coupled and with_further(coupled, [each for each in further if each], pair.skips)
    if coupled and coupled.cost > limit:
        raise LimitReached(_KEEPS_RISING)
    return coupled


def _afresh(pair: TreePair) -> TreePair:
    """The same inputs with no paths yet, so that long runs do not widen the tables of others."""
    known = pair.left.vocabulary
    vocabulary = Vocabulary(known.strategy, known.exemptions)
    vocabulary.most_steps, vocabulary.most_cells = known.most_steps, known.most_cells
    left, right = (Tree(side.code, side.arguments, vocabulary) for side in (pair.left, pair.right))
    left.deadline = right.deadline = pair.left.deadline
    return TreePair(left, right, pair.claim, pair.rng)


def _dear_long_run(
    pair: TreePair, habit: Habit, start: int, ceiling: Fraction
) -> dict[RowName, Floats]:
    """A run with this habit whose samples cost over `ceiling` to keep, if there is one.

    The loop is entered within `start` draws. Raises `LimitReached` if the cost never levels off.
    """
    vocabulary, before, rise = pair.left.vocabulary, 0.0, 0.0
    for more in _DRAWS:
        draws = start + more
        vocabulary.most_forks = max(vocabulary.most_forks, _FORKS_PER_DRAW * draws)
        vocabulary.most_steps = max(vocabulary.most_steps, _STEPS_PER_DRAW * draws)
        vocabulary.most_cells = max(vocabulary.most_cells, _CELLS_PER_DRAW * draws)
        run = keeping(pair, [habit], draws)
        if run.forms[0] == LOST:
            pair.skips.add(DETOUR)
            return {}
        cost = price(pair, run, carry_unmoved(pair, run), np.zeros(run.samples.shape))[0][0]
        if cost > ceiling:
            rows = vocabulary.rows.items()
            return {name: run.samples[row] for name, row in rows if row < len(run.samples)}
        if not cost - before > max(_STEADY.at * rise, _ROUNDING * cost):
            pair.skips.add(_STEADY, cost - before > _ROUNDING * cost)
            return {}
        before, rise = cost, cost - before if before else 0.0
    raise LimitReached(_KEEPS_RISING)
