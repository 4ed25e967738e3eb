"""What an experiment found. `TrialsResult.to_json()` has the fields below, under their names."""

import json
from dataclasses import asdict, dataclass
from typing import Any, Literal

from dpcheck.commands import Exit
from dpcheck.display import Displayed, fitted

Verdict = Literal["equivalent", "different", "inconclusive"]

EXIT_CODES = {"equivalent": Exit.OK, "different": Exit.FINDING, "inconclusive": Exit.INCONCLUSIVE}


@dataclass(frozen=True)
class Control:
    """A faulty mechanism, made from the original, that the experiment has to catch.

    `caught_by` holds "trials", "raw noise", both or neither. A p-value is None where that test
    was not put to the control.
    """

    name: str
    description: str
    caught: bool
    caught_by: tuple[str, ...]
    p_value: float | None
    raw_p_value: float | None


@dataclass(frozen=True)
class PowerPoint:
    """In how many of `trials` a noise scale too small by `scale_error` (0.02 is 2%) was caught."""

    scale_error: float
    caught: int
    trials: int
    power: float


@dataclass(frozen=True)
class VarianceRatio:
    """The replacement's variance over the original's, with a two-sided interval."""

    estimate: float
    low: float
    high: float
    confidence: float


@dataclass(frozen=True)
class NoiseBin:
    """The share of draws from `low` to `high`, both included, and the exact probability."""

    low: int
    high: int
    observed: float
    exact: float


@dataclass(frozen=True)
class RawNoise:
    """One arm's noise at one budget, before any post-processing, against the exact distribution.

    `queries` are the "level/query" names that use the budget. `p_value` is corrected over
    `tests`. `variance` is the sample's, and `reported_variance` is what the mechanism returned.
    """

    arm: Literal["original", "replacement"]
    queries: tuple[str, ...]
    budget: float
    sensitivity: float
    distribution: str
    draws: int
    passed: bool
    p_value: float
    tests: dict[str, float]
    variance: float
    exact_variance: float
    reported_variance: float
    reported_variance_ok: bool
    histogram: tuple[NoiseBin, ...]


@dataclass(frozen=True)
class LevelError:
    """The mean absolute error at one geographic level: of a cell, and of a unit's total.

    Each is a mean over runs, and its margin is half the width of a 95% interval. A margin is None
    for a single trial that an earlier release stored.
    """

    level: str
    units: int
    original_cell_error: float
    replacement_cell_error: float
    original_total_error: float
    replacement_total_error: float
    original_cell_margin: float | None = None
    replacement_cell_margin: float | None = None
    original_total_margin: float | None = None
    replacement_total_margin: float | None = None


@dataclass(frozen=True)
class Difference:
    """A count on which the arms differ, in its "mean" or its "spread" (standard deviation).

    `score` is the gap in standard errors. It ranks places, and is not corrected for their number.
    """

    level: str
    unit: str
    cell: str
    statistic: str
    original: float
    replacement: float
    score: float


@dataclass(frozen=True)
class SecondOpinion:
    """The same trials under one of hyppo's tests."""

    test: str
    p_values: tuple[float, ...]
    ks_p_value: float
    corrected_min_p_value: float
    agrees: bool


@dataclass(frozen=True, repr=False)
class TrialsResult(Displayed):
    """The verdict of the trials, and the evidence for it.

    `alpha` bounds the chance that equal mechanisms are called different. `ks_p_value`,
    `corrected_min_p_value` and `raw_noise_p_value` are each held to `threshold`, a third of it.
    `p_values` has one value a trial, and `test_p_values` the same for each statistic.
    `ks_p_values` are `p_values` with their ties broken at random, as KS takes them.
    `smallest_scale_error_caught` is by the trials alone, after post-processing.
    `differences` is empty unless the verdict is "different". `cells` counts all levels.
    With `noise_alone`, no TopDown ran, `engine` says what did, and `error_by_level` is empty.
    """

    verdict: Verdict
    reason: str
    alpha: float
    threshold: float
    p_values: tuple[float, ...]
    ks_p_values: tuple[float, ...]
    test_p_values: dict[str, tuple[float, ...]]
    ks_statistic: float
    ks_p_value: float
    corrected_min_p_value: float
    raw_noise_p_value: float
    controls: tuple[Control, ...]
    power_curve: tuple[PowerPoint, ...]
    smallest_scale_error_caught: float | None
    variance_ratio: VarianceRatio | None
    raw_noise: tuple[RawNoise, ...]
    error_by_level: tuple[LevelError, ...]
    differences: tuple[Difference, ...]
    second_opinion: SecondOpinion | None
    warnings: tuple[str, ...]
    engine: str
    noise_alone: bool
    original: str
    replacement: str
    seed: int
    trials: int
    runs: int
    permutations: int
    units: int
    cells: int
    seconds: float
    notes: tuple[str, ...] = ()

    @property
    def exit_code(self) -> int:
        return EXIT_CODES[self.verdict]

    def to_json(self) -> dict[str, Any]:
        plain: dict[str, Any] = json.loads(json.dumps(asdict(self), allow_nan=False))
        return plain

    def __str__(self) -> str:
        caught = sum(control.caught for control in self.controls)
        smallest, ratio = self.smallest_scale_error_caught, self.variance_ratio
        rows = {
            "trials": f"{self.trials} of {self.runs} + {self.runs} runs, {self.cells:,} counts",
            "KS p-value": f"{self.ks_p_value:.3g}",
            "corrected minimum": f"{self.corrected_min_p_value:.3g}",
            "raw noise p-value": f"{self.raw_noise_p_value:.3g}",
            "controls caught": f"{caught} of {len(self.controls)}",
            "scale error caught": "none" if smallest is None else f"{100 * smallest:g}% and more",
        }
        if ratio:
            rows["variance ratio"] = (
                f"{ratio.estimate:.3f} ({ratio.confidence:.0%} interval "
                f"{ratio.low:.3f} to {ratio.high:.3f})"
            )
        if opinion := self.second_opinion:
            rows[opinion.test] = f"KS p-value {opinion.ks_p_value:.3g}"
        rows["seed"] = str(self.seed)
        lines = [f"{self.verdict}: {self.reason}"]
        lines += [f"  {name:<20}{value}" for name, value in rows.items()]
        lines += [
            f"  differs at {place.level} {place.unit}, {place.cell}: {place.statistic} "
            f"{place.replacement:.4g} against the original's {place.original:.4g}"
            for place in self.differences
        ]
        lines += [f"Note: {note}" for note in self.notes]
        return fitted([*lines, *(f"Warning: {warning}" for warning in self.warnings)])
