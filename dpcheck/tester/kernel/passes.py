"""The steps from accepted certificates to a pair that has passed, and a second check of one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from dpcheck.constants import Skips
from dpcheck.errors import InternalError
from dpcheck.interpret.batch.random_runs import PILOT_RUNS
from dpcheck.interpret.batch.sampling import NoiseSource
from dpcheck.interpret.batch.walking import walk
from dpcheck.interpret.symbolic.paths import Tree
from dpcheck.interpret.symbolic.run import until_settled
from dpcheck.interpret.symbolic.statements import compile_program
from dpcheck.lang.tree import Program
from dpcheck.privacy.claims import Claim
from dpcheck.tester.kernel.certificate import Acceptance
from dpcheck.tester.kernel.examination import Examination
from dpcheck.tester.kernel.mixture import mixed_cost
from dpcheck.tester.kernel.rulings import Coupled
from dpcheck.tester.kernel.shifts import TreePair
from dpcheck.tester.kernel.summation import summed_loss


def with_further(coupled: Coupled, further: Sequence[Coupled], skips: Skips) -> Coupled:
    """`coupled`, at the cost of the dearest of some further tests of its pair."""
    every = [coupled, *further]
    return Coupled(
        max(each.cost for each in every),
        replace(coupled.effort, skips=Skips(coupled.effort.skips + skips)),
        coupled.rules,
        tuple(accepted for each in every for accepted in each.certificates),
    )


def through_pure(claim: Claim, forward: Coupled, backward: Coupled) -> Coupled:
    """What a loss that is within a pure claim, both ways, costs under another `claim`."""
    first = forward.certificates[0]
    if first.claim != claim.sufficient_pure():
        raise InternalError("a claim is derived from one that does not imply it")
    cost = claim.from_pure(cost_both_ways(first.claim, first.left, first.right, forward, backward))
    return Coupled(
        cost, forward.effort, forward.rules, forward.certificates + backward.certificates
    )


def cost_both_ways(
    claim: Claim,
    left: Mapping[str, Any],
    right: Mapping[str, Any],
    forward: Coupled,
    backward: Coupled,
) -> Fraction:
    """The cost at which a pair passes. Every pass of a pair goes through here.

    It takes the kernel's acceptance of each way, for these very inputs, and for this claim or
    the pure one that implies it.
    """
    claims = claim, claim.sufficient_pure()
    for way, inputs in ((forward, (left, right)), (backward, (right, left))):
        first = way.certificates[0] if way.certificates else None
        fits = first and (first.left, first.right) == inputs
        if not (first and fits and first.claim in claims and claim.allows(way.cost)):
            raise InternalError("a pair was about to pass without a certificate for it")
    return max(forward.cost, backward.cost)


def recheck(program: Program, accepted: Acceptance) -> bool:
    """Whether the kernel alone, starting from the source, accepts a certificate again.

    It draws the same random traces. Those that the search added are not kept.
    """
    if accepted.parts:
        cost = mixed_cost(accepted.left, accepted.right, accepted.parts)
        parts = (replace(p, claim=replace(p.claim, limit=p.cost)) for p in accepted.parts)
        return accepted.claim.allows(cost) and all(recheck(program, part) for part in parts)
    code, exemptions = compile_program(program), accepted.numbering.exemptions.copy()

    def attempt() -> bool:
        fresh = accepted.numbering.vocabulary(exemptions)
        left, right = (Tree(code, side, fresh) for side in (accepted.left, accepted.right))
        pair = TreePair(left, right, accepted.claim, np.random.default_rng(0))
        walk(right, PILOT_RUNS, NoiseSource(pair.rng), random=PILOT_RUNS)  # shows how long runs are
        if accepted.schedule is None or accepted.certificate is None:
            loss = summed_loss(pair)
            return loss is not None and accepted.claim.allows(loss.cost)
        ruling = Examination(pair, accepted.schedule).review(accepted.certificate)
        return isinstance(ruling, Coupled)

    with np.errstate(all="ignore"):
        return until_settled(attempt)
