"""The stand-in for Gurobi, against closed forms and brute force, and at the nation's size."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from das_adapter.census.synthetic import Size
from das_adapter.core_mechanism import OriginalGeometric
from das_adapter.releases import recognise, solver
from das_adapter.releases.solver.gurobi_api import GRB, GurobiError, LinExpr, Model, QuadExpr
from dpcheck.errors import InputError
from support.releases import NoNoise, inputs

NATION = Size(states=2, counties=6, districts=24, persons=129_000_000)


def least_squares(noisy, weights=1.0):
    model, objective = Model(), QuadExpr()
    cells = model.addVars(*noisy.shape)
    weights = np.broadcast_to(weights, noisy.shape)
    for cell, value, weight in zip(cells.values(), noisy.flat, weights.flat, strict=True):
        error = LinExpr(cell - value)
        objective.add(expr=error * error, mult=weight)
    model.setObjective(objective, sense=GRB.MINIMIZE)
    return model, cells


def values(cells, shape):
    return np.reshape([variable.X for variable in cells.values()], shape)


def onto_simplex(point, total):
    """The nearest point that is not negative and sums to `total`, by sorting."""
    descending = np.sort(point)[::-1]
    shifts = (np.cumsum(descending) - total) / np.arange(1, point.size + 1)
    return np.maximum(point - shifts[descending >= shifts][-1], 0)


@pytest.mark.parametrize("largest", [10, 10**4, 10**8])
@pytest.mark.parametrize("seed", range(3))
def test_least_squares_match_the_closed_form_at_any_population(largest, seed):
    rng = np.random.default_rng(seed)
    true = np.floor(largest ** rng.uniform(-0.5, 1, (40, 6)))
    noisy = true + np.rint(rng.laplace(0, 320, true.shape))
    model, cells = least_squares(noisy, weights=5e-6)
    for cell, persons in enumerate(true.sum(axis=1)):
        model.addConstr(cells.sum(cell, "*") == persons)
    for child, persons in enumerate(true.sum(axis=0)):  # as slack as the DAS's upper bounds
        model.addConstr(lhs=cells.sum("*", child), sense=GRB.LESS_EQUAL, rhs=99_999 * (persons + 1))
    model.optimize()
    expected = [onto_simplex(row, total) for row, total in zip(noisy, true.sum(1), strict=True)]
    assert model.Status == GRB.OPTIMAL
    assert np.abs(values(cells, true.shape) - expected).max() < 1e-4
    assert model.ObjVal == pytest.approx(5e-6 * ((expected - noisy) ** 2).sum())


def test_a_distant_bound_is_found_when_the_answer_runs_into_it():
    model, cells = least_squares(np.zeros(100))
    for cell in range(1, 100):
        model.addConstr(cells[cell] >= cells[cell - 1] + 1)
    (extra,) = model.addVars(1, ub=50.0).values()
    model.addConstr(extra >= cells[99] - 49)
    model.optimize()
    assert np.allclose(values(cells, 100), np.arange(100), atol=1e-4)
    model.addConstr(cells[99] <= 98.5)
    model.optimize()
    assert model.Status == GRB.INFEASIBLE


@pytest.mark.parametrize("ratio", [1, 1e4, 1e12, 1e30])
def test_weights_far_apart_all_count(ratio):
    model, cells = least_squares(np.array([10.0, 20.0, 30.0]), np.array([1, 1, ratio]) * 1e-3)
    model.addConstr(cells.sum() == 66)
    model.optimize()
    shares = np.array([1, 1, 1 / ratio]) / (2 + 1 / ratio)
    assert np.abs(values(cells, 3) - ([10, 20, 30] + 6 * shares)).max() < 1e-4


@pytest.mark.parametrize("persons", [5, 129_000_000])
def test_one_person_too_many_is_infeasible(persons):
    model, cells = least_squares(np.array([persons + 200.0, -100.0]))
    model.addConstr(cells.sum() == persons)
    model.addConstr(cells[0] >= persons)
    model.optimize()
    assert np.allclose(values(cells, 2), [persons, 0], rtol=0, atol=1e-4)
    model.addConstr(cells[1] >= 1)
    model.optimize()
    assert model.Status == GRB.INFEASIBLE
    with pytest.raises(AttributeError):
        _ = cells[0].X


@pytest.mark.parametrize(("side", "status"), [(0, GRB.OPTIMAL), (1, GRB.INFEASIBLE)])
def test_a_constraint_with_no_variables_still_counts(side, status):
    for model in (Model(), least_squares(np.ones(2))[0]):
        model.addConstr(lhs=sum([]), sense=GRB.GREATER_EQUAL, rhs=np.int64(side))
        model.optimize()
        assert model.Status == status


@pytest.mark.parametrize("seed", range(8))
def test_integer_programs_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    cost, rows = rng.normal(size=8), rng.integers(0, 4, (3, 8))
    model = Model()
    ups = model.addVars(range(8), vtype=GRB.BINARY)
    for row in rows:
        model.addConstr(sum(a * up for a, up in zip(row, ups.values(), strict=True)) <= 4)
    model.setObjective(sum(c * up for c, up in zip(cost, ups.values(), strict=True)))
    model.optimize()
    feasible = [x for x in itertools.product((0, 1), repeat=8) if (rows @ x <= 4).all()]
    assert tuple(values(ups, 8)) == min(feasible, key=lambda x: cost @ x)


def test_what_is_not_served_is_refused():
    model, cells = least_squares(np.ones(2))
    with pytest.raises(GurobiError, match="only minimises"):
        model.setObjective(cells[0], sense=-1)
    model.setObjective(cells[0] * cells[1])
    with pytest.raises(GurobiError, match="single variables"):
        model.optimize()


def test_an_unknown_solver_is_refused(monkeypatch):
    monkeypatch.setenv(solver.SOLVER_VARIABLE, "cplex")
    with pytest.raises(InputError, match="set it to gurobi or stand-in"):
        solver.requested_solver()


@pytest.mark.parametrize("epsilon", ["0.001", "0.25", "400"])
def test_the_real_engine_holds_at_the_size_of_the_nation(checkout, epsilon):
    census, config = inputs(NATION, epsilon)
    persons = census.counts.reshape(census.leaves.size, 8, -1).sum(axis=2)
    census = replace(census, units=-(-persons // 3))  # which puts upper bounds near 1e12
    engine = recognise(checkout("DAS_E2E_HOME")).engine(census, config)
    counts = engine.run(OriginalGeometric(), np.random.default_rng(0)).counts
    assert np.array_equal(*(census.roll_up(x, 1).sum(axis=1) for x in (counts, census.counts)))
    by_type = counts.reshape(len(counts), 8, -1).sum(axis=2)
    assert (by_type >= census.units).all()
    assert (by_type[census.units == 0] == 0).all()
    assert counts.min() >= 0
    assert np.array_equal(engine.run(NoNoise(), None).counts, census.counts)


def test_the_real_engines_fallback_runs_and_a_hopeless_nation_is_reported(checkout):
    release = recognise(checkout("DAS_E2E_HOME"))
    census, config = inputs(Size(states=2, counties=6, districts=24, persons=24_000), "1")
    persons = census.counts.reshape(census.leaves.size, 8, -1).sum(axis=2)
    crowded = replace(census, units=np.maximum(persons // 101, persons > 0))
    engine = release.engine(crowded, config)
    protected = engine.run(OriginalGeometric(), np.random.default_rng(0))
    assert protected.relaxed_steps > 0
    assert protected.counts.sum() == census.persons
    with pytest.raises(InputError, match="national solve failed"):
        replace(engine, census=replace(census, units=2 * persons)).run(NoNoise(), None)
