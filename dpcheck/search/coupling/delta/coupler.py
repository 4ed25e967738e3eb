"""The test of one pair, one way, under an (epsilon, delta) claim: tries each rule in turn."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, partial
from itertools import chain, product
from typing import Any

import numpy as np

from dpcheck.constants import Neutral, Patience
from dpcheck.core.forms import Program
from dpcheck.privacy.claims import Approximate, Claim, Pure, Shifts, ShiftsByOutput, strongest_claim
from dpcheck.privacy.curves import LARGEST_EPSILON, Curve, highest, lowest
from dpcheck.search.coupling.assignment import Experience
from dpcheck.search.coupling.coupler import Coupler
from dpcheck.search.coupling.delta.alignment import set_apart
from dpcheck.search.coupling.delta.escaping import typical_cost, with_escapes
from dpcheck.search.coupling.delta.estimating import Pilot, pilot
from dpcheck.search.coupling.delta.findings import finding, tested_only
from dpcheck.search.coupling.outcomes import (
    Coupled,
    Effort,
    Excluded,
    Inconclusive,
    NoCoupling,
    Outcome,
)
from dpcheck.search.coupling.pins import likely_pins, parts_of
from dpcheck.search.coupling.refinement import Unmatched, unless_stuck
from dpcheck.search.coupling.smt import Solver
from dpcheck.search.coupling.stream import Stream, Workload
from dpcheck.search.coupling.trees import FIRST_BY_OUTPUT, FIRST_IN_SEQUENCE, Trees
from dpcheck.setup.values import length_of
from dpcheck.traces.kernel.certificate import KEEP_NOISE, KEEP_SAMPLE, Coupling
from dpcheck.traces.kernel.examination import Examination
from dpcheck.traces.kernel.guarded_values import Unfit
from dpcheck.traces.kernel.keys import may_collect
from dpcheck.traces.kernel.passes import (
    KeyedRuns,
    curves_of,
    traced_delta,
    with_effort,
    within_delta,
)
from dpcheck.traces.kernel.sampled import RULE, sampled_curve
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.kernel.summation import has_only_coins, summed_curve
from dpcheck.traces.limits import LimitReached, TimedOut
from dpcheck.traces.symbolic.accidents import own_faults
from dpcheck.traces.symbolic.draws import families_in
from dpcheck.traces.symbolic.vocabulary import Strategy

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
_TRACED_WORK: Patience[int] = 5_000  # steps on new paths, beside a rule that needs no traces
# With more entries that noise decides on, the rule for keys goes first; and then, nearly alone.
_ENTRIES: Patience[tuple[int, int]] = 4, 8
_NO_EFFORT: Neutral[Effort] = Effort(0, 0, 0, 0, 0)
_MOST_SURVEYS: Patience[int] = 3  # of couplings that pass their traces, and yet give no bound


class DeltaCoupler:
    """As `Coupler`. The first rule that passes a pair gives its curve."""

    def __init__(
        self, program: Program, arguments: Mapping[str, Any], claim: Approximate, solver: Solver
    ) -> None:
        self.claim, self.solver, self.trees = claim, solver, Trees(program, arguments)
        self.pure = Coupler(program, arguments, claim.sufficient_pure(), solver)
        self.program, self.collects = program, may_collect(program)
        # The length of the shortest pair that has passed its traces, and given no bound.
        self.unbounded_from = math.inf
        self.brief = False  # whether to spend little on a bound for all noise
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
        """Seek a curve from `left` to `right`. No finding is hasty.

        A finding has a curve only if it is to be explained, since that must cover both ways.
        """
        workload = Workload(traces, min(min_traces or traces, traces), seed)
        try:
            with np.errstate(all="ignore"), own_faults():
                found = _Attempt(self, (left, right), workload, deadline).outcome()
                if not isinstance(found, NoCoupling) or not found.curve:
                    return found
                back = explain and _Attempt(self, (right, left), workload, deadline).outcome()
                other = back.curve if isinstance(back, Coupled | NoCoupling) else None
                return replace(found, curve=other and highest([found.curve, other]))
        except LimitReached as limit:
            self.trees.forget()
            return Inconclusive(limit.reason, timed_out=isinstance(limit, TimedOut))


@dataclass
class _Attempt:
    """Each rule gives lists of parts that the kernel has accepted.

    `too_high` are those whose traces need more than the claim, each with that delta. `unbounded`
    are those whose traces are within it, but that gave no bound for all noise.
    """

    coupler: DeltaCoupler
    inputs: Inputs
    workload: Workload
    deadline: float | None
    too_high: list[tuple[float, list[Coupled]]] = field(default_factory=list)
    unbounded: list[list[Coupled]] = field(default_factory=list)
    pilots: list[Pilot] = field(default_factory=list)
    least: Fraction = _ANY.limit or Fraction(0)  # cost of a guess

    def outcome(self) -> Outcome:
        coupler = self.coupler
        if isinstance(excluded := self._on_trees(lambda _: None, self.inputs), Excluded):
            return excluded
        for rule in self._rules():
            with unless_stuck():
                for parts in rule(self):
                    passed = self._judged(parts)
                    if passed or (self.unbounded and self._needs_proof):
                        coupler.rules.sort(key=lambda each: each is not rule)  # failing is slow
                        return passed or self._finding()
        return self._finding()

    def _rules(self) -> list[Callable[["_Attempt"], Iterator[list[Any]]]]:
        """Each key doubles the paths, so with many the rules that follow paths are no use."""
        if self._entries <= _ENTRIES[0]:
            return [_Attempt.mixed, _Attempt.summed, _Attempt.keyed, *self.coupler.rules]
        if self._has_many_keys:
            return [_Attempt.keyed, _Attempt.summed, _Attempt.sampled]
        return [_Attempt.keyed, _Attempt.mixed, _Attempt.summed, *self.coupler.rules]

    @property
    def _length(self) -> int:
        return max(map(length_of, self.inputs))

    @property
    def _needs_proof(self) -> bool:
        """Whether a survey of all noise, which is slow to fail, has failed on a pair as short."""
        return self._length >= self.coupler.unbounded_from

    @property
    def _has_many_keys(self) -> bool:
        return self._entries > _ENTRIES[1] and bool(self._keyed)

    @property
    def _entries(self) -> int:
        return self._guarded.entries if self._guarded else 0

    @cached_property
    def _frames(self) -> tuple[dict[str, Any], dict[str, Any]]:
        left, right = map(self.coupler.trees.frame, self.inputs)
        return left, right

    @cached_property
    def _guarded(self) -> KeyedRuns | None:
        """The two runs for all noise, if noise decides on some entry of their outputs."""
        if not self.coupler.collects:
            return None
        with suppress(Unfit):
            runs = KeyedRuns(self.coupler.program, *self._frames, self.deadline)
            if runs.entries:
                return runs
        return None

    @cached_property
    def _keyed(self) -> Any:
        workload, claim = self.workload, self.coupler.claim

        def effort(pair: TreePair, curve: Curve) -> Effort:
            if not claim.allows(claim.cost_of(curve)):
                return _NO_EFFORT
            seed, least, most = workload.seed, workload.least, workload.traces
            return Examination.of(pair, seed, least, most, _TRACED_WORK).count_all()

        def test(pair: TreePair) -> Coupled | None:
            return self._guarded.accepted(pair, partial(effort, pair)) if self._guarded else None

        return self._guarded and self._on_trees(
            test, self.inputs, FIRST_BY_OUTPUT, ShiftsByOutput(None)
        )

    def _on_trees(
        self,
        test: Callable[[TreePair], Any],
        inputs: Inputs,
        strategy: Strategy = FIRST_IN_SEQUENCE,
        claim: Claim = _ANY,
    ) -> Any:
        return self.coupler.trees.run_on(
            test, inputs, strategy, claim, self.workload.seed, self.deadline
        )

    def _judged(self, parts: list[Any]) -> Coupled | None:
        if not all(isinstance(part, Coupled) for part in parts):
            return None
        program, claim = self.coupler.program, self.coupler.claim
        if (needed := traced_delta(claim, *self._frames, parts)) is None:
            return None
        if needed > claim.most_delta:
            self.too_high += [(needed, parts)] * (RULE not in parts[0].rules)
            return None
        is_cheap = bool({RULE, "exact sum", "keys"}.intersection(parts[0].rules))
        if not is_cheap and (self._needs_proof or len(self.unbounded) >= _MOST_SURVEYS):
            self.unbounded.append(parts)
            return None
        passed = within_delta(
            program, claim, self._frames, parts, self.deadline, self.coupler.brief
        )
        self.unbounded += [] if passed else [parts]
        return passed

    def keyed(self) -> Iterator[list[Any]]:
        """Entries that only one output can have are given up, and all draws keep their samples."""
        yield [self._keyed]

    def pure(self) -> Iterator[list[Any]]:
        """A coupling for each output, within epsilon, needs no delta."""
        if strongest_claim(families_in(self.coupler.trees.program)) is Pure:
            workload = self.workload
            options: Any = {
                "traces": workload.traces,
                "seed": workload.seed,
                "min_traces": workload.least,
            }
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
            workload = self.workload  # which may ask for more traces, to meet a guarantee
            least = workload.least if workload.least > _SUMMED_TRACES else 1
            most = max(least, min(workload.traces, _SUMMED_TRACES))
            if not (found := summed_curve(pair, _NO_EFFORT)):
                return None
            return with_effort(
                found, Examination.of(pair, workload.seed, least, most, 0).count_all()
            )

        yield [self._on_trees(test, self.inputs, FIRST_BY_OUTPUT, ShiftsByOutput(None))]

    def composed(self) -> Iterator[list[Any]]:
        """One coupling for all outputs, but for some rare noise."""
        return ([each] for each in self._composed(self.inputs))

    def solved(self) -> Iterator[list[Any]]:
        """The same from Z3, if it finds one that is cheaper than any guess."""
        draws = self._on_trees(lambda pair: len(pair.left.leaves[0].slots), self.inputs)
        if self.least > 0 and not self.unbounded and draws <= _MOST_SOLVED:
            cheaper = Shifts(self.least * _CHEAPER)
            yield [self._tried(None, self._matchings(self.inputs)[0], FIRST_IN_SEQUENCE, cheaper)]

    def sampled(self) -> Iterator[list[Any]]:
        """A confidence bound from random traces, where enough of them can be afforded."""
        claim, seed = self.coupler.claim, self.workload.seed
        epsilon, brief = float(claim.ceiling or 0), self._has_many_keys

        def test(pair: TreePair) -> Coupled | None:
            self.pilots.append(tried := pilot(pair, seed, epsilon, brief))
            wanted = epsilon if claim.limit is not None else LARGEST_EPSILON
            for schedule in tried.schedules(pair, seed, wanted, claim.most_delta):
                found = sampled_curve(pair, schedule, tried.certificate)
                if found.curve and found.curve.delta(wanted) <= claim.most_delta:
                    return found
            return None

        for strategy in _BY_OUTPUT[: 1 if brief else None]:
            yield [self._on_trees(test, self.inputs, strategy, ShiftsByOutput(None))]
            if self.pilots and not self.pilots[-1].mean(
                epsilon
            ):  # no other strategy could look better
                return

    def _matchings(self, inputs: Inputs) -> list[Inputs]:
        """The inputs with the draws set apart that have no twin, if any; and as they are."""
        marked = self._on_trees(partial(set_apart, inputs=inputs), inputs)
        return [inputs] if isinstance(marked, Excluded) or marked == inputs else [marked, inputs]

    def _composed(self, inputs: Inputs) -> Iterator[Coupled]:
        for matching, strategy in product(self._matchings(inputs), _LADDER):
            if strategy.merges or self._on_trees(lambda x: x.left.vocabulary.made_merges, matching):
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
                cost = self._on_trees(partial(typical_cost, coupling=coupling), inputs, strategy)
                if (limit := max(cost, 0.0) + _SLACK) * _DEARER < found.cost:
                    yield self._tried(
                        coupling, inputs, strategy, Shifts(Fraction(limit * (1 + _SLACK)))
                    )

    def _tried(
        self, coupling: Coupling | None, inputs: Inputs, strategy: Strategy, claim: Claim
    ) -> Coupled | None:
        """Without a `coupling`, Z3 seeks one."""
        with unless_stuck():
            found = self._on_trees(partial(self._examined, coupling), inputs, strategy, claim)
            return found if isinstance(found, Coupled) and found.curve else None
        return None

    def _examined(self, coupling: Coupling | None, pair: TreePair) -> Coupled | None:
        if coupling and typical_cost(pair, coupling) == np.inf:
            return None
        stream = Stream(pair, self.workload, Experience(), self.coupler.solver)
        try:
            return with_escapes(pair, stream.examination, coupling) if coupling else stream.run()
        except Unmatched:
            return None

    def _finding(self) -> Outcome:
        program, claim = self.coupler.program, self.coupler.claim
        if self.unbounded:
            self.coupler.unbounded_from = min(self.coupler.unbounded_from, self._length)
            return tested_only(claim, self.unbounded[0])
        if not self.pilots:
            return Inconclusive("no rule gave a delta, and the mechanism is too slow to sample")
        best = sorted(self.too_high, key=lambda each: each[0])[:1]
        curves = (curves_of(program, claim, self._frames, x, self.deadline) for _, x in best)
        return finding(claim, lowest(chain(*curves)), self.pilots)
