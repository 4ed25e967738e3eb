"""The general route, on Clarabel and HiGHS: any step, and the fallback if it has no solution."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from das_adapter.topdown.solvers.least_squares import snapped
from das_adapter.topdown.solvers.programs import (
    Constraints,
    minimise_linear,
    minimise_squares,
)
from das_adapter.topdown.solvers.rounding import rounded
from das_adapter.topdown.step import Flags, Floats, Ints, SolverError, Step
from dpcheck.errors import InputError

# The DAS lets a relaxed step stray from its parent by this much more than it must.
EXTRA_SLACK = 1.0


@dataclass(frozen=True, eq=False)
class Variables:
    """The entries of a step's children x cells table that may be positive."""

    shape: tuple[int, ...]
    child: Ints
    cell: Ints

    def sums(self, groups: Ints, count: int) -> sparse.csr_array:
        """The matrix that adds up the variables of each of `count` groups."""
        size = len(groups)
        return sparse.csr_array((np.ones(size), (groups, np.arange(size))), shape=(count, size))

    def spread(self, values: Floats) -> Floats:
        """The whole table, with what is within rounding error of an integer made that integer."""
        table = np.zeros(self.shape)
        table[self.child, self.cell] = snapped(values)
        return table


def solve_exactly(step: Step) -> tuple[Floats, Ints] | None:
    """The least-squares answer and its rounding, or None if the step has no solution."""
    is_root = not step.parent.size
    variables = _variables(step, np.ones(len(step.types), bool) if is_root else step.parent > 0)
    rules = _child_bounds(step, variables)
    if not is_root:
        rules = rules.also(
            variables.sums(variables.cell, len(step.types)), step.parent, step.parent
        )
    feasible = minimise_linear(np.zeros(len(variables.cell)), rules)
    if feasible is None:
        return None
    real = variables.spread(minimise_squares(*_misfit(step, variables), rules, feasible))
    counts = rounded(step, real)
    if counts is None:
        raise SolverError("Clarabel's answer to a step of TopDown cannot be rounded")
    return real, counts


def solve_relaxed(
    step: Step, kept: Ints | None, lower: Floats, upper: Floats
) -> tuple[Floats, Ints]:
    """Solve a step whose children cannot sum to their parent, straying as little as can be.

    Together they keep the parent's own bounds, `lower` and `upper`, and if they can, its margin
    whose cells are `kept`.
    """
    occupied = np.ones(len(step.types), bool)
    if kept is not None:
        margin = np.bincount(kept, step.parent).astype(np.float64)
        occupied = margin[kept] > 0
    variables = _variables(step, occupied)
    rules = _child_bounds(step, variables).also(
        _bounded_sums(step, variables, np.zeros_like(variables.child), 1), lower, upper
    )
    if kept is not None:
        rules = rules.also(variables.sums(kept[variables.cell], len(margin)), margin, margin)
    closest = _near_parent(step, variables, rules, whole=False)
    if closest is None and kept is not None:
        return solve_relaxed(step, None, lower, upper)
    if closest is None:
        raise InputError("no table keeps all of the config's constraints on this data")
    values = minimise_squares(*_misfit(step, variables), *closest)
    real = variables.spread(values[: len(variables.cell)])
    return real, _round_relaxed(step, variables, rules, real)


def _round_relaxed(step: Step, variables: Variables, rules: Constraints, real: Floats) -> Ints:
    """Round under `rules`, as near to the parent as can be and then as near to `real`."""
    floor = np.floor(real).astype(np.int64)
    fractions, floors = np.modf(real[variables.child, variables.cell])
    ups = replace(rules.centred(floors), least=0.0, most=1.0)
    lacking = step._replace(parent=step.parent - floor.sum(axis=0))
    closest = _near_parent(lacking, variables, ups, whole=True)
    cost = np.concatenate([1 - 2 * fractions, np.zeros(len(step.types))])
    chosen = None if closest is None else minimise_linear(cost, closest[0], whole=True)
    if chosen is None:
        raise SolverError("Clarabel's answer to a relaxed step of TopDown cannot be rounded")
    return floor + variables.spread(np.rint(chosen[: len(fractions)])).astype(np.int64)


def _near_parent(
    step: Step, variables: Variables, rules: Constraints, *, whole: bool
) -> tuple[Constraints, Floats] | None:
    """Add a slack for each cell of the parent, and hold their sum near its least.

    Returns those constraints and a point that keeps them, or None if none keeps `rules`.
    """
    cells = len(step.types)
    by_cell, slack = variables.sums(variables.cell, cells), sparse.eye_array(cells)
    rules = (
        rules.widened(cells)
        .also(sparse.hstack([by_cell, slack]), step.parent, np.inf)
        .also(sparse.hstack([by_cell, -slack]), -np.inf, step.parent)
    )
    distance = np.concatenate([np.zeros(len(variables.cell)), np.ones(cells)])
    point = minimise_linear(distance, rules, whole=whole)
    if point is None:
        return None
    limit = np.rint(distance @ point) + EXTRA_SLACK
    return rules.also(sparse.csr_array(distance[None, :]), -np.inf, limit), point


def _variables(step: Step, occupied: Flags) -> Variables:
    child, cell = np.nonzero(occupied & (step.upper[:, step.types] > 0))
    return Variables(step.detailed.shape, child, cell)


def _bounded_sums(step: Step, variables: Variables, owner: Ints, owners: int) -> sparse.csr_array:
    """For each owner of variables, the sums of each hhgq type and then the total."""
    width = step.lower.shape[1]
    by_type = variables.sums(owner * width + step.types[variables.cell], owners * width)
    return by_type + variables.sums(owner * width + width - 1, owners * width)


def _child_bounds(step: Step, variables: Variables) -> Constraints:
    sums = _bounded_sums(step, variables, variables.child, len(step.lower))
    return Constraints(sums, step.lower.ravel(), step.upper.ravel())


def _misfit(step: Step, variables: Variables) -> tuple[Floats, sparse.csr_array, Floats, Floats]:
    """The objective's terms: the detailed answers, and the margins' matrix, weights and answers."""
    children, width = step.answers.shape
    weights = np.zeros(width)
    margins = sparse.csr_array((children * width, len(variables.cell)))
    for columns, weight in zip(step.columns, step.weights, strict=True):
        weights[columns] = weight
        margins += variables.sums(
            variables.child * width + columns[variables.cell], children * width
        )
    detailed = step.detailed[variables.child, variables.cell]
    return detailed, margins, np.tile(weights, children), step.answers.ravel()
