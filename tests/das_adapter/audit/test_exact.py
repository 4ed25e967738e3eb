"""The audit's exact epsilon, its losses by attribute and geography, and totals over configs."""

import json
from fractions import Fraction

import pytest

from das_adapter.audit.api import audit_budget, audit_job
from das_adapter.audit.products import audit_products
from das_adapter.job import Job
from das_adapter.report.page import render_audit
from stats.accounting import composed_epsilon
from stats.accounting.curve import gaussian_epsilon
from support.configs import ZCDP, config_text, write_config

# From the Bureau's certificate for the Redistricting persons: four attributes, then five levels.
CERTIFICATE = [7.24, 7.57, 10.04, 10.08, 2.93, 9.38, 11.70, 13.05, 16.89]
NOISE = """
from dpcheck import discrete_gaussian, gaussian, mechanism

@mechanism
def mine(counts: list[int], rho: float, sensitivity: float) -> tuple[list[float], float]:
    variance = sensitivity / (2 * rho)
    return {}, variance
"""


def stated_epsilons(document):
    return [round(scope["stated_epsilon"], 2) for scope in document["scopes"]]


def test_the_production_budget_as_stated():
    result = audit_job(Job(algorithm=2020, mechanism="original"), run=False)
    assert 16.462 < result.exact_epsilon.lower < result.exact_epsilon.upper < 16.469
    assert "the config states" in result.exact_epsilon_note
    assert stated_epsilons(result.to_json()) == CERTIFICATE
    assert all(f" {figure:.2f}\n" in str(result) for figure in CERTIFICATE)
    assert "spent epsilon" not in str(result)


def test_a_run_follows_the_spine():
    job = Job(algorithm=2020, mechanism="original")
    result, spine, config = audit_job(job, seed=1), job.spine, job.config
    owners = zip(*(spine.ancestors(depth) for depth in range(len(spine.levels))), strict=True)
    paths = {
        tuple(
            (query, config.total.exact * held.shares[unit] * query.share.exact)
            for level, held, unit in zip(config.levels, spine.levels, units, strict=True)
            for query in level.queries
            if held.shares[unit]
        )
        for units in owners
    }
    assert len(paths) > 2
    assert result.exact_epsilon == composed_epsilon(*([rho for _, rho in path] for path in paths))
    assert "spine" in result.exact_epsilon_note
    race = max(
        sum(rho for query, rho in path if "race" in query.name or query.name == "detailed")
        for path in paths
    )
    assert result.scopes[3].spent.upper == race
    document = json.loads(json.dumps(result.to_json()))
    assert stated_epsilons(document) == CERTIFICATE
    assert Fraction(document["exact_epsilon"]["low"]) == result.exact_epsilon.lower
    assert document["exact_epsilon"]["high"] in render_audit(document)


def replaced(folder, noisy):
    (folder / "mine.py").write_text(NOISE.format(noisy))
    return audit_budget(config=write_config(folder, **ZCDP), mechanism=f"{folder}/mine.py:mine")


def test_it_is_of_the_noise_that_is_drawn_and_not_of_the_budget(tmp_path):
    result = replaced(tmp_path, "discrete_gaussian(counts, variance / 2)")
    assert result.exact_epsilon == composed_epsilon([2 * row.stated for row in result.rows])
    assert all(float(scope.spent) == pytest.approx(2 * scope.stated) for scope in result.scopes)


def test_continuous_noise_has_the_closed_form(tmp_path):
    result = replaced(tmp_path, "gaussian(counts, variance**0.5)")
    assert result.exact_epsilon == gaussian_epsilon(result.spent.upper, result.delta)


@pytest.mark.parametrize(
    "noisy",
    [
        "[max(0, discrete_gaussian(count, variance)) for count in counts]",
        "discrete_gaussian(counts, variance if len(counts) < 9 else 2 * variance)",
        "counts",
    ],
)
def test_noise_that_is_not_known_exactly_has_none(tmp_path, noisy):
    assert replaced(tmp_path, noisy).to_json()["exact_epsilon"] is None


