"""A 2020 release's own TopDown, with our mechanism swapped in."""

import json
import os
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest

import das_adapter
from das_adapter.job import prepare, prepare_whole
from das_adapter.releases import inside, recognise
from das_adapter.releases.known import with_topdown
from das_adapter.releases.release import ReleaseError, SwapError
from das_adapter.trials.design import Design
from das_adapter.trials.experiment import design_for, subject_of
from dpcheck.errors import InputError
from support.later_das import VARIABLES, write_config, write_miniature
from support.real_2020 import PL94_CONFIG, write_whole_miniature
from support.releases import FRUGAL_JAVA, MINIATURE, NoNoise, snapshot

ENGINE = "programs/engine/topdown_engine.py"


def flags(inputs):
    return [f"--{name.replace('_', '-')}={value}" for name, value in inputs.items()]


def without_hhgq(country, folder):
    rows = [line.split(",") for line in country.read_text().splitlines()]
    (folder / "plain.csv").write_text("\n".join(",".join(row[:5] + row[10:]) for row in rows))
    return folder / "plain.csv"


def test_without_noise_the_output_is_the_input_and_the_checkout_is_untouched(whole):
    before, job = snapshot(whole["das_home"]), prepare_whole(**whole)
    protected = job.engine.run(NoNoise(), None)
    assert np.array_equal(protected.counts, job.census.counts)
    assert {each.budget for each in protected.measurements} == job.budgets
    assert snapshot(whole["das_home"]) == before


@pytest.mark.parametrize("level", ["state", "block_group"])
def test_a_run_can_stop_above_the_blocks_and_needs_no_hhgq(whole, tmp_path, level):
    job = prepare_whole(**whole | {"data": without_hhgq(whole["data"], tmp_path), "down_to": level})
    assert job.census.cells == 252
    assert np.array_equal(job.engine.run(NoNoise(), None).counts, job.census.counts)


def test_the_audit_of_a_run_finds_exactly_the_budget_of_epsilon(whole, cli):
    outcome = cli("das", "audit", *flags(whole), "--epsilon=7", "--down-to=county", "--json")
    audit = json.loads(outcome.stdout)
    assert (audit["verdict"], audit["source"]) == ("within-budget", "run")
    assert (Fraction(audit["excess"]), audit["findings"]) == (0, [])
    assert float(audit["epsilon_at_delta"]) == pytest.approx(7, abs=1e-3)


def test_a_seed_repeats_the_originals_run_and_states_keep_their_totals(whole, tmp_path):
    inputs = whole | {"mechanism": "original", "down_to": "county", "seed": 3}
    first, again = das_adapter.run(**inputs, out=tmp_path), das_adapter.run(**inputs)
    assert np.array_equal(first.counts, again.counts)
    assert not np.array_equal(first.counts, first.census.counts)
    by_state = (
        first.census.roll_up(each, 1).sum(1) for each in (first.counts, first.census.counts)
    )
    assert np.array_equal(*by_state)
    assert (tmp_path / "counts.csv").exists()
    assert "not fit for a release of data" in first.warnings[-1]


@pytest.mark.parametrize("kind", ["redistricting", "dhc"])
def test_spark_gives_the_same_run_from_guarded_workers(checkout, country, monkeypatch, kind):
    monkeypatch.setenv("JAVA_TOOL_OPTIONS", FRUGAL_JAVA)
    home = checkout(VARIABLES[kind])
    inputs = {"das_home": home, "config": home / "source" / PL94_CONFIG, "data": country, "seed": 3}
    here, there = (das_adapter.run(**inputs, spark=master) for master in (None, "local[1]"))
    assert np.array_equal(here.counts, there.counts)
    assert here.calls == there.calls


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("drawn.protected_answer,", "drawn.protected_answer + 1,", "noise from elsewhere"),
        ("true * np.nan", "true", "noise from elsewhere"),
        ("self.makeDPNode(node))", "self.makeDPNode(self.makeDPNode(node)))", "2 times, where"),
    ],
    ids=["a changed answer", "no noise where there is no budget", "measured twice"],
)
def test_noise_that_is_not_one_call_of_ours_fails_the_run(tmp_path, country, old, new, words):
    home = write_whole_miniature(tmp_path, ENGINE, old, new)
    job = prepare_whole(das_home=home, data=country, down_to="county")
    with pytest.raises(SwapError, match=words):
        job.engine.run(NoNoise(), None)


def test_a_spine_that_keeps_a_moved_budget_too_is_overspent(tmp_path, country):
    spines = "programs/geographic_spines/define_spines.py"
    home = write_whole_miniature(tmp_path, spines, "0 * shares[child]", "shares[child]")
    assert das_adapter.audit_budget(das_home=home, data=country, down_to="county").exit_code == 1


def test_a_step_without_a_solution_is_named(whole, tmp_path):
    header = whole["data"].read_text().partition("\n")[0]
    (data := tmp_path / "a.csv").write_text(f"{header}\n01,001,000100,1,1000,1,1,1,9999,0,2,1,01,1")
    job = prepare_whole(**whole | {"data": data})
    job.engine.order.leaves.units[:] = 5
    with pytest.raises(ReleaseError, match="level US of its unit US has no solution"):
        job.engine.run(NoNoise(), None)


