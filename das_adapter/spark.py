"""Starting and ending Spark.

It has no web UI, and is on loopback alone unless the master is another machine. Its files hold
confidential counts, so they are private, and go when it ends.
"""

import importlib.util
import ipaddress
import logging
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from dpcheck.errors import InputError
from dpcheck.files import scratch_folder
from dpcheck.stopping import stopping_cleanly, uninterrupted

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 10  # Spark itself would retry a dead master for a minute, then blame itself
SECONDS_FOR_JAVA_TO_END = 10
LOCAL_DIRS = "SPARK_LOCAL_DIRS"  # it overrules the setting spark.local.dir

_LOCAL = re.compile(r"local(\[([1-9]\d*|\*)(,\s*\d+)?\])?")
_STANDALONE = re.compile(r"spark://([^\s:/,]+:\d{1,5})(,[^\s:/,]+:\d{1,5})*")


def require_spark(master: str) -> None:
    """Raise InputError, saying what to do, unless Spark can be started on `master`."""
    known = _LOCAL.fullmatch(master) or _STANDALONE.fullmatch(master)
    if not (known or master == "yarn" or master.startswith("k8s://")):
        raise InputError(
            f"--spark {master!r} is not a Spark master: "
            "give local[N], spark://HOST:PORT, yarn or k8s://URL"
        )
    if importlib.util.find_spec("pyspark") is None:
        raise InputError("--spark needs PySpark: pip install 'dpcheck[spark]'")
    home = os.environ.get("JAVA_HOME")
    if not shutil.which(str(Path(home, "bin", "java")) if home else "java"):
        raise InputError("--spark needs Java 17 or later: install it, or set JAVA_HOME to it")
    addresses = _addresses(master)
    if addresses and not any(_answers(address) for address in addresses):
        raise InputError(f"no Spark master answers at {master}: start it, or check the address")


def spark_environment(master: str) -> dict[str, str]:
    """The variables that the driver's process needs before Spark starts."""
    variables = {
        "PYSPARK_PYTHON": os.environ.get("PYSPARK_PYTHON", sys.executable),
        "PYTHONSAFEPATH": "1",  # a stats.py in the working folder must not hide our package
    }
    if _on_this_machine(master):
        variables |= {"SPARK_LOCAL_IP": LOOPBACK, "SPARK_LOCAL_HOSTNAME": LOOPBACK}
    return variables


def spark_settings(master: str) -> dict[str, str]:
    """The settings of a SparkConf for `master`."""
    settings = {
        "spark.master": master,
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "ERROR",
        "spark.executorEnv.PYTHONSAFEPATH": "1",
    }
    if _on_this_machine(master):
        settings |= {"spark.driver.host": LOOPBACK, "spark.driver.bindAddress": LOOPBACK}
    return settings


@contextmanager
def spark_context(master: str, extra: Mapping[str, str] | None = None) -> Iterator[Any]:
    """A SparkContext on `master`, with `extra` settings, that is stopped when the block ends."""
    require_spark(master)
    with (
        scratch_folder() as spare,
        private_local_dirs() as folders,
        running_spark(master, extra or {}, folders or [spare], own_session=True) as context,
    ):
        yield context


@contextmanager
def private_local_dirs() -> Iterator[list[Path]]:
    """A scratch folder in each place that SPARK_LOCAL_DIRS names, and that can be written in."""
    places = filter(None, os.environ.get(LOCAL_DIRS, "").split(","))
    folders, faults = [], []
    with ExitStack() as stack:
        for place in map(os.path.abspath, places):
            try:
                os.makedirs(place, exist_ok=True)
                folders.append(stack.enter_context(scratch_folder(place)))
            except OSError as error:
                faults.append(f"{place}: {error.strerror}")
        if faults and not folders:
            raise InputError(f"cannot write in the folders of {LOCAL_DIRS}: {'; '.join(faults)}")
        yield folders


@contextmanager
def running_spark(
    master: str, extra: Mapping[str, str], folders: Sequence[Path], *, own_session: bool
) -> Iterator[Any]:
    """A SparkContext that works in `folders`, in a JVM that has ended when the block has.

    With `own_session`, signals to this process's group do not end the JVM under its feet.
    """
    from pyspark import SparkConf, SparkContext

    if SparkContext._active_spark_context is not None:
        raise InputError("this process already has a SparkContext: stop it first")
    settings = {"spark.app.name": "dpcheck", **spark_settings(master), **extra}
    variables = {**spark_environment(master), LOCAL_DIRS: ",".join(map(str, folders))}
    with stopping_cleanly(), ExitStack() as stack:
        logging.root.addFilter(_is_no_interruption)
        stack.callback(logging.root.removeFilter, _is_no_interruption)
        try:
            with _environment(variables), _keeping_ctrl_c():
                stack.enter_context(_java(settings, own_session=own_session))
                context = SparkContext(conf=SparkConf().setAll(list(settings.items())))
                stack.callback(context.stop)
        except Exception as error:
            raise InputError(f"Spark did not start on {master}: {first_lines(error)}") from error
        yield context


@contextmanager
def _java(settings: Mapping[str, str], *, own_session: bool) -> Iterator[None]:
    """A new JVM for PySpark. Left alone it keeps one for good, with its first environment."""
    from pyspark import SparkConf, SparkContext
    from pyspark.java_gateway import launch_gateway

    before = SparkContext._gateway, SparkContext._jvm
    conf = SparkConf(loadDefaults=False).setAll(list(settings.items()))
    gateway = launch_gateway(conf, {"umask": 0o077, "start_new_session": own_session})
    try:
        SparkContext._gateway, SparkContext._jvm = gateway, gateway.jvm
        yield
    finally:
        with uninterrupted():
            SparkContext._gateway, SparkContext._jvm = before
            SparkContext._active_spark_context = None
            if gateway.proc:  # under spark-submit, the JVM started this process
                gateway.shutdown()
                _end_java(gateway.proc)


def _end_java(process: subprocess.Popen[bytes]) -> None:
    try:
        process.communicate(timeout=SECONDS_FOR_JAVA_TO_END)  # it ends when its input does
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _is_no_interruption(record: logging.LogRecord) -> bool:
    """Py4J logs a traceback for Ctrl-C, as if it were a fault."""
    return not (record.exc_info and isinstance(record.exc_info[1], KeyboardInterrupt))


@contextmanager
def _keeping_ctrl_c() -> Iterator[None]:
    """A new SparkContext takes SIGINT over, and never gives it back."""
    before = signal.getsignal(signal.SIGINT)
    try:
        yield
    finally:
        if before is not None and signal.getsignal(signal.SIGINT) is not before:
            signal.signal(signal.SIGINT, before)


def first_lines(error: Exception) -> str:
    """The start of an error from Spark, without the Java stack that follows it."""
    return " ".join(str(error).split("\n\tat ")[0].split())


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)


def _addresses(master: str) -> list[tuple[str, int]]:
    if not _STANDALONE.fullmatch(master):
        return []
    pairs = (address.split(":") for address in master.removeprefix("spark://").split(","))
    return [(host, int(port)) for host, port in pairs]


def _answers(address: tuple[str, int]) -> bool:
    try:
        socket.create_connection(address, CONNECT_SECONDS).close()
    except (OSError, OverflowError):
        return False
    return True


def _on_this_machine(master: str) -> bool:
    hosts = [host for host, _ in _addresses(master)]
    return all(map(_is_loopback, hosts)) if hosts else bool(_LOCAL.fullmatch(master))


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
