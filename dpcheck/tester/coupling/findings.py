"""Puts a failed search into words that a person can act on."""

from fractions import Fraction

import numpy as np

from dpcheck.interpret.lanes import Runs
from dpcheck.interpret.shapes import fill
from dpcheck.interpret.terms import decode
from dpcheck.tester.coupling.assignment import Unmatched
from dpcheck.tester.coupling.outcomes import Coupled, Effort, Inconclusive, NoCoupling, Outcome
from dpcheck.tester.coupling.shifts import FIXED, Pair, carry
from dpcheck.tester.coupling.summation import Loss

_UNREACHABLE = "no run on the other input gives an output like this"
_TOO_DEAR = "carrying the runs with this output over to the other input costs more than the claim"
_NO_SHIFT = "no shift of the noise makes the other input give the same output"
_SCALES_DIFFER = "the scale of the noise depends on the private input"


def from_unmatched(unmatched: Unmatched, pair: Pair, effort: Effort) -> Outcome:
    """The finding for a bucket without a coupling, unless the tester may be to blame."""
    if unmatched.doubt is not None:
        return Inconclusive(f"no coupling was found, but {unmatched.doubt}", suspect=True)
    example = unmatched.bucket.take([0])
    leaf, shape = example.leaf(0), example.shape(0)
    cells = zip(leaf.kinds, example.values[:, 0].tolist(), example.holes[:, 0], strict=False)
    holes = [decode(value, kind) for kind, value, is_hole in cells if is_hole]
    if not unmatched.reachable:
        reason = _UNREACHABLE
    elif unmatched.least_cost is not None:
        reason = _TOO_DEAR
    else:
        reason = _SCALES_DIFFER if _scales_differ(pair, example) else _NO_SHIFT
    draws = unmatched.draw_lines or {slot.line for slot in leaf.slots.values()}
    cost = None if unmatched.least_cost is None else Fraction(unmatched.least_cost)
    lines = tuple(sorted(draws)), tuple(sorted(unmatched.branch_lines))
    return NoCoupling(shape, fill(shape, holes), cost, reason, *lines, effort)


def _scales_differ(pair: Pair, example: Runs) -> bool:
    carried = carry(pair.right, example, np.zeros(example.samples.shape), pair.rng)
    rows = len(example.widths)
    differ = np.abs(carried.widths[:rows] - example.widths) > 0
    return bool(differ[~pair.rows_of(*FIXED)[:rows]].any())


def from_sum(loss: Loss, ceiling: Fraction | None, effort: Effort) -> Outcome:
    """The outcome that an exactly summed loss settles."""
    if loss.cost is not None and (ceiling is None or loss.cost <= ceiling):
        return Coupled(loss.cost, effort, ("exact sum",))
    leaf = loss.trace.leaf
    assert leaf is not None
    draws = {slot.line for slot in leaf.slots.values()}
    branches = {node.line for node in leaf.node.path() if node.test} | leaf.merged_lines
    reason = _UNREACHABLE if loss.cost is None else _TOO_DEAR
    lines = tuple(sorted(draws)), tuple(sorted(branches))
    return NoCoupling(loss.shape, fill(loss.shape, []), loss.cost, reason, *lines, effort)
