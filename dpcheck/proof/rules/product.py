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

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Final, Literal, TypeAlias

from dpcheck.privacy.claims import Claim
from dpcheck.proof.logic.terms import (
    FALSE,
    TRUE,
    Symbol,
    Term,
    applications,
    eq,
    ite,
    le,
    lift,
    lt,
    parts,
)
from dpcheck.proof.rules import duties
from dpcheck.proof.rules.costs import Costs
from dpcheck.proof.rules.deltas import Itemised, itemised, within_delta
from dpcheck.proof.rules.inputs import Neighbors
from dpcheck.proof.rules.obligations import Assume, Back, Head
from dpcheck.proof.rules.plans import Contest, Move, Row, ShiftPlan, Unsound, draws_in, line_of
from dpcheck.proof.rules.refusals import is_precondition, messages_differ
from dpcheck.proof.rules.steps import StepWriter
from dpcheck.proof.running import events
from dpcheck.proof.running.values import Unsupported, Value, same

# What the proof keeps beside the runs' own variables: the cost, and a run's leader in a contest.
_Ghost: TypeAlias = Literal["cost"] | tuple[Contest, int]
_COST: Final = "cost"


@dataclass(frozen=True)
class _OpenLoop:
    head: Head
    entered: tuple[events.Enter, events.Enter]
    ghosts: Mapping[_Ghost, Term]  # the variable of each


