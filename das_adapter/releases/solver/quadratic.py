"""Constrained least squares by Clarabel, accurate to a small part of a person at any population.

An interior-point solver's tolerances are relative to the largest numbers that it is given. Counts
reach 1e8, while the answer lies within a few hundred of the noisy counts: so it is given the step
from those, in units of their worst violation. That leaves the DAS's upper bounds, of 99,999 persons
for each group quarters, at up to 1e13, and from about 1e11 Clarabel calls a feasible problem
infeasible or loses accuracy. So it is only given the constraints near the noisy counts,
and any other that its answer breaks is added.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from das_adapter.releases.release import ReleaseError
from das_adapter.releases.solver.problem import Problem, Vector, solve_linear
from das_adapter.topdown.solvers.programs import SOLVED, QuadraticProgram, run_clarabel

# A bound is near if it is within this many times the centre's worst violation.
NEAR = 10
# Clarabel's default, 1e-8, leaves errors of most of a person where a count is barely at its bound.
TOLERANCE = 1e-13
# Of its linear systems, tried in turn: which of them stalls on uneven weights is a matter of luck.
REGULARISATIONS = (1e-10, 1e-12, 1e-8)
# Tried before those where variables have no weight, which makes the systems singular.
FOR_WEIGHTLESS = (1e-7, 1e-6)
# In persons: from a centre that misses a constraint by more, an answer only serves as a new centre.
FAR = 1_000
ROUGH_ANSWERS = 3  # each gains three digits or more
# What a solver that stalls must still have reached.
LOOSEST_GAP = 1e-9
# At a large epsilon the variances differ by 1e30 and more. Past this ratio the heavier weight
# acts as a constraint, to a millionth of the noise, and more would only lose the lighter one.
WIDEST_STEP = 1e6
# In persons: an answer that misses a constraint by more is not returned.
LARGEST_MISS = 1e-4
STALLED = ("InsufficientProgress", "NumericalError", "MaxIterations")


@dataclass(frozen=True)
class _Rows:
    """`matrix @ step <= room`, with equality where `equal`."""

    matrix: Any
    room: Vector
    equal: NDArray[np.bool_]


def solve_quadratic(
    problem: Problem,
    weights: Vector,
    targets: Vector,
    regularisations: Sequence[float] = REGULARISATIONS,
) -> Vector | None:
    """Minimise `sum(weights * (x - targets) ** 2)`; None if nothing is feasible.

    The DAS relaxes its constraints when it hears "infeasible", so that takes HiGHS's word too.
    """
    problem, weights = _fix_forced_variables(problem), _workable(weights)
    for regularisation in regularisations:
        x = _solve_near_centre(problem, weights, targets, regularisation, SOLVED)
        if x is not None and problem.violation(x) <= LARGEST_MISS:
            return np.clip(x, problem.lower, problem.upper)
        if solve_linear(problem) is None:
            return None
    raise ReleaseError("Clarabel, standing in for Gurobi, could not solve a feasible problem")


def solve_with_weightless(problem: Problem, weights: Vector, targets: Vector) -> Vector | None:
    """The same where variables have no weight, as all the cells have in a fit of totals alone.

    Nothing says where those lie, so rough answers centre them first. The centre is kept whole,
    or else sums that should agree would differ in their last bits.
    """
    is_whole = np.isclose(targets, np.rint(targets), rtol=1e-14, atol=0)
    targets = np.where(is_whole, np.rint(targets), targets)
    fixed, workable = _fix_forced_variables(problem), _workable(weights)
    for _ in range(ROUGH_ANSWERS):
        if problem.violation(np.clip(targets, problem.lower, problem.upper)) <= FAR:
            break
        rough = _solve_near_centre(fixed, workable, targets, FOR_WEIGHTLESS[0], SOLVED + STALLED)
        targets = targets if rough is None else np.where(weights > 0, targets, np.rint(rough))
    regularisations = FOR_WEIGHTLESS + REGULARISATIONS
    with suppress(ReleaseError):
        return solve_quadratic(problem, weights, targets, regularisations)
    # They can drift without end. A slight pull stops that, and from its own answer biases nothing.
    pulled = np.where(weights > 0, weights, weights[weights > 0].min() / WIDEST_STEP)
    near = solve_quadratic(problem, pulled, targets, regularisations)
    if near is None:
        return None
    return solve_quadratic(
        problem, pulled, np.where(weights > 0, targets, np.rint(near)), regularisations
    )


def _workable(weights: Vector) -> Vector:
    """Weights of the same order whose least is 1, with no step between two above WIDEST_STEP."""
    levels, rank = np.unique(weights[weights > 0], return_inverse=True)
    steps = np.minimum(levels[1:] / levels[:-1], WIDEST_STEP)
    workable = np.zeros_like(weights)
    workable[weights > 0] = np.cumprod([1, *steps])[rank]
    return workable


def _fix_forced_variables(problem: Problem) -> Problem:
    """Fix the variables of a sum that has no room to rise, which leaves the rest an interior."""
    matrix = problem.matrix
    is_sum = (matrix < 0).sum(axis=1) == 0
    full = is_sum & (matrix @ problem.lower >= problem.row_upper)
    forced = matrix[full].sum(axis=0) > 0
    return replace(problem, upper=np.where(forced, problem.lower, problem.upper))


def _solve_near_centre(
    problem: Problem, weights: Vector, targets: Vector, regularisation: float, taken: Sequence[str]
) -> Vector | None:
    x: Vector = np.clip(targets, problem.lower, problem.upper)
    free = problem.lower < problem.upper
    if problem.violation(x) == 0 or not free.any():
        return x
    rows = _rows_around(problem, x, free)
    scale = max(1.0, problem.violation(x))
    slope = (weights * (x - targets))[free] / scale
    given = rows.equal | (rows.room <= NEAR * scale)
    while True:
        matrix, room = rows.matrix[given].tocsc(), rows.room[given] / scale
        step, status = run_clarabel(
            QuadraticProgram(weights[free], slope, matrix, room, int(rows.equal.sum())),
            TOLERANCE,
            LOOSEST_GAP,
            equilibrate_enable=False,  # it undoes our scaling, and stalls on uneven weights
            direct_solve_method="qdldl",
            static_regularization_constant=regularisation,
        )
        if status not in taken:
            return None
        broken = ~given & (rows.matrix @ (scale * step) > rows.room)
        if not broken.any():
            x[free] += scale * step
            return x
        given |= broken


def _rows_around(problem: Problem, centre: Vector, free: NDArray[np.bool_]) -> _Rows:
    """Every constraint and bound on a step of the free variables, equalities first."""
    matrix = sparse.vstack([problem.matrix, sparse.eye_array(centre.size)], format="csr")
    at_centre = matrix @ centre
    below = at_centre - np.concatenate([problem.row_lower, problem.lower])
    above = np.concatenate([problem.row_upper, problem.upper]) - at_centre
    matrix = matrix[:, free]
    used = np.diff(matrix.indptr) > 0
    equal = used & (above == -below)
    capped, floored = (used & ~equal & np.isfinite(room) for room in (above, below))
    room = np.concatenate([above[equal], above[capped], below[floored]])
    rows = sparse.vstack([matrix[equal], matrix[capped], -matrix[floored]], format="csr")
    return _Rows(rows, room, np.arange(room.size) < equal.sum())
