"""The report, laid out by headless Chromium where there is one."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
from IPython.core.formatters import DisplayFormatter

import das_adapter
from das_adapter.report.figures import draw_figures
from das_adapter.report.page import render
from support.replacements import write_replacement

MARKUP = "<script>alert(1)</script>"
COLUMN = "<i>$a^$"
LAYOUT = """
<iframe id="frame" src="report.html" style="width: %dpx; border: 0" onload="
  const page = frame.contentDocument, box = node => node.getBoundingClientRect();
  document.body.textContent = JSON.stringify({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    sections: [...page.querySelectorAll('section')].map(node => node.id),
    charts: [...page.querySelectorAll('figure svg')].map(node => [box(node).left, box(node).width]),
    injected: page.querySelectorAll('script, i').length,
    text: page.body.textContent,
  });"></iframe>
"""


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """A faulty mechanism on a table of one's own, with markup wherever a user's text can be."""
    folder = tmp_path_factory.mktemp("report")
    rows = [f"r{n % 3},g{n % 4},{10 + n}" for n in range(12)]
    (folder / "<i>.csv").write_text("\n".join([f"{COLUMN},{MARKUP},COUNT", *rows]))
    return das_adapter.validate(
        data=folder / "<i>.csv",
        geography=[COLUMN],
        attributes=[MARKUP],
        epsilon=2,
        mechanism=write_replacement(folder, scale="0.5 / epsilon", doc=MARKUP),
        out=folder,
        trials=3,
        runs=12,
        seed=1,
        jobs=1,
    )


def chromium(folder, *arguments):
    program = shutil.which("chromium") or pytest.skip("Chromium is not installed")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *("--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={folder / 'profile'}"),
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ]
    done = subprocess.run(
        [program, *flags, *arguments], capture_output=True, timeout=120, check=True
    )
    return done.stdout.decode()


@pytest.mark.parametrize(("width", "columns"), [(1200, 2), (360, 1)])
def test_the_page_fits_and_users_text_stays_text(result, tmp_path, width, columns):
    probe = result.folder / f"probe-{width}.html"
    probe.write_text(LAYOUT % width)
    dom = chromium(tmp_path, "--allow-file-access-from-files", "--dump-dom", probe.as_uri())
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))
    assert seen["overflow"] == 0
    assert seen["sections"] == ["verdicts", "trials", "budget", "mechanism", "reproduce"]
    assert len(seen["charts"]) == 7
    assert len({left for left, _ in seen["charts"]}) == columns
    assert min(size for _, size in seen["charts"]) > 280
    assert seen["injected"] == 0
    assert all(text in seen["text"] for text in (MARKUP, COLUMN, "overspent", "different"))


def test_the_page_prints_on_a_few_sheets(result, tmp_path):
    pdf = tmp_path / "report.pdf"
    chromium(tmp_path, f"--print-to-pdf={pdf}", (result.folder / "report.html").as_uri())
    assert 2 <= len(re.findall(rb"/Type /Page\b", pdf.read_bytes())) <= 6


def test_the_page_needs_no_other_file(result):
    page = (result.folder / "report.html").read_text(encoding="utf-8")
    assert re.findall(r"""(?:href|src)=["'](?!#)|url\((?!#)|@import""", page) == []


def test_the_stored_result_holds_all_that_the_report_shows(result):
    document = json.loads((result.folder / "result.json").read_text())
    assert render(document) == (result.folder / "report.html").read_text(encoding="utf-8")


def test_results_show_their_summary_in_a_notebook(result):
    for shown in (result, result.check, result.audit, result.trials):
        formats, _ = DisplayFormatter().format(shown)
        assert formats["text/plain"] == str(shown)
        assert shown.verdict in formats["text/html"]
        assert "<script" not in formats["text/html"]
    assert repr(result) == "<ValidationResult failed: caught by check, audit, trials>"


def test_a_narrow_terminal_loses_no_word(result, monkeypatch):
    shown = result, result.trials, result.audit
    wide = [str(each) for each in shown]
    monkeypatch.setattr("dpcheck.display._on_a_terminal", lambda: True)
    monkeypatch.setenv("COLUMNS", "72")
    for each, before in zip(shown, wide, strict=True):
        assert str(each).split() == before.split()
        assert [line for line in str(each).splitlines() if len(line) > 72 and "/" not in line] == []


def test_the_noise_is_drawn_at_one_budget_where_a_query_has_several(result):
    trials = result.trials.to_json()
    others = [row | {"budget": 2 * row["budget"], "p_value": 1} for row in trials["raw_noise"]]
    chart = draw_figures(trials | {"raw_noise": trials["raw_noise"] + others})["noise"]
    assert chart.count(">original<") == chart.count(">replacement<") == 1
