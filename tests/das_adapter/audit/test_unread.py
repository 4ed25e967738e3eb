"""Budget options that have no effect, and values in quotes."""

import re
from fractions import Fraction

import pytest

from das_adapter import audit_budget, run
from das_adapter.config import read_config
from das_adapter.config.unread import unread_options
from das_adapter.job import Job
from dpcheck import InputError
from support.configs import VALIDATOR, ZCDP, config_text, line_of, write_config
from support.later_das import write_miniature

DEMONSTRATION = "[engine]\nengine: programs.engine.topdown_engine.TopdownEngine\n"
STRATEGY = ZCDP | {"strategy": "Some"}


def unread(result):
    return [found for found in result.findings if found.kind == "no-effect"]


@pytest.mark.parametrize(("stated", "verdict"), [("0.5", "overspent"), ("23", "within-budget")])
def test_an_epsilon_that_zcdp_ignores_is_held_against_what_is_spent(tmp_path, stated, verdict):
    changes = {"global_scale": "1/2", "epsilon_budget_total": stated}
    path = write_config(tmp_path, **(ZCDP | changes))
    result = audit_budget(config=path)
    (found,) = unread(result)
    assert (result.verdict, result.rho) == (verdict, 4)
    assert found.place.line == line_of(path, "epsilon_budget_total")
    assert f"= {stated} has no effect" in found.message
    assert "epsilon 22.33 at delta 1e-10" in found.message
    assert "epsilon_budget_total" in str(result).splitlines()[0]
    assert "has no effect" in Job(config=path).warnings[0]


@pytest.mark.parametrize(
    ("changes", "keys"),
    [
        ({}, ""),
        (ZCDP, ""),
        ({"rho_budget_total": "1"}, "rho_budget_total"),
        ({"approx_dp_delta": "1e-6"}, "approx_dp_delta"),
        ({"DPqueries": None, "detailedprop": "1"}, "queriesprop"),
        ({"detailed_sensitivity": "4"}, "detailed_sensitivity"),
        ({"global_sensitivty": "4", "print_per_attr_epsilons": "True"}, "global_sensitivty"),
        ({"epsilon": "1", "epsilon_budget_total": "%(epsilon)s"}, ""),
        ({"extra": "[engine]\nepsilon_budget_total: 0.1"}, "epsilon_budget_total"),
        (STRATEGY, "global_sensitivity detailedprop dpqueries queriesprop"),
        (
            STRATEGY | {"levels": "", "global_sensitivity": None, "DPqueries": None},
            "geolevel_budget_prop detailedprop queriesprop global_scale",
        ),
    ],
)
def test_which_options_have_no_effect(tmp_path, changes, keys):
    config = read_config(write_config(tmp_path, **changes))
    assert [each.key for each in unread_options(config)] == keys.split()


@pytest.mark.parametrize("told_by", ["engine", "checkout"])
@pytest.mark.parametrize("sensitivity", ["1", "4"])
def test_the_demonstration_release_fixes_the_sensitivity(tmp_path, told_by, sensitivity):
    extra = DEMONSTRATION if told_by == "engine" else ""
    home = write_miniature(tmp_path / "ddp", "ddp").home if told_by == "checkout" else None
    path = write_config(tmp_path, global_sensitivity=sensitivity, queriesfile=None, extra=extra)
    result = audit_budget(config=path, das_home=home, mechanism="original")
    assert float(result.spent) == pytest.approx(0.2499)
    assert [found.place.key for found in unread(result)] == ["global_sensitivity"]


def test_the_2018_release_reads_the_sensitivity(tmp_path):
    result = audit_budget(config=write_config(tmp_path, global_sensitivity="4"))
    assert float(result.spent) == pytest.approx(0.2499 / 2)
    assert not unread(result)


def test_sixteen_production_configs_state_an_epsilon_that_is_ignored(checkout):
    folder = checkout("DAS_DHC_HOME") / "das_decennial/configs/production/pl94/ppmf_oct2020"
    files = [*folder.glob("*_discrete_*/person_??.ini"), *folder.glob("*_discrete_*/unit_??.ini")]
    keys = [each.key for file in files for each in unread_options(read_config(file))]
    assert keys == ["epsilon_budget_total"] * 16


@pytest.mark.parametrize("marks", ['""', "''", "\u201c\u201d"])
@pytest.mark.parametrize("part", [r"(?<=: ).+", r"(?<=[ ,])[^ ,\n]+"], ids=["values", "items"])
def test_quotes_change_nothing(tmp_path, marks, part):
    extra = VALIDATOR + "[engine]\nengine: programs.engine.topdown_engine.engine\n"
    text = config_text(extra=extra + "[experiment]\nrun_experiment_flag: 0\nINCLUDE: more.ini")
    (tmp_path / "more.ini").write_text("[experiment]\n")
    path = tmp_path / "das.ini"
    path.write_text(text)
    plain = audit_budget(config=path, mechanism="original")
    path.write_text(re.sub(part, lambda match: match[0].join(marks), text), encoding="utf-8")
    assert audit_budget(config=path, mechanism="original") == plain
    assert "certificate" in [found.kind for found in plain.findings]
    assert plain.stated.upper == Fraction("0.2499")


def test_the_advice_for_a_config_can_be_followed(tmp_path):
    (tmp_path / "bad.ini").write_bytes(b"[budget]\n\x81\n")
    with pytest.raises(InputError, match=r"save the file as UTF-8$"):
        read_config(tmp_path / "bad.ini")
    with pytest.raises(InputError, match="for a run, put DPqueries"):
        run(config=write_config(tmp_path, **STRATEGY))
