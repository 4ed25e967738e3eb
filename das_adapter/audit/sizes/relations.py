"""The linear equations and the orderings that hold among some terms, in every state shown."""

import math
from collections.abc import Iterable

import z3

from das_adapter.audit.sizes.paths import Facts, Paths, Term


class Relations:
    """Starts from all equations, and keeps those that no example breaks (Karr's analysis).

    The first term must be the constant 1. Each equation that is left gives one term in terms of
    earlier ones. `orders` are pairs of places, of which the first's term is at most the second's.
    """

    def __init__(self, paths: Paths, width: int, orders: Iterable[tuple[int, int]] = ()) -> None:
        self._paths = paths
        self._equations = {place: {place: 1} for place in range(width)}
        self.orders = list(orders)

    def admit(self, facts: Facts, terms: list[Term]) -> bool:
        """Drop what does not follow from `facts`, and say whether anything was dropped."""
        dropped = False
        while (model := self._paths.example(facts, z3.Not(self.claim(terms)))) is not None:
            self._add([model.eval(term, model_completion=True).as_long() for term in terms])
            dropped = True
        return dropped

    def claim(self, terms: list[Term]) -> Term:
        """The relations, said of `terms`, but for those that need later terms than these."""
        early = (each for place, each in self._equations.items() if place < len(terms))
        parts = [f"(= {_combination(each)} 0)" for each in early]
        parts += [f"(<= t{low} t{high})" for low, high in self.orders]
        return self._parsed(f"(and true {' '.join(parts)})", terms)

    def solved(self, place: int, terms: list[Term]) -> Term | None:
        """The term at `place` from `terms`, which stop short of it, if they determine it."""
        equation = self._equations.get(place, {})
        others = {at: -factor for at, factor in equation.items() if at != place}
        if not equation or max(others, default=0) >= len(terms):
            return None
        quotient = f"(div {_combination(others)} {equation[place]})"
        return z3.simplify(self._parsed(f"(= {quotient} 0)", terms).arg(0))

    def _parsed(self, formula: str, terms: list[Term]) -> Term:
        """Z3 reads a long formula ten times as fast as its Python interface builds one."""
        bound = " ".join(f"(t{at} Int)" for at in reversed(range(len(terms))))
        text = f"(assert (forall ({bound}) {formula}))"
        (parsed,) = z3.parse_smt2_string(text, ctx=self._paths.context)
        return z3.substitute_vars(parsed.body(), *terms)

    def _add(self, point: list[int]) -> None:
        self.orders = [(low, high) for low, high in self.orders if point[low] <= point[high]]
        misses = {
            place: miss
            for place, equation in self._equations.items()
            if (miss := sum(factor * point[at] for at, factor in equation.items()))
        }
        if not misses:
            return
        first = min(misses)
        pivot, weight = self._equations.pop(first), misses.pop(first)
        for place, miss in misses.items():
            old = self._equations[place]
            new = {at: old.get(at, 0) * weight - pivot.get(at, 0) * miss for at in old | pivot}
            divisor = math.gcd(*new.values()) * (1 if new[place] > 0 else -1)
            self._equations[place] = {at: value // divisor for at, value in new.items() if value}


def _combination(factors: dict[int, int]) -> str:
    numerals = {at: str(by) if by >= 0 else f"(- {-by})" for at, by in factors.items()}
    return f"(+ 0 {' '.join(f'(* {by} t{at})' for at, by in numerals.items())})"
