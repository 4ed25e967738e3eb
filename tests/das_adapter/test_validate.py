"""`das validate`, as a user calls it."""

import hashlib
import json
import shlex
from types import SimpleNamespace

import pytest

import das_adapter
import extract
from das_adapter.job import Job
from das_adapter.stages import Stage
from das_adapter.trials.experiment import design_for
from das_adapter.validation.steps import sample_trials_stage
from support.blocks import block, write_blocks, write_config_2020
from support.configs import write_config
from support.replacements import write_replacement

SMALL = {"trials": 2, "runs": 12, "seed": 1, "jobs": 1}


def flags(options):
    return [
        word for name, value in options.items() for word in (f"--{name.replace('_', '-')}", value)
    ]


@pytest.fixture(scope="module")
def one_budget(tmp_path_factory):
    """Two levels with one query each, so that there is one budget to check."""
    shares = {
        "geolevel_budget_prop": "0.5,0.5",
        "detailedprop": "1",
        "DPqueries": None,
        "queriesprop": None,
    }
    config = write_config(tmp_path_factory.mktemp("config"), levels="State,National", **shares)
    return {**SMALL, "config": config, "down_to": "state"}


@pytest.fixture
def small(one_budget, blunt_trials):
    return one_budget


def verdicts(result):
    return {stage.name: stage.verdict for stage in result.stages}


@pytest.mark.long
def test_perry_county_passes_every_stage(cli, real_data, tmp_path):
    data, size = real_data("perry-county-2010-ppmf.csv"), SMALL | {"trials": 1, "runs": 50}
    result = cli("das", "validate", "--data", data, "--out", tmp_path, "--json", *flags(size))
    document = json.loads(result.stdout)
    assert result.exit_code == 0
    assert document == json.loads((tmp_path / "result.json").read_text())
    expected = ["passed", "matches", "in-effect", "within-budget", "equivalent"]
    assert [stage["verdict"] for stage in document["stages"]] == expected
    assert (document["format_version"], document["seed"]) == (1, 1)
    assert document["inputs"]["data"]["sha256"] == hashlib.sha256(data.read_bytes()).hexdigest()
    module = (tmp_path / "das_core_extracted.py").read_bytes()
    assert document["inputs"]["mechanism"]["module_sha256"] == hashlib.sha256(module).hexdigest()
    assert "proved for tables of every size" in document["stages"][0]["summary"]
    assert "What the proof covers" in (tmp_path / "report.html").read_text()


def test_half_the_noise_is_caught_whatever_it_claims(cli, tmp_path, small):
    claim = "(epsilon=lambda epsilon: 2 * epsilon)"
    target = write_replacement(tmp_path, scale="sensitivity / epsilon / 2", claim=claim)
    result = cli("das", "validate", "--mechanism", target, "--out", tmp_path, *flags(small))
    assert result.exit_code == 1
    assert result.stdout.startswith("failed: caught by check, audit, trials\n")


@pytest.mark.long
def test_half_the_variance_is_caught_on_the_2020_spine(tmp_path, blunt_trials):
    rows = [block(f"011{1 + n % 2}{1000 + n}", 9 * n, place=n % 3) for n in range(12)]
    result = das_adapter.validate(
        algorithm=2020,
        data=write_blocks(tmp_path, rows),
        config=write_config_2020(tmp_path),
        mechanism="dpcheck.mechanisms:das_core_gaussian_half_variance",
        out=tmp_path / "out",
        **SMALL,
    )
    assert result.caught_by == ("check", "audit", "trials")
    errors = {row.level: row.original_total_error for row in result.trials.error_by_level}
    assert errors["state"] == 0 < errors["block"]
    page = " ".join((tmp_path / "out" / "report.html").read_text().split())
    assert f"{errors['block']:.4g}" in page and "measures 6 groups of its own" in page


def test_too_much_noise_is_private_but_different(tmp_path, small):
    target = write_replacement(tmp_path, scale="2 * sensitivity / epsilon")
    assert das_adapter.validate(mechanism=target, **small).caught_by == ("trials",)


