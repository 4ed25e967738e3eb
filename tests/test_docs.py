"""Runs the examples in the README and the manual, and checks their links.

Each page gets an empty folder. A `python` block that starts with `# name.py` is saved there under
that name. Each `$ dpcheck ...` line of a `console` block must exit with 0, or with the code in its
closing `# exit N`. The other `python` blocks then run, as one script.
"""

import re
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES_WITH_EXAMPLES = [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))]


def run(command, folder):
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("page", PAGES_WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    script = []
    for kind, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        if kind == "console":
            for line in re.findall(r"^\$ dpcheck (.*)", body.replace("\\\n", " "), re.MULTILINE):
                expected = re.search(r"# exit (\d)$", line)
                program = Path(sys.executable).with_name("dpcheck")
                done = run([program, *shlex.split(line, comments=True)], tmp_path)
                assert done.returncode == (int(expected[1]) if expected else 0), (line, done)
        elif saved := re.match(r"# (\w+\.py)\n", body):
            (tmp_path / saved[1]).write_text(body, encoding="utf-8")
        else:
            script.append(body)
    (tmp_path / "page_examples.py").write_text("\n".join(script), encoding="utf-8")
    done = run([sys.executable, "page_examples.py"], tmp_path)
    assert done.returncode == 0, done.stderr


def test_links_lead_somewhere():
    broken = [
        (page.name, target)
        for page in PAGES
        for target in re.findall(r"\]\(([\w./-]+\.\w+)(?:#[\w-]*)?\)", page.read_text("utf-8"))
        if not (page.parent / target).exists()
    ]
    assert broken == []


@pytest.mark.parametrize("name", ["dpcheck", "extract", "stats", "stats.accounting", "das_adapter"])
def test_the_reference_lists_every_public_name(name):
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [
        export for export in import_module(name).__all__ if f"`{export}`" not in reference
    ] == []


def test_the_architecture_counts_the_trusted_lines():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\|[^|]+\| (`[^|]+`) \| ([\d,]+) \|", page, re.MULTILINE)
    total = 0
    for names, stated in rows:
        places = [ROOT / "dpcheck" / name for name in re.findall(r"`(.+?)`", names)]
        files = [file for place in places for file in ([*place.rglob("*.py")] or [place])]
        lines = sum(len(file.read_text(encoding="utf-8").splitlines()) for file in files)
        assert lines == pytest.approx(int(stated.replace(",", "")), rel=0.05), names
        total += lines
    stated = re.search(r"That is ([\d,]+) lines", page)[1]
    assert total == pytest.approx(int(stated.replace(",", "")), rel=0.05)
