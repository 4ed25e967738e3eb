"""Traces with chosen noise, which is typical wherever none is chosen."""

from typing import Any

import numpy as np

from dpcheck.constants import Patience
from dpcheck.traces.batch.sampling import NoiseSource
from dpcheck.traces.batch.traces import Runs
from dpcheck.traces.batch.walking import walk
from dpcheck.traces.symbolic.paths import Tree
from dpcheck.traces.symbolic.vocabulary import DrawSlot
from dpcheck.traces.terms import Floats, Indices

_FROM_AN_END: Patience[float] = 0.7


class Chosen(NoiseSource):
    """`noise` has a row for each draw, in widths, or NaN. For a coin it is the outcome."""

    def __init__(self, noise: Floats) -> None:
        super().__init__(np.random.default_rng(0))
        self._noise = noise

    def one(self, slot: DrawSlot, column: int, centre: float, width: float) -> float:
        return float(self.fresh(slot, np.array([column]), centre, width)[0])

    def fresh(self, slot: DrawSlot, columns: Indices, centre: Any, width: Any) -> Floats:
        listed, support = slot.row < len(self._noise), slot.family.support
        noise = self._noise[slot.row, columns] if listed else np.full(len(columns), np.nan)
        if slot.law is not None:
            return np.where(np.isnan(noise), slot.law.values[slot.law.log_chances.argmax()], noise)
        noise = np.where(np.isnan(noise), typical_noise(slot), noise) * width
        noise = np.clip(noise, -np.inf if support.low is None else support.low, support.high)
        return centre + (np.rint(noise) if support.whole else noise)  # type: ignore[no-any-return]


def typical_noise(slot: DrawSlot) -> float:
    """In widths."""
    return _FROM_AN_END if slot.family.support.has_an_end else 0.0


def probed(tree: Tree, noise: Floats) -> Runs:
    """A run for each column of `noise`. One that gets long is lost."""
    return walk(tree, noise.shape[1], Chosen(noise))
