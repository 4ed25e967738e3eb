"""Z3 on terms, within a budget of work. Work is counted, so a seed repeats under any load."""

import time
from collections.abc import Callable, Hashable, Iterable
from fractions import Fraction
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

from dpcheck.constants import Neutral, Patience
from dpcheck.proof.logic.script import Script
from dpcheck.proof.logic.terms import TALLY, Term, lift, subterms
from dpcheck.z3_thread import OPTIONS, Z3Thread

Z3Object: TypeAlias = Any  # Z3's bindings come without types
T = TypeVar("T")

# What a step of a run, a term handed to Z3 and a step with terms take in Z3's units of work.
_STEP: Neutral[int] = 60
_TERM: Neutral[int] = 100
_HANDLED: Neutral[int] = 25
_READ: Neutral[int] = 40  # a term's value in a model
# A query that needs more has mostly met an explosion of cases, which more work would not end.
_MOST_PER_QUERY: Patience[int] = 4_000_000


class OutOfWork(Exception):
    """The budget of work, or the time, is used up; or Z3 answered `unknown`."""


class Solver:
    """`work` is what is left of the budget. Z3 is started on first use."""

    def __init__(self, effort: float = 1.0) -> None:
        self.work, self.deadline, self._effort = 0, 0.0, effort
        self._z3: Z3Thread | None = None
        self._counted, self._handled = 0, TALLY.steps

    def spend(self, work: int = _STEP) -> None:
        self.work -= work + _HANDLED * (TALLY.steps - self._handled)
        self._handled = TALLY.steps
        if self.work < 0:
            raise OutOfWork("its budget of work ran out")
        if time.monotonic() > self.deadline:
            raise OutOfWork("its share of the time limit ran out")

    def call(self, function: Callable[[ModuleType, Z3Object], T]) -> T:
        """`function` of Z3's module and our context."""
        if self._z3 is None or self._z3.spoilt:
            self._z3, self._counted = Z3Thread(), 0
        z3 = self._z3
        result = z3.call(lambda: [function(z3.api, z3.context)], self.deadline - time.monotonic())
        if result is None:
            raise OutOfWork("its share of the time limit ran out")
        answer: T = result[0]
        return answer

    def decide(
        self, solver: Z3Object, *assuming: str, most: int | None = None, weight: int = 1
    ) -> bool:
        """Whether one of Z3's solvers says `sat`. Its units of work count `weight` times."""

        def check(z3: ModuleType, context: Z3Object) -> tuple[str, int]:
            limit = min(self.work / weight, (most or _MOST_PER_QUERY) * self._effort, 2**31)
            solver.set("rlimit", max(1, int(limit)))
            try:
                answer = str(solver.check(*(z3.Bool(name, context) for name in assuming)))
            except z3.Z3Exception:
                answer = "unknown"
            statistics = solver.statistics()
            counted = "rlimit count" in statistics.keys()  # noqa: SIM118
            return answer, statistics.get_key_value("rlimit count") if counted else self._counted

        answer, counted = self.call(check)
        used, self._counted = counted - self._counted, counted
        self.work -= max(used, 0) * weight
        if answer == "unknown":
            raise OutOfWork("its budget of work ran out")
        return answer == "sat"


class Query:
    """A formula, with the facts about its unknowns and about those of `about`."""

    def __init__(self, solver: Solver, terms: list[Term], about: Iterable[Term] = ()) -> None:
        self._solver, self._script = solver, Script()
        self._z3: Z3Object = None
        self._values: dict[Term, Any] = {}
        self._model: Z3Object = None
        self._made: dict[Hashable, Z3Object] = {}  # functions by name, and uses by argument
        self.add(terms, about)

    def add(self, terms: list[Term], about: Iterable[Term] = ()) -> None:
        self._script.assert_all(terms, about=about)

    def _sent(self) -> None:
        self._solver.spend(_TERM * len(self._script.lines))
        text = self._script.take()

        def send(z3: ModuleType, context: Z3Object) -> None:
            if self._z3 is None:
                self._z3 = z3.SimpleSolver(ctx=context)
                self._z3.set(**OPTIONS)
            self._z3.from_string(text)

        if text or self._z3 is None:
            self._solver.call(send)

    def satisfiable(self, assuming: Iterable[Term] = (), most: int | None = None) -> bool:
        """`assuming` are Boolean constants."""
        names = [self._script.name(flag) for flag in assuming]
        self._sent()
        self._values, self._model = {}, None
        return self._solver.decide(self._z3, *names, most=most)

    def largest(self, constant: Term) -> Fraction | None:
        """The least upper bound of a constant, if it has one; 0 if the formula has no model."""
        name, text = self._script.name(constant), self._script.take()

        def load(z3: ModuleType, context: Z3Object) -> tuple[Z3Object, Z3Object]:
            optimizer = z3.Optimize(ctx=context)
            optimizer.set(ctrl_c=False)
            optimizer.from_string(text)
            return optimizer, optimizer.maximize(z3.Real(name, context))

        optimizer, objective = self._solver.call(load)
        if not self._solver.decide(optimizer):
            return Fraction(0)
        ends = self._solver.call(lambda *_: [x.as_string() for x in objective.upper_values()])
        return None if Fraction(ends[0]) else Fraction(ends[1])

    def values(self, terms: Iterable[Term]) -> list[Any]:
        """Bools and rationals, in the last model."""

        def read(z3: ModuleType, context: Z3Object) -> list[Any]:
            self._model = self._z3.model() if self._model is None else self._model
            wanted = list(terms)
            for term in subterms(wanted, self._values):
                args = [self._values[arg] for arg in term.args]
                unknown = term.op in ("app", "product")
                self._values[term] = (
                    self._ask(z3, context, term, args) if unknown else _value(term, args)
                )
            return [self._values[term] for term in wanted]

        known = len(self._values)
        values = self._solver.call(read)
        self._solver.work -= _READ * (len(self._values) - known)
        return values

    def _ask(self, z3: ModuleType, context: Z3Object, term: Term, args: list[Any]) -> Any:
        if (name := self._script.function(term)) is None:
            return False if term.sort == "Bool" else 0
        domain = term.data.domain if term.op == "app" else "Real"
        if name not in self._made:
            sorts = (getattr(z3, f"{x}Sort")(context) for x in [*[domain] * len(args), term.sort])
            self._made[name] = z3.Function(name, *sorts)
        if (key := (name, *args)) not in self._made:
            self._made[key] = self._made[name](
                *(getattr(z3, f"{domain}Val")(str(x), context) for x in args)
            )
        found = self._model.eval(self._made[key], True)
        return z3.is_true(found) if term.sort == "Bool" else lift(Fraction(found.as_string())).data


def _value(term: Term, args: list[Any]) -> Any:
    match term.op:
        case "const":
            return term.data
        case "sum":
            return sum(f * x for f, x in zip(term.data, (1, *args), strict=True))
        case "ite":
            return args[1] if args[0] else args[2]
        case "and":
            return all(args)
        case "not":
            return not args[0]
    return args[0] <= 0 if term.op == "le" else args[0] == 0
