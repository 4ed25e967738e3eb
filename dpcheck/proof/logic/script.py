"""Terms as SMT-LIB, in linear arithmetic with unknown functions.

A product of unknowns is an unknown function of them, so whatever is proved holds of the product.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

from dpcheck.proof.logic import terms as logic
from dpcheck.proof.logic.terms import Sort, Symbol, Term, applications, le, subterms


def facts_about(terms: Iterable[Term]) -> list[Term]:
    """What is known of the unknowns under `terms`, and of those that this knowledge brings in."""
    facts: list[Term] = []
    seen: set[Term] = set()
    risers: dict[Symbol, list[Term]] = {}
    pending = list(terms)
    while pending:
        start = len(facts)
        for each in applications(*pending):
            if each not in seen:
                seen.add(each)
                facts += each.data.facts(each) if each.data.facts else ()
                if each.data.rising:
                    others = risers.setdefault(each.data, [])
                    facts += [_in_order(*pair) for o in others for pair in ((each, o), (o, each))]
                    others.append(each)
        pending = facts[start:]
    return [fact for fact in facts if fact is not logic.TRUE]


def _in_order(a: Term, b: Term) -> Term:
    alike = logic.every(map(logic.eq, a.args[:-1], b.args[:-1]))
    return ~(alike & le(a.args[-1], b.args[-1])) | le(a, b)


def number(value: Any, sort: Sort) -> str:
    """A constant of this sort."""
    if sort == "Bool":
        return "true" if value else "false"
    text = str(abs(value.numerator)) + ("" if sort == "Int" else ".0")
    text = text if value.denominator == 1 else f"(/ {text} {value.denominator}.0)"
    return f"(- {text})" if value < 0 else text


class Script:
    """Declarations and assertions, in which every compound term has a name.

    For a reader, `explain` gives each unknown's name and a comment on it.
    """

    def __init__(self, explain: Callable[[Symbol], tuple[str, str]] | None = None) -> None:
        self._explain = explain
        self.lines: list[str] = []
        self._names: dict[Term, str] = {}
        self._functions: dict[Any, str] = {}

    def assert_all(self, terms: list[Term], *, about: Iterable[Term] = ()) -> None:
        """Assert `terms`, and the facts about their unknowns and about those of `about`."""
        for term in [*facts_about([*terms, *about]), *terms]:
            self.lines.append(f"(assert {self.name(term)})")

    def name(self, term: Term) -> str:
        for each in subterms([term], self._names):
            text = self._text(each)
            if each.args:
                name = f"t{len(self._names)}"
                self.lines.append(f"(define-fun {name} () {each.sort} {text})")
            self._names[each] = name if each.args else text
            if each.op == "app" and each.low > -math.inf:
                bound = number(each.low, each.sort)
                self.lines.append(f"(assert (<= {bound} {self._names[each]}))")
        return self._names[term]

    def _as(self, term: Term, sort: Sort) -> str:
        if term.op == "const":
            return number(term.data, sort)
        if (term.sort, sort) == ("Int", "Real"):
            return f"(to_real {self._names[term]})"
        return self._names[term]

    def _text(self, term: Term) -> str:
        args, sort = term.args, term.sort
        match term.op:
            case "const":
                return number(term.data, sort)
            case "app":
                return self._applied(term.data, term.data.name, term.data.domain, term)
            case "product":
                return self._applied((term.data, sort), "product", "Real", term)
            case "sum":
                constant, *factors = term.data
                texts = [
                    self._as(x, sort) if f == 1 else f"(* {number(f, sort)} {self._as(x, sort)})"
                    for f, x in zip(factors, args, strict=True)
                ] + ([number(constant, sort)] if constant else [])
                return f"(+ {' '.join(texts)})" if len(texts) > 1 else texts[0]
            case "ite":
                arms = " ".join(self._as(arm, sort) for arm in args[1:])
                return f"(ite {self._names[args[0]]} {arms})"
            case "le" | "eq":
                sign = "<=" if term.op == "le" else "="
                return f"({sign} {self._names[args[0]]} {number(0, args[0].sort)})"
        return f"({term.op} {' '.join(self._names[arg] for arg in args)})"

    def _applied(self, function: Any, word: str, domain: Sort, term: Term) -> str:
        key = function, len(term.args)
        if key not in self._functions:
            comment = ""
            if self._explain and term.op == "app":
                word, meaning = self._explain(term.data)
                comment = f" ; {meaning}" if meaning else ""
            self._functions[key] = name = f"{word}_{len(self._functions)}"
            sorts = " ".join([domain] * len(term.args))
            self.lines.append(f"(declare-fun {name} ({sorts}) {term.sort}){comment}")
        args = " ".join(self._as(arg, domain) for arg in term.args)
        return f"({self._functions[key]} {args})" if args else self._functions[key]

    def function(self, term: Term) -> str | None:
        """The name of the unknown function at the top of `term`, if it was declared."""
        function = term.data if term.op == "app" else (term.data, term.sort)
        return self._functions.get((function, len(term.args)))

    def take(self) -> str:
        """The lines that were added since the last call."""
        text, self.lines = "".join(f"{line}\n" for line in self.lines), []
        return text
