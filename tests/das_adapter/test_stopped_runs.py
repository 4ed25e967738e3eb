"""A run that is stopped leaves no file and no process, and its files were private all along."""

import os
import signal
import stat
import subprocess
import sys

import psutil
import pytest

from das_adapter.census.synthetic import write_synthetic
from das_adapter.spark import private_local_dirs, spark_context
from dpcheck.errors import InputError
from support.releases import TINY, copy_of
from support.trial_subjects import wait_until

ENGINE, MEASURE = "programs/engine/topdown_engine.py", "def make_dp_node(config, geounitNode):\n"
FRUGAL_JAVA = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"

pytestmark = pytest.mark.usefixtures("default_signals")


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("number", "options"),
    [(signal.SIGINT, ["--spark", "local[1]"]), (signal.SIGTERM, ["--runs", "2", "--jobs", "2"])],
    ids=["Ctrl-C on Spark", "SIGTERM with workers"],
)
def test_a_stopped_run_of_the_real_release_leaves_nothing(checkout, tmp_path, number, options):
    mark, work = tmp_path / "measuring", tmp_path / "work"
    stall = f"    open({str(mark)!r}, 'w').close(); __import__('time').sleep(600)\n"
    home = copy_of(checkout("DAS_E2E_HOME"), tmp_path / "das", ENGINE, MEASURE, MEASURE + stall)
    places = temporary, first, _ = [work / name for name in ("tmp", "first", "second")]
    for place in places:
        place.mkdir(parents=True)
    variables = {"TMPDIR": str(temporary), "SPARK_LOCAL_DIRS": f"{first},second"}
    data = write_synthetic(tmp_path / "census.dat", TINY)
    command = [sys.executable, "-m", "dpcheck", "das", "run", "--das-home", home, "--data", data]
    with subprocess.Popen(
        [*command, "--out", "out", *options],
        cwd=work,
        env={**os.environ, **variables, "JAVA_TOOL_OPTIONS": FRUGAL_JAVA},
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
    ) as run:
        try:
            wait_until(lambda: mark.exists() or run.poll() is not None)
            assert run.poll() is None, run.stderr.read()
            family = psutil.Process(run.pid).children(recursive=True)
            modes = {stat.S_IMODE(path.stat().st_mode) for path in work.glob("*/*")}
            shuffled = list(work.glob("*/*/blockmgr-*/*/shuffle*"))
        finally:
            if run.poll() is None:  # a terminal signals the whole group
                (os.killpg if number == signal.SIGINT else os.kill)(run.pid, number)
        errors = run.stderr.read()
    assert run.returncode == 128 + number, errors
    assert errors.endswith("Interrupted.\n") and "Traceback" not in errors
    assert modes == {0o700}
    assert bool(shuffled) == ("--spark" in options)
    assert set(work.rglob("*")) == set(places)
    wait_until(lambda: not any(map(is_running, family)))


@pytest.mark.long
def test_spark_in_the_callers_process_leaves_it_as_it_was(tmp_path, monkeypatch):
    monkeypatch.setenv("SPARK_LOCAL_DIRS", str(tmp_path))
    monkeypatch.setenv("JAVA_TOOL_OPTIONS", FRUGAL_JAVA)
    signal.signal(signal.SIGINT, own := lambda number, frame: None)
    with spark_context("local[1]") as context:
        java = context._gateway.proc
        context.broadcast("confidential")
        modes = {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*")}
    assert modes == {0o700, 0o600}
    assert signal.getsignal(signal.SIGINT) is own
    assert os.environ["SPARK_LOCAL_DIRS"] == str(tmp_path)
    assert (java.poll(), list(tmp_path.iterdir())) == (0, [])


def test_one_usable_place_for_sparks_files_is_enough(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SPARK_LOCAL_DIRS", f"{tmp_path}/file/disk,{tmp_path}/new,")
    with private_local_dirs() as folders:
        assert [folder.parent for folder in folders] == [tmp_path / "new"]
    monkeypatch.setenv("SPARK_LOCAL_DIRS", f"{tmp_path}/file/disk")
    with pytest.raises(InputError, match=r"SPARK_LOCAL_DIRS: .*/disk: Not a"), private_local_dirs():
        pass
