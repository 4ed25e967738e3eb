"""Nothing gets out. The socket layer and the programs are recording stand-ins throughout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from das_adapter.releases import inside, recognise
from support.releases import MINIATURE

LOOPBACK_CALL = ["connect", ["127.0.0.1", 1]]


@pytest.fixture
def contacts(tmp_path):
    """`contacts(mode)` gives the socket calls and the programs that got through."""
    ran = tmp_path / "ran"
    ran.touch()
    for name in ("aws", "hadoop", "logger"):
        (tmp_path / name).write_text(f"#!/bin/sh\necho {name} >> '{ran}'\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "true").symlink_to(shutil.which("true"))
    packages = os.pathsep.join([str(inside.PACKAGES), str(MINIATURE.parents[1])])

    def run(mode, **variables):
        done = subprocess.run(
            [sys.executable, "-m", "support.recorded_contacts", mode],
            env={"PATH": str(tmp_path), "PYTHONPATH": packages, **variables},
            cwd=tmp_path,
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout.splitlines()[-1]), ran.read_text().split()

    return run


def test_the_recorder_sees_every_kind_of_call_without_the_guard(contacts):
    calls, programs = contacts("unguarded")
    targets = {target if isinstance(target, str) else target[0] for _, target in calls}
    outside = {f"{name}.invalid" for name in ("dns", "dashboard", "sqs", "metadata")}
    assert targets == outside | {"192.0.2.1", "mock/log", "localhost", "127.0.0.1"}
    assert programs == ["aws", "hadoop", "logger"]


def test_only_loopback_gets_through_the_guard(contacts):
    assert contacts("guarded") == ([LOOPBACK_CALL], [])


def test_the_real_release_contacts_nothing(contacts, checkout):
    release = recognise(checkout("DAS_E2E_HOME"))
    assert contacts("release", **inside.environment(release)) == ([], [])


def test_the_miniature_would_notice_a_missing_guard():
    done = subprocess.run(
        [sys.executable, "-B", "-c", "import programs"],
        cwd=Path(MINIATURE),
        capture_output=True,
        text=True,
    )
    assert "imported before the guard" in done.stderr
