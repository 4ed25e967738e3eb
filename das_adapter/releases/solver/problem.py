"""A model as arrays, and its linear and integer solution by HiGHS."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from das_adapter.releases.release import ReleaseError
from das_adapter.topdown.solvers.programs import Constraints, minimise_linear
from das_adapter.topdown.step import SolverError

Vector = NDArray[np.float64]

# Gurobi's default for both feasibility and integrality is looser than this.
TOLERANCE = 1e-7


@dataclass(frozen=True)
class Problem:
    """Minimise `cost @ x` with `row_lower <= matrix @ x <= row_upper` and `lower <= x <= upper`."""

    cost: Vector
    matrix: Any
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    integer: NDArray[np.bool_]

    def violation(self, x: Vector) -> float:
        """By how much `x` misses the constraint that it misses most."""
        rows = self.matrix @ x
        misses = (self.row_lower - rows, rows - self.row_upper, self.lower - x, x - self.upper)
        return float(np.concatenate(misses).max(initial=0))


def solve_linear(problem: Problem) -> Vector | None:
    """The optimum, with integer variables exactly whole; None if there is no feasible point."""
    if not problem.cost.size:
        return problem.cost if problem.violation(problem.cost) <= TOLERANCE else None
    rules = Constraints(
        problem.matrix, problem.row_lower, problem.row_upper, problem.lower, problem.upper
    )
    try:
        # Controlled rounding is a flow problem, so the relaxation's vertex is nearly always whole.
        x = minimise_linear(problem.cost, rules)
        if x is not None and (np.abs(x - np.rint(x))[problem.integer] > TOLERANCE).any():
            x = minimise_linear(problem.cost, rules, whole=problem.integer)
    except SolverError as error:
        raise ReleaseError(f"the stand-in for Gurobi gave up: {error}") from None
    return None if x is None else np.where(problem.integer, np.rint(x), x)
