"""The compiled solvers on disk: never stale, and no fault of the disk stops a run."""

import errno
import os
import pkgutil
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numba
import numpy as np
import pytest

from das_adapter.progress import COMPILING, COMPILING_AGAIN, on_compiling
from das_adapter.topdown import solvers
from das_adapter.topdown.solvers import cache, compiled

CALLER = """
from das_adapter.topdown.solvers.callee import inner
from das_adapter.topdown.solvers.compiled import compiled
@compiled
def outer(): return inner()
"""
CALLEE = """
from das_adapter.topdown.solvers.compiled import in_place
@in_place
def inner(): return {}
"""
ASK = "from das_adapter.topdown.solvers.caller import outer as f; print(f(), *f.stats.cache_hits)"


def double(x):
    return 2 * x


def was_loaded():
    """Call `double` as a new process would."""
    function = compiled.compiled(double)
    assert function(21) == 42
    return bool(function.stats.cache_hits)


@pytest.fixture
def places(tmp_path, monkeypatch):
    """The install's own folder, the user's cache and the temporary folder."""
    monkeypatch.setattr(compiled, "SOURCES", (Path(__file__),))
    monkeypatch.setattr(cache, "_HERE", tmp_path / "install")
    monkeypatch.setattr(cache.SolverCache, "has_failed", False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    monkeypatch.setenv("DPCHECK_LASTING_TMPDIR", str(tmp_path / "tmp"))
    (tmp_path / "tmp").mkdir()
    return tmp_path / "install", tmp_path / "user", tmp_path / "tmp"


def test_an_upgrade_of_a_callee_alone_is_seen(tmp_path):
    package = tmp_path / "das_adapter"
    original = Path(solvers.__file__).parents[2]
    shutil.copytree(original, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "topdown/solvers/caller.py").write_text(CALLER)
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment["PYTHONPATH"] = str(original.parent)
    said = []
    for value in (1, 1, 22):
        (package / "topdown/solvers/callee.py").write_text(CALLEE.format(value))
        command = [sys.executable, "-c", ASK]
        said.append(subprocess.check_output(command, cwd=tmp_path, env=environment, text=True))
    assert said == ["1\n", "1 ()\n", "22\n"]
    assert len(list(package.rglob("*.nbc"))) == 1


def test_compiled_code_uses_nothing_from_outside_the_hashed_files():
    ours = {"das_adapter.topdown.step"}
    ours |= {each.name for each in pkgutil.iter_modules(solvers.__path__, f"{solvers.__name__}.")}
    modules = list(map(import_module, ours))
    assert {Path(module.__file__) for module in modules} < set(cache.SOURCES)
    for module in (each for each in modules if vars(each).keys() & {"compiled", "in_place"}):
        lines = Path(module.__file__).read_text().splitlines()
        sources = {line.split()[1] for line in lines if line.startswith(("from das", "from dp"))}
        assert sources <= ours or module is compiled


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:999] + bytes([content[999] ^ 1]) + content[1000:],
        lambda content: np.random.default_rng(0).bytes(len(content)),
    ],
)
def test_a_damaged_file_is_replaced(places, damage):
    assert not was_loaded()
    (file,) = places[0].rglob("*.nbc")
    file.write_bytes(damage(file.read_bytes()))
    assert [was_loaded(), was_loaded()] == [False, True]


@pytest.mark.parametrize("closed", [1, 2])
def test_a_read_only_install_compiles_once(places, closed):
    """A file in the place of a folder stops root too, as permissions would not."""
    for place in places[:closed]:
        place.touch()
    assert [was_loaded(), was_loaded()] == [False, True]
    assert len(list(places[closed].rglob("*.nbc"))) == 1


def test_code_that_another_user_could_have_written_is_not_run(places):
    for place in places[:2]:
        place.touch()
    was_loaded()
    (folder,) = places[2].iterdir()
    assert folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o777)
    assert not was_loaded()


def test_a_full_disk_is_named_once_and_stops_nothing(places, monkeypatch, caplog):
    def fill_up(path, content):
        path.touch()
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    labels = []
    token = on_compiling.set(lambda label, *_: labels.append(label))
    try:
        assert [was_loaded(), was_loaded()] == [False, False]
    finally:
        on_compiling.reset(token)
    assert labels == [COMPILING, COMPILING_AGAIN]
    (message,) = caplog.messages
    assert f"{places[0]}/__pycache__ (No space left" in message and "NUMBA_CACHE_DIR" in message
    assert not [path for path in places[0].parent.rglob("*") if path.is_file()]
