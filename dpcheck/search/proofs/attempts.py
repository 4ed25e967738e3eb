"""The attempt to couple two runs by one strategy: its shifts, and the invariants of its loops."""

from collections.abc import Hashable
from dataclasses import replace
from fractions import Fraction
from typing import Any

from dpcheck.constants import Patience
from dpcheck.privacy.claims import Claim
from dpcheck.proof.logic.solver import Query
from dpcheck.proof.logic.terms import Symbol, Term, applications, every, le, some
from dpcheck.proof.rules.obligations import Head, failure, straightened
from dpcheck.proof.rules.plans import Unsound
from dpcheck.proof.rules.product import Product
from dpcheck.proof.two_runs import Failed, Proved, Runs
from dpcheck.search.proofs import horn, invariants
from dpcheck.search.proofs.shifts import Planner, Strategy

_HORN_WORK: Patience[int] = 800_000  # for one try at the invariants of one plan


class Attempts:
    """Turns strategies into proposals for `runs`, which then checks them."""

    def __init__(self, runs: Runs) -> None:
        self.runs = runs
        self._rows: list[tuple[Any, Any]] = list(runs.rows)
        self.planner = Planner(self._rows, runs.pair)

    def _product(self, strategy: Strategy, claim: Claim) -> Product:
        return self.runs.product(self.planner.plan(strategy), claim)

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
        product = self._product(strategy, claim)
        sites: dict[Hashable, dict[int, Term]] = {}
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
        possible = every([*self.runs.pair.facts, le(0, top), some(reached)])
        return Query(self.runs.solver, [some(self.runs.split(possible))]).largest(top)

    def failure(self, strategy: Strategy, claim: Claim) -> Term:
        """That the strategy fails, with nothing known of the loops."""
        return failure(straightened(self._product(strategy, claim).steps, {}))

    def prove(self, strategy: Strategy, claim: Claim, *, hasty: bool = False) -> Proved | Failed:
        """If `hasty`, invariants are only guessed, and Z3 is not asked to find more."""
        solver, product = self.runs.solver, self._product(strategy, claim)
        steps = list(product.steps)
        if not any(isinstance(step, Head) for step in steps):
            return self.runs.checked(product, {})
        guessed = invariants.guesses(steps, self._hints(strategy, product))
        found = invariants.surviving(solver, steps, guessed)
        if isinstance(result := self.runs.checked(product, found), Proved) or hasty:
            return result
        goals = invariants.unmet(solver, steps, found, result.unmet)
        more = horn.inferred(solver, steps, found, goals, _HORN_WORK)
        return (
            self.runs.checked(product, {h: found[h] + more[h] for h in found}) if more else result
        )

    def _hints(self, strategy: Strategy, product: Product) -> invariants.Hints:
        looped = {
            self._rows[at][0].site: rate.data
            for at, rate in product.rates.items()
            if rate.op == "const" and self._rows[at][0].noise.args
        }
        rates: list[Any] = list(looped.values())
        prices = [rate * (strategy.reach or {}).get(site, 0) for site, rate in looped.items()]
        shared = (product.claim.ceiling or Fraction(0)) / max(len(self.runs.pair.marks), 1)
        prices += [sum(prices), shared * bool(self.runs.pair.marks)]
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
        marks = self.runs.pair.marks
        reaches = {each / len(marks) for each in (strategy.reach or {}).values() if each and marks}
        return invariants.Hints(marks, {*prices} - {0}, {*rates, sum(rates)} - {0}, reaches, races)
