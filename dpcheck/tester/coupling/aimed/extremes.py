"""Traces in which many draws all go one way.

Where each of 30 draws adds a little to the cost, the dearest output has a chance of one in a
billion, and in random traces the additions mostly cancel. Any noise makes a fair trace.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dpcheck.constants import Coverage
from dpcheck.interpret.batch.sampling import NoiseSource
from dpcheck.interpret.batch.traces import LOST, Runs, side_by_side
from dpcheck.interpret.batch.walking import walk
from dpcheck.interpret.symbolic.vocabulary import DrawSlot
from dpcheck.interpret.terms import Floats, Indices
from dpcheck.privacy.families import COIN, UNIFORM
from dpcheck.tester.kernel.shifts import TreePair, carry_unmoved

_MANY_DRAWS: Coverage[int] = 5  # with fewer, random traces go every way
FAR: Coverage[int] = 8  # widths
# For each lopsided trace: whether its first draw, often a threshold, is high; and the rest.
_WAYS = ((False, False), (True, False), (False, True), (True, True))
_RANDOM_COLUMNS: Coverage[int] = 8  # show the outcomes of a coin that lie between its ends


def extreme_samples(pair: TreePair, random: Floats) -> tuple[Floats, list[int]]:
    """Lopsided traces, then a telltale one; and the lopsided ways in which a run did not end.

    `random` has the samples of some ordinary traces.
    """
    if len(pair.families) < _MANY_DRAWS and len(pair.left.nodes) == 1:
        return np.zeros((0, 0)), []
    supply = Lopsided(NoiseSource(pair.rng), range(len(_WAYS)))
    lopsided = walk(pair.left, len(_WAYS), supply, priced=False)
    samples = lopsided.samples[:, lopsided.forms != LOST]
    endless = np.flatnonzero(lopsided.forms == LOST).tolist()
    if len(pair.families) < _MANY_DRAWS:
        return samples, endless
    seen = side_by_side(random[:, : _RANDOM_COLUMNS if COIN in pair.families else 1], samples)
    runs = walk(pair.left, seen.shape[1], NoiseSource(pair.rng, seen))
    return side_by_side(samples, _telltale(pair, runs)), endless


class Lopsided:
    """Supplies samples that are all high or all low. After so many `draws`, a trace turns about."""

    def __init__(self, sampler: NoiseSource, ways: Sequence[int], draws: float = np.inf) -> None:
        self._sampler, self._ways = sampler, [_WAYS[way] for way in ways]
        self._draws_left = [draws] * len(ways)

    def many(self, slot: DrawSlot, columns: Indices, centre: Any, width: Any) -> Floats:
        centres, widths = (np.full(len(columns), each).tolist() for each in (centre, width))
        each = zip(columns.tolist(), centres, widths, strict=True)
        return np.array([self.one(slot, *column) for column in each])

    def one(self, slot: DrawSlot, column: int, centre: float, width: float) -> float:
        self._draws_left[column] -= 1
        high = self._ways[column][slot.row > 0] == (self._draws_left[column] >= 0)
        if slot.law is not None:
            return float(slot.law.values[-1 if high else 0])
        sample = self._sampler.one(slot, column, centre, width)
        if slot.family is UNIFORM:
            return (sample + high * (FAR**2 - 1)) / FAR**2
        return sample + float(np.ceil(FAR * width)) * (1 if high else -1)


def _telltale(pair: TreePair, runs: Runs) -> Floats:
    """For each draw, that sample of `runs` which speaks most for the left input over the right."""
    rows = len(runs.samples)
    carried = carry_unmoved(pair, runs)
    lead = runs.centres - carried.centres[:rows]  # of a coin, the log ratio itself
    coins = np.array([family is COIN for family in pair.families[:rows]], dtype=bool)[:, None]
    evidence = np.nan_to_num(np.where(coins, lead, lead * (runs.samples - runs.centres)))
    telling = evidence.max(axis=1) > 0
    if np.count_nonzero(telling) < _MANY_DRAWS:
        return np.zeros((0, 0))
    best = runs.samples[np.arange(rows), evidence.argmax(axis=1)]
    sampler = NoiseSource(pair.rng, np.where(telling, best, np.nan)[:, None])
    return walk(pair.left, 1, sampler, priced=False).samples
