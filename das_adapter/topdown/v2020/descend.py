"""From the protected histograms of some units to those of their children, a step for each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from das_adapter.census.histograms import Histograms
from das_adapter.seeding import stream
from das_adapter.topdown.step import Floats, Ints
from das_adapter.topdown.v2020.measure import Measurer
from das_adapter.topdown.v2020.plan import Plan
from das_adapter.topdown.v2020.step import Step, solve


@dataclass(frozen=True, eq=False)
class Front:
    """The protected histograms of consecutive units of one level, from unit `start` on."""

    depth: int
    start: int
    histograms: Histograms

    @property
    def units(self) -> range:
        return range(self.start, self.start + len(self.histograms))


def solve_root(measurer: Measurer, seed: int | None) -> Front:
    """The first step, which has no parent."""
    measurer.ledger.charge(measurer.plan, 0, range(1))
    live = np.flatnonzero(measurer.plan.levels[0].scheme.possible)
    return Front(0, 0, _solved(measurer, 0, 0, None, live, seed))


def descend(
    measurer: Measurer, front: Front, seed: int | None, advance: Callable[[int], object]
) -> Front:
    """The level below `front`. `advance` is told of each number of units that are done.

    A family's noise depends on the seed and its parent alone, so fronts may be cut anywhere.
    """
    depth, width = front.depth + 1, front.histograms.width
    level, parts = measurer.plan.levels[depth], []
    for row, parent in enumerate(front.units):
        children, (cells, values) = (
            _children(measurer.plan, depth, parent),
            front.histograms.row(row),
        )
        measurer.ledger.charge(measurer.plan, depth, children)
        if len(children) == 1 or not len(cells):
            parts.append(front.histograms.take(np.full(len(children), row)))
        else:
            histogram = np.zeros(width, dtype=np.int64)
            histogram[cells] = values
            parts.append(_solved(measurer, depth, parent, histogram, cells.astype(np.int64), seed))
        advance(len(children))
    return Front(depth, int(level.families[front.start]), Histograms.stacked(parts))


def given_step(
    plan: Plan,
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


def _solved(
    measurer: Measurer,
    depth: int,
    parent: int,
    histogram: Ints | None,
    live: Ints,
    seed: int | None,
) -> Histograms:
    rng = None if seed is None else stream(seed, depth, parent)
    measured = measurer.measure(depth, _children(measurer.plan, depth, parent), live, rng)
    counts = solve(_step(measurer.plan, depth, parent, histogram, *measured)).counts
    return Histograms.of(counts[:, live], live, counts.shape[1])


def _children(plan: Plan, depth: int, parent: int) -> range:
    return range(*plan.levels[depth].families[parent : parent + 2].tolist())


def _step(
    plan: Plan,
    depth: int,
    parent: int,
    histogram: Ints | None,
    answers: tuple[Floats, ...],
    variances: Floats,
) -> Step:
    level, children = plan.levels[depth], _children(plan, depth, parent)
    own, named = slice(children.start, children.stop), plan.spine.levels[max(depth - 1, 0)]
    bounds = level.bounds.lower[own], level.bounds.upper[own]
    name = f"{named.name} {named.codes[parent]}"
    return Step(level.scheme, histogram, answers, variances, *bounds, level.groups, name)
