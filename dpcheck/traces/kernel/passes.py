"""The steps from accepted certificates to a pair that has passed, and a second check of one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import zip_longest

from dpcheck.constants import Skips
from dpcheck.core.forms import Program
from dpcheck.errors import InternalError
from dpcheck.privacy.claims import Approximate, Claim, Pure, Shifts, ShiftsByOutput
from dpcheck.privacy.curves import LARGEST_EPSILON, Curve, lowest
from dpcheck.seal import SEAL
from dpcheck.traces.kernel.bounds import Bounder, on_fresh_trees, traced_curve
from dpcheck.traces.kernel.certificate import Acceptance
from dpcheck.traces.kernel.examination import Examination
from dpcheck.traces.kernel.keys import ByKeys, GuardedRun, keyed_curve, keyed_pass
from dpcheck.traces.kernel.mixture import Frame, accepted_mixture, joint_effort, mixed_curve
from dpcheck.traces.kernel.rulings import Coupled, Effort, common_source
from dpcheck.traces.kernel.sampled import sampled_curve
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.kernel.summation import accepted_sum, summed_curve, summed_loss


class KeyedRuns:
    """The runs on two frames for all noise, from which the rule for keys gets its curve.

    Making them raises `Unfit` if they cannot be had.
    """

    def __init__(self, program: Program, left: Frame, right: Frame, deadline: float | None) -> None:
        self._program, self._frames = program, (left, right)
        self._runs = GuardedRun(program, left, deadline), GuardedRun(program, right, deadline)

    @property
    def entries(self) -> int:
        """The most entries of either output that noise decides on."""
        return max(sum(map(len, run.entries.values())) for run in self._runs)

    def accepted(self, pair: TreePair, effort: Callable[[Curve], Effort]) -> Coupled | None:
        """The rule's acceptance of `pair`, which must be of these frames, in this order."""
        frames = pair.left.arguments, pair.right.arguments
        if pair.source is not self._program or frames != self._frames:
            raise InternalError("the curve of one pair was about to be given to another")
        curve = keyed_curve(*self._runs)
        return keyed_pass(pair, curve, effort(curve)) if curve else None


def with_further(coupled: Coupled, further: Sequence[Coupled], skips: Skips) -> Coupled:
    """`coupled`, at the cost of the dearest of some further tests of its pair."""
    every = [coupled, *further]
    return Coupled(
        max(each.cost for each in every),
        replace(coupled.effort, skips=Skips(coupled.effort.skips + skips)),
        coupled.rules,
        tuple(accepted for each in every for accepted in each.certificates),
        source=common_source(every),
        seal=SEAL,
    )


def with_effort(summed: Coupled, effort: Effort) -> Coupled:
    """An exact sum, which needs no traces, with the count of those that were run beside it."""
    if summed.rules != ("exact sum",):
        raise InternalError("a coupling was about to be credited with traces that it never met")
    return replace(summed, effort=effort, seal=SEAL)


def through_pure(claim: Claim, forward: Coupled, backward: Coupled) -> Coupled:
    """What a loss that is within a pure claim, both ways, costs under another `claim`."""
    first = forward.certificates[0]
    if first.claim != claim.sufficient_pure():
        raise InternalError("a claim is derived from one that does not imply it")
    cost = claim.from_pure(cost_both_ways(first.claim, first.left, first.right, forward, backward))
    return Coupled(
        cost,
        forward.effort,
        forward.rules,
        forward.certificates + backward.certificates,
        source=common_source([forward, backward]),
        seal=SEAL,
    )


def traced_delta(
    claim: Approximate, left: Frame, right: Frame, parts: Sequence[Coupled]
) -> float | None:
    """The delta that these parts need in their traces. Other noise may need more."""
    curve = _mixed(left, right, parts, [traced_curve(part) for part in parts])
    return curve.delta(_epsilon(claim)) if curve else None


