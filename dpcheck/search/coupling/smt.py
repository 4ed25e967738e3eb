"""Z3, spoken to in SMT-LIB text, which is many times faster than building its Python objects.

The caller may use Z3 too. So a check has a context of its own, sets options on its own solver and
never globally, and reads numbers from the model, not from text that global options shape.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from dpcheck.constants import Patience
from dpcheck.traces.limits import LimitReached, check_deadline
from dpcheck.z3_thread import LONGEST_QUERY, OPTIONS, Z3Thread

# Z3's own measure of work, so that giving up does not depend on the load: a few seconds.
MAX_QUERY_WORK: Patience[int] = 6_000_000
# The formulas are linear arithmetic alone, so no other theory has a use for its equalities.
_LINEAR: Patience[dict[str, bool]] = {"arith.propagate_eqs": False}


class SolverGaveUp(LimitReached):
    """Z3 answered `unknown`."""


class Solver:
    """One Z3, which is started on first use: that takes longer than most queries."""

    def __init__(self) -> None:
        self._z3: Any = None

    @contextmanager
    def constraints(self, deadline: float | None) -> Iterator["Constraints"]:
        """A formula that leaves nothing behind. They do not nest."""
        if self._z3 is None or self._z3.spoilt:
            self._z3 = _Z3()
        self._z3.start_afresh()
        yield Constraints(self._z3, deadline)


class _Z3(Z3Thread):
    """A solver that is used again for one formula after another."""

    def __init__(self) -> None:
        super().__init__()
        self.solver: Any = None
        self.pending: list[str] = []
        self._stale = True
        self._work = 0

    def start_afresh(self) -> None:
        self.pending, self._stale = [], True

    def check(self, assuming: Sequence[str], work: int) -> str:
        if self.solver is None:
            self.solver = self.api.SimpleSolver(ctx=self.context)
            self.solver.set(**OPTIONS, **_LINEAR)
        elif self._stale:
            self.solver.pop()
            self.solver.from_string("(pop)")  # the declarations have scopes of their own
        if self._stale:
            self.solver.push()
            self.solver.from_string("(push)")
        text, self.pending, self._stale = "".join(self.pending), [], False
        self.solver.from_string(text)
        if work != self._work:
            self.solver.set("rlimit", work)
            self._work = work
        flags = [self.api.Bool(name, self.context) for name in assuming]
        return str(self.solver.check(flags))

    def values(self, sorts: dict[str, str]) -> dict[str, Any]:
        model, api = self.solver.model(), self.api
        found: dict[str, Any] = {}
        for name, sort in sorts.items():
            value = model.eval(getattr(api, sort)(name, self.context), model_completion=True)
            found[name] = api.is_true(value) if sort == "Bool" else Fraction(value.as_string())
        return found

    def core(self) -> list[str]:
        return [flag.decl().name() for flag in self.solver.unsat_core()]


class Constraints:
    """A growing formula."""

    def __init__(self, z3: _Z3, deadline: float | None) -> None:
        self._z3, self._deadline = z3, deadline
        self._sorts: dict[str, str] = {}
        self._count = 0

    def declare(self, name: str, sort: str = "Real") -> str:
        if name not in self._sorts:
            self._sorts[name] = sort
            self._z3.pending.append(f"(declare-const {name} {sort})")
        return name

    def fresh(self, sort: str = "Real") -> str:
        self._count += 1
        return self.declare(f"t{self._count}", sort)

    def define(self, text: str, sort: str = "Real") -> str:
        """A name for an expression."""
        self._count += 1
        self._z3.pending.append(f"(define-fun t{self._count} () {sort} {text})")
        return f"t{self._count}"

    def require(self, text: str) -> None:
        self._z3.pending.append(f"(assert {text})")

    def satisfiable(self, assuming: Iterable[str] = (), work: int = MAX_QUERY_WORK) -> bool:
        answer = self._ask(lambda: self._z3.check(list(assuming), work))
        if answer not in ("sat", "unsat"):
            raise SolverGaveUp("Z3 answered `unknown`: the formula is too hard for it")
        return bool(answer == "sat")

    def values(self, names: list[str]) -> dict[str, Any]:
        """Rationals and bools from the last model."""
        return dict(self._ask(lambda: self._z3.values({name: self._sorts[name] for name in names})))

    def core(self) -> list[str]:
        """The assumptions that the last `unsat` rests on."""
        return list(self._ask(self._z3.core))

    def _ask(self, question: Callable[[], Any]) -> Any:
        seconds = LONGEST_QUERY
        if self._deadline is not None:
            seconds = max(0.0, min(seconds, self._deadline - time.monotonic()))
        answer = self._z3.call(question, seconds)
        if answer is None:
            check_deadline(self._deadline)
            raise SolverGaveUp(f"Z3 gave no answer in {LONGEST_QUERY:g} seconds")
        return answer
