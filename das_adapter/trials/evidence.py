"""Reads a finished experiment's records into the parts of its result."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from das_adapter.accuracy.measures import Mean
from das_adapter.trials.columns import as_row, describe, tables
from das_adapter.trials.controls import CONTROLS, ORIGINAL, REPLACEMENT, Arm, too_small_by
from das_adapter.trials.design import CONTROL_ALPHA, THRESHOLD, Design, Subject
from das_adapter.trials.procedures import control_key, opinion_stages, raw_key, trial_key
from das_adapter.trials.raw import QueryBudget, close_variance
from das_adapter.trials.result import (
    Control,
    Difference,
    LevelError,
    NoiseBin,
    PowerPoint,
    RawNoise,
    VarianceRatio,
)
from das_adapter.trials.store import Store
from das_adapter.trials.tasks import PLAN, spends_of
from stats.equivalence.effects import CellGap, TotalVariance, variance_ratio
from stats.equivalence.trials import settled

CONFIDENCE = 0.95


@dataclass(frozen=True)
class Evidence:
    """What the store says, for the first `design.trials` trials."""

    subject: Subject
    design: Design
    store: Store

    @cached_property
    def trials(self) -> list[dict[str, Any]]:
        return [self.store[trial_key(trial)] for trial in range(self.design.trials)]

    @cached_property
    def spends(self) -> list[QueryBudget]:
        return spends_of(self.store[PLAN])

    @cached_property
    def p_values(self) -> tuple[float, ...]:
        return tuple(self._settled(trial["stages"]) for trial in self.trials)

    @property
    def opinions(self) -> tuple[float, ...]:
        return tuple(self._settled(opinion_stages(trial)) for trial in self.trials)

    def _settled(self, stages: list[float]) -> float:
        return settled(stages, self.design.permutations, self.design.needed_p_value) or stages[-1]

    def raw_noise(self) -> tuple[RawNoise, ...]:
        budgets = range(len(self.spends))
        return tuple(self._raw(arm, at) for at in budgets for arm in ("original", "replacement"))

    def controls(self) -> tuple[Control, ...]:
        return tuple(map(self._control, CONTROLS))

    def power_curve(self) -> tuple[PowerPoint, ...]:
        """From the smallest error up. After a miss, a trial counts as missing all smaller ones."""
        trials = range(min(self.design.control_trials, self.design.trials))
        catching, points = list(trials), []
        for error in self.design.scale_errors:
            arm = too_small_by(error)
            catching = [
                t for t in catching if self.store[control_key(t, arm)]["p_value"] <= CONTROL_ALPHA
            ]
            points.append(
                PowerPoint(error, len(catching), len(trials), len(catching) / len(trials))
            )
        return tuple(reversed(points))

    def variance_ratio(self) -> VarianceRatio | None:
        variances = (trial["variances"] for trial in self.trials)
        pairs = [(TotalVariance(**one), TotalVariance(**other)) for one, other in variances]
        ratio = variance_ratio(pairs, CONFIDENCE)
        return VarianceRatio(*ratio, CONFIDENCE) if ratio else None

    def error_by_level(self) -> tuple[LevelError, ...]:
        if self.subject.noise_alone:  # its counts are not those of geographic units
            return ()
        rows = []
        for depth, level in enumerate(self.subject.census.levels):
            means = [self._mean_error(arm, depth, kind) for kind in range(2) for arm in range(2)]
            estimates = [mean.estimate for mean in means]
            margins = [mean.margin(CONFIDENCE) for mean in means]
            values: list[Any] = [*estimates, *margins]
            rows.append(LevelError(level.name, level.size, *values))
        return tuple(rows)

    def _mean_error(self, *index: int) -> Mean:
        """Over the runs; or over the trials, if an older record lacks the runs' variance."""
        means = np.array([np.array(trial["level_errors"])[index] for trial in self.trials])
        variances = [trial.get("level_error_variances") for trial in self.trials]
        if None in variances:
            return Mean.of(means)
        own = [float(np.array(each)[index]) for each in variances]
        return Mean.pooled(means.tolist(), own, self.design.runs)

    def differences(self) -> tuple[Difference, ...]:
        """The places that stand out most in the trial with the least p-value."""
        gaps = self.trials[int(np.argmin(self.p_values))]["gaps"]
        # With one attribute, its margin repeats the cells.
        return tuple(dict.fromkeys(self._difference(CellGap(**gap)) for gap in gaps))

    def warnings(self) -> tuple[str, ...]:
        unseeded = [
            f"the {arm.name} ignores the seed, so a new experiment gives other p-values"
            for arm in (ORIGINAL, REPLACEMENT)
            if not all(self.store[raw_key(arm, at)]["repeatable"] for at in range(len(self.spends)))
        ]
        return (*self.subject.warnings, *self.store[PLAN]["warnings"], *unseeded)

    def _raw(self, arm: Literal["original", "replacement"], at: int) -> RawNoise:
        spend, record = self.spends[at], self.store[raw_key(Arm(arm), at)]
        law = spend.law(self.subject.claim)
        # The Bureau's Gaussian reports sigma^2, which at small scales is not quite its variance.
        accepted = law.variance, self.store[raw_key(ORIGINAL, at)]["reported_variance"]
        reported = record["reported_variance"]
        return RawNoise(
            arm=arm,
            queries=spend.queries,
            budget=float(spend.budget),
            sensitivity=spend.sensitivity,
            distribution=law.name,
            draws=record["draws"],
            passed=not self._raw_rejects(record["p_value"]),
            p_value=record["p_value"],
            tests=record["tests"],
            variance=record["variance"],
            exact_variance=law.variance,
            reported_variance=reported,
            reported_variance_ok=any(close_variance(reported, right) for right in accepted),
            histogram=tuple(NoiseBin(*row) for row in record["histogram"]),
        )

    def _raw_rejects(self, p_value: float) -> bool:
        return p_value * len(self.spends) <= THRESHOLD

    def _control(self, arm: Arm) -> Control:
        p_value = self.store[control_key(0, arm)]["p_value"]
        raw_p_value = self.store[raw_key(arm, 0)]["p_value"]
        catches = {"trials": p_value <= CONTROL_ALPHA, "raw noise": self._raw_rejects(raw_p_value)}
        caught_by = tuple(test for test, caught in catches.items() if caught)
        return Control(arm.name, arm.description, bool(caught_by), caught_by, p_value, raw_p_value)

    def _difference(self, gap: CellGap) -> Difference:
        census = self.subject.census
        true = int(as_row(census, tables(census, census.counts))[gap.column])
        offset = true if gap.statistic == "mean" else 0  # runs are stored as errors
        level, unit, cell = describe(census, gap.column)
        values = gap.first + offset, gap.second + offset
        return Difference(level, unit, cell, gap.statistic, *values, gap.score)
