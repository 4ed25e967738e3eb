"""A later release's seam as an Engine, and its own mechanism class as a Noise."""

from dataclasses import dataclass

import numpy as np

from das_adapter.core_mechanism import Budget, Counts, Noise, Rng
from das_adapter.engine import Measurement, Protected
from das_adapter.releases.child import call_guarded
from das_adapter.releases.later import seam
from das_adapter.releases.later.panel import Panel
from das_adapter.releases.later.routes import Route
from das_adapter.releases.release import Release
from das_adapter.topdown.measure import MAX_NOISY_COUNT


@dataclass(frozen=True)
class LaterOriginal:
    """The release's own class, run in a guarded process on bits that `rng` seeds."""

    release: Release
    route: Route
    name: str = "original"

    def __call__(
        self, counts: Counts, budget: Budget, sensitivity: float, rng: Rng
    ) -> tuple[Counts, float]:
        arguments = self.route, counts, budget, sensitivity, seed_of(rng)
        return call_guarded(self.release, seam.draw_original, *arguments)


@dataclass(frozen=True, eq=False)
class NoiseAlone:
    """Measures a panel through the release's `basic_dp_answer` and `DPquery`, and stops there.

    A run's counts have the shape of the panel's, and may be negative.
    """

    release: Release
    route: Route
    panel: Panel
    description: str

    def run(self, noise: Noise, rng: np.random.Generator | None) -> Protected:
        true, groups = self.panel.census.counts, self.panel.rows_by_budget
        requests = [(true[rows].ravel(), budget) for budget, rows in groups.items()]
        own_rng = rng and np.random.default_rng(seed_of(rng))  # the other process uses a copy
        answers = call_guarded(self.release, seam.measure, self.route, requests, noise, own_rng)
        counts = np.empty(true.shape, np.result_type(*{each.noisy.dtype for each in answers}))
        measurements = []
        for rows, answer in zip(groups.values(), answers, strict=True):
            counts[rows] = answer.noisy.reshape(len(rows), -1)
            measurements += [self._measurement(row, answer) for row in rows]
        warning = f"The whole pipeline did not run. What ran is {self.description}."
        most = int(MAX_NOISY_COUNT)  # keeps squares finite; such noise differs all the same
        return Protected(counts.clip(-most, most), tuple(measurements), warnings=(warning,))

    def _measurement(self, row: int, answer: seam.Answer) -> Measurement:
        asked, cells = self.panel.allocations[row], self.panel.census.cells
        names = asked.level.name, asked.query.name
        return Measurement(*names, answer.budget, answer.sensitivity, 1, cells, answer.variance)


def seed_of(rng: Rng) -> int | None:
    """A seed for another process, which advances `rng`."""
    return None if rng is None else int.from_bytes(rng.bytes(16))
