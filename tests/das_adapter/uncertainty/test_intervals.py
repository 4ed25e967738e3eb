"""`das intervals`: its table against runs that are tabulated by hand, and what it simulates."""

import json
import re
from fractions import Fraction

import numpy as np
import pytest

from das_adapter import run
from das_adapter.accuracy.monte_carlo import monte_carlo_intervals
from das_adapter.census.histograms import LazyCounts
from das_adapter.census.read import read_census
from das_adapter.job import Job
from das_adapter.seeding import stream
from das_adapter.uncertainty.areas import read_areas
from das_adapter.uncertainty.intervals import estimate_intervals
from das_adapter.uncertainty.reenact import reenact
from dpcheck.errors import InputError
from support.configs import write_config

RHO = Fraction(542, 339) ** 2
QUICK = {"mechanism": "original", "runs": 4, "seed": 5, "jobs": 1}


def by_key(table):
    return {
        (row["GEOID"], row["SUMLEV"], row["query"]): (row["count"], row["low"], row["high"])
        for row in table.to_pylist()
    }


def test_every_count_gets_the_interval_of_its_own_runs(country, areas, tmp_path, monkeypatch):
    _, folder = country
    job = Job(data=folder / "counts.csv", algorithm=2020)
    runs = [job.engine.run(job.original, stream(5, "interval", n)).counts for n in range(4)]
    every = np.array([job.census.counts, *runs]).reshape(5, -1, 8, 2, 2, 63)
    monkeypatch.setattr("das_adapter.uncertainty.tabulation._COUNTS_AT_ONCE", 2000)
    monkeypatch.setattr(type(vars(LazyCounts)["counts"]), "__get__", None)  # no dense counts
    steps = set()
    result = estimate_intervals(
        data=folder,
        areas=areas,
        out=tmp_path / "out",
        progress=lambda *each: steps.add(each),
        **QUICK,
    )
    found = by_key(result.table())
    for key, own in {
        ("US", "010", "P0020002"): every[:, :, :, :, 1],
        ("010010001002002", "750", "P0010001"): every[:, 4],
        ("44007000100", "140", "P0030005"): every[:, 9:11, :, 1, :, 2],
        ("4411111", "160", "P0010001"): every[:, [9, 11]],
        ("North", "area", "P0040005"): every[:, [0, 10]][..., 1, 0, 0],
        ("'=South", "area", "P0010001"): every[:, 9:11],
    }.items():
        count, *made = own.reshape(5, -1).sum(axis=1)
        assert found[key] == (count, *monte_carlo_intervals(count, made))
    assert len(found) == result.rows == 288 * sum(each.units for each in result.widths)
    assert {each.geoid for each in result.highlights} == {"North", "=South"}
    assert ("Runs", 4, 4) in steps and result.warnings == ()
    page = (tmp_path / "out/report.html").read_text()
    assert "North" in page and "smaller than a state" in page and "only 4 runs" in page


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.long)])
def test_the_command_gives_the_same_on_any_number_of_workers(country, cli, tmp_path, jobs):
    _, folder = country
    alone = estimate_intervals(data=folder, **QUICK)
    flags = "--mechanism", "original", "--runs", 4, "--seed", 5, "--jobs", jobs, "--json"
    done = cli("das", "intervals", "--data", folder / "counts.csv", *flags, "--out", tmp_path)
    assert json.loads(done.stdout)["highlights"] == alone.to_json()["highlights"]
    lines = (tmp_path / "intervals.csv").read_text().splitlines()
    assert lines[0] == "GEOID,SUMLEV,query,count,low,high"
    assert lines[1:] == [",".join(map(str, row.values())) for row in alone.table().to_pylist()]


def test_wide_tables_have_the_same_counts(country):
    long, wide = (
        estimate_intervals(data=country[1] / name, **QUICK).table().drop_columns(["low", "high"])
        for name in ("counts.csv", "tables.csv")
    )
    assert long == wide


def test_the_runs_have_the_budget_and_the_algorithm_of_the_record(country, tmp_path):
    data, _ = country
    (tmp_path / "data.csv").write_text(data.read_text().replace("TABTRACTCE", "TABTRACT"))
    run(data=tmp_path / "data.csv", epsilon="1/3", down_to="block", out=tmp_path / "run")
    chosen = reenact(tmp_path / "run", {})
    assert (chosen.job.algorithm, chosen.job.config.total.exact) == ("2018", Fraction(1, 3))
    assert (chosen.job.census.leaves.name, chosen.warnings) == ("block", ())
    (warning,) = reenact(tmp_path / "run", {"epsilon": 1}).warnings
    assert "another budget" in warning


