"""Starting Spark: with no web UI, and on loopback alone unless the master is another machine."""

import importlib.util
import ipaddress
import os
import re
import shutil
import socket
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dpcheck.errors import InputError

LOOPBACK = "127.0.0.1"
CONNECT_SECONDS = 10  # Spark itself would retry a dead master for a minute, then blame itself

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
    from pyspark import SparkConf, SparkContext

    if SparkContext._active_spark_context is not None:
        raise InputError("this process already has a SparkContext: stop it first")
    settings = {"spark.app.name": "dpcheck", **spark_settings(master), **(extra or {})}
    with _environment(spark_environment(master)):
        try:
            context = SparkContext(conf=SparkConf().setAll(list(settings.items())))
        except Exception as error:
            raise InputError(f"Spark did not start on {master}: {first_lines(error)}") from error
    try:
        yield context
    finally:
        context.stop()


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
