"""The test of one pair, one way: tries each strategy that could make a difference, in turn."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from dpcheck.constants import Cutoff, Patience
from dpcheck.interpret.batch.sampling import NoiseSource
from dpcheck.interpret.batch.walking import walk
from dpcheck.interpret.limits import LimitReached, TimedOut
from dpcheck.interpret.symbolic.accidents import own_faults
from dpcheck.interpret.symbolic.draws import families_in
from dpcheck.interpret.symbolic.paths import Tree
from dpcheck.interpret.symbolic.run import Exemptions, until_settled
from dpcheck.interpret.symbolic.statements import compile_program, frame_for
from dpcheck.interpret.symbolic.vocabulary import Strategy, Vocabulary
from dpcheck.lang.tree import Program
from dpcheck.privacy.claims import Claim, Pure, strongest_claim
from dpcheck.privacy.families import COIN
from dpcheck.tester.coupling.assignment import CROWDED, Experience, can_reveal
from dpcheck.tester.coupling.failures import Failure, from_sum, report, too_long_to_search
from dpcheck.tester.coupling.long_runs import with_long_runs
from dpcheck.tester.coupling.outcomes import (
    Coupled,
    Inconclusive,
    Outcome,
)
from dpcheck.tester.coupling.pins import Calls, coupled_parts, likely_pins
from dpcheck.tester.coupling.refinement import Unmatched, unless_stuck
from dpcheck.tester.coupling.smt import Solver
from dpcheck.tester.coupling.stream import Plan, Stream
from dpcheck.tester.kernel.mixture import accepted_mixture
from dpcheck.tester.kernel.passes import through_pure
from dpcheck.tester.kernel.preconditions import confirm_crash, exclusion
from dpcheck.tester.kernel.shifts import TreePair
from dpcheck.tester.kernel.summation import accepted_sum, summed_loss

_LADDER = (
    Strategy(coins=True),
    Strategy(),
    Strategy(by_record=True),
    Strategy(reveals=True),
    Strategy(merges=False, coins=True),
    Strategy(merges=False),
    Strategy(merges=False, reveals=True),
)
_ONE_COUPLING_LADDER = (Strategy(in_sequence=True), Strategy(merges=False, in_sequence=True))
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
        self._code = compile_program(program)
        self._exemptions = Exemptions()
        self._experience = Experience()
        self._trees: dict[Strategy, dict[str, Tree]] = {}  # of the last pair
        self._overruled = False  # whether a later strategy has ever made a difference
        self._favourite: Strategy | None = None  # the last to do so, which goes first
        # Z3 is slow on an output that several paths give. So the first time, they are told apart.
        self._sparing = budget.by_output and budget.ceiling is not None
        self._mixes = False  # whether a mixture has ever passed a pair; it then goes first
        self._parts: dict[Claim, Coupler] = {}
        self.work = 0  # steps spent on new paths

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
        plan = Plan(traces, min(min_traces or traces, traces), seed, hasty)
        try:
            with np.errstate(all="ignore"), own_faults():
                pure = self._through_epsilon((left, right), plan, deadline)
                result = pure or self._mixing((left, right), plan, deadline)
                if not isinstance(result, Failure):
                    return result
                exemptions = self._exemptions.copy()
                finding = report(result, self._solver, explain)
                if exemptions != self._exemptions:  # the trees are stale
                    self._trees.clear()
                return finding
        except LimitReached as limit:
            self._trees.clear()
            return Inconclusive(limit.reason, timed_out=isinstance(limit, TimedOut))

    def _mixing(
        self, inputs: tuple[Any, Any], plan: Plan, deadline: float | None
    ) -> Outcome | Failure:
        """The outcome of the ladder; or that of a mixture, if it passes."""
        if self._mixes and (mixed := self._mixture(inputs, plan, deadline)):
            return mixed
        result = self._climb(inputs, plan, deadline)
        if self._mixes or not isinstance(result, Failure):
            return result
        mixed = self._mixture(inputs, plan, deadline)
        self._mixes = mixed is not None
        return mixed or result

    def _mixture(
        self, inputs: tuple[Any, Any], plan: Plan, deadline: float | None
    ) -> Coupled | None:
        """The pass that comes of fixing the coin of the record that differs, if one does."""
        if not isinstance(self._claim, Pure) or COIN not in families_in(self._program):
            return None
        if not all(isinstance(side, list | tuple | dict) for side in inputs):
            return None
        left, right = (frame_for(self._program, side, self._arguments) for side in inputs)

        def part(claim: Claim, ours: Any, theirs: Any) -> Outcome | Failure:
            if claim not in self._parts:
                self._parts[claim] = Coupler(self._program, self._arguments, claim, self._solver)
            coupler = self._parts[claim]
            before, whole = coupler.work, replace(plan, hasty=False)
            try:
                for strategy in (Strategy(), _LADDER[0]):  # a sum of coins must not be one coin
                    result = coupler._under(strategy, (ours, theirs), whole, deadline, None)
                    if isinstance(result, Coupled):
                        break
                return result
            finally:
                self.work += coupler.work - before

        def coins() -> tuple[Calls, Calls]:
            pair = self._pair(_LADDER[0], inputs, plan.seed)
            for side in (pair.left, pair.right):
                side.deadline, side.max_work = deadline, None
                walk(side, 1, NoiseSource(pair.rng), random=1)
            return pair.left.coins, pair.right.coins

        for pins in likely_pins(inputs, *until_settled(coins, self._trees.clear)):
            parts = coupled_parts(self._claim, inputs, pins, part)
            if mixed := accepted_mixture(self._claim, left, right, parts):
                return mixed
        return None

    def _climb(
        self, inputs: tuple[Any, Any], plan: Plan, deadline: float | None
    ) -> Outcome | Failure:
        """The first outcome on the ladder, or else the first failure that is beyond doubt."""
        first, *rest = _LADDER if self._claim.by_output else _ONE_COUPLING_LADDER
        if favoured := self._under_favourite(inputs, plan, deadline):
            return favoured
        sparing = self._sparing and not plan.hasty
        best = self._under(first, inputs, replace(plan, sparing=sparing), deadline, None)
        if isinstance(best, Failure) and best.unmatched.diagnosis.doubt is CROWDED:
            merges = not best.unmatched.pair.left.vocabulary.made_merges  # only those of builtins
            self._sparing, self._favourite = False, Strategy(merges=merges, reveals=True)
            return self._climb(inputs, replace(plan, suspects=best.suspects()), deadline)
        if not isinstance(best, Failure) or (plan.hasty and not self._overruled):
            return best
        plan = replace(plan, suspects=best.suspects())
        glance = replace(plan, traces=min(plan.traces, _GLANCE), least=min(plan.least, _GLANCE))
        plan = replace(plan, least=max(plan.least, best.effort.traces))
        tried, given_up = [best.unmatched], 0
        for strategy in rest:
            if any(_makes_no_difference(strategy, failed) for failed in tried):
                continue
            if strategy.by_record and not _draw_counts_differ(best.unmatched.pair):
                continue
            try:
                result = self._under(strategy, inputs, glance, deadline, _OVERRULING_WORK.at)
                if not isinstance(result, Failure):
                    result = self._under(strategy, inputs, plan, deadline, _OVERRULING_WORK.at)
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
        self, inputs: tuple[Any, Any], plan: Plan, deadline: float | None
    ) -> Outcome | None:
        if self._favourite is not None:
            with unless_stuck():
                result = self._under(self._favourite, inputs, plan, deadline, _OVERRULING_WORK.at)
                if isinstance(result, Coupled) or result is _UNREFUTED:
                    return result
        self._favourite = None
        return None

    def _under(
        self,
        strategy: Strategy,
        inputs: tuple[Any, Any],
        plan: Plan,
        deadline: float | None,
        max_work: int | None,
    ) -> Outcome | Failure:
        """The outcome under one strategy."""

        def attempt() -> Outcome | Failure:
            pair = self._pair(strategy, inputs, plan.seed)
            for side in (pair.left, pair.right):
                side.deadline, side.max_work = deadline, max_work
            before = pair.left.work + pair.right.work
            try:
                return self._test(pair, plan)
            finally:
                self.work += pair.left.work + pair.right.work - before

        return until_settled(attempt, self._trees.clear)

    def _test(self, pair: TreePair, plan: Plan) -> Outcome | Failure:
        for side in (pair.left, pair.right):
            if not side.leaves:  # one run shows whether it accepts its input, and how long it takes
                walk(side, 1, NoiseSource(pair.rng), random=1)
                confirm_crash(self._program, side)
        excluded = exclusion(pair, self._program.main.parameters[0].name)
        if excluded is not None:
            return excluded
        if finding := too_long_to_search(pair):
            return finding
        stream = Stream(pair, plan, self._experience, self._solver)
        try:
            coupled = stream.run()
            if stream.endless:
                coupled = with_long_runs(coupled, pair, plan, stream.endless, self._solver)
        except Unmatched as unmatched:
            loss, effort = summed_loss(pair), stream.examination.effort()
            if loss is None:
                return Failure(unmatched, effort, stream.examination.told)
        else:
            if coupled is None:
                return _UNREFUTED
            if pair.claim.ceiling is not None or (loss := summed_loss(pair)) is None:
                return coupled
            effort = coupled.effort
        return accepted_sum(loss, effort) or from_sum(loss, effort)

    def _pair(self, strategy: Strategy, inputs: tuple[Any, Any], seed: int) -> TreePair:
        names = [repr(private) for private in inputs]
        last = self._trees.get(strategy, {})
        # Successive pairs often have one input in common, whose paths are then known already.
        trees = {name: last[name] for name in names if name in last}
        if strategy not in (_LADDER[0], _ONE_COUPLING_LADDER[0]) and len(trees) < len(last):
            trees = {}  # a later strategy is judged by all the work on its trees
        known = [each.vocabulary for each in trees.values()]
        vocabulary = known[0] if known else Vocabulary(strategy, self._exemptions)
        for name, private in zip(names, inputs, strict=True):
            if name not in trees:
                frame = frame_for(self._program, private, self._arguments)
                trees[name] = Tree(self._code, frame, vocabulary)
        self._trees[strategy] = trees
        left, right = (trees[name] for name in names)
        return TreePair(left, right, self._claim, np.random.default_rng(seed))

    def _through_epsilon(
        self, inputs: tuple[Any, Any], plan: Plan, deadline: float | None
    ) -> Coupled | Inconclusive | None:
        """The pass that a pure claim, held both ways, gives to a weaker kind of claim."""
        claim = self._claim.sufficient_pure()
        if claim is None or strongest_claim(families_in(self._program)) is not Pure:
            return None
        pure = Coupler(self._program, self._arguments, claim, self._solver)
        ways = []
        for way in (inputs, inputs[::-1]):
            outcome = pure._climb(way, plan, deadline)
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
    if strategy.by_record != other.by_record:
        return False
    if strategy.merges != other.merges and tried.made_merges:
        return False
    if strategy.coins != other.coins and (tried.made_coins or not other.coins):
        return False
    return strategy.reveals == other.reveals or not can_reveal(failed.pair, failed.bucket)
