"""The guarded process: one for each parent, ended cleanly, its failures told in one message."""

import os
import subprocess
import sys
import time

import psutil
import pytest

from das_adapter.releases import inside, recognise
from das_adapter.releases.child import close_children, guarded
from das_adapter.releases.release import ReleaseError
from support.releases import MINIATURE

RELEASE = recognise(MINIATURE)


def test_one_child_serves_every_call_and_leaves_nothing_behind():
    child = guarded(RELEASE)
    pid = child.call(os.getpid)
    assert pid != os.getpid()
    with pytest.raises(ReleaseError, match="failed with ValueError: invalid literal"):
        child.call(int, "x")
    assert guarded(RELEASE).call(os.getpid) == pid
    close_children()
    assert not psutil.pid_exists(pid)
    assert not child.folder.exists()


def test_a_child_that_dies_is_reported_and_replaced():
    with pytest.raises(ReleaseError, match="ended early, with status 7"):
        guarded(RELEASE).call(os._exit, 7)
    assert guarded(RELEASE).call(abs, -2) == 2


def test_an_answer_may_call_the_child_again():
    child = guarded(RELEASE)
    assert child.call(inside.ask_parent, -5, answer=lambda x: child.call(abs, x) + 1) == 6


def test_an_interrupted_call_ends_the_child():
    def interrupt():
        raise KeyboardInterrupt

    child = guarded(RELEASE)
    with pytest.raises(KeyboardInterrupt):
        child.call(inside.ask_parent, answer=interrupt)
    assert not child.alive
    assert not child.folder.exists()


def test_a_busy_child_ends_when_its_parent_is_killed(tmp_path):
    (tmp_path / "stats.py").write_text("raise SystemExit('the user\\'s own module')")
    program = (
        "import sys, time; from das_adapter.releases import recognise, child\n"
        "sys.path.insert(0, ''); busy = child.guarded(recognise(sys.argv[1]))\n"
        "print(busy.call(__import__('os').getcwd), flush=True); busy.call(time.sleep, 600)"
    )
    with subprocess.Popen(
        [sys.executable, "-P", "-c", program, MINIATURE], cwd=tmp_path, stdout=subprocess.PIPE
    ) as parent:
        folder = parent.stdout.readline().decode().strip()
        assert os.path.isdir(folder)
        parent.kill()
    deadline = time.monotonic() + 120
    while os.path.isdir(folder) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not os.path.isdir(folder)


def test_windows_is_told_what_to_use(monkeypatch):
    close_children()
    monkeypatch.delattr(os, "killpg")
    with pytest.raises(ReleaseError, match="use WSL"):
        guarded(RELEASE)
