"""The exact-sum rule, for a mechanism whose only randomness is a few coins.

Why it is sound. It is the definition: every outcome of the coins is enumerated on both sides, the
probabilities are added up by output, in interval arithmetic, and the largest ratio is rounded up.
Unlike a coupling, it sees that two paths to one output can make up for each other.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction

from dpcheck.constants import Cutoff, Patience
from dpcheck.privacy.claims import Pure
from dpcheck.privacy.curves import Curve
from dpcheck.privacy.families.coin import Coin
from dpcheck.privacy.intervals import Interval, intervals, upper_end
from dpcheck.privacy.losses import Losses
from dpcheck.seal import SEAL
from dpcheck.traces.kernel.exact import Trace, Unfollowable, run_exactly
from dpcheck.traces.kernel.examination import acceptance
from dpcheck.traces.kernel.rulings import Coupled, Effort
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.limits import check_deadline
from dpcheck.traces.shapes import Shape
from dpcheck.traces.symbolic.paths import Tree
from dpcheck.traces.symbolic.vocabulary import DrawSlot

# Of the coins of one input: about half a second.
MAX_OUTCOMES = Cutoff(1024, "exact sums left undone, as the coins have too many outcomes")
# Steps spent on new paths, after which the tree is taken to be endless.
_MAX_WORK: Patience[int] = 60_000


@dataclass(frozen=True)
class Loss:
    """The output with the largest log ratio, which is None if the right input never gives it."""

    pair: TreePair
    cost: Fraction | None
    trace: Trace

    @property
    def shape(self) -> Shape:
        assert self.trace.leaf is not None
        values, holes = zip(*self.trace.output()[1], (0, False), strict=True)
        return self.trace.leaf.shape(values, holes)


def summed_loss(pair: TreePair) -> Loss | None:
    """The true loss from left to right; None if there is other noise, or too many outcomes."""
    if not isinstance(pair.claim, Pure) or not has_only_coins(pair):
        return None
    left = _distribution(pair.left)
    right = left and _distribution(pair.right)
    if not left or not right:
        pair.skips.add(MAX_OUTCOMES)
        return None
    losses = []
    for output, (chance, trace) in left.items():
        if output not in right:
            return Loss(pair, None, trace)
        losses.append((upper_end(intervals().log(chance / right[output][0])), trace))
    return Loss(pair, *max(losses, key=lambda loss: loss[0]))


def accepted_sum(loss: Loss, effort: Effort) -> Coupled | None:
    """The pass that a summed loss gives, if it is within the claim."""
    if loss.cost is None or not loss.pair.claim.allows(loss.cost):
        return None
    return Coupled(
        loss.cost,
        effort,
        ("exact sum",),
        (acceptance(loss.pair, loss.cost),),
        source=loss.pair.source,
        seal=SEAL,
    )


def summed_curve(pair: TreePair, effort: Effort) -> Coupled | None:
    """The true curve from left to right; None if there is other noise, or too many outcomes."""
    left = _distribution(pair.left) if has_only_coins(pair) else None
    right = left and _distribution(pair.right)
    if not left or not right:
        return None
    log, shared = intervals().log, [output for output in left if output in right]
    losses = Losses(
        [0.0, *(float(log(left[each][0] / right[each][0]).b) for each in shared)],
        [0.0, *(float(left[each][0].b) for each in shared)],
        lost=sum(float(chance.b) for output, (chance, _) in left.items() if output not in right),
    )
    accepted = acceptance(pair, Fraction(0))
    return Coupled(
        Fraction(0),
        effort,
        ("exact sum",),
        (accepted,),
        Curve(losses.delta),
        source=pair.source,
        seal=SEAL,
    )


def has_only_coins(pair: TreePair) -> bool:
    return bool(pair.families) and all(isinstance(family, Coin) for family in pair.families)


def _outcomes(slots: list[DrawSlot]) -> int:
    return math.prod(max(2, len(slot.law.values)) for slot in slots if slot.law)


def _distribution(tree: Tree) -> dict[Hashable, tuple[Interval, Trace]] | None:
    """The probability of each output, with one run that gives it."""
    found: dict[Hashable, tuple[Interval, Trace]] = {}
    waiting: list[dict[int, Fraction]] = [{}]
    work = tree.work + _MAX_WORK

    def supply(slot: DrawSlot, trace: Trace) -> Fraction:
        if slot.law is None:
            raise Unfollowable
        if slot.row in fixed:
            return fixed[slot.row]
        first, *others = map(Fraction, slot.law.values)
        waiting.extend({**trace.samples, slot.row: other} for other in others)
        return first

    for _ in range(MAX_OUTCOMES.at):
        check_deadline(tree.deadline)
        fixed = waiting.pop()
        trace = run_exactly(tree, supply)
        if trace.leaf is None or tree.work > work:
            return None
        if any(_outcomes(node.slots) > MAX_OUTCOMES.at for node in trace.leaf.nodes):
            return None
        coins = trace.leaf.slots.values()
        chance = intervals().fprod(
            trace.law(coin).chances[float(trace.samples[coin.row])] for coin in coins
        )
        form_id, cells = trace.output()
        output = form_id, tuple(cells)
        found[output] = chance + found.get(output, (0,))[0], trace
        if not waiting:
            return found
    return None
