"""A layout written out for Clarabel and HiGHS, for when the solvers of its structure give up."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from das_adapter.topdown.solvers.layout import Layout
from das_adapter.topdown.solvers.least_squares import spread
from das_adapter.topdown.solvers.problem import lay_out
from das_adapter.topdown.solvers.programs import (
    Constraints,
    minimise_linear,
    minimise_squares,
)
from das_adapter.topdown.solvers.rules import Rules
from das_adapter.topdown.solvers.sums import Sums
from das_adapter.topdown.step import Floats, Indices, Ints, SolverError


def feasible_point(layout: Layout) -> Floats | None:
    """Values of the variables that keep the constraints, or None if there are none."""
    return minimise_linear(np.zeros(len(layout.slot)), _constraints(layout))


def fit_generally(layout: Layout) -> Floats:
    """The least-squares values of the variables of a layout that has a solution."""
    start = feasible_point(layout)
    if start is None:
        raise SolverError("HiGHS found no solution to a step of TopDown that has one")
    sums = [_incidence(layout.rows, len(layout.weight)), sparse.eye_array(len(start))]
    return minimise_squares(
        layout.noisy,
        sparse.vstack(sums, format="csr"),
        np.concatenate([layout.weight, layout.precision - 1]),
        np.concatenate([layout.target, layout.noisy]),
        _constraints(layout),
        start,
    )


def round_generally(rules: Rules, queries: Ints, passes: Ints, fit: Floats) -> Floats | None:
    """As `round_nested`, for any queries: each pass is an integer program, and holds its sums."""
    layout = lay_out(rules, fit, np.ones(len(fit)))
    child, cell = np.divmod(layout.entry, fit.shape[1])
    fractions, floors = np.modf(layout.noisy)
    kept = replace(_constraints(layout).centred(floors), least=0.0, most=1.0)
    for number in np.unique(passes):
        own = Sums.of(queries[passes == number])
        goal = np.rint(own.add_up(np.modf(fit)[0])).ravel()
        sums = _incidence((child * len(own.query) + own.rows[:, cell]).T, len(goal))
        error = sparse.eye_array(len(goal))
        wider = (
            kept.widened(len(goal))
            .also(sparse.hstack([sums, error]), goal, np.inf)
            .also(sparse.hstack([sums, -error]), -np.inf, goal)
        )
        best = minimise_linear(np.append(0 * floors, np.ones(len(goal))), wider, whole=True)
        if best is None:
            return None
        reached = sums @ np.rint(best[: len(floors)])
        kept = kept.also(sums, reached, reached)
    ups = minimise_linear(1 - 2 * fractions, kept, whole=True)
    return None if ups is None else spread(layout, floors + np.rint(ups), fit.shape)


def _incidence(rows: Indices | Ints, count: int) -> sparse.csr_array:
    """The matrix whose row r adds up the variables v that have r in `rows[v]`."""
    size, width = rows.shape
    entries = np.ones(rows.size), (rows.ravel(), np.repeat(np.arange(size), width))
    return sparse.csr_array(entries, shape=(count, size))


def _constraints(layout: Layout) -> Constraints:
    bounded = _incidence(layout.rows, len(layout.weight))[: len(layout.lower)]
    rules = Constraints(bounded, layout.lower, layout.upper)
    if not layout.supply.size:
        return rules
    by_cell = _incidence(layout.slot[:, None], len(layout.supply))
    return rules.also(by_cell, layout.supply, layout.supply)
