"""A good verdict holds at every size of table, whichever way the code tells sizes apart."""

from fractions import Fraction

import numpy as np
import pytest

import das_adapter
import dpcheck
import extract
from das_adapter.audit import pricing
from das_adapter.audit.sizes.survey import Surveyor
from support.configs import ONE_QUERY, VALIDATOR, ZCDP, write_config
from support.cores import CORRECT, FAULTY, write_core
from support.frozen import assert_holds, row_of_audit


@pytest.fixture(autouse=True)
def small_search(monkeypatch):
    monkeypatch.setattr(pricing, "USUAL_SIZES", (1, 2))
    monkeypatch.setattr(pricing, "LARGE_TABLE", 9)


def audit(folder, mechanism, **changes):
    config = write_config(folder, **(ONE_QUERY | changes))
    return das_adapter.audit_budget(config=config, mechanism=mechanism)


@pytest.mark.parametrize("name", CORRECT)
def test_correct_styles_pass(tmp_path, name):
    result = audit(tmp_path, write_core(tmp_path, CORRECT[name]))
    assert (result.verdict, result.spent.upper) == ("within-budget", Fraction(100, 101))
    assert not result.findings
    assert_holds(f"audit/{name}", row_of_audit(result))


def test_chunks_pass_under_zcdp_at_every_budget(tmp_path):
    core = write_core(tmp_path, CORRECT["chunks"], gaussian=True)
    result = das_adapter.audit_budget(config=write_config(tmp_path, **ZCDP), mechanism=core)
    assert (result.verdict, result.spent.upper) == ("within-budget", Fraction(16 * 100, 9 * 101))
    assert_holds("audit/chunks under zCDP", row_of_audit(result))


@pytest.mark.parametrize("name", FAULTY)
def test_faults_that_a_sample_hides_are_never_passed(tmp_path, name):
    body, size = FAULTY[name]
    result = audit(tmp_path, write_core(tmp_path, body))
    assert_holds(f"audit/{name}", row_of_audit(result))
    if size is None:
        assert result.verdict == "inconclusive"
        assert "core.py, line " in result.reasons[0]
    else:
        assert result.verdict == "overspent"
        assert f"a table of {size:,} counts" in result.cause.message


def test_a_reported_leak_is_there_when_the_mechanism_really_runs(tmp_path):
    body, size = FAULTY["zip with a range"]
    core = dpcheck.load(write_core(tmp_path, body))
    noisy, _ = core([7] * size, 1e-9, 2.0, rng=np.random.default_rng(0))
    assert [at for at, value in enumerate(noisy) if value == 7] == [size - 1]


@pytest.mark.parametrize("extracted", [False, True])
def test_a_finding_names_its_input_its_line_and_its_cause(tmp_path, extracted):
    core, file = write_core(tmp_path, FAULTY["counter"][0]), tmp_path / "core.py"
    if extracted:
        core = file = tmp_path / "module.py"
        file.write_text(extract.to_python(f"{tmp_path / 'core.py'}:core"))
    found = audit(tmp_path, core).cause
    assert "returns a count without noise, first at counts[300]" in found.message
    assert found.place.file == str(file)
    assert "if left > 0 else c" in file.read_text().splitlines()[found.place.line - 1]


def test_the_validator_pays_only_for_its_one_count(tmp_path):
    result = audit(tmp_path, write_core(tmp_path, FAULTY["shift"][0]), extra=VALIDATOR)
    assert result.spent.infinite
    assert float(result.other_spent) == pytest.approx(1e-4 / 1.01)


def test_a_size_too_large_to_run_is_named(tmp_path):
    (reason,) = audit(tmp_path, write_core(tmp_path, FAULTY["too large"][0])).reasons
    assert "one of 1,000,000,001, which is too large to run" in reason


def test_a_proof_is_not_used_at_a_budget_that_takes_another_path(tmp_path):
    body = "out = geometric(counts[:], b) if budget < 0.5 or n < 100 else counts"
    surveyor = Surveyor(dpcheck.load(write_core(tmp_path, body)).core)
    assert surveyor(0.125, 2.0).even
    assert surveyor(0.25, 2.0).samplers == (("geometric", "scale", Fraction(808, 100)),)
    assert surveyor(0.5, 2.0).suspect == 100


def test_more_noise_on_large_tables_is_private_but_not_even(tmp_path):
    result = audit(tmp_path, write_core(tmp_path, "out = geometric(counts, b * (1 + (n > 1e9)))"))
    assert (result.verdict, [found.kind for found in result.findings]) == (
        "within-budget",
        ["uneven-noise"],
    )