def test_a_run_of_ones_own_table_needs_no_flags_but_its_config(tmp_path):
    (tmp_path / "true.csv").write_text("town,pet,COUNT\nA,cat,50\nA,dog,70\nB,cat,90\n")
    config = write_config(
        tmp_path,
        levels="town,all",
        geolevel_budget_prop="0.5,0.5",
        DPqueries="pet",
        queriesprop="0.9",
    )
    own = {"geography": ["town"], "attributes": ["pet"]}
    run(data=tmp_path / "true.csv", config=config, seed=1, out=tmp_path / "run", **own)
    with pytest.raises(InputError, match=r"the run had the config das\.ini"):
        estimate_intervals(data=tmp_path / "run", **QUICK)
    result = estimate_intervals(data=tmp_path / "run", config=config, **QUICK)
    assert ("A", "town", "pet=dog") in by_key(result.table()) and result.warnings == ()


def test_published_data_gets_the_production_budget_of_its_levels(country):
    data, _ = country
    blocks, tracts, groups = (
        reenact(data, {"down_to": level}) for level in (None, "tract", "block_group")
    )
    assert (blocks.job.config.total.exact, blocks.warnings) == (RHO, ())
    assert "is assumed" in blocks.notes[0]
    config = tracts.job.config
    assert config.total.exact * config.levels[-1].share.exact == RHO * 687 / 4099
    assert "far too narrow" in groups.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "10010001001000,A\n440070001001001,A\n",
        "\ufeffDistrict;GEOID20\r\nA;1000000US010010001001000\r\nA;440070001001001\r\n",
        "My plan\n\nBLOCKID|pop|area\n010010001001000|3|A\n440070001001001|4|A\n",
        "A\t010010001001000\nA\t440070001001001\n",
        "GEOID,area\n010010001001000,A\u00a0\n440070001001001,A\n",
        "code,ward\n010010001001000,A\n440070001001001,A\n",
    ],
)
def test_areas_as_people_save_them(country, text, tmp_path):
    (tmp_path / "plan.csv").write_bytes(text.encode())
    areas = read_areas(tmp_path / "plan.csv", read_census(country[0], frame=True))
    assert (areas.geoids, areas.members.indices.tolist()) == (("A",), [0, 10])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "GEOID,area\n010010001001000,A\n010010001001999,A",
            "line 3: the data has no block '010010001001999'",
        ),
        ("GEOID,area\n1.001E+13,A", "line 2: .* has been rounded"),
        ("GEOID,area\n,A", "line 2: the GEOID is empty"),
        ("GEOID,a,b\n010010001001000,A,B", "line 1: expected the columns GEOID and area"),
        ("GEOID,area\n", "puts no block in an area"),
        ("", "empty"),
    ],
)
def test_bad_areas(country, text, message, tmp_path):
    (tmp_path / "plan.csv").write_text(text)
    with pytest.raises(InputError, match=f"plan.csv.*{message}"):
        estimate_intervals(
            data=country[1], areas=tmp_path / "plan.csv", out=tmp_path / "out", **QUICK
        )
    assert not (tmp_path / "out").exists()


def test_runs_that_were_made_elsewhere(tmp_path):
    rows = [f'"a, b",Q,{iteration},{count}' for iteration, count in enumerate([30, 33, 35])]
    (tmp_path / "runs.csv").write_text("\n".join(["GEO,QUERY,ITERATION,COUNT", *rows]))
    result = estimate_intervals(data=tmp_path / "runs.csv", out=tmp_path / "out")
    assert by_key(result.table()) == {("a, b", "", "Q"): (30, 17, 35)}  # 26 +- 2.015 sqrt(17)
    (tmp_path / "runs.csv").write_text("\n".join(["GEO,QUERY,ITERATION,COUNT", *rows, "c,Q,0,1"]))
    with pytest.raises(InputError, match="'Q' of 'c' has no iteration 1"):
        estimate_intervals(data=tmp_path / "runs.csv")


def test_the_bureaus_notebook(checkout):
    home = checkout("AMC_HOME")
    cells = json.loads(next(home.glob("*.ipynb")).read_text())["cells"]
    outputs = (each.get("data", {}) for cell in cells for each in cell.get("outputs", ()))
    tables = ("".join(output.get("text/html", ())) for output in outputs)
    printed = next(filter(None, (re.findall(r"\((\d+), (\d+)\)", table) for table in tables)))
    rows = estimate_intervals(data=home / "jupyter_data.csv").table().to_pylist()
    assert len(printed) == 15 and [(str(row["low"]), str(row["high"])) for row in rows] == printed
