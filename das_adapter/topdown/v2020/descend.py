"""From the protected histograms of some units to those of their children, a step for each."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from das_adapter.census.histograms import Histograms
from das_adapter.seeding import stream
from das_adapter.topdown.step import Floats, Ints
from das_adapter.topdown.v2020.measure import Measurer
from das_adapter.topdown.v2020.plan import Plan2020
from das_adapter.topdown.v2020.step import Step, live_counts, solve


@dataclass(frozen=True, eq=False)
class SolvedUnits:
    """The protected histograms of consecutive units of one level, from unit `start` on."""

    depth: int
    start: int
    histograms: Histograms

    @property
    def units(self) -> range:
        return range(self.start, self.start + len(self.histograms))


def solve_root(measurer: Measurer, seed: int | None) -> SolvedUnits:
    """The first step, which has no parent."""
    plan, level = measurer.plan, measurer.plan.levels[0]
    live = np.flatnonzero(level.scheme.possible)
    noisy = measurer.measure(0, range(1), live, _rng(seed, 0, 0))
    step = _step(plan, 0, 0, None, noisy.tables(level, slice(0, 1)), noisy.variances)
    return SolvedUnits(0, 0, Histograms.of(solve(step).counts))


def descend(measurer: Measurer, solved: SolvedUnits, seed: int | None) -> SolvedUnits:
    """The level below `solved`. Its noise depends on the seed and on where those units start."""
    plan, depth, parents = measurer.plan, solved.depth + 1, solved.histograms
    level = plan.levels[depth]
    starts = level.families[solved.units.start : solved.units.stop + 1]
    units, has_choice = range(starts[0], starts[-1]), np.diff(starts) > 1
    live = np.unique(parents.cells[has_choice[parents.rows]])
    noisy = measurer.measure(depth, units, live, _rng(seed, depth, solved.start))
    columns, parts = np.zeros(level.offsets[-1], np.int64), []
    columns[noisy.asked] = np.arange(len(noisy.asked))
    columns = columns[level.columns]
    for row, (start, stop) in enumerate(pairwise((starts - units.start).tolist())):
        cells, values = parents.row(row)
        if has_choice[row] and len(cells):
            histogram, own = np.zeros(parents.width, dtype=np.int64), slice(start, stop)
            histogram[cells] = values
            measured = (noisy.values[own],), noisy.variances[own], columns
            counts = live_counts(_step(plan, depth, solved.start + row, histogram, *measured))
        else:
            counts = np.tile(values, (stop - start, 1))
        parts.append(counts.ravel())
    # Each child has an entry for each cell of its parent, and most of those are zero.
    every = parents.take(np.repeat(np.arange(len(parents)), np.diff(starts)))
    values = np.concatenate(parts)
    kept = np.flatnonzero(values)
    children = np.searchsorted(kept, every.starts), every.cells[kept], values[kept]
    return SolvedUnits(depth, units.start, Histograms(*children, parents.width))


def given_step(
    plan: Plan2020,
    depth: int,
    parent: int,
    histogram: Ints | None,
    answers: Callable[[int, str], tuple[ArrayLike, float]],
) -> Step:
    """The step below unit `parent`, for measurements that were made elsewhere.

    `answers(unit, query)` gives all the rows of a child's noisy table, and their variance.
    """
    children, queries = _children(plan, depth, parent), plan.levels[depth].queries
    given = [[answers(unit, query) for unit in children] for query in queries]
    tables = (np.array([np.ravel(values) for values, _ in each], np.float64) for each in given)
    variances = np.array([[variance for _, variance in each] for each in given], np.float64)
    return _step(plan, depth, parent, histogram, tuple(tables), variances.T.copy())


def _rng(seed: int | None, depth: int, parent: int) -> np.random.Generator | None:
    return None if seed is None else stream(seed, depth, parent)


def _children(plan: Plan2020, depth: int, parent: int) -> range:
    return range(*plan.levels[depth].families[parent : parent + 2].tolist())


def _step(
    plan: Plan2020,
    depth: int,
    parent: int,
    histogram: Ints | None,
    answers: tuple[Floats, ...],
    variances: Floats,
    columns: Ints | None = None,
) -> Step:
    level, children = plan.levels[depth], _children(plan, depth, parent)
    own, named = slice(children.start, children.stop), plan.spine.levels[max(depth - 1, 0)]
    bounds = level.bounds.lower[own], level.bounds.upper[own]
    name = f"{named.name} {named.codes[parent]}"
    return Step(level.scheme, histogram, answers, variances, *bounds, level.groups, name, columns)
