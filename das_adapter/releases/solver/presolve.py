"""Solves a problem without the rows and variables that need no solver.

The 2020 releases give every answer of every query a variable and a row or two, also where the
parent has nobody. That is nine tenths of a model, and the open solvers are slow to see it.
"""

import numpy as np
from numpy.typing import NDArray

from das_adapter.releases.release import ReleaseError
from das_adapter.releases.solver.problem import TOLERANCE, Problem, Vector, solve_linear
from das_adapter.releases.solver.quadratic import LARGEST_MISS, solve_with_weightless


def solve_reduced(problem: Problem, weights: Vector, start: Vector | None) -> Vector | None:
    """Minimise `weights @ x**2 + cost @ x`; None if nothing is feasible.

    `start` is the answer if it is feasible and no point within the bounds costs less.
    """
    squared = weights > 0
    if squared.any() and (problem.integer.any() or problem.cost[~squared].any()):
        raise ReleaseError("the stand-in for Gurobi takes squares alone, of real variables")
    targets = np.divide(-problem.cost, 2 * weights, out=np.zeros_like(weights), where=squared)
    if start is not None and not squared.any() and _is_optimal(problem, start):
        return start
    lower, upper, rows = _bounds_from_rows(problem)
    if (lower > upper + TOLERANCE).any():
        return None
    wish = np.where(squared | (problem.cost == 0), targets, np.copysign(np.inf, -problem.cost))
    x: Vector = np.clip(wish, lower, upper)
    matrix = problem.matrix[rows]
    tied = (np.bincount(matrix.indices, minlength=x.size) > 0) & (lower < upper)
    if not np.isfinite(x[~tied]).all():
        raise ReleaseError("the stand-in for Gurobi was given a problem with no least cost")
    if tied.any():
        settled = matrix[:, ~tied] @ x[~tied]
        core = Problem(
            cost=problem.cost[tied] * ~squared[tied],
            matrix=matrix[:, tied],
            row_lower=problem.row_lower[rows] - settled,
            row_upper=problem.row_upper[rows] - settled,
            lower=lower[tied],
            upper=upper[tied],
            integer=problem.integer[tied],
        )
        if squared[tied].any():
            found = solve_with_weightless(core, weights[tied], targets[tied])
        else:
            found = solve_linear(core)
        if found is None:
            return None
        x[tied] = found
    return x if problem.violation(x) <= LARGEST_MISS else None


def _is_optimal(problem: Problem, x: Vector) -> bool:
    at_best = (problem.cost == 0) | (x == np.where(problem.cost > 0, problem.lower, problem.upper))
    whole = (x == np.rint(x))[problem.integer]
    return bool(at_best.all() and whole.all() and problem.violation(x) <= TOLERANCE)


def _bounds_from_rows(problem: Problem) -> tuple[Vector, Vector, NDArray[np.bool_]]:
    """The bounds that rows of one variable give, and which rows have more variables than one."""
    counts = np.diff(problem.matrix.indptr)
    single = counts == 1
    places = problem.matrix.indptr[:-1][single]
    columns, factors = problem.matrix.indices[places], problem.matrix.data[places]
    ends = np.sort([problem.row_lower[single] / factors, problem.row_upper[single] / factors], 0)
    lower, upper = problem.lower.copy(), problem.upper.copy()
    np.maximum.at(lower, columns, ends[0])
    np.minimum.at(upper, columns, ends[1])
    lower = np.where(problem.integer, np.ceil(lower - TOLERANCE), lower)
    upper = np.where(problem.integer, np.floor(upper + TOLERANCE), upper)
    return lower, upper, counts > 1
