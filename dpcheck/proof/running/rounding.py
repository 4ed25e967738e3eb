"""What floats make of a sum, a product or a quotient.

Each operation gives the float nearest to the exact result on its operands as they were rounded.
That float is an unknown function of the exact result, and lies within half a unit in its last
place. So errors add up as they do in Python: ten subtractions of 0.1 from 1 may leave more than 0.
"""

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction

from dpcheck.constants import Margin, Neutral
from dpcheck.proof.logic.terms import (
    FALSE,
    TRUE,
    Symbol,
    Term,
    applications,
    combine,
    is_table,
    ite,
    le,
    lift,
    lt,
    map_table,
    parts,
)
from dpcheck.proof.running.scalars import GRID, Kind, Scalar, from_terms
from dpcheck.proof.running.values import Unsupported, Value

_HALF_PLACE: Margin[float] = 2.0**-53
_SMALLEST_NORMAL: Margin[float] = 2.0**-1022
_NEAR_OVERFLOW: Margin[int] = 2**1000
_HUGE_FACTOR: Margin[int] = 2**900
_EXACT_DIVISORS: Margin[tuple[int, ...]] = (1, 2, 4, 8)  # of a whole number, for the grid
_OPERATORS: dict[str, Callable[[Term, Term], Term]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
}


def _is_near(nearest: Term) -> list[Term]:
    (exact,) = nearest.args
    return [le(abs(nearest - exact), abs(exact) * lift(_HALF_PLACE))]


def _is_near_or_tiny(nearest: Term) -> list[Term]:
    (exact,) = nearest.args
    tiny = le(abs(exact), _SMALLEST_NORMAL) & le(abs(nearest - exact), abs(exact))
    return [_is_near(nearest)[0] | tiny]


NEAREST = Symbol("nearest_float", "Real", domain="Real", facts=_is_near)
# For a number that a loop may shrink in each round, until it underflows.
NEAREST_OR_ZERO: Neutral[Symbol] = Symbol(
    "nearest_float_or_zero", "Real", domain="Real", facts=_is_near_or_tiny
)


def nearest_float(exact: Term, *, may_underflow: bool = False) -> Term:
    if any(abs(factor) > _HUGE_FACTOR for factor in parts(exact)[0].values()):
        raise Unsupported("makes a number that may be too large for a float")
    if not is_table(exact):
        return NEAREST_OR_ZERO(exact) if may_underflow else NEAREST(exact)
    try:
        return map_table(exact, float)
    except OverflowError:
        raise Unsupported("makes a number that is too large for a float") from None


def as_float(x: Scalar, wanted: Term) -> Term:
    """`x` as an operand. A Fraction or a large int is rounded where a float is `wanted`."""
    large = x.kind is Kind.INT and may_be_large(x.term)
    if (converted := wanted if large else x.is_fraction & wanted) is FALSE:
        return x.rounded
    return ite(converted, nearest_float(x.rounded), x.rounded)


def may_be_large(term: Term) -> bool:
    """Whether a number may be past the grid, although the size and the inputs are moderate."""
    if term.low >= -(GRID**4) and term.high <= GRID**4:
        return False
    if term.op == "ite":
        return any(map(may_be_large, term.args[1:]))
    if term.op != "sum":
        return term.op != "app"
    factors, constant = parts(term)
    scaled = any(abs(f) > GRID or may_be_large(x) for x, f in factors.items())
    return scaled or abs(constant) > GRID**4


