"""One check from start to end. It can give its result at any moment, as a time limit demands."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import get_args

from dpcheck.constants import Coverage, Cutoff
from dpcheck.errors import InputError
from dpcheck.interpret.batch.random_runs import OutputSampler
from dpcheck.interpret.limits import LimitReached
from dpcheck.interpret.shapes import Raised
from dpcheck.interpret.symbolic.draws import families_in
from dpcheck.lang import Mechanism
from dpcheck.tester.coupling.outcomes import Excluded, Inconclusive
from dpcheck.tester.layouts import Layout, ListOf, parse_layout
from dpcheck.tester.options import Settings
from dpcheck.tester.pairs.candidates import FEW_FORMS, Candidate, Passed
from dpcheck.tester.pairs.costlier import LONGEST_DRAWN_SIZE, longer, reversed_steps
from dpcheck.tester.pairs.schedule import Depth
from dpcheck.tester.pairs.sources import PairSource
from dpcheck.tester.refute import investigation
from dpcheck.tester.report.record import Record
from dpcheck.tester.runner import Runner
from dpcheck.tester.setup.setups import make_setups

# After this many pairs without an answer, further ones are unlikely to give one.
MOST_DOUBTS = Cutoff(4, "checks ended early, after several pairs had no answer")
# Pairs drawn in place of refused ones, for each that is missing.
SUBSTITUTES: Coverage[int] = 4
# If the mechanism refuses most pairs, others are drawn until this many have run.
ENOUGH_PAIRS: Coverage[int] = 30


class Session:
    """Tests pairs until one fails, and keeps what it learns in `record`."""

    def __init__(self, mechanism: Mechanism, settings: Settings, deadline: float) -> None:
        main = mechanism.program.main
        if not main.parameters:
            raise InputError(
                f"{main.span}: {mechanism.name} needs a parameter for the private input"
            )
        self._mechanism, self._settings, self._deadline = mechanism, settings, deadline
        self._runner = Runner(mechanism, settings, deadline)
        self.record = Record(mechanism, settings)

    def run(self) -> None:
        """Run the check to its end, or to the deadline."""
        record = self.record
        layout = self._layout()
        record.setups = make_setups(self._mechanism, self._settings, layout)
        source = PairSource(self._mechanism, self._settings, record.setups, layout)
        failure = None
        for candidate in self._candidates(source):
            record.current = candidate
            result = self._runner.run(candidate)
            record.total_traces = self._runner.total_traces
            if isinstance(result, Passed):
                record.add(result)
            elif isinstance(result.outcome, Excluded):
                record.refused.append(result)
                record.skips.update(result.outcome.skips)
            elif isinstance(result.outcome, Inconclusive):
                if result.outcome.timed_out:
                    return
                record.doubts.append(result)
                if len(record.doubts) == MOST_DOUBTS.at:
                    record.skips.add(MOST_DOUBTS)
                    break
            else:
                failure = result
                break
        record.complete = True
        if failure := failure or next(iter(record.doubts), None):
            for record.finding in investigation.investigate(
                failure, self._runner, source, self._settings
            ):
                record.total_traces = self._runner.total_traces
        elif record.passes and record.setups[0].amount is None:
            worst = max(record.passes, key=lambda each: (each.cost, -each.candidate.size)).candidate
            with suppress(LimitReached):
                lead = investigation.scout(worst, self._runner)
                record.estimated = investigation.measure(worst, lead, self._runner, None)

    def _candidates(self, source: PairSource) -> Iterator[Candidate]:
        """The planned pairs that are new and worth running, then substitutes for refused ones."""
        settings, record = self._settings, self.record
        total, planned = source.planned()
        record.note_scope(source)
        seen: dict[object, int] = {}
        for done, candidate in enumerate(planned):
            if settings.progress:
                settings.progress(done, total)
            if self._worth_running(candidate) and _is_new(candidate, seen):
                yield candidate
        if not source.generated:
            return
        if settings.pairs is None and record.passes:
            further = source.at_boundaries([each.candidate for each in record.passes], record.skips)
            yield from (
                each for each in further if self._worth_running(each) and _is_new(each, seen)
            )
            grown = (longer(record, source, inner) for inner in (False, True))
            yield from (t for t in chain(*grown, reversed_steps(record)) if _is_new(t, seen))
        if settings.delta is not None:
            return
        wanted = settings.pairs or ENOUGH_PAIRS
        for _ in range(SUBSTITUTES * max(wanted - len(record.passes), 0)):
            candidate = source.substitute([each.candidate.recipe for each in record.passes])
            if (
                len(record.passes) < wanted
                and self._worth_running(candidate)
                and _is_new(candidate, seen)
            ):
                yield candidate

    def _worth_running(self, candidate: Candidate) -> bool:
        if (
            candidate.pair[0] == candidate.pair[1]
            and candidate.size
            and self._settings.pair is None
        ):
            return False  # an empty input is still run, to see whether it crashes
        if candidate.recipe.only_if_cheap:
            self.record.skips.add(FEW_FORMS, not self.record.has_few_forms())
            return self.record.has_few_forms()
        wanted = max(self._settings.min_size, self._settings.max_size or 0, LONGEST_DRAWN_SIZE.at)
        if candidate.recipe.length > wanted and not self.record.has_few_draws():
            self.record.skips.add(LONGEST_DRAWN_SIZE)
            self.record.note_untried(candidate.recipe.length)
            return False
        return True

    def _layout(self) -> Layout:
        """The private input's layout: as annotated, or else the first guess that does not crash."""
        program = self._mechanism.program
        private = program.main.parameters[0]
        if (declared := parse_layout(private.annotation)) is not None:
            return declared
        whole = any(f.support.whole and f.support.movable for f in families_in(program))
        number = int if whole else float
        guesses: dict[str, tuple[Layout, object]] = {
            f"list[{number.__name__}]": (ListOf(number), [number(1)] * 8),
            number.__name__: (number, number(1)),
        }
        if self._settings.pair is not None:
            return ListOf(number)
        for name, (layout, example) in guesses.items():
            setup = make_setups(self._mechanism, self._settings, layout)[0]
            if setup.relation.name == "custom":
                return layout
            with suppress(LimitReached):
                sampler = OutputSampler(program, setup.arguments, self._deadline)
                groups = sampler.sample(example, runs=1, seed=0)
                if isinstance(groups[0].shape, Raised) and groups[0].shape.kind in (
                    "TypeError",
                    "AttributeError",
                    "KeyError",
                ):
                    continue
            self.record.notes.append(
                f"{private.name} has no full annotation; it was taken as {name}."
            )
            return layout
        raise InputError(
            f"{private.span}: cannot tell what inputs to generate for {private.name}; "
            "annotate it, as in list[float], dict[str, int] or list[tuple[int, bool]]"
        )


def _is_new(candidate: Candidate, seen: dict[object, int]) -> bool:
    """Whether this pair has yet to be tested at this depth or a greater one. Notes that it is."""
    depth = get_args(Depth).index(candidate.recipe.depth)
    if seen.get(candidate.identity, -1) >= depth:
        return False
    seen[candidate.identity] = depth
    return True
