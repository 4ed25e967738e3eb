"""What a run leaves beside its counts: tables, public facts, and the record of what was run."""

import csv
import json

import numpy as np
import pytest

import das_adapter
from das_adapter.census.read import read_census
from dpcheck.errors import InputError
from support import wide_tables as wide
from support.blocks import block, write_blocks
from support.census_files import save
from support.summary_files import write_summary_files

HUGE = 10**6
ROWS = [
    block("01111000", 40, homes=9, place=100),
    block("01111001", 20, hhgq=5, homes=0, tribe="0010"),
    block("01111002", 0, homes=0),
    block("01112000", 7, hhgq=3, homes=2),
]


def tables_in(folder):
    with (folder / "tables.csv").open(newline="") as file:
        return {(row.pop("SUMLEV"), row.pop("GEOID")): row for row in csv.DictReader(file)}


def cells_of(unit):
    cells = (key for key in unit if isinstance(key, tuple) and "P1" <= key[0] <= "P4")
    return {wide.summary_name(*cell): unit[cell] for cell in cells}


@pytest.mark.parametrize("algorithm", [2018, 2020])
def test_tables_at_a_huge_budget_are_those_that_went_in(cli, tmp_path, algorithm):
    data, out = write_summary_files(tmp_path / "pl"), tmp_path / "out"
    flags = "--algorithm", algorithm, "--epsilon", HUGE, "--down-to", "block", "--tables"
    assert cli("das", "run", "--data", data, *flags, "--out", out).exit_code == 0
    tables = tables_in(out)
    for unit in wide.units_in(data):
        assert tables[unit["SUMLEV"], unit["GEOID"]] == cells_of(unit)
    assert tables["010", "US"] == tables["040", "01"]
    assert len(tables) == 1 + 1 + 2 + 2 + 3 + 4
    assert read_census(out / "tables.csv").sha256 == read_census(data).sha256


def test_providence_comes_back_at_every_level(real_data, tmp_path):
    data = real_data("providence-2018")
    das_adapter.run(data=data, algorithm=2020, epsilon=HUGE, tables=True, out=tmp_path)
    tables = tables_in(tmp_path)
    units = [unit for unit in wide.units_in(data) if unit["SUMLEV"] in ("140", "150", "750")]
    assert len(units) == 7 + 28 + 569 == len(tables) - 3
    assert all(tables[unit["SUMLEV"], unit["GEOID"]] == cells_of(unit) for unit in units)


def test_group_quarters_give_table_p5(tmp_path):
    data = write_blocks(tmp_path, ROWS)
    das_adapter.run(data=data, algorithm=2020, epsilon=HUGE, tables=True, out=tmp_path / "out")
    nation = tables_in(tmp_path / "out")["010", "US"]
    assert [int(nation[f"P005{n:04}"]) for n in range(1, 11)] == [27, 7, 0, 0, 7, 0, 20, 20, 0, 0]


@pytest.mark.parametrize("given", ["counts.csv", "tables.csv", ""])
def test_public_facts_are_read_back_with_the_counts(tmp_path, given):
    data, out = write_blocks(tmp_path, ROWS), tmp_path / "out"
    first = das_adapter.run(data=data, algorithm=2020, tables=True, seed=1, out=out)
    assert read_census(out / given, frame=True).frame.sha256 == first.census.frame.sha256
    higher = read_census(out / given, frame=True, down_to="tract").frame
    assert higher.units.tolist() == [[11, 0, 0, 1, 0, 1, 0, 0]]


def test_providence_fed_back_has_nobody_where_there_is_no_dwelling(real_data, tmp_path):
    first = das_adapter.run(data=real_data("providence-2018"), algorithm=2020, seed=1, out=tmp_path)
    again = das_adapter.run(data=tmp_path / "counts.csv", algorithm=2020, seed=2)
    assert again.census.frame.sha256 == first.census.frame.sha256
    assert again.counts[~first.census.frame.inhabitable].sum() == 0 < again.persons


