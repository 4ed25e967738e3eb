"""From noisy measurements to protected counts, one parent at a time from the root down."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from das_adapter.progress import SOLVING, report
from das_adapter.topdown.measure import Noisy
from das_adapter.topdown.plan import Plan2018, margin, margin_index
from das_adapter.topdown.solvers.layout import FEW_CELLS
from das_adapter.topdown.solvers.least_squares import MAX_WEIGHT, least_squares
from das_adapter.topdown.solvers.rounding import is_tied, rounded
from das_adapter.topdown.step import Floats, Ints, Step

Route = Literal["structured", "general", "relaxed"]


@dataclass(frozen=True, eq=False)
class Solved:
    """A step's least-squares answer, its rounding, and the solver that it took."""

    real: Floats
    counts: Ints
    route: Route


def postprocess(
    plan: Plan2018, noisy: Sequence[Sequence[Noisy]], seeded: bool = True
) -> tuple[Ints, int]:
    """Return the leaves' counts, and the number of steps whose parent had to be relaxed.

    Nothing confidential is read but the plan's invariants, and the result is checked against them.
    """
    counts = np.zeros((1, 0), dtype=np.int64)
    relaxed, done, total = 0, 0, sum(level.units for level in plan.levels)
    report(SOLVING, done, total)
    for depth, level in enumerate(plan.levels):
        parents, counts = counts, np.empty((level.units, math.prod(plan.shape)), dtype=np.int64)
        for parent, children, step in steps(plan, depth, noisy[depth], parents):
            solved = solve_step(step, plan, depth, parent, seeded)
            counts[children] = solved.counts
            relaxed += solved.route == "relaxed"
            done += children.stop - children.start
            report(SOLVING, done, total)
    _verify(plan, counts)
    return counts, relaxed


def steps(
    plan: Plan2018, depth: int, noisy: Sequence[Noisy], parents: Ints
) -> Iterator[tuple[int, slice, Step]]:
    """Each parent's index, its children's, and their step, given the parents' protected counts."""
    level = plan.levels[depth]
    answers, columns, weights = _margins(plan, depth, noisy)
    detailed, lower, upper = noisy[-1].values, level.bounds.lower, level.bounds.upper
    types = margin_index(plan.shape, plan.type_axes)
    for parent, (start, stop) in enumerate(level.families):
        own = slice(start, stop)
        measured = detailed[own], answers[own], columns, weights
        yield parent, own, Step(parents[parent], *measured, types, lower[own], upper[own])


def _margins(plan: Plan2018, depth: int, noisy: Sequence[Noisy]) -> tuple[Floats, Ints, Floats]:
    """A level's margins as `Step` wants them: answers, columns and weights."""
    level = plan.levels[depth]
    order = sorted(range(len(noisy) - 1), key=lambda q: -level.queries[q].cells)
    if not order:
        return np.zeros((level.units, 1)), margin_index(plan.shape, ())[None, :], np.zeros(1)
    offsets = np.cumsum([0] + [level.queries[q].cells for q in order[:-1]])
    columns = np.array([margin_index(plan.shape, level.queries[q].axes) for q in order])
    weights = [_weight(noisy[q].record.variance, noisy[-1].record.variance) for q in order]
    answers = np.hstack([noisy[q].values for q in order])
    return answers, columns + offsets[:, None], np.array(weights)


def _weight(variance: float, detailed_variance: float) -> float:
    """The inverse of a variance, as a multiple of the detailed query's."""
    if variance == detailed_variance:
        return 1.0
    if variance * MAX_WEIGHT <= detailed_variance:
        return MAX_WEIGHT
    return detailed_variance / variance


def solve_step(step: Step, plan: Plan2018, depth: int, parent: int, seeded: bool = True) -> Solved:
    """Solve and round the step of unit `parent` of the level above `depth`.

    Where roundings tie, the last digits of the fit decide, and those depend on the solver. So that
    a seed always gives the same run, a large step that ties is fitted again as a small one is.
    """
    real = least_squares(step)
    if np.count_nonzero(step.parent) > FEW_CELLS and (
        real is None or (seeded and is_tied(step, real))
    ):
        real = least_squares(step, whole=True)
    if real is not None and (counts := rounded(step, real)) is not None:
        return Solved(real, counts, "structured")
    # Imported here because SciPy's optimisers take longer to load than most runs take in all.
    from das_adapter.topdown.solvers.general import solve_exactly, solve_relaxed

    if exact := solve_exactly(step):
        return Solved(*exact, "general")
    own = plan.levels[depth - 1].bounds
    kept = margin_index(plan.shape, plan.kept_axes) if plan.kept_axes is not None else None
    return Solved(*solve_relaxed(step, kept, own.lower[parent], own.upper[parent]), "relaxed")


def _verify(plan: Plan2018, counts: Ints) -> None:
    if counts.min() < 0:
        raise RuntimeError("TopDown produced a negative count")
    by_type = margin(counts, plan.shape, plan.type_axes)
    sums = np.column_stack([by_type, by_type.sum(axis=1)])
    for level in reversed(plan.levels):
        if (sums < level.bounds.lower).any() or (sums > level.bounds.upper).any():
            raise RuntimeError(f"TopDown broke an invariant at level {level.name}")
        sums = np.add.reduceat(sums, [start for start, _ in level.families], axis=0)
