"""Z3, spoken to in SMT-LIB text, which is many times faster than building its Python objects.

The caller may use Z3 too. So a check has a context of its own, sets options on its own solver and
never globally, and reads numbers from the model, not from text that global options shape.
"""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from dpcheck.constants import Patience
from dpcheck.interpret.limits import LimitReached, check_deadline

# Z3's own measure of work, so that giving up does not depend on the load: a few seconds.
MAX_QUERY_WORK: Patience[int] = 6_000_000
_LONGEST_QUERY: Patience[float] = 120.0  # seconds, for what Z3 does not count
_OPTIONS: Patience[dict[str, int]] = {
    "smt.arith.solver": 2,
    "ctrl_c": False,  # Z3 would swallow the signal, and answer `unknown`
    # The rest are Z3's defaults, which the caller's global options would otherwise replace.
    "timeout": 2**32 - 1,
    "max_conflicts": 2**32 - 1,
    "random_seed": 0,
    "model": True,
    "unsat_core": True,
    "threads": 1,
}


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


class _Z3:
    """Every call of Z3 runs in a thread. Ctrl-C and the time limit then reach the caller at once,
    and never land in Z3's bindings, which would turn them into other errors."""

    def __init__(self) -> None:
        import z3

        self.api, self.context = z3, z3.Context()
        self.solver: Any = None
        self.pending: list[str] = []
        self.spoilt = False  # by an interruption
        self._stale = True
        self._work = 0

    def start_afresh(self) -> None:
        self.pending, self._stale = [], True

    def check(self, assuming: Sequence[str], work: int) -> str:
        if self.solver is None:
            self.solver = self.api.SimpleSolver(ctx=self.context)
            self.solver.set(**_OPTIONS)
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

    def call(self, function: Callable[[], Any], seconds: float) -> Any:
        """What `function` returns; None if it had to be stopped after `seconds`."""
        done, results, errors = threading.Event(), [], []

        def work() -> None:
            try:
                results.append(function())
            except Exception as error:
                errors.append(error)
            finally:
                done.set()

        thread = threading.Thread(target=work, daemon=True)
        try:
            if not self.spoilt:
                thread.start()
                done.wait(seconds)
        finally:
            self.spoilt |= not done.is_set()
            while thread.ident is not None and not done.wait(0.01):
                self.context.interrupt()
        if errors and not self.spoilt:
            raise errors[0]
        return None if self.spoilt else results[0]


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
        seconds = _LONGEST_QUERY
        if self._deadline is not None:
            seconds = max(0.0, min(seconds, self._deadline - time.monotonic()))
        answer = self._z3.call(question, seconds)
        if answer is None:
            check_deadline(self._deadline)
            raise SolverGaveUp(f"Z3 gave no answer in {_LONGEST_QUERY:g} seconds")
        return answer
