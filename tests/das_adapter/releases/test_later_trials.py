"""Trials of noise alone against a later release, and the counts that they are made on."""

import json
from fractions import Fraction

import numpy as np
import pytest

import das_adapter
from das_adapter.census.synthetic import synthetic_census
from das_adapter.config import read_config
from das_adapter.job import prepare
from das_adapter.releases.later.panel import make_panel
from das_adapter.trials.design import Design
from support.later_das import VARIABLES, write_config, write_miniature

HALF_VARIANCE = """
from dpcheck import discrete_gaussian, mechanism


@mechanism
def half(counts: list[int], rho: float, sensitivity: float) -> tuple[list[int], float]:
    sigma_sq = sensitivity / (2 * rho)
    return discrete_gaussian(counts, sigma_sq / 2), sigma_sq
"""
SMALL = {"trials": 1, "runs": 16, "seed": 1, "jobs": 1}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return write_miniature(tmp_path_factory.mktemp("das"), "dhc").home


def half_variance(folder):
    (folder / "half.py").write_text(HALF_VARIANCE)
    return f"{folder / 'half.py'}:half"


def test_the_panel_holds_each_querys_true_answers(tmp_path):
    census, config = synthetic_census(), read_config(write_config(tmp_path / "a.ini", "zcdp"))
    panel = make_panel(census, config)
    rows = dict(zip(panel.census.leaves.codes, panel.census.counts, strict=True))
    states = census.roll_up(census.counts, 1)
    by_age = states.reshape(2, *census.shape).sum(axis=(1, 3, 4))
    assert set(rows["state/age * votingage"]) == set(by_age.ravel())
    assert set(rows["state/detailed"]) <= set(states.ravel())
    for name in ("tract_group/detailed", "block/detailed"):  # the data has neither level
        assert (rows[name].min(), rows[name].max()) == (0, census.counts.max())
    assert panel.rows_by_budget == {Fraction(1, 48): [0, 2, 4], Fraction(1, 16): [1, 3, 5]}


def test_the_result_and_report_say_what_ran(home, cli, tmp_path):
    flags = [f"--{name}={value}" for name, value in SMALL.items()]
    outcome = cli("das", "trials", "--das-home", home, *flags, "--out", tmp_path, "--json")
    result = json.loads(outcome.stdout)
    assert (outcome.exit_code, result["verdict"], result["noise_alone"]) == (0, "equivalent", True)
    assert {raw["budget"] for raw in result["raw_noise"]} == {1 / 48, 1 / 16}
    assert result["error_by_level"] == []
    saved = json.loads((tmp_path / "result.json").read_text())
    assert saved["inputs"]["config"]["path"].endswith("person_US.ini")
    report = (tmp_path / "report.html").read_text()
    assert "post-processing" not in report
    for text in (result["warnings"][0], report):
        for words in ("whole pipeline", "noise alone", "dprng", "production/dhc/person_US.ini"):
            assert words in text


def test_half_the_variance_is_different(home, tmp_path):
    result = das_adapter.run_trials(das_home=home, mechanism=half_variance(tmp_path), **SMALL)
    assert result.verdict == "different"
    assert result.variance_ratio.low < 0.5 < result.variance_ratio.high
    assert len(set(result.differences)) == len(result.differences) > 0


def test_other_scales_are_not_called_the_production_ones(home, tmp_path):
    config = write_config(tmp_path / "mine.ini", "pure")
    assert "scales of mine.ini, on" in prepare(das_home=home, config=config).engine.description
    assert "rescaled by --epsilon" in prepare(das_home=home, epsilon="1").engine.description


def test_many_budgets_share_the_raw_draws():
    design = Design()
    assert design.shared_raw_draws(2) == [design.raw_draws] * 2
    assert design.shared_raw_draws(33) == [50_000, *[20_000] * 32]


@pytest.mark.parametrize(
    ("kind", "data", "queries", "variances"),
    [
        ("ddp", "providence-2018", 49, (49.8, 13_888.7)),
        ("redistricting", "perry-county-2010-ppmf.csv", 65, (1.21, 7_963.26)),
        ("dhc", "alaska-2000-blocks.csv.gz", 80, (2.5, 909.09)),
    ],
)
def test_a_real_release_at_its_production_scales(
    checkout, real_data, kind, data, queries, variances
):
    inputs = {"das_home": checkout(VARIABLES[kind]), "data": real_data(data)}
    result = das_adapter.run_trials(**inputs, **SMALL)
    assert result.verdict == "equivalent"
    theirs = [raw for raw in result.raw_noise if raw.arm == "original"]
    assert sum(len(raw.queries) for raw in theirs) == queries
    stated = np.sort([raw.reported_variance for raw in theirs])
    assert (stated[0], stated[-1]) == pytest.approx(variances, rel=0.005)
