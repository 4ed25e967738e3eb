"""What Z3 is told: that some shifts carry each of a few traces to the same output, cheaply.

Z3 only proposes. Every answer is tried on the whole bucket, so no pass rests on this formula.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

from dpcheck.privacy.claims import Claim
from dpcheck.privacy.prices import Price, Unbounded
from dpcheck.privacy.smtlib import joined, numeral
from dpcheck.search.coupling.smt import Constraints
from dpcheck.search.coupling.smt_terms import Writer
from dpcheck.traces.kernel.certificate import Coupling
from dpcheck.traces.kernel.choices import priced_as
from dpcheck.traces.kernel.exact import Trace, shift_of
from dpcheck.traces.symbolic.paths import Leaf
from dpcheck.traces.symbolic.vocabulary import DrawSlot
from dpcheck.traces.terms import Kind, Term

_OUTPUT = "output"


def could_give(leaf: Leaf, trace: Trace) -> bool:
    """Whether a path could give the output of `trace`, going by its form and constants."""
    form_id, cells = trace.output()
    if leaf.form_id != form_id:
        return False
    for cell, (value, is_hole) in zip(leaf.cells, cells, strict=True):
        if type(cell) is not Term:
            if is_hole or cell != value:
                return False
        elif cell.discrete == is_hole and (is_hole or cell.kind is not Kind.MIXED):
            return False
    return True


class Formula:
    """The constraints on the shifts of one bucket. Each is guarded by the line it comes from."""

    def __init__(
        self, constraints: Constraints, claim: Claim, roles: Mapping[int, Hashable]
    ) -> None:
        """Rows of one of these `roles` share a move, if their centres move alike."""
        self._constraints, self._claim, self._roles = constraints, claim, roles
        self._moves: dict[int, str] = {}
        self._shared: dict[Hashable, str] = {}
        self._guards: dict[str, None] = {}
        self._rows: dict[int, bool] = {}  # and whether the row may keep its noise instead
        self._costs: dict[tuple[str, Price, Fraction, int], str] = {}
        self._merged_lines: set[int] = set()
        constraints.declare("limit")

    def add(self, trace: Trace, spare: Mapping[int, Fraction], leaves: Sequence[Leaf]) -> None:
        """Demand that `trace` is carried to one of `leaves`."""
        ways = [self._way(trace, spare, leaf, len(leaves) > 1) for leaf in leaves]
        self._constraints.require(joined("or", ways, "false"))

    def solve(self, ceiling: Fraction | None) -> Coupling | None:
        """Shifts that meet every demand so far at no more than `ceiling`."""
        constraints, assumed = self._constraints, list(self._guards)
        if ceiling is not None:
            assumed.append(constraints.fresh("Bool"))
            constraints.require(f"(=> {assumed[-1]} (<= limit {numeral(ceiling)}))")
        if not constraints.satisfiable(assumed):
            return None
        names = list(dict.fromkeys(self._moves.values()))
        model = constraints.values(names + [f"keep{row}" for row, may in self._rows.items() if may])
        return Coupling(
            {
                row: None if model.get(f"keep{row}") else model[self._moves[row]]
                for row in self._rows
            }
        )

    def core_lines(self) -> tuple[set[int], set[int]]:
        """After `solve` found nothing: the lines of the draws and of the branches at fault."""
        core = self._constraints.core()
        draws, branches = (
            {int(name.removeprefix(kind)) for name in core if name.startswith(kind)}
            for kind in ("draw", "branch")
        )
        return draws, branches | (self._merged_lines if _OUTPUT in core else set())

    def _guarded(self, guard: str, condition: str) -> str:
        self._guards[self._constraints.declare(guard, "Bool")] = None
        return f"(=> {guard} {condition})"

    def _way(self, trace: Trace, spare: Mapping[int, Fraction], leaf: Leaf, several: bool) -> str:
        assert trace.leaf is not None
        demands: list[str] = []
        costs: list[str] = []
        twins = dict(zip(leaf.opaque, trace.leaf.opaque, strict=False))

        def opaque(term: Term, args: list[str]) -> str:
            """A non-linear term must get the very arguments that its twin had on the left."""
            twin = twins.get(term)
            values = [trace.value(part) for part in (twin, *twin.args)] if twin else [math.nan]
            if twin is None or twin.op != term.op or any(type(v) is float for v in values):
                demands.append(self._guarded(_OUTPUT, "false"))
                return "0.0"
            for arg, value in zip(args, values[1:], strict=True):
                demands.append(self._guarded(_OUTPUT, f"(= {arg} {numeral(value)})"))
            return numeral(values[0])

        writer, path = Writer(self._constraints, opaque), leaf.nodes
        for node, following in zip(path, [*path[1:], None], strict=True):
            for slot in node.slots:
                writer.samples[slot.row] = self._sample(slot, trace, spare, writer, several)
                if slot.row in trace.leaf.slots:
                    self._charge(slot, trace, writer, demands, costs)
            if node.test is not None and following is not None:
                taken = writer.takes(node.test, following.decision)
                demands.append(self._guarded(f"branch{node.line}", taken))
        for place, term in leaf.terms:
            text, value = writer.write(term), trace.value(trace.leaf.cells[place])
            if type(value) is not float:  # else it overflowed
                demands.append(self._guarded(_OUTPUT, f"(= {text} {numeral(value)})"))
        self._merged_lines |= leaf.merged_lines
        return joined("and", demands, f"(<= {joined('+', costs, '0.0')} limit)")

    def _sample(
        self,
        slot: DrawSlot,
        trace: Trace,
        spare: Mapping[int, Fraction],
        writer: Writer,
        several: bool,
    ) -> str:
        assert trace.leaf is not None
        row, ours = slot.row, trace.leaf.slots.get(slot.row)
        if ours is None:
            noise = numeral(spare.get(row, slot.law.values[0] if slot.law else 0))
            return f"(+ {writer.write(slot.centre)} {noise})"
        sample = trace.samples[row]
        if not slot.family.support.movable:
            return numeral(sample)
        if row not in self._rows:
            self._rows[row] = several or Term in (type(slot.centre), type(ours.centre))
            name = f"move{row}"
            if row in self._roles and not self._rows[row]:
                role = self._roles[row], slot.centre - ours.centre, slot.parameter
                name = self._shared.setdefault(role, name)
            self._moves[row] = self._constraints.declare(name)
        moved = f"(+ {numeral(sample)} {self._moves[row]})"
        if not self._rows[row]:
            return moved
        kept = f"(+ {writer.write(slot.centre)} {numeral(sample - trace.value(ours.centre))})"
        keep = self._constraints.declare(f"keep{row}", "Bool")
        return self._constraints.define(f"(ite {keep} {kept} {moved})")

    def _charge(
        self, slot: DrawSlot, trace: Trace, writer: Writer, demands: list[str], costs: list[str]
    ) -> None:
        assert trace.leaf is not None
        ours, guard = trace.leaf.slots[slot.row], f"draw{slot.line}"
        if slot.law is not None:
            ratio: Fraction | None = Fraction(0)
            with suppress(KeyError):  # scores are taken as they would be with the left's samples
                ratio = shift_of(ours, slot, trace, trace, self._claim)
            if ratio is None:
                demands.append(self._guarded(guard, "false"))
            elif ratio:
                costs.append(self._constraints.fresh())
                price = self._claim.price(priced_as(slot.family, self._claim))
                paid = price.for_z3(costs[-1], numeral(ratio), Fraction(1))
                floor = f"(>= {costs[-1]} {numeral(min(ratio, Fraction(0)))})"
                demands.extend((floor, self._guarded(guard, paid)))
        if not slot.family.support.movable:
            return
        parameter = Fraction(trace.value(ours.parameter))
        if slot.family is not ours.family:
            demands.append(self._guarded(guard, "false"))
        elif type(slot.parameter) is Term or slot.parameter != parameter:
            equal = f"(= {writer.write(slot.parameter)} {numeral(parameter)})"
            demands.append(self._guarded(guard, equal))
        shift = self._shift(slot, trace.value(ours.centre), trace.samples[slot.row], writer)
        if slot.family.support.whole:
            demands.append(self._guarded(guard, f"(is_int {shift})"))
        if slot.family.support.has_an_end:
            noise = f"(- {writer.samples[slot.row]} {writer.write(slot.centre)})"
            demands.append(self._guarded(guard, slot.family.support.for_z3(noise)))
        price = self._claim.price(ours.family)
        if isinstance(price, Unbounded):  # which only the path that is taken must meet
            demands.append(self._guarded(guard, price.for_z3("0.0", shift, parameter)))
        else:
            costs.append(self._cost(shift, price, parameter, slot.line))

    def _shift(self, slot: DrawSlot, centre: Any, sample: Fraction, writer: Writer) -> str:
        """The shift of the noise. If it is the same for every trace, so is its text."""
        if self._rows[slot.row]:
            noise = f"(- {writer.samples[slot.row]} {writer.write(slot.centre)})"
            return f"(- {noise} {numeral(sample - centre)})"
        return f"(- {self._moves[slot.row]} (- {writer.write(slot.centre)} {numeral(centre)}))"

    def _cost(self, shift: str, price: Price, parameter: Fraction, line: int) -> str:
        key, constraints = (shift, price, parameter, line), self._constraints
        if key not in self._costs:
            cost = self._costs[key] = constraints.fresh()
            constraints.require(f"(>= {cost} 0.0)")
            constraints.require(self._guarded(f"draw{line}", price.for_z3(cost, shift, parameter)))
        return self._costs[key]
