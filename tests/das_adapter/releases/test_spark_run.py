"""The release's own driver on real local Spark."""

import gzip
import json
import os
import traceback

import numpy as np
import pytest

from das_adapter.census.mdf_read import read_mdf_counts
from das_adapter.census.synthetic import write_synthetic
from das_adapter.progress import listening
from das_adapter.releases import on_spark, recognise
from das_adapter.releases.release import ReleaseError, SwapError
from dpcheck.errors import InputError
from support import gurobi_12
from support.releases import (
    FRUGAL_JAVA,
    MINIATURE,
    TINY,
    KeyedNoise,
    NoNoise,
    copy_of,
    inputs,
    snapshot,
)

CENSUS, CONFIG = inputs()


@pytest.fixture(autouse=True)
def frugal_java(monkeypatch):
    monkeypatch.setenv("JAVA_TOOL_OPTIONS", FRUGAL_JAVA)


@pytest.fixture
def run(tmp_path):
    """Runs on a file as a user may have saved it, and leaves the output in `tmp_path`."""
    text = write_synthetic(tmp_path / "plain.dat", TINY).read_text()
    data = tmp_path / "census, [1940] $HOME"
    data.write_bytes(gzip.compress(("\ufeff" + text + "\n").replace("\n", "\r\n").encode()))

    def spread(home, noise, master="local[2]", census=CENSUS, config=CONFIG):
        return recognise(home).run_on_spark(
            census, config, noise, data=data, master=master, folder=tmp_path, seed=1
        )

    return spread


def records(path):
    return [line for line in path.read_text().splitlines() if not line.startswith("#")]


def test_the_swap_and_gurobi_reach_the_workers(run, tmp_path, monkeypatch):
    licence = gurobi_12.install(tmp_path / "gurobi", monkeypatch)
    before, notes = snapshot(MINIATURE), tmp_path / "callers"
    notes.mkdir()
    monkeypatch.setenv("SPARK_LOCAL_DIRS", str(disk := tmp_path / "disk"))
    modes = set()

    def look_while_measuring(step, done, total):
        if step == "Measuring" and done < total:
            modes.update(path.stat().st_mode & 0o777 for path in disk.glob("*/blockmgr-*"))

    with listening(look_while_measuring):
        protected = run(MINIATURE, NoNoise(notes), "local[1]")
    assert (modes, list(disk.iterdir())) == ({0o700}, [])
    callers = set(os.listdir(notes))
    assert len(callers) >= 2  # a worker, and the driver for the validator
    assert str(os.getpid()) not in callers
    assert len(gurobi_12.solvers(licence)) >= 3  # two processes' trials, and a worker
    assert np.array_equal(protected.counts, CENSUS.counts)
    without_spark = recognise(MINIATURE).engine(CENSUS, CONFIG).run(NoNoise(), None)
    assert protected.measurements == without_spark.measurements
    assert len(records(tmp_path / "MDF_PER.txt")) == CENSUS.persons
    assert sorted(records(tmp_path / "MDF_UNIT.txt")) == list(CENSUS.leaves.codes)
    assert snapshot(MINIATURE) == before


@pytest.mark.parametrize(
    ("error", "words"), [(SwapError, "^round$"), (ReleaseError, "Error: round$")]
)
def test_a_workers_error_is_found_in_javas_stack(error, words):
    try:
        raise error("round")
    except error:
        stack = (
            f"Job aborted: PythonException: {traceback.format_exc()}\n\tat org.apache.spark.Task"
        )
    with pytest.raises(error, match=words):
        raise on_spark._from_worker(Exception(stack))


def test_a_worker_that_reaches_the_original_fails_the_run(run, checkout, tmp_path, monkeypatch):
    monkeypatch.setenv("SPARK_LOCAL_DIRS", str(tmp_path / "disk"))
    call, file = "primitives.geometric_mechanism(", "programs/engine/topdown_engine.py"
    original = f"primitives.geometric_lrng(0.5, (1,), np.random) or {call}"
    home = copy_of(checkout("DAS_E2E_HOME"), tmp_path / "das", file, call, original)
    with pytest.raises(SwapError, match=r"^the DAS went round the swap.*sampler$"):
        run(home, NoNoise(), "local[1]")
    assert not list(tmp_path.glob("MDF*"))
    assert not list((tmp_path / "disk").iterdir())


def test_missing_java_says_what_to_do(run, monkeypatch, tmp_path):
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(InputError, match="needs Java"):
        run(MINIATURE, NoNoise())


def test_the_real_release_gives_the_same_counts_with_and_without_spark(run, checkout, tmp_path):
    home = checkout("DAS_E2E_HOME")
    protected = run(home, KeyedNoise())
    without_spark = recognise(home).engine(CENSUS, CONFIG).run(KeyedNoise(), None)
    assert protected.measurements == without_spark.measurements
    assert np.array_equal(protected.counts, without_spark.counts)
    assert np.array_equal(read_mdf_counts(tmp_path / "MDF_PER.txt", CENSUS), protected.counts)


def test_the_command_runs_the_bureaus_config_on_the_real_release(cli, checkout, tmp_path):
    home, out = checkout("DAS_E2E_HOME"), tmp_path / "out"
    before = snapshot(home)
    result = cli(
        *("das", "run", "--das-home", home, "--spark", "local[2]", "--out", out, "--json"),
        *("--config", home / "E2E_1940_STANDALONE_CONFIG.ini"),
        *("--data", write_synthetic(tmp_path / "census.dat", TINY)),
    )
    assert result.exit_code == 0, result.output
    assert "Clarabel" in json.dumps(json.loads(result.stdout))
    assert len(records(out / "MDF_PER.txt")) == CENSUS.persons
    assert len(records(out / "MDF_UNIT.txt")) == CENSUS.units.sum() + CENSUS.vacant.sum()
    assert snapshot(home) == before
