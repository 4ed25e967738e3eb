"""Puts a failed search into words that a person can act on."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from dpcheck.constants import Coverage, Patience
from dpcheck.core.limits import deep_stack
from dpcheck.privacy.families import COIN, SOFTMAX
from dpcheck.search.coupling.formula import could_give
from dpcheck.search.coupling.outcomes import Effort, Inconclusive, NoCoupling, Outcome
from dpcheck.search.coupling.refinement import Unmatched, refining
from dpcheck.search.coupling.smt import Solver
from dpcheck.traces.batch.traces import Runs, side_by_side
from dpcheck.traces.kernel.certificate import KEEP_SAMPLE
from dpcheck.traces.kernel.exact import carry_exactly, exact_cost, run_exactly
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.kernel.summation import Loss
from dpcheck.traces.limits import LimitReached
from dpcheck.traces.shapes import fill
from dpcheck.traces.symbolic.paths import Leaf
from dpcheck.traces.symbolic.run import Restart
from dpcheck.traces.symbolic.vocabulary import DrawSlot, RowName
from dpcheck.traces.terms import Floats, Term, as_kind

_SUSPECTS: Coverage[int] = 16
MOST_SOLVED_DRAWS: Patience[int] = 200  # Z3 takes seconds over so many
_UNREACHABLE = "no run on the other input gives an output like this"
_TOO_DEAR = "making the other input give this output costs more than the claim"
_NO_SHIFT = "no shift of the noise makes the other input give the same output"
_SCALES_DIFFER = "the scale of the noise depends on the private input"


@dataclass(frozen=True)
class Failure:
    """How one strategy failed. Another may yet succeed."""

    unmatched: Unmatched
    effort: Effort
    told: list[Floats]  # the samples of the traces that Z3 saw

    def suspects(self) -> dict[RowName, Floats]:
        """Some traces of the bucket at fault, by the names of their draws. Coins are left out."""
        columns = self.unmatched.bucket.samples[:, :_SUSPECTS]
        table = side_by_side(columns, *self.told[-_SUSPECTS:])
        rows = self.unmatched.pair.left.vocabulary.rows.items()
        coins = COIN.call, SOFTMAX.call
        return {n: table[row] for n, row in rows if row < len(table) and n[0] not in coins}


def report(failure: Failure, solver: Solver, explain: bool) -> Outcome:
    """The finding for a bucket without a coupling, unless the tester may be to blame."""
    unmatched, diagnosis = failure.unmatched, failure.unmatched.diagnosis
    if diagnosis.doubt is not None:
        return Inconclusive(f"no coupling was found, but {diagnosis.doubt}", suspect=True)
    example, ceiling = unmatched.bucket.take([0]), unmatched.pair.claim.ceiling
    leaf, shape, output = example.leaf(0), example.shape(0), output_of(example)
    cost = Fraction(unmatched.best.cost) if unmatched.best else None
    if explain and ceiling is not None and diagnosis.reachable:
        # The finding stands even if time runs out now.
        with suppress(LimitReached, OverflowError, Restart), deep_stack():
            with refining(unmatched.pair, unmatched.bucket, solver, []) as search:
                cost = search.least_cost(ceiling, unmatched.best)
            cost = cost if cost is None or cost > ceiling else None
    if not diagnosis.reachable:
        reason = _UNREACHABLE
    elif cost is not None:
        reason = _TOO_DEAR
    else:
        reason = _SCALES_DIFFER if _scales_differ(unmatched.pair, example) else _NO_SHIFT
    draws = diagnosis.draw_lines or {slot.line for slot in leaf.slots.values()}
    lines = tuple(sorted(draws)), tuple(sorted(diagnosis.branch_lines))
    return NoCoupling(shape, output, cost, reason, *lines, failure.effort)


def output_of(runs: Runs, column: int = 0) -> Any:
    """The output of one trace, as a Python value."""
    kinds, holes = runs.leaf(column).kinds, runs.holes[:, column]
    cells = zip(kinds, runs.values[:, column].tolist(), holes, strict=False)
    return fill(runs.shape(column), [as_kind(x, kind) for kind, x, is_hole in cells if is_hole])


def _scales_differ(pair: TreePair, example: Runs) -> bool:
    ours = example.leaf(0).slots
    return all(
        any(row in ours and s.parameter != ours[row].parameter for row, s in leaf.slots.items())
        for leaf in pair.right.leaves
        if leaf.form_id == example.forms[0]
    )


def too_long_to_search(pair: TreePair) -> NoCoupling | None:
    """The finding on a release of very many values, each with a draw of its own, if it has one.

    Such values can only keep their samples, so no trace and no solver is needed to see it fail.
    """
    if not len(pair.left.nodes) == len(pair.right.nodes) == 1:
        return None
    ours, theirs = pair.left.leaves[0], pair.right.leaves[0]
    if len(ours.slots) <= MOST_SOLVED_DRAWS or ours.raised or {COIN, SOFTMAX} & {*pair.families}:
        return None
    if any(Term in (type(s.centre), type(s.parameter)) for s in ours.slots.values()):
        return None
    trace = run_exactly(pair.left, lambda slot, _: Fraction(slot.centre))
    if trace.leaf is None:
        return None
    odd = [s for row, s in theirs.slots.items() if _spread(s) != _spread(ours.slots.get(row, s))]
    cost = None
    if not could_give(theirs, trace):
        reason = _UNREACHABLE
    elif ours.cells != theirs.cells or not _are_apart(ours):
        return None
    else:
        cost = exact_cost(trace, carry_exactly(pair, trace, KEEP_SAMPLE.move, {}), pair.claim)
        if pair.claim.allows(cost):
            return None
        scaled = any(slot.parameter != ours.slots[slot.row].parameter for slot in odd)
        reason = _TOO_DEAR if cost else _SCALES_DIFFER if scaled else _NO_SHIFT
    cells = trace.output()[1]
    shape = ours.shape([value for value, _ in cells], [is_hole for _, is_hole in cells])
    holes = [as_kind(v, k) for (v, is_hole), k in zip(cells, ours.kinds, strict=False) if is_hole]
    lines = tuple(sorted({slot.line for slot in odd or ours.slots.values()}))
    effort = Effort(1, 1, len(ours.slots), 0.0, 0)
    return NoCoupling(shape, fill(shape, holes), cost, reason, lines, (), effort)


def _spread(slot: DrawSlot) -> tuple[Any, Any]:
    return slot.centre, slot.parameter


def _are_apart(leaf: Leaf) -> bool:
    """Whether each draw is the last that some value of the output reads."""
    return {term.last_row for _, term in leaf.terms} >= leaf.slots.keys()


def from_sum(loss: Loss, effort: Effort) -> NoCoupling:
    """The finding for an exactly summed loss that is over the claim."""
    leaf = loss.trace.leaf
    assert leaf is not None
    draws = {slot.line for slot in leaf.slots.values()}
    branches = {node.line for node in leaf.nodes if node.test} | leaf.merged_lines
    reason = _UNREACHABLE if loss.cost is None else _TOO_DEAR
    lines = tuple(sorted(draws)), tuple(sorted(branches))
    return NoCoupling(loss.shape, fill(loss.shape, []), loss.cost, reason, *lines, effort)
