"""One trace, carried over in rational arithmetic. This is what decides costs and near ties."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from dpcheck.interpret.batch.traces import Runs
from dpcheck.interpret.symbolic.coins import log_ratio_upper, log_upper
from dpcheck.interpret.symbolic.draws import Family
from dpcheck.interpret.symbolic.paths import Leaf, Node, Tree
from dpcheck.interpret.symbolic.vocabulary import DrawSlot
from dpcheck.interpret.terms import FIRST_LABEL, Kind, Term, exactly
from dpcheck.tester.kernel.shifts import FIXED, TreePair

Moves = Callable[[int], Fraction | float | None]


@dataclass
class Trace:
    """One run. `leaf` is None if it could not be followed to its end."""

    samples: dict[int, Fraction] = field(default_factory=dict)
    leaf: Leaf | None = None
    known: dict[Term, Any] = field(default_factory=dict)

    def value(self, term: Any) -> Any:
        return exactly(term, self.known, self.samples)

    def output(self) -> tuple[int, list[tuple[Any, bool]]]:
        """The form, and each cell's value with whether it is a hole."""
        assert self.leaf is not None
        cells = [(cell, self.value(cell)) for cell in self.leaf.cells]
        return self.leaf.form_id, [(value, _is_hole(cell, value)) for cell, value in cells]


def _is_hole(cell: Any, value: Any) -> bool:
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
                return float(trace.value(node.test))
            for cell in node.leaf.cells:
                trace.value(cell)
        except (ArithmeticError, ValueError):  # a float overflowed, or a coin has no such side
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
            return Fraction(samples[slot.row])
        return unshared_sample(slot, trace, {})

    return run_exactly(pair.left, supply)


def spare_noise(left: Runs, right: Runs, column: int, pair: TreePair) -> dict[int, Fraction]:
    """The fresh noise (for a coin, the outcome) of the draws that only the right run read."""
    spare = {}
    for row in np.flatnonzero(np.isfinite(right.samples[:, column])).tolist():
        if row >= len(left.samples) or np.isnan(left.samples[row, column]):
            centre = 0.0 if pair.families[row] in FIXED else right.centres[row, column]
            spare[row] = Fraction(right.samples[row, column] - centre)
    return spare


def unshared_sample(slot: DrawSlot, trace: Trace, spare: Mapping[int, Fraction]) -> Fraction:
    """A sample for a draw that the other side did not read."""
    if slot.law is not None:
        outcome = spare.get(slot.row)
        return outcome if outcome in slot.law.chances else Fraction(slot.law.values[0])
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
        if slot.law is not None and sample not in slot.law.chances:
            raise ValueError
        if slot.family in FIXED or move == 0:
            return sample
        if move is None:
            move = trace.value(slot.centre) - left.value(slots[slot.row].centre)
        return sample + Fraction(move)

    return run_exactly(pair.right, supply)


def exact_cost(left: Trace, right: Trace, zcdp: bool) -> Fraction | None:
    """The cost of pairing two runs, rounded up if it is irrational; None if they do not pair."""
    if left.leaf is None or right.leaf is None or left.output() != right.output():
        return None
    total = Fraction(0)
    for row, ours in left.leaf.slots.items():
        theirs = right.leaf.slots.get(row)
        if theirs is None or ours.family is Family.UNIFORM:
            continue
        cost = _draw_cost(ours, theirs, left, right, zcdp)
        if cost is None:
            return None
        total += cost
    return total


def _draw_cost(
    ours: DrawSlot, theirs: DrawSlot, left: Trace, right: Trace, zcdp: bool
) -> Fraction | None:
    sample = left.samples[ours.row]
    if ours.law is not None:
        return coin_cost(ours, theirs, sample, zcdp)
    parameter = Fraction(left.value(ours.parameter))
    if ours.family is not theirs.family or parameter != right.value(theirs.parameter):
        return None
    gap = right.value(theirs.centre) - left.value(ours.centre)
    shift: Fraction = abs(right.samples[ours.row] - sample - gap)
    if shift == 0:
        return shift
    if ours.family.on_integers and shift.denominator != 1:
        return None
    if ours.family is Family.GAUSSIAN:
        return shift**2 / (2 * parameter) if zcdp else None
    cost = shift * rate(ours.family, parameter)
    return cost**2 / 2 if zcdp else cost


def coin_cost(ours: DrawSlot, theirs: DrawSlot, outcome: Fraction, zcdp: bool) -> Fraction | None:
    """The log of the ratio of the two biases. zCDP has no price for a coin that differs."""
    if zcdp and ours.law is not theirs.law:
        return None
    return log_ratio_upper(ours.law, theirs.law, float(outcome))


def rate(family: Family, parameter: Fraction) -> Fraction:
    """The cost of moving Laplace or geometric noise by 1. A float alpha is taken as it is."""
    return log_upper(1 / parameter) if family is Family.ALPHA else 1 / parameter
