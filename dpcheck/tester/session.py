"""One check from start to end. It can give its result at any moment, as a time limit demands."""

from contextlib import suppress

from dpcheck.constants import Cutoff
from dpcheck.errors import InputError
from dpcheck.interpret.batch.random_runs import OutputSampler
from dpcheck.interpret.limits import LimitReached
from dpcheck.interpret.shapes import Raised
from dpcheck.interpret.symbolic.draws import families_in
from dpcheck.lang import Mechanism
from dpcheck.tester.coupling.outcomes import Excluded, Inconclusive
from dpcheck.tester.layouts import Layout, ListOf, parse_layout
from dpcheck.tester.options import Settings
from dpcheck.tester.pairs.candidates import Passed
from dpcheck.tester.pairs.sources import PairSource
from dpcheck.tester.refute import investigation
from dpcheck.tester.report.record import Record
from dpcheck.tester.runner import Runner
from dpcheck.tester.setup.setups import make_setups

# After this many pairs without an answer, further ones are unlikely to give one.
MOST_DOUBTS = Cutoff(4, "checks ended early, after several pairs had no answer")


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
        for candidate in source.candidates(record):
            record.current = candidate
            result = self._runner.run(candidate)
            record.total_traces = self._runner.total_traces
            if candidate.caveat:
                record.warn(result)
            elif isinstance(result, Passed):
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
