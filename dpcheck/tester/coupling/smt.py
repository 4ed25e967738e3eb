"""Z3, spoken to in SMT-LIB text, which is many times faster than building its Python objects."""

import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from threading import local
from typing import Any

from dpcheck.interpret.limits import LimitReached, check_deadline
from dpcheck.interpret.terms import Kind, Term, is_opaque
from dpcheck.privacy.smtlib import joined, numeral

# Z3's own measure of work, so that giving up does not depend on the load: a few seconds.
MAX_QUERY_WORK = 6_000_000
_LONGEST_QUERY = 120.0  # seconds, for what Z3 does not count
_OPERATORS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "lt": "<", "le": "<=", "eq": "="}
_contexts = local()  # making one takes longer than most queries


class SolverGaveUp(LimitReached):
    """Z3 answered `unknown`."""


class Constraints:
    """A growing formula."""

    def __init__(self, deadline: float | None) -> None:
        import z3

        if not hasattr(_contexts, "context"):
            _contexts.context = z3.Context()
            self._evaluate(
                z3, "(set-option :produce-unsat-cores true)(set-option :smt.arith.solver 2)"
            )
        self._z3, self._deadline = z3, deadline
        self._pending: list[str] = []
        self._declared: set[str] = set()
        self._count = 0

    @staticmethod
    def _evaluate(z3: Any, text: str) -> str:
        return str(z3.Z3_eval_smtlib2_string(_contexts.context.ref(), text))

    def send(self, text: str) -> str:
        pending, self._pending = self._pending, []
        return self._evaluate(self._z3, "".join(pending) + text).strip()

    def declare(self, name: str, sort: str = "Real") -> str:
        if name not in self._declared:
            self._declared.add(name)
            self._pending.append(f"(declare-const {name} {sort})")
        return name

    def fresh(self, sort: str = "Real") -> str:
        self._count += 1
        return self.declare(f"t{self._count}", sort)

    def define(self, text: str, sort: str = "Real") -> str:
        """A name for an expression."""
        self._count += 1
        self._pending.append(f"(define-fun t{self._count} () {sort} {text})")
        return f"t{self._count}"

    def require(self, text: str) -> None:
        self._pending.append(f"(assert {text})")

    def satisfiable(self, assuming: Iterable[str] = (), work: int = MAX_QUERY_WORK) -> bool:
        seconds = _LONGEST_QUERY
        if self._deadline is not None:
            seconds = max(0.0, min(seconds, self._deadline - time.monotonic()))
        limit = f"(set-option :timeout {int(seconds * 1000) + 2})(set-option :rlimit {work})"
        answer = self.send(
            f"{limit}(check-sat-assuming ({' '.join(assuming)}))(set-option :rlimit 0)"
        )
        if answer not in ("sat", "unsat"):
            check_deadline(self._deadline)
            raise SolverGaveUp("Z3 answered `unknown`: the formula is too hard for it")
        return answer == "sat"

    def values(self, names: list[str]) -> dict[str, Any]:
        """Rationals and bools from the last model."""
        if not names:
            return {}
        tokens = iter(re.findall(r"[()]|[^\s()]+", self.send(f"(get-value ({' '.join(names)}))")))
        return {name: _constant(value) for name, value in _nested(tokens)[0]}

    def core(self) -> list[str]:
        """The assumptions that the last `unsat` rests on."""
        return self.send("(get-unsat-core)").strip("()").split()


@contextmanager
def solving(deadline: float | None) -> Iterator[Constraints]:
    """A constraints that leaves nothing behind. Sessions do not nest."""
    constraints = Constraints(deadline)
    constraints.send("(push)")
    try:
        yield constraints
    finally:
        constraints.send("(pop)")


def _nested(tokens: Iterator[str]) -> list[Any]:
    items: list[Any] = []
    for token in tokens:
        if token == ")":
            break
        items.append(_nested(tokens) if token == "(" else token)
    return items


def _constant(value: Any) -> Any:
    if isinstance(value, str):
        return value == "true" if value in ("true", "false") else Fraction(value)
    parts = [_constant(part) for part in value[1:]]
    return -parts[0] if value[0] == "-" else parts[0] / parts[1]


class Writer:
    """Writes the terms of one run. `samples` has the text of each row; `opaque` that of a
    non-linear term, given the text of its arguments."""

    def __init__(self, constraints: Constraints, opaque: Callable[[Term, list[str]], str]) -> None:
        self._constraints, self._opaque = constraints, opaque
        self.samples: dict[int, str] = {}
        self._texts: dict[Term, Any] = {}

    def write(self, term: Any) -> Any:
        if type(term) is not Term:
            return numeral(term)
        if term not in self._texts:
            self._texts[term] = self._new(term)
        return self._texts[term]

    def takes(self, test: Term, decision: float) -> str:
        """That a fork goes one way."""
        wanted = bool(decision) if test.kind is Kind.BOOL else decision
        return f"(= {self.write(test)} {numeral(wanted)})"

    def _new(self, term: Term) -> Any:
        if term.op == "var":
            sample = self.samples[term.args[0]]
            return f"(= {sample} 1.0)" if term.kind is Kind.BOOL else sample
        args = [self.write(arg) for arg in term.args]
        if is_opaque(term):
            return self._opaque(term, args)
        if term.op == "order":
            return self._ranks(args[1:], int(term.args[0]))
        if term.op == "at":
            text = _cases([(f"(= {rank} {args[1]})", f"{i}.0") for i, rank in enumerate(args[0])])
        elif term.op == "pick":
            text = _cases([(f"(= {args[0]} {i}.0)", item) for i, item in enumerate(args[1:])])
        else:
            text = f"({_OPERATORS.get(term.op, term.op)} {' '.join(args)})"
        return self._constraints.define(text, "Bool" if term.kind is Kind.BOOL else "Real")

    def _ranks(self, keys: list[str], width: int) -> list[str]:
        """The place of each key in the stable order."""
        rows = [keys[start : start + width] for start in range(0, len(keys), width)]
        ahead: list[list[str]] = [[] for _ in rows]
        for i, first in enumerate(rows):
            for j in range(i + 1, len(rows)):
                stays = "true"
                for a, b in zip(first[::-1], rows[j][::-1], strict=True):
                    stays = f"(or (< {a} {b}) (and (<= {a} {b}) {stays}))"
                ahead[j].append(f"(ite {stays} 1.0 0.0)")
                ahead[i].append(f"(ite {stays} 0.0 1.0)")
        return [self._constraints.define(joined("+", parts, "0.0")) for parts in ahead]


def _cases(cases: list[tuple[str, str]]) -> str:
    text = cases[-1][1]
    for test, value in cases[-2::-1]:
        text = f"(ite {test} {value} {text})"
    return text
