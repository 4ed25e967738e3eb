"""Plans worth trying. A *strategy* gives each noise call of the source a role, at any size.

| role | the draw |
| --- | --- |
| same | keeps its sample; a coin, its outcome |
| free | keeps its noise |
| bar | moves its sample by as much as a contender's centre can move |
| contender | does that if it wins its comparisons, and else keeps its noise |
| lead | likewise, but keeps its lead over the other contenders |
| turned | is a coin that is turned over for a record that differs |
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from itertools import islice, product
from typing import Any, Literal, TypeAlias

from dpcheck.constants import Patience
from dpcheck.proof.logic.terms import (
    FALSE,
    Symbol,
    Term,
    applications,
    combine,
    greatest,
    is_table,
    lift,
    parts,
    rewrite,
    subterms,
)
from dpcheck.proof.rules.inputs import Neighbors
from dpcheck.proof.rules.plans import Contest, Move, ShiftPlan
from dpcheck.proof.running import events, sequences
from dpcheck.proof.running.values import Seq, any_place, same

Row: TypeAlias = tuple[Any, Any]  # a row of the two runs, whose events are told apart by `_both`
Role: TypeAlias = Literal["same", "free", "bar", "contender", "lead", "turned"]

_MOST_STRATEGIES: Patience[int] = 14
_MOST_COMBINATIONS: Patience[int] = 4096  # that are ranked to find them
_CONTENDING = ("contender", "lead")


@dataclass(frozen=True)
class Strategy:
    """A call that is left out keeps its sample. `up` says whether winning means being larger."""

    roles: Mapping[Hashable, Role]
    up: bool = True
    step: Fraction = Fraction(0)  # how far a bar moves
    reach: Mapping[Hashable, Fraction] | None = None
    bounded: Hashable = None  # the call whose noise a delta keeps from going far, `up` or down


class Planner:
    """Makes plans for one pair of runs."""

    def __init__(self, rows: list[Row], pair: Neighbors) -> None:
        self._rows, self._pair = rows, pair
        self.draws = {at: row for at, row in enumerate(rows) if _both(row, events.Draw)}
        self._by_noise = {left.noise.data: at for at, (left, _) in self.draws.items()}
        self._nests: list[tuple[int, ...]] = []  # by row: the rows at which its loops begin
        self._ends: dict[int, int] = {}
        self._flows: dict[Term, tuple[int, list[Term]]] = {}  # into each variable of a loop
        self._note_loops()
        self._compared = {
            at: [self._sources(term) for term in (row[0].first, row[0].second)]
            for at, row in enumerate(rows)
            if _both(row, events.Comparison)
        }
        self.gaps = {at: self._gap(at) for at in self.draws}

    def _note_loops(self) -> None:
        nest: tuple[int, ...] = ()
        for at, (event, _) in enumerate(self._rows):
            self._nests.append(nest)
            if isinstance(event, events.Enter):
                nest += (at,)
            elif isinstance(event, events.Repeat):
                start, nest = nest[-1], nest[:-1]
                self._ends[start] = at
                for name, (variable, first) in self._rows[start][0].start.items():
                    self._flows[variable] = start, [first, event.following[name]]

    def _sources(self, term: Term) -> set[int]:
        """The rows of the draws whose noise is part of a number, and of the loops that carry it."""
        reached = self._flowing(term)
        draws = {self._by_noise[each.data] for each in reached if each.data in self._by_noise}
        carriers = (each for each in reached if each in self._flows)
        noisy = (x for x in carriers if any(y.data in self._by_noise for y in self._flowing(x)))
        return draws | {self._flows[each][0] for each in noisy}

    def _flowing(self, term: Term) -> set[Term]:
        seen, pending = set(), [term]
        while pending:
            if (each := pending.pop()) not in seen:
                seen.add(each)
                pending += each.args[each.op == "ite" :] if each.op in ("sum", "ite") else ()
                pending += self._flows[each][1] if each in self._flows else ()
        return {each for each in seen if each.op == "app"}

    def _gap(self, at: int) -> Term:
        """The left centre less the right. Noise about a constant takes what it is added to."""
        left, right = self.draws[at]
        if left.centre is not right.centre:
            return lift(left.centre - right.centre)
        for row in self._rows[at:]:
            if _both(row, events.Addition):
                ours, theirs = (
                    self._beside(add.total, draw)
                    for add, draw in zip(row, (left, right), strict=True)
                )
                if ours and theirs and ours is not theirs and self._is_before(ours, at):
                    return ours - theirs
        return lift(0)

    def _beside(self, total: Term, draw: events.Draw) -> Term | None:
        for noise, factor in parts(total)[0].items():
            if noise.data is draw.noise.data:
                rounds = dict(zip(noise.args, draw.noise.args, strict=True))
                return rewrite(total / factor - noise, rounds)
        return None

    def _is_before(self, term: Term, at: int) -> bool:
        return all(self._by_noise.get(each.data, -1) < at for each in applications(term))

    def strategies(self, *, spread: bool) -> list[Strategy]:
        """The likeliest first. It is `spread` if neighbours may differ in all their numbers."""
        tested = {at for sides in self._compared.values() for side in sides for at in side}
        choices: dict[Hashable, list[Role]] = {}
        for at, (draw, _) in self.draws.items():
            roles: list[Role] = ["same", "free"] if self.gaps[at] is not lift(0) else ["same"]
            if not draw.family.support.movable:
                roles = ["same"] if draw.outcomes else ["turned", "same"]
            elif at in tested:
                roles = ["contender", "same", "bar"] if len(roles) > 1 else ["bar", "same"]
            choices[draw.site] = max(choices.get(draw.site, []), roles, key=len)
        ranked = product(*(range(len(roles)) for roles in choices.values()))
        picks = sorted(islice(ranked, _MOST_COMBINATIONS), key=sum)
        found: list[Strategy] = []
        for pick in picks[:_MOST_STRATEGIES]:
            given = {site: roles[k] for (site, roles), k in zip(choices.items(), pick, strict=True)}
            used = set(given.values())
            if "contender" in used:
                leads: dict[Hashable, Role] = {
                    s: "lead" if r == "contender" else r for s, r in given.items()
                }
                ways = [given] if "bar" in used else [given, leads]
                found += [Strategy(roles, up) for roles in ways for up in (True, False)]
            elif used - {"same"} and "bar" not in used:
                found.append(Strategy(given))
        # Where every number may move, keeping all samples costs more with each, so it comes last.
        at = len(found) if spread and any(self.contenders(each) for each in found) else 0
        found = found[:_MOST_STRATEGIES]
        return [*found[:at], Strategy({}), *found[at:]]

    def spending_delta(self) -> list[Strategy]:
        """Those that keep every sample, and bound the noise of a call that is compared or ends."""
        tested = {at for sides in self._compared.values() for side in sides for at in side}
        sites = dict.fromkeys(
            row[0].site
            for at, row in self.draws.items()
            if at in tested or row[0].family.support.has_an_end
        )
        return [Strategy({}, up, bounded=site) for site in sites for up in (True, False)]

    def contenders(self, strategy: Strategy) -> list[int]:
        return [
            at for at, row in self.draws.items() if strategy.roles.get(row[0].site) in _CONTENDING
        ]

    def plan(self, strategy: Strategy) -> ShiftPlan:
        step = strategy.step if strategy.up else -strategy.step
        moves: dict[int, Move] = {}
        for at, (draw, _) in self.draws.items():
            role = strategy.roles.get(draw.site, "same")
            if not draw.family.support.movable:
                shift = self._differs(at) if role == "turned" else FALSE
            else:
                shift = (
                    lift(0) if role == "free" else self.gaps[at] + (0 if role == "same" else step)
                )
            reach = (strategy.reach or {}).get(draw.site, Fraction(0))
            moves[at] = Move(shift, None, reach, self._most(draw) if role == "same" else None)
        contests = []
        for group in self._groups(self.contenders(strategy)):
            members = sorted(group & self.draws.keys())
            contests.append(contest := self._contest(group, members, strategy.up))
            for at in members:
                draw, shift = self.draws[at][0], moves[at].shift
                if strategy.roles[draw.site] == "lead" and len(members) > 1:
                    shift = self.gaps[at] + self._runner_up_moves(at, members, strategy.up)
                moves[at] = replace(
                    moves[at], shift=shift, winning=(contest, _label(members, at, draw.noise))
                )
        bounded = frozenset(at for at, row in self.draws.items() if row[0].site == strategy.bounded)
        return ShiftPlan(moves, tuple(contests), self._unit(moves), bounded, strategy.up)

    def _most(self, draw: events.Draw) -> Term | None:
        """How far the bounds let a centre move, if the input also sets the size of its noise."""
        numbers, reach = parts(draw.centre)[0], self._pair.reach
        if is_table(draw.parameter) or not numbers or not numbers.keys() <= reach.keys():
            return None
        return combine((abs(factor), reach[number]) for number, factor in numbers.items())

    def _groups(self, contenders: list[int]) -> list[set[int]]:
        """Rows of contenders, with the comparisons and the loops that join them."""
        groups = [{at} for at in contenders]
        for at, (first, second) in self._compared.items():
            rows = {at} | {row for row in first | second if row in self._ends or row in contenders}
            met = [group for group in groups if group & rows & self.draws.keys()]
            if met:
                carried = [side for side in (first, second) if side & {*contenders}]
                rows -= {row for row in self._ends if not any(row in side for side in carried)}
                groups = [each for each in groups if each not in met] + [rows.union(*met)]
        return groups

    def _contest(self, group: set[int], members: list[int], up: bool) -> Contest:
        nests = [self._nests[at] for at in group]
        depth = sum(len({*loops}) == 1 for loops in zip(*nests, strict=False))
        spans = [
            (n[depth], self._ends[n[depth]]) if n[depth:] else (at, self._ends.get(at, at))
            for at, n in zip(group, nests, strict=True)
        ]
        entries, tested = {}, set()
        for at in sorted(group & self._compared.keys()):
            test = self._rows[at][0]
            fresh = [
                (
                    self._by_noise[noise.data],
                    max((x.data.loop for x in applications(noise)), default=-1),
                    side,
                    noise,
                )
                for side, term in enumerate((test.first, test.second))
                for noise in parts(term)[0]
                if self._by_noise.get(noise.data) in members and self._is_by_round(noise, at)
            ]
            if fresh:
                row, _, side, noise = max(fresh, key=lambda each: (each[0], each[1], -each[2]))
                if noise in tested:
                    continue
                tested.add(noise)
                rises = parts((test.first, test.second)[side])[0][noise] > 0
                entries[at] = _label(members, row, noise), (side == 0) == (up == rises)
        rounds = [self._rows[start][0].round for start in nests[0][:depth]]
        alone = (
            len(members) == 1
            and not group & self._ends.keys()
            and not self._nests[members[0]][depth:]
        )
        noise = self.draws[members[0]][0].noise
        first = rewrite(
            _label(members, members[0], noise), {r: lift(0) for r in noise.args[depth:]}
        )
        meaning = f"which draw of line {self.draws[members[0]][0].line} wins its comparisons"
        choice = Symbol(f"winner{members[0]}", "Int", "choice", shown="winner", meaning=meaning)(
            *rounds
        )
        opens, closes = min(a for a, _ in spans), max(b for _, b in spans)
        return Contest(choice, opens, closes, first - 1 if alone else first, entries)

    def _is_by_round(self, noise: Term, at: int) -> bool:
        rounds = [self._rows[start][0].round for start in self._nests[at]]
        return all(x in rounds or x.data.role == "fixed" for x in applications(*noise.args))

    def _runner_up_moves(self, winner: int, members: list[int], up: bool) -> Term:
        sign = 1 if up else -1
        rivals = [(self.draws[at][0], self.gaps[at]) for at in members if at != winner]
        left, right = (
            reduce(
                lambda best, new: greatest(new, best),
                [(draw.centre + draw.noise - gap * side) * sign for draw, gap in rivals],
            )
            for side in (0, 1)
        )
        return lift(right - left) * sign

    def _differs(self, at: int) -> Term:
        """That the record at which a coin is tossed differs."""
        left, right = self._pair.sides
        draw = self.draws[at][0]
        if type(left) is Seq and type(right) is Seq and (left.stretch or left.slots):
            before = sum(
                row < at and other.site == draw.site for row, (other, _) in self.draws.items()
            )
            place = draw.noise.args[0] if draw.noise.args else lift(before)
            left, right = sequences.item(left, place), sequences.item(right, place)
        return ~same(left, right, lambda _: any_place())

    def _unit(self, moves: dict[int, Move]) -> Term | None:
        """The width of some noise, if it follows from the size and its shift does not."""
        for at, (draw, _) in self.draws.items():
            width: Term = draw.parameter
            by_size = all(each.data is self._pair.size for each in applications(width))
            if by_size and draw.family.support.movable and not is_table(width):
                cost = moves[at].shift / width
                if any(each.op == "product" for each in subterms([cost])):
                    return (
                        width
                        if width.op != "sum" or len(width.args) > 1 or width.data[0]
                        else width.args[0]
                    )
        return None


def _label(members: list[int], at: int, noise: Term) -> Term:
    """A number for one draw of a contest."""
    return (noise.args[-1] if noise.args else lift(0)) * len(members) + members.index(at)


def _both(row: Row, kind: type) -> bool:
    return isinstance(row[0], kind) and isinstance(row[1], kind)
