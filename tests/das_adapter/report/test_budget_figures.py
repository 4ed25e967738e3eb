"""The audit's charts show no guarantee that the audit has not found."""

import math
import re

import numpy as np
import pytest
from scipy.stats import norm

from das_adapter import audit_budget
from das_adapter.report.budget_figures import pure_curve, totals, zcdp_curve
from das_adapter.report.page import render_audit
from support.blocks import write_config_2020
from support.configs import write_config


@pytest.mark.parametrize("total", [1e-6, 0.25, 4, 60])
def test_the_pure_curve_is_that_of_randomised_response(total):
    chances = np.array([1, math.exp(-total)]) / (1 + math.exp(-total))
    epsilons, deltas = pure_curve(total)
    summed = [np.maximum(chances - math.exp(each) * chances[::-1], 0).sum() for each in epsilons]
    assert deltas == pytest.approx(summed, rel=1e-6, abs=1e-14)
    assert (epsilons.min(), epsilons.max()) == (0, total)


def test_the_zcdp_curve_lies_just_above_the_gaussians_own():
    epsilons, deltas = zcdp_curve(2.0, 1e-12)  # sigma is half the sensitivity
    exact = norm.cdf(1 - epsilons / 2) - np.exp(epsilons) * norm.cdf(-1 - epsilons / 2)
    assert ((exact < deltas) & (deltas < 20 * exact)).all()


@pytest.fixture(scope="module")
def audit(tmp_path_factory):
    return audit_budget(config=write_config(tmp_path_factory.mktemp("a")), epsilon=2).to_json()


def test_the_validators_spending_is_on_the_curve(audit):
    assert totals(audit | {"other_spent": "0.5"}) == pytest.approx({"stated": 2, "spent": 2.5})


@pytest.mark.parametrize(
    "change",
    [
        {"reasons": ["only a part was shown"]},
        {"spent": "Infinity", "levels": [{"level": "$a^$", "stated": "2", "spent": "Infinity"}]},
        {"other_spent": None, "levels": [{"level": "<i>", "stated": "2", "spent": None}]},
        {"stated": None, "spent": None, "levels": [], "rows": []},
    ],
)
def test_spending_without_a_known_bound_has_no_curve(audit, change):
    page = render_audit(audit | change)
    assert "spent: epsilon" not in page and "<i>" not in page
    assert ("no bound on it is known" in page) == ("stated: epsilon 2" in page)


def test_the_command_writes_a_page_and_fits_a_terminal(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("dpcheck.display._on_a_terminal", lambda: True)
    monkeypatch.setenv("COLUMNS", "72")
    monkeypatch.chdir(tmp_path)
    done = cli("das", "audit", "--config", write_config_2020(tmp_path).name, "--out", "out")
    assert max(map(len, done.stdout.splitlines())) <= 72
    assert re.search(r"^block\n  total +0.1269841 +0 +sigma_sq=7.875$", done.stdout, re.MULTILINE)
    labels = re.findall(r"<text.*>(.*)</text>", (tmp_path / "out" / "audit.html").read_text())
    assert {"spent: rho 1", "0.0001", "epsilon 10.03", "block", "0.508"} <= set(labels)
