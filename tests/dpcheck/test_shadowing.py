"""Beside a user's own `stats` or `extract`, DPCheck works or says what to rename."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

BOOBY_TRAP = "raise SystemExit('this file must not be run')\n"
IN_WORKERS = """
import sys
import das_adapter
from das_adapter.workers import start_workers

def homes(_):
    import extract, stats.errors
    return extract.__file__, stats.errors.__file__

sys.path.insert(0, "library")
with start_workers(None, 2, None) as workers:
    assert workers.submit(homes).result() == homes(None)
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def run(folder, *command, **variables):
    environment = {**os.environ, **variables}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("file", "text", "first", "named"),
    [
        ("stats.py", BOOBY_TRAP, "", "stats.py"),
        ("extract.py", BOOBY_TRAP, "", "extract.py"),
        ("stats/__init__.py", BOOBY_TRAP, "", "stats"),
        ("stats.py", "", "import stats\n", "stats.py"),
    ],
)
def test_a_script_is_told_what_to_rename(tmp_path, file, text, first, named):
    write(tmp_path, {file: text, "job.py": first + "from das_adapter.census.read import *\n"})
    message = run(tmp_path, sys.executable, "job.py").stderr.splitlines()[-1]
    assert f"{tmp_path / named} hides DPCheck's own package" in message
    assert f"rename it, for example to my_{named}," in message


def test_a_script_that_needs_neither_package_keeps_its_own(tmp_path):
    script = (
        "import dpcheck\ndpcheck.load('dpcheck.mechanisms:noisy_max')\nfrom stats import MINE\n"
    )
    write(tmp_path, {"stats.py": "MINE = 1\n", "job.py": script})
    assert run(tmp_path, sys.executable, "job.py").stderr == ""


def test_workers_and_a_folder_of_data(tmp_path):
    traps = dict.fromkeys(("library/stats.py", "library/extract.py"), BOOBY_TRAP)
    write(tmp_path, {**traps, "stats/table.csv": "", "job.py": IN_WORKERS})
    assert run(tmp_path, sys.executable, "job.py").stderr == ""


@pytest.mark.parametrize(
    "program", [[Path(sys.executable).with_name("dpcheck")], [sys.executable, "-m", "dpcheck"]]
)
def test_commands_work_even_with_such_files_on_the_path(tmp_path, program):
    write(tmp_path, dict.fromkeys(("stats.py", "extract.py"), BOOBY_TRAP))
    done = run(tmp_path, *program, "--help", PYTHONPATH=str(tmp_path))
    assert (done.returncode, done.stderr) == (0, "")
    assert "compare" in done.stdout
