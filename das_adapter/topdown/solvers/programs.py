"""Sparse linear and least-squares programs, for HiGHS and Clarabel, at any population size.

These are the only calls of the two libraries. The stand-in for Gurobi makes them too.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from das_adapter.topdown.step import Flags, Floats, SolverError

# Clarabel's error is relative to the size of the problem, so it is solved again in ever smaller
# regions round the last answer: each this many times smaller, down to one of this radius.
ZOOM = 100.0
FINEST_RADIUS = 4.0
MAX_ZOOMS = 40
TOLERANCE = 1e-11
# With this, "almost solved" means what "solved" does under Clarabel's default settings.
LOOSEST_TOLERANCE = 1e-8
# The objective is scaled down until its slope is no more than this.
STEEPEST = 1e3
SOLVED = ("Solved", "AlmostSolved")
INFEASIBLE = ("PrimalInfeasible", "AlmostPrimalInfeasible")
HIGHS_INFEASIBLE = 2


@dataclass(frozen=True, eq=False)
class Constraints:
    """`lower <= matrix @ x <= upper` and `least <= x <= most`."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    least: Floats | float = 0.0
    most: Floats | float = np.inf

    def also(self, matrix: Any, lower: Any, upper: Any) -> "Constraints":
        """These constraints and some more rows."""
        rows = matrix.shape[0]
        return Constraints(
            sparse.vstack([self.matrix, matrix], format="csr"),
            np.concatenate([self.lower, np.broadcast_to(lower, rows)]),
            np.concatenate([self.upper, np.broadcast_to(upper, rows)]),
            self.least,
            self.most,
        )

    def widened(self, extra: int) -> "Constraints":
        """The same, with `extra` more variables that are only not negative."""
        rows, size = self.matrix.shape
        return Constraints(
            sparse.hstack([self.matrix, sparse.csr_array((rows, extra))], format="csr"),
            self.lower,
            self.upper,
            np.concatenate([np.broadcast_to(self.least, size), np.zeros(extra)]),
            np.concatenate([np.broadcast_to(self.most, size), np.full(extra, np.inf)]),
        )

    def centred(self, centre: Floats) -> "Constraints":
        """The same, for x - centre."""
        sums = self.matrix @ centre
        return Constraints(
            self.matrix,
            self.lower - sums,
            self.upper - sums,
            self.least - centre,
            self.most - centre,
        )


class QuadraticProgram(NamedTuple):
    """Minimise `curvature @ x**2 / 2 + slope @ x`, with `matrix @ x <= limits`.

    The first `equalities` of the rows must hold with equality.
    """

    curvature: Floats
    slope: Floats
    matrix: sparse.csc_array
    limits: Floats
    equalities: int


def run_clarabel(
    program: QuadraticProgram, tolerance: float, loosest: float, **options: object
) -> tuple[Floats, str]:
    """Clarabel's last point and its status. `options` are more of its settings, by name.

    The status is "Solved" within `tolerance`, and "AlmostSolved" if it stalls within `loosest`.
    """
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = loosest
    settings.reduced_tol_feas = loosest
    for name, value in options.items():
        setattr(settings, name, value)
    curvature, slope, matrix, limits, equalities = program
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(limits) - equalities)]
    hessian = sparse.diags_array(curvature, format="csc")
    solution = clarabel.DefaultSolver(hessian, slope, matrix, limits, cones, settings).solve()
    return np.array(solution.x), str(solution.status)


def minimise_linear(
    cost: Floats, rules: Constraints, *, whole: Flags | bool = False
) -> Floats | None:
    """The cheapest x, in integers where `whole`; None if no x keeps the rules."""
    from scipy import optimize  # half of a process's start, which least squares can do without

    if not cost.size:
        return cost if (rules.lower <= 0).all() and (rules.upper >= 0).all() else None
    result = optimize.milp(
        cost,
        constraints=optimize.LinearConstraint(rules.matrix, rules.lower, rules.upper),
        bounds=optimize.Bounds(rules.least, rules.most),
        integrality=np.full(len(cost), whole, dtype=int),
        options={"mip_rel_gap": 0},
    )
    if result.status == HIGHS_INFEASIBLE:
        return None
    if not result.success:
        raise SolverError(f"HiGHS failed on a step of TopDown: {result.message}")
    return np.asarray(result.x)


