"""Binding a config to a census: budgets, axes, bounds, and refusals."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from das_adapter.topdown.plan import make_plan
from dpcheck.errors import InputError
from support.topdown_cases import HHGQ_BOUNDS, UNIT_INVARIANTS, census_of, config_for, random_census

DETAILED_ONLY = {None: "1"}
INF = np.inf


def two_states(units=((2, 1, 0), (3, 0, 0), (1, 0, 0))):
    """Three districts, the first two in one state, with three hhgq types."""
    return census_of([[0, 0], [0, 0, 1]], {"hhgq": 3}, [[7, 20, 0], [9, 0, 0], [4, 0, 0]], units)


def test_each_unit_of_the_1940_config_gets_224_draws_at_the_dass_floats():
    census = random_census(0)
    plan = make_plan(census, config_for(census, "0.2499"))
    queries = plan.levels[2].queries
    assert plan.draws == 224 * (1 + 2 + 5 + 24)
    assert [(q.axes, q.cells) for q in queries] == [((0,), 8), ((1, 2, 3), 24), ((0, 1, 2, 3), 192)]
    assert [q.handed for q in queries] == [s * (0.2499 * 0.25) for s in (0.225, 0.675, 0.1)]
    assert sum(q.exact for level in plan.levels for q in level.queries) == Fraction("0.2499")
    assert plan.kept_axes == (1, 2, 3)


def test_bounds_are_capped_at_the_leaves_tied_to_state_totals_and_summed_above():
    census = two_states()
    plan = make_plan(census, config_for(census, queries=DETAILED_ONLY))
    nation, states, leaves = (level.bounds for level in plan.levels)
    assert leaves.lower.tolist() == [[2, 1, 0, 0], [3, 0, 0, 0], [1, 0, 0, 0]]
    assert leaves.upper.tolist() == [[198, 99_999, 0, INF], [297, 0, 0, INF], [99, 0, 0, INF]]
    assert states.lower.tolist() == [[5, 1, 0, 36], [4, 0, 0, 4]]
    assert states.upper.tolist() == [[35, 31, 0, 36], [4, 0, 0, 4]]
    assert nation.lower.tolist() == [[9, 1, 0, 40]]
    assert nation.upper.tolist() == [[39, 31, 0, 40]]


def test_an_invariant_that_no_constraint_uses_binds_nothing():
    census = two_states()
    declared = {"state": (("tot",), ()), "county": (UNIT_INVARIANTS, ())}
    plan = make_plan(census, config_for(census, queries=DETAILED_ONLY, declared=declared))
    assert not any(level.bounds.lower.any() for level in plan.levels)
    assert all(np.isinf(level.bounds.upper).all() for level in plan.levels)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"queries": {("sex",): "0.5", None: "0.5"}},
            "query sex needs the attribute sex.*has hhgq",
        ),
        ({"queries": {("hhgq",): "1"}}, "no detailed query"),
        ({"queries": {("hhgq",): "0", None: "1"}}, "hhgq has a budget of 0 at level nation"),
        ({"minimal_schema": ("race",)}, "minimalSchema needs the attribute race"),
        ({"declared": {"state": ((), ("total",))}}, "level state.*total needs the invariant tot"),
        ({"declared": {"state": (("tot",), ("union_hhgq_lb",))}}, "no constraint 'union_hhgq_lb'"),
    ],
)
def test_a_config_that_does_not_fit_is_refused(options, message):
    census = two_states()
    with pytest.raises(InputError, match=f"test.ini.*{message}"):
        make_plan(census, config_for(census, **{"queries": DETAILED_ONLY, **options}))


def test_other_levels_are_refused():
    with pytest.raises(InputError, match=r"county, enumdist, but the data's are .*county$"):
        make_plan(two_states(), config_for(random_census(0)))


def test_hhgq_bounds_need_housing_units():
    census = replace(two_states(), units=None)
    declared = {"county": (UNIT_INVARIANTS, HHGQ_BOUNDS)}
    with pytest.raises(InputError, match="needs the number of housing units"):
        make_plan(census, config_for(census, queries=DETAILED_ONLY, declared=declared))


def test_more_households_than_persons_are_refused_by_name():
    census = two_states(units=((2, 1, 0), (3, 0, 0), (5, 0, 0)))
    with pytest.raises(InputError, match="no table can keep the invariants of state 1"):
        make_plan(census, config_for(census, queries=DETAILED_ONLY))
