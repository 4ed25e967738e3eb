"""A step, cut down to the cells that can be positive, and then fitted and rounded."""

from itertools import accumulate

import numpy as np

from das_adapter.topdown.solvers.nested import nest, round_nested
from das_adapter.topdown.solvers.rules import Bound, Families, Rules
from das_adapter.topdown.solvers.sums import Sums
from das_adapter.topdown.step import Floats, Ints, SolverError
from das_adapter.topdown.v2020.step.fit import Fitter, Measured
from das_adapter.topdown.v2020.step.model import InfeasibleStepError, Solved, Step
from dpcheck.errors import InputError


def solve(step: Step, fit: Floats | None = None) -> Solved:
    """Fit the children and round them, or only round the given `fit`, children x cells.

    The counts are checked against the constraints. Raises `InfeasibleStepError` if none keep them.
    """
    scheme, is_given = step.scheme, fit is not None
    cells = (scheme.possible if step.parent is None else step.parent).nonzero()[0]
    order, families = _families(step)
    counts, live = np.zeros((len(order), len(scheme.types)), np.int64), (order[:, None], cells)
    if not cells.size:
        if (step.lower > 0).any() or any(group.total for group in step.groups):
            raise InfeasibleStepError(step.name)
        return Solved(counts, np.zeros(counts.shape), (0,) * len(scheme.roundings), "structured")

    rules = _rules(step, cells, order, families)
    fitter = Fitter(rules, step.name)
    if fit is None:
        fit = np.zeros(counts.shape)
        if len(order) > 1 or step.parent is None:
            fit[live] = fitter.fit(_measured(step, cells, order), scheme.passes)
        elif rules.kept_by(step.parent[None, cells].astype(np.float64)):
            fit[0] = step.parent
        else:
            raise InfeasibleStepError(step.name)

    real, (queries, passes) = fit[live], scheme.stacked_roundings
    if tree := nest(rules, queries[:, cells], passes):
        table = round_nested(rules, tree, real)
    else:
        # Imported here because SciPy's optimisers take longer to load than most runs take in all.
        from das_adapter.topdown.solvers.written_out import round_generally

        table = round_generally(rules, queries[:, cells], passes, real)
    if table is None or not rules.kept_by(table):
        error = InputError if is_given else SolverError
        raise error(f"no rounding of the fit for the units in {step.name} keeps their invariants")
    counts[live] = table
    costs = _costs(Sums.apart(queries[:, cells]), passes, real, table)
    return Solved(
        counts, fit, costs, "structured" if tree and not fitter.took_general else "general"
    )


def _families(step: Step) -> tuple[Ints, Families]:
    """An order of the children in which each group's are adjacent, and their runs in it."""
    groups = [group for group in step.groups if len(group.children) > 1]
    grouped = [child for group in groups for child in group.children]
    alone = sorted(set(range(len(step.lower))).difference(grouped))
    first = np.cumsum([0, *(len(group.children) for group in groups), *[1] * len(alone)])
    totals = np.array([group.total for group in groups], np.float64)
    return np.array(grouped + alone), Families(first, totals)


def _rules(step: Step, cells: Ints, order: Ints, families: Families) -> Rules:
    """The constraints on the live cells. Raises if the others cannot be zero."""
    lower, upper = np.maximum(step.lower, 0.0), step.upper.astype(np.float64)
    for (child, *others), total in step.groups:
        if not others:
            lower[child, -1] = max(lower[child, -1], total)
            upper[child, -1] = min(upper[child, -1], total)
    types = step.scheme.types[cells]
    is_live = np.bincount(types, minlength=lower.shape[1] - 1) > 0
    upper[:, :-1][:, ~is_live] = 0
    if (lower > upper).any() or not step.scheme.possible[cells].all():
        raise InfeasibleStepError(step.name)
    lower, upper, present = lower[order], upper[order], is_live.nonzero()[0]
    supply = None if step.parent is None else step.parent[cells].astype(np.float64)
    rules = Rules(supply, (Bound(0 * types, lower[:, -1:], upper[:, -1:]),), families)
    return rules.also(Bound(present.searchsorted(types), lower[:, present], upper[:, present]))


def _measured(step: Step, cells: Ints, order: Ints) -> Measured:
    *margins, detailed = step.answers
    if not step.variances[:, -1].max() < np.inf:
        raise InputError(f"a unit in {step.name} has no detailed query, which TopDown needs")
    starts = np.array([0, *accumulate(table.shape[1] for table in margins)])
    return Measured(
        step.scheme.stacked_margins[:, cells] + starts[:-1, None],
        np.concatenate([*margins, np.zeros((len(order), 0))], axis=1)[order],
        detailed[order[:, None], cells].astype(np.float64, copy=False),
        step.variances[order],
    )


def _costs(sums: Sums, passes: Ints, fit: Floats, table: Floats) -> tuple[int, ...]:
    fractions, floors = np.modf(fit)
    errors = abs(sums.add_up(table - floors) - np.rint(sums.add_up(fractions))).sum(axis=0)
    return tuple(map(int, np.bincount(passes[sums.query], errors)))