def minimise_squares(
    targets: Floats,
    sums: sparse.csr_array,
    weights: Floats,
    answers: Floats,
    rules: Constraints,
    start: Floats,
) -> Floats:
    """Minimise |x - targets|^2 + weights . (sums @ x - answers)^2, from a feasible `start`.

    Variables beyond the length of `targets` appear only in the rules.
    """
    used = (np.diff(sums.indptr) > 0) & (weights > 0)
    sums, weights, answers = sums[used], weights[used], answers[used]
    size = len(targets)
    x: Floats = start
    if not size:
        return x
    radius = 4 * max(FINEST_RADIUS, abs(start).max())
    for _ in range(MAX_ZOOMS):
        centre = np.rint(x)  # Whole numbers keep the constraints exactly consistent.
        slope = centre[:size] - targets + sums.T @ (weights * (sums @ centre[:size] - answers))
        program = _program_within(radius, slope, sums, weights, rules.centred(centre))
        point, status = run_clarabel(program, TOLERANCE, LOOSEST_TOLERANCE)
        move = point[: len(x)]
        if status in INFEASIBLE or not abs(move[:size]).max() < 2:
            radius *= ZOOM**0.5
            continue
        x = centre + radius * move
        # By convexity, an optimum well inside the region is the optimum of the whole problem.
        if abs(move[:size]).max() > 0.5:
            radius *= ZOOM**0.5
        elif radius <= FINEST_RADIUS and status in SOLVED:
            return x
        else:
            radius = max(radius / ZOOM, FINEST_RADIUS)
    raise SolverError(f"Clarabel did not converge on a step of TopDown: {status}")


def _program_within(
    radius: float, slope: Floats, sums: sparse.csr_array, weights: Floats, rules: Constraints
) -> QuadraticProgram:
    """The program for the best move of at most `radius` in each variable, in radii."""
    size, count, margins = len(slope), rules.matrix.shape[1], len(weights)
    rows, limits, equalities = _conic_form(radius, size, rules)
    padded = sparse.hstack([sums, sparse.csr_array((margins, count - size))])
    matrix = sparse.block_array([[padded, -sparse.eye_array(margins)], [rows, None]], format="csc")
    scale = max(1.0, abs(slope).max() / radius / STEEPEST)
    curvature = np.concatenate([np.ones(size), np.zeros(count - size), weights]) / scale
    return QuadraticProgram(
        curvature,
        np.concatenate([slope / radius / scale, np.zeros(count - size + margins)]),
        matrix,
        np.concatenate([np.zeros(margins), limits]),
        margins + equalities,
    )


def _conic_form(radius: float, size: int, rules: Constraints) -> tuple[Any, Floats, int]:
    """Rows, limits and the number of equalities, less the rules that no such move can break."""
    count = rules.matrix.shape[1]
    rows = sparse.vstack([rules.matrix, sparse.eye_array(count)], format="csr")
    # Slacks, which are not in the objective, follow sums of variables and so may move further.
    reach = np.where(np.arange(count) < size, 1.0, size)
    lower = np.concatenate([rules.lower / radius, np.maximum(rules.least / radius, -reach)])
    upper = np.concatenate([rules.upper / radius, np.minimum(rules.most / radius, reach)])
    extent = abs(rows) @ reach
    equal, unequal = (extent > 0) & (lower == upper), (extent > 0) & (lower < upper)
    above, below = unequal & (lower >= -extent), unequal & (upper <= extent)
    return (
        sparse.vstack([rows[equal], -rows[above], rows[below]]),
        np.concatenate([lower[equal], -lower[above], upper[below]]),
        int(equal.sum()),
    )
