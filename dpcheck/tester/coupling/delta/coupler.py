"""The test of one pair, one way, under an (epsilon, delta) claim: tries each rule in turn."""

import sys
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from dpcheck.constants import Patience
from dpcheck.interpret.limits import LimitReached, TimedOut
from dpcheck.interpret.symbolic.accidents import own_faults
from dpcheck.interpret.symbolic.draws import families_in
from dpcheck.interpret.symbolic.vocabulary import Strategy
from dpcheck.lang.tree import Program
from dpcheck.privacy.claims import Approximate, Claim, Pure, Shifts, ShiftsByOutput, strongest_claim
from dpcheck.privacy.curves import Curve
from dpcheck.tester.coupling.assignment import Experience
from dpcheck.tester.coupling.coupler import Coupler
from dpcheck.tester.coupling.delta.alignment import set_apart
from dpcheck.tester.coupling.delta.escaping import typical_cost, with_escapes
from dpcheck.tester.coupling.delta.estimating import Pilot, pilot
from dpcheck.tester.coupling.delta.findings import finding
from dpcheck.tester.coupling.outcomes import (
    Coupled,
    Excluded,
    Inconclusive,
    Outcome,
)
from dpcheck.tester.coupling.pins import likely_pins, parts_of
from dpcheck.tester.coupling.refinement import Unmatched, unless_stuck
from dpcheck.tester.coupling.smt import Solver
from dpcheck.tester.coupling.stream import Plan, Stream
from dpcheck.tester.coupling.trees import FIRST_BY_OUTPUT, FIRST_IN_SEQUENCE, Trees
from dpcheck.tester.kernel.certificate import KEEP_NOISE, KEEP_SAMPLE, Coupling
from dpcheck.tester.kernel.examination import Examination
from dpcheck.tester.kernel.passes import curve_of, within_delta
from dpcheck.tester.kernel.sampled import RULE, sampled_curve
from dpcheck.tester.kernel.shifts import TreePair
from dpcheck.tester.kernel.summation import has_only_coins, summed_curve

Inputs = tuple[Any, Any]

_LADDER = (
    replace(FIRST_IN_SEQUENCE, recentres=False),
    FIRST_IN_SEQUENCE,
    replace(FIRST_IN_SEQUENCE, merges=False),
)
_BY_OUTPUT = (FIRST_BY_OUTPUT, Strategy(), Strategy(reveals=True))
_ANY: Patience[Claim] = Shifts(Fraction(10**300))
_CHEAPER: Patience[Fraction] = Fraction(3, 4)  # than a guess, for Z3 to find
_SLACK: Patience[float] = 1e-9  # over the cost of a typical run
_DEARER: Patience[float] = 1.01  # than that, for it to be worth giving up
_MOST_SOLVED: Patience[int] = 6  # draws; Z3 takes seconds over the squares of more
_SUMMED_TRACES: Patience[int] = 500  # that are run beside an exact sum


class DeltaCoupler:
    """As `Coupler`. The first rule that passes a pair gives its curve."""

    def __init__(
        self, program: Program, arguments: Mapping[str, Any], claim: Approximate, solver: Solver
    ) -> None:
        self.claim, self.solver, self.trees = claim, solver, Trees(program, arguments)
        self.pure = Coupler(program, arguments, claim.sufficient_pure(), solver)
        self.rules = [_Attempt.composed, _Attempt.pure, _Attempt.solved, _Attempt.sampled]

    @property
    def work(self) -> int:
        return self.trees.work + self.pure.work

    def under(self, claim: Claim) -> "DeltaCoupler":
        assert isinstance(claim, Approximate)
        other = copy(self)
        other.claim, other.pure = claim, self.pure.under(claim.sufficient_pure())
        return other

    def couple(
        self,
        left: Any,
        right: Any,
        *,
        traces: int,
        seed: int,
        deadline: float | None = None,
        explain: bool = True,
        min_traces: int | None = None,
        hasty: bool = False,
    ) -> Outcome:
        """Seek a curve from `left` to `right`. Every finding is explained, and none is hasty."""
        plan = Plan(traces, min(min_traces or traces, traces), seed)
        try:
            with np.errstate(all="ignore"), own_faults():
                return _Attempt(self, (left, right), plan, deadline).outcome()
        except LimitReached as limit:
            self.trees.forget()
            return Inconclusive(limit.reason, timed_out=isinstance(limit, TimedOut))


