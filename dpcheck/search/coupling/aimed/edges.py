"""Traces on the edge of their bucket, which constrain a shift far more than random ones do.

Without them the solver could fit its shifts to the slack of the few traces of a thin bucket.
"""

import numpy as np

from dpcheck.constants import Coverage, Cutoff
from dpcheck.search.coupling.aimed.corners import corner_samples, has_one_corner
from dpcheck.traces.batch.sampling import NoiseSource
from dpcheck.traces.batch.traces import LOST, Runs, padded, side_by_side
from dpcheck.traces.batch.walking import walk, walk_within
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.terms import Floats

_COLUMNS_PER_DRAW: Coverage[int] = 12
_FEWEST_COLUMNS: Coverage[int] = 96
_MOST_COLUMNS: Coverage[int] = 768
_MOST_PATHS = Cutoff(16, "paths whose edges were not sought")
# In widths. A trace that stays in its bucket so far is a trace in the tail.
_STRIDE: Coverage[float] = 32.0
_HALVINGS: Coverage[int] = 15  # leave a trace within 0.002 widths of the edge
_TURNS: Coverage[int] = 2  # each pushes another draw, so that traces end up in corners


def with_edges(pair: TreePair, bucket: Runs) -> Runs:
    """The traces of a bucket, after new ones in its corners and on its edges."""
    edges = np.zeros((0, 0)) if has_one_corner(bucket) else _edge_samples(pair, bucket)
    samples = side_by_side(corner_samples(pair, bucket), edges, bucket.samples)
    runs = walk(pair.left, samples.shape[1], NoiseSource(pair.rng, samples))
    return runs.take(runs.keys == bucket.keys[0] if pair.claim.by_output else runs.forms != LOST)


def _edge_samples(pair: TreePair, bucket: Runs) -> Floats:
    """New traces of the same bucket: one draw after another is pushed as far as it will go."""
    paths = bucket.by_leaf()
    pair.skips.add(_MOST_PATHS, len(paths) - _MOST_PATHS.at)
    del paths[_MOST_PATHS.at :]
    count = int(np.clip(_COLUMNS_PER_DRAW * len(bucket.samples), _FEWEST_COLUMNS, _MOST_COLUMNS))
    start = bucket.take(np.resize(np.concatenate([columns[:count] for _, columns in paths]), count))
    rows, columns = len(start.samples), np.arange(count)
    movable = ~np.isnan(start.samples) & pair.movable[:rows, None]
    if not movable.any():
        return np.zeros((0, 0))
    whole = pair.whole
    samples, found = start.samples, []
    for _ in range(_TURNS):
        row = np.argmax(pair.rng.random(movable.shape) * movable, axis=0)
        stride = pair.rng.choice((-_STRIDE, _STRIDE), count) * start.widths[row, columns]
        stride = np.where(movable[row, columns], stride, 0.0)
        for halving in range(_HALVINGS):
            step = stride / 2**halving
            tried = samples.copy()
            tried[row, columns] += np.where(whole[row], np.sign(step) * np.ceil(np.abs(step)), step)
            runs = walk_within(
                pair.left, [leaf for leaf, _ in paths], count, NoiseSource(pair.rng, tried)
            )
            samples = np.where(runs.keys == start.keys, padded(runs.samples, rows)[:rows], samples)
        found.append(samples)
    return np.concatenate(found[::-1], axis=1)