class Product:
    """`steps` are the result: if none can fail, the runs on `pair` meet the claim `stated`.

    `claim` is the one that the costs are held to. `shifts`, `rates` and `leaders` are kept for the
    search.
    """

    def __init__(self, rows: Sequence[Row], pair: Neighbors, plan: ShiftPlan, claim: Claim) -> None:
        self.rows, self.pair, self.plan, self.stated = rows, pair, plan, claim
        self.claim = itemised(claim, rows, plan) if isinstance(claim, Itemised) else claim
        self.shifts: dict[int, Term] = {}
        self.leaders: dict[tuple[Head, Contest], Term] = {}
        self._writer = StepWriter(pair)
        self._unit = plan.unit or lift(1)
        self._costs = Costs(self._writer, plan, self.claim, self._unit)
        self.rates = self._costs.rates
        self._loops: list[_OpenLoop] = []
        self._ghosts: dict[_Ghost, Term] = {_COST: lift(0)}
        self._past: dict[Symbol, tuple[Term, ...]] = {}  # what a shift may read
        public = all(each.data is pair.size for each in applications(self._unit))
        if not public or (plan.contests and not self.claim.by_output):
            raise Unsound
        for at, row in enumerate(rows):
            for contest in plan.contests:
                if contest.opens == at:
                    self._open(contest)
            self._writer.line = line_of(row)
            self._row(at, *row)
            for contest in plan.contests:
                self._score(contest, at)
        if len(self._ghosts) > 1:
            raise Unsound
        self.steps = tuple(self._writer.steps)

    def draws(self, at: int) -> tuple[events.Draw, events.Draw]:
        return draws_in(self.rows[at])

    def coupled(self, term: Term) -> Term:
        """`term`, with the right run's noise written as the left run's plus its shift."""
        return self._writer.coupled(term)

    def _rounds(self) -> tuple[Term, ...]:
        return tuple(loop.head.round for loop in self._loops)

    def _same(self, a: Value, b: Value, *, types: bool = True) -> Term:
        name = f"place{len(self._writer.steps)}"
        places: dict[int, Symbol] = {}
        rounds = self._rounds()

        def place(depth: int) -> Term:
            new = Symbol(name, "Int", "choice", shown="place", meaning="any place in a list")
            return places.setdefault(depth, new)(*rounds)

        return same(a, b, place, types=types)

    def _row(self, at: int, left: events.Event | None, right: events.Event | None) -> None:
        """The two events of a row are of one kind, unless one is missing."""
        if isinstance(left, events.Beyond | None) and isinstance(right, events.Beyond | None):
            for each in filter(None, (left, right)):
                self._writer.require(~each.guard, duties.modelled(each.why))
        elif isinstance(left, events.Raise | None) and isinstance(right, events.Raise | None):
            self._raise(left, right)
        elif isinstance(left, events.Output | None) and isinstance(right, events.Output | None):
            self._output(left, right)
        elif isinstance(left, events.Enter) and isinstance(right, events.Enter):
            self._enter(left, right)
        elif isinstance(left, events.Repeat) and isinstance(right, events.Repeat):
            self._repeat(left, right)
        elif isinstance(left or right, events.Enter | events.Repeat):
            raise Unsupported("the two runs go through different loops")
        elif isinstance(left, events.Label) and isinstance(right, events.Label):
            self._name_alike(left, right)
        elif isinstance(left, events.Draw) and isinstance(right, events.Draw):
            if left.outcomes:
                self._choose(at, left, right)
            else:
                self._draw(at, left, right)

    def _name_alike(self, left: events.Label, right: events.Label) -> None:
        alike = left.guard & right.guard & self._same(left.value, right.value)
        equal = self.coupled(~alike | eq(left.name, right.name))
        self._writer.steps.append(
            Assume(equal, True, self._writer.line, "Equal operands give equal results.")
        )
        self._past |= {each.name.data: each.name.args for each in (left, right)}

    def _raise(self, left: events.Raise | None, right: events.Raise | None) -> None:
        present = [each for each in (left, right) if each]
        duty = duties.raises_alike(present[0].kind)
        refusals = [each for each in present if is_precondition(each, self.pair.size)]
        if len(refusals) == 2:
            self._writer.require(~messages_differ(*refusals), duty)
        for each in refusals:
            self._writer.assume(~each.guard, "Sizes that this line refuses are left out.")
        self._end(
            left, right, self._same(left.detail, right.detail) if left and right else TRUE, duty
        )
        for each in present:
            self._writer.assume(
                self.coupled(~each.guard), "From here on, this line has not raised."
            )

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
            self._writer.require(eq(left.guard, right.guard) & (~left.guard | alike), duty)
            self._writer.require(~left.guard | self._within_claim(), duties.WITHIN_CLAIM)
        elif alone := left or right:
            self._writer.require(~alone.guard, duty)

    def _within_claim(self) -> Term:
        if self.claim.ceiling is None:
            return TRUE
        return le(self._ghosts[_COST], self._unit * (self.claim.ceiling + self.pair.limit))

    def _enter(self, left: events.Enter, right: events.Enter) -> None:
        round, loop = left.round, left.round.data.loop
        first = {round: lift(0)}
        for variable, value in (*left.start.values(), *right.start.values()):
            first[variable] = self.coupled(value)
        twins = [(left.start[k][0], right.start[k][0]) for k in left.start if k in right.start]
        when = f"at the start of a round of the loop at line {left.line}"
        for key, value in self._ghosts.items():
            if isinstance(key, tuple):
                meaning = f"which draw leads in one of the runs, {when}"
                ghost = Symbol(f"leader{key[1]}", "Int", "state", loop=loop, meaning=meaning)
            else:
                meaning = f"the privacy cost, {when}"
                ghost = Symbol("cost", "Real", "state", loop=loop, meaning=meaning)
            self._ghosts[key] = ghost()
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
        for contest in self.plan.contests:
            if (contest, 0) in self._ghosts:
                self.leaders[head, contest] = self._ghosts[contest, 0]
        self._past |= {variable.data: () for variable in first}
        self._loops.append(_OpenLoop(head, (left, right), dict(self._ghosts)))
        self._writer.steps.append(head)

    def _repeat(self, left: events.Repeat, right: events.Repeat) -> None:
        """Runs leave a loop together, unless one can idle. A loop that may not end needs both."""
        loop = self._loops.pop()
        head = loop.head
        endless = left.endless or right.endless
        together = eq(left.guard, right.guard) | (FALSE if endless else ~head.guard)
        idle = left.can_idle and right.can_idle and left.guard is not right.guard
        self._writer.require(TRUE if idle else together, duties.LEAVE_TOGETHER)
        more = self.coupled(left.guard | right.guard)
        if endless:
            self._writer.require(~more | self._within_claim(), duties.WITHIN_CLAIM)
        following = {head.round: head.round + 1}
        for entered, event in zip(loop.entered, (left, right), strict=True):
            for name, value in event.following.items():
                variable = entered.start[name][0]
                following[variable] = self.coupled(
                    ite(event.guard, value, variable) if idle else value
                )
        if loop.ghosts.keys() != self._ghosts.keys():
            raise Unsound
        following |= {variable: self._ghosts[key] for key, variable in loop.ghosts.items()}
        self._writer.steps.append(Back(head, more, _checked(following)))

    def _open(self, contest: Contest) -> None:
        """The winner is a new unknown, of which nothing may be known beforehand."""
        choice = contest.choice
        if choice.op != "app" or choice.sort != "Int" or choice.args != self._rounds():
            raise Unsound
        symbol: Symbol = choice.data
        is_free = symbol.facts is None and symbol.low == -math.inf and not symbol.rising
        if symbol.role != "choice" or not is_free or symbol in self._past:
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
            ours, theirs = self.rows[at]
            if not (isinstance(ours, events.Comparison) and isinstance(theirs, events.Comparison)):
                raise Unsound
            self._rule_out_tie(ours)
            for side, event in enumerate((ours, theirs)):
                wins = self.coupled(event.guard & eq(event.above, outcome))
                self._ghosts[contest, side] = ite(
                    wins, self._label(label), self._ghosts[contest, side]
                )
        if at == contest.closes:
            if contest.choice.args != self._rounds():
                raise Unsound
            left, right = (self._ghosts.pop((contest, side)) for side in (0, 1))
            self._writer.assume(
                eq(left, contest.choice), "The winner is the draw that won in the first run."
            )
            self._writer.require(eq(right, contest.choice), duties.SAME_WINNER)

    def _rule_out_tie(self, test: events.Comparison) -> None:
        """A continuous draw, plus what does not depend on it, is zero with no probability."""
        gap = test.first - test.second
        for noise, factor in parts(gap)[0].items():
            if noise.op == "app" and noise.data.role == "noise" and noise.sort == "Real":
                rest = applications(gap - noise * factor, *noise.args)
                if all(
                    x.data.role in ("fixed", "noise") and x.data is not noise.data for x in rest
                ):
                    self._writer.assume(
                        ~eq(gap, 0), "A tie with continuous noise has no probability."
                    )
                    return

    def _draw(self, at: int, left: events.Draw, right: events.Draw) -> None:
        move, support = self.plan.moves[at], left.family.support
        shift = self.coupled(move.shift)
        if (shift.sort == "Bool") == support.movable or (move.winning and not support.movable):
            raise Unsound
        self._check_reads(shift, move)
        if at in self.plan.bounded:
            bound = within_delta(self.claim, self.plan, left, self.pair.marks)
            self._writer.assume(bound, "The claim's delta pays for noise beyond this bound.")
        if move.winning:
            contest, label = move.winning
            if (contest, 0) not in self._ghosts:
                raise Unsound
            shift = ite(eq(contest.choice, self._label(label)), shift, 0)
        if support.movable:
            if support.high is not None or (support.whole and shift.sort != "Int"):
                raise Unsound
            moved, cost = left.noise + shift, self._costs.of_shift(at, left, right, shift)
            if support.low is not None:
                self._writer.require(~right.guard | le(support.low, moved), duties.POSSIBLE_NOISE)
        else:
            moved = eq(left.noise, ~shift)
            cost = self._costs.of_coin(left, right, moved)
        self._pay(at, shift, moved, cost)

    def _choose(self, at: int, left: events.Draw, right: events.Draw) -> None:
        """A choice keeps its outcome. A softmax pays for the range of its scores' moves, which is
        the largest shift at any two places."""
        assert left.outcomes and right.outcomes
        for ours, theirs in zip(left.places, right.places, strict=True):
            self._writer.tie(theirs, ours)
        possible = lt(left.noise, left.outcomes)
        if left.places or not (left.outcomes is right.outcomes and left.outcomes.op == "const"):
            alike = eq(left.guard, right.guard) & (~left.guard | eq(left.outcomes, right.outcomes))
            self._writer.require(alike, duties.SAME_CHOICES)
            possible |= ~left.guard
        self._writer.assume(possible, "The choice is one of those that are offered.")
        shift = self.coupled(left.centre - right.centre)
        cost = self._costs.of_shift(at, left, right, shift) if left.places else lift(0)
        self._pay(at, shift, left.noise, cost)

    def _pay(self, at: int, shift: Term, moved: Term, cost: Term) -> None:
        left, right = self.draws(at)
        self._past[left.noise.data] = left.noise.args
        self._writer.tie(right.noise, moved)
        self.shifts[at] = shift
        cost = self.coupled(ite(right.guard, cost, 0))
        self._writer.require(self._has_a_unit(left, right, shift), duties.POSITIVE_UNIT)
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
            if self.draws(at)[0].noise is noise and other.winning and not noise.args:
                return other.winning[0] is contest and eq(other.winning[1], label) is FALSE
        return False


def _checked(values: dict[Term, Term]) -> dict[Term, Term]:
    if any(
        name.sort != value.sort and (name.sort, value.sort) != ("Real", "Int")
        for name, value in values.items()
    ):
        raise Unsound
    return values
