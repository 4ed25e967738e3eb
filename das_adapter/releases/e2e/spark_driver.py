"""The release's `driver.main`, inside a guarded process, with the swap in every Spark worker."""

import importlib
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from das_adapter.core_mechanism import Noise
from das_adapter.releases import inside, solver
from das_adapter.releases.e2e import seam, settings
from das_adapter.releases.e2e.stages import CONFIG_FILE, Ints, Outcome, protected_cells
from das_adapter.releases.release import ReleaseError, SwapError
from das_adapter.spark import first_lines, running_spark

WORKER_MODULE = "das_adapter.releases.spark_worker"
# Left alone, each of the release's joins adds up its inputs' partitions, into the thousands.
BYTES_PER_PARTITION = 64 * 2**20
PYTHON_ERROR = re.compile(
    r"Traceback \(most recent call last\):\n(?: .*\n)+(?:\w+\.)*(?P<kind>\w+):? ?(?P<message>.*)"
)


def drive(
    ini: str,
    noise: Noise,
    seed: int | None,
    master: str,
    local_dirs: list[Path],
    data: Path,
    persons: Path,
    units: Path,
) -> tuple[Outcome, dict[str, Ints]]:
    """Run the whole release. Also returns the histograms that its reader made, by geocode."""
    from pyspark.accumulators import AddingAccumulatorParam

    Path(CONFIG_FILE).write_text(ini, encoding="utf-8")
    os.environ[settings.DATA_VARIABLE] = f"file://{data}"
    os.environ[settings.PERSONS_VARIABLE] = str(persons)
    os.environ[settings.UNITS_VARIABLE] = str(units)
    with _spark(master, local_dirs, data.stat().st_size) as context:
        ledger = context.accumulator([], AddingAccumulatorParam([]))
        measurer = seam.Measurer(noise, seed, ledger)
        driver = importlib.import_module("das_framework.driver")
        vars(importlib.import_module(seam.ENGINE))["make_dp_node"] = measurer
        seen = _watch(driver.DAS, measurer)
        sys.argv = [str(driver.__file__), CONFIG_FILE]
        driver.main()
        relaxed = sum(steps.value for steps in seen["relaxed"])
        return Outcome(seen["protected"], ledger.value, relaxed), seen["read"]


def _watch(das: Any, measurer: seam.Measurer) -> dict[str, Any]:
    """Open the seam to the validator, and keep what passes between the stages."""
    seen: dict[str, Any] = {}
    run_engine, run_validator = das.runEngine, das.runValidator

    def watch_engine(self: Any, read: Any) -> Any:
        output = run_engine(self, read)
        seen["relaxed"] = list(output[1].values())
        return output

    def watch_validator(self: Any, read: Any, written: Any) -> Any:
        seen["read"] = dict(read.map(_true_cells).collect())
        seen["protected"] = dict(written.map(protected_cells).collect())
        with measurer.validating():
            return run_validator(self, read, written)

    das.runEngine, das.runValidator = watch_engine, watch_validator
    return seen


def _true_cells(node: Any) -> tuple[str, Ints]:
    return node.geocode, node.raw.toDense().ravel().astype(np.int64)


@contextmanager
def _spark(master: str, local_dirs: list[Path], data_bytes: int) -> Iterator[Any]:
    """The context that the release's setup will find, with its JVM ended afterwards."""
    from py4j.protocol import Py4JError
    from pyspark import RDD, StorageLevel

    # A partition that is dropped from memory would be measured again.
    RDD.persist.__defaults__ = (StorageLevel.MEMORY_AND_DISK,)
    with running_spark(
        master, _settings(master, data_bytes), local_dirs, own_session=False
    ) as context:
        try:
            yield context
        except Py4JError as error:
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
