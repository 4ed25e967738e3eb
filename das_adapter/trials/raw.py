"""Calls a mechanism directly, and tests its noise: post-processing can hide a fault."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from das_adapter.core_mechanism import Budget, Counts, Extracted, Rng
from das_adapter.seeding import stream
from das_adapter.trials.controls import Arm
from das_adapter.trials.design import Subject
from dpcheck.privacy.claims import ZCDP, Claim, Pure
from stats.equivalence.laws import DiscreteGaussian, Law, TwoSidedGeometric
from stats.equivalence.raw_noise import Draws, histogram, noise_tests
from stats.equivalence.trials import corrected_minimum

# The reported variance only weights the least squares, so a close approximation is no fault.
VARIANCE_TOLERANCE = 0.01

_RUNS = 5
_TINY_CALL = 7  # counts; the DAS asks for as few as this, and for a whole level's at once
_LARGEST_NOISE = 1e100  # keeps squares finite; it fails every test all the same

# The DAS's noise under each kind of claim, from the sensitivity over the budget.
_LAWS: dict[type[Claim], Callable[[float], Law]] = {
    Pure: TwoSidedGeometric,
    ZCDP: lambda ratio: DiscreteGaussian(ratio / 2),
}

_Call = Callable[[Counts, Budget, float, Rng], tuple[Counts, float]]


@dataclass(frozen=True)
class QueryBudget:
    """A budget that the engine hands the mechanism, and the "level/query" names that use it."""

    budget: Budget
    sensitivity: float
    queries: tuple[str, ...]

    def law(self, claim: type[Claim]) -> Law:
        """The exact distribution of the noise that this budget buys."""
        ratio = float(Fraction(self.sensitivity) / Fraction(self.budget))
        return _LAWS[claim](ratio)


def check_raw_noise(
    subject: Subject, arm: Arm, spend: QueryBudget, draws: int, seed: int
) -> dict[str, Any]:
    """Test about `draws` values of an arm's noise at one budget. Returns plain JSON data."""
    rng_for = partial(stream, seed, "raw", arm.name, f"{spend.budget!r} {spend.sensitivity!r}")
    layouts = [(41, _TINY_CALL), (15, draws // (30 * _RUNS) | 1), (1, draws // (2 * _RUNS) | 1)]
    counts = [_some_counts(subject, cells, rng_for("counts", cells)) for _, cells in layouts]
    noise = [np.empty((_RUNS, *layout)) for layout in layouts]
    reported = set()
    for run in range(1 if arm.repeats_one_run else _RUNS):
        mechanism, rng = _as_in_a_new_process(arm, subject), rng_for(run)
        for true, sample in zip(counts, noise, strict=True):
            for call in range(sample.shape[1]):
                noisy, variance = mechanism(true, spend.budget, spend.sensitivity, rng)
                sample[run:, call] = np.clip(noisy - true, -_LARGEST_NOISE, _LARGEST_NOISE)
                reported.add(float(variance))
    law = spend.law(subject.claim)
    tests = noise_tests(list(map(Draws, noise, counts)), law, rng_for("ties"))
    values = np.concatenate([sample.ravel() for sample in noise])
    first, again = (
        mechanism(counts[1], spend.budget, spend.sensitivity, rng_for("again"))[0] for _ in range(2)
    )
    return {
        "draws": len(values),
        "p_value": corrected_minimum(list(tests.values())),
        "tests": tests,
        "variance": float(values.var()),
        "reported_variance": max(reported, key=lambda variance: abs(variance - law.variance)),
        "histogram": histogram(values, law),
        "repeatable": bool(np.array_equal(first, again)),
    }


def close_variance(reported: float, expected: float) -> bool:
    """Whether a mechanism's reported variance is right for all that the engine does with it."""
    return math.isclose(reported, expected, rel_tol=VARIANCE_TOLERANCE, abs_tol=1e-12)


def _as_in_a_new_process(arm: Arm, subject: Subject) -> _Call:
    """A module that seeds itself on import gives the same noise whenever the DAS is started."""
    noise = arm.noise(subject)
    return partial(noise.call_in, noise.import_module()) if isinstance(noise, Extracted) else noise


def _some_counts(subject: Subject, size: int, rng: np.random.Generator) -> Counts:
    """A third zeros, the rest of every magnitude up to the whole population."""
    counts = (max(subject.census.persons, 2) ** rng.random(size)).astype(np.int64)
    counts[rng.random(size) < 1 / 3] = 0
    return counts
