"""One step of the 2020 TopDown, against Clarabel, HiGHS, brute force and closed forms."""

import importlib
import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from das_adapter.topdown.solvers import layout
from das_adapter.topdown.v2020.step import (
    Group,
    InfeasibleStepError,
    Pass,
    Scheme,
    Step,
    fit,
    solve,
)
from dpcheck.errors import InputError
from support import step_2020 as reference
from support.step_2020 import random_step

INF = np.inf


@pytest.mark.parametrize(("passes", "seeds"), [(1, 8), (2, 8), (3, 2)])
def test_the_fit_is_clarabels(passes, seeds):
    for seed in range(seeds):
        step = random_step(seed, passes=passes)
        solved = solve(step)
        np.testing.assert_allclose(solved.fit, reference.least_squares(step), rtol=0, atol=1e-4)
        assert reference.violation(step, solved.counts) <= 0
        assert solved.route == "structured"


@pytest.mark.parametrize("case", [{"persons": 1e6}, {"noise": 1e5}], ids=str)
def test_no_direction_improves_the_fit_at_extreme_sizes(case):
    for seed in range(6):
        step = random_step(seed, passes=1, **case)
        x = solve(step).fit.ravel()
        sums, weights, answers = reference.errors(step, range(len(step.answers)))
        slope = sums.T @ (weights * (sums @ x - answers))
        matrix, lower, upper = reference.constraints(step)
        room = matrix, np.minimum(lower - matrix @ x, 0), np.maximum(upper - matrix @ x, 0)
        box = optimize.Bounds(np.maximum(-x, -1), 1)
        assert reference.violation(step, x) < 1e-5
        assert optimize.milp(slope / abs(slope).max(), constraints=room, bounds=box).fun > -1e-4


def test_iterating_on_the_prices_gives_the_same_fit(monkeypatch):
    steps = [random_step(seed, shape=(4, 2, 5), children=5) for seed in range(8)]
    direct = [solve(step).fit for step in steps]
    monkeypatch.setattr(layout, "FEW_CELLS", 0)
    monkeypatch.setattr(layout, "MAX_PANEL", 5)
    for step, expected in zip(steps, direct, strict=True):
        solved = solve(step)
        np.testing.assert_allclose(solved.fit, expected, rtol=0, atol=1e-5)
        assert solved.route == "structured"


def test_the_general_solvers_give_the_same_fit_and_costs(monkeypatch):
    steps = [random_step(seed, shape=(2, 2, 2), children=3, passes=2) for seed in range(2)]
    direct = [solve(step) for step in steps]
    monkeypatch.setattr(fit, "by_ascent", lambda layout: None)
    monkeypatch.setattr(fit, "by_interior", lambda layout: None)
    monkeypatch.setattr(importlib.import_module(solve.__module__), "nest", lambda *args: None)
    for step, expected in zip(steps, direct, strict=True):
        solved = solve(step)
        np.testing.assert_allclose(solved.fit, expected.fit, rtol=0, atol=1e-4)
        assert solved.route == "general"
        assert solve(step, expected.fit).costs[0] == expected.costs[0]


def test_the_rounding_costs_are_the_least_that_highs_finds():
    total = 0
    for seed in range(10):
        step = random_step(seed, noise=1)
        solved = solve(step)
        assert np.isin(solved.counts - np.floor(solved.fit), (0, 1)).all()
        assert solved.costs == reference.rounding_costs(step, solved.fit, solved.counts)
        assert solved.costs == reference.least_rounding_costs(step, solved.fit)
        total += sum(solved.costs)
    assert total > 30


@pytest.mark.parametrize("nests", [True, False])
def test_the_rounding_is_the_nearest_of_the_cheapest_by_brute_force(nests):
    bits = np.array(list(itertools.product((0, 1), repeat=12)))
    for seed in range(10 if nests else 3):
        step = random_step(seed, shape=(2, 1, 2), children=3, noise=1)
        if not nests:
            crossed = (np.array([0, 1, 0, 1]), step.scheme.types, np.arange(4))
            step = replace(step, scheme=replace(step.scheme, roundings=(crossed,)))
        solved = solve(step)
        tables = np.floor(solved.fit).ravel() + bits
        matrix, lower, upper = reference.constraints(step)
        tables = tables[((tables @ matrix.T >= lower) & (tables @ matrix.T <= upper)).all(axis=1)]
        costs = np.array(reference.rounding_costs(step, solved.fit, tables)).T.tolist()
        best = min(zip(costs, abs(tables - solved.fit.ravel()).sum(axis=1), strict=True))
        assert list(solved.costs) == best[0]
        if nests:
            assert abs(solved.counts - solved.fit).sum() == pytest.approx(best[1])


