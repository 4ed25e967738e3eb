"""The noisy measurements that a run writes: that they are its own, and that others read them."""

import importlib
import sys
from collections import defaultdict
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyarrow.parquet as pq
import pytest

from das_adapter.census.tables import rolled_up
from das_adapter.job import Job
from das_adapter.topdown.v2020.descend import given_step
from das_adapter.topdown.v2020.measurement_files import recording, staged_measurements
from das_adapter.topdown.v2020.measurement_layout import FileLayout
from das_adapter.topdown.v2020.step import solve
from das_adapter.workers import start_workers
from dpcheck.errors import InputError
from support.real_2020 import write_country

LEVELS = ("US", "State", "County", "Tract", "Block_Group", "Block")


def rows_of(folder, level, kind="DPQuery"):
    files = sorted((folder / f"{level}.parquet" / kind).rglob("*.parquet"))
    return [row for file in files for row in pq.ParquetFile(file).read().to_pylist()]


def recorded(job, folder, noise=None):
    engine = recording(replace(job.engine, task_leaves=4), job.config, folder)
    return engine.run(noise or job.original, np.random.default_rng(3))


@pytest.fixture(scope="module")
def country(tmp_path_factory):
    folder = tmp_path_factory.mktemp("country")
    job = Job(data=write_country(folder / "country.csv"), algorithm=2020, mechanism="original")
    return job, folder / "measurements", recorded(job, folder / "measurements")


def on_the_spine(job, counts, depth):
    spine = job.spine
    sums = np.zeros((spine.levels[depth].size, job.census.cells), dtype=np.int64)
    np.add.at(sums, spine.ancestors(depth), counts[spine.leaves])
    return sums


def test_the_counts_of_a_seed_do_not_change_and_workers_write_the_same(country, tmp_path):
    job, folder, protected = country
    plain = replace(job.engine, task_leaves=4)
    alone = plain.run(job.original, np.random.default_rng(3))
    assert (alone.counts == protected.counts).all() and alone.measurements == protected.measurements
    engine = recording(plain, job.config, tmp_path / "spread")
    with start_workers((engine, job.original), 2, None) as pool:
        engine.spread(job.original, np.random.default_rng(3), pool)
    for level in LEVELS:
        assert rows_of(tmp_path / "spread", level) == rows_of(folder, level)


def test_every_step_solved_again_from_the_files_gives_the_protected_counts(country):
    job, folder, protected = country
    plan, steps = job.engine.plan, 0
    geocodes = FileLayout(job.census, job.config, plan).geocodes
    for depth, level in enumerate(plan.levels):
        read = {(row["geocode"], row["query_name"]): row for row in rows_of(folder, LEVELS[depth])}

        def answers(unit, query, read=read, codes=geocodes[depth]):
            row = read[codes[unit], f"{query}_dpq"]
            return row["value"], row["variance"]

        children = on_the_spine(job, protected.counts, depth)
        parents = on_the_spine(job, protected.counts, depth - 1) if depth else [None]
        for parent, histogram in enumerate(parents):
            own = children[slice(*level.families[parent : parent + 2])]
            if len(own) > 1 or not depth:
                assert (
                    solve(given_step(plan, depth, parent, histogram, answers)).counts == own
                ).all()
                steps += 1
    assert steps >= 6


def test_every_row_has_noise_of_its_variance_whether_it_was_used_or_not(country):
    job, folder, _ = country
    plan, scores = job.engine.plan, defaultdict(list)
    geocodes = FileLayout(job.census, job.config, plan).geocodes
    for depth, level in enumerate(plan.levels):
        truth = on_the_spine(job, job.census.counts, depth)
        for row in rows_of(folder, LEVELS[depth]):
            query = level.queries.index(row["query_name"].removesuffix("_dpq"))
            rows = level.columns[query] - level.offsets[query]
            true = np.bincount(rows, truth[geocodes[depth].index(row["geocode"])])
            for count, value in zip(true, row["value"], strict=True):
                scores[count > 0].append((value - count) / row["variance"] ** 0.5)
    for own in scores.values():
        assert abs(np.mean(own)) < 4 / len(own) ** 0.5
        assert abs(np.var(own) - 1) < 6 / len(own) ** 0.5


def test_the_layout(country):
    job, folder, _ = country
    assert sorted(path.name for path in folder.iterdir()) == sorted(f"{n}.parquet" for n in LEVELS)
    states = sorted(path.name for path in (folder / "Block.parquet/DPQuery").iterdir())
    assert states == ["State=001", "State=044", "State=101"]
    block = rows_of(folder, "Block")[:11]
    assert sum(len(row["value"]) for row in block) == 2603
    assert {row["geocode"] for row in block} == {"00110001000100001" + "0100100010011000"}
    shapes = {row["query_name"]: (row["hhgq"], row["cenrace"], row["query_shape"]) for row in block}
    assert shapes["hhinstlevels_dpq"] == ("hhinstlevels", "*", [3, 1, 1, 1])
    assert shapes["votingage * cenrace_dpq"] == ("*", "cenrace", [1, 2, 1, 63])
    assert shapes["detailed_dpq"] == ("detailed", "detailed", [8, 2, 2, 63])
    nation = {row["query_name"]: row for row in rows_of(folder, "US", "Constraint")}
    assert (nation["total_con"]["value"], nation["total_con"]["sign"]) == (
        [job.census.persons],
        "=",
    )
    assert nation["hhgq_total_lb_con"]["value"] == [0, 1, 0, 1, 0, 2, 0, 0]
    for name, level in zip(LEVELS, job.spine.levels, strict=True):
        measured, bound = (
            {row["geocode"] for row in rows_of(folder, name, kind)}
            for kind in ("DPQuery", "Constraint")
        )
        assert (len(bound), len(measured)) == (level.size, sum(map(bool, level.shares)))