def test_trials_are_of_noise_alone_unless_asked_and_then_of_a_size_that_fits(whole):
    assert subject_of(prepare(**whole)).noise_alone
    job = prepare_whole(**whole)
    subject, design = subject_of(job), design_for(job, None, None, 99, None)
    assert (subject.noise_alone, subject.census.leaves.name) == (False, "state")
    assert "Pass --down-to block" in subject.warnings[-1]
    assert (design.trials, design.runs, design_for(job, 5, 9, 99, None).runs) == (2, 16, 9)
    assert subject_of(prepare_whole(**whole, down_to="tract")).census.leaves.name == "tract"


@pytest.mark.long
def test_the_flag_sends_trials_through_topdown(miniature_2020, country, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(Design, "shared_raw_draws", lambda _, budgets: [1_000] * budgets)
    monkeypatch.setattr("das_adapter.report.page.render", lambda _: "")
    inputs = {"das_home": miniature_2020, "data": without_hhgq(country, tmp_path), "out": tmp_path}
    outcome = cli(
        "das", "trials", "--topdown", *flags(inputs), "--trials=1", "--runs=2", "--jobs=1"
    )
    result = json.loads((tmp_path / "result.json").read_text())
    assert (outcome.exit_code, result["noise_alone"]) == (3, False)
    assert [level["level"] for level in result["error_by_level"]] == ["nation", "state"]
    assert " --topdown --seed " in result["reproduce"]


def test_other_products_and_data_stay_at_noise_alone_and_say_why(miniature_2020, country, tmp_path):
    dhc = write_miniature(tmp_path / "dhc", "dhc")
    with dhc.production_config.open("a") as config:
        config.write("[schema]\nschema = DHCP_SCHEMA\n")
    (table := tmp_path / "t.csv").write_text("town,sex\na,f\nb,m\n")
    own_table = {"data": table, "geography": ["town"], "attributes": ["sex"]}
    for inputs, words in (
        ({"das_home": dhc.home}, f"DHCP_SCHEMA has attributes.*--config .*{PL94_CONFIG}"),
        ({"config": write_config(tmp_path / "a.ini", "zcdp")}, "needs a schema and a strategy"),
        (own_table, "give a PPMF or P.L. 94-171 files"),
    ):
        inputs = {"das_home": miniature_2020, "data": country} | inputs
        with pytest.raises(InputError, match=words) as refusal:
            das_adapter.run(**inputs)
        audit = das_adapter.audit_budget(**inputs)
        assert (audit.source, audit.notes[0]) == ("config", f"Nothing was run: {refusal.value}.")


@pytest.mark.parametrize("kind", ["redistricting", "dhc"])
def test_a_real_topdown_contacts_nothing(checkout, country, tmp_path, kind):
    release = with_topdown(recognise(checkout(VARIABLES[kind])))
    packages = os.pathsep.join([str(inside.PACKAGES), str(MINIATURE.parents[1])])
    output = subprocess.check_output(
        [sys.executable, "-m", "support.later_contacts", release.home, country],
        env={"PATH": str(tmp_path), "PYTHONPATH": packages, **inside.environment(release)},
        cwd=tmp_path,
        timeout=300,
    )
    calls, imported = json.loads(output.splitlines()[-1])
    assert (calls, os.listdir(tmp_path)) == ([], [])
    assert "programs.optimization.multipass_rounder" in imported
    assert not [n for n in imported if n.endswith(("aws", "s3", "emr", "clogging", "dashboard"))]


@pytest.mark.parametrize("kind", ["redistricting", "dhc"])
def test_the_production_config_spends_its_rho_on_perry_county(checkout, real_data, kind):
    home, data = checkout(VARIABLES[kind]), real_data("perry-county-2010-ppmf.csv")
    config = home / "source" / PL94_CONFIG
    audit = das_adapter.audit_budget(das_home=home, config=config, data=data, down_to="block_group")
    assert (audit.verdict, audit.source) == ("within-budget", "run")
    assert float(audit.spent) == pytest.approx((542 / 339) ** 2, abs=1e-12)


def test_puerto_ricos_config_has_no_nation(checkout, country, tmp_path):
    home, (header, *rows) = checkout(VARIABLES["dhc"]), country.read_text().splitlines()
    inputs = {"das_home": home, "config": home / "source" / PL94_CONFIG.replace("US", "PR")}
    for state in ("01", "44"):
        own = (row for row in rows if row.startswith(state))
        (tmp_path / f"{state}.csv").write_text("\n".join([header, *own]))
    audit = das_adapter.audit_budget(**inputs, data=tmp_path / "44.csv")
    assert (audit.verdict, audit.source, float(audit.excess)) == ("within-budget", "run", 0)
    with pytest.raises(InputError, match="no state can have a tribal part"):
        das_adapter.run(**inputs, data=tmp_path / "01.csv")
