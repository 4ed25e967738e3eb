"""A trace in which each draw goes the way that speaks most for the left input.

Where the draws steer the path, as down a tree of cells, the later ones then mean something else.
So they are chosen again on the new path, until it stays the same.
"""

import math

import numpy as np

from dpcheck.constants import Coverage, Cutoff
from dpcheck.search.coupling.aimed.habits import Habit, keeping, noise_of
from dpcheck.traces.batch.traces import LOST, Runs
from dpcheck.traces.kernel.shifts import TreePair, carry_unmoved
from dpcheck.traces.terms import Floats

MANY_DRAWS: Coverage[int] = 5  # with fewer, random traces go every way
_TURNS_AND_WORK = Cutoff((64, 60_000), "telltale traces cut short")  # work is steps on new paths


def telltale_samples(pair: TreePair, run: Runs, thorough: bool) -> Floats:
    """The trace that comes of the one in `run`. Unless `thorough`, its draws are chosen once."""
    found, pushed = np.zeros((0, 0)), dict[int, float]()
    turns, work = _TURNS_AND_WORK.at
    end = pair.left.work + pair.right.work + work
    for _ in range(turns):
        wishes = dict(enumerate(noise_of(run, 0))) | dict.fromkeys(pushed, math.nan)
        pushed, leaf = _telling(pair, run), run.leaf(0)
        if len(pushed) < (1 if thorough else MANY_DRAWS):
            return found
        run = keeping(pair, [Habit(tuple((wishes | pushed).values()))])
        if run.forms[0] == LOST:
            break
        found = run.samples
        if not thorough or run.leaf(0) is leaf:
            return found
        if pair.left.work + pair.right.work > end:
            break
    pair.skips.add(_TURNS_AND_WORK)
    return found


def _telling(pair: TreePair, run: Runs) -> dict[int, float]:
    """The most telling noise of each draw that differs on the right, by its place in the run."""
    carried = carry_unmoved(pair, run)
    if carried.forms[0] == LOST:
        return {}
    wishes, others = {}, carried.leaf(0).slots
    for place, (row, slot) in enumerate(run.leaf(0).slots.items()):
        ours, theirs = slot.law, others.get(row, slot).law
        if ours and theirs and ours.key != theirs.key:
            ratios = {x: ours.side(x)[1] - theirs.side(x)[1] for x in ours.chances}
            wishes[place] = max(ratios, key=ratios.__getitem__)
        elif not ours and abs(lead := run.centres[row, 0] - carried.centres[row, 0]) > 0:
            wishes[place] = math.copysign(math.inf, lead)
    return wishes
