"""The 2018 release as an Engine, and its own mechanism as a Noise. Both run in a guarded child."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from das_adapter.census.model import Census
from das_adapter.config import DasConfig
from das_adapter.core_mechanism import Budget, Counts, Noise, Rng
from das_adapter.engine import Protected
from das_adapter.progress import MEASURING, SOLVING
from das_adapter.releases import solver
from das_adapter.releases.child import call_guarded, guarded
from das_adapter.releases.e2e import seam
from das_adapter.releases.e2e.calls import Expected, measurements_of, warnings_of
from das_adapter.releases.e2e.settings import expected_calls, release_ini
from das_adapter.releases.e2e.stages import Outcome, run_stages
from das_adapter.releases.release import Release, ReleaseError
from das_adapter.releases.solving import solver_choice
from das_adapter.releases.tally import tallied

UNSEEDED = "The release's own mechanism reseeds before each draw, so no seed repeats its noise."


@dataclass(frozen=True)
class EndToEndOriginal:
    """The release's `geometric_mechanism`. It reseeds before each draw, so `rng` has no effect."""

    release: Release
    name: str = "original"

    def __call__(
        self, counts: Counts, budget: Budget, sensitivity: float, rng: Rng
    ) -> tuple[Counts, float]:
        self.release.require_original()
        return call_guarded(self.release, seam.draw_original, counts, float(budget), sensitivity)


@dataclass(frozen=True, eq=False)
class EndToEndEngine:
    """The release's engine and validator on a census, under the config `ini`."""

    release: Release
    census: Census
    ini: str
    expected: Expected
    choice: solver.Choice

    @classmethod
    def of(cls, release: Release, census: Census, config: DasConfig) -> Self:
        """Raises InputError if the release cannot take this census or this config."""
        release.require_extra()
        ini = release_ini(census, config)
        return cls(release, census, ini, expected_calls(census, config), solver_choice(release))

    @property
    def description(self) -> str:
        return f"the Census Bureau's {self.release.name}, solved by {self.choice.name}"

    @cached_property
    def work(self) -> dict[str, int]:
        """The units to measure, and the solves: the nation's, and no only child's."""
        levels = self.census.levels
        families = sum(int((np.bincount(level.parents) > 1).sum()) for level in levels[1:])
        return {MEASURING: sum(level.size for level in levels), SOLVING: 1 + families}

    def run(self, noise: Noise, rng: np.random.Generator | None) -> Protected:
        census = self.census
        child = guarded(self.release)
        child.call(solver.require_solver, self.choice)
        with tallied(child.folder, self.work) as look:
            outcome = child.call(
                run_stages,
                self.ini,
                census.leaves.codes,
                census.counts.reshape(-1, *census.shape),
                census.units,
                noise.name,
                answer=partial(_answer, noise, rng),
                look=look,
            )
        return self.checked(outcome, noise, seeded=rng is not None)

    def checked(self, outcome: Outcome, noise: Noise, *, seeded: bool) -> Protected:
        """The run's result. Raises SwapError unless its calls are those that the config implies."""
        codes = self.census.leaves.codes
        if outcome.histograms.keys() != set(codes):
            raise ReleaseError(
                f"the DAS's output has {len(outcome.histograms):,} units of level "
                f"{self.census.leaves.name}, which are not the data's {len(codes):,}"
            )
        unrepeatable = seeded and isinstance(noise, EndToEndOriginal)
        return Protected(
            counts=np.stack([outcome.histograms[code] for code in codes]),
            measurements=measurements_of(outcome.calls, self.expected),
            relaxed_steps=outcome.relaxed_steps,
            warnings=warnings_of(outcome.calls, self.expected) + (UNSEEDED,) * unrepeatable,
        )


def _answer(
    noise: Noise, rng: Rng, counts: Counts, budget: float, sensitivity: float
) -> tuple[Counts, float]:
    return noise(counts, budget, sensitivity, rng)
