"""The audit of configs, with the DAS's own mechanism."""

import json
import math
from decimal import Context, Decimal, localcontext
from fractions import Fraction

import numpy as np
import pytest

from das_adapter.audit.api import audit_budget
from support.configs import VALIDATOR, ZCDP, line_of, write_config


def audit(folder, *, suggest=False, **changes):
    config = write_config(folder, **changes)
    return audit_budget(config=config, mechanism="original", suggest=suggest)


def finding(result, kind):
    (found,) = (each for each in result.findings if each.kind == kind)
    return found


def excess_by_decimal(text):
    with localcontext(Context(prec=80)):
        ps = [1 - np.exp(-share * (float(text) * 0.25) / 2.0) for share in (0.225, 0.675, 0.1)]
        return 4 * sum(-2 * (1 - Decimal(p)).ln() for p in ps) - Decimal(text)


@pytest.mark.parametrize(
    ("total", "verdict", "excess"),
    [("0.2499", "within-budget", -3.503e-16), ("2.0", "rounding-overuse", 1.903e-16)],
)
def test_the_float_p_is_priced(tmp_path, total, verdict, excess):
    document = audit(tmp_path, epsilon_budget_total=total).to_json()
    assert document["verdict"] == verdict
    assert float(document["excess"]) == pytest.approx(excess, rel=1e-3, abs=0)
    assert abs(Decimal(document["excess"]) - excess_by_decimal(total)) < Decimal("1e-40")
    assert len(document["rows"]) == 12
    assert document["sum_over_calls"] is None


@pytest.mark.parametrize(
    ("key", "text", "kind", "size"),
    [
        ("geolevel_budget_prop", ".25,.25,.25,.250004", "level-shares", 0.2499 * 4e-6),
        ("geolevel_budget_prop", "1,1,1,1,-3", "surplus-shares", 0.2499 * 3),
        ("queriesprop", "0.9, 0.9, -0.9", "surplus-shares", 0.2499 * 0.9),
        ("global_sensitivity", "1", "sensitivity", 0.2499),
        ("epsilon_budget_total", "inf", "infinite-budget", math.inf),
        ("epsilon_budget_total", "445", "no-noise", math.inf),
        ("epsilon_budget_total", "320", "rounding", float(excess_by_decimal("320"))),
    ],
)
def test_each_fault_has_its_size_place_and_remedy(tmp_path, key, text, kind, size):
    result = audit(tmp_path, **{key: text})
    found = finding(result, kind)
    assert (result.verdict, result.exit_code) == ("overspent", 1)
    assert float(found.size) == pytest.approx(size) == float(result.excess)
    assert found.place.line == line_of(tmp_path / "das.ini", key)
    assert found.remedy
    json.dumps(result.to_json(), allow_nan=False)


def test_sensitivities_of_single_queries_are_priced(tmp_path):
    keys = {"detailed_sens": 1, "dp_query_sens": 1, "detailed_sensitivity": 1}
    result = audit(tmp_path, global_sensitivity=None, queries_sensitivity="2, 2", **keys)
    assert float(result.excess) == pytest.approx(0.02499)


def test_the_validator_the_certificate_and_the_support(tmp_path):
    result = audit(tmp_path, epsilon_budget_total="0.25", extra=VALIDATOR)
    assert float(result.other_spent) == pytest.approx(1e-4)
    assert "costs 0.2501" in finding(result, "validator").message
    assert "10 times too small" in finding(result, "certificate").message
    support = finding(audit(tmp_path), "bounded-support")
    assert "from 1,743 to 11,761" in support.message
    assert float(support.size) == pytest.approx(12 * 4 * 2 * 2.0**-53, rel=0.05, abs=0)


@pytest.mark.parametrize("budget", ["1", "100", "inf"])
def test_a_validator_that_outspends_the_total_is_overspending(tmp_path, budget):
    assert audit(tmp_path, extra=VALIDATOR.replace("1e-4", budget)).verdict == "overspent"


