"""The audit of a real run, held against that of its config."""

from dataclasses import replace

import numpy as np
import pytest

from das_adapter.audit.api import audit_budget, audit_job
from das_adapter.census.synthetic import write_synthetic
from das_adapter.job import Job
from support.configs import VALIDATOR, ZCDP, write_config


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    path = tmp_path_factory.mktemp("audit") / "census.dat"
    write_synthetic(path)
    return path


@pytest.mark.parametrize("mechanism", ["original", None])
@pytest.mark.parametrize("changes", [{"extra": VALIDATOR}, ZCDP], ids=["pure", "zcdp"])
def test_the_two_sources_agree(tmp_path, data, mechanism, changes):
    inputs = {"config": write_config(tmp_path, **changes), "mechanism": mechanism}
    alone, run = audit_budget(**inputs), audit_budget(data=data, seed=1, **inputs)
    assert (alone.source, run.source, run.verdict) == ("config", "run", "within-budget")
    assert (run.spent, run.other_spent, run.findings) == (
        alone.spent,
        alone.other_spent,
        alone.findings,
    )
    assert float(run.sum_over_calls) == pytest.approx(33 * float(run.spent) / 4)


@pytest.mark.parametrize("mechanism", ["original", None])
def test_the_bureaus_engine_agrees_too(checkout, data, mechanism):
    home = checkout("DAS_E2E_HOME")
    inputs = {"config": home / "E2E_1940_STANDALONE_CONFIG.ini", "mechanism": mechanism}
    alone, run = audit_budget(**inputs), audit_budget(data=data, das_home=home, **inputs)
    assert (run.verdict, run.spent, run.other_spent) == (
        "within-budget",
        alone.spent,
        alone.other_spent,
    )
    assert run.rows[-1].units == 1  # the validator's call


class Tampered:
    """An engine whose calls, or whose record of them, differ from the config's."""

    def __init__(self, engine, change):
        self.engine, self.change = engine, change

    def run(self, noise, rng):
        protected = self.engine.run(noise, rng)
        return replace(protected, measurements=self.change(protected.measurements, noise))


def unreported_call(calls, noise):
    noise(np.zeros(5, int), 0.01, 2.0, None)
    return calls


def first(**changes):
    return lambda calls, _: (replace(calls[0], **changes), *calls[1:])


@pytest.mark.parametrize(
    ("change", "verdict", "message"),
    [
        (unreported_call, "overspent", "0.01 that the config does not have"),
        (lambda calls, _: (*calls, calls[0]), "overspent", "does not have"),
        (first(budget=0.5), "overspent", "where the config gives"),
        (first(units=2), "overspent", "2 times, for 1 units"),
        (first(variance=1.0), "inconclusive", "reported the variance 1"),
        (lambda calls, _: calls[1:], "inconclusive", "never passed"),
    ],
)
def test_noise_outside_the_config_is_found(tmp_path, change, verdict, message):
    job = Job(config=write_config(tmp_path), mechanism="original")
    job.engine = Tampered(job.engine, change)
    result = audit_job(job, seed=1)
    assert result.verdict == verdict
    assert any(message in f.message for f in result.findings if f.kind == "run-disagrees")


def test_a_config_that_no_run_accepts_is_still_audited(tmp_path, data):
    result = audit_budget(data=data, config=write_config(tmp_path, global_sensitivity="1"))
    assert (result.verdict, result.source) == ("overspent", "config")
    assert result.notes[0].startswith("Nothing was run")
