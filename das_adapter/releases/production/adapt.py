"""What is replaced in a 2020 release before its engine is imported. None of it shapes a count."""

import importlib
import os
import sys
from functools import wraps
from typing import Any

from das_adapter.progress import SOLVING
from das_adapter.releases.guard import LOOPBACK
from das_adapter.releases.imports import after_import, do_nothing, replace_on_import, stand_in
from das_adapter.releases.release import ReleaseError
from das_adapter.releases.tally import tick

OPTIMISER = "programs.optimization.optimizer"
STEPS = "programs.nodes.manipulate_nodes"
_RUN = "dpcheck"

# They reach the cloud's metadata service, S3, SQS, the dashboard or syslog; or they write the
# Bureau's files, its certificate and its plots. By module, the names that the engine takes.
_NEVER_RUN: dict[str, tuple[str, ...]] = {
    "boto3": (),
    "hdfs_logger": ("setup",),
    "matplotlib": (),
    "matplotlib.pyplot": (),
    "das_framework.certificate": (),
    "das_framework.certificate.bom": ("get_bom",),
    "das_framework.ctools.aws": ("instanceId",),
    "das_framework.ctools.clogging": ("applicationId", "setup"),
    "das_framework.ctools.s3": (),
    "das_framework.dfxml_writer": (),
    "das_framework.experiment": (),
    "programs.dashboard": ("CODE_ALERT", "das_log", "send_obj", "token_retry"),
    "programs.s3cat": ("get_tmp",),
    "programs.validator.end2end_validator": (
        "E2EValidator",
        "E2EValidatorPerson",
        "E2EValidatorUnit",
    ),
    "programs.writer.mdf2020writer": ("MDF2020Writer",),
    "programs.writer.multi_writer": ("MultiWriter",),
    "programs.writer.writer": ("DASDecennialWriter",),
}
# Without Spark its classes only annotate, so PySpark need not be installed.
_SPARK: dict[str, tuple[str, ...]] = {
    "pyspark": ("RDD", "SparkConf", "SparkContext", "SQLContext"),
    "pyspark.accumulators": ("Accumulator",),
    "pyspark.rdd": ("RDD", "portable_hash"),
    "pyspark.sql": ("SparkSession", "functions"),
    "pyspark.sql.dataframe": ("DataFrame",),
}

_failures: list[int] = []  # the status of each model of this step that was not solved


def install() -> None:
    """Set up the stand-ins and the changes, in the driver or in a worker."""
    for module, names in _NEVER_RUN.items():
        stand_in(module, **dict.fromkeys(names, do_nothing))
    # The real one reads the cluster's settings, and exports them.
    stand_in("das_framework.ctools.env", census_das_env={}, census_getenv=os.environ.get)
    replace_on_import("das_utils", getMasterIp=lambda: LOOPBACK)
    replace_on_import("das_framework.driver", config_apply_environment=do_nothing)
    after_import(OPTIMISER, _change_optimiser)
    after_import(STEPS, _watch_steps)
    os.environ.setdefault("LD_LIBRARY_PATH", "")
    os.environ["DAS_RUN_UUID"] = _RUN
    os.environ.pop("LOGFILE_NAME", None)  # tables of the budget would be written beside it


def do_without_spark() -> None:
    """Stand in for PySpark, unless this process has it already."""
    if "pyspark" not in sys.modules:
        for module, names in _SPARK.items():
            stand_in(module, **dict.fromkeys(names, object))


def _change_optimiser(optimiser: Any) -> None:
    optimiser.getIP = lambda: LOOPBACK
    optimiser.AbstractOptimizer.getGurobiEnvironment = _own_environment
    optimiser.GeoOptimizer.saveModelToS3 = _note_failure
    optimiser.GeoOptimizer.padQueryMatrix = _padded


def _watch_steps(steps: Any) -> None:
    """Count the steps. One that has no solution would end in an obscure error."""
    solve = steps.makeInputsAndRunOptimizer

    @wraps(solve)
    def checked(children: Any, *arguments: Any, **options: Any) -> Any:
        _failures.clear()
        try:
            solved = solve(children, *arguments, **options)
        except Exception:
            if not _failures:
                raise
            raise ReleaseError(
                f"the DAS's step to the level {children[0].geolevel} of its unit "
                f"{children[0].parentGeocode or 'US'} has no solution (solver status "
                f"{_failures[0]}): no table keeps the invariants and the bounds on persons"
            ) from None
        tick(SOLVING)
        return solved

    steps.makeInputsAndRunOptimizer = checked


def _own_environment(_optimiser: Any) -> Any:
    """The user's licence, if any. The release would use the Bureau's token servers and key."""
    return importlib.import_module("gurobipy").Env()


def _note_failure(optimiser: Any, model: Any) -> None:
    if model.Status not in optimiser.acceptable_statuses:
        _failures.append(model.Status)


def _padded(optimiser: Any, histogram: int, matrix: Any, rows: int) -> Any:
    """A query on one histogram, as one on all. The release's own needs NumPy before 2.4."""
    sizes = optimiser.hist_sizes
    before, after = (int(sum(part)) for part in (sizes[:histogram], sizes[histogram + 1 :]))
    own = matrix.tocsr() * 1  # numbers, where the query has truth values
    parts = own.data, own.indices + before, own.indptr
    return type(own)(parts, shape=(rows, before + own.shape[1] + after))
