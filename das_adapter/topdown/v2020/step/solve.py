"""A step, cut down to the cells that can be positive, and then fitted and rounded."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from das_adapter.topdown.solvers.nested import nest, round_nested
from das_adapter.topdown.solvers.rules import Bound, Families, Rules, by_type
from das_adapter.topdown.solvers.sums import Sums
from das_adapter.topdown.step import Floats, Ints, SolverError
from das_adapter.topdown.v2020.step.fit import Fitter, Measured
from das_adapter.topdown.v2020.step.model import InfeasibleStepError, Solved, Step
from dpcheck.errors import InputError


class _Live(NamedTuple):
    """A step's `counts` and their `fit`, both in the live `cells` alone."""

    cells: Ints
    counts: Ints
    fit: Floats
    is_structured: bool


def solve(step: Step, fit: Floats | None = None) -> Solved:
    """Fit the children and round them, or only round the given `fit`, children x cells.

    The counts are checked against the constraints. Raises `InfeasibleStepError` if none keep them.
    """
    live, (queries, passes) = _solve(step, fit), step.scheme.stacked_roundings
    counts = np.zeros((len(step.lower), len(step.scheme.types)), np.int64)
    counts[:, live.cells] = live.counts
    if not live.cells.size:
        return Solved(
            counts, np.zeros(counts.shape), (0,) * len(step.scheme.roundings), "structured"
        )
    if fit is None:
        fit = np.zeros(counts.shape)
        fit[:, live.cells] = live.fit
    costs = _costs(Sums.of(queries[:, live.cells]), passes, live.fit, live.counts)
    return Solved(counts, fit, costs, "structured" if live.is_structured else "general")


def live_counts(step: Step) -> Ints:
    """The counts of `solve`, in the cells alone that the parent has persons in."""
    return _solve(step, None).counts


def _solve(step: Step, given: Floats | None) -> _Live:
    scheme, children = step.scheme, len(step.lower)
    cells = (scheme.possible if step.parent is None else step.parent != 0).nonzero()[0]
    if not cells.size:
        if (step.lower > 0).any() or any(group.total for group in step.groups):
            raise InfeasibleStepError(step.name)
        return _Live(cells, np.zeros((children, 0), np.int64), np.zeros((children, 0)), True)

    order, families = _families(step)
    rules = _rules(step, cells, order, families)
    fitter = Fitter(rules, step.name)
    if given is not None:
        fit = given[order][:, cells]
    elif children > 1 or step.parent is None:
        fit = fitter.fit(_measured(step, cells, order), scheme.passes)
    elif not rules.kept_by(fit := step.parent[None, cells].astype(np.float64)):
        raise InfeasibleStepError(step.name)

    queries, passes = scheme.stacked_roundings
    queries = queries.take(cells, axis=1)
    if tree := nest(rules, queries, passes):
        table = round_nested(rules, tree, fit)
    else:
        # Imported here because SciPy's optimisers take longer to load than most runs take in all.
        from das_adapter.topdown.solvers.written_out import round_generally

        table = round_generally(rules, queries, passes, fit)
    if table is None or not rules.kept_by(table):
        error = SolverError if given is None else InputError
        raise error(f"no rounding of the fit for the units in {step.name} keeps their invariants")
    back = order if isinstance(order, slice) else order.argsort()
    is_structured = tree is not None and not fitter.took_general
    return _Live(cells, table[back].astype(np.int64), fit[back], is_structured)


def _families(step: Step) -> tuple[Ints | slice, Families]:
    """An order of the children in which each group's are adjacent, and their runs in it."""
    groups = [group for group in step.groups if len(group.children) > 1]
    if not groups:
        return slice(None), Families(np.arange(len(step.lower) + 1), np.zeros(0))
    grouped = [child for group in groups for child in group.children]
    alone = sorted(set(range(len(step.lower))).difference(grouped))
    first = np.cumsum([0, *(len(group.children) for group in groups), *[1] * len(alone)])
    totals = np.array([group.total for group in groups], np.float64)
    return np.array(grouped + alone), Families(first, totals)


def _rules(step: Step, cells: Ints, order: Ints | slice, families: Families) -> Rules:
    """The constraints on the live cells. Raises if the others cannot be zero."""
    lower, upper = np.maximum(step.lower, 0.0), step.upper.astype(np.float64)
    for (child, *others), total in step.groups:
        if not others:
            lower[child, -1] = max(lower[child, -1], total)
            upper[child, -1] = min(upper[child, -1], total)
    lower, upper = np.ascontiguousarray(lower[order]), np.ascontiguousarray(upper[order])
    rows, least, most, is_possible = by_type(step.scheme.types.take(cells), lower, upper)
    if not (is_possible and step.scheme.possible.take(cells).all()):
        raise InfeasibleStepError(step.name)
    supply = None if step.parent is None else step.parent.take(cells).astype(np.float64)
    whole = Bound(np.zeros(len(cells), np.int64), lower[:, -1:], upper[:, -1:])
    if least.shape[1] > 1:
        return Rules(supply, (whole, Bound(rows, least, most)), families)
    joined = Bound(rows, np.maximum(whole.lower, least), np.minimum(whole.upper, most))
    return Rules(supply, (joined,), families)


def _measured(step: Step, cells: Ints, order: Ints | slice) -> Measured:
    if not step.variances[:, -1].max() < np.inf:
        raise InputError(f"a unit in {step.name} has no detailed query, which TopDown needs")
    if step.columns is None:
        starts = np.array([0, *accumulate(table.shape[1] for table in step.answers[:-1])])
        columns = np.vstack([step.scheme.stacked_margins[:, cells], cells]) + starts[:, None]
        answers = np.concatenate(step.answers, axis=1, dtype=np.float64)[order]
    else:
        columns, answers = step.columns.take(cells, axis=1), step.answers[0][order]
    return Measured(columns[:-1], answers, answers.take(columns[-1], axis=1), step.variances[order])


def _costs(sums: Sums, passes: Ints, fit: Floats, table: Ints) -> tuple[int, ...]:
    fractions, floors = np.modf(fit)
    errors = abs(
        sums.add_up(table.astype(np.float64) - floors) - np.rint(sums.add_up(fractions))
    ).sum(axis=0)
    return tuple(map(int, np.bincount(passes[sums.query], errors)))