def test_shares_that_only_floats_get_wrong_cost_nothing(tmp_path):
    result = audit(tmp_path, queriesprop="0.7, 0.2")
    assert result.exit_code == 0
    assert "0.9999999999999999" in finding(result, "float-comparison").message


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"epsilon_budget_total": "$DPCHECK_UNSET"}, "not set"),
        ({"geolevel_budget_prop": "$DPCHECK_UNSET"}, "not set"),
        ({"geolevel_budget_prop": "0.5, 0.5, 0, 0"}, "cannot run"),
        ({"global_sensitivity": "0"}, "cannot run"),
        ({"epsilon_budget_total": "-1"}, "cannot run"),
        ({"epsilon_budget_total": "1e-20"}, "p is 0"),
        ({"extra": "[engine]\nengine: programs.engine.hdmm_engine.engine"}, "only TopDown"),
        ({"extra": "[experiment]\nrun_experiment_flag: 1"}, "many times"),
        (ZCDP | {"dp_mechanism": "float_discrete_gaussian_mechanism"}, "in floats"),
        (ZCDP | {"levels": "", "strategy": "plan"}, "--das-home"),
    ],
)
def test_what_the_config_does_not_settle_is_not_guessed(tmp_path, changes, reason):
    result = audit(tmp_path, **changes)
    assert (result.verdict, result.exit_code, result.spent) == ("inconclusive", 3, None)
    assert reason in result.reasons[0]


@pytest.mark.parametrize("total", ["2.0", "0.2499", "0.00001", "0.7", "300", "1000"])
def test_the_suggested_budget_is_the_nearest_that_fits(tmp_path, total):
    suggested = audit(tmp_path, epsilon_budget_total=total, suggest=True).suggested
    assert excess_by_decimal(suggested) <= 0
    assert Decimal(suggested) <= Decimal(total)
    between = float(suggested)
    for _ in range(20):
        between = math.nextafter(between, math.inf)
        assert between > float(total) or excess_by_decimal(repr(between)) > 0


def test_nothing_is_suggested_for_a_faulty_config(tmp_path):
    assert audit(tmp_path, global_sensitivity="1", suggest=True).suggested is None


def test_zcdp_is_exact(tmp_path):
    result = audit(tmp_path, **ZCDP)
    assert (result.spent.lower, result.spent.upper) == (Fraction(16, 9),) * 2
    assert result.verdict == "within-budget"


@pytest.mark.parametrize(
    ("variable", "name", "with_home", "figures"),
    [
        ("DAS_2020_HOME", "pl94/person_US.ini", False, (2.55623, 17.1436, 17.9002, 65)),
        ("DAS_2020_HOME", "pl94/person_US.ini", True, (2.55623, 17.1436, 17.9002, 65)),
        ("DAS_DHC_HOME", "dhc/person_US.ini", True, (4.9622, 25.4193, 26.3406, 80)),
        ("DAS_DHC_HOME", "dhc/unit_US.ini", True, (7.7005, 33.2888, 34.3321, 80)),
    ],
)
def test_the_production_configs(checkout, cli, variable, name, with_home, figures):
    home = checkout(variable)
    path = next(home.glob(f"*/configs/production/{name}"))
    outcome = cli("das", "audit", "--config", path, "--json", *["--das-home", home] * with_home)
    found = json.loads(outcome.stdout)
    epsilons = found["epsilon_at_delta"], found["epsilon_bun_steinke"]
    assert (found["rho"], *epsilons, len(found["rows"])) == pytest.approx(figures, rel=1e-5)
    assert outcome.exit_code == 0


def test_exit_codes_and_output_file(tmp_path, cli):
    command = "das", "audit", "--config", write_config(tmp_path), "--mechanism", "original"
    assert cli(*command, "--strict").exit_code == 0
    assert cli(*command, "--epsilon", "2").exit_code == 0
    assert cli(*command, "--epsilon", "2", "--strict").exit_code == 1
    assert cli(*command, "--epsilon", "two").exit_code == 2
    assert cli(*command, "--delta", "1").exit_code == 2
    printed = cli(*command, "--json", "--out", tmp_path / "out").stdout
    assert printed == (tmp_path / "out/audit.json").read_text()
    assert cli(*command, "--out", tmp_path / "out").exit_code == 2
