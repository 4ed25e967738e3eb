"""A step, cut down to the cells that can be positive, and then fitted and rounded."""

from collections.abc import Sequence

import numpy as np

from das_adapter.topdown.solvers.nested import nest, round_nested
from das_adapter.topdown.solvers.problem import Bound, Families, Rules, sums_of
from das_adapter.topdown.step import Floats, Ints, SolverError
from das_adapter.topdown.v2020.step.fit import Fitter, Measured
from das_adapter.topdown.v2020.step.model import InfeasibleStepError, Solved, Step
from dpcheck.errors import InputError


def solve(step: Step, fit: Floats | None = None) -> Solved:
    """Fit the children and round them, or only round the given `fit`, children x cells.

    The counts are checked against the constraints. Raises `InfeasibleStepError` if none keep them.
    """
    scheme, is_given = step.scheme, fit is not None
    cells = np.flatnonzero(scheme.possible if step.parent is None else step.parent)
    order, families = _families(step)
    counts = np.zeros((len(order), len(scheme.types)), np.int64)
    rules, live = _rules(step, cells, order, families), np.ix_(order, cells)
    if not cells.size:
        return Solved(counts, np.zeros(counts.shape), (0,) * len(scheme.roundings), "structured")

    fitter = Fitter(rules, step.name)
    if fit is None:
        fit = np.zeros(counts.shape)
        if len(order) == 1 and step.parent is not None:
            fit[0] = step.parent
        else:
            *margins, detailed = _measured(step, cells, order)
            fit[live] = fitter.fit(margins, detailed, scheme.passes)
    real = fit[live]
    passes = [[_compact(rows[cells])[1] for rows in queries] for queries in scheme.roundings]
    if levels := nest(rules, passes):
        table = round_nested(rules, levels, real)
    else:
        # Imported here because SciPy's optimisers take longer to load than most runs take in all.
        from das_adapter.topdown.solvers.written_out import round_generally

        table = round_generally(rules, passes, real)
    if table is None and is_given:
        raise InputError(f"no rounding of the fit given for {step.name} keeps the invariants")
    if table is None and len(order) == 1:
        raise InfeasibleStepError(step.name)
    if table is None or not rules.kept_by(table):
        raise SolverError(f"the fit of the children of {step.name} could not be rounded")
    counts[live] = table
    costs = tuple(_cost(queries, real, table) for queries in passes)
    return Solved(
        counts, fit, costs, "general" if fitter.took_general or not levels else "structured"
    )


def _families(step: Step) -> tuple[Ints, Families]:
    """An order of the children in which each group's are adjacent, and their runs in it."""
    groups = [group for group in step.groups if len(group.children) > 1]
    grouped = [child for group in groups for child in group.children]
    alone = np.delete(np.arange(len(step.lower)), grouped)
    sizes = [0, *(len(group.children) for group in groups), *[1] * len(alone)]
    totals = np.array([*(group.total for group in groups), *[np.nan] * len(alone)], np.float64)
    return np.array([*grouped, *alone]), Families(np.cumsum(sizes), totals)


def _rules(step: Step, cells: Ints, order: Ints, families: Families) -> Rules:
    """The constraints on the live cells. Raises if the others cannot be zero."""
    lower, upper = step.lower.astype(np.float64), step.upper.astype(np.float64)
    for (child, *others), total in step.groups:
        if not others:
            lower[child, -1] = max(lower[child, -1], total)
            upper[child, -1] = min(upper[child, -1], total)
    lower, upper = lower[order], upper[order]
    present, types = _compact(step.scheme.types[cells])
    absent = (
        np.delete(lower[:, :-1], present, axis=1)
        if cells.size
        else np.append(lower, families.totals)
    )
    if (
        (absent > 0).any()
        or (np.maximum(lower, 0) > upper).any()
        or not step.scheme.possible[cells].all()
    ):
        raise InfeasibleStepError(step.name)
    totals = Bound(np.zeros_like(types), lower[:, -1:], upper[:, -1:])
    supply = None if step.parent is None else step.parent[cells].astype(np.float64)
    return Rules(supply, (totals,), families).also(
        Bound(types, lower[:, present], upper[:, present])
    )


def _measured(step: Step, cells: Ints, order: Ints) -> list[Measured]:
    """The margins and then the detailed query, less the rows that count no live cell."""
    queries, variances = [], step.variances[order].T.astype(np.float64)
    counted = [*(rows[cells] for rows in step.scheme.margins), cells]
    for rows, answers, own in zip(counted, step.answers, variances, strict=True):
        used, numbers = _compact(rows)
        values = np.where(np.isfinite(own)[:, None], answers[order[:, None], used], 0.0)
        queries.append(Measured(numbers, values.astype(np.float64, copy=False), own))
    if not np.isfinite(variances[-1]).all():
        raise InputError(f"a child of {step.name} has no detailed query, which TopDown needs")
    return queries


def _compact(rows: Ints) -> tuple[Ints, Ints]:
    """The rows that occur, and each cell's place among them."""
    used = np.bincount(rows).nonzero()[0]
    return used, used.searchsorted(rows)


def _cost(queries: Sequence[Ints], fit: Floats, table: Floats) -> int:
    fractions, floors = np.modf(fit)
    errors = (sums_of(table - floors, rows) - np.rint(sums_of(fractions, rows)) for rows in queries)
    return int(sum(abs(error).sum() for error in errors))
