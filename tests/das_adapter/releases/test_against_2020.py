"""The embedded 2020 TopDown against a release's, step by step on the same measurements."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from das_adapter.census.frame import UNIT_CAP
from das_adapter.job import prepare_whole
from das_adapter.topdown.v2020.plan import make_plan
from das_adapter.topdown.v2020.step import solve
from support.later_das import VARIABLES
from support.real_2020 import PL94_CONFIG, as_ours, members, trace


@cache
def traced(**inputs):
    """A job, our plan for it, and the steps of the release's run beside ours."""
    job = prepare_whole(**inputs)
    plan, (_, steps) = make_plan(job.census, job.config), trace(job.engine, job.replacement, 1)
    assert len(steps) >= 2
    return job, plan, [as_ours(job.engine, plan, step) for step in steps]


def shares_by_unit(spine):
    return [
        dict(zip(members(spine, depth), level.shares, strict=True))
        for depth, level in enumerate(spine.levels)
    ]


def check_spine(job, plan, _steps):
    assert shares_by_unit(plan.spine) == shares_by_unit(job.engine.spine)


def check_bounds(_job, _plan, steps):
    """An upper bound from units alone is beyond any count here; we have none for assumed units."""
    for ours, theirs in steps:
        types = ours.lower.shape[1] - 1
        lower, upper = (
            np.array([child[name][:types] for child in theirs.constraints])
            for name in ("hhgq_total_lb", "hhgq_total_ub")
        )
        assert np.array_equal(ours.lower[:, :-1], lower) or types == 1
        assert (
            np.array_equal(ours.upper[:, :-1].clip(0, UNIT_CAP), upper.clip(0, UNIT_CAP))
            or types == 1
        )


def check_least_squares(_job, _plan, steps):
    for ours, theirs in steps:
        assert np.abs(solve(ours).fit - theirs.fit).max() < 1e-3, ours.name


def check_rounding(job, _plan, steps):
    """A first pass has ties, so the second is compared with the release's totals held."""
    for ours, theirs in steps:
        assert solve(ours, theirs.fit).costs[0] == theirs.costs[0], ours.name
        if len(theirs.costs) > 1:
            lower, upper = ours.lower.copy(), ours.upper.copy()
            lower[:, -1] = upper[:, -1] = theirs.counts.sum(axis=1)
            first, last = solve(replace(ours, lower=lower, upper=upper), theirs.fit).costs
            assert last == theirs.costs[1], ours.name
            # DHC's second pass forgets to hold the totals of its first.
            assert first == theirs.costs[0] or job.release.kind == "dhc", ours.name


CHECKS = check_spine, check_bounds, check_least_squares, check_rounding


@pytest.mark.parametrize("check", CHECKS)
def test_a_country_with_a_tribal_area_and_towns(whole, check):
    check(*traced(**whole))


def test_the_parts_of_a_state_have_its_total_between_them(whole):
    job, plan, steps = traced(**whole)
    ours, theirs = steps[1]
    assert plan.spine.states.tolist() == [0, 0, 1]
    true = job.census.roll_up(job.census.counts, 1).sum(axis=1)
    for counts in (theirs.counts, solve(ours).counts):
        assert np.array_equal(np.bincount(plan.spine.states, counts.sum(axis=1)), true)
    assert np.abs(solve(replace(ours, groups=())).fit - theirs.fit).max() > 1e-3


@pytest.mark.parametrize(
    ("kind", "data", "down_to"),
    [
        ("redistricting", "perry-county-2010-ppmf.csv", "block"),
        ("redistricting", "alaska-2000-blocks.csv.gz", "county"),
        ("dhc", "perry-county-2010-ppmf.csv", "block_group"),
        ("dhc", "providence-2018", "block"),
    ],
)
def test_real_data_on_a_real_release(checkout, real_data, kind, data, down_to):
    home = checkout(VARIABLES[kind])
    config = home / "source" / PL94_CONFIG
    found = traced(das_home=home, config=config, data=real_data(data), down_to=down_to)
    for check in CHECKS:
        check(*found)


@pytest.mark.parametrize(
    "options",
    [
        "spine = aian_spine",
        "spine = non_aian_spine",
        "fanout_cutoff = 0\nignore_gqs_in_block_groups = on\nstrong_mcd_states = 01",
    ],
)
@pytest.mark.parametrize("kind", ["redistricting", "dhc"])
def test_other_spines_on_a_real_release(checkout, country, tmp_path, kind, options):
    home, config = checkout(VARIABLES[kind]), tmp_path / "own.ini"
    config.write_text(f"[DEFAULT]\nINCLUDE = {home}/source/{PL94_CONFIG}\n[geodict]\n{options}\n")
    found = traced(das_home=home, config=config, data=country)
    for check in CHECKS:
        check(*found)
