"""The only part of the 2020 algorithm that sees confidential counts, beside the invariants.

A cell that is empty in the protected parent is empty in every child, whatever was measured. So a
family is measured once its parent is known, and only in the rows that count some other cell. The
draws are independent, so those that are left out could not have changed the output. A unit is
charged for its whole queries all the same.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise

import numpy as np

from das_adapter.census.histograms import Histograms
from das_adapter.core_mechanism import Budget, Noise, Rng
from das_adapter.engine import Measurement
from das_adapter.topdown.measure import require_bearable
from das_adapter.topdown.step import Floats, Ints
from das_adapter.topdown.v2020.plan import Plan

# From this sigma squared on, a discrete Gaussian's variance is that to a float's last digit.
_WIDE = 3


@dataclass
class Ledger:
    """What has been charged and drawn, by level and scale, and then by query."""

    members: defaultdict[tuple[int, int], list[int]] = field(
        default_factory=lambda: defaultdict(list)
    )
    drawn: Counter[tuple[int, int, int]] = field(default_factory=Counter)
    variances: dict[tuple[int, int, int], float] = field(default_factory=dict)

    def charge(self, plan: Plan, depth: int, units: range) -> None:
        """Record that these units have spent their budgets."""
        scales = plan.levels[depth].scales[units.start : units.stop].tolist()
        for unit, scale in zip(units, scales, strict=True):
            self.members[depth, scale].append(unit)

    def add(self, other: "Ledger") -> None:
        """Take in the entries of other units."""
        for key, units in other.members.items():
            self.members[key] += units
        self.drawn.update(other.drawn)
        for query, variance in other.variances.items():
            self.variances[query] = max(variance, self.variances.get(query, 0.0))

    def measurements(self, plan: Plan) -> Iterator[Measurement]:
        """One for each level, scale and query."""
        for (depth, scale), units in sorted(self.members.items()):
            level, members = plan.levels[depth], tuple(sorted(units))
            for query, budget in enumerate(level.budgets[scale]):
                yield Measurement(
                    level=level.name,
                    query=level.queries[query],
                    budget=budget,
                    sensitivity=plan.sensitivity,
                    units=len(members),
                    cells=int(level.offsets[query + 1] - level.offsets[query]),
                    variance=self.variances.get((depth, scale, query), 0.0),
                    members=members,
                    drawn=self.drawn[depth, scale, query],
                )


@dataclass(frozen=True, eq=False)
class Measurer:
    """`truth` has the confidential histogram of each leaf of the plan's spine, in its order."""

    plan: Plan
    truth: Histograms
    noise: Noise
    ledger: Ledger = field(default_factory=Ledger)

    def measure(
        self, depth: int, children: range, live: Ints, rng: Rng
    ) -> tuple[tuple[Floats, ...], Floats]:
        """Each query's noisy table, zero in rows without a `live` cell, and the variances.

        The mechanism is called once for each query and scale, with those children stacked.
        """
        level = self.plan.levels[depth]
        is_asked = np.zeros(level.offsets[-1], dtype=np.bool_)
        is_asked[level.columns[:, live]] = True
        asked = np.flatnonzero(is_asked)
        true = self._true_answers(depth, children, asked)
        cuts = np.searchsorted(asked, level.offsets).tolist()
        noisy, variances = np.empty(true.shape), np.empty((len(children), len(level.queries)))
        scales = level.scales[children.start : children.stop]
        for scale in sorted(set(scales.tolist())):
            own = np.flatnonzero(scales == scale)
            alike = true[own]
            for query, budget in enumerate(level.budgets[scale]):
                columns = slice(cuts[query], cuts[query + 1])
                counts = np.ascontiguousarray(alike[:, columns])
                values, variance = self.noise(counts, budget, self.plan.sensitivity, rng)
                noisy[own, columns] = values
                variances[own, query] = self._weighted(variance, budget)
                key = depth, scale, query
                self.ledger.drawn[key] += counts.size
                self.ledger.variances[key] = max(variance, self.ledger.variances.get(key, 0.0))
        require_bearable(noisy, self.noise, f"a query at level {level.name}")
        tables = []
        for query, (start, stop) in enumerate(pairwise(level.offsets.tolist())):
            columns = slice(cuts[query], cuts[query + 1])
            tables.append(np.zeros((len(children), stop - start)))
            tables[-1][:, asked[columns] - start] = noisy[:, columns]
        return tuple(tables), variances

    def _true_answers(self, depth: int, children: range, asked: Ints) -> Ints:
        """Children x `asked` columns. A margin counts the persons of its empty cells too."""
        level, truth = self.plan.levels[depth], self.truth
        starts = truth.starts[level.leaves[children.start : children.stop + 1]]
        own = slice(starts[0], starts[-1])
        cells, values = truth.cells[own], truth.values[own]
        owners = np.repeat(np.arange(len(children)), np.diff(starts))
        if len(cells) > len(children) * truth.width:  # many leaves to a child: sum those first
            sums = np.bincount(owners * truth.width + cells, values)
            filled = np.flatnonzero(sums)
            (owners, cells), values = np.divmod(filled, truth.width), sums[filled]
        width = len(asked) + 1
        places = np.full(level.offsets[-1], len(asked))
        places[asked] = np.arange(len(asked))
        targets = (places[level.columns[:, cells]] + owners * width).ravel()
        answers = np.bincount(targets, np.tile(values, len(level.queries)), len(children) * width)
        return answers.reshape(-1, width)[:, :-1].astype(np.int64)

    def _weighted(self, variance: float, budget: Budget) -> float:
        """The variance that least squares goes by. A mechanism may report sigma squared for it."""
        if self.plan.is_gaussian and 0 < variance < _WIDE:
            is_nominal = math.isclose(variance, self.plan.sensitivity / (2 * float(budget)))
            return gaussian_variance(variance) if is_nominal else variance
        return variance


@lru_cache(maxsize=1024)
def gaussian_variance(sigma_sq: float) -> float:
    """The variance of a discrete Gaussian, which for a narrow one is below its sigma squared."""
    squares = np.arange(1, 40 * math.sqrt(sigma_sq) + 2) ** 2
    weights = np.exp(-squares / (2 * sigma_sq))
    return float(2 * squares @ weights / (1 + 2 * weights.sum()))
