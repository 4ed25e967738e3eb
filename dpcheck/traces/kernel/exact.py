"""One trace, carried over in rational arithmetic. This is what decides costs and near ties."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from dpcheck.core.operations import Value
from dpcheck.privacy.claims import Claim
from dpcheck.privacy.families import SOFTMAX
from dpcheck.privacy.numeric import Rational
from dpcheck.traces.batch.traces import Runs
from dpcheck.traces.kernel.choices import logit_range, priced_as
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.limits import LimitReached
from dpcheck.traces.symbolic.coins import Law, log_ratio_upper, softmax_law
from dpcheck.traces.symbolic.paths import Leaf, Node, Tree
from dpcheck.traces.symbolic.vocabulary import DrawSlot
from dpcheck.traces.terms import FIRST_LABEL, Kind, Operand, Term, exactly

Moves = Callable[[int], Fraction | float | None]


class Unfollowable(Exception):
    """A run cannot go on in rationals: a float overflowed, or a coin has no such side."""


@dataclass
class Trace:
    """One run. `leaf` is None if it could not be followed to its end."""

    samples: dict[int, Fraction] = field(default_factory=dict)
    leaf: Leaf | None = None
    known: dict[Term, Value] = field(default_factory=dict)

    def value(self, term: Operand) -> Value:
        return exactly(term, self.known, self.samples)

    def logits(self, slot: DrawSlot) -> list[Rational]:
        """Those of a softmax, in this run."""
        values = [self.value(each) for each in slot.logits]
        if float in map(type, values):
            raise LimitReached("a score is too large for the tester's floats")
        return values

    def law(self, slot: DrawSlot) -> Law:
        """The distribution of a coin, in this run."""
        assert slot.law is not None
        return softmax_law(self.logits(slot)) if slot.varies else slot.law

    def output(self) -> tuple[int, list[tuple[Rational, bool]]]:
        """The form, and each cell's value with whether it is a hole."""
        assert self.leaf is not None
        cells = [(cell, self.value(cell)) for cell in self.leaf.cells]
        return self.leaf.form_id, [(value, _is_hole(cell, value)) for cell, value in cells]


def _is_hole(cell: Operand, value: Rational) -> bool:
    if type(cell) is not Term or cell.discrete:
        return False
    return cell.kind is not Kind.MIXED or bool(value < FIRST_LABEL)


def run_exactly(tree: Tree, supply: Callable[[DrawSlot, Trace], Fraction]) -> Trace:
    """Follow one run down `tree`, with the samples that `supply` gives."""
    trace = Trace()

    def visit(node: Node) -> float | None:
        try:
            for slot in node.slots:
                trace.samples[slot.row] = supply(slot, trace)
            if node.leaf is None:
                assert node.test is not None
                return float(trace.value(node.test))
            for cell in node.leaf.cells:
                trace.value(cell)
        except (Unfollowable, ArithmeticError, ValueError):  # the last for a NaN
            return None
        trace.leaf = node.leaf
        return None

    with np.errstate(all="ignore"):
        tree.descend(visit, grow=True, detour=True)
    return trace


def left_trace(pair: TreePair, runs: Runs, column: int) -> Trace:
    """A trace of the left runs."""
    samples = runs.samples[:, column].tolist()

    def supply(slot: DrawSlot, trace: Trace) -> Fraction:
        if slot.row < len(samples) and samples[slot.row] == samples[slot.row]:
            return Fraction(*samples[slot.row].as_integer_ratio())
        return unshared_sample(slot, trace, {})

    return run_exactly(pair.left, supply)


def spare_noise(left: Runs, right: Runs, column: int, pair: TreePair) -> dict[int, Fraction]:
    """The fresh noise (for a coin, the outcome) of the draws that only the right run read."""
    spare = {}
    for row in np.flatnonzero(np.isfinite(right.samples[:, column])).tolist():
        if row >= len(left.samples) or np.isnan(left.samples[row, column]):
            centre = 0.0 if not pair.families[row].support.movable else right.centres[row, column]
            spare[row] = Fraction(right.samples[row, column] - centre)
    return spare


def unshared_sample(slot: DrawSlot, trace: Trace, spare: Mapping[int, Fraction]) -> Fraction:
    """A sample for a draw that the other side did not read."""
    if slot.law is not None:
        outcome = spare.get(slot.row)
        return (
            outcome if outcome is not None and outcome in slot.law else Fraction(slot.law.values[0])
        )
    return Fraction(trace.value(slot.centre) + spare.get(slot.row, 0))


def carry_exactly(
    pair: TreePair, left: Trace, moves: Moves, spare: Mapping[int, Fraction]
) -> Trace:
    """The right run that `left` is carried to."""
    assert left.leaf is not None
    slots = left.leaf.slots

    def supply(slot: DrawSlot, trace: Trace) -> Fraction:
        if slot.row not in slots:
            return unshared_sample(slot, trace, spare)
        sample, move = left.samples[slot.row], moves(slot.row)
        if slot.law is not None and sample not in slot.law:
            raise Unfollowable
        if not slot.family.support.movable or move == 0:
            return sample
        if move is None:
            if type(slot.centre) is not Term and slot.centre == slots[slot.row].centre:
                return sample
            move = trace.value(slot.centre) - left.value(slots[slot.row].centre)
        return sample + Fraction(move)

    return run_exactly(pair.right, supply)


def exact_cost(left: Trace, right: Trace, claim: Claim) -> Fraction | None:
    """The cost of pairing two runs, rounded up if it is irrational; None if they do not pair."""
    if left.leaf is None or right.leaf is None or left.output() != right.output():
        return None
    total = Fraction(0)
    for row, ours in left.leaf.slots.items():
        theirs = right.leaf.slots.get(row)
        if theirs is None:
            continue
        if (shift := shift_of(ours, theirs, left, right, claim)) == 0:
            continue
        parameter = Fraction(left.value(ours.parameter))
        price = claim.price(priced_as(ours.family, claim))
        cost = None if shift is None else price.in_rationals(shift, parameter)
        if cost is None:
            return None
        total = claim.compose(total, cost)
    return total


def shift_of(
    ours: DrawSlot, theirs: DrawSlot, left: Trace, right: Trace, claim: Claim
) -> Fraction | None:
    """The shift that the family prices; None if the two draws cannot be coupled."""
    sample = left.samples[ours.row]
    if priced_as(ours.family, claim) is SOFTMAX:
        return logit_range(left.logits(ours), right.logits(theirs))
    if ours.law is not None:
        return log_ratio_upper(left.law(ours), right.law(theirs), float(sample))
    if ours.family is not theirs.family:
        return None
    if Term not in (type(ours.centre), type(ours.parameter)):  # most draws of most pairs
        alike = (ours.centre, ours.parameter) == (theirs.centre, theirs.parameter)
        if alike and sample == right.samples[ours.row]:
            return Fraction(0)
    if left.value(ours.parameter) != right.value(theirs.parameter):
        return None
    noise = right.samples[ours.row] - right.value(theirs.centre)
    shift: Fraction = noise - sample + left.value(ours.centre)
    support = ours.family.support
    return shift if support.spans(noise) and (shift.denominator == 1 or not support.whole) else None
