"""The audit of a run on a spine, where units of one level have different budgets."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from das_adapter.audit.api import audit_budget, audit_job
from das_adapter.census.model import geoid
from das_adapter.job import Job

RHO = Fraction(542, 339) ** 2


@pytest.fixture(scope="module")
def honest():
    job = Job(algorithm=2020, mechanism="original")
    return job.engine.run(job.original, np.random.default_rng(1))


def audit_of(protected, extra=lambda noise: None):
    class Replayed:
        def run(self, noise, rng):
            extra(noise)
            return protected

    job = Job(algorithm=2020, mechanism="original")
    job.engine = Replayed()
    return audit_job(job)


def test_every_person_pays_the_production_rho():
    result = audit_budget(algorithm=2020, seed=1)
    assert (result.verdict, result.source, result.findings) == ("within-budget", "run", ())
    assert result.spent.lower == result.spent.upper == RHO == sum(row.stated for row in result.rows)
    assert sum(level.share for level in result.levels) == 1
    assert round(result.epsilon_at_delta, 4) == 17.1436
    assert "loses the most" in result.notes[0]


def test_half_the_variance_spends_twice_as_much():
    half = "dpcheck.mechanisms:das_core_gaussian_half_variance"
    result = audit_budget(algorithm=2020, mechanism=half, seed=1)
    assert (result.verdict, result.spent.upper, result.cause.kind) == (
        "overspent",
        2 * RHO,
        "mechanism",
    )


def test_the_sum_over_calls_is_of_every_unit(honest):
    every = sum(each.budget * each.units for each in honest.measurements)
    assert audit_of(honest).sum_over_calls.upper == every


def test_one_block_that_is_measured_twice_is_the_dearest_path(honest):
    detailed = honest.measurements[-1]
    again = replace(detailed, units=1, members=detailed.members[17:18])
    result = audit_of(replace(honest, measurements=(*honest.measurements, again)))
    assert (result.verdict, result.excess.upper) == ("overspent", detailed.budget)
    assert geoid("block", honest.spine.levels[-1].codes[again.members[0]]) in result.notes[0]


def test_a_budget_that_is_moved_and_also_kept_is_found(honest):
    """The record agrees with the spine here: it is the spine that has too much."""
    *upper, blocks = honest.spine.levels
    moved, share = blocks.shares.index(0), max(blocks.shares)
    kept = replace(blocks, shares=(*blocks.shares[:moved], share, *blocks.shares[moved + 1 :]))
    calls = [
        replace(m, units=1, members=(moved,)) for m in honest.measurements if m.level == "block"
    ]
    spine = replace(honest.spine, levels=(*upper, kept))
    result = audit_of(replace(honest, measurements=(*honest.measurements, *calls), spine=spine))
    assert (result.verdict, result.excess.upper) == ("overspent", RHO * 165 / 4099)
    assert "sum to 4264/4099" in result.cause.message


@pytest.mark.parametrize(
    ("change", "verdict", "message"),
    [
        (lambda m: replace(m, budget=2 * m.budget), "overspent", "where the config gives"),
        (lambda m: replace(m, budget=m.budget / 2), "inconclusive", "where the config gives"),
        (lambda m: replace(m, units=1, members=m.members[:1]), "inconclusive", "never passed"),
        (lambda m: replace(m, members=()), "overspent", "does not have"),
        (lambda m: replace(m, units=1, members=(10**6,)), "overspent", "does not have"),
    ],
)
def test_a_record_that_differs_from_the_spine_never_passes(honest, change, verdict, message):
    *others, last = honest.measurements
    result = audit_of(replace(honest, measurements=(*others, change(last))))
    assert result.verdict == verdict
    assert any(message in finding.message for finding in result.findings)


def test_more_draws_than_were_reported_are_charged_to_everyone(honest):
    last = honest.measurements[-1]

    def draws(surplus):
        return lambda noise: noise(np.zeros(last.drawn + surplus, int), last.budget, 2.0, None)

    assert audit_of(honest, draws(0)).verdict == "within-budget"
    assert audit_of(honest, draws(1)).excess.upper == last.budget
