"""Look inside the Bureau's 2018 release, through the guarded process.

`census` is a 1940-format Census and `config` a DasConfig that fits it.
"""

import importlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from das_adapter.releases import recognise
from das_adapter.releases.child import guarded
from das_adapter.releases.e2e import seam, stages
from das_adapter.releases.e2e.settings import release_ini
from das_adapter.releases.local_rdd import LocalRdd


@dataclass(frozen=True)
class Step:
    """One call of the release's optimiser. Arrays are children x cells, in geocode order.

    `parent` is a geocode, "0" for the nation, and None for the nation's own step.
    `parent_counts` are the parent's rounded cells.
    """

    parent: str | None
    parent_counts: np.ndarray | None
    least_squares: np.ndarray
    rounded: np.ndarray
    relaxed: bool


@dataclass(frozen=True)
class Unit:
    """A node of the release. `constraints` are right-hand sides, by name.

    `measurements` are (flat noisy counts, variance) by query name, "detailed" among them.
    """

    geocode: str
    counts: np.ndarray
    invariants: dict
    constraints: dict
    measurements: dict


@dataclass(frozen=True)
class Trace:
    """A run. `levels` runs top down, and holds each level's units in geocode order.

    A parent with one child, or with nobody, has no step.
    """

    levels: list[list[Unit]]
    steps: list[Step]
    counts: np.ndarray


def trace(home, census, config, noise, rng=None, given=None):
    """Run the real engine with `noise`, and return its measurements and every step.

    `given[depth][query] = (noisy units x cells, variance)` replaces what was measured.
    """
    arguments = (census.leaves.codes, census.counts.reshape(-1, *census.shape), census.units)
    return guarded(recognise(home)).call(
        _trace,
        release_ini(census, config),
        arguments,
        given,
        answer=lambda counts, budget, sensitivity: noise(counts, budget, sensitivity, rng),
    )


def read(home, census, config, data):
    """The units that the real reader makes of the file `data`, by level, top down."""
    return guarded(recognise(home)).call(_read, release_ini(census, config), Path(data).resolve())


def run_tests(module, noise):
    """In the guarded process: run a test module of the release's. Returns tests and calls."""
    tests = vars(importlib.import_module(module))
    names = [name for name in tests if name.startswith("test_")]
    with seam.tapped(noise, np.random.default_rng(0)) as tap:
        for name in names:
            tests[name]()
    return names, tap.calls


def _trace(ini, arguments, given):
    engine = stages.load_stages(ini)[1]
    optimiser = importlib.import_module("programs.engine.geoimpgbopt")
    solve, levels, steps = optimiser.L2geoimp_wrapper, [], []

    def recording_solve(**options):
        least_squares, rounded, relaxed = solve(**options)
        parent = options["parent"]
        steps.append(
            Step(
                None if parent is None else options["identifier"],
                None if parent is None else parent.ravel(),
                *(array.reshape(-1, array.shape[-1]).T for array in (least_squares, rounded)),
                relaxed,
            )
        )
        return least_squares, rounded, relaxed

    def recording_measure(nodes):
        true = {node.geocode: node.raw for level in nodes.values() for node in level}
        nodes = type(engine).noisyAnswers(engine, nodes)
        for depth, name in enumerate(reversed(nodes)):
            level = sorted(nodes[name], key=lambda node: node.geocode)
            for query, (noisy, variance) in (given[depth] if given else {}).items():
                for node, row in zip(level, noisy, strict=True):
                    kept = _queries(node)[query]
                    kept.DPanswer = np.reshape(row, kept.DPanswer.shape).astype(float)
                    kept.Var = variance
            levels.append([_unit(node, true[node.geocode]) for node in level])
            nodes[name] = LocalRdd(level.copy).persist()
        return nodes

    optimiser.L2geoimp_wrapper, engine.noisyAnswers = recording_solve, recording_measure
    try:
        outcome = stages.run_stages(ini, *arguments, "recorded")
    finally:
        optimiser.L2geoimp_wrapper = solve
        del engine.noisyAnswers
    return Trace(levels, steps, np.stack([outcome.histograms[code] for code in arguments[0]]))


def _queries(node):
    return {**node.dp_queries, "detailed": node.dp} if node.dp else {}


def _unit(node, true):
    return Unit(
        node.geocode,
        true.toDense().ravel(),
        dict(node.invar or {}),
        {name: constraint.rhs for name, constraint in (node.cons or {}).items()},
        {name: (np.ravel(kept.DPanswer), kept.Var) for name, kept in _queries(node).items()},
    )


class _ReadersRdd(LocalRdd):
    """The further methods that the reader uses."""

    def mapValues(self, function):
        return self.map(lambda pair: (pair[0], function(pair[1])))

    def rightOuterJoin(self, other):
        left = dict(self)
        return other.map(lambda pair: (pair[0], (left.get(pair[0]), pair[1])))

    def coalesce(self, _partitions):
        return self


def _read(ini, data):
    reader, engine, _ = stages.load_stages(ini)
    parsers = importlib.import_module("programs.reader.ipums_1940_rdd")
    for name in ("mapValues", "rightOuterJoin", "coalesce"):
        setattr(LocalRdd, name, getattr(_ReadersRdd, name))
    lines = data.read_text().splitlines()
    units = [parsers.parse_ipums_unit(line) for line in lines if line[0] == "H"]
    persons = [parsers.parse_ipums_per(line) for line in lines if line[0] == "P"]
    reader.load_ipums_1940 = lambda: (LocalRdd(units.copy), LocalRdd(persons.copy))
    levels = engine.getNodesAllGeolevels(reader.read())
    return [
        [_unit(node, node.raw) for node in sorted(level, key=lambda node: node.geocode)]
        for level in reversed(levels.values())
    ]
