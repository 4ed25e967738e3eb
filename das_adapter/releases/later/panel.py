"""The counts that noise alone is compared on: a few true answers for each query of a config.

The releases' samplers draw some 50,000 values a second, so a run cannot take whole histograms.
"""

import hashlib
from dataclasses import dataclass

import numpy as np

from das_adapter.census.model import Attribute, Census, Format, Ints, Level
from das_adapter.config import Allocation, DasConfig
from das_adapter.core_mechanism import Budget
from das_adapter.topdown.plan import margin

# Enough for one trial to see a scale error of a few percent; the default makes 1,000 runs.
COUNTS_PER_RUN = 500


@dataclass(frozen=True, eq=False)
class Panel:
    """`census` has a leaf for each of `allocations`, whose cells are the counts chosen for it."""

    census: Census
    allocations: tuple[Allocation, ...]
    rows_by_budget: dict[Budget, list[int]]


def make_panel(census: Census, config: DasConfig) -> Panel:
    """Choose counts for every query at every level of `config`, which need not fit `census`.

    A level that the data lacks takes the units of the next that it has below, or else its lowest.
    A query is the margin over those of its attributes that the data has, or else the whole table.
    """
    allocations = config.allocations()
    width = max(COUNTS_PER_RUN // len(allocations), 2)
    rows = []
    for level, depth in zip(config.levels, _depths(census, config), strict=True):
        histograms = census.roll_up(census.counts, depth)
        for query in level.queries:
            answers = margin(histograms, census.shape, _axes(census, query.keeps))
            rows.append(_choose(answers.ravel(), width))
    rows_by_budget: dict[Budget, list[int]] = {}
    for row, allocation in enumerate(allocations):
        rows_by_budget.setdefault(allocation.handed, []).append(row)
    return Panel(_as_census(np.stack(rows), allocations), allocations, rows_by_budget)


def _depths(census: Census, config: DasConfig) -> list[int]:
    held = {level.name: depth for depth, level in enumerate(census.levels)}
    depths = [len(census.levels) - 1]
    for level in reversed(config.levels):
        depths.append(held.get(level.name, depths[-1]))
    return depths[:0:-1]


def _axes(census: Census, keeps: tuple[str, ...] | None) -> tuple[int, ...]:
    axes = tuple(axis for axis, each in enumerate(census.attributes) if each.name in (keeps or ()))
    return axes if axes or keeps == () else tuple(range(len(census.shape)))


def _choose(answers: Ints, width: int) -> Ints:
    """Evenly by rank, from the least to the largest. One zero stands for all the zeros."""
    ranked = np.sort(answers[answers > 0])
    if len(ranked) < len(answers):
        ranked = np.insert(ranked, 0, 0)
    chosen: Ints = ranked[np.linspace(0, len(ranked) - 1, width).round().astype(int)]
    return chosen


def _as_census(counts: Ints, allocations: tuple[Allocation, ...]) -> Census:
    names = tuple(f"{each.level.name}/{each.query.name}" for each in allocations)
    places = tuple(str(place + 1) for place in range(counts.shape[1]))
    return Census(
        format=Format.TABLE,
        levels=(
            Level("queries", ("all",), np.array([-1]), "", ("all",)),
            Level("query", names, np.zeros(len(names), np.int64), "query", names),
        ),
        attributes=(Attribute("answer", places, "answer", places),),
        counts=counts,
        units=None,
        caveats=(),
        sha256=hashlib.sha256(counts.tobytes()).hexdigest(),
    )
