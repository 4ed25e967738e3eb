"""Terms as Python would spell them, for a person to read."""

from collections.abc import Callable
from typing import Any

from dpcheck.constants import Neutral
from dpcheck.proof.logic.terms import Symbol, Term, combine, conjuncts, lift, parts, subterms

LONGEST: Neutral[int] = 400  # characters of a formula that is still worth reading


class Formulas:
    """Spells terms with the `name` of each unknown."""

    def __init__(self, name: Callable[[Symbol], str]) -> None:
        self._name = name
        self._texts: dict[Term, str] = {}

    def text(self, term: Term) -> str | None:
        """None if it is too long."""
        for each in subterms([term], self._texts):
            short = all(len(self._texts[arg]) <= LONGEST for arg in each.args)
            self._texts[each] = self._spelled(each) if short else "?" * (LONGEST + 1)
        return self._texts[term] if len(self._texts[term]) <= LONGEST else None

    def _whole(self, term: Term) -> str:
        return self.text(term) or "?" * (LONGEST + 1)

    def _part(self, term: Term) -> str:
        """`term` as an operand."""
        bare = term.op in ("const", "app") or _size_of(term)
        return self._whole(term) if bare else f"({self._whole(term)})"

    def _spelled(self, term: Term) -> str:
        args = term.args
        match term.op:
            case "const":
                return _number(term.data)
            case "app":
                places = f"[{', '.join(map(self._whole, args))}]" if args else ""
                return self._name(term.data) + places
            case "sum":
                return self._sum(term)
            case "product":
                powers = zip(args, term.data, strict=True)
                return " * ".join(self._part(x) + (f"**{p}" if p != 1 else "") for x, p in powers)
            case "ite" if inside := _size_of(term):
                return f"abs({self._whole(inside)})"
            case "ite" if term.sort == "Bool" and args[1] is ~args[2]:
                return f"({self._whole(args[0])}) exactly if ({self._whole(args[1])})"
            case "ite":
                return f"{self._part(args[1])} if {self._whole(args[0])} else {self._part(args[2])}"
            case "and":
                return " and ".join(map(self._clause, args))
            case "not":
                return self._denied(args[0])
        return self._compared(args[0], "<=" if term.op == "le" else "==")

    def _clause(self, term: Term) -> str:
        joined = term.op in ("and", "ite") or (term.op == "not" and term.args[0].op == "and")
        return f"({self._whole(term)})" if joined else self._whole(term)

    def _denied(self, term: Term) -> str:
        if term.op == "and":
            return " or ".join(self._clause(~each) for each in conjuncts(term))
        if term.op in ("le", "eq"):
            return self._compared(term.args[0], ">" if term.op == "le" else "!=")
        return f"not {self._part(term)}"

    def _compared(self, gap: Term, sign: str) -> str:
        """A comparison with 0, with what is subtracted on the other side."""
        factors, constant = parts(gap)
        summands = [*((f, x) for x, f in factors.items()), (constant, lift(1))]
        left = combine((f, x) for f, x in summands if f > 0)
        right = combine((-f, x) for f, x in summands if f < 0)
        texts = (self._part(x) if x.op == "ite" else self._whole(x) for x in (left, right))
        return f" {sign} ".join(texts)

    def _sum(self, term: Term) -> str:
        factors, constant = parts(term)
        text = ""
        for monomial, factor in sorted(factors.items(), key=lambda each: each[1] < 0):
            times = "" if abs(factor) == 1 else f"{_number(abs(factor))} * "
            text += f" {'-' if factor < 0 else '+'} {times}{self._part(monomial)}"
        text += f" {'-' if constant < 0 else '+'} {_number(abs(constant))}" if constant else ""
        return text[3:] if text[1] == "+" else f"-{text[3:]}"


def _size_of(term: Term) -> Term | None:
    """x, if `term` is its absolute value."""
    if term.op != "ite" or term.sort == "Bool" or term.args[1] is not -term.args[2]:
        return None
    return next((each for each in term.args[1:] if abs(each) is term), None)


def _number(value: Any) -> str:
    return str(value) if isinstance(value, int) else f"{float(value):.14g}"
