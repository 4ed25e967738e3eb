"""The two runs on a pair of unknown inputs, and the check of a proof that is proposed for them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from dpcheck.core import forms
from dpcheck.errors import InternalError
from dpcheck.privacy.claims import Claim
from dpcheck.proof.logic.solver import Query, Solver
from dpcheck.proof.logic.terms import Symbol, Term, every
from dpcheck.proof.rules import refusals
from dpcheck.proof.rules.inputs import Neighbors
from dpcheck.proof.rules.obligations import (
    Assume,
    Invariants,
    Require,
    by_cases,
    failure,
    straightened,
)
from dpcheck.proof.rules.plans import Contest, ShiftPlan, aligned
from dpcheck.proof.rules.product import Product
from dpcheck.proof.rules.sums import exact_sums
from dpcheck.proof.running import events, walker
from dpcheck.proof.running.machine import Machine
from dpcheck.proof.running.tails import Tail
from dpcheck.proof.running.values import any_place, same
from dpcheck.seal import SEAL, Sealed


@dataclass(frozen=True, eq=False)
class Proved(Sealed):
    """`runs` meet `claim`: Z3 found that no step of any of the `cases` can fail.

    `assumed` holds of a whole run. `shifts` has each of the first run's draws, with how far the
    second run's noise lies from it.
    """

    runs: "Runs"
    claim: Claim
    cases: tuple[Sequence[Assume | Require], ...]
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
        program: forms.Program,
        arguments: Mapping[str, object],
        pair: Neighbors,
        size: int | None,
        tail: Tail | None,
    ) -> None:
        self.solver, self.pair, self.size, self.tail = solver, pair, size, tail
        symbols: dict[str, Symbol] = {}
        left, right = (
            walker.run(
                program, Machine(name, symbols, pace, solver.spend), side, arguments, size, tail
            )
            for name, side, pace in zip(("left", "right"), pair.sides, pair.paces, strict=True)
        )
        self.events, self.rows = (left, right), tuple(aligned(left, right))
        self.admitted = refusals.admitted(left, right, pair.size)

    def is_refused(self) -> bool:
        """Whether a precondition leaves out every such pair."""
        if self.admitted.op == "const":
            return not self.admitted.data
        return not Query(self.solver, [*self.pair.facts, self.admitted]).satisfiable()

    def product(self, plan: ShiftPlan, claim: Claim) -> Product:
        """What must hold if `plan` is to prove `claim`. Raises Unsound if it breaks a rule."""
        return Product(self.rows, self.pair, plan, claim)

    def checked(self, product: Product, invariants: Invariants) -> Proved | Failed:
        """The one place where a coupling is accepted: by plain queries, whatever proposed it."""
        if product.rows is not self.rows or product.pair is not self.pair:
            raise InternalError("a proof was offered for other runs")
        flat, cases = straightened(product.steps, invariants), []
        for case in self._cases(flat, product.plan.contests):
            query = Query(self.solver, [failure(case)])
            if query.satisfiable():
                return Failed(first_failing(query, case))
            cases.append(case)
        shifts = tuple((product.draws(at)[0], shift) for at, shift in product.shifts.items())
        assumed = every(step.term for step in flat)
        return Proved(self, product.stated, tuple(cases), assumed, shifts, seal=SEAL)

    def summed(self, claim: Claim) -> Proved | None:
        """A proof without a coupling, if the runs only toss a few coins."""
        steps = exact_sums(self.rows, self.pair, claim)
        if steps is None or Query(self.solver, [failure(steps)]).satisfiable():
            return None
        return Proved(self, claim, (steps,), every(step.term for step in steps), seal=SEAL)

    def is_real(self, proof: Proved) -> bool:
        """Whether two different inputs, and runs that return on them, meet all that it assumes."""
        differ = ~same(*self.pair.sides, lambda _: any_place())
        cases = self.split(differ & proof.assumed)
        return any(Query(self.solver, [case]).satisfiable() for case in cases)

    def split(self, term: Term) -> Iterator[Term]:
        """Conditions that Z3 decides more quickly, of which one holds wherever `term` does."""
        return (every(step.term for step in case) for case in self._cases([Assume(term)], ()))

    def _cases(
        self, steps: list[Assume | Require], contests: Sequence[Contest]
    ) -> Iterable[list[Assume | Require]]:
        """At one size, Z3 is far quicker if told the place of a mark, or a contest's winner."""
        if not self.size:
            return [steps]
        if self.pair.marks:
            return by_cases(steps, self.pair.marks[0], self.size + min(self.pair.way))
        for contest in contests:
            if len(contest.entries) > 2:
                return by_cases(steps, contest.choice, len(contest.entries) + 1)
        return [steps]


def first_failing(query: Query, steps: list[Assume | Require]) -> Require:
    """The requirement that fails in the model of `failure(steps)`."""
    required = [step for step in steps if isinstance(step, Require)]
    holds = query.values(step.term for step in required)
    return required[holds.index(False) if False in holds else -1]
