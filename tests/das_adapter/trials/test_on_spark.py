"""Trials on a real standalone master with two workers, all on loopback."""

import importlib.util
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from das_adapter.spark import require_spark, spark_settings
from das_adapter.trials.experiment import trials_of
from dpcheck.errors import InputError
from support.releases import FRUGAL_JAVA
from support.trial_subjects import (
    FEW,
    child_command,
    subject,
    untimed,
    wait_until,
    waiting_workers,
)

PYSPARK = importlib.util.find_spec("pyspark")
needs_spark = pytest.mark.skipif(not (PYSPARK and shutil.which("java")), reason="no Spark or Java")
LOOPBACK = ("--host", "127.0.0.1", "--port", "0", "--webui-port", "0")


@contextmanager
def started(command, environment, log):
    """A process in a group of its own, which is ended with all that it started."""
    with log.open("w") as file:
        process = subprocess.Popen(
            command, env=environment, cwd=log.parent, stdout=file, stderr=file, process_group=0
        )
    try:
        yield process
    finally:
        kill_tree(process)


def kill_tree(process):
    if process.poll() is None:
        family = psutil.Process(process.pid).children(recursive=True)
        os.killpg(process.pid, signal.SIGKILL)
        for member in family:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()


@pytest.mark.long
@needs_spark
def test_a_cluster_that_loses_a_worker_gives_the_local_result(tmp_path):
    home, folder = Path(PYSPARK.origin).parent, tmp_path / "work"
    environment = {
        **child_command(folder)[1],
        "SPARK_HOME": str(home),
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_LOCAL_HOSTNAME": "127.0.0.1",
        "SPARK_LOCAL_DIRS": str(tmp_path),
        "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
        "PYSPARK_PYTHON": sys.executable,
        "JAVA_TOOL_OPTIONS": FRUGAL_JAVA,
    }
    with ExitStack() as stack:

        def daemon(name, kind, *arguments):
            command = [home / "bin" / "spark-class", f"org.apache.spark.deploy.{kind}", *LOOPBACK]
            log = tmp_path / f"{name}.log"
            return stack.enter_context(started([*command, *arguments], environment, log))

        def logged(name, pattern):
            return re.findall(pattern, (tmp_path / f"{name}.log").read_text())

        daemon("master", "master.Master")
        master = wait_until(lambda: logged("master", r"Starting Spark master at (\S+)"))[0]
        workers = [
            daemon(name, "worker.Worker", "-c", "1", "-m", "1g", "-d", tmp_path / name, master)
            for name in ("first", "second")
        ]
        wait_until(lambda: len(logged("master", "Registering worker")) == 2)

        command, _ = child_command(folder, seed=7, spark=master, stall=True)
        driver = stack.enter_context(started(command, environment, tmp_path / "driver.log"))
        wait_until(lambda: len(waiting_workers(folder)) == 2 or driver.poll() is not None)
        busy = {child.pid for child in psutil.Process(workers[0].pid).children(recursive=True)}
        assert len(busy & set(waiting_workers(folder))) == 1, logged("driver", ".+")
        kill_tree(workers[0])
        (tmp_path / "gate").unlink()
        assert driver.wait(300) == 0, logged("driver", ".+")
        assert logged("master", "Removing worker")

    (printed,) = logged("driver", r'\{"verdict".*')
    assert json.loads(printed) == untimed(trials_of(subject(), FEW, seed=7, jobs=1))


@pytest.mark.parametrize("master", ["local", "local[2]", "local[*]", "spark://localhost:7077"])
def test_spark_on_this_machine_is_bound_to_loopback(master):
    settings = spark_settings(master)
    assert settings["spark.driver.bindAddress"] == "127.0.0.1"
    assert settings["spark.ui.enabled"] == "false"


@needs_spark
def test_a_bad_master_and_missing_java_say_what_to_do(monkeypatch, tmp_path):
    with pytest.raises(InputError, match="not a Spark master"):
        require_spark("local[0]")
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(InputError, match="needs Java"):
        require_spark("local[2]")
