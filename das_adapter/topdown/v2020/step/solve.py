"""A step's passes of least squares and of rounding, written out for Clarabel and HiGHS."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from das_adapter.topdown.solvers.least_squares import snapped
from das_adapter.topdown.solvers.programs import Constraints, minimise_linear, minimise_squares
from das_adapter.topdown.step import Floats, Ints
from das_adapter.topdown.v2020.step.model import InfeasibleStepError, Solved, Step

# How far a later pass may move what an earlier one fitted.
TOLERANCE = 0.01


def solve(step: Step, fit: Floats | None = None) -> Solved:
    """Fit the children and round them, or only round the given `fit`."""
    live = step.scheme.possible if step.parent is None else step.parent > 0
    cells, children = np.flatnonzero(live), len(step.lower)
    rules = _rules(step, cells)
    start = minimise_linear(np.zeros(children * len(cells)), rules)
    if start is None or not step.scheme.possible[cells].all():
        raise InfeasibleStepError(f"no table for the children of {step.name} keeps the invariants")
    if fit is None:
        fit = np.zeros((children, len(live)))
        fit[:, cells] = snapped(_fitted(step, cells, rules, start)).reshape(children, -1)
    counts = np.zeros(fit.shape, np.int64)
    values, costs = _rounded(step, cells, rules, fit[:, cells].ravel())
    counts[:, cells] = values.reshape(children, -1)
    return Solved(counts, fit, costs, "general")


def _sums(step: Step, rows: Ints, count: int) -> sparse.csr_array:
    one = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (count, len(rows)))
    return sparse.csr_array(sparse.kron(sparse.eye_array(len(step.lower)), one, format="csr"))


def _rules(step: Step, cells: Ints) -> Constraints:
    children, width = step.lower.shape
    totals = _sums(step, np.full(len(cells), width - 1), width)
    bounded = _sums(step, step.scheme.types[cells], width) + totals
    rules = Constraints(bounded, step.lower.ravel(), step.upper.ravel())
    for members, total in step.groups:
        inside = np.repeat(np.isin(np.arange(children), members), len(cells))
        rules = rules.also(sparse.csr_array(inside[None, :] * 1.0), total, total)
    if step.parent is None:
        return rules
    by_cell = sparse.hstack([sparse.eye_array(len(cells))] * children)
    return rules.also(by_cell, step.parent[cells], step.parent[cells])


def _fitted(step: Step, cells: Ints, rules: Constraints, x: Floats) -> Floats:
    weights = 1 / np.maximum(step.variances, 1e-6)
    sums = [
        _sums(step, rows[cells], answers.shape[1])
        for rows, answers in zip(step.scheme.margins, step.answers, strict=False)
    ]
    sums.append(_sums(step, np.arange(len(cells)), len(cells)))
    answers = [*step.answers[:-1], step.answers[-1][:, cells]]
    for number, (fitted, held) in enumerate(step.scheme.passes, 1):
        used = [*fitted, -1] if number == len(step.scheme.passes) else fitted
        stiff = np.concatenate([np.repeat(weights[:, q], answers[q].shape[1]) for q in used])
        terms = (
            sparse.vstack([sums[q] for q in used], format="csr"),
            stiff * 1e4 / stiff[stiff > 0].min(initial=1),
            np.concatenate([answers[q].ravel() for q in used]),
        )
        for _ in range(3):
            x = minimise_squares(x, *terms, rules, x)
        for q in held:
            rules = rules.also(sums[q], sums[q] @ x - TOLERANCE, sums[q] @ x + TOLERANCE)
    return x


def _rounded(
    step: Step, cells: Ints, rules: Constraints, x: Floats
) -> tuple[Floats, tuple[int, ...]]:
    fractions, floors = np.modf(x)
    rules, costs, bits = replace(rules.centred(floors), least=0.0, most=1.0), [], floors * 0
    for queries in step.scheme.roundings:
        sums = sparse.vstack([_sums(step, q[cells], q.max() + 1) for q in queries], format="csr")
        sums = sums[np.diff(sums.indptr) > 0]
        goal, slack = np.rint(sums @ fractions), sparse.eye_array(sums.shape[0])
        wider = (
            rules.widened(len(goal))
            .also(sparse.hstack([sums, slack]), goal, np.inf)
            .also(sparse.hstack([sums, -slack]), -np.inf, goal)
        )
        chosen = minimise_linear(np.append(x * 0, np.ones(len(goal))), wider, whole=True)
        if chosen is None:
            raise InfeasibleStepError(f"the fit of the children of {step.name} cannot be rounded")
        bits = np.rint(chosen[: len(x)])
        costs.append(int(abs(sums @ bits - goal).sum()))
        rules = rules.also(sums, sums @ bits, sums @ bits)
    return floors + bits, tuple(costs)
