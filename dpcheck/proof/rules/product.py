"""Two runs side by side: the steps that make a plan a proof of privacy.

Think of each draw as made whether or not its guard holds; an unused one changes nothing. A plan
maps the left run's noise to the right run's. Fix the winner of each contest. Then each shift
depends only on the inputs and on earlier noise, so the map is one-to-one and keeps volume. (The
winner's shift may also read later noise of its own contest. That noise does not move, so it can be
put first.) Both runs must have the same winners, so the maps for different winners have disjoint
images, and together they are one-to-one too. If the outputs are always equal and the log ratio of
the densities is at most epsilon, then no set of outputs is over exp(epsilon) times as likely on
the left.

Under zCDP there are no contests. The runs are then an adaptive composition of their draws, whose
prices add up to at most rho on every path (Feldman and Zrnic, 2021).
"""

from fractions import Fraction
from itertools import product
from typing import Any

from dpcheck.privacy.claims import Claim
from dpcheck.privacy.intervals import log_upper
from dpcheck.proof.logic.terms import (
    FALSE,
    TRUE,
    Symbol,
    Term,
    applications,
    eq,
    is_table,
    ite,
    le,
    lift,
    lt,
    map_table,
    parts,
    rewrite,
)
from dpcheck.proof.rules import duties
from dpcheck.proof.rules.deltas import Itemised, itemised, within_delta
from dpcheck.proof.rules.inputs import Neighbors
from dpcheck.proof.rules.obligations import Assume, Back, Head, Require, Step
from dpcheck.proof.rules.plans import Contest, Move, Row, ShiftPlan, Unsound
from dpcheck.proof.rules.refusals import is_precondition, messages_differ
from dpcheck.proof.running import events
from dpcheck.proof.running.values import Unsupported, Value, same

_COST = "cost"


