"""Running one pair through the engine, both ways, with as many traces as it should get."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dpcheck.constants import Coverage, Neutral
from dpcheck.lang import Mechanism
from dpcheck.privacy.claims import Approximate, Claim
from dpcheck.privacy.neighbors import Pair
from dpcheck.report.candidates import LIGHT_TRACES, Candidate, Passed
from dpcheck.report.failures import Stopped
from dpcheck.search.coupling import Coupler
from dpcheck.search.coupling.outcomes import (
    Coupled,
    Inconclusive,
    NoCoupling,
    Outcome,
)
from dpcheck.search.coupling.smt import Solver
from dpcheck.setup.options import MOST_TRACES, Settings
from dpcheck.setup.question import tolerance_for
from dpcheck.setup.setups import Setup
from dpcheck.traces.kernel.sample_size import delta_for, traces_for
from dpcheck.traces.kernel.tested import coupled_both_ways
from dpcheck.witness.observer import Observer

if TYPE_CHECKING:
    from dpcheck.search.coupling.delta import DeltaCoupler

# Traces for each way. Light pairs probe a constant or a position, where a few traces tell;
# the deep one looks for rare paths. A certified pair starts with these, to count its buckets.
TRACES: Coverage[dict[str, int]] = {
    "light": LIGHT_TRACES,
    "usual": 2_000,
    "deep": 100_000,
    "certified": 200_000,
}
# Long inputs get fewer, to keep traces times size under the default's at this size.
FULL_SIZE: Coverage[int] = 100
FEWEST_TRACES: Coverage[int] = 100
# More traces may show more buckets, so a certified pair asks for this much more than it needs.
HEADROOM: Neutral[float] = 1.1
# Where nearly every run takes a path of its own, the engine may stop at this many traces.
FEWEST_DISTINCT_TRACES: Coverage[dict[str, int]] = {"light": 8, "usual": 16, "deep": 16}


class Runner:
    """Runs candidates. Each gets the next seed, so a check of one pair runs on the check's own."""

    def __init__(self, mechanism: Mechanism, settings: Settings, deadline: float) -> None:
        self.total_traces = 0
        self.solver_traces = 0
        self.observer = Observer(mechanism.core, settings, deadline)
        self._coupling_work = 0
        self._program, self._settings, self._deadline = mechanism.core, settings, deadline
        self._solver = Solver()
        self._couplers: dict[int, tuple[Claim, Coupler | DeltaCoupler]] = {}

    @property
    def work(self) -> int:
        """The steps spent on new paths: a measure of time that a seed repeats."""
        return self._coupling_work + self.observer.work

    def run(self, candidate: Candidate) -> Passed | Stopped:
        """Test a candidate, with more traces each time until it meets the target delta, if any."""
        traces, delta = self._traces(candidate), self._settings.delta
        while True:
            result = self.both_ways(candidate, traces, self.observer.next_seed())
            if isinstance(result, Stopped) or delta is None or candidate.depth != "certified":
                return result
            if all(delta_for(effort) <= delta for effort in result.efforts):
                return result
            needed = max(traces_for(delta, effort) for effort in result.efforts)
            if needed > MOST_TRACES:
                limit = Inconclusive(f"a delta of {delta:g} would take {needed:.1e} traces a pair")
                return Stopped(candidate, candidate.pair, limit, traces, 0)
            traces = int(HEADROOM * max(needed, traces))

    def _traces(self, candidate: Candidate) -> int:
        usual = TRACES[candidate.depth]
        scaled = max(FEWEST_TRACES, usual * FULL_SIZE // max(candidate.size, FULL_SIZE))
        return self._settings.traces or scaled

    def both_ways(
        self, candidate: Candidate, traces: int, seed: int, *, explain: bool = False
    ) -> Passed | Stopped:
        """Test a pair. To `explain` a failure, it starts afresh, just as a replay will."""
        budget = candidate.claim(tolerance_for(candidate.pair, self._settings))
        coupler = self._coupler(candidate.setup, budget, fresh=explain)
        if not isinstance(coupler, Coupler):
            # Only the traces can fail such a pair. A bound for all noise would repeat the proof.
            coupler.brief = candidate.optional
        fewest = None if explain else self._fewest(candidate)
        coupled: list[Coupled] = []
        doubt = None
        for pair in (candidate.pair, candidate.pair[::-1]):
            outcome = self._counted(
                coupler, pair, traces=traces, seed=seed, min_traces=fewest, explain=explain
            )
            if isinstance(outcome, Coupled):
                coupled.append(outcome)
            elif isinstance(outcome, Inconclusive):  # the other way may still fail outright
                doubt = doubt or Stopped(candidate, pair, outcome, traces, seed)
            else:
                ran = (
                    outcome.effort.traces if isinstance(outcome, NoCoupling) and fewest else traces
                )
                return Stopped(candidate, pair, outcome, ran, seed)
        if doubt:
            return doubt
        forward, backward = coupled
        arguments, pair = candidate.setup.arguments, candidate.pair
        tested = coupled_both_ways(self._program, arguments, budget, pair, forward, backward)
        return Passed(candidate, tested)

    def fails_again(self, failure: Stopped, pair: Pair, hasty: bool) -> Stopped | None:
        """The failure of a simpler pair, tested the same way round, if it has one."""
        candidate = replace(failure.candidate, pair=pair)
        budget = candidate.claim(tolerance_for(candidate.pair, self._settings))
        coupler = self._coupler(candidate.setup, budget, fresh=False)
        traces = max(failure.traces, min(self._traces(candidate), TRACES["usual"]))
        outcome = self._counted(
            coupler,
            pair,
            traces=traces,
            seed=failure.seed,
            explain=False,
            hasty=hasty,
            min_traces=self._fewest(candidate),
        )
        if not isinstance(outcome, NoCoupling):
            return None
        ran = outcome.effort.traces if self._fewest(candidate) else traces
        return Stopped(candidate, pair, outcome, ran, failure.seed)

    def _counted(self, coupler: "Coupler | DeltaCoupler", pair: Pair, **options: Any) -> Outcome:
        before = coupler.work
        outcome = coupler.couple(*pair, deadline=self._deadline, **options)
        self._coupling_work += coupler.work - before
        if isinstance(outcome, Coupled | NoCoupling):
            self.total_traces += outcome.effort.traces
            self.solver_traces += outcome.effort.solver_traces
        return outcome

    def _fewest(self, candidate: Candidate) -> int | None:
        """The traces at which a test may stop early, if it may."""
        return None if self._settings.traces else FEWEST_DISTINCT_TRACES.get(candidate.depth)

    def _coupler(self, setup: Setup, budget: Claim, fresh: bool) -> "Coupler | DeltaCoupler":
        known = self._couplers.get(id(setup))
        if fresh or known is None:
            make: Any = Coupler
            if isinstance(budget, Approximate):
                from dpcheck.search.coupling.delta import DeltaCoupler  # most checks do without

                make = DeltaCoupler
            known = budget, make(self._program, setup.arguments, budget, self._solver)
        elif known[0] != budget:
            known = budget, known[1].under(budget)
        self._couplers[id(setup)] = known
        return known[1]
