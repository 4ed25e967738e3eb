"""Follows the examples in the README and the manual, as `support.manual` says, and their links."""

import re
import sys
from importlib import import_module
from pathlib import Path

import pytest

from support.manual import act_out, shows

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGE = """
```python
# count.py
from dpcheck import Linf, geometric, mechanism

@mechanism(epsilon=1, neighbors=Linf(1))
def count(n: int) -> int:
    return geometric(n, 0)
```
```diff
--- count.py
-    return geometric(n, 0)
+    return geometric(n, 1)
```
```console
$ dpcheck check count.py:count --pair 0 1 \\
    --proof-effort 0 --seed 1
passed: count ...
$ dpcheck check nowhere.py:count  # exit 2
Error: ... nowhere.py ...
```
"""


@pytest.fixture
def reader(cli, tmp_path, monkeypatch):
    """`reader(text)` acts out a page in an empty folder, and leaves none of its modules loaded."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield lambda text: act_out(text, cli)
    for file in tmp_path.glob("*.py"):
        if Path(getattr(sys.modules.get(file.stem), "__file__", "")) == file:
            del sys.modules[file.stem]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_print_what_is_shown(page, reader):
    reader(page.read_text(encoding="utf-8"))


def test_a_page_can_mend_a_file(reader):
    reader(PAGE)


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ("passed: count", "violated: count", "exited with 0"),
        ("  # exit 2", "", "exited with 2"),
        ("-    return geometric(n, 0)", "-    return n", "does not have these lines"),
        ("```console", "```text", "only a console block"),
    ],
)
def test_a_wrong_page_fails(reader, right, wrong, complaint):
    with pytest.raises(AssertionError, match=complaint):
        reader(PAGE.replace(right, wrong))


def test_only_dots_and_spacing_may_differ():
    printed = "passed: 12 pairs\n  cost   1 (at most)\n  took 0.3 s\n"
    assert shows("passed: 12 pairs cost 1 (at most) took ... s", printed)
    assert shows("passed: 12 pairs\n...\n", printed)
    assert not shows("passed: 12 pairs", printed)
    assert not shows("passed: 13 pairs ...", printed)
    assert not shows("... took ... cost ...", printed)


def test_links_lead_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}

    broken = []
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, file, anchor))
    assert broken == []


@pytest.mark.parametrize("name", ["dpcheck", "extract", "stats", "stats.accounting", "das_adapter"])
def test_the_reference_lists_every_public_name(name):
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [
        export for export in import_module(name).__all__ if f"`{export}`" not in reference
    ] == []
