"""The protocol: what is run, in what order, and which records it leaves in the store.

Every step first looks for its record, so starting and resuming are the same code.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import partial
from itertools import chain
from typing import Any

from das_adapter.seeding import stream
from das_adapter.trials import batches
from das_adapter.trials.controls import CONTROLS, ORIGINAL, REPLACEMENT, Arm, too_small_by
from das_adapter.trials.design import CONTROL_ALPHA, CONTROL_PERMUTATIONS, Design, Subject
from das_adapter.trials.schedule import Pace, Procedure, Steps
from das_adapter.trials.store import Store
from das_adapter.trials.tasks import PLAN, Batch, RawCheck, spends_of
from stats.equivalence.effects import largest_gaps, total_variances
from stats.equivalence.permutation import permutation_test
from stats.equivalence.pooled import Blocks, Pooled
from stats.equivalence.second_opinion import hyppo_p_value
from stats.equivalence.trials import refine_p_value, settled
from stats.equivalence.two_sample import PLACES_SHOWN

LOCATE_BELOW = 0.05  # a trial with a larger p-value has no places worth showing
_REFERENCE_PER_CONTROL_RUN = 4  # more reference runs add cost and next to no power


def trial_key(trial: int) -> str:
    return f"trial-{trial}"


def control_key(trial: int, arm: Arm) -> str:
    return f"control-{trial}-{arm.name}"


def raw_key(arm: Arm, spend: int) -> str:
    return f"raw-{arm.name}-{spend}"


def opinion_stages(record: dict[str, Any]) -> list[float]:
    """The second opinion's p-values in a trial's record, from ever more permutations."""
    return [record["opinion"], *record.get("deeper_opinions", ())]


@dataclass(frozen=True)
class Experiment:
    """Makes the procedures that fill `store` with all that a verdict needs."""

    subject: Subject
    design: Design
    store: Store
    pace: Pace

    def procedures(self) -> list[Procedure]:
        """The raw-noise tests, then each trial with its controls."""
        raw = [Procedure(self._raw_noise(), 1)]
        trials = [Procedure(self._trial(n), self._runs_left(n)) for n in range(self.design.trials)]
        return raw + trials

    def _raw_noise(self) -> Steps:
        spends = spends_of(self.store[PLAN])
        wanted = [(arm, at) for at in range(len(spends)) for arm in (ORIGINAL, REPLACEMENT)]
        wanted += [(control, 0) for control in CONTROLS]  # the least budget has the most noise
        draws = [self.design.raw_draws] * len(spends)
        if self.subject.noise_alone or self.subject.slow_original:
            draws = self.design.shared_raw_draws(len(spends))
        yield (
            RawCheck(self.store.seed, raw_key(arm, at), arm, spends[at], draws[at])
            for arm, at in wanted
            if self.store.get(raw_key(arm, at)) is None
        )

    def _trial(self, trial: int) -> Steps:
        if not self._is_settled(trial):
            arms = (self._missing(trial, arm, self.design.runs) for arm in (ORIGINAL, REPLACEMENT))
            yield chain.from_iterable(arms)
            self.store.put(trial_key(trial), self._analyse(trial))
            self.store.drop_batches(trial, REPLACEMENT.name)
        if trial < self.design.control_trials:
            for arm in map(too_small_by, self.design.scale_errors):
                yield from self._control(trial, arm)
                if self.store[control_key(trial, arm)]["p_value"] > CONTROL_ALPHA:
                    break  # smaller errors count as missed
        if trial == 0:
            for arm in CONTROLS:
                yield from self._control(trial, arm)
        self.store.drop_batches(trial)

    def _control(self, trial: int, arm: Arm) -> Steps:
        """Test a control against the trial's own reference arm, and stop once it is caught.

        The p-value is corrected for all the looks that might be taken, so stopping is valid.
        """
        if self.store.get(control_key(trial, arm)) is not None:
            return
        looks = self.design.looks
        for runs in looks:
            reference = min(_REFERENCE_PER_CONTROL_RUN * runs, self.design.runs)
            made = 1 if arm.repeats_one_run else runs
            yield chain(self._missing(trial, ORIGINAL, reference), self._missing(trial, arm, made))
            pooled = Pooled(self._blocks(trial, reference, arm, runs), reference, runs)
            rng = stream(self.store.seed, "control", trial, arm.name, runs)
            p_value = min(len(looks) * permutation_test(pooled, CONTROL_PERMUTATIONS, rng).joint, 1)
            if p_value <= CONTROL_ALPHA:
                break
        self.store.put(control_key(trial, arm), {"p_value": p_value, "runs": runs})
        self.store.drop_batches(trial, arm.name)

    def _analyse(self, trial: int) -> dict[str, Any]:
        design, runs = self.design, self.design.runs
        blocks = self._blocks(trial, runs, REPLACEMENT, runs)
        pooled = Pooled(blocks, runs, runs)
        rng_at = partial(stream, self.store.seed, "test", trial)
        # A trial comes here twice if more trials were asked for since, and its p-value was tiny.
        record = self.store.get(trial_key(trial))
        if record is None:
            found = permutation_test(pooled, design.permutations, rng_at(0))
            gaps = largest_gaps(blocks, runs, PLACES_SHOWN) if found.joint < LOCATE_BELOW else []
            errors = [
                batches.level_errors_of(self._parts(trial, arm, runs))
                for arm in (ORIGINAL, REPLACEMENT)
            ]
            record = {
                "stages": [found.joint],
                "uniform": found.uniform,
                "tests": found.tests,
                "variances": [asdict(variance) for variance in total_variances(blocks, runs)],
                "gaps": [asdict(gap) for gap in gaps],
                "level_errors": [each.mean(axis=0).tolist() for each in errors],
                "level_error_variances": [each.var(axis=0, ddof=1).tolist() for each in errors],
            }
            if design.test:
                rng = rng_at("second opinion")
                record["opinion"] = hyppo_p_value(design.test, pooled, design.permutations, rng)
        needed = design.needed_p_value

        def ours(permutations: int, depth: int) -> float:
            return permutation_test(pooled, permutations, rng_at(depth)).joint

        record["stages"] = refine_p_value(ours, record["stages"], design.permutations, needed)
        if test := design.test:

            def theirs(permutations: int, depth: int) -> float:
                return hyppo_p_value(test, pooled, permutations, rng_at("second opinion", depth))

            stages = refine_p_value(theirs, opinion_stages(record), design.permutations, needed)
            record["deeper_opinions"] = stages[1:]
        return record

    def _is_settled(self, trial: int) -> bool:
        record = self.store.get(trial_key(trial))
        if record is None:
            return False
        tests = [record["stages"], *([opinion_stages(record)] if self.design.test else [])]
        limits = self.design.permutations, self.design.needed_p_value
        return all(settled(stages, *limits) is not None for stages in tests)

    def _runs_left(self, trial: int) -> int:
        """A guess, for the time left: controls stop early, at a point that is not known yet."""
        design = self.design
        made = sum(len(numbers) for numbers, _ in self.store.batches(trial))
        if self._is_settled(trial) and not made:
            return 0
        arms = 2 + 3 * (trial < design.control_trials) + 2 * (trial == 0)
        return max(arms * design.runs - made, 0)

    def _missing(self, trial: int, arm: Arm, runs: int) -> Iterator[Batch]:
        """Batches for those of an arm's first `runs` runs that the store lacks."""
        start = 0
        held = [numbers for numbers, _ in self.store.batches(trial, arm.name)]
        for numbers in [*held, range(runs, runs)]:
            while start < (gap_end := min(numbers.start, runs)):
                stop = min(start + self.pace.batch_runs, gap_end)
                yield Batch(self.store.seed, trial, arm, range(start, stop))
                start = stop
            start = max(start, numbers.stop)

    def _parts(self, trial: int, arm: Arm, runs: int) -> list[batches.Part]:
        held = self.store.batches(trial, arm.name)
        if arm.repeats_one_run:
            return [(held[0][1], [0] * runs)]
        return [
            (path, range(min(numbers.stop, runs) - numbers.start))
            for numbers, path in held
            if numbers.start < runs
        ]

    def _blocks(self, trial: int, reference: int, arm: Arm, runs: int) -> Blocks:
        parts = self._parts(trial, ORIGINAL, reference) + self._parts(trial, arm, runs)
        return partial(batches.column_blocks, self.subject.census, parts)
