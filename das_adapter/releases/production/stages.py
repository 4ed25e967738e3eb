"""The release's set-up and engine on our histograms, inside a guarded process."""

import gc
import importlib
import json
from collections.abc import Callable, Iterable
from configparser import ConfigParser
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from das_adapter.census.histograms import Histograms
from das_adapter.core_mechanism import Noise
from das_adapter.releases.imports import do_nothing
from das_adapter.releases.local_rdd import EagerRdd
from das_adapter.releases.on_spark import guarded_spark
from das_adapter.releases.production import adapt
from das_adapter.releases.production.seam import Call, Measurer
from das_adapter.releases.production.settings import ENGINE, Leaves, Sections
from das_adapter.releases.production.spine import Geography, make_geography

SETUP, NODES = "programs.das_setup", "programs.nodes.nodes"


@dataclass(frozen=True, eq=False)
class Order:
    """All that a run needs but its noise. `total` takes the place of the config's budget."""

    sections: Sections
    total: Fraction | None
    leaves: Leaves
    geography: Geography


@dataclass(frozen=True)
class Outcome:
    """The protected histograms, in the order of the leaves, and every call at the seam."""

    histograms: Histograms
    calls: list[Call]


class _Driver:
    """Takes the place of the DAS's driver, of which the engine only wants a log."""

    log_and_print = log_warning_and_print = annotate = staticmethod(do_nothing)
    make_bom_only = staticmethod(do_nothing)
    delegate = SimpleNamespace(log_testpoint=do_nothing)


def geography_of(sections: Sections, leaves: Leaves) -> Geography:
    """Where the release's spine puts the leaves."""
    return make_geography(_local_engine(json.dumps(sections)).setup, leaves)


def run_stages(order: Order, noise: Noise, seed: int | None) -> Outcome:
    """One run in this process."""
    engine = _local_engine(json.dumps(order.sections))
    shares = SimpleNamespace(value=order.geography.shares)
    measurer = Measurer(engine, noise, seed, [])
    histograms = _run(order, measurer, shares, lambda rows: EagerRdd(lambda: rows))
    return Outcome(histograms, measurer.ledger)


def run_stages_on_spark(
    order: Order, noise: Noise, seed: int | None, master: str, local_dirs: list[Path]
) -> Outcome:
    """One run on the release's own RDDs, with the swap in every worker."""
    from pyspark.accumulators import AddingAccumulatorParam

    with guarded_spark(master, local_dirs, order.leaves.histograms.values.nbytes) as context:
        ledger = context.accumulator([], AddingAccumulatorParam([]))
        measurer = Measurer(
            _engine(order.sections, context.defaultParallelism), noise, seed, ledger
        )
        shares = context.broadcast(order.geography.shares)
        return Outcome(_run(order, measurer, shares, context.parallelize), ledger.value)


def _run(
    order: Order, measurer: Measurer, shares: Any, spread: Callable[[Iterable[Any]], Any]
) -> Histograms:
    engine, leaves, codes = measurer.engine, order.leaves, order.geography.geocodes
    engine.budget.plb_allocation, engine.makeDPNode = shares, measurer
    vars(engine).pop("getAdjustedInverseScalePerQuery", None)
    if order.total:
        engine.getAdjustedInverseScalePerQuery = partial(_share_of, order.total)
    names = dict(zip(order.geography.widths[::-1], engine.setup.levels, strict=False))
    histograms = (leaves.histograms.cut(row, row + 1) for row in range(len(codes)))
    rows = list(zip(codes, histograms, leaves.units, strict=True))
    nodes = spread(rows).map(partial(_leaf_node, engine.setup, names)).persist()
    output = engine.run(nodes)
    by_level = output[0] if isinstance(output, tuple) else output
    protected = dict(by_level[engine.setup.levels[0]].map(_protected).collect())
    return Histograms.stacked([protected[code] for code in codes])


def _share_of(total: Fraction, query: Fraction, unit: Fraction) -> Fraction:
    return total * query * unit


def _leaf_node(setup: Any, names: dict[int, str], leaf: tuple[str, Histograms, Any]) -> Any:
    """A node with its invariants and constraints, made by the release as for a block it read."""
    geocode, histogram, units = leaf
    table = importlib.import_module("programs.sparse").multiSparse
    node = importlib.import_module(NODES).GeounitNode(
        geocode,
        geocode_dict=names,
        raw=table(histogram.dense().reshape(setup.hist_shape)),
        raw_housing=table(units.reshape(setup.unit_hist_shape)),
    )
    return node.makeAdditionalInvariantsConstraints(setup)


def _protected(node: Any) -> tuple[str, Histograms]:
    return node.geocode, Histograms.of(node.getDenseSyn().reshape(1, -1).astype(np.int64))


@lru_cache(maxsize=2)
def _local_engine(sections: str) -> Any:
    adapt.do_without_spark()
    return _engine(json.loads(sections), partitions=0)


def _engine(sections: Sections, partitions: int) -> Any:
    """The release's engine, for Spark unless there are no `partitions`."""
    config = ConfigParser(interpolation=None)
    config.read_dict(sections)
    config["engine"]["spark"] = str(partitions > 0)
    # Unless it repartitions a level, DHC solves that again later, and without the states' totals.
    levels = config["geodict"]["geolevel_names"].split(",")
    config["engine"]["geolevel_num_part"] = ",".join(str(partitions) for _ in levels)
    module, _, name = ENGINE.rpartition(".")
    shared = {"config": config, "das": _Driver()}
    setup = importlib.import_module(SETUP).DASDecennialSetup(name="setup", **shared)
    engine = getattr(importlib.import_module(module), name)(name="engine", setup=setup, **shared)
    engine.initializeAndCheckParameters = do_nothing  # each run would work out the same again
    gc.freeze()  # the engine collects garbage in every run; this spares it the imported modules
    return engine