def result_of(op: str, x: Scalar, y: Scalar) -> Value:
    """x + y, x - y, x * y or x / y, where the division does not raise."""
    term, kind = _OPERATORS[op](x.term, y.term), _kind_of(op, x, y)
    any_fraction = x.is_fraction | y.is_fraction
    is_float = x.is_float | y.is_float | (~any_fraction if op == "/" else FALSE)
    is_fraction = any_fraction & ~is_float
    if kind is Kind.GRID and (
        _may_leave_the_grid(term) or any(may_be_large(t) for t in (x.term, y.term, term))
    ):
        kind = Kind.FLOAT
    if kind <= Kind.GRID or (kind is Kind.REAL and _is_taken_as_exact(op, x, y, term)):
        return from_terms(kind, (term, term, is_float, is_fraction))
    converts = x.is_float | y.is_float  # a quotient of two ints is rounded only once
    rounded = _OPERATORS[op](as_float(x, converts), as_float(y, converts))
    may_underflow = op in "*/" and kind is Kind.FLOAT and _reads_real_state(rounded)
    if may_underflow or converts is not TRUE or not _only_shifts_bits(op, x, y):
        rounded = ite(is_fraction, rounded, nearest_float(rounded, may_underflow=may_underflow))
    return Scalar(rounded if is_table(rounded) else term, kind, rounded, is_float, is_fraction)


def _kind_of(op: str, x: Scalar, y: Scalar) -> Kind:
    kind = max(x.kind, y.kind)
    if op in "+-" or (op == "*" and Kind.INT in (x.kind, y.kind)):
        return kind
    if op == "/" and kind is Kind.INT and y.term.op == "const" and y.term.data in _EXACT_DIVISORS:
        return Kind.GRID
    return max(kind, Kind.FLOAT)


def _is_real_state(term: Term) -> bool:
    return term.op == "app" and term.data.role == "state" and term.sort == "Real"


def _reads_real_state(term: Term) -> bool:
    return any(map(_is_real_state, applications(term)))


def _may_leave_the_grid(term: Term) -> bool:
    """Whether a loop may double a float in each round, or add a large number to it."""
    factors, constant = parts(term)
    carried = {x: factor for x, factor in factors.items() if _reads_real_state(x)}
    if not carried:
        return False
    step = combine([(constant, 1), *((f, x) for x, f in factors.items() if x not in carried)])
    large = any(GRID < abs(end) < math.inf for end in (step.low, step.high))
    return large or sum(map(abs, carried.values())) > 1


def overflows(variable: Term, following: Mapping[Term, Term]) -> Term:
    """That a float of a loop is too large, if each round may multiply it. Sums never get so far."""
    cycle = {each for each, term in following.items() if variable in applications(term)}
    if _gain(following[variable], cycle | {variable}) <= 1:
        return FALSE
    return lt(_NEAR_OVERFLOW, abs(following[variable]))


def _gain(term: Term, variables: set[Term]) -> float:
    """By how much at most a term multiplies these variables."""
    if term in variables or variables.isdisjoint(applications(term)):
        return float(term in variables)
    if term.op == "sum":
        return float(sum(abs(f) * _gain(x, variables) for x, f in parts(term)[0].items()))
    if term.op == "ite":
        return max(_gain(arm, variables) for arm in term.args[1:])
    if term.op == "app" and term.data in (NEAREST, NEAREST_OR_ZERO):
        return _gain(term.args[0], variables)
    return math.inf


def _is_taken_as_exact(op: str, x: Scalar, y: Scalar, result: Term) -> bool:
    """A result with continuous noise in it is, and so is a plain sum of real inputs."""
    if any(a.op == "app" and a.data.role == "noise" and a.sort == "Real" for a in parts(result)[0]):
        return True
    return op in "+-" and all(a.kind is not Kind.FLOAT and a.rounded is a.term for a in (x, y))


def _only_shifts_bits(op: str, x: Scalar, y: Scalar) -> bool:
    """Whether this multiplies or divides by a power of two, which floats do exactly."""
    factors = {"*": (x, y), "/": (y,)}.get(op, ())
    return any(a.rounded.op == "const" and _is_power_of_two(a.rounded.data) for a in factors)


def _is_power_of_two(number: int | Fraction) -> bool:
    top, bottom = abs(Fraction(number)).as_integer_ratio()
    return top.bit_count() == bottom.bit_count() == 1
