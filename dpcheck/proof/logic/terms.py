"""Terms over Booleans, integers and reals, in a normal form. Equal terms are one object.

A number is a sum of monomials, so that a noisy value and its shifted partner mostly come out as
the same term. A quotient cancels, which is right wherever the division did not raise.
"""

from __future__ import annotations

import math
import threading
import zlib
from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import count
from typing import Any, Literal, TypeAlias
from weakref import WeakValueDictionary

from dpcheck.constants import Neutral, Patience

Sort: TypeAlias = Literal["Bool", "Int", "Real"]
# fixed: of the inputs alone, or a function of its arguments. label: names a value of one run.
# state: of a loop, at the start of a round. choice: fixed by the proof, not by a run.
Role: TypeAlias = Literal["fixed", "noise", "label", "state", "choice"]
# An int or a Fraction, or an infinite bound. mypy loses such a union at every `abs` or `min`.
Number: TypeAlias = Any
Operand: TypeAlias = "Term | int | float | Fraction"
Parts: TypeAlias = dict["Term", Number]  # monomials, with their factors

_MOST_MONOMIALS: Patience[int] = 64  # in a product that is multiplied out
_MOST_CASES: Patience[int] = 32  # values of a whole divisor that are written out


@dataclass(eq=False)
class Symbol:
    """An unknown constant or function. `facts` hold of it at any arguments."""

    name: str
    sort: Sort
    role: Role = "fixed"
    domain: Sort = "Int"  # of every argument
    low: float = -math.inf
    facts: Callable[[Term], Iterable[Term]] | None = None
    rising: bool = False  # in its last argument
    loop: int = -1  # of a state; loops are numbered as they begin
    born: int = field(default_factory=count().__next__, init=False)
    # For a certificate: its name in the author's terms, and what it stands for.
    shown: str = ""
    meaning: str = ""

    def __call__(self, *args: Operand) -> Term:
        return _make("app", tuple(map(lift, args)), self, self.sort, self.low)


class Term:
    """`op` is one of const, app, sum, product, ite, and, not, le and eq; the last two against 0.

    A number lies between `low` and `high`. `key` orders terms alike in every process; where it
    is equal, `born` does, which is that of the youngest symbol.
    """

    __slots__ = ("__weakref__", "args", "born", "data", "high", "key", "low", "op", "sort")
    op: str
    args: tuple[Term, ...]
    data: Any
    sort: Sort
    low: Number
    high: Number
    key: int
    born: int

    def __add__(self, other: Operand) -> Term:
        return combine([(1, self), (1, other)])

    def __sub__(self, other: Operand) -> Term:
        return combine([(1, self), (-1, other)])

    def __rsub__(self, other: Operand) -> Term:
        return combine([(-1, self), (1, other)])

    def __neg__(self) -> Term:
        return combine([(-1, self)])

    def __mul__(self, other: Operand) -> Term:
        return _times(self, lift(other))

    def __truediv__(self, other: Operand) -> Term:
        return _times(self, _inverse(lift(other)))

    def __rtruediv__(self, other: Operand) -> Term:
        return _times(lift(other), _inverse(self))

    def __pow__(self, power: int) -> Term:
        if power < 0:
            return _inverse(self) ** -power
        return self * self ** (power - 1) if power else lift(1)

    def __abs__(self) -> Term:
        return ite(le(0, self), self, -self)

    def __and__(self, other: Term) -> Term:
        return every([self, other])

    def __or__(self, other: Term) -> Term:
        return some([self, other])

    def __invert__(self) -> Term:
        if self.op == "const":
            return lift(not self.data)
        return self.args[0] if self.op == "not" else _make("not", (self,), None, "Bool")

    __radd__, __rmul__ = __add__, __mul__

    def __repr__(self) -> str:
        head = self.data.name if self.op == "app" else f"{self.op}{self.data or ''}"
        return str(self.data) if self.op == "const" else f"{head}{list(self.args) or ''}"


class _Tally(threading.local):
    steps = 0


TALLY = _Tally()  # of the terms that this thread has handled, as a measure of its work
_KNOWN: WeakValueDictionary[Hashable, Term] = WeakValueDictionary()


def _make(
    op: str,
    args: tuple[Term, ...],
    data: Any,
    sort: Sort,
    low: Number = -math.inf,
    high: Number = math.inf,
) -> Term:
    TALLY.steps += 4 + len(args)
    term = _KNOWN.get(identity := (op, sort, data, args))
    if term is None:
        term = _KNOWN[identity] = Term()
        term.op, term.args, term.data, term.sort = op, args, data, sort
        term.low, term.high = low, high
        head = data.name if op == "app" else f"{op}{data}"
        term.key = hash((zlib.crc32(head.encode()), *(arg.key for arg in args)))
        term.born = max([data.born if op == "app" else -1, *(arg.born for arg in args)])
    return term


def _exact(number: Number) -> Number:
    if type(number) is int:
        return number
    number = Fraction(number)
    return number.numerator if number.denominator == 1 else number


