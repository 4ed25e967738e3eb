"""`das run`, as a user calls it."""

import csv
import json
from collections import Counter

import numpy as np
import pytest

import das_adapter
from das_adapter.census.synthetic import write_synthetic
from dpcheck.errors import InputError
from support.replacements import write_replacement

HAND_WRITTEN = """
def no_noise(counts, epsilon, sensitivity, *, rng=None):
    return {}
"""


def rows_of(folder):
    with (folder / "counts.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "function", ["run", "run_trials", "validate", "audit_budget", "estimate_intervals"]
)
def test_a_negative_seed_is_bad_input(function):
    with pytest.raises(InputError, match="the seed must not be negative, and is -1"):
        getattr(das_adapter, function)(seed=-1, data=None)


def test_the_default_run_writes_every_person(cli, tmp_path):
    result = cli("das", "run", "--out", tmp_path, "--json")
    summary = json.loads(result.stdout)
    persons = (tmp_path / "MDF_PER.txt").read_text().splitlines()[13:]
    total = sum(int(row["COUNT"]) for row in rows_of(tmp_path))
    assert total == summary["persons"] == summary["census"]["persons"] == len(persons)
    assert summary["warnings"] == []


def test_only_a_seed_repeats_a_run_and_it_says_so():
    first, again = das_adapter.run(seed=3), das_adapter.run(seed=3)
    assert np.array_equal(first.counts, again.counts)
    assert "not fit for release" in str(first)
    assert not np.array_equal(das_adapter.run().counts, das_adapter.run().counts)


def test_runs_do_not_depend_on_the_number_of_workers(tmp_path):
    seen = {1: set(), 2: set()}
    results = [
        das_adapter.run(
            out=tmp_path / str(n),
            runs=4,
            seed=1,
            jobs=n,
            step_progress=lambda step, done, total, n=n: seen[n].add((step, done == total)),
        )
        for n in seen
    ]
    assert ("Solving", True) in seen[1] == seen[2]
    alone, shared = (np.load(tmp_path / name / "runs.npy") for name in "12")
    assert np.array_equal(alone, shared)
    assert np.array_equal(alone[0], results[0].counts.ravel())
    assert len({row.tobytes() for row in alone}) == 4


def test_a_target_and_its_extracted_file_give_the_same_run(cli, tmp_path):
    target, file = write_replacement(tmp_path), tmp_path / "standalone.py"
    assert cli("extract", target, "-o", file).exit_code == 0
    runs = [das_adapter.run(mechanism=spec, seed=2) for spec in (target, file, f"{file}:mine")]
    assert np.array_equal(runs[0].counts, runs[1].counts)
    assert np.array_equal(runs[0].counts, runs[2].counts)


def test_the_given_module_really_is_what_runs(tmp_path):
    (tmp_path / "plain.py").write_text(HAND_WRITTEN.format("counts, 1.0"))
    result = das_adapter.run(mechanism=tmp_path / "plain.py")
    assert np.array_equal(result.counts, result.census.counts)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (HAND_WRITTEN.format("counts"), "must return (noisy counts, variance)"),
        (HAND_WRITTEN.format("counts[1:], 1.0"), "returned 7 values for 8 counts"),
        (HAND_WRITTEN.format("counts, -1"), "as the variance"),
        (HAND_WRITTEN.format("counts * float('nan'), 1"), "not finite numbers"),
        (HAND_WRITTEN.format("1 / 0"), "ZeroDivisionError"),
        (HAND_WRITTEN.replace("epsilon", "rho"), "states its budget as epsilon"),
        (HAND_WRITTEN.replace("epsilon, ", ""), "takes (counts, epsilon, sensitivity)"),
        ("import no_such_module\n" + HAND_WRITTEN, "fails on import"),
        ("def f(counts): pass", "plain.py:NAME"),
    ],
)
def test_an_unfit_module_is_one_message_and_no_output(cli, tmp_path, source, message):
    (tmp_path / "plain.py").write_text(source)
    result = cli("das", "run", "--mechanism", tmp_path / "plain.py", "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert message in result.stderr
    assert not (tmp_path / "out").exists()


def test_output_is_not_overwritten_unasked(cli, tmp_path):
    (tmp_path / "counts.csv").write_text("mine")
    assert cli("das", "run", "--out", tmp_path).exit_code == 2
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
    assert cli("das", "run", "--out", tmp_path, "--force").exit_code == 0


def test_too_many_runs_are_refused(cli, tmp_path):
    result = cli("das", "run", "--runs", 10**9, "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert "runs must be from 1 to 1,000,000" in result.stderr


@pytest.mark.parametrize(
    ("level", "units"),
    [("block_group", 532), pytest.param("block", 11_493, marks=pytest.mark.long)],
)
def test_alaska_keeps_its_population(cli, real_data, tmp_path, level, units):
    data = real_data("alaska-2000-blocks.csv.gz")
    assert cli("das", "run", "--data", data, "--down-to", level, "--out", tmp_path).exit_code == 0
    rows = rows_of(tmp_path)
    assert all(row["COUNT"].isdigit() for row in rows)
    assert sum(int(row["COUNT"]) for row in rows) == 626_932
    assert len({tuple(row.values())[:-4] for row in rows}) == units


def test_the_bureaus_config_keeps_every_invariant(cli, real_data, tmp_path):
    """The invariants are counted from the records here, not by our reader."""
    data, config = tmp_path / "sample.dat", real_data("E2E_1940_STANDALONE_CONFIG.ini")
    write_synthetic(data, seed=5)
    units, states, home = Counter(), Counter(), {}
    for line in data.read_text().splitlines():
        if line[0] == "P":
            states[home[line[7:15]]] += 1
        elif line[93:95] != "00":
            home[line[7:15]] = line[53:55]
            units[line[53:55], line[55:59], line[124:128], int(line[94])] += 1
    assert cli("das", "run", "--data", data, "--config", config, "--out", tmp_path).exit_code == 0
    persons, protected_states = Counter(), Counter()
    for row in rows_of(tmp_path):
        state, county, district, hhgq, *_, count = row.values()
        persons[state, county, district, int(hhgq)] += int(count)
        protected_states[state] += int(count)
    assert protected_states == states
    for key in {*units, *persons}:
        assert units[key] <= persons[key] <= units[key] * (99_999 if key[-1] else 99)
