"""A step of TopDown written out in full and handed to Clarabel and HiGHS, with no cleverness."""

import clarabel
import numpy as np
from scipy import optimize, sparse


def _indicator(index, size):
    return (np.arange(size)[:, None] == index).astype(float)


def _for_each_child(step, matrix):
    return np.kron(np.eye(len(step.detailed)), matrix)


def child_bounds(step):
    """The matrix of each child's sums by type and in all, with their least and most."""
    types = _indicator(step.types, step.lower.shape[1] - 1)
    sums = np.vstack([types, np.ones((1, len(step.types)))])
    return _for_each_child(step, sums), step.lower.ravel(), step.upper.ravel()


def over_children(step):
    """The matrix that sums each cell over the children."""
    return np.tile(np.eye(len(step.types)), len(step.detailed))


def constraints(step):
    """The bounds and, below the root, the parent's sums."""
    matrix, lower, upper = child_bounds(step)
    if not step.parent.size:
        return matrix, lower, upper
    matrix = np.vstack([matrix, over_children(step)])
    return matrix, np.append(lower, step.parent), np.append(upper, step.parent)


def objective(step):
    """H and b such that the objective is x'Hx / 2 - b'x, up to a constant and a factor."""
    hessian, linear = np.eye(step.detailed.size), step.detailed.ravel()
    for columns, weight in zip(step.columns, step.weights, strict=True):
        margin = _for_each_child(step, _indicator(columns, step.answers.shape[1]))
        hessian = hessian + weight * margin.T @ margin
        linear = linear + weight * margin.T @ step.answers.ravel()
    return hessian, linear


def quadratic(hessian, linear, matrix, lower, upper):
    """Clarabel's minimum over x >= 0."""
    equal = lower == upper
    below = ~equal & np.isfinite(lower)
    above = ~equal & np.isfinite(upper)
    rows = [matrix[equal], -matrix[below], matrix[above], -np.eye(len(linear))]
    limits = np.concatenate([lower[equal], -lower[below], upper[above], np.zeros(len(linear))])
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(len(limits) - equal.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-14
    solver = clarabel.DefaultSolver(
        sparse.csc_array(np.triu(hessian)),
        -linear,
        sparse.csc_array(np.vstack(rows)),
        limits,
        cones,
        settings,
    )
    return np.array(solver.solve().x)


def least_squares(step):
    return quadratic(*objective(step), *constraints(step)).reshape(step.detailed.shape)


def violation(step, x):
    """By how much x breaks a constraint."""
    matrix, lower, upper = constraints(step)
    sums = matrix @ x.ravel()
    return max(-x.min(), (lower - sums).max(), (sums - upper).max())


def best_descent(step, x):
    """How far the objective's tangent falls, at most, within one person of x in each variable.

    It is zero at the optimum and nowhere else, and HiGHS finds it at any population size. It is
    given as a share of the steepest slope.
    """
    hessian, linear = objective(step)
    slope = hessian @ x.ravel() - linear
    matrix, lower, upper = constraints(step)
    sums = matrix @ x.ravel()
    room = optimize.LinearConstraint(
        matrix, np.minimum(lower - sums, 0), np.maximum(upper - sums, 0)
    )
    box = optimize.Bounds(np.maximum(-x.ravel(), -1), 1)
    return -optimize.milp(slope / max(1, abs(slope).max()), constraints=room, bounds=box).fun


def least_rounding_distance(step, real):
    """HiGHS's least L1 distance from `real` to floors or floors plus one that keep the rules."""
    floor = np.floor(real).ravel()
    fractions = real.ravel() - floor
    matrix, lower, upper = constraints(step)
    result = optimize.milp(
        1 - 2 * fractions,
        constraints=optimize.LinearConstraint(
            matrix, lower - matrix @ floor, upper - matrix @ floor
        ),
        bounds=optimize.Bounds(0, 1),
        integrality=np.ones(floor.size),
        options={"mip_rel_gap": 0},
    )
    return result.fun + fractions.sum() if result.success else None
