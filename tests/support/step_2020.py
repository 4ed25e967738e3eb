"""Random steps of the 2020 TopDown, and each written out in full for Clarabel and HiGHS."""

import math

import numpy as np
from scipy import optimize, sparse

from das_adapter.topdown.plan import margin_index
from das_adapter.topdown.solvers.programs import Constraints, minimise_linear, minimise_squares
from das_adapter.topdown.v2020.step import Group, Pass, Scheme, Step

MARGINS = [(2,), (1,), (0,), (1, 2), (0, 1), (0, 2), (0, 1, 2)]
NESTED = [(0,), (0, 1), (0, 1, 2), (0, 1, 2)]


def random_step(seed, *, persons=2.0, noise=None, shape=None, children=None, passes=None):
    """A step that has a solution, over hhgq and two more attributes, with tight bounds."""
    rng = np.random.default_rng(seed)
    shape = shape or (rng.integers(1, 5), rng.integers(1, 3), rng.integers(1, 5))
    is_root = children is None and rng.random() < 0.1
    children = 1 if is_root else children or rng.integers(2, 8)
    types, cells = margin_index(shape, (0,)), math.prod(shape)
    possible = (rng.random(cells) < 0.9) | (np.arange(cells) == 0)
    truth = rng.poisson(persons * rng.lognormal(0, 1.5, cells), (children, cells)) * possible
    truth *= (rng.random((children, shape[0])) < 0.7)[:, types]
    truth[0, 0] += 1

    picked = [margin_index(shape, axes) for axes in MARGINS if rng.random() < 0.6]
    margins = (0 * types, (types + 1) // 2, *picked)
    variances = rng.choice([0.05, 0.5, 1, 20], len(margins) + 1) * rng.choice(
        [1, 0.6], (children, 1)
    )
    variances *= (noise or rng.choice([0.3, 2, 20])) ** 2
    exact = [truth @ _indicator(rows).T for rows in (*margins, np.arange(cells))]
    answers = tuple(
        table + np.rint(rng.normal(0, own[:, None] ** 0.5, table.shape))
        for table, own in zip(exact, variances.T, strict=True)
    )
    rest, nested = tuple(range(1, len(margins))), tuple(margin_index(shape, a) for a in NESTED)
    passes = passes or rng.integers(1, 3)
    fits = {
        1: (Pass((0, *rest)),),
        2: (Pass((0,), (0,)), Pass(rest)),
        3: (Pass((0,), (0,)), Pass(rest, rest[::2]), Pass(rest[1:])),
    }[passes]
    roundings = ((margins[0], *nested),) if passes == 1 else ((margins[0],), nested)

    sums = np.column_stack([truth @ _indicator(types).T, truth.sum(axis=1)])
    room = rng.choice([0, 1, 5, np.inf], (2, *sums.shape))
    room[:, :, -1] = 0 if is_root else np.inf
    order, groups = rng.permutation(children).tolist(), []
    while order and rng.random() < 0.4:
        members = tuple(order.pop() for _ in range(min(len(order), rng.integers(1, 4))))
        groups.append(Group(members, int(truth[list(members)].sum())))
    scheme = Scheme(margins, fits, roundings, types, possible)
    bounds = np.maximum(sums - room[0], 0), sums + room[1]
    parent = None if is_root else truth.sum(axis=0)
    return Step(scheme, parent, answers, variances, *bounds, tuple(groups))


def _indicator(rows):
    return np.eye(rows.max() + 1)[rows].T


def _for_each_child(step, rows):
    return np.kron(np.eye(len(step.lower)), _indicator(rows))


def constraints(step):
    """The matrix, least and most of every constraint but that counts are not negative."""
    children, cells = len(step.lower), len(step.scheme.types)
    by_cell = np.tile(np.eye(cells), children)
    rows = [
        (_for_each_child(step, step.scheme.types), step.lower[:, :-1], step.upper[:, :-1]),
        (_for_each_child(step, 0 * step.scheme.types), step.lower[:, -1], step.upper[:, -1]),
        (by_cell, np.zeros(cells), np.where(step.scheme.possible, np.inf, 0)),
    ]
    if step.parent is not None:
        rows.append((by_cell, step.parent, step.parent))
    for members, total in step.groups:
        rows.append((np.repeat(np.isin(range(children), members), cells), total, total))
    matrices, lower, upper = zip(*rows, strict=True)
    return np.vstack(matrices), np.concatenate(lower, None), np.concatenate(upper, None)


def violation(step, table):
    """By how much a table breaks a constraint."""
    matrix, lower, upper = constraints(step)
    sums = matrix @ table.ravel()
    return max(-table.min(), (lower - sums).max(), (sums - upper).max())


def errors(step, queries):
    """The sums that these queries measure, their weights and their answers."""
    rows = (*step.scheme.margins, np.arange(len(step.scheme.types)))
    weights = step.variances[:, queries].max() / step.variances
    return (
        np.vstack([_for_each_child(step, rows[q]) for q in queries]),
        np.concatenate([weights[:, q].repeat(step.answers[q].shape[1]) for q in queries]),
        np.concatenate([step.answers[q] for q in queries], None),
    )


def least_squares(step):
    """Clarabel's answer to each pass in turn, drawn ever so slightly to its own last answer."""
    matrix, lower, upper = constraints(step)
    rules = Constraints(sparse.csr_array(matrix), lower, upper)
    x = minimise_linear(np.zeros(matrix.shape[1]), rules)
    for number, (fitted, held) in enumerate(step.scheme.passes, 1):
        is_last = number == len(step.scheme.passes)
        sums, weights, answers = errors(step, (*fitted, -1) if is_last else fitted)
        for _ in range(2):
            x = minimise_squares(x, sparse.csr_array(sums), 1e4 * weights, answers, rules, x)
        for q in held:
            sums = _for_each_child(step, step.scheme.margins[q])
            rules = rules.also(sparse.csr_array(sums), sums @ x - 0.01, sums @ x + 0.01)
    return x.reshape(len(step.lower), -1)


def _rounding_terms(step, fit):
    for queries in step.scheme.roundings:
        sums = np.vstack([_for_each_child(step, rows) for rows in queries])
        # Added up in order, as sums that lie at a half are rounded by their last digits.
        yield sums, np.rint((sums * (fit % 1).ravel()).cumsum(axis=1)[:, -1])


def rounding_costs(step, fit, counts):
    """The cost of each pass of a rounding, or of each of many."""
    ups = (counts.reshape(-1, fit.size) - np.floor(fit).ravel()).T
    costs = [
        abs(sums @ ups - goal[:, None]).sum(axis=0) for sums, goal in _rounding_terms(step, fit)
    ]
    return tuple(cost[0] for cost in costs) if counts.shape == fit.shape else costs


def least_rounding_costs(step, fit):
    """HiGHS's least cost of each pass, among the roundings that are best for those before it."""
    terms, floors = list(_rounding_terms(step, fit)), np.floor(fit).ravel()
    sums, goal = (np.concatenate(parts) for parts in zip(*terms, strict=True))
    matrix, lower, upper = constraints(step)
    error, none = np.eye(len(goal)), np.zeros((len(matrix), len(goal)))
    rules = [
        (np.hstack([matrix, none]), lower - matrix @ floors, upper - matrix @ floors),
        (np.hstack([sums, error]), goal, np.inf),
        (np.hstack([sums, -error]), -np.inf, goal),
    ]
    passes = np.repeat(range(-1, len(terms)), [fit.size, *(len(goal) for _, goal in terms)])
    box, costs = optimize.Bounds(0, np.where(passes < 0, 1, np.inf)), []
    for number in range(len(terms)):
        cost = 1.0 * (passes == number)
        best = optimize.milp(cost, constraints=rules, bounds=box, integrality=passes < 0)
        costs.append(round(best.fun))
        rules.append((cost, -np.inf, costs[-1]))
    return tuple(costs)
