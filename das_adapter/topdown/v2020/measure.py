"""The only part of the 2020 algorithm that sees confidential counts, beside the invariants.

A cell that is empty in the protected parent is empty in every child, whatever was measured. So
units are measured once their parents are known, and only in the rows that count some other cell.
The draws are independent, so those that are left out could not have changed the output. A unit is
charged for its whole queries all the same.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from das_adapter.census.histograms import Histograms
from das_adapter.core_mechanism import Budget, Noise, Rng
from das_adapter.engine import Measurement
from das_adapter.topdown.measure import require_bearable
from das_adapter.topdown.solvers.sums import sparse_sums
from das_adapter.topdown.step import Floats, Ints
from das_adapter.topdown.v2020.plan import Plan2020, PlannedLevel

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

    def add(self, other: "Ledger") -> None:
        """Take in the entries of other units."""
        for key, units in other.members.items():
            self.members[key] += units
        self.drawn.update(other.drawn)
        for query, variance in other.variances.items():
            self.variances[query] = max(variance, self.variances.get(query, 0.0))

    def measurements(self, plan: Plan2020) -> Iterator[Measurement]:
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
class Noisy:
    """Consecutive units' `values` in the `asked` columns of their level, and the `variances`."""

    asked: Ints
    values: Floats
    variances: Floats

    def tables(self, level: PlannedLevel, rows: slice) -> tuple[Floats, ...]:
        """Each query's whole table for some of the units, with zeros where nothing was asked."""
        whole = np.zeros((rows.stop - rows.start, level.offsets[-1]))
        whole[:, self.asked] = self.values[rows]
        return tuple(whole[:, start:stop] for start, stop in pairwise(level.offsets.tolist()))


@dataclass(frozen=True, eq=False)
class Measurer:
    """`truth` has the confidential histogram of each leaf of the plan's spine, in its order."""

    plan: Plan2020
    truth: Histograms
    noise: Noise
    ledger: Ledger = field(default_factory=Ledger)

    def measure(self, depth: int, units: range, live: NDArray[Any], rng: Rng) -> Noisy:
        """Charge the units, and ask them the rows that count a `live` cell.

        The mechanism is called once for each query and scale, with those units stacked.
        """
        level, ledger = self.plan.levels[depth], self.ledger
        is_asked = np.zeros(level.offsets[-1], dtype=np.bool_)
        is_asked[level.columns[:, live]] = True
        asked = np.flatnonzero(is_asked)
        cuts = np.searchsorted(asked, level.offsets).tolist()
        values = self._true_answers(depth, units, asked)
        variances = np.full((len(units), len(level.queries)), np.inf)
        scales = level.scales[units.start : units.stop]
        for scale in np.unique(scales).tolist():
            own = np.flatnonzero(scales == scale)
            rows = slice(None) if len(own) == len(units) else own
            ledger.members[depth, scale] += (own + units.start).tolist()
            if not level.budgets[scale]:
                values[own] = 0
            for query, budget in enumerate(level.budgets[scale] if len(asked) else ()):
                place, key = (rows, slice(cuts[query], cuts[query + 1])), (depth, scale, query)
                counts = values[place].astype(np.int64)
                values[place], variance = self.noise(counts, budget, self.plan.sensitivity, rng)
                variances[own, query] = self._weighted(variance, budget)
                ledger.drawn[key] += counts.size
                ledger.variances[key] = max(variance, ledger.variances.get(key, 0.0))
        if values.size:
            require_bearable(values, self.noise, f"a query at level {level.name}")
        return Noisy(asked, values, variances)

    def _true_answers(self, depth: int, units: range, asked: Ints) -> Floats:
        """Units x `asked` columns. A margin counts the persons of its empty cells too."""
        level, truth = self.plan.levels[depth], self.truth
        starts = truth.starts[level.leaves[units.start : units.stop + 1]]
        places = np.full(level.offsets[-1], -1)
        places[asked] = np.arange(len(asked))
        counted = np.ascontiguousarray(places[level.columns].T)
        return sparse_sums(starts, truth.cells, truth.values, counted, len(asked))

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
