"""The two runs on a pair of unknown inputs, and the attempt to couple them by one strategy."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from dpcheck.constants import Patience
from dpcheck.lang import tree
from dpcheck.privacy.claims import Claim
from dpcheck.proof.logic.solver import Query, Solver
from dpcheck.proof.logic.terms import Symbol, Term, applications, every, le, some
from dpcheck.proof.rules import refusals
from dpcheck.proof.rules.inputs import Neighbors
from dpcheck.proof.rules.obligations import (
    Assume,
    Head,
    Require,
    by_cases,
    failure,
    straightened,
)
from dpcheck.proof.rules.plans import ShiftPlan, Unsound, aligned
from dpcheck.proof.rules.product import Product
from dpcheck.proof.rules.sums import exact_sums
from dpcheck.proof.running import events, statements
from dpcheck.proof.running.machine import Machine
from dpcheck.proof.running.tails import Tail
from dpcheck.proof.running.values import any_place, same
from dpcheck.search.proofs import horn, invariants
from dpcheck.search.proofs.shifts import Planner, Strategy

_HORN_WORK: Patience[int] = 800_000  # for one try at the invariants of one plan


@dataclass(frozen=True)
class Proved:
    """Z3 found that no step of any of the `cases` can fail. `assumed` holds of a whole run.

    `shifts` has each of the first run's draws, with how far the second run's noise lies from it.
    """

    cases: list[list[Assume | Require]]
    assumed: Term
    shifts: tuple[tuple[events.Draw, Term], ...] = ()


@dataclass(frozen=True)
class Failed:
    unmet: Require

    def __str__(self) -> str:
        where = f"line {self.unmet.line}" if self.unmet.line else "the claim"
        return f"it was not ruled out that {where} {self.unmet.why}"


class Runs:
    """`size` is that of the inputs, or None for any. With a `tail`, the runs stop before it."""

    def __init__(
        self,
        solver: Solver,
        program: tree.Program,
        arguments: Mapping[str, Any],
        pair: Neighbors,
        size: int | None,
        tail: Tail | None,
    ) -> None:
        self._solver, self.pair, self.size, self.tail = solver, pair, size, tail
        symbols: dict[str, Symbol] = {}
        left, right = (
            statements.run(
                program, Machine(name, symbols, pace, solver.spend), side, arguments, size, tail
            )
            for name, side, pace in zip(("left", "right"), pair.sides, pair.paces, strict=True)
        )
        self.events, self._rows = (left, right), aligned(left, right)
        self.admitted = refusals.admitted(left, right, pair.size)

    def is_refused(self) -> bool:
        """Whether a precondition leaves out every such pair."""
        if self.admitted.op == "const":
            return not self.admitted.data
        return not Query(self._solver, [*self.pair.facts, self.admitted]).satisfiable()

    @cached_property
    def planner(self) -> Planner:
        return Planner(self._rows, self.pair)

    def _product(self, strategy: Strategy, claim: Claim) -> Product:
        return Product(self._rows, self.pair, self.planner.plan(strategy), claim)

    def measured(self, strategy: Strategy, claim: Claim, *, reach: bool) -> Strategy:
        """`strategy`, with the step that these runs call for, and perhaps each call's `reach`."""
        if contenders := self.planner.contenders(strategy):
            alike, sign = self._product(Strategy({}), claim), -1 if strategy.up else 1
            step = self._largest(alike, {at: alike.shifts[at] * sign for at in contenders})
            if step is None:
                raise Unsound
            strategy = replace(strategy, step=step)
        return self.with_reach(strategy, claim) if reach else strategy

    def with_reach(self, strategy: Strategy, claim: Claim) -> Strategy:
        product, sites = self._product(strategy, claim), {}  # type: ignore[var-annotated]
        for at, shift in product.shifts.items():
            if shift.sort != "Bool":
                sites.setdefault(self._rows[at][0].site, {})[at] = abs(shift)
        reach = {
            site: self._largest(product, shifts) or Fraction(0) for site, shifts in sites.items()
        }
        return replace(strategy, reach=reach)

    def _largest(self, product: Product, values: dict[int, Term]) -> Fraction | None:
        """The largest value at a draw that is made, and at least 0. None if there is no bound."""
        top = Symbol("top", "Real")()
        reached = (
            product.coupled(self._rows[at][1].guard) & le(top, x) for at, x in values.items()
        )
        possible = every([*self.pair.facts, le(0, top), some(reached)])
        return Query(self._solver, [some(self._split(possible))]).largest(top)

    def _cases(
        self, steps: list[Assume | Require], plan: ShiftPlan
    ) -> Iterable[list[Assume | Require]]:
        """At one size, Z3 is far quicker if told the place of a mark, or a contest's winner."""
        size = self.size or 0
        splits = [(mark, size + min(self.pair.way)) for mark in self.pair.marks]
        splits += [
            (each.choice, len(each.entries) + 1) for each in plan.contests if len(each.entries) > 2
        ]
        if not (size and splits):
            return [steps]
        return by_cases(steps, *splits[0])

    def failure(self, strategy: Strategy, claim: Claim) -> Term:
        """That the strategy fails, with nothing known of the loops."""
        return failure(straightened(self._product(strategy, claim).steps, {}))

    def prove(self, strategy: Strategy, claim: Claim, *, hasty: bool = False) -> Proved | Failed:
        """If `hasty`, invariants are only guessed, and Z3 is not asked to find more."""
        solver, product = self._solver, self._product(strategy, claim)
        steps = product.steps
        if not any(isinstance(step, Head) for step in steps):
            return self._checked(product, {})
        guessed = invariants.guesses(steps, self._hints(strategy, product))
        found = invariants.surviving(solver, steps, guessed)
        if isinstance(result := self._checked(product, found), Proved) or hasty:
            return result
        goals = invariants.unmet(solver, steps, found, result.unmet)
        more = horn.inferred(solver, steps, found, goals, _HORN_WORK)
        return self._checked(product, {h: found[h] + more[h] for h in found}) if more else result

    def _checked(self, product: Product, found: invariants.Found) -> Proved | Failed:
        """The one place where a proof is accepted: plain queries, whatever found the invariants."""
        flat, cases = straightened(product.steps, found), []
        for case in self._cases(flat, product.plan):
            query = Query(self._solver, [failure(case)])
            if query.satisfiable():
                return Failed(invariants.first_failing(query, case))
            cases.append(case)
        shifts = tuple((self._rows[at][0], shift) for at, shift in product.shifts.items())
        return Proved(cases, every(step.term for step in flat), shifts)

    def is_real(self, proof: Proved) -> bool:
        """Whether two different inputs, and runs that return on them, meet all that it assumes."""
        differ = ~same(*self.pair.sides, lambda _: any_place())
        return any(
            Query(self._solver, [x]).satisfiable() for x in self._split(differ & proof.assumed)
        )

    def _split(self, term: Term) -> Iterator[Term]:
        return (
            every(step.term for step in case) for case in self._cases([Assume(term)], ShiftPlan({}))
        )

    def summed(self, claim: Claim) -> Proved | None:
        """A proof without a coupling, if the runs only toss a few coins."""
        if (steps := exact_sums(self._rows, self.pair, claim)) is None:
            return None
        query = Query(self._solver, [failure(steps)])
        return None if query.satisfiable() else Proved([steps], every(x.term for x in steps))

    def _hints(self, strategy: Strategy, product: Product) -> invariants.Hints:
        looped = {
            self._rows[at][0].site: rate.data
            for at, rate in product.rates.items()
            if rate.op == "const" and self._rows[at][0].noise.args
        }
        rates: list[Any] = list(looped.values())
        prices = [rate * (strategy.reach or {}).get(site, 0) for site, rate in looped.items()]
        shared = (product.claim.ceiling or Fraction(0)) / max(len(self.pair.marks), 1)
        prices += [sum(prices), shared * bool(self.pair.marks)]
        races: dict[Head, list[invariants.Race]] = {}
        for (head, contest), leader in product.leaders.items():
            labels = [label for label, _ in contest.entries.values()]
            labels += [move.winning[1] for move in product.plan.moves.values() if move.winning]
            rivals = [
                (getattr(left, name), product.coupled(getattr(right, name)))
                for left, right in (self._rows[at] for at in contest.entries)
                for name in ("first", "second")
            ]
            labels = [label for label in dict.fromkeys(labels) if head.round in applications(label)]
            race = invariants.Race(
                contest.choice, leader, labels, rivals, strategy.step, 1 if strategy.up else -1
            )
            races.setdefault(head, []).append(race)
        marks = self.pair.marks
        reaches = {each / len(marks) for each in (strategy.reach or {}).values() if each and marks}
        return invariants.Hints(marks, {*prices} - {0}, {*rates, sum(rates)} - {0}, reaches, races)