@pytest.mark.long
def test_a_leak_past_the_size_of_the_sample_is_caught_and_explained(tmp_path, small):
    noisy = "geometric(counts[: 2**13], scale) + counts[2**13 :]"
    result = das_adapter.validate(
        mechanism=write_replacement(tmp_path, noisy=noisy), out=tmp_path / "out", **small
    )
    assert result.caught_by == ("check", "audit")
    audit = result.stages[3]
    for part in ("a table of 8,193 counts", "without noise", "mine.py, line 12"):
        assert part in audit.summary
    saved = json.loads((tmp_path / "out" / "result.json").read_text())["stages"][3]["notes"]
    assert saved == ["Invariants are published exactly. No budget covers them."]
    assert saved[0] in " ".join(str(result).split())
    assert saved[0] in (tmp_path / "out" / "report.html").read_text()


def test_trials_do_not_speak_for_sizes_at_which_the_noise_differs():
    same = SimpleNamespace(verdict="equivalent", reason="no difference")
    uneven = SimpleNamespace(findings=[SimpleNamespace(kind="uneven-noise")])
    assert sample_trials_stage(same, uneven).verdict == "inconclusive"
    assert sample_trials_stage(same, SimpleNamespace(findings=[])).verdict == "equivalent"


def test_an_edit_to_the_extracted_function_is_what_gets_checked(tmp_path, small):
    text = extract.to_python(write_replacement(tmp_path))
    edited = text.replace("sensitivity / epsilon", "1 / epsilon")
    (tmp_path / "edited.py").write_text(edited)
    assert "check" in das_adapter.validate(mechanism=tmp_path / "edited.py", **small).caught_by


def test_an_edited_sampler_is_never_passed(tmp_path, one_budget):
    text = extract.to_python(write_replacement(tmp_path))
    (tmp_path / "edited.py").write_text(text.replace("DIGIT_BITS = 9", "DIGIT_BITS = 8"))
    result = das_adapter.validate(mechanism=tmp_path / "edited.py", **one_budget)
    assert (result.exit_code, verdicts(result)["check"]) == (3, "skipped")


def test_a_finding_stands_when_the_mechanism_cannot_run(tmp_path, small):
    target = write_replacement(tmp_path, noisy="geometric(counts[1:], scale / 2)")
    result = das_adapter.validate(mechanism=target, out=tmp_path / "out", **small)
    assert (result.caught_by, verdicts(result)["trials"]) == (("check",), "skipped")
    assert (tmp_path / "out" / "report.html").exists()


def test_an_unfit_mechanism_with_no_finding_is_bad_input(cli, tmp_path, small):
    target = write_replacement(tmp_path, noisy="geometric(counts[1:], scale)")
    result = cli("das", "validate", "--mechanism", target, "--out", tmp_path / "out", *flags(small))
    assert result.exit_code == 2
    assert not (tmp_path / "out").exists()


@pytest.mark.long
def test_the_stated_command_reproduces_an_unseeded_result(cli, tmp_path, small):
    first = das_adapter.validate(mechanism="original", out=tmp_path / "a", **small | {"seed": None})
    assert verdicts(first)["check"] == "skipped"
    assert first.verdict != "passed"
    command = shlex.split(first.provenance["reproduce"])[1:]
    again = json.loads(cli(*command, "--jobs", 1, "--out", tmp_path / "b", "--json").stdout)
    assert again["trials"]["p_values"] == list(first.trials.p_values)


def test_someone_elses_report_is_not_overwritten(cli, tmp_path):
    (tmp_path / "report.html").write_text("filed")
    result = cli("das", "validate", "--out", tmp_path)
    assert result.exit_code == 2
    assert [file.read_text() for file in tmp_path.iterdir()] == ["filed"]


@pytest.mark.parametrize("verdict", ["skipped", "inconclusive", "a verdict of some later release"])
def test_a_stage_without_evidence_does_not_pass(verdict):
    assert Stage("check", verdict, "").outcome == "inconclusive"


def test_the_default_trials_are_smaller_on_many_blocks():
    jobs = Job(algorithm=2020), Job(algorithm=2020, down_to="tract"), Job()
    designs = [design_for(job, None, None, 999, None) for job in jobs]
    assert [(each.trials, each.runs) for each in designs] == [(4, 24), (8, 50), (8, 50)]
