"""The test of one pair, one way: tries each strategy that could make a difference, in turn."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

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
from dpcheck.tester.coupling.assignment import Experience
from dpcheck.tester.coupling.failures import Failure, from_sum, report
from dpcheck.tester.coupling.long_runs import cost_with_long_runs
from dpcheck.tester.coupling.outcomes import (
    Coupled,
    Inconclusive,
    Outcome,
)
from dpcheck.tester.coupling.refinement import Unmatched, unless_stuck
from dpcheck.tester.coupling.smt import Solver
from dpcheck.tester.coupling.stream import Plan, Stream
from dpcheck.tester.kernel.preconditions import exclusion
from dpcheck.tester.kernel.shifts import TreePair
from dpcheck.tester.kernel.summation import summed_loss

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
_OVERRULING_WORK = 300_000
_GLANCE = 48  # traces, on which a later strategy is tried before it gets them all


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
        self.work = 0  # steps spent on new paths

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
        test only looks for a failure: its cost is not the least, and its finding may be overruled
        by a strategy that no pair has needed so far.
        """
        plan = Plan(traces, min(min_traces or traces, traces), seed, self._claim.ceiling, hasty)
        try:
            with np.errstate(all="ignore"), own_faults():
                pure = self._through_epsilon((left, right), plan, deadline)
                result = pure or self._climb((left, right), plan, deadline)
                if not isinstance(result, Failure):
                    return result
                return report(result, self._solver, explain)
        except LimitReached as limit:
            self._trees.clear()
            return Inconclusive(limit.reason, timed_out=isinstance(limit, TimedOut))

    def _climb(
        self, inputs: tuple[Any, Any], plan: Plan, deadline: float | None
    ) -> Outcome | Failure:
        """The first outcome on the ladder, or else the first failure that is beyond doubt."""
        first, *rest = _LADDER if self._claim.by_output else _ONE_COUPLING_LADDER
        best = self._under(first, inputs, plan, deadline, None)
        if not isinstance(best, Failure) or (plan.hasty and not self._overruled):
            return best
        plan = replace(plan, suspects=best.suspects())
        glance = replace(plan, traces=min(plan.traces, _GLANCE), least=min(plan.least, _GLANCE))
        plan = replace(plan, least=max(plan.least, best.effort.traces))
        tried = [best.unmatched]
        for strategy in rest:
            if any(_makes_no_difference(strategy, failed) for failed in tried):
                continue
            if strategy.by_record and not _draw_counts_differ(best.unmatched.pair):
                continue
            with unless_stuck():
                result = self._under(strategy, inputs, glance, deadline, _OVERRULING_WORK)
                if not isinstance(result, Failure):
                    result = self._under(strategy, inputs, plan, deadline, _OVERRULING_WORK)
                    if not isinstance(result, Failure):
                        self._overruled = True
                        return result
                tried.append(result.unmatched)
                if best.unmatched.diagnosis.doubt and not result.unmatched.diagnosis.doubt:
                    best, self._overruled = result, True
        return best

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
        excluded = exclusion(pair, self._program.main.parameters[0].name)
        if excluded is not None:
            return excluded
        stream = Stream(pair, plan, self._experience, self._solver)
        result: Coupled | Failure
        try:
            result = Coupled(stream.run(), stream.effort(), tuple(sorted(stream.rules)))
            if stream.endless:
                result = replace(result, cost=cost_with_long_runs(pair, plan, stream, result.cost))
        except Unmatched as unmatched:
            result = Failure(unmatched, stream.effort(), stream.told)
        only_coins = set(pair.families) == {COIN} and isinstance(pair.claim, Pure)
        wants_sum = plan.ceiling is None or isinstance(result, Failure)
        if only_coins and wants_sum and (loss := summed_loss(pair)):
            return from_sum(loss, plan.ceiling, result.effort)
        return result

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
    ) -> Coupled | None:
        """The pass that a pure claim, held both ways, gives to a weaker kind of claim."""
        claim = self._claim.sufficient_pure()
        if claim is None or strongest_claim(families_in(self._program)) is not Pure:
            return None
        pure = Coupler(self._program, self._arguments, claim, self._solver)
        plan, ways = replace(plan, ceiling=claim.ceiling), []
        for way in (inputs, inputs[::-1]):
            outcome = pure._climb(way, plan, deadline)
            if not isinstance(outcome, Coupled):
                return None
            ways.append(outcome)
        return replace(ways[0], cost=self._claim.from_pure(max(way.cost for way in ways)))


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
    can_reveal = tried.has_choices or len(failed.bucket.by_leaf()) > 1
    return strategy.reveals == other.reveals or not can_reveal
