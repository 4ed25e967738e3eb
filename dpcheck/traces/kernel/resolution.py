"""Refuses a pass where floats are too coarse to hold the noise, as they are for counts over 2**53.

Floats then miss branches that real runs take. That does no harm if the output is linear in the
draws, since one exact trace speaks for all; or if both sides compute it alike from equal samples.
"""

import numpy as np

from dpcheck.traces.batch.traces import Runs
from dpcheck.traces.kernel.replay import Replay
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.limits import LimitReached
from dpcheck.traces.terms import is_opaque, subterms

_LINEAR = ("var", "add", "sub", "mul", "div")


def require_resolution(replay: Replay) -> None:
    """Raise `LimitReached` if the floats of this replay cannot vouch for its couplings."""
    pair = replay.pair
    if not any(_is_coarse(pair, runs) for runs in (replay.left, replay.right)):
        return
    if len(pair.left.nodes) == len(pair.right.nodes) == 1:
        ours, theirs = pair.left.leaves[0], pair.right.leaves[0]
        terms = subterms(*ours.cells, *theirs.cells)
        if all(term.op in _LINEAR and not is_opaque(term) for term in terms):
            return
        moves = {coupling.move(row) for coupling in replay.couplings for row in ours.slots}
        pivots = any(coupling.pivots for coupling in replay.couplings)
        if ours.cells == theirs.cells and moves == {0} and not pivots:
            return
    raise LimitReached("a branch reads a noisy value so large that floats lose its noise")


def _is_coarse(pair: TreePair, runs: Runs) -> bool:
    rows = len(runs.centres)
    step = np.spacing(np.fmin.reduce(np.abs(runs.centres), axis=1, initial=np.inf))
    width = np.fmax.reduce(runs.widths, axis=1, initial=0.0)
    finest = np.where(pair.whole[:rows], 1.0, width)
    return bool((step > finest)[pair.movable[:rows]].any())
