"""Sparse linear and least-squares programs, for HiGHS and Clarabel, at any population size."""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import optimize, sparse

from das_adapter.topdown.step import Floats, SolverError

# Clarabel's error is relative to the size of the problem, so it is solved again in ever smaller
# regions round the last answer: each this many times smaller, down to one of this radius.
ZOOM = 100.0
FINEST_RADIUS = 4.0
MAX_ZOOMS = 40
TOLERANCE = 1e-11
# The objective is scaled down until its slope is no more than this.
STEEPEST = 1e3
SOLVED = (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
INFEASIBLE = (clarabel.SolverStatus.PrimalInfeasible, clarabel.SolverStatus.AlmostPrimalInfeasible)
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


def minimise_linear(cost: Floats, rules: Constraints, *, whole: bool = False) -> Floats | None:
    """The cheapest x, in integers if `whole`; None if no x keeps the rules."""
    if not cost.size:
        return cost if (rules.lower <= 0).all() and (rules.upper >= 0).all() else None
    result = optimize.milp(
        cost,
        constraints=optimize.LinearConstraint(rules.matrix, rules.lower, rules.upper),
        bounds=optimize.Bounds(rules.least, rules.most),
        integrality=np.full(len(cost), int(whole)),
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
        solution = clarabel.DefaultSolver(*program, _settings()).solve()
        move = np.array(solution.x[: len(x)])
        if solution.status in INFEASIBLE or not abs(move[:size]).max() < 2:
            radius *= ZOOM**0.5
            continue
        x = centre + radius * move
        # By convexity, an optimum well inside the region is the optimum of the whole problem.
        if abs(move[:size]).max() > 0.5:
            radius *= ZOOM**0.5
        elif radius <= FINEST_RADIUS and solution.status in SOLVED:
            return x
        else:
            radius = max(radius / ZOOM, FINEST_RADIUS)
    raise SolverError(f"Clarabel did not converge on a step of TopDown: {solution.status}")


def _program_within(
    radius: float, slope: Floats, sums: sparse.csr_array, weights: Floats, rules: Constraints
) -> tuple[Any, ...]:
    """Clarabel's arguments for the best move of at most `radius` in each variable, in radii."""
    size, count, margins = len(slope), rules.matrix.shape[1], len(weights)
    rows, limits, equalities = _conic_form(radius, size, rules)
    padded = sparse.hstack([sums, sparse.csr_array((margins, count - size))])
    matrix = sparse.block_array([[padded, -sparse.eye_array(margins)], [rows, None]], format="csc")
    scale = max(1.0, abs(slope).max() / radius / STEEPEST)
    curvature = np.concatenate([np.ones(size), np.zeros(count - size), weights]) / scale
    return (
        sparse.diags_array(curvature, format="csc"),
        np.concatenate([slope / radius / scale, np.zeros(count - size + margins)]),
        matrix,
        np.concatenate([np.zeros(margins), limits]),
        [
            clarabel.ZeroConeT(margins + equalities),
            clarabel.NonnegativeConeT(len(limits) - equalities),
        ],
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


def _settings() -> Any:
    """Tight tolerances; "almost solved" then means what "solved" does by default."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.reduced_tol_gap_abs, settings.reduced_tol_gap_rel = (settings.tol_gap_abs,) * 2
    settings.reduced_tol_feas = settings.tol_feas
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOLERANCE
    return settings