def test_summary_files_get_the_bureaus_shapes(real_data, tmp_path):
    job = Job(data=real_data("providence-2018"), algorithm=2020, down_to="tract")
    recorded(job, tmp_path)
    rows = [row for row in rows_of(tmp_path, "Tract") if row["query_name"] == "detailed_dpq"]
    noise = np.array([row["value"] for row in rows])
    noise[:, :252] -= rolled_up(job.census, job.census.histograms, 3).dense()
    for part in (noise[:, :252], noise[:, 252:]):
        assert part.var() == pytest.approx(rows[0]["variance"], rel=0.15)
    bounds = [
        row["value"] for row in rows_of(tmp_path, "Tract", "Constraint") if row["sign"] == "<="
    ]
    assert len(bounds) == 7 and all(own[0] > 0 and own[1:] == [0] * 7 for own in bounds)


def test_a_table_of_ones_own_with_noise_that_is_not_whole(tmp_path):
    (tmp_path / "own.csv").write_text("town,ward,value\na/b,1,x\na/b,22,y\nc,1,x\nc,2,x\n")
    job = Job(
        data=tmp_path / "own.csv", geography=["town", "ward"], attributes=["value"], algorithm=2020
    )

    def halves(counts, budget, sensitivity, rng):
        return counts + 0.5, 1.0

    recorded(job, tmp_path / "out", halves)
    rows = [row for row in rows_of(tmp_path / "out", "ward") if row["value_attribute"] != "*"]
    assert {row["geocode"]: row["value"] for row in rows} == {
        "a/b1 ": [1.5, 0.5],
        "a/b22": [0.5, 1.5],
        "c  1 ": [1.5, 0.5],
        "c  2 ": [1.5, 0.5],
    }


def test_the_command(cli, tmp_path):
    command = "das", "run", "--down-to", "tract", "--algorithm", 2020, "--seed", 1, "--jobs", 1
    assert cli(*command, "--out", tmp_path / "plain").exit_code == 0
    assert cli(*command, "--measurements", "--runs", 2, "--out", tmp_path / "out").exit_code == 0
    assert len({path.read_text() for path in tmp_path.glob("*/counts.csv")}) == 1
    assert len(rows_of(tmp_path / "out/measurements", "US")) == 10
    refused = cli("das", "run", "--measurements", "--out", tmp_path / "refused")
    assert refused.exit_code == 2 and "--algorithm 2020" in refused.stderr
    assert not (tmp_path / "refused").exists()


def test_only_earlier_measurements_are_replaced(tmp_path):
    def write(name, overwrite):
        with staged_measurements(tmp_path, overwrite=overwrite) as folder:
            (folder / name).mkdir(parents=True)

    write("first", False)
    with pytest.raises(InputError, match="--force"):
        write("second", False)
    write("second", True)
    (tmp_path / "measurements/second/notes.txt").touch()
    with pytest.raises(InputError, match="move it away"):
        write("third", True)
    assert sorted(path.name for path in tmp_path.rglob("*")) == [
        "measurements",
        "notes.txt",
        "second",
    ]


@pytest.fixture
def bluedown(checkout, monkeypatch):
    """Its linear passes, without the modules that only its solvers need."""
    monkeypatch.syspath_prepend(checkout("BLUEDOWN_HOME"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    unused = ("nonlinear_postprocessing", "nonlinear_solver", "root_optimization")
    stand_in = SimpleNamespace(text_format=None)
    for name in ("google", "google.protobuf", *(f"census_bluedown.{each}" for each in unused)):
        monkeypatch.setitem(sys.modules, name, stand_in)
    return lambda name: importlib.import_module(f"census_bluedown.{name}")


@pytest.mark.filterwarnings("ignore")
def test_bluedown_reads_them_and_estimates_the_truth(bluedown, country, tmp_path):
    job, folder, _ = country
    io, passes, shape = bluedown("io"), bluedown("main_passes"), bluedown("run_pass").BLOCK_SHAPE
    geocodes, scores = FileLayout(job.census, job.config, job.engine.plan).geocodes, []
    truth = on_the_spine(job, job.census.counts, 5).sum(axis=1)
    for state in geocodes[1]:
        queries, constraints = (
            io.get_input_format_io(str(folder), state, True, kind) for kind in (False, True)
        )
        work = io.ProcessingFormatIO(str(tmp_path), f"State={state}", False, split_estimates=True)
        passes.input_pass(queries, constraints, work, shape, None)
        passes.bottom_up_pass(work, work, shape)
        passes.top_down_pass(work, work, shape, subtree_only=True)
        if work.exists("Block", "combined_estimate.parquet"):
            blocks = work.read("Block", "combined_estimate.parquet")
            for code, estimate in zip(blocks["geocode"], blocks["estimate"], strict=True):
                error = estimate.val.sum() - truth[geocodes[5].index(code)]
                scores.append(error / estimate.cov[1::2, 1::2].sum() ** 0.5)
    assert len(scores) >= 6 and np.abs(scores).max() < 3.5
    nation = bluedown("root").root_input_pass(queries, constraints, work, shape, None)
    estimate = nation["estimate"][0]
    spread = estimate.cov[1::2, 1::2].sum() ** 0.5
    assert abs(estimate.val.sum() - job.census.persons) < 3.5 * spread
