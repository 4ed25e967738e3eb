"""The test of one pair, one way: tries each strategy that could make a difference, in turn."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dpcheck.constants import Cutoff, Patience
from dpcheck.core.forms import Program
from dpcheck.privacy.claims import Claim, Pure, strongest_claim
from dpcheck.search.coupling.assignment import CROWDED, Experience, can_reveal
from dpcheck.search.coupling.failures import Failure, from_sum, report, too_long_to_search
from dpcheck.search.coupling.long_runs import with_long_runs
from dpcheck.search.coupling.outcomes import (
    Coupled,
    Inconclusive,
    Outcome,
)
from dpcheck.search.coupling.pins import coupled_parts, likely_pins
from dpcheck.search.coupling.refinement import Unmatched, unless_stuck
from dpcheck.search.coupling.smt import Solver
from dpcheck.search.coupling.stream import Stream, Workload
from dpcheck.search.coupling.trees import FIRST_BY_OUTPUT, FIRST_IN_SEQUENCE, Trees
from dpcheck.traces.kernel.mixture import accepted_mixture
from dpcheck.traces.kernel.passes import through_pure
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.kernel.summation import accepted_sum, summed_loss
from dpcheck.traces.limits import LimitReached, TimedOut
from dpcheck.traces.symbolic.accidents import own_faults
from dpcheck.traces.symbolic.draws import families_in
from dpcheck.traces.symbolic.vocabulary import Strategy

_LADDER = (
    FIRST_BY_OUTPUT,
    Strategy(),
    Strategy(by_record=True),
    Strategy(reveals=True),
    Strategy(merges=False, coins=True),
    Strategy(merges=False),
    Strategy(merges=False, reveals=True),
)
_ONE_COUPLING_LADDER = (
    FIRST_IN_SEQUENCE,
    Strategy(in_sequence=True, recentres=False),
    Strategy(merges=False, in_sequence=True),
)
# A later strategy must run as many traces as the one that it overrules, or else it could pass on
# thinner evidence. It is dropped if that takes more steps of growth than this: about a second.
_OVERRULING_WORK = Cutoff(300_000, "other ways of matching the draws that were given up")
_GLANCE: Patience[int] = 48  # traces, on which a later strategy is tried before it gets them all
_UNREFUTED = Inconclusive("a hasty test found no failure, and seeks no pass")


class Coupler:
    """Tests pairs of inputs of one mechanism, with the same public `arguments` and `budget`."""

    def __init__(
        self,
        program: Program,
        arguments: Mapping[str, Any],
        budget: Claim,
        solver: Solver | None = None,
    ) -> None:
        self._solver = solver or Solver()
        self._program, self._arguments, self._claim = program, arguments, budget
        self._trees = Trees(program, arguments)
        self._experience = Experience()
        self._overruled = False  # whether a later strategy has ever made a difference
        self._favourite: Strategy | None = None  # the last to do so, which goes first
        # Z3 is slow on an output that several paths give. So the first time, they are told apart.
        self._sparing = budget.by_output and budget.ceiling is not None
        self._mixes = False  # whether a mixture has ever passed a pair; it then goes first
        self._parts: dict[Claim, Coupler] = {}

    @property
    def work(self) -> int:
        """The steps spent on new paths."""
        return self._trees.work + sum(part.work for part in self._parts.values())

    def under(self, budget: Claim) -> "Coupler":
        """A coupler for another budget of the same kind, which knows what this one has learned."""
        other = copy(self)
        other._claim = budget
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
        """Seek a coupling of `traces` runs on `left` into runs on `right`.

        With `min_traces`, it may stop there if nearly every run takes a path of its own. Without
        `explain`, the least cost of a finding is only the best that a guess achieved. A `hasty`
        test only looks for a failure: it need not end in a pass, and its finding may be overruled
        by a strategy that no pair has needed so far.
        """
        workload = Workload(traces, min(min_traces or traces, traces), seed, hasty)
        try:
            with np.errstate(all="ignore"), own_faults():
                pure = self._through_epsilon((left, right), workload, deadline)
                result = pure or self._mixing((left, right), workload, deadline)
                if not isinstance(result, Failure):
                    return result
                exemptions = self._trees.exemptions.copy()
                finding = report(result, self._solver, explain)
                if exemptions != self._trees.exemptions:  # the trees are stale
                    self._trees.forget()
                return finding
        except LimitReached as limit:
            self._trees.forget()
            return Inconclusive(limit.reason, timed_out=isinstance(limit, TimedOut))

    def _mixing(
        self, inputs: tuple[Any, Any], workload: Workload, deadline: float | None
    ) -> Outcome | Failure:
        """The outcome of the ladder; or that of a mixture, if it passes."""
        if self._mixes and (mixed := self._mixture(inputs, workload, deadline)):
            return mixed
        result = self._climb(inputs, workload, deadline)
        if self._mixes or not isinstance(result, Failure):
            return result
        mixed = self._mixture(inputs, workload, deadline)
        self._mixes = mixed is not None
        return mixed or result

    def _mixture(
        self, inputs: tuple[Any, Any], workload: Workload, deadline: float | None
    ) -> Coupled | None:
        """The pass that comes of fixing the coin of the record that differs, if one does."""
        if not isinstance(self._claim, Pure):
            return None
        left, right = map(self._trees.frame, inputs)

        def part(claim: Claim, ours: Any, theirs: Any) -> Outcome | Failure:
            if claim not in self._parts:
                self._parts[claim] = Coupler(self._program, self._arguments, claim, self._solver)
            coupler, whole = self._parts[claim], replace(workload, hasty=False)
            for strategy in (Strategy(), _LADDER[0]):  # a sum of coins must not be one coin
                result = coupler._under(strategy, (ours, theirs), whole, deadline, None)
                if isinstance(result, Coupled):
                    break
            return result

        for pins in likely_pins(self._trees, inputs, deadline):
            parts = coupled_parts(self._claim, inputs, pins, part)
            if mixed := accepted_mixture(self._claim, left, right, parts):
                return mixed
        return None

    def _climb(
        self, inputs: tuple[Any, Any], workload: Workload, deadline: float | None
    ) -> Outcome | Failure:
        """The first outcome on the ladder, or else the first failure that is beyond doubt."""
        first, *rest = _LADDER if self._claim.by_output else _ONE_COUPLING_LADDER
        if favoured := self._under_favourite(inputs, workload, deadline):
            return favoured
        sparing = self._sparing and not workload.hasty
        best = self._under(first, inputs, replace(workload, sparing=sparing), deadline, None)
        if isinstance(best, Failure) and best.unmatched.diagnosis.doubt is CROWDED:
            merges = not best.unmatched.pair.left.vocabulary.made_merges  # only those of builtins
            self._sparing, self._favourite = False, Strategy(merges=merges, reveals=True)
            return self._climb(inputs, replace(workload, suspects=best.suspects()), deadline)
        if not isinstance(best, Failure) or (workload.hasty and not self._overruled):
            return best
        workload = replace(workload, suspects=best.suspects())
        glance = replace(
            workload, traces=min(workload.traces, _GLANCE), least=min(workload.least, _GLANCE)
        )
        workload = replace(workload, least=max(workload.least, best.effort.traces))
        tried, given_up = [best.unmatched], 0
        for strategy in rest:
            if any(_makes_no_difference(strategy, failed) for failed in tried):
                continue
            if strategy.by_record and not _draw_counts_differ(best.unmatched.pair):
                continue
            try:
                result = self._under(strategy, inputs, glance, deadline, _OVERRULING_WORK.at)
                if not isinstance(result, Failure):
                    result = self._under(strategy, inputs, workload, deadline, _OVERRULING_WORK.at)
                    if not isinstance(result, Failure):
                        self._overruled, self._favourite = True, strategy
                        return result
                tried.append(result.unmatched)
                if best.unmatched.diagnosis.doubt and not result.unmatched.diagnosis.doubt:
                    best, self._overruled = result, True
            except TimedOut:
                raise
            except LimitReached:
                given_up += 1
        best.effort.skips.add(_OVERRULING_WORK, given_up)
        return best

    def _under_favourite(
        self, inputs: tuple[Any, Any], workload: Workload, deadline: float | None
    ) -> Outcome | None:
        if self._favourite is not None:
            with unless_stuck():
                result = self._under(
                    self._favourite, inputs, workload, deadline, _OVERRULING_WORK.at
                )
                if isinstance(result, Coupled) or result is _UNREFUTED:
                    return result
        self._favourite = None
        return None

    def _under(
        self,
        strategy: Strategy,
        inputs: tuple[Any, Any],
        workload: Workload,
        deadline: float | None,
        max_work: int | None,
    ) -> Outcome | Failure:
        """The outcome under one strategy."""
        test = partial(self._test, workload=workload)
        return self._trees.run_on(
            test, inputs, strategy, self._claim, workload.seed, deadline, max_work
        )

    def _test(self, pair: TreePair, workload: Workload) -> Outcome | Failure:
        if finding := too_long_to_search(pair):
            return finding
        stream = Stream(pair, workload, self._experience, self._solver)
        try:
            coupled = stream.run()
            if stream.endless:
                coupled = with_long_runs(coupled, pair, workload, stream.endless, self._solver)
        except Unmatched as unmatched:
            loss, effort = summed_loss(pair), stream.examination.effort()
            if loss is None:
                return Failure(unmatched, effort, stream.examination.told)
        else:
            if coupled is None:
                return _UNREFUTED
            if pair.claim.ceiling is not None or (loss := summed_loss(pair)) is None:
                return coupled
            if (
                loss.cost is not None and loss.cost > coupled.cost
            ):  # from rounding, as for a softmax
                return coupled
            effort = coupled.effort
        return accepted_sum(loss, effort) or from_sum(loss, effort)

    def _through_epsilon(
        self, inputs: tuple[Any, Any], workload: Workload, deadline: float | None
    ) -> Coupled | Inconclusive | None:
        """The pass that a pure claim, held both ways, gives to a weaker kind of claim."""
        claim = self._claim.sufficient_pure()
        if claim is None or strongest_claim(families_in(self._program)) is not Pure:
            return None
        pure = Coupler(self._program, self._arguments, claim, self._solver)
        ways = []
        for way in (inputs, inputs[::-1]):
            outcome = pure._climb(way, workload, deadline)
            if not isinstance(outcome, Coupled) and outcome is not _UNREFUTED:
                return None
            ways.append(outcome)
        coupled = [way for way in ways if isinstance(way, Coupled)]
        return through_pure(self._claim, *coupled) if len(coupled) == 2 else _UNREFUTED


def _draw_counts_differ(pair: TreePair) -> bool:
    left, right = (min(len(leaf.slots) for leaf in side.leaves) for side in (pair.left, pair.right))
    return left != right


def _makes_no_difference(strategy: Strategy, failed: Unmatched) -> bool:
    """Whether `strategy` differs from one that was tried only in what never came into play."""
    tried = failed.pair.left.vocabulary
    other = tried.strategy
    if (strategy.by_record, strategy.recentres) != (other.by_record, other.recentres):
        return False
    if strategy.merges != other.merges and tried.made_merges:
        return False
    if strategy.coins != other.coins and (tried.made_coins or not other.coins):
        return False
    return strategy.reveals == other.reveals or not can_reveal(failed.pair, failed.bucket)