def lift(value: Operand) -> Term:
    """A term for a term, a bool or a finite number."""
    if type(value) is Term:
        return value
    if type(value) is bool:
        return _make("const", (), value, "Bool")
    value = _exact(value)
    return _make("const", (), value, "Int" if type(value) is int else "Real", value, value)


TRUE, FALSE = lift(True), lift(False)


def parts(term: Term) -> tuple[Parts, Number]:
    """The monomials of a number, and its constant."""
    if term.op == "sum":
        return dict(zip(term.args, term.data[1:], strict=True)), term.data[0]
    return ({}, term.data) if term.op == "const" else ({term: 1}, 0)


def combine(summands: Iterable[tuple[Number, Operand]]) -> Term:
    """The sum of factor times term."""
    total: Parts = {}
    constant = 0
    for factor, term in summands:
        monomials, offset = parts(lift(term))
        constant += factor * offset
        for monomial, weight in monomials.items():
            total[monomial] = total.get(monomial, 0) + factor * weight
    args = tuple(sorted((each for each in total if total[each]), key=_key))
    factors = (_exact(constant), *(_exact(total[each]) for each in args))
    if not args or factors == (0, 1):
        return args[0] if args else lift(constant)
    whole = all(type(f) is int for f in factors) and all(each.sort == "Int" for each in args)
    low: Number = constant
    high: Number = constant
    for each, factor in zip(args, factors[1:], strict=True):
        ends = (each.low, each.high) if factor > 0 else (each.high, each.low)
        low = -math.inf if float in (type(low), type(ends[0])) else low + factor * ends[0]
        high = math.inf if float in (type(high), type(ends[1])) else high + factor * ends[1]
    return _make("sum", args, factors, "Int" if whole else "Real", low, high)


def _key(term: Term) -> tuple[int, int]:
    return term.key, term.born


def _times(a: Term, b: Term) -> Term:
    if a.op == "const" or b.op == "const":
        return combine([(a.data, b) if a.op == "const" else (b.data, a)])
    first, second = ({**m, lift(1): c} if c else m for m, c in (parts(a), parts(b)))
    if len(first) * len(second) > _MOST_MONOMIALS:
        return _product(a, b)
    return combine((f * g, _monomial(x, y)) for x, f in first.items() for y, g in second.items())


def _monomial(a: Term, b: Term) -> Term:
    for x, y in ((a, b), (b, a)):
        if x.op == "const":
            return y
        if x.op == "ite" and is_table(x):
            return ite(x.args[0], x.args[1] * y, x.args[2] * y)
    return _product(a, b)


def _powers(term: Term) -> dict[Term, int]:
    return dict(zip(term.args, term.data, strict=True)) if term.op == "product" else {term: 1}


def _product(a: Term, b: Term) -> Term:
    powers = _powers(a)
    for atom, power in _powers(b).items():
        powers[atom] = powers.get(atom, 0) + power
    return _from_powers(powers)


def _from_powers(powers: Mapping[Term, int]) -> Term:
    args = tuple(sorted((each for each in powers if powers[each]), key=_key))
    data = tuple(powers[each] for each in args)
    if not args or data == (1,):
        return args[0] if args else lift(1)
    whole = min(data) > 0 and all(each.sort == "Int" for each in args)
    return _make("product", args, data, "Int" if whole else "Real")


def _inverse(term: Term) -> Term:
    """One over a term that is not zero."""
    if is_table(term):
        return map_table(term, lambda value: 1 / Fraction(value) if value else 0)
    if term.sort == "Int" and term.low > -math.inf and term.high <= term.low + _MOST_CASES:
        table = lift(0)
        for value in range(math.ceil(term.low), math.floor(term.high) + 1):
            table = ite(eq(term, value), _inverse(lift(value)), table)
        return table
    monomials, constant = parts(term)
    ((atom, factor),) = monomials.items() if len(monomials) == 1 and not constant else [(term, 1)]
    return _from_powers({x: -p for x, p in _powers(atom).items()}) * (1 / Fraction(factor))


def is_table(term: Term) -> bool:
    """Whether a number is a choice among constants."""
    return term.op == "const" or (term.op == "ite" and all(map(is_table, term.args[1:])))


def map_table(term: Term, function: Callable[[Number], Operand]) -> Term:
    """`function` at each constant of a table."""
    if term.op == "const":
        return lift(function(term.data))
    return ite(term.args[0], *(map_table(arm, function) for arm in term.args[1:]))


def ite(test: Term, then: Operand, otherwise: Operand) -> Term:
    """`then` if `test`, else `otherwise`. What two numbers share stands outside."""
    a, b = lift(then), lift(otherwise)
    if test.op == "not":
        test, a, b = test.args[0], b, a
    a = a.args[1] if a.op == "ite" and a.args[0] is test else a
    b = b.args[2] if b.op == "ite" and b.args[0] is test else b
    if test.op == "const" or a is b:
        return b if test is FALSE else a
    if a.sort == "Bool":
        if "const" in (a.op, b.op):
            return (test & a) | (~test & b) if FALSE in (a, b) else (~test | a) & (test | b)
        return _make("ite", (test, a, b), None, "Bool")
    others = parts(b)[0]
    if shared := [(f, x) for x, f in parts(a)[0].items() if others.get(x) == f]:
        common = combine(shared)
        return common + ite(test, a - common, b - common)
    sort: Sort = "Int" if a.sort == b.sort == "Int" else "Real"
    return _make("ite", (test, a, b), None, sort, min(a.low, b.low), max(a.high, b.high))


