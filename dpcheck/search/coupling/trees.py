"""The trees of paths of the pair at hand, under each strategy."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from dpcheck.core.forms import Program
from dpcheck.privacy.claims import Claim
from dpcheck.traces.batch.sampling import NoiseSource
from dpcheck.traces.batch.walking import walk
from dpcheck.traces.kernel.preconditions import confirm_crash, exclusion
from dpcheck.traces.kernel.rulings import Excluded
from dpcheck.traces.kernel.shifts import Code, TreePair
from dpcheck.traces.symbolic.compiler import frame_for
from dpcheck.traces.symbolic.paths import Tree
from dpcheck.traces.symbolic.run import Exemptions, until_settled
from dpcheck.traces.symbolic.vocabulary import Strategy, Vocabulary

T = TypeVar("T")

FIRST_BY_OUTPUT, FIRST_IN_SEQUENCE = Strategy(coins=True), Strategy(in_sequence=True)


class Trees:
    """Of one mechanism, with one setting of its public arguments."""

    def __init__(self, program: Program, arguments: Mapping[str, Any]) -> None:
        self.program, self.arguments = program, arguments
        self.exemptions = Exemptions()
        self.work = 0  # steps spent on new paths
        self._code = Code(program)
        self._trees: dict[Strategy, dict[str, Tree]] = {}  # of the last pair

    def forget(self) -> None:
        self._trees.clear()

    def frame(self, private: Any) -> dict[str, Any]:
        return frame_for(self.program, private, self.arguments)

    def run_on(
        self,
        test: Callable[[TreePair], T],
        inputs: tuple[Any, Any],
        strategy: Strategy,
        claim: Claim,
        seed: int,
        deadline: float | None,
        max_work: int | None = None,
    ) -> T | Excluded:
        """What `test` says of the trees of `inputs`, unless the mechanism does not accept them."""

        def attempt() -> T | Excluded:
            pair = TreePair(*self._of(inputs, strategy), claim, np.random.default_rng(seed))
            before = pair.left.work + pair.right.work
            try:
                for side in (pair.left, pair.right):
                    side.deadline, side.max_work = deadline, max_work
                    if not side.leaves:  # one run shows whether it accepts its input
                        walk(side, 1, NoiseSource(pair.rng), random=1)
                        confirm_crash(self.program, side)
                return exclusion(pair, self.program.main.parameters[0]) or test(pair)
            finally:
                self.work += pair.left.work + pair.right.work - before

        return until_settled(attempt, self.forget)

    def _of(self, inputs: tuple[Any, Any], strategy: Strategy) -> tuple[Tree, Tree]:
        names = [repr(private) for private in inputs]
        last = self._trees.get(strategy, {})
        # Successive pairs often have one input in common, whose paths are then known already.
        trees = {name: last[name] for name in names if name in last}
        if strategy not in (FIRST_BY_OUTPUT, FIRST_IN_SEQUENCE) and len(trees) < len(last):
            trees = {}  # a later strategy is judged by all the work on its trees
        known = [each.vocabulary for each in trees.values()]
        vocabulary = known[0] if known else Vocabulary(strategy, self.exemptions)
        for name, private in zip(names, inputs, strict=True):
            if name not in trees:
                trees[name] = Tree(self._code, self.frame(private), vocabulary)
        self._trees[strategy] = trees
        return trees[names[0]], trees[names[1]]
