"""Progress within one run: what the engines report, and how it is shown."""

import json
import re

import numba
import numpy as np
import pyarrow
import pytest
from pyarrow import parquet

import das_adapter
from das_adapter.census.packing import write_rows
from das_adapter.census.read import read_census
from das_adapter.cli import progress as display
from das_adapter.progress import Relay, listening
from das_adapter.releases import recognise
from das_adapter.topdown.solvers import compiled
from support.releases import MINIATURE, NoNoise, inputs
from support.trial_subjects import wait_until


def of_step(reports, name):
    return [(done, total) for step, done, total in reports if step == name]


def test_the_embedded_run_reports_each_query_and_each_family(tmp_path):
    reports = []
    heard = das_adapter.run(seed=1, out=tmp_path, step_progress=lambda *one: reports.append(one))
    levels = heard.census.levels
    steps = list(dict.fromkeys(step for step, *_ in reports))
    assert steps == ["Reading", "Starting", "Measuring", "Solving", "Writing"]
    units = sum(level.size for level in levels)
    solving = of_step(reports, "Solving")
    assert solving == sorted(set(solving))
    assert (len(solving), solving[-1]) == (2 + units - levels[-1].size, (units, units))
    assert of_step(reports, "Measuring")[-1] == (224 * units, 224 * units)
    count = len(reports)
    assert np.array_equal(das_adapter.run(seed=1).counts, heard.counts)
    assert len(reports) == count


@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".zip", ".parquet"])
def test_reading_reports_the_share_of_the_file(tmp_path, monkeypatch, suffix):
    for name, value in [("progress.LEAST_BYTES", 0), ("progress.LEAST_ROWS", 0)]:
        monkeypatch.setattr(f"stats.tables.{name}", value)
    monkeypatch.setattr("stats.tables.text.BLOCK_BYTES", 2**14)
    monkeypatch.setattr("das_adapter.census.sheets.parquet._BATCH", 2**12)
    rows = np.random.default_rng(0).integers(0, 10**15, (30_000, 3)) % [9, 2, 10**15]
    names, data, reports = ["town", "sex", "unread"], tmp_path / f"data{suffix}", []
    if suffix == ".parquet":
        parquet.write_table(pyarrow.table(list(rows.T.copy()), names), data)
    else:
        write_rows(data, ",", [names, *rows.tolist()])
    with listening(lambda *one: reports.append(one)):
        assert read_census(data, geography="town", attributes="sex").persons == len(rows)
    shares = [done / total for done, total in of_step(reports, "Reading")]
    assert max(shares) == 1 and any(0.3 < share < 0.7 for share in shares)


def test_a_checkouts_run_is_seen_unit_by_unit():
    census, config = inputs()
    engine, reports = recognise(MINIATURE).engine(census, config), []
    with listening(lambda *one: reports.append(one)):
        engine.run(NoNoise(), None)
    units = sum(level.size for level in census.levels)
    measuring = of_step(reports, "Measuring")
    assert measuring == [(done, units) for done in range(1, units + 1)]
    done, total = of_step(reports, "Solving")[-1]
    assert done == total > 1


def test_a_relay_passes_on_each_hundredth_once(tmp_path):
    sender, receiver, reports = Relay(tmp_path / "file"), Relay(tmp_path / "file"), []
    with listening(lambda *one: reports.append(one)):
        for done in range(1_001):
            receiver.pass_on()
            sender("Solving", done, 1_000)
        receiver.pass_on()
    assert reports == [("Solving", done, 1_000) for done in range(0, 1_001, 10)]
    Relay(tmp_path / "on another machine" / "file")("Solving", 1, 2)


def test_a_log_gets_plain_lines_and_the_json_stays_alone(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(display, "LEAST_SECONDS_BETWEEN_LINES", 0)
    result = cli("das", "run", "--out", tmp_path, "--json")
    assert json.loads(result.stdout)["runs"] == 1
    line = r"(Measuring|Solving): (\d+)% after [\d:]+(?:, about [\d:]+ left)?"
    shown = [re.fullmatch(line, text) for text in result.stderr.splitlines()]
    percents = [int(found[2]) for found in shown if found[1] == "Solving"]
    assert 5 <= len(percents) <= 10
    assert (percents, percents[-1]) == (sorted(set(percents)), 100)


def test_a_step_that_says_nothing_is_still_shown(monkeypatch, capsys):
    monkeypatch.setattr(display, "MOST_SECONDS_BETWEEN_LINES", 0.01)
    with display.progress_bars() as report:
        report("Reading", 0, None)
        assert re.match(r"Reading: [\d:]+ so far\n", wait_until(lambda: capsys.readouterr().err))


@pytest.mark.parametrize(("done", "shown"), [((1, 4), "100%"), ((4, 1), " 25%")])
def test_a_terminal_gets_one_bar_for_each_step(monkeypatch, capsys, done, shown):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    with display.progress_bars() as report:
        report("Reading", 0, None)
        for each in done:
            report("Solving", each, 4)
    last_screen = capsys.readouterr().err.rpartition("\x1b[2K")[2]
    assert (last_screen.count("Solving"), "Reading" in last_screen) == (1, False)
    assert shown in last_screen


def test_a_log_says_that_a_silence_is_for_compiling(capsys, monkeypatch):
    monkeypatch.setattr(display, "MOST_SECONDS_BETWEEN_LINES", 0.05)
    with display.progress_bars():
        numba.njit(**compiled.OPTIONS)(lambda: 1)()
        wait_until(lambda: "Compiling, on first use only: 0:00" in capsys.readouterr().err, 60)
