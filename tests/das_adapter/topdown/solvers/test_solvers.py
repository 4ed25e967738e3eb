"""One step's solvers, against the same problem written out in full for Clarabel and HiGHS."""

import numpy as np
import pytest
from scipy import optimize

from das_adapter.topdown.solvers import layout
from das_adapter.topdown.solvers import least_squares as structured
from das_adapter.topdown.solvers.general import solve_exactly, solve_relaxed
from das_adapter.topdown.solvers.least_squares import least_squares
from das_adapter.topdown.solvers.rounding import is_tied, rounded
from das_adapter.topdown.step import Step
from das_adapter.topdown.v2018.postprocess import solve_step
from support import topdown_reference as reference
from support.topdown_cases import random_step

NATIONAL = 1e6  # persons in a usual cell of one child, which makes about 100 million in all
UNBOUNDED = (np.zeros(3), np.full(3, np.inf))


def held_bounds(step, x):
    matrix, lower, upper = reference.child_bounds(step)
    sums = matrix @ x.ravel()
    return (
        (lower < upper) & ((np.isclose(sums, lower) & (lower > 0)) | np.isclose(sums, upper))
    ).sum()


def test_least_squares_is_clarabels_answer():
    held = 0
    for seed in range(100):
        step = random_step(seed)
        x = least_squares(step)
        np.testing.assert_allclose(x, reference.least_squares(step), rtol=0, atol=1e-3)
        held += held_bounds(step, x)
    assert held > 150


@pytest.mark.parametrize(
    "case",
    [{"persons": NATIONAL}, {"noise": 1e5}, {"noise": 1e10}, {"persons": NATIONAL, "noise": 1e4}],
    ids=str,
)
def test_no_direction_improves_the_answer_at_extreme_sizes(case):
    for seed in range(12):
        step = random_step(seed, **case)
        x = least_squares(step)
        assert reference.violation(step, x) < 1e-5
        assert reference.best_descent(step, x) < 1e-4
        assert reference.violation(step, rounded(step, x)) <= 0


def test_the_descent_check_sees_a_wrong_answer():
    step = random_step(1, persons=NATIONAL)
    other = step._replace(detailed=step.detailed + np.eye(*step.detailed.shape) * 50)
    assert reference.best_descent(step, least_squares(other)) > 1e-2


def test_the_interior_point_method_reaches_the_same_answer(monkeypatch):
    steps = [random_step(seed) for seed in range(20)]
    direct = [least_squares(step) for step in steps]
    monkeypatch.setattr(structured, "ROUNDS_FROM_NOTHING", 0)
    for step, x in zip(steps, direct, strict=True):
        if x.any():
            np.testing.assert_allclose(least_squares(step), x, rtol=0, atol=1e-6)


@pytest.mark.parametrize("seed", [61, 70, 93])
def test_a_step_on_which_pivoting_goes_in_circles_needs_no_general_solver(seed):
    step = random_step(seed)
    assert structured.by_pivoting(layout.lay_out(step)) is None
    solved = solve_step(step, None, 1, 0)
    assert solved.route == "structured"
    np.testing.assert_allclose(solved.real, reference.least_squares(step), rtol=0, atol=1e-3)


@pytest.mark.parametrize("persons", [3, NATIONAL])
def test_the_general_route_reaches_the_same_answer(persons):
    for seed in range(6):
        step = random_step(seed, persons=persons)
        real, counts = solve_exactly(step)
        np.testing.assert_allclose(real, least_squares(step), rtol=0, atol=1e-4)
        assert reference.violation(step, counts) <= 0


def test_rounding_is_as_near_as_highs_can_get():
    mended = 0
    for seed in range(60):
        step = random_step(seed, noise=1)
        real = least_squares(step)
        counts = rounded(step, real)
        distance = abs(counts - real).sum()
        assert reference.violation(step, counts) <= 0
        assert np.isin(counts - np.floor(real), (0, 1)).all()
        assert distance == pytest.approx(reference.least_rounding_distance(step, real), abs=1e-6)
        unbounded = step._replace(lower=step.lower * 0, upper=step.upper + np.inf)
        mended += distance > abs(rounded(unbounded, real) - real).sum() + 1e-6
    assert mended > 15


def test_a_large_step_is_fitted_as_a_small_one_is(monkeypatch):
    steps = [random_step(seed) for seed in range(40)]
    direct = [least_squares(step) for step in steps]
    monkeypatch.setattr(layout, "FEW_CELLS", 0)
    monkeypatch.setattr(layout, "MAX_PANEL", 3)
    for step, x in zip(steps, direct, strict=True):
        np.testing.assert_allclose(least_squares(step), x, rtol=0, atol=1e-6)
        assert np.array_equal(least_squares(step, whole=True), x)