class Product:
    """`steps` are the result. `shifts`, `rates` and `leaders` are kept for the search."""

    def __init__(self, rows: list[Row], pair: Neighbors, plan: ShiftPlan, claim: Claim) -> None:
        self.steps: list[Step] = [*duties.premises(pair)]
        self.shifts: dict[int, Term] = {}
        self.rates: dict[int, Term] = {}
        self.leaders: dict[tuple[Head, Contest], Term] = {}
        claim = itemised(claim, rows, plan) if isinstance(claim, Itemised) else claim
        self._rows, self._size, self.plan, self.claim = rows, pair.size, plan, claim
        self._marks, self._limit = pair.marks, pair.limit
        self._unit = plan.unit or lift(1)
        self._loops: list[tuple[Head, dict[Any, Term]]] = []  # those that are open, with ghosts
        self._ghosts: dict[Any, Term] = {_COST: lift(0)}  # and each side's leader in each contest
        self._past: dict[Symbol, tuple[Term, ...]] = {}  # what a shift may read
        self._moved: dict[Symbol, tuple[Term, Term]] = {}  # right noise, and its value
        self._rewritten: dict[Term, Term] = {}
        self._line = 0
        public = all(each.data is pair.size for each in applications(self._unit))
        if not public or (plan.contests and not claim.by_output):
            raise Unsound
        for at, row in enumerate(rows):
            for contest in plan.contests:
                if contest.opens == at:
                    self._open(contest)
            self._line = (row[0] or row[1]).line
            self._row(at, *row)
            for contest in plan.contests:
                self._score(contest, at)
        if len(self._ghosts) > 1:
            raise Unsound

    def coupled(self, term: Term) -> Term:
        """`term`, with the right run's noise written as the left run's plus its shift."""
        return rewrite(term, self._rewritten, self._moved_noise)

    def _moved_noise(self, noise: Term) -> Term:
        """A list may hold noise of other rounds, whose shifts are known if they read no state."""
        if noise.data not in self._moved:
            return noise
        drawn, value = self._moved[noise.data]
        others = {
            old: new for old, new in zip(drawn.args, noise.args, strict=True) if old is not new
        }
        if not others:
            return value
        loop = min(round.data.loop for round in others)
        unknown = (x for x in applications(value) if x.data.loop >= loop and x not in drawn.args)
        return noise if any(unknown) else rewrite(value, others)

    def _require(self, term: Term, duty: duties.Duty) -> None:
        self.steps.append(Require(self.coupled(term), self._line, *duty))

    def _assume(self, term: Term, meaning: str) -> None:
        self.steps.append(Assume(term, line=self._line, meaning=meaning))

    def _rounds(self) -> tuple[Term, ...]:
        return tuple(head.round for head, _ in self._loops)

    def _same(self, a: Value, b: Value, *, types: bool = True) -> Term:
        name = f"place{len(self.steps)}"
        places: dict[int, Symbol] = {}
        rounds = self._rounds()

        def place(depth: int) -> Term:
            new = Symbol(name, "Int", "choice", shown="place", meaning="any place in a list")
            return places.setdefault(depth, new)(*rounds)

        return same(a, b, place, types=types)

    def _row(self, at: int, left: Any, right: Any) -> None:
        event = left or right
        if isinstance(event, events.Beyond):
            for each in filter(None, (left, right)):
                self._require(~each.guard, duties.modelled(each.why))
        elif isinstance(event, events.Raise):
            self._raise(left, right)
        elif isinstance(event, events.Enter | events.Repeat) and not (left and right):
            raise Unsupported("the two runs go through different loops")
        elif isinstance(event, events.Enter):
            self._enter(left, right)
        elif isinstance(event, events.Repeat):
            self._repeat(left, right)
        elif isinstance(event, events.Output):
            self._output(left, right)
        elif isinstance(event, events.Label) and left and right:
            alike = left.guard & right.guard & self._same(left.value, right.value)
            equal = self.coupled(~alike | eq(left.name, right.name))
            self.steps.append(Assume(equal, True, self._line, "Equal operands give equal results."))
            self._past |= {each.name.data: each.name.args for each in (left, right)}
        elif isinstance(event, events.Draw) and left and right:
            (self._choose if left.outcomes else self._draw)(at, left, right)

    def _raise(self, left: events.Raise | None, right: events.Raise | None) -> None:
        present = [each for each in (left, right) if each]
        duty = duties.raises_alike(present[0].kind)
        refusals = [each for each in present if is_precondition(each, self._size)]
        if len(refusals) == 2:
            self._require(~messages_differ(*refusals), duty)
        for each in refusals:
            self._assume(~each.guard, "Sizes that this line refuses are left out.")
        self._end(
            left, right, self._same(left.detail, right.detail) if left and right else TRUE, duty
        )
        for each in present:
            self._assume(self.coupled(~each.guard), "From here on, this line has not raised.")

    def _output(self, left: events.Output | None, right: events.Output | None) -> None:
        """3 and 3.0 are one output, but not to the statements of a tail."""
        goes_on = any(each.goes_on for each in (left, right) if each)
        alike = self._same(left.value, right.value, types=goes_on) if left and right else TRUE
        self._end(left, right, alike, duties.SAME_VARIABLES if goes_on else duties.SAME_OUTPUT)

    def _end(
        self, left: events.Event | None, right: events.Event | None, alike: Term, duty: duties.Duty
    ) -> None:
        """Where one run ends, the other must end too, and be `alike`."""
        if left and right:
            self._require(eq(left.guard, right.guard) & (~left.guard | alike), duty)
            self._require(~left.guard | self._within_claim(), duties.WITHIN_CLAIM)
        elif alone := left or right:
            self._require(~alone.guard, duty)

    def _within_claim(self) -> Term:
        ceiling = self.claim.ceiling
        return (
            TRUE
            if ceiling is None
            else le(self._ghosts[_COST], self._unit * (ceiling + self._limit))
        )

    def _enter(self, left: events.Enter, right: events.Enter) -> None:
        round, loop = left.round, left.round.data.loop
        first = {round: lift(0)}
        for variable, value in (*left.start.values(), *right.start.values()):
            first[variable] = self.coupled(value)
        twins = [(left.start[k][0], right.start[k][0]) for k in left.start if k in right.start]
        for key, value in self._ghosts.items():
            name, sort = ("cost", "Real") if key == _COST else (f"leader{key[1]}", "Int")
            what = "the privacy cost" if key == _COST else "which draw leads in one of the runs"
            meaning = f"{what}, at the start of a round of the loop at line {left.line}"
            self._ghosts[key] = Symbol(name, sort, "state", loop=loop, meaning=meaning)()  # type: ignore[arg-type]
            first[self._ghosts[key]] = value
        twins += [
            (self._ghosts[c, 0], self._ghosts[c, 1])
            for c in self.plan.contests
            if (c, 0) in self._ghosts
        ]
        head = Head(
            round,
            _checked(first),
            left.line,
            self.coupled(left.guard & right.guard),
            tuple(twins),
            self._ghosts[_COST],
        )
        self.leaders |= {(head, key[0]): x for key, x in self._ghosts.items() if key[1] == 0}
        self._past |= {variable.data: () for variable in first}
        self._loops.append((head, {**self._ghosts, 0: left.start, 1: right.start}))  # type: ignore[dict-item]
        self.steps.append(head)

    def _repeat(self, left: events.Repeat, right: events.Repeat) -> None:
        """Runs leave a loop together, unless one can idle. A loop that may not end needs both."""
        head, variables = self._loops.pop()
        endless = left.endless or right.endless
        together = eq(left.guard, right.guard) | (FALSE if endless else ~head.guard)
        idle = left.can_idle and right.can_idle and left.guard is not right.guard
        self._require(TRUE if idle else together, duties.LEAVE_TOGETHER)
        more = self.coupled(left.guard | right.guard)
        if endless:
            self._require(~more | self._within_claim(), duties.WITHIN_CLAIM)
        following = {head.round: head.round + 1}
        for side, event in enumerate((left, right)):
            starts: Any = variables.pop(side)
            for name, value in event.following.items():
                variable = starts[name][0]
                following[variable] = self.coupled(
                    ite(event.guard, value, variable) if idle else value
                )
        if variables.keys() != self._ghosts.keys():
            raise Unsound
        following |= {variable: self._ghosts[key] for key, variable in variables.items()}
        self.steps.append(Back(head, more, _checked(following)))

    def _open(self, contest: Contest) -> None:
        choice = contest.choice
        if (
            choice.data.role != "choice"
            or choice.data in self._past
            or choice.args != self._rounds()
        ):
            raise Unsound
        self._past[choice.data] = choice.args
        for side in (0, 1):
            self._ghosts[contest, side] = self._label(contest.first)

    def _label(self, label: Term) -> Term:
        """A label is a whole number that neither run's noise decides."""
        known = all(x.data.role == "fixed" or x in self._rounds() for x in applications(label))
        if not known or label.sort != "Int":
            raise Unsound
        return label

    def _score(self, contest: Contest, at: int) -> None:
        if at in contest.entries:
            label, outcome = contest.entries[at]
            self._rule_out_tie(self._rows[at][0])
            for side, event in enumerate(self._rows[at]):
                wins = self.coupled(event.guard & eq(event.above, outcome))
                self._ghosts[contest, side] = ite(
                    wins, self._label(label), self._ghosts[contest, side]
                )
        if at == contest.closes:
            if contest.choice.args != self._rounds():
                raise Unsound
            left, right = (self._ghosts.pop((contest, side)) for side in (0, 1))
            self._assume(
                eq(left, contest.choice), "The winner is the draw that won in the first run."
            )
            self._require(eq(right, contest.choice), duties.SAME_WINNER)

    def _rule_out_tie(self, test: events.Comparison) -> None:
        """A continuous draw, plus what does not depend on it, is zero with no probability."""
        gap = test.first - test.second
        for noise, factor in parts(gap)[0].items():
            if noise.op == "app" and noise.data.role == "noise" and noise.sort == "Real":
                rest = applications(gap - noise * factor, *noise.args)
                if all(
                    x.data.role in ("fixed", "noise") and x.data is not noise.data for x in rest
                ):
                    self._assume(~eq(gap, 0), "A tie with continuous noise has no probability.")
                    return

    def _draw(self, at: int, left: events.Draw, right: events.Draw) -> None:
        move, support = self.plan.moves[at], left.family.support
        shift = self.coupled(move.shift)
        if (shift.sort == "Bool") == support.movable or (move.winning and not support.movable):
            raise Unsound
        self._check_reads(shift, move)
        if at in self.plan.bounded:
            bound = within_delta(self.claim, self.plan, left, self._marks)
            self._assume(bound, "The claim's delta pays for noise beyond this bound.")
        if move.winning:
            contest, label = move.winning
            if (contest, 0) not in self._ghosts:
                raise Unsound
            shift = ite(eq(contest.choice, self._label(label)), shift, 0)
        if support.movable:
            if support.high is not None or (support.whole and shift.sort != "Int"):
                raise Unsound
            moved, cost = left.noise + shift, self._shift_cost(at, shift)
            if support.low is not None:
                self._require(~right.guard | le(support.low, moved), duties.POSSIBLE_NOISE)
        else:
            moved = eq(left.noise, ~shift)
            cost = self._coin_cost(left, right, moved)
        self._pay(at, shift, moved, cost)

    def _choose(self, at: int, left: events.Draw, right: events.Draw) -> None:
        """A choice keeps its outcome. A softmax pays for the range of its scores' moves, which is
        the largest shift at any two places."""
        assert left.outcomes and right.outcomes
        self._moved |= {b.data: (b, a) for a, b in zip(left.places, right.places, strict=True)}
        possible = lt(left.noise, left.outcomes)
        if left.places or not (left.outcomes is right.outcomes and left.outcomes.op == "const"):
            alike = eq(left.guard, right.guard) & (~left.guard | eq(left.outcomes, right.outcomes))
            self._require(alike, duties.SAME_CHOICES)
            possible |= ~left.guard
        self._assume(possible, "The choice is one of those that are offered.")
        shift = self.coupled(left.centre - right.centre)
        self._pay(at, shift, left.noise, self._shift_cost(at, shift) if left.places else 0)

    def _pay(self, at: int, shift: Term, moved: Term, cost: Any) -> None:
        left, right = self._rows[at]
        self._past[left.noise.data] = left.noise.args
        self._moved[right.noise.data] = right.noise, moved
        self.shifts[at] = shift
        cost = self.coupled(ite(right.guard, cost, 0))
        self._require(self._has_a_unit(left, right, shift), duties.POSITIVE_UNIT)
        self._ghosts[_COST] += cost

    def _has_a_unit(self, left: events.Draw, right: events.Draw, shift: Term) -> Term:
        """A unit of 0 would make every cost vanish, so there a draw must be the same in both."""
        unmoved = eq(shift, FALSE if shift.sort == "Bool" else 0)
        return lt(0, self._unit) | ~right.guard | (unmoved & eq(left.parameter, right.parameter))

    def _check_reads(self, shift: Term, move: Move) -> None:
        """A shift may read the inputs and the past; and a winner's, the draws that it beats."""
        rounds = self._rounds()
        for each in applications(shift):
            if each.data.role == "fixed":
                continue
            if each.data in self._past:
                places = zip(self._past[each.data], each.args, strict=True)
                if all(given is round for round, given in places if round in rounds):
                    continue
            if not (move.winning and not rounds and self._is_beaten(each, *move.winning)):
                raise Unsound

    def _is_beaten(self, noise: Term, contest: Contest, label: Term) -> bool:
        for at, other in self.plan.moves.items():
            if self._rows[at][0].noise is noise and other.winning and not noise.args:
                return other.winning[0] is contest and eq(other.winning[1], label) is FALSE
        return False

    def _alike(self, left: events.Draw, right: events.Draw, *, tables: bool = False) -> None:
        """Both draw from one distribution. If that is always the same, either may go unused."""
        if left.parameter is right.parameter and left.parameter.op == "const":
            return
        same_size = TRUE if tables else ~left.guard | eq(left.parameter, right.parameter)
        self._require(eq(left.guard, right.guard) & same_size, duties.SAME_SCALE)

    def _shift_cost(self, at: int, shift: Term) -> Term:
        """A price is convex in the shift, so up to `reach` it lies under its chord."""
        left, right = self._rows[at]
        self._alike(left, right)
        reach, most = self.plan.moves[at].reach, self.plan.moves[at].most
        noise, linear = right.family, self.claim.degree == 1
        price, far = self.claim.price(noise), Fraction(1) if linear else reach
        parameter = left.parameter if most else self.coupled(right.parameter)

        def slope(value: Any) -> Any:
            return price.in_rationals(far, value) / far  # type: ignore[operator]

        try:
            if is_table(parameter):
                rate = map_table(
                    parameter, lambda p: slope(Fraction(p)) if 0 < p < noise.below else 0
                )
            else:
                rate = slope(parameter)
        except (AttributeError, TypeError, ZeroDivisionError):  # no price, or none in closed form
            self._require(~right.guard | eq(shift, 0), duties.NO_SHIFT)
            return lift(0)
        if not linear:
            self._require(~right.guard | le(abs(shift), reach), duties.SHORT_SHIFT)
        rate = self.rates[at] = rate * self._unit
        if most:
            self._require(~right.guard | le(abs(shift), most), duties.SHORT_SHIFT)
            return abs(most * rate)
        return abs(shift) * rate if is_table(rate) else abs(shift * rate)

    def _coin_cost(self, left: events.Draw, right: events.Draw, outcome: Term) -> Term:
        """The log ratio of the two outcomes' chances, rounded up."""
        biases = left.parameter, self.coupled(right.parameter)
        if not self.claim.by_output or not all(map(is_table, biases)):
            self._alike(left, right)
            self._require(~right.guard | eq(outcome, left.noise), duties.SAME_COIN)
            return lift(0)
        self._alike(left, right, tables=True)
        cost = lift(0)
        for p, q, heads, partner in product(*map(_constants, biases), *[(True, False)] * 2):
            case = (
                eq(biases[0], p) & eq(biases[1], q) & eq(left.noise, heads) & eq(outcome, partner)
            )
            ours, theirs = Fraction(p if heads else 1 - p), Fraction(q if partner else 1 - q)
            if ours <= 0:
                self._assume(~(case & left.guard), "This outcome of the coin has no probability.")
            elif theirs <= 0:
                self._require(~(case & right.guard), duties.POSSIBLE_COIN)
            elif ours != theirs:
                cost = ite(case, self._unit * log_upper(ours / theirs), cost)
        return cost


def _constants(table: Term) -> list[Any]:
    if table.op == "const":
        return [table.data]
    return list(dict.fromkeys(_constants(table.args[1]) + _constants(table.args[2])))


def _checked(values: dict[Term, Term]) -> dict[Term, Term]:
    if any(
        name.sort != value.sort and (name.sort, value.sort) != ("Real", "Int")
        for name, value in values.items()
    ):
        raise Unsound
    return values
