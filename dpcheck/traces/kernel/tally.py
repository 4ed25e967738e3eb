"""Counts what the random traces of one pair, one way, have shown."""

import numpy as np

from dpcheck.traces.batch.traces import Keys, Runs
from dpcheck.traces.kernel.rulings import THIN_BUCKET, Effort
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.shapes import Raised


class Tally:
    """The traces in each bucket, and the most draws, the least scale and the exceptions in any."""

    def __init__(self, pair: TreePair) -> None:
        self._pair = pair
        self._keys, self._counts = np.zeros(0, dtype=np.uint64), np.zeros(0, dtype=np.intp)
        self._draws, self._scale = 0, np.inf
        self._exceptions: dict[Raised, None] = {}

    def count(self, runs: Runs, keys: Keys, random: int) -> None:
        """Add the first `random` of `runs`, which lie in the buckets `keys`."""
        distinct, counts = np.unique(keys[:random], return_counts=True)
        new = distinct[~np.isin(distinct, self._keys, assume_unique=True)]
        places = self._keys.searchsorted(new)
        self._keys, self._counts = (
            np.insert(self._keys, places, new),
            np.insert(self._counts, places, 0),
        )
        self._counts[self._keys.searchsorted(distinct)] += counts
        for index in np.flatnonzero(np.bincount(runs.leaf_of[:random])).tolist():
            if (raised := runs.leaves[index].raised) is not None:
                self._exceptions[raised] = None
        read = ~np.isnan(runs.samples[:, :random])
        self._draws = max(self._draws, int(read.sum(axis=0).max(initial=0)))
        scales = runs.widths[self._pair.movable[: len(runs.widths)], :random]
        self._scale = np.fmin.reduce(scales, axis=None, initial=self._scale)

    def effort(self, solver_traces: int, shift_range: float) -> Effort:
        counts, traces = self._counts, int(self._counts.sum())
        return Effort(
            traces=traces,
            buckets=len(counts),
            draws=self._draws,
            thin_mass=int(counts[counts < THIN_BUCKET].sum()) / max(traces, 1),
            solver_traces=solver_traces,
            shift_range=shift_range,
            smallest_scale=float(self._scale) if np.isfinite(self._scale) else 0.0,
            exceptions=tuple(self._exceptions),
            skips=self._pair.skips.copy(),
        )
