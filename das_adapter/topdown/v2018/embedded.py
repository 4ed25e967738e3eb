"""The embedded TopDown as an engine."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from das_adapter.census.model import Census
from das_adapter.core_mechanism import Noise
from das_adapter.engine import Protected
from das_adapter.topdown.measure import TrueAnswers, measure, true_answers
from das_adapter.topdown.plan import Plan2018


@dataclass(frozen=True, eq=False)
class Embedded:
    """Protects `census` as `plan` says, in this process and with none of the Bureau's code."""

    census: Census
    plan: Plan2018

    @property
    def description(self) -> str:
        """The code and the solver that run, in words for a report."""
        return "DPCheck's embedded TopDown (its own solver, with Clarabel and HiGHS in reserve)"

    def run(self, noise: Noise, rng: np.random.Generator | None) -> Protected:
        """Measure with `noise` and post-process. With no `rng`, the noise is not repeatable."""
        # Imported here so that a command that prepares an engine and never runs it skips numba.
        from das_adapter.topdown.v2018.postprocess import postprocess

        noisy = measure(self.plan, self._truth, noise, rng)
        counts, relaxed_steps = postprocess(self.plan, noisy, seeded=rng is not None)
        records = tuple(query.record for level in noisy for query in level)
        return Protected(counts, records, relaxed_steps)

    @cached_property
    def _truth(self) -> TrueAnswers:
        return true_answers(self.census, self.plan)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker sums the true answers up for itself, rather than being sent them."""
        return Embedded, (self.census, self.plan)
