"""The steps from accepted certificates to a pair that has passed, and a second check of one."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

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
from dpcheck.privacy.claims import Approximate, Claim, Pure, Shifts, ShiftsByOutput
from dpcheck.privacy.curves import Curve
from dpcheck.privacy.losses import Losses
from dpcheck.tester.kernel.certificate import Acceptance
from dpcheck.tester.kernel.examination import Examination
from dpcheck.tester.kernel.mixture import Frame, accepted_mixture, joint_effort, mixed_curve
from dpcheck.tester.kernel.rulings import Coupled, Effort
from dpcheck.tester.kernel.sampled import sampled_curve
from dpcheck.tester.kernel.shifts import TreePair
from dpcheck.tester.kernel.summation import accepted_sum, summed_curve, summed_loss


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


def curve_of(left: Frame, right: Frame, parts: Sequence[Coupled]) -> Curve | None:
    """The curve from `left` to `right` that the kernel's acceptance of these parts gives."""
    curves = []
    for part in parts:
        first = part.certificates[0]
        curve = (
            Curve(Losses((float(part.cost),)).delta) if type(first.claim) is Pure else part.curve
        )
        if curve is None:
            return None
        curves.append((first, curve))
    return mixed_curve(left, right, curves) if curves else None


def within_delta(
    claim: Approximate, left: Frame, right: Frame, parts: Sequence[Coupled]
) -> Coupled | None:
    """The pass that these parts give to the pair, if their curve is within the claim."""
    curve = curve_of(left, right, parts)
    if curve is None or (cost := claim.cost_of(curve)) is None or not claim.allows(cost):
        return None
    accepted = tuple(replace(part.certificates[0], cost=part.cost) for part in parts)
    rules = {rule for part in parts for rule in part.rules} | {"mixture" for _ in parts[1:]}
    whole = Acceptance(left, right, claim, cost, accepted[0].numbering, parts=accepted)
    effort = joint_effort(parts) if parts[1:] else parts[0].effort
    return Coupled(cost, effort, tuple(sorted(rules)), (whole,), curve)


def cost_both_ways(
    claim: Claim,
    left: Frame,
    right: Frame,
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
    return _redone(program, accepted) is not None


def _redone(program: Program, accepted: Acceptance) -> Coupled | None:
    claim, left, right = accepted.claim, accepted.left, accepted.right
    no_effort = Effort(0, 0, 0, 0, 0)
    if accepted.parts:
        parts = [again for part in accepted.parts if (again := _redone(program, _held(part)))]
        if len(parts) < len(accepted.parts):
            return None
        if isinstance(claim, Approximate):
            return within_delta(claim, left, right, parts)
        return accepted_mixture(claim, left, right, parts)
    code, exemptions = compile_program(program), accepted.numbering.exemptions.copy()

    def attempt() -> Coupled | None:
        fresh = accepted.numbering.vocabulary(exemptions)
        ours, theirs = (Tree(code, side, fresh) for side in (left, right))
        pair = TreePair(ours, theirs, claim, np.random.default_rng(0))
        # These show how long runs are.
        walk(theirs, PILOT_RUNS, NoiseSource(pair.rng), random=PILOT_RUNS)
        if accepted.schedule is None or accepted.certificate is None:
            if isinstance(claim, Shifts):
                return summed_curve(pair, no_effort)
            return accepted_sum(loss, no_effort) if (loss := summed_loss(pair)) else None
        if isinstance(claim, ShiftsByOutput):
            return sampled_curve(pair, accepted.schedule, accepted.certificate)
        ruling = Examination(pair, accepted.schedule).review(accepted.certificate)
        return ruling if isinstance(ruling, Coupled) else None

    with np.errstate(all="ignore"):
        return until_settled(attempt)


def _held(part: Acceptance) -> Acceptance:
    """A pure part must meet the cost at which it was weighed. Any other gives its curve again."""
    if type(part.claim) is not Pure:
        return part
    return replace(part, claim=replace(part.claim, limit=part.cost))
