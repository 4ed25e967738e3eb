"""Running one pair through the engine, both ways, with as many traces as it should get."""

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count
from typing import Any

from dpcheck.constants import Coverage, Margin, Neutral
from dpcheck.lang import Mechanism
from dpcheck.privacy.claims import Approximate, Claim
from dpcheck.privacy.curves import highest
from dpcheck.privacy.neighbors import Pair, magnitude, numbers_in
from dpcheck.report.candidates import Candidate, Passed
from dpcheck.search.coupling import Coupler
from dpcheck.search.coupling.delta import DeltaCoupler
from dpcheck.search.coupling.outcomes import (
    Coupled,
    Excluded,
    Inconclusive,
    NoCoupling,
    Outcome,
)
from dpcheck.search.coupling.smt import Solver
from dpcheck.setup.options import DEFAULT_TOLERANCE, MOST_TRACES, Settings
from dpcheck.setup.setups import Setup
from dpcheck.traces.batch.random_runs import OutputGroup, OutputSampler
from dpcheck.traces.kernel.passes import cost_both_ways
from dpcheck.traces.kernel.sample_size import delta_for, traces_for
from dpcheck.traces.symbolic.statements import frame_for

# Traces for each way. Light pairs probe a constant or a position, where a few traces tell;
# the deep one looks for rare paths. A certified pair starts with these, to count its buckets.
TRACES: Coverage[dict[str, int]] = {
    "light": 500,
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
# Rounding in a mechanism's own float arithmetic grows with its input. So for generated pairs, the
# default tolerance is multiplied by a factor once the input's numbers add up to a magnitude.
ROUNDING_FACTORS: Margin[tuple[tuple[int, ...], ...]] = ((10**5, 10**6), (10**2, 10**3))


@dataclass(frozen=True)
class Stopped:
    """A pair that was not. `pair` is in the order in which it met `outcome`."""

    candidate: Candidate
    pair: Pair
    claim: Fraction | None
    outcome: NoCoupling | Inconclusive | Excluded
    traces: int
    seed: int


class Runner:
    """Runs candidates. Each gets the next seed, so a check of one pair runs on the check's own."""

    def __init__(self, mechanism: Mechanism, settings: Settings, deadline: float) -> None:
        self.total_traces = 0
        self.solver_traces = 0
        self.work = 0  # steps spent on new paths: a measure of time that a seed repeats
        self._program, self._settings, self._deadline = mechanism.program, settings, deadline
        self._solver = Solver()
        self._seeds = count(settings.seed)
        self._couplers: dict[int, tuple[Claim, Coupler | DeltaCoupler]] = {}
        self._samplers: dict[int, OutputSampler] = {}

    def run(self, candidate: Candidate) -> Passed | Stopped:
        """Test a candidate, with more traces each time until it meets the target delta, if any."""
        traces, delta = self._traces(candidate), self._settings.delta
        while True:
            result = self.both_ways(candidate, traces, next(self._seeds))
            if isinstance(result, Stopped) or delta is None or candidate.depth != "certified":
                return result
            if all(delta_for(effort) <= delta for effort in result.efforts):
                return result
            needed = max(traces_for(delta, effort) for effort in result.efforts)
            if needed > MOST_TRACES:
                limit = Inconclusive(f"a delta of {delta:g} would take {needed:.1e} traces a pair")
                return Stopped(candidate, candidate.pair, result.claim, limit, traces, 0)
            traces = int(HEADROOM * max(needed, traces))

    def _traces(self, candidate: Candidate) -> int:
        usual = TRACES[candidate.depth]
        scaled = max(FEWEST_TRACES, usual * FULL_SIZE // max(candidate.size, FULL_SIZE))
        return self._settings.traces or scaled

    def both_ways(
        self, candidate: Candidate, traces: int, seed: int, *, explain: bool = False
    ) -> Passed | Stopped:
        """Test a pair. To `explain` a failure, it starts afresh, just as a replay will."""
        budget = candidate.claim(self._tolerance(candidate))
        claim = budget.limit
        coupler = self._coupler(candidate.setup, budget, fresh=explain)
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
                doubt = doubt or Stopped(candidate, pair, claim, outcome, traces, seed)
            else:
                ran = (
                    outcome.effort.traces if isinstance(outcome, NoCoupling) and fewest else traces
                )
                return Stopped(candidate, pair, claim, outcome, ran, seed)
        if doubt:
            return doubt
        sides = (
            frame_for(self._program, side, candidate.setup.arguments) for side in candidate.pair
        )
        left, right = sides
        return Passed(
            candidate,
            claim,
            cost=cost_both_ways(budget, left, right, *coupled),
            efforts=tuple(each.effort for each in coupled),
            rules=frozenset(rule for each in coupled for rule in each.rules),
            certificates=tuple(accepted for each in coupled for accepted in each.certificates),
            curve=highest(each.curve for each in coupled),
        )

    def fails_again(self, failure: Stopped, pair: Pair, hasty: bool) -> Stopped | None:
        """The failure of a simpler pair, tested the same way round, if it has one."""
        candidate = replace(failure.candidate, pair=pair)
        budget = candidate.claim(self._tolerance(candidate))
        claim = budget.limit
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
        return Stopped(candidate, pair, claim, outcome, ran, failure.seed)

    def _counted(self, coupler: Coupler | DeltaCoupler, pair: Pair, **options: Any) -> Outcome:
        before = coupler.work
        outcome = coupler.couple(*pair, deadline=self._deadline, **options)
        self.work += coupler.work - before
        if isinstance(outcome, Coupled | NoCoupling):
            self.total_traces += outcome.effort.traces
            self.solver_traces += outcome.effort.solver_traces
        return outcome

    def _fewest(self, candidate: Candidate) -> int | None:
        """The traces at which a test may stop early, if it may."""
        return None if self._settings.traces else FEWEST_DISTINCT_TRACES.get(candidate.depth)

    def _tolerance(self, candidate: Candidate) -> Fraction:
        tolerance = self._settings.tolerance
        if tolerance is not DEFAULT_TOLERANCE or self._settings.pair is not None:
            return tolerance
        total = sum(map(magnitude, numbers_in(candidate.pair[0])))
        return tolerance * next((f for least, f in ROUNDING_FACTORS if total >= least), 1)

    def _coupler(self, setup: Setup, budget: Claim, fresh: bool) -> Coupler | DeltaCoupler:
        known = self._couplers.get(id(setup))
        if fresh or known is None:
            make: Any = DeltaCoupler if isinstance(budget, Approximate) else Coupler
            known = budget, make(self._program, setup.arguments, budget, self._solver)
        elif known[0] != budget:
            known = budget, known[1].under(budget)
        self._couplers[id(setup)] = known
        return known[1]

    def sampler(self, setup: Setup) -> OutputSampler:
        if id(setup) not in self._samplers:
            sampler = OutputSampler(self._program, setup.arguments, self._deadline)
            self._samplers[id(setup)] = sampler
        return self._samplers[id(setup)]

    def sample(self, setup: Setup, private: Any, runs: int, work: int | None) -> list[OutputGroup]:
        """Outputs of fresh runs, or of fewer if their new paths take more than `work` steps.

        Raises LimitReached if they do not end in time.
        """
        sampler = self.sampler(setup)
        before = sampler.work
        groups = sampler.sample(private, runs=runs, seed=next(self._seeds), work=work)
        self.work += sampler.work - before
        return groups
