"""The terms of a run as SMT-LIB text."""

from collections.abc import Callable
from typing import Any

from dpcheck.privacy.smtlib import joined, numeral
from dpcheck.search.coupling.smt import Constraints
from dpcheck.traces.terms import Kind, Term, is_opaque

_OPERATORS = {"add": "+", "sub": "-", "mul": "*", "div": "/", "lt": "<", "le": "<=", "eq": "="}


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