def conjuncts(term: Term) -> tuple[Term, ...]:
    return term.args if term.op == "and" else () if term is TRUE else (term,)


def every(terms: Iterable[Term]) -> Term:
    found = {part for term in terms for part in conjuncts(term)}
    if FALSE in found or any(t.op == "not" and found >= {*conjuncts(t.args[0])} for t in found):
        return FALSE
    if len(found) > 1:
        return _make("and", tuple(sorted(found, key=_key)), None, "Bool")
    return found.pop() if found else TRUE


def some(terms: Iterable[Term]) -> Term:
    return ~every(~term for term in terms)


def le(a: Operand, b: Operand) -> Term:
    gap = combine([(1, a), (-1, b)])
    if gap.high <= 0 or gap.low > 0:
        return lift(bool(gap.high <= 0))
    if gap.sort == "Int" and gap.op == "sum" and gap.data[1] < 0:
        return ~le(1, gap)
    return _make("le", (gap,), None, "Bool")


def lt(a: Operand, b: Operand) -> Term:
    return ~le(b, a)


def eq(a: Operand, b: Operand) -> Term:
    """Equality of two numbers, or of two Booleans."""
    a, b = lift(a), lift(b)
    if a is b:
        return TRUE
    if a.sort == "Bool":
        return ite(a, b, ~b)
    for table, value in ((a, b), (b, a)):
        if value.op == "const" and table.op == "ite" and is_table(table):
            return ite(table.args[0], eq(table.args[1], value), eq(table.args[2], value))
    gap = a - b
    if gap.high < 0 or gap.low > 0:
        return FALSE
    return _make("eq", (-gap if gap.op == "sum" and gap.data[1] < 0 else gap,), None, "Bool")


def greatest(a: Operand, b: Operand) -> Term:
    """The larger number."""
    if lift(a).low >= lift(b).high:
        return lift(a)
    larger = ite(le(a, b), b, a)
    return _narrowed(larger, max(lift(a).low, lift(b).low), larger.high)


def least(a: Operand, b: Operand) -> Term:
    """The smaller number."""
    if lift(a).low >= lift(b).high:
        return lift(b)
    smaller = ite(le(a, b), a, b)
    return _narrowed(smaller, smaller.low, min(lift(a).high, lift(b).high))


def _narrowed(term: Term, low: Number, high: Number) -> Term:
    if term.op == "ite":
        term.low, term.high = max(term.low, low), min(term.high, high)
    return term


FLOOR: Neutral[Symbol] = Symbol(
    "floor", "Int", domain="Real", facts=lambda f: [le(f, x := f.args[0]), lt(x, f + 1)]
)


def floor(term: Term) -> Term:
    if is_table(term):
        return map_table(term, math.floor)
    return term if term.sort == "Int" else FLOOR(term)


def subterms(terms: Iterable[Term], done: Container[Term] = ()) -> Iterator[Term]:
    """Each term under `terms` once, after its arguments. Those in `done` are not entered."""
    seen: set[Term] = set()
    pending = [(term, False) for term in terms][::-1]
    while pending:
        term, entered = pending.pop()
        if entered:
            yield term
        elif term not in seen and term not in done:
            seen.add(term)
            pending.append((term, True))
            pending += [(arg, False) for arg in term.args]


def applications(*terms: Term) -> list[Term]:
    """The unknowns under `terms`, each at its arguments."""
    return [each for each in subterms(terms) if each.op == "app"]


def rewrite(
    term: Term, done: dict[Term, Term], change: Callable[[Term], Term] | None = None
) -> Term:
    """`term` with the replacements in `done`, which grows, and with `change` at each unknown."""
    for each in subterms([term], done):
        args = [done[arg] for arg in each.args]
        new = each if tuple(args) == each.args else rebuilt(each, args)
        done[each] = change(new) if change and new.op == "app" and each.op == "app" else new
    return done[term]


def rebuilt(term: Term, args: list[Term]) -> Term:
    match term.op:
        case "app":
            return floor(args[0]) if term.data is FLOOR else lift(term.data(*args))
        case "sum":
            return combine(zip(term.data, (1, *args), strict=True))
        case "product":
            return lift(math.prod(arg**power for arg, power in zip(args, term.data, strict=True)))
        case "ite":
            return ite(*args)
        case "and":
            return every(args)
        case "not":
            return ~args[0]
    monomials, constant = parts(args[0])
    if term.op == "eq" and len(monomials) == 1:
        ((only, factor),) = monomials.items()
        return eq(only, Fraction(-constant, 1) / factor) if is_table(only) else eq(args[0], 0)
    return (le if term.op == "le" else eq)(args[0], 0)
