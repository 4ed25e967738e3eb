"""Claims whose costs add up, and of which each implies an (epsilon, delta) claim.

- The claim itself, with a pure cost. Its delta may pay for a bound on the noise of one call.
- Gaussian draws alone. Their squared shifts may add up to those of the one Gaussian draw that
  meets the claim (Smith and Thakurta, 2022).
- zCDP, at a rho that converts to the claim.
- `Itemised`: each draw's longest shift is known, and their losses are composed.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction

from dpcheck.constants import Patience
from dpcheck.privacy.claims import ZCDP, Approximate, Claim, Pure, Shifts, strongest_claim
from dpcheck.privacy.curves import boundary, gaussian_reach, zcdp_delta
from dpcheck.privacy.families import GAUSSIAN, SOFTMAX
from dpcheck.privacy.families.family import Family
from dpcheck.privacy.prices import Price, Unbounded
from dpcheck.proof.logic.terms import Term, eq, lt, some
from dpcheck.proof.rules.plans import Row, ShiftPlan, Unsound, draws_in
from dpcheck.proof.running import events
from dpcheck.traces.kernel.closed_form import Shifted, losses_of
from dpcheck.traces.kernel.escapes import tail

_MOST_MOVED: Patience[int] = 64  # draws of a loop that are counted as moved


class GaussianOnly(ZCDP):
    """Only Gaussian noise may move."""

    @staticmethod
    def price(family: Family) -> Price:
        return family.zcdp_price if family is GAUSSIAN else Unbounded()


class Itemised(Approximate):
    """It stands for the claim that `itemised` gives for a plan."""

    degree, by_output = 2, False


def implying(claim: Claim, families: set[Family]) -> list[Claim]:
    """The claims to try in place of `claim`, the likeliest first."""
    if not isinstance(claim, Approximate):
        return [claim, *filter(None, [claim.sufficient_pure()])]
    epsilon, delta = float(claim.ceiling or 0), claim.most_delta
    if {each for each in families if each.support.movable or each is SOFTMAX} == {GAUSSIAN}:
        return [GaussianOnly(Fraction(gaussian_reach(epsilon, delta)) / 2)]
    rho = boundary(lambda rho: zcdp_delta(rho, epsilon) > delta)[0]
    claims = [Itemised(claim.limit, claim.tolerance, claim.delta), ZCDP(Fraction(rho))]
    return [claim, *claims] if strongest_claim(families) is Pure else claims


def itemised(claim: Itemised, rows: Sequence[Row], plan: ShiftPlan) -> Claim:
    """A claim that holds each shift to its reach, if the losses of those shifts meet `claim`.

    Where all are whole steps of 1 in the same noise, their cost counts them, in loops too.
    """
    draws = [(draws_in(rows[at])[0], move.reach) for at, move in plan.moves.items() if move.reach]
    if any(draw.parameter.op != "const" for draw, _ in draws):
        raise Unsound
    steps = Counter(Shifted(x.family, reach, Fraction(x.parameter.data)) for x, reach in draws)

    def suffice(counted: Iterable[tuple[Shifted, int]]) -> bool:
        return losses_of(tuple(counted)).delta(float(claim.ceiling or 0)) <= claim.most_delta

    if any(not 0 < parameter < family.below for family, _, parameter in steps):
        raise Unsound
    if not any(draw.noise.args for draw, _ in draws) and suffice(steps.items()):
        return Shifts(None)
    family, reach, parameter = step = next(iter(steps), Shifted(GAUSSIAN, Fraction(0), Fraction(1)))
    if len(steps) != 1 or reach != 1 or not (family.support.whole and family.support.movable):
        raise Unsound
    most = next((n for n in range(_MOST_MOVED) if not suffice([(step, n + 1)])), _MOST_MOVED)
    return Shifts(most * (Shifts.price(family).in_rationals(reach, parameter) or Fraction(0)))


def within_delta(claim: Claim, plan: ShiftPlan, draw: events.Draw, marks: tuple[Term, ...]) -> Term:
    """The bound on the left noise of a draw that its share of the delta pays for.

    In a loop, it holds only in the rounds at which the inputs differ.
    """
    rounds, family = draw.noise.args, draw.family
    if type(claim) is not Approximate or draw.parameter.op != "const" or len(rounds) > 1:
        raise Unsound
    parameter, sign = Fraction(draw.parameter.data), 1 if plan.above else -1
    if not family.support.movable or not 0 < parameter < family.below or (rounds and not marks):
        raise Unsound
    share = claim.most_delta / len(plan.bounded) / (len(marks) if rounds else 1)
    cut = boundary(lambda cut: tail(family, parameter, sign * cut, plan.above) <= share)[1]
    if family.support.has_an_end and not plan.above:
        cut = -boundary(lambda cut: tail(family, parameter, cut, False) > share)[0]
    if cut is None:
        raise Unsound
    bound = lt(draw.noise * sign, cut)
    return ~some(eq(rounds[0], mark) for mark in marks) | bound if rounds else bound
