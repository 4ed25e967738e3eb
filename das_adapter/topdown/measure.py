"""The only part of TopDown that sees the confidential counts: asking the noisy queries."""

from dataclasses import dataclass

import numpy as np

from das_adapter.census.model import Census
from das_adapter.core_mechanism import Noise
from das_adapter.engine import Measurement
from das_adapter.progress import MEASURING, report
from das_adapter.topdown.plan import Plan2018, PlannedLevel, PlannedQuery, margin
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


def true_answers(census: Census, plan: Plan2018) -> TrueAnswers:
    """For each level and each of its queries, the true counts: units x cells, read-only."""
    levels = []
    for depth, level in enumerate(plan.levels):
        histograms = census.roll_up(census.counts, depth)
        answers = tuple(margin(histograms, plan.shape, query.axes) for query in level.queries)
        for counts in answers:
            counts.flags.writeable = False
        levels.append(answers)
    return tuple(levels)


def measure(
    plan: Plan2018, truth: TrueAnswers, noise: Noise, rng: np.random.Generator | None
) -> tuple[tuple[Noisy, ...], ...]:
    """Call `noise` once for each level and query, with all of the level's units stacked."""
    done, total = 0, sum(counts.size for answers in truth for counts in answers)
    levels = []
    for level, answers in zip(plan.levels, truth, strict=True):
        asked = []
        for query, counts in zip(level.queries, answers, strict=True):
            report(MEASURING, done, total)
            asked.append(_ask(level, query, counts, noise, rng))
            done += counts.size
        levels.append(tuple(asked))
    report(MEASURING, done, total)
    return tuple(levels)


def _ask(
    level: PlannedLevel,
    query: PlannedQuery,
    counts: Ints,
    noise: Noise,
    rng: np.random.Generator | None,
) -> Noisy:
    noisy, variance = noise(counts, query.handed, query.sensitivity, rng)
    values = np.ascontiguousarray(noisy, dtype=np.float64)
    asked = f"the query {query.name} at level {level.name}, whose budget is {float(query.handed):g}"
    require_bearable(values, noise, asked)
    units, cells = counts.shape
    record = Measurement(
        level.name, query.name, query.handed, query.sensitivity, units, cells, float(variance)
    )
    return Noisy(values.reshape(counts.shape), record)


def require_bearable(values: Floats, noise: Noise, asked: str) -> None:
    """Raise InputError if the noisy answers to what was `asked` are too large to work with."""
    if not max(values.max(), -values.min()) <= MAX_NOISY_COUNT:
        raise InputError(
            f"the mechanism {noise.name} gave a count beyond {MAX_NOISY_COUNT:g} for {asked}: "
            "TopDown cannot work with that much noise"
        )
