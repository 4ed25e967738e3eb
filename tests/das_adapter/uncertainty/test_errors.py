"""`das errors`, against sums made straight from the files."""

import csv
import json
import shutil
from collections import Counter

import pytest

from das_adapter import run
from das_adapter.uncertainty.errors import measure_errors
from dpcheck.errors import InputError

COLUMNS = ("TABBLKST", "TABBLKCOU", "TABTRACTCE", "TABBLKGRPCE", "TABBLK")


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def differences(true, protected, unit, counted=lambda row: True):
    found = Counter()
    for sign, path in ((-1, true), (1, protected)):
        for row in rows_of(path):
            found[unit(row)] += sign * int(row["COUNT"]) * counted(row)
    return found


def block(row):
    return "".join(row[column] for column in COLUMNS if column != "TABBLKGRPCE")


def assert_sums_up(row, errors):
    errors = list(errors)
    assert int(row["units"]) == len(errors)
    wanted = sum(map(abs, errors)) / len(errors), sum(errors) / len(errors), max(map(abs, errors))
    found = float(row["mean_absolute_error"]), float(row["bias"]), abs(int(row["largest"]))
    assert found == pytest.approx(wanted, abs=1e-6)


def test_the_command(country, areas, cli, tmp_path):
    data, folder = country
    command = "das", "errors", "--data", data, "--protected", folder, "--areas", areas
    done = cli(*command, "--out", tmp_path / "out")
    assert done.exit_code == 0 and done.stdout.startswith("Confidential")
    rows = {(r["level"], r["size"], r["query"]): r for r in rows_of(tmp_path / "out/errors.csv")}
    counts = folder / "counts.csv"
    for depth, level in enumerate(("state", "county", "tract", "block_group", "block"), 1):
        for query, counted in {
            "P0010001": lambda row: True,
            "P0010005": lambda row: row["CENRACE"] == "03",
            "P0040002": lambda row: (row["VOTING_AGE"], row["CENHISP"]) == ("2", "2"),
        }.items():
            own = COLUMNS[:depth]
            errors = differences(data, counts, lambda r, own=own: tuple(map(r.get, own)), counted)
            assert_sums_up(rows[level, "all", query], errors.values())
    blocks, sizes, places = differences(data, counts, block), Counter(), Counter()
    for row in rows_of(data):
        sizes[block(row)] += int(row["COUNT"])
    for code, place in {block(r): (r["TABBLKST"], r["PLACEFP"]) for r in rows_of(data)}.items():
        places[place] += blocks[code]
    assert_sums_up(
        rows["place", "all", "P0010001"], (e for p, e in places.items() if p[1] != "99999")
    )
    assert_sums_up(
        rows["block", "10 to 99", "P0010001"], (blocks[b] for b in sizes if 10 <= sizes[b] < 100)
    )
    north, south = (
        blocks[b] + blocks["440070001001001"] for b in ("010010001001000", "440070001001000")
    )
    assert_sums_up(rows["area", "all", "P0010001"], [north, south])
    assert [rows[level, "all", "P0010001"]["off_spine"] for level in ("tract", "block_group")] == [
        "false",
        "true",
    ]
    page = (tmp_path / "out/report.html").read_text()
    assert page.count("<svg") == 4 and "Confidential" in page
    assert "Published block groups lie off the spine" in page
    assert json.loads((tmp_path / "out/errors.json").read_text())["confidential"] is True
    assert cli(*command, "--out", tmp_path / "out").exit_code == 2
    assert "another folder" in cli(*command, "--out", folder).stderr


@pytest.mark.parametrize("inputs", [{}, {"algorithm": 2020, "down_to": "tract"}])
def test_the_synthetic_samples_at_a_huge_budget_have_no_error(inputs, tmp_path):
    run(epsilon=10**6, seed=1, out=tmp_path, **inputs)
    rows = measure_errors(protected=tmp_path).rows
    assert len(rows) > 50 and not any(row.errors.largest or row.off_spine for row in rows)


def test_a_table_of_ones_own_whose_run_lost_a_value(tmp_path):
    (tmp_path / "true.csv").write_text("town,ward,pet\nA,1,cat\nA,2,dog\nB,1,emu\nB,1,emu\n")
    (tmp_path / "counts.csv").write_text("town,pet,COUNT\nA,emu,3\nB,cat,1\n")
    result = measure_errors(
        data=tmp_path / "true.csv",
        protected=tmp_path,
        geography=["town", "ward"],
        attributes=["pet"],
    )
    rows = {r.query: r.errors for r in result.rows if (r.geography, r.size) == ("town", "all")}
    found = {query: (errors.mean_absolute_error, errors.bias) for query, errors in rows.items()}
    assert found == {
        "P0010001": (1, 0),
        "P0020001": (1, 0),
        "pet=cat": (1, 0),
        "pet=dog": (0.5, -0.5),
        "pet=emu": (2.5, 0.5),
    }


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda text: text.replace(",1,1001,9,22222", ",1,1007,9,22222"),
            "block 440070001001001, which",
        ),
        (
            lambda text: text + "\n44,009,000100,1,1009,9,11111,00002,9999,0,2,1,01,3",
            "lacks the block 440090001001009",
        ),
        (
            lambda text: text + "\n44,009,000100,1,1000,9,11111,00002,9999,0,2,1,02,3",
            "persons in state 44",
        ),
        (lambda text: text.replace("GQTYPE_PL", "OTHER"), "counts by GQTYPE_PL"),
    ],
)
def test_another_census_is_refused(country, change, message, tmp_path):
    data, folder = country
    (tmp_path / "other.csv").write_text(change(data.read_text()))
    with pytest.raises(InputError, match=f"counts.csv is not a run of .*other.csv: .*{message}"):
        measure_errors(data=tmp_path / "other.csv", protected=folder, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_run_without_a_record_and_with_a_damaged_one(country, tmp_path):
    data, folder = country
    shutil.copy(folder / "counts.csv", tmp_path)
    result = measure_errors(data=data, protected=tmp_path)
    assert result.totals == measure_errors(data=data, protected=folder).totals
    assert "does not say which algorithm" in result.notes[0]
    (tmp_path / "result.json").write_text((folder / "result.json").read_text()[:200])
    with pytest.raises(InputError, match=r"result\.json is not a whole record"):
        measure_errors(data=data, protected=tmp_path)
