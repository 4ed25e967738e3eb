"""The arms of an experiment: the two mechanisms, and faulty ones made from the original."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from das_adapter.core_mechanism import Budget, Counts, Noise, Rng
from das_adapter.trials.design import Subject

SLIGHT_SCALE_ERROR = 0.05
BIAS_IN_SIGMAS = 0.25


@dataclass(frozen=True)
class Arm:
    """A mechanism by name, so that a task is small. Only scale controls have a `scale_error`."""

    name: str
    description: str = ""
    scale_error: float = 0.0

    @property
    def repeats_one_run(self) -> bool:
        """With the same noise in every run, all runs are the first: only that one is made."""
        return self == SAME_EVERY_RUN

    def noise(self, subject: Subject) -> Noise:
        """The mechanism for one run."""
        if self.scale_error:
            shrink = 1 - Fraction(str(self.scale_error))
            return _Overspending(subject.original, shrink**-subject.claim.degree)
        if self in _FAULTS:
            return _FAULTS[self](subject.original)
        return subject.replacement if self == REPLACEMENT else subject.original


def too_small_by(scale_error: float) -> Arm:
    """The control whose noise has a scale that is too small by this share."""
    percent = f"{100 * scale_error:g}"
    return Arm(f"scale-{percent}", f"the noise's scale is {percent}% too small", scale_error)


ORIGINAL = Arm("original")
REPLACEMENT = Arm("replacement")
ONE_SIDED = Arm("one-sided", "the noise is never negative")
BIASED = Arm("bias", "a constant, a quarter of the noise's standard deviation, is added")
SAME_EVERY_RUN = Arm("same-every-run", "every run has the same noise")
SAME_EVERY_UNIT = Arm("same-every-unit", "every geographic unit has the same noise")

CONTROLS = (too_small_by(SLIGHT_SCALE_ERROR), ONE_SIDED, BIASED, SAME_EVERY_RUN, SAME_EVERY_UNIT)


@dataclass(frozen=True)
class _Overspending:
    original: Noise
    factor: Fraction
    name = "scale control"

    def __call__(
        self, counts: Counts, budget: Budget, sensitivity: float, rng: Rng
    ) -> tuple[Counts, float]:
        return self.original(counts, budget * self.factor, sensitivity, rng)


@dataclass(frozen=True)
class _OneSided:
    original: Noise
    name = "one-sided control"

    def __call__(
        self, counts: Counts, budget: Budget, sensitivity: float, rng: Rng
    ) -> tuple[Counts, float]:
        noisy, variance = self.original(counts, budget, sensitivity, rng)
        return counts + np.abs(noisy - counts), variance


@dataclass(frozen=True)
class _Biased:
    original: Noise
    name = "bias control"

    def __call__(
        self, counts: Counts, budget: Budget, sensitivity: float, rng: Rng
    ) -> tuple[Counts, float]:
        noisy, variance = self.original(counts, budget, sensitivity, rng)
        return noisy + math.ceil(BIAS_IN_SIGMAS * math.sqrt(variance)), variance


@dataclass(frozen=True)
class _SameEveryUnit:
    """Engines ask for one unit at a time, or for a matrix with a row for each unit."""

    original: Noise
    drawn: dict[tuple[Budget, int], tuple[Counts, float]] = field(default_factory=dict)
    name = "same-every-unit control"

    def __call__(
        self, counts: Counts, budget: Budget, sensitivity: float, rng: Rng
    ) -> tuple[Counts, float]:
        rows = counts if counts.ndim == 2 else counts.reshape(1, -1)
        key = budget, rows.shape[1]
        if key not in self.drawn:
            self.drawn[key] = self.original(np.zeros_like(rows[0]), budget, sensitivity, rng)
        noise, variance = self.drawn[key]
        return (rows + noise).reshape(counts.shape), variance


_FAULTS: dict[Arm, type[_OneSided | _Biased | _SameEveryUnit]] = {
    ONE_SIDED: _OneSided,
    BIASED: _Biased,
    SAME_EVERY_UNIT: _SameEveryUnit,
}