def test_the_facts_of_another_run_are_not_taken(tmp_path):
    data, out = write_blocks(tmp_path, ROWS), tmp_path / "out"
    das_adapter.run(data=data, algorithm=2020, tables=True, out=out)
    facts = out / "public_facts.csv"
    save(facts, facts.read_text().splitlines()[:-1])
    with pytest.raises(InputError, match=r"has no row for block \d{15}, which counts.csv has"):
        read_census(out, frame=True)
    replaced = das_adapter.run(data=data, algorithm=2018, out=out, overwrite=True)
    assert not facts.exists() and "tables.csv is of an earlier run" in str(replaced)


@pytest.mark.parametrize("algorithm", [2018, 2020])
def test_the_record_is_the_same_whatever_the_counts_and_the_seed(tmp_path, algorithm):
    other = [block("01111000", 3, homes=9, place=100), *ROWS[1:], block("01112000", 900, homes=2)]
    records = []
    for seed, rows in enumerate([ROWS, other]):
        (folder := tmp_path / str(seed)).mkdir()
        data = write_blocks(folder, rows)
        das_adapter.run(data=data, algorithm=algorithm, epsilon=3, seed=seed, out=folder / "out")
        records.append((folder / "out" / "result.json").read_text())
    record = json.loads(records[0])
    assert records[0] == records[1]
    assert (record["format_version"], record["algorithm"]) == (1, str(algorithm))
    assert record["budget"]["epsilon"] == pytest.approx(3, abs=1e-4) and record["seeded"]
    assert len(record["mechanism"]["sha256"]) == 64


def test_a_run_states_its_budget():
    assert "Budget: epsilon 0.25." in str(das_adapter.run(down_to="state"))
    production = das_adapter.run(algorithm=2020, down_to="state")
    assert "rho 2.55623 (zCDP), or epsilon 17.1436 at delta 1e-10." in str(production)
    assert production.to_json()["budget"]["total"] == f"{542**2}/{339**2}"


def test_the_result_of_another_command_is_kept(tmp_path):
    (tmp_path / "result.json").write_text(theirs := '{"command": "validate"}')
    das_adapter.run(down_to="state", out=tmp_path, overwrite=True)
    assert (tmp_path / "result.json").read_text() == theirs
    assert json.loads((tmp_path / "run-result.json").read_text())["command"] == "run"


def test_data_of_2020_is_told_that_2018_ran(tmp_path):
    data = write_blocks(tmp_path, ROWS)
    noted = [
        "pass --algorithm 2020" in str(das_adapter.run(down_to="state", **inputs))
        for inputs in ({"data": data}, {"data": data, "algorithm": 2018}, {})
    ]
    assert noted == [True, False, False]


def test_only_the_first_of_several_runs_is_measured(tmp_path):
    inputs = {"data": write_blocks(tmp_path, ROWS), "algorithm": 2020, "seed": 1, "jobs": 1}
    for name, measurements in ("plain", False), ("measured", True):
        das_adapter.run(**inputs, runs=2, measurements=measurements, out=tmp_path / name)
    runs = [np.load(tmp_path / name / "runs.npy") for name in ("plain", "measured")]
    np.testing.assert_array_equal(*runs)
    assert any((tmp_path / "measured" / "measurements").rglob("*.parquet"))
    assert read_census(tmp_path / "measured").persons == 67


@pytest.mark.parametrize("flag", ["tables", "measurements"])
def test_files_need_a_folder(flag):
    with pytest.raises(InputError, match="need a folder"):
        das_adapter.run(**{flag: True})


def test_a_report_can_follow_a_run_into_its_folder(tmp_path):
    das_adapter.run(down_to="state", out=tmp_path)
    record = (tmp_path / "result.json").read_text()
    das_adapter.run_trials(down_to="state", trials=1, runs=4, seed=0, jobs=1, out=tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["command"] == "trials"
    assert (tmp_path / "run-result.json").read_text() == record
