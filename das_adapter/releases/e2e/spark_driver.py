"""The release's `driver.main`, inside a guarded process, with the swap in every Spark worker."""

import importlib
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from das_adapter.core_mechanism import Noise
from das_adapter.releases.e2e import seam, settings
from das_adapter.releases.e2e.stages import CONFIG_FILE, Ints, Outcome, protected_cells
from das_adapter.releases.on_spark import guarded_spark


def run_on_driver(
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
    with guarded_spark(master, local_dirs, data.stat().st_size) as context:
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
