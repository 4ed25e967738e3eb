"""The release's engine and validator on histograms, without Spark, inside a guarded process."""

import gc
import importlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from das_adapter.core_mechanism import Budget, Counts, Rng
from das_adapter.releases.e2e import seam
from das_adapter.releases.e2e.calls import Call
from das_adapter.releases.inside import ask_parent
from das_adapter.releases.local_rdd import LocalRdd, LocalSession

CONFIG_FILE = "config.ini"

Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Outcome:
    """What a run gives back: each leaf's protected cells by geocode, and every call at the seam."""

    histograms: dict[str, Ints]
    calls: list[Call]
    relaxed_steps: int


@dataclass(frozen=True)
class ParentsNoise:
    """The mechanism as the parent process holds it, with its state and its random stream."""

    name: str

    def __call__(
        self, counts: Counts, budget: Budget, sensitivity: float, rng: Rng
    ) -> tuple[Counts, float]:
        noisy, variance = ask_parent(counts, budget, sensitivity)
        return noisy, variance


def run_stages(
    ini: str, geocodes: tuple[str, ...], counts: Ints, units: Ints, noise_name: str
) -> Outcome:
    """Protect `counts`, a histogram for each leaf, whose occupied `units` are by hhgq type."""
    reader, engine, validator = load_stages(ini)
    no_vacant_units = np.pad(units, ((0, 0), (0, 1)))
    rows = zip(zip(geocodes), zip(counts, no_vacant_units, strict=True), strict=True)
    leaves = LocalRdd(lambda: rows).map(reader.make_block_node).persist()
    measurer = seam.Measurer(ParentsNoise(noise_name), None, [])
    vars(importlib.import_module(seam.ENGINE))["make_dp_node"] = measurer
    by_level, relaxed = engine.run(leaves)
    protected = by_level[leaves.take(1)[0].geolevel]
    with measurer.validating():
        validator.validate(leaves, protected)
    histograms = dict(protected.map(protected_cells))
    return Outcome(histograms, measurer.ledger, sum(steps.value for steps in relaxed.values()))


def protected_cells(node: Any) -> tuple[str, Ints]:
    """A node's geocode and its protected histogram, flat."""
    return node.geocode, node.syn.toDense().ravel().astype(np.int64)


@lru_cache(maxsize=1)
def load_stages(ini: str) -> tuple[Any, ...]:
    """The reader, engine and validator that the config names, made as the driver makes them."""
    Path(CONFIG_FILE).write_text(ini, encoding="utf-8")
    driver = importlib.import_module("das_framework.driver")
    config = driver.HierarchicalConfigParser()
    config.read(CONFIG_FILE)
    stages = []
    for name in ("reader", "engine", "validator"):
        module, _, stage = config[name][name].rpartition(".")
        make = getattr(importlib.import_module(module), stage)
        stages.append(make(config=config, setup=LocalSession(), name=name))
    gc.freeze()  # the engine collects garbage in every run; this spares it the imported modules
    return tuple(stages)