def test_a_tiny_delta_has_none_and_says_why(tmp_path):
    result = audit_budget(config=write_config(tmp_path, **ZCDP), delta="1e-200")
    assert result.exact_epsilon is None and "delta under" in str(result)


def test_an_unknown_grouping_leaves_the_attributes_out(tmp_path):
    config = write_config(tmp_path, **ZCDP, DPqueries="hhgq, race_in_groups")
    assert {scope.kind for scope in audit_budget(config=config).scopes} == {"geography"}


def test_a_repeated_query_counts_twice_and_a_vast_budget_still_prints(tmp_path):
    twice = audit_budget(config=write_config(tmp_path, **ZCDP, DPqueries="hhgq, hhgq"))
    assert twice.scopes[0].stated == twice.scopes[0].spent.upper == Fraction(16, 9)
    vast = audit_budget(
        config=write_config(tmp_path, **ZCDP | {"global_scale": "1e-200"}), mechanism="original"
    )
    assert json.loads(json.dumps(vast.to_json(), allow_nan=False))["scopes"] == []


def configs(folder, *changes):
    paths = [folder / f"{number}.ini" for number in range(len(changes))]
    for path, change in zip(paths, changes, strict=True):
        path.write_text(config_text(**change))
    return paths


def test_a_total_over_configs(tmp_path, cli):
    first, second = configs(tmp_path, ZCDP, ZCDP | {"global_scale": "2"})
    command = "das", "audit", "--config", first, "--config", second
    found = json.loads(cli(*command, "--json", "--out", tmp_path / "out").stdout)
    rhos = [Fraction(row["stated"]) for each in found["products"] for row in each["rows"]]
    assert found["rho"] == pytest.approx(16 / 9 + 1 / 4) == sum(rhos)
    assert float(found["exact_epsilon"]["high"]) == pytest.approx(float(composed_epsilon(rhos)))
    assert str(second) in (tmp_path / "out/audit.html").read_text()
    assert "All the products together" in cli(*command).stdout
    refused = cli(*command, "--data", first)
    assert refused.exit_code == 2 and "--data is for a run" in refused.stderr


def test_a_total_takes_the_worst_verdict_and_any_kind_of_budget(tmp_path):
    pure, leaky = {"epsilon_budget_total": "1"}, {"global_sensitivity": "1"}
    both = audit_products(configs(tmp_path, pure, pure | leaky))
    assert (both.verdict, both.unit, float(both.spent)) == (
        "overspent",
        "epsilon",
        pytest.approx(3),
    )
    mixed = audit_products(configs(tmp_path, pure, ZCDP))
    assert (mixed.rho, mixed.exact_epsilon) == (pytest.approx(1 / 2 + 16 / 9), None)
    unknown = audit_products(configs(tmp_path, ZCDP, ZCDP | {"global_scale": "$DPCHECK_UNSET"}))
    assert (unknown.verdict, unknown.spent, unknown.exact_epsilon) == ("inconclusive", None, None)
    for result in (both, mixed, unknown):
        assert result.verdict in str(result) and result.verdict in render_audit(result.to_json())


def test_the_four_production_configs(checkout):
    red, dhc = (
        next(checkout(variable).glob("*/configs/production"))
        for variable in ("DAS_2020_HOME", "DAS_DHC_HOME")
    )
    names = "pl94/unit_US.ini", "dhc/person_US.ini", "dhc/unit_US.ini"
    paths = [red / "pl94/person_US.ini", *(dhc / name for name in names)]
    result = audit_products(paths, mechanism="original")
    persons, units, dhc_persons, _ = result.products
    assert stated_epsilons(persons.to_json()) == CERTIFICATE
    assert stated_epsilons(units.to_json()) == [0.82, 1.81, 2.35, 2.46, 2.47]
    assert {scope.kind for scope in dhc_persons.scopes} == {"geography"}
    assert round(result.epsilon_at_delta, 3) == 51.571
    assert 49.79 < result.exact_epsilon.lower < result.exact_epsilon.upper < 49.82
