"""Spark inside a guarded process, with the guard and the swap in every worker."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from das_adapter.releases import inside, solver
from das_adapter.releases.release import ReleaseError, SwapError
from das_adapter.spark import first_lines, running_spark

WORKER_MODULE = "das_adapter.releases.spark_worker"
# Left alone, each of the release's joins adds up its inputs' partitions, into the thousands.
BYTES_PER_PARTITION = 64 * 2**20
PYTHON_ERROR = re.compile(
    r"Traceback \(most recent call last\):\n(?: .*\n)+(?:\w+\.)*(?P<kind>\w+):? ?(?P<message>.*)"
)


@contextmanager
def guarded_spark(master: str, local_dirs: list[Path], data_bytes: int) -> Iterator[Any]:
    """The context that the release's setup will find, with its JVM ended afterwards."""
    from py4j.protocol import Py4JError
    from pyspark import RDD, StorageLevel
    from pyspark.errors import PySparkException

    # A partition that is dropped from memory would be measured again.
    RDD.persist.__defaults__ = (StorageLevel.MEMORY_AND_DISK,)
    with running_spark(
        master, _settings(master, data_bytes), local_dirs, own_session=False
    ) as context:
        try:
            yield context
        except (Py4JError, PySparkException) as error:  # the second needs the JVM to be read
            raise _from_worker(error) from None


def _settings(master: str, data_bytes: int) -> dict[str, str]:
    threads = re.match(r"local\[(\d+)", master)
    cores = int(threads[1]) if threads else os.cpu_count() or 1
    for_workers = (*inside.VARIABLES, *solver.solver_variables())
    return {
        **{f"spark.executorEnv.{name}": os.environ[name] for name in for_workers},
        "spark.python.daemon.module": WORKER_MODULE,
        "spark.python.use.daemon": "true",
        "spark.python.unix.domain.socket.enabled": "false",
        "spark.default.parallelism": str(max(cores, data_bytes // BYTES_PER_PARTITION)),
        "spark.hadoop.fs.defaultFS": "file:///",
        "spark.speculation": "false",
    }


def _from_worker(error: Exception) -> Exception:
    """A worker's error reaches the driver as text, inside a Java stack."""
    found = PYTHON_ERROR.search(str(error))
    if found is None:
        cause = str(error).rpartition("Caused by: ")[2]
        return ReleaseError(f"the DAS failed on Spark: {first_lines(Exception(cause))}")
    if found["kind"] == SwapError.__name__:
        return SwapError(found["message"])
    return ReleaseError(
        f"the DAS failed in a Spark worker with {found['kind']}: {found['message']}"
    )