@dataclass
class _Attempt:
    """Each rule gives lists of parts that the kernel has accepted.

    `curves` are the closed forms that were too high.
    """

    coupler: DeltaCoupler
    inputs: Inputs
    plan: Plan
    deadline: float | None
    curves: list[Curve] = field(default_factory=list)
    pilots: list[Pilot] = field(default_factory=list)
    least: Fraction = _ANY.limit or Fraction(0)  # cost of a guess

    def outcome(self) -> Outcome:
        coupler = self.coupler
        if isinstance(excluded := self._put_to(lambda _: None, self.inputs), Excluded):
            return excluded
        for rule in (_Attempt.mixed, _Attempt.summed, *coupler.rules):
            with unless_stuck():
                if passed := next(filter(None, map(self._judged, rule(self))), None):
                    coupler.rules.sort(key=lambda each: each is not rule)  # failing is slow
                    return passed
        return self._finding()

    def _put_to(
        self,
        test: Callable[[TreePair], Any],
        inputs: Inputs,
        strategy: Strategy = FIRST_IN_SEQUENCE,
        claim: Claim = _ANY,
    ) -> Any:
        return self.coupler.trees.put_to(
            test, inputs, strategy, claim, self.plan.seed, self.deadline
        )

    def _judged(self, parts: list[Any]) -> Coupled | None:
        if not all(isinstance(part, Coupled) for part in parts):
            return None
        left, right = map(self.coupler.trees.frame, self.inputs)
        passed = within_delta(self.coupler.claim, left, right, parts)
        if not passed and RULE not in parts[0].rules:
            self.curves += filter(None, [curve_of(left, right, parts)])
        return passed

    def pure(self) -> Iterator[list[Any]]:
        """A coupling for each output, within epsilon, needs no delta."""
        if strongest_claim(families_in(self.coupler.trees.program)) is Pure:
            plan = self.plan
            options: Any = {"traces": plan.traces, "seed": plan.seed, "min_traces": plan.least}
            found = self.coupler.pure.couple(
                *self.inputs, deadline=self.deadline, explain=False, **options
            )
            if isinstance(found, Inconclusive) and found.timed_out:
                raise TimedOut(found.reason)
            yield [found]

    def mixed(self) -> Iterator[list[Any]]:
        """Subsampling: the coin of the record that differs is fixed each way."""
        for pins in likely_pins(self.coupler.trees, self.inputs, self.deadline):
            yield [next(self._composed(part), None) for part in parts_of(self.inputs, pins)]

    def summed(self) -> Iterator[list[Any]]:
        def test(pair: TreePair) -> Coupled | None:
            if not has_only_coins(pair):
                return None
            traces = min(self.plan.traces, _SUMMED_TRACES)
            return summed_curve(pair, Examination.of(pair, self.plan.seed, 1, traces, 0).effort())

        yield [self._put_to(test, self.inputs, FIRST_BY_OUTPUT, ShiftsByOutput(None))]

    def composed(self) -> Iterator[list[Any]]:
        """One coupling for all outputs, but for some rare noise."""
        return ([each] for each in self._composed(self.inputs))

    def solved(self) -> Iterator[list[Any]]:
        """The same from Z3, if it finds one that is cheaper than any guess."""
        draws = self._put_to(lambda pair: len(pair.left.leaves[0].slots), self.inputs)
        if self.least > 0 and draws <= _MOST_SOLVED:
            cheaper = Shifts(self.least * _CHEAPER)
            yield [self._tried(None, self._matchings(self.inputs)[0], FIRST_IN_SEQUENCE, cheaper)]

    def sampled(self) -> Iterator[list[Any]]:
        """A confidence bound from random traces, where enough of them can be afforded."""
        claim, seed = self.coupler.claim, self.plan.seed
        epsilon = float(claim.ceiling or 0)

        def test(pair: TreePair) -> Coupled | None:
            self.pilots.append(tried := pilot(pair, seed, epsilon))
            wanted = epsilon if claim.limit is not None else sys.float_info.max
            for schedule in tried.schedules(pair, seed, wanted, claim.most_delta):
                found = sampled_curve(pair, schedule, tried.certificate)
                if found.curve and found.curve.delta(wanted) <= claim.most_delta:
                    return found
            return None

        for strategy in _BY_OUTPUT:
            yield [self._put_to(test, self.inputs, strategy, ShiftsByOutput(None))]

    def _matchings(self, inputs: Inputs) -> list[Inputs]:
        """The inputs with the draws set apart that have no twin, if any; and as they are."""
        marked = self._put_to(partial(set_apart, inputs=inputs), inputs)
        return [inputs] if isinstance(marked, Excluded) or marked == inputs else [marked, inputs]

    def _composed(self, inputs: Inputs) -> Iterator[Coupled]:
        for matching, strategy in product(self._matchings(inputs), _LADDER):
            if strategy.merges or self._put_to(lambda x: x.left.vocabulary.made_merges, matching):
                for found in filter(None, self._guessed(matching, strategy)):
                    self.least = (
                        min(self.least, found.cost) if inputs is self.inputs else self.least
                    )
                    yield found

    def _guessed(self, inputs: Inputs, strategy: Strategy) -> Iterator[Coupled | None]:
        """Each guess at any cost; and then, giving up what costs more than is typical."""
        for coupling in (KEEP_SAMPLE, KEEP_NOISE):
            yield (found := self._tried(coupling, inputs, strategy, _ANY))
            if found:
                cost = self._put_to(partial(typical_cost, coupling=coupling), inputs, strategy)
                if (limit := max(cost, 0.0) + _SLACK) * _DEARER < found.cost:
                    yield self._tried(
                        coupling, inputs, strategy, Shifts(Fraction(limit * (1 + _SLACK)))
                    )

    def _tried(
        self, coupling: Coupling | None, inputs: Inputs, strategy: Strategy, claim: Claim
    ) -> Coupled | None:
        """Without a `coupling`, Z3 seeks one."""
        with unless_stuck():
            found = self._put_to(partial(self._examined, coupling), inputs, strategy, claim)
            return found if isinstance(found, Coupled) and found.curve else None
        return None

    def _examined(self, coupling: Coupling | None, pair: TreePair) -> Coupled | None:
        if coupling and typical_cost(pair, coupling) == np.inf:
            return None
        stream = Stream(pair, self.plan, Experience(), self.coupler.solver)
        try:
            found = with_escapes(pair, stream.examination, coupling) if coupling else stream.run()
        except Unmatched:
            return None
        # A loop that may go on and on has no largest loss, unless it moves nothing.
        return None if found and stream.endless and found.cost else found

    def _finding(self) -> Outcome:
        if not self.pilots:
            return Inconclusive("no rule gave a delta, and the mechanism is too slow to sample")
        return finding(self.coupler.claim, self.curves, self.pilots)
