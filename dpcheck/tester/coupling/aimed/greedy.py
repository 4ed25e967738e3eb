"""A trace in which each draw in turn goes the way that speaks most for the left input.

Where the draws steer the path, as down a tree of cells, their rows mean something else on every
path. So each one is chosen only once those before it are, which takes a run for each.
"""

import numpy as np

from dpcheck.constants import Cutoff
from dpcheck.interpret.batch.sampling import NoiseSource
from dpcheck.interpret.batch.traces import LOST, Runs
from dpcheck.interpret.batch.walking import walk
from dpcheck.interpret.terms import Floats
from dpcheck.privacy.families import UNIFORM
from dpcheck.tester.coupling.aimed.extremes import FAR
from dpcheck.tester.kernel.shifts import TreePair, carry_unmoved

_CHOICES_AND_WORK = Cutoff((64, 60_000), "greedy traces cut short")  # work is steps on new paths


def greedy_samples(pair: TreePair) -> Floats:
    """The samples of the trace, as far as it could be chosen."""
    found = wanted = np.zeros((0, 0))
    if len(pair.left.nodes) <= 1:  # without forks, rows keep their meaning
        return found
    most, work = _CHOICES_AND_WORK.at
    settled, end = 0, pair.left.work + pair.right.work + work
    for _ in range(most):
        run = walk(pair.left, 1, NoiseSource(pair.rng, wanted))
        carried = carry_unmoved(pair, run)
        if run.forms[0] == LOST:
            break
        found, rows = run.samples, list(run.leaf(0).slots)
        if carried.forms[0] == LOST or pair.left.work + pair.right.work > end:
            break
        choices = ((at, _dearer(run, carried, rows[at])) for at in range(settled, len(rows)))
        place, sample = next((each for each in choices if each[1] is not None), (None, None))
        if place is None:
            return found
        wanted, settled = found.copy(), place + 1
        wanted[rows[place]], wanted[rows[settled:]] = sample, np.nan
    pair.skips.add(_CHOICES_AND_WORK)
    return found


def _dearer(run: Runs, carried: Runs, row: int) -> float | None:
    """A sample for `row` that speaks more for the left input than that of `run`, if any does."""
    ours, theirs = run.leaf(0).slots[row], carried.leaf(0).slots.get(row)
    if theirs is None or ours.family is UNIFORM:
        return None
    sample = run.samples[row, 0]
    if ours.law is not None and theirs.law is not None:
        ratios = {x: ours.law.side(x)[1] - theirs.law.side(x)[1] for x in ours.law.chances}
        best = max(ratios, key=ratios.__getitem__)
        return best if ratios[best] > ratios[sample] else None
    lead = np.sign(run.centres[row, 0] - carried.centres[row, 0])
    return float(sample + lead * np.ceil(FAR * run.widths[row, 0])) if lead else None
