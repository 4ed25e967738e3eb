"""What it costs to move the noise of one draw, and what must hold for that price to be right."""

from fractions import Fraction
from itertools import product
from typing import cast

from dpcheck.privacy.claims import Claim
from dpcheck.privacy.intervals import log_upper
from dpcheck.proof.logic.terms import TRUE, Term, eq, is_table, ite, le, lift, map_table
from dpcheck.proof.rules import duties
from dpcheck.proof.rules.plans import ShiftPlan
from dpcheck.proof.rules.steps import StepWriter
from dpcheck.proof.running import events


class Costs:
    """Every cost is multiplied by `unit`. `rates` has the price of a unit of shift, by row."""

    def __init__(self, writer: StepWriter, plan: ShiftPlan, claim: Claim, unit: Term) -> None:
        self._writer, self._plan, self._claim, self._unit = writer, plan, claim, unit
        self.rates: dict[int, Term] = {}

    def _alike(self, left: events.Draw, right: events.Draw, *, tables: bool = False) -> None:
        """Both draw from one distribution. If that is always the same, either may go unused."""
        if left.parameter is right.parameter and left.parameter.op == "const":
            return
        same_size = TRUE if tables else ~left.guard | eq(left.parameter, right.parameter)
        self._writer.require(eq(left.guard, right.guard) & same_size, duties.SAME_SCALE)

    def of_shift(self, at: int, left: events.Draw, right: events.Draw, shift: Term) -> Term:
        """A price is convex in the shift, so up to `reach` it lies under its chord."""
        self._alike(left, right)
        reach, most = self._plan.moves[at].reach, self._plan.moves[at].most
        noise, linear = right.family, self._claim.degree == 1
        price, far = self._claim.price(noise), Fraction(1) if linear else reach
        parameter = left.parameter if most else self._writer.coupled(right.parameter)

        def slope(value: Term | Fraction) -> Term:
            """A price in closed form is plain arithmetic, and so takes a term for its parameter."""
            whole_way = price.in_rationals(far, cast(Fraction, value))
            if whole_way is None:
                raise TypeError("this noise has no price")
            return lift(whole_way / far)

        try:
            if is_table(parameter):
                rate = map_table(
                    parameter, lambda p: slope(Fraction(p)) if 0 < p < noise.below else 0
                )
            else:
                rate = slope(parameter)
        except (AttributeError, TypeError, ZeroDivisionError):  # no price, or none in closed form
            self._writer.require(~right.guard | eq(shift, 0), duties.NO_SHIFT)
            return lift(0)
        if not linear:
            self._writer.require(~right.guard | le(abs(shift), reach), duties.SHORT_SHIFT)
        rate = self.rates[at] = rate * self._unit
        if most:
            self._writer.require(~right.guard | le(abs(shift), most), duties.SHORT_SHIFT)
            return abs(most * rate)
        return abs(shift) * rate if is_table(rate) else abs(shift * rate)

    def of_coin(self, left: events.Draw, right: events.Draw, outcome: Term) -> Term:
        """The log ratio of the two outcomes' chances, rounded up."""
        biases = left.parameter, self._writer.coupled(right.parameter)
        if not self._claim.by_output or not all(map(is_table, biases)):
            self._alike(left, right)
            self._writer.require(~right.guard | eq(outcome, left.noise), duties.SAME_COIN)
            return lift(0)
        self._alike(left, right, tables=True)
        cost = lift(0)
        for p, q, heads, partner in product(*map(_constants, biases), (True, False), (True, False)):
            case = (
                eq(biases[0], p) & eq(biases[1], q) & eq(left.noise, heads) & eq(outcome, partner)
            )
            ours, theirs = Fraction(p if heads else 1 - p), Fraction(q if partner else 1 - q)
            if ours <= 0:
                self._writer.assume(
                    ~(case & left.guard), "This outcome of the coin has no probability."
                )
            elif theirs <= 0:
                self._writer.require(~(case & right.guard), duties.POSSIBLE_COIN)
            elif ours != theirs:
                cost = ite(case, self._unit * log_upper(ours / theirs), cost)
        return cost


def _constants(table: Term) -> list[Fraction | int]:
    if table.op == "const":
        return [table.data]
    return list(dict.fromkeys(_constants(table.args[1]) + _constants(table.args[2])))