def two_children(parent=(10, 6), totals=(9, 7), detailed=((9, 5), (1, 1)), **fields):
    """One cell of each of two types. The totals are fitted first."""
    one, types = np.zeros(2, int), np.arange(2)
    scheme = Scheme((one,), (Pass((0,), (0,)), Pass(())), ((one,), (types,)), types, one == 0)
    answers = np.array(totals)[:, None], np.array(detailed)
    bounds = np.zeros((2, 3)), np.full((2, 3), INF)
    step = Step(scheme, np.array(parent), answers, np.ones((2, 2)), *bounds, name="county 7")
    return replace(step, **{name: _given(value) for name, value in fields.items()})


def _given(value):
    return np.array(value, float) if isinstance(value, list) else value


def test_the_second_pass_moves_a_total_by_the_tolerance_and_no_more():
    np.testing.assert_allclose(solve(two_children()).fit.sum(axis=1), [9.01, 6.99], atol=1e-8)


def test_each_child_has_its_own_weights():
    """The totals are 4 too many, which the children give up as their variances stand: 1 to 3."""
    step = two_children(totals=(10, 10), variances=[[1, 1], [3, 1]])
    np.testing.assert_allclose(solve(step).fit.sum(axis=1), [9.01, 6.99], atol=1e-8)


def test_a_margin_that_a_child_lacks_is_not_read():
    step = two_children(totals=(9, np.nan), variances=[[1, 1], [INF, 1]])
    np.testing.assert_allclose(solve(step).fit.sum(axis=1), [9.01, 6.99], atol=1e-8)
    with pytest.raises(InputError, match="county 7 has no detailed query"):
        solve(two_children(variances=[[1, 1], [1, INF]]))


def test_answers_without_noise_come_back():
    step = two_children(totals=(14, 2), variances=[[0, 0], [0, 0]])
    assert solve(step).counts.tolist() == [[9, 5], [1, 1]]


def test_an_only_child_and_an_empty_parent_need_no_answers():
    alone = two_children(lower=[[0, 0, 0]], upper=[[INF] * 3], answers=())
    assert solve(alone).counts.tolist() == [[10, 6]]
    assert not solve(two_children(parent=(0, 0), answers=())).counts.any()


def test_a_given_fit_is_rounded_as_it_is():
    step = two_children()
    assert solve(step, np.array([[2.4, 0.3], [7.6, 5.7]])).counts.tolist() == [[3, 0], [7, 6]]
    with pytest.raises(InputError, match=r"no rounding .* county 7"):
        solve(step, np.ones((2, 2)))


INFEASIBLE = {
    "too few for the facilities": {"lower": [[0, 4, 0], [0, 3, 0]]},
    "too many for the units": {"upper": [[4, INF, INF], [5, INF, INF]]},
    "a type that no child has": {"upper": [[INF, 0, INF], [INF, 0, INF]]},
    "a type that the parent lacks": {"parent": (10, 0), "lower": [[0, 1, 0], [0, 0, 0]]},
    "an empty parent": {"parent": (0, 0), "lower": [[0, 1, 0], [0, 0, 0]]},
    "a group's total": {"groups": (Group((0, 1), 15),)},
    "a state's total": {"groups": (Group((0,), 11),), "upper": [[INF, 0, INF], [INF] * 3]},
    "an only child": {"lower": [[11, 0, 0]], "upper": [[INF] * 3]},
    "a structural zero": {
        "scheme": replace(two_children().scheme, possible=np.array([True, False]))
    },
}


@pytest.mark.parametrize("case", INFEASIBLE)
def test_a_step_with_no_solution_names_its_unit(case):
    with pytest.raises(InfeasibleStepError) as caught:
        solve(two_children(**INFEASIBLE[case]))
    from_a_worker = pickle.loads(pickle.dumps(caught.value))
    assert str(from_a_worker).startswith("no table for the units in county 7 keeps")
