"""The mixture rule, for subsampling: one coin is fixed each way in turn, and the parts are weighed.

Why it is sound. A `Pin` names at most one call of `bernoulli` in a run, by what the run has done
before it, and that call has the bias p. Its coin may as well be tossed before the run starts. So
the outputs on that input have the density p L1 + (1 - p) L0, where Lv is that of the runs with the
coin fixed at v. An input without a pin is a mixture of one part. Let the left parts Lv have the
weights p(v), and the right parts Rw the weights q(w). A part that was coupled at the cost c(v, w)
has Lv <= exp(c(v, w)) Rw on every output, so the ratio of the two mixtures there is at most

    sum_v p(v) Lv / sum_w q(w) max_v exp(-c(v, w)) Lv,

where a pair of parts that was not coupled has an infinite cost. That depends on t = L1 / L0 alone.
Between the values of t at which a maximum changes hands, it is a ratio of two linear functions,
and so is monotone. The bound is therefore the largest of its values there, at 0 and at infinity.

For a record that is kept with chance p and then costs c, this gives ln(1 + p (exp(c) - 1)).

For a delta, let both inputs have the weights 1 - p and p; one without a pin has two equal parts.
Put R0 in place of L0, which adds at most (1 - p) times their total variation. With
exp(e) = 1 + (exp(epsilon) - 1) / p and b = exp(epsilon - e), the left density less exp(epsilon)
times the right is then p (L1 - exp(e) ((1 - b) R0 + b R1)), and its positive part is convex
(Balle, Barthe and Gaboardi, 2018).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from dpcheck.constants import Margin, Skips
from dpcheck.core.operations import Value
from dpcheck.errors import InternalError
from dpcheck.privacy.claims import Claim, Pure
from dpcheck.privacy.curves import Curve
from dpcheck.privacy.intervals import Interval, enclose, intervals, upper_end
from dpcheck.seal import SEAL
from dpcheck.traces.kernel.certificate import Acceptance
from dpcheck.traces.kernel.rulings import Coupled, Effort, common_source
from dpcheck.traces.symbolic.run import PIN
from dpcheck.traces.symbolic.vocabulary import APART

Frame = Mapping[str, Value]
_ROUNDING: Margin[float] = 1e-12


def accepted_mixture(
    claim: Claim, left: Frame, right: Frame, parts: Sequence[Coupled]
) -> Coupled | None:
    """The pass that these parts give to the pair, if their mixture is within the claim."""
    accepted = tuple(replace(part.certificates[0], cost=part.cost) for part in parts)
    cost = mixed_cost(left, right, accepted) if parts and isinstance(claim, Pure) else None
    if cost is None or not claim.allows(cost):
        return None
    rules = sorted({"mixture", *(rule for part in parts for rule in part.rules)})
    whole = Acceptance(left, right, claim, cost, accepted[0].numbering, parts=accepted)
    return Coupled(
        cost, joint_effort(parts), tuple(rules), (whole,), source=common_source(parts), seal=SEAL
    )


def joint_effort(parts: Sequence[Coupled]) -> Effort:
    """The masses that the parts' traces may have missed add up."""
    efforts = [part.effort for part in parts]
    return replace(
        min(efforts, key=lambda each: each.traces),
        buckets=sum(each.buckets for each in efforts),
        draws=max(each.draws for each in efforts),
        thin_mass=min(1.0, sum(each.thin_mass for each in efforts)),
        shift_range=max(each.shift_range for each in efforts),
        smallest_scale=min(filter(None, (each.smallest_scale for each in efforts)), default=0.0),
        exceptions=tuple(dict.fromkeys(raised for each in efforts for raised in each.exceptions)),
        skips=Skips(sum((each.skips for each in efforts[1:]), efforts[0].skips)),
    )


def mixed_curve(
    left: Frame, right: Frame, parts: Sequence[tuple[Acceptance, Curve]]
) -> Curve | None:
    """The curve from `left` to `right`, if these parts give one."""
    ours = _weights(left, [part.left for part, _ in parts])
    theirs = _weights(right, [part.right for part, _ in parts])
    curves = {(_side(part.left), _side(part.right)): curve.delta for part, curve in parts}
    biases = {weights[True] for weights in (ours, theirs) if True in weights}
    wanted = [(False, False), (True in ours, False), (True in ours, True in theirs)]
    if len(biases) > 1 or any(each not in curves for each in wanted):
        return None
    without, against_without, against_with = (curves[each] for each in wanted)
    if not biases:
        return Curve(without)
    p = float(biases.pop())

    def delta(epsilon: float) -> float:
        b = p / (p * math.exp(-epsilon) - math.expm1(-epsilon))
        e = epsilon - math.log(b)
        mixed = (1 - p) * without(0.0) + p * ((1 - b) * against_without(e) + b * against_with(e))
        return mixed * (1 + _ROUNDING)

    return Curve(delta)


def mixed_cost(left: Frame, right: Frame, parts: Sequence[Acceptance]) -> Fraction | None:
    """The loss from `left` to `right`, rounded up; None if the parts give it no bound."""
    if not all(isinstance(part.claim, Pure) for part in parts):
        raise InternalError("a part of a mixture has a cost that does not bound each output")
    ours = _weights(left, [part.left for part in parts])
    theirs = _weights(right, [part.right for part in parts])
    costs = {(_side(part.left), _side(part.right)): part.cost for part in parts}
    if {v for v, _ in costs} != set(ours):
        return None
    # The logs of the left parts' densities, at each point where the bound may be largest.
    points: list[dict[bool, Fraction]] = [{v: Fraction(0)} for v in ours]
    points += [{v: costs[v, w] for v in ours} for w in theirs if all((v, w) in costs for v in ours)]
    return max(_log_ratio(point, ours, theirs, costs) for point in points)


def _log_ratio(
    logs: Mapping[bool, Fraction],
    ours: Mapping[bool, Fraction],
    theirs: Mapping[bool, Fraction],
    costs: Mapping[tuple[bool, bool], Fraction],
) -> Fraction:
    def mixed(weights: Mapping[bool, Fraction], parts: Mapping[bool, Fraction]) -> Interval:
        first, *rest = (enclose(weights[k]) * intervals().exp(enclose(parts[k])) for k in parts)
        return sum(rest, first)

    floors = {w: [logs[v] - costs[v, w] for v in logs if (v, w) in costs] for w in theirs}
    least = {w: max(each) for w, each in floors.items() if each}
    return upper_end(intervals().log(mixed(ours, logs) / mixed(theirs, least)))


def _side(frame: Frame) -> bool:
    return PIN in frame and bool(frame[PIN].side)


def _weights(whole: Frame, parts: Sequence[Frame]) -> dict[bool, Fraction]:
    """The weight of each part of one input. They must differ in the side of one pin alone."""
    pins = {PIN in part and replace(part[PIN], side=True) for part in parts}
    rest = (
        {name: value for name, value in part.items() if name not in (PIN, APART)} for part in parts
    )
    if len(pins) != 1 or any(each != whole for each in rest):
        raise InternalError("the parts of a mixture are not those of one coin on one input")
    if not (pin := pins.pop()):
        return {False: Fraction(1)}
    if not 0 < pin.bias < 1:
        raise InternalError("a pinned coin has only one side")
    return {False: 1 - Fraction(pin.bias), True: Fraction(pin.bias)}
