"""The only part of TopDown that sees the confidential counts: asking the noisy queries."""

from dataclasses import dataclass

import numpy as np

from das_adapter.census.model import Census
from das_adapter.engine import Measurement
from das_adapter.swap import Noise
from das_adapter.topdown.plan import Plan, PlannedLevel, PlannedQuery
from das_adapter.topdown.step import Floats, Ints
from dpcheck.errors import InputError

# Beyond this, sums of noisy counts in doubles no longer resolve a small part of one person.
MAX_NOISY_COUNT = 1e12

TrueAnswers = tuple[tuple[Ints, ...], ...]


@dataclass(frozen=True, eq=False)
class Noisy:
    """One query's noisy counts, units x cells, and the record of how they were drawn."""

    values: Floats
    record: Measurement


def true_answers(census: Census, plan: Plan) -> TrueAnswers:
    """For each level and each of its queries, the true counts: units x cells, read-only."""
    levels = []
    for depth, level in enumerate(plan.levels):
        histograms = census.roll_up(census.counts, depth).reshape(level.units, *plan.shape)
        levels.append(tuple(_margin(histograms, query) for query in level.queries))
    return tuple(levels)


def _margin(histograms: Ints, query: PlannedQuery) -> Ints:
    summed = tuple(axis for axis in range(1, histograms.ndim) if axis - 1 not in query.axes)
    counts: Ints = histograms.sum(axis=summed).reshape(-1, query.cells)
    counts.flags.writeable = False
    return counts


def measure(
    plan: Plan, truth: TrueAnswers, noise: Noise, rng: np.random.Generator | None
) -> tuple[tuple[Noisy, ...], ...]:
    """Call `noise` once for each level and query, with all of the level's units stacked."""
    return tuple(
        tuple(
            _ask(level, query, counts, noise, rng)
            for query, counts in zip(level.queries, answers, strict=True)
        )
        for level, answers in zip(plan.levels, truth, strict=True)
    )


def _ask(
    level: PlannedLevel,
    query: PlannedQuery,
    counts: Ints,
    noise: Noise,
    rng: np.random.Generator | None,
) -> Noisy:
    noisy, variance = noise(counts, query.handed, query.sensitivity, rng)
    values = np.ascontiguousarray(noisy, dtype=np.float64)
    if not max(values.max(), -values.min()) <= MAX_NOISY_COUNT:
        raise InputError(
            f"the mechanism {noise.name} gave a count beyond {MAX_NOISY_COUNT:g} for the query "
            f"{query.name} at level {level.name}, whose budget is {float(query.handed):g}: "
            "TopDown cannot work with that much noise"
        )
    record = Measurement(
        level.name, query.name, query.handed, query.sensitivity, *counts.shape, float(variance)
    )
    return Noisy(values.reshape(counts.shape), record)