def curves_of(
    program: Program,
    claim: Approximate,
    frames: tuple[Frame, Frame],
    parts: Sequence[Coupled],
    deadline: float | None = None,
    brief: bool = False,
) -> Iterator[Curve]:
    """Curves from the first frame to the second that these parts give, and that hold for all noise.

    Each is at least as low as those before it.
    """
    needed = traced_delta(claim, *frames, parts)
    room = claim.most_delta - (1.0 if needed is None else needed)
    bounder = Bounder(program, room, deadline, brief)
    known: list[Curve | None] = [None] * len(parts)
    for found in zip_longest(*map(bounder.curves, parts)):
        known = [lowest(each) for each in zip(known, found, strict=True)]
        yield from filter(None, [_mixed(*frames, parts, known)])


def _mixed(
    left: Frame, right: Frame, parts: Sequence[Coupled], curves: Sequence[Curve | None]
) -> Curve | None:
    known = [(x.certificates[0], curve) for x, curve in zip(parts, curves, strict=True) if curve]
    return mixed_curve(left, right, known) if 0 < len(known) == len(parts) else None


def _epsilon(claim: Approximate) -> float:
    return LARGEST_EPSILON if claim.ceiling is None else float(claim.ceiling)


def within_delta(
    program: Program,
    claim: Approximate,
    frames: tuple[Frame, Frame],
    parts: Sequence[Coupled],
    deadline: float | None = None,
    brief: bool = False,
) -> Coupled | None:
    """The pass that these parts give to the pair, if a curve of theirs is within the claim."""
    curves = curves_of(program, claim, frames, parts, deadline, brief)
    return next(filter(None, (_passed_at(claim, *frames, parts, each) for each in curves)), None)


def _passed_at(
    claim: Approximate, left: Frame, right: Frame, parts: Sequence[Coupled], curve: Curve
) -> Coupled | None:
    """The pass of a pair that is known to have `curve`, if that is within the claim."""
    if (cost := claim.cost_of(curve)) is None or not claim.allows(cost):
        return None
    accepted = tuple(replace(part.certificates[0], cost=part.cost) for part in parts)
    rules = {rule for part in parts for rule in part.rules} | {"mixture" for _ in parts[1:]}
    whole = Acceptance(left, right, claim, cost, accepted[0].numbering, parts=accepted)
    effort = joint_effort(parts) if parts[1:] else parts[0].effort
    return Coupled(
        cost, effort, tuple(sorted(rules)), (whole,), curve, source=common_source(parts), seal=SEAL
    )


def cost_both_ways(
    claim: Claim,
    left: Frame,
    right: Frame,
    forward: Coupled,
    backward: Coupled,
) -> Fraction:
    """The cost at which a pair passes.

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
            return within_delta(program, claim, (left, right), parts)
        return accepted_mixture(claim, left, right, parts)

    def read(pair: TreePair) -> Coupled | None:
        if isinstance(claim, ByKeys):
            curve = keyed_curve(*(GuardedRun(program, side, None) for side in (left, right)))
            return keyed_pass(pair, curve, no_effort) if curve else None
        if accepted.schedule is None or accepted.certificate is None:
            if isinstance(claim, Shifts):
                return summed_curve(pair, no_effort)
            return accepted_sum(loss, no_effort) if (loss := summed_loss(pair)) else None
        if isinstance(claim, ShiftsByOutput):
            return sampled_curve(pair, accepted.schedule, accepted.certificate)
        ruling = Examination(pair, accepted.schedule).review(accepted.certificate)
        return ruling if isinstance(ruling, Coupled) else None

    return on_fresh_trees(program, accepted, read)


def _held(part: Acceptance) -> Acceptance:
    """A pure part must meet the cost at which it was weighed. Any other gives its curve again."""
    if type(part.claim) is not Pure:
        return part
    return replace(part, claim=replace(part.claim, limit=part.cost))
