"""The stand-in for Gurobi's matrix interface, against closed forms and brute force."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import nnls

from das_adapter.releases.release import ReleaseError
from das_adapter.releases.solver.matrix_api import GRB, GurobiError, Model, MVar


@pytest.mark.parametrize("seed", range(4))
def test_weighted_queries_match_scipys_least_squares(seed):
    """As in the releases, an answer is a variable, also where its row is empty or has one cell."""
    rng, model = np.random.default_rng(seed), Model()
    rows = np.vstack([rng.random((5, 6)) < 0.5, np.eye(6), np.zeros((2, 6))])
    noisy, weights = rng.normal(3, 5, len(rows)), rng.uniform(0.01, 2, len(rows))
    table, answers = model.addMVar((3, 2)), model.addMVar(len(rows))
    x = MVar(np.array(table[:, (0, 1)].tolist()).ravel("F"))
    model.addConstr(sparse.csr_matrix(rows) @ x == answers)
    diagonal = sparse.diags(weights)
    model.setObjective(0 + (answers @ diagonal @ answers - 2 * noisy @ diagonal @ answers))
    model.optimize()
    expected, distance = nnls(rows * weights[:, None] ** 0.5, noisy * weights**0.5)
    assert table.X.ravel("F") == pytest.approx(expected, abs=1e-5)
    assert model.ObjVal == pytest.approx(distance**2 - weights @ noisy**2)
    assert model.ConstrResidual < 1e-6


@pytest.mark.parametrize("largest", [100, 10**8])
def test_a_fit_of_totals_alone_is_exact_at_any_population(largest):
    """The cells have no weight, and the parent's sums leave every child an even part of the gap."""
    rng = np.random.default_rng(0)
    for spread in (0, 0, 1, 1, 1, 3):
        true, model = rng.integers(largest // 10, largest, (3, 20)), Model()
        noisy = true.sum(axis=1) + np.rint(rng.normal(0, spread, 3))
        cells, totals = model.addMVar(true.shape), model.addMVar(3)
        model.addConstr(cells[0] + cells[1] + cells[2] == true.sum(axis=0))
        for child in range(3):
            model.addConstr(cells[child].sum() == totals[child])
        model.addConstr(totals.sum() == true.sum())
        model.setObjective(totals @ totals - 2 * noisy @ totals)
        model.optimize()
        expected = noisy + (true.sum() - noisy.sum()) / 3
        assert np.abs(cells.X.sum(axis=1) - expected).max() < 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_integer_programs_match_brute_force(seed):
    rng, model = np.random.default_rng(seed), Model()
    cost, rows = rng.normal(size=8), np.vstack([rng.integers(0, 4, (3, 8)), 5 * np.eye(8)[:2]])
    x = model.addMVar(8, vtype=GRB.BINARY)
    model.addMConstrs(A=rows, x=x, sense=GRB.LESS_EQUAL, b=np.full(5, 4))
    model.setObjective(cost @ x)
    model.optimize()
    feasible = [x for x in itertools.product((0, 1), repeat=8) if (rows @ x <= 4).all()]
    assert tuple(x.X) == min(feasible, key=lambda x: cost @ x)


def test_values_outlive_additions_and_removals_take_effect():
    model = Model()
    x = model.addMVar(2)
    model.addConstr(x.sum() == np.array([10]))
    model.setObjective(x[0].sum())
    model.optimize()
    slack = model.addVar(lb=0.0)
    assert x.X.tolist() == [0, 10]
    held = model.addConstr(x - x.X[::-1] <= MVar([slack, slack]))
    cap = model.addConstr(x[0] <= 7)
    model.setObjective(np.ones(1) @ MVar([slack]))
    model.optimize()
    assert (slack.X, x.X.tolist()) == (3, [7, 3])
    for item in (slack, held, held, cap):
        model.remove(item)
    model.setObjective(x[1].sum())
    model.optimize()
    assert x.X.tolist() == [10, 0]


@pytest.mark.parametrize("row", [[0, 0], [-1, 0], [-1, -1]])
@pytest.mark.parametrize("squares", [False, True])
def test_a_row_that_nothing_meets_makes_a_solved_model_infeasible(row, squares):
    model = Model()
    x = model.addMVar(2)
    model.setObjective(x @ x if squares else 0)
    model.optimize()
    model.addConstr(np.array(row) @ x >= 1)
    model.optimize()
    assert model.Status == GRB.INFEASIBLE
    assert not hasattr(x, "X")
    assert not hasattr(model, "ObjVal")


def test_what_is_not_served_is_refused():
    model = Model()
    x = model.addMVar(2)
    for misuse in (lambda: x + x[:1], lambda: np.ones((1, 3)) @ x, lambda: x - np.ones(3)):
        with pytest.raises(GurobiError):
            misuse()
    for cost, words in ((x @ np.ones((2, 2)) @ x, "single variables"), (-x.sum(), "no least cost")):
        model.setObjective(cost)
        with pytest.raises((GurobiError, ReleaseError), match=words):
            model.optimize()