def dense_step(weights):
    """Five children and 300 cells, with these weights for a margin of 100 rows and one of 3."""
    rng = np.random.default_rng(0)
    truth, cells = rng.poisson(4, (5, 300)), np.arange(300)
    columns = np.array([cells // 3, 100 + cells % 3])
    sums = np.array([np.bincount(columns.ravel(), np.tile(own, 2)) for own in truth])
    noisy = (table + np.rint(rng.laplace(0, 3, table.shape)) for table in (truth, sums))
    bounds = np.zeros((5, 2)), np.full((5, 2), np.inf)
    return Step(truth.sum(axis=0), *noisy, columns, np.array(weights), 0 * cells, *bounds)


@pytest.mark.parametrize(("weights", "ties"), [([45.5, 5.1], False), ([1.0, 0.0], True)])
def test_a_seeded_large_step_breaks_its_ties_as_a_small_one_does(weights, ties):
    step = dense_step(weights)
    quick, whole = least_squares(step), least_squares(step, whole=True)
    solved = solve_step(step, None, 1, 0, seeded=True)
    assert is_tied(step, quick) == ties
    assert np.array_equal(solved.real, whole if ties else quick)
    assert np.array_equal(solved.counts, rounded(step, whole))


def two_children(parent, lower, upper, seed=0):
    """Two hhgq types of three cells each; the bounds are on the types, and then on the total."""
    rng = np.random.default_rng(seed)
    return Step(
        parent=np.array(parent),
        detailed=np.array(parent) / 2 + rng.normal(0, 3, (2, 6)),
        answers=np.reshape(parent, (2, 3)).sum(axis=0) / 2 + rng.normal(0, 1, (2, 3)),
        columns=np.array([[0, 1, 2, 0, 1, 2]]),
        weights=np.array([9.0]),
        types=np.array([0, 0, 0, 1, 1, 1]),
        lower=np.array(lower, dtype=float),
        upper=np.array(upper, dtype=float),
    )


def test_rounding_that_cannot_keep_the_bounds_says_so():
    step = two_children([1, 0, 0, 0, 0, 0], [[1, 0, 0]] * 2, [[9, 9, 9]] * 2)
    assert rounded(step, np.array([[0.5, 0, 0, 0, 0, 0]] * 2)) is None
    assert rounded(step, np.array([[2.5, 0, 0, 0, 0, 0]] * 2)) is None


INFEASIBLE = {
    "too few for the lower bounds": ([5, 4, 3, 1, 0, 0], [[1, 2, 0]] * 2, [[99, 99, np.inf]] * 2),
    "too many for the upper bounds": ([5, 4, 3, 6, 0, 2], [[1, 1, 0]] * 2, [[99, 2, np.inf]] * 2),
    "a type that no child has": ([5, 4, 3, 0, 2, 0], [[1, 0, 0]] * 2, [[99, 0, np.inf]] * 2),
    "a type that the parent lacks": ([5, 4, 3, 0, 0, 0], [[1, 1, 0]] * 2, [[99, 9, np.inf]] * 2),
    "totals in the way": ([1, 1, 0, 4, 4, 0], [[1, 0, 5], [0, 0, 5]], [[5, 0, 5], [5, 5, 5]]),
}


@pytest.mark.parametrize("case", INFEASIBLE)
def test_a_step_with_no_solution_is_recognised(case):
    step = two_children(*INFEASIBLE[case])
    assert least_squares(step) is None
    assert solve_exactly(step) is None


def relaxed_by_reference(step, kept):
    """The least distance from the parent, and the best fit within one more than that."""
    bounds, lower, upper = reference.child_bounds(step)
    cells, slack = reference.over_children(step), np.eye(6)
    margin = np.eye(kept.max() + 1)[kept].T
    distance = np.append(np.zeros(12), np.ones(6))
    rows = [
        [bounds, 0 * bounds[:, :6]],
        [margin @ cells, 0 * margin],
        [cells, slack],
        [-cells, slack],
    ]
    matrix = np.block(rows)
    lower = np.concatenate([lower, margin @ step.parent, step.parent, -step.parent])
    upper = np.concatenate([upper, margin @ step.parent, np.full(12, np.inf)])
    least = optimize.milp(distance, constraints=optimize.LinearConstraint(matrix, lower, upper)).fun
    hessian, linear = reference.objective(step)
    x = reference.quadratic(
        np.pad(hessian, (0, 6)),
        np.append(linear, np.zeros(6)),
        np.vstack([matrix, distance]),
        np.append(lower, -np.inf),
        np.append(upper, least + 1),
    )
    return least, x[:12].reshape(2, 6)


@pytest.mark.parametrize("case", INFEASIBLE)
def test_the_fallback_strays_least_and_keeps_the_margin(case):
    step = two_children(*INFEASIBLE[case])
    kept = step.columns[0]
    real, counts = solve_relaxed(step, kept, *UNBOUNDED)
    least, expected = relaxed_by_reference(step, kept)
    np.testing.assert_allclose(real, expected, rtol=0, atol=1e-3)
    assert reference.violation(step._replace(parent=counts.sum(axis=0)), counts) <= 0
    assert (np.bincount(kept, counts.sum(axis=0)) == np.bincount(kept, step.parent)).all()
    assert abs(counts.sum(axis=0) - step.parent).sum() == pytest.approx(least)
    assert abs(counts - real).max() <= 1


def test_the_fallback_holds_at_a_national_population():
    parent = [50_000_000, 40_000_000, 30_000_000, 6_000_000, 0, 2_000_000]
    step = two_children(parent, [[1, 1, 0]] * 2, [[1e9, 99_999, np.inf]] * 2)
    _, counts = solve_relaxed(step, step.columns[0], *UNBOUNDED)
    assert counts[:, 3:].sum(axis=1).tolist() == [99_999, 99_999]
    assert counts.reshape(4, 3).sum(axis=0).tolist() == [56_000_000, 40_000_000, 32_000_000]


@pytest.mark.parametrize("kept", [None, np.array([0, 0, 0, 1, 1, 1])], ids=["none", "hhgq"])
def test_the_fallback_keeps_the_parents_total_when_it_can_keep_no_margin(kept):
    step = two_children(*INFEASIBLE["a type that no child has"])
    _, counts = solve_relaxed(step, kept, np.array([0, 0, 14.0]), np.array([99, 99, 14.0]))
    assert counts[:, :3].sum() == counts.sum() == 14
