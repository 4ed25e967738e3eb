"""Operators and functions on numbers, and comparisons of any values."""

import math
from collections.abc import Callable
from dataclasses import replace

from dpcheck.constants import Margin, Neutral, Patience
from dpcheck.core import operations
from dpcheck.proof.logic.terms import (
    FALSE,
    TRUE,
    Symbol,
    Term,
    applications,
    eq,
    every,
    floor,
    ite,
    le,
    lift,
    lt,
    parts,
    some,
)
from dpcheck.proof.running import events, rounding, sequences
from dpcheck.proof.running.machine import TRUTH, Machine
from dpcheck.proof.running.scalars import Kind, Scalar, as_scalar, from_terms, scalar
from dpcheck.proof.running.values import (
    Absent,
    Choice,
    Seq,
    Unsupported,
    Value,
    is_concrete,
    options,
)

_LARGEST_OPERAND: Patience[int] = 10_000  # of a power, a shift or a repeat that is worked out
_MOST_FACTORS: Patience[int] = 4  # of a power that is multiplied out
_LOG_OF_LARGEST_FLOAT: Margin[float] = 709.782712893384


_ROUND: Neutral[Symbol] = Symbol(
    "round", "Int", domain="Real", facts=lambda r: [le(abs(r - r.args[0]) * 2, 1)]
)
_BEFORE = Symbol("before", "Bool")  # the order of strings


def _overflows(x: Term) -> Term:
    return lt(_LOG_OF_LARGEST_FLOAT, x)


# Functions of one real, each with where it raises. Nothing else is known of them but a sign.
_MATH: Neutral[dict[str, tuple[Symbol, Callable[[Term], Term]]]] = {
    f"math.{name}": (Symbol(name, "Real", domain="Real", low=low), fails)
    for names, low, fails in (
        (("sqrt",), 0, lambda x: lt(x, 0)),
        (("exp",), 0, _overflows),
        (("expm1",), -1, _overflows),
        (("log", "log2", "log10"), -math.inf, lambda x: le(x, 0)),
        (("log1p",), -math.inf, lambda x: le(x, -1)),
    )
    for name in names
}
_ROUND_TO = Symbol("round_to", "Real", domain="Real")


def natively(m: Machine, function: Callable[..., object], *operands: Value) -> Value:
    """Python's own result on values that are known."""
    try:
        result = function(*operands)
    except (ArithmeticError, TypeError, ValueError) as error:
        m.fail(TRUE, type(error).__name__, str(error))
    if not is_concrete(result):
        raise Unsupported(f"makes a {type(result).__name__}")
    return result


def number(value: Value) -> Scalar:
    """A finite number. A bool counts as 0 or 1."""
    found = as_scalar(value)
    if is_unknown(value):
        raise Unsupported("needs the result of an operation that has no model")
    if found is None or found.kind > Kind.REAL:
        raise Unsupported("computes with something that is not a finite number")
    return Scalar(ite(found.term, 1, 0), Kind.INT) if found.kind is Kind.BOOL else found


def whole(value: Value) -> Term:
    if (found := number(value)).kind is not Kind.INT:
        raise Unsupported("needs an integer where it may have a float")
    return found.term


def has_noise(term: Term) -> bool:
    return any(each.op == "app" and each.data.role == "noise" for each in parts(term)[0])


def binary(m: Machine, op: str, a: Value, b: Value) -> Value:
    """An operator on two values that are neither choices nor containers."""
    if is_concrete(a) and is_concrete(b):
        grows = op in ("**", "<<") or (op == "*" and str in (type(a), type(b)))
        if grows and any(
            type(x) is int and x > _LARGEST_OPERAND for x in (b, a if op == "*" else 0)
        ):
            raise Unsupported("makes a huge value")
        return natively(m, operations.BINARY[op], a, b)
    flags = [x.term for x in map(as_scalar, (a, b)) if x and x.kind is Kind.BOOL]
    if op in "&|^" and len(flags) == 2:
        p, q = flags
        return scalar({"&": p & q, "|": p | q, "^": ~eq(p, q)}[op], Kind.BOOL)
    x, y = number(a), number(b)
    if op in ("/", "//", "%"):
        _check_divisor(m, x, y)
    if op in ("//", "%"):
        return _divided(x, y)[op == "%"]
    if op == "**" and type(b) is int and 0 < b <= _MOST_FACTORS:
        power: Value = x
        for _ in range(b - 1):
            power = rounding.result_of("*", number(power), x)
        return power
    if op not in ("+", "-", "*", "/"):
        raise Unsupported(f"uses {op} on an unknown number")
    result = rounding.result_of(op, x, y)
    total = number(result).term
    if op in "+-" and has_noise(total) and "const" not in (x.term.op, y.term.op):
        m.emit(events.Addition, total)
    return result


def _check_divisor(m: Machine, x: Scalar, y: Scalar) -> None:
    types = (x.is_float, x.is_fraction, y.is_float, y.is_fraction)  # which the message names
    m.fail(eq(y.compared, 0), "ZeroDivisionError", *(scalar(each, Kind.BOOL) for each in types))
    if y.compared is not y.term:
        m.exclude(eq(y.term, 0), "may divide by a number that only rounding keeps from zero")


def _divided(x: Scalar, y: Scalar) -> tuple[Value, Value]:
    """x // y and x % y. Python takes the exact quotient of the floats, so 1 // 0.1 is 9."""
    kind, is_float = max(x.kind, y.kind), x.is_float | y.is_float
    top, bottom = rounding.as_float(x, is_float), rounding.as_float(y, is_float)
    if top is not x.term or bottom is not y.term:
        kind = max(kind, Kind.FLOAT)
    times = floor(top / bottom)
    rest, is_fraction = top - times * bottom, (x.is_fraction | y.is_fraction) & ~is_float
    exact = x.term - times * y.term
    if kind is Kind.FLOAT:  # only a remainder that changes its sign is rounded
        turned = is_float & ~eq(lt(top, 0), lt(bottom, 0))
        rest = ite(turned, rounding.nearest_float(rest), rest)
    return (
        from_terms(kind, (times, times, is_float, FALSE)),
        from_terms(kind, (exact, rest, is_float, is_fraction)),
    )


def _gap(x: Scalar, y: Scalar) -> Term:
    """x - y, as a comparison sees it."""
    if Kind.REAL in (x.kind, y.kind):
        return x.term - y.term
    return x.rounded - y.rounded


def function(m: Machine, name: str, value: Value, digits: Value = None) -> Value:
    """A function of the language on one unknown number."""
    x = number(value)
    near, inexact = x.rounded, max(x.kind, Kind.FLOAT)
    if digits is not None:
        if name != "round":
            raise Unsupported(f"gives {name} two arguments")
        term, rounded = (_ROUND_TO(each, whole(digits)) for each in (x.term, x.compared))
        return Scalar(term, inexact, rounded, x.is_float, x.is_fraction)
    if name in _MATH:
        symbol, fails = _MATH[name]
        m.fail(fails(x.compared), f"an error in {name}", x)
        return Scalar(symbol(x.term), inexact, symbol(near))
    match name:
        case "abs":
            return from_terms(x.kind, (abs(x.term), abs(near), x.is_float, x.is_fraction))
        case "math.fabs":
            return function(m, "float", function(m, "abs", x))
        case "float":
            terms = x.term, rounding.as_float(x, TRUE), TRUE, FALSE
            return from_terms(max(x.kind, Kind.GRID if terms[1] is x.term else Kind.FLOAT), terms)
        case "Fraction":
            return replace(x, kind=inexact, is_float=FALSE, is_fraction=TRUE)
        case "math.floor":
            return scalar(floor(near), Kind.INT)
        case "math.ceil":
            return scalar(-floor(-near), Kind.INT)
        case "int":
            return scalar(ite(le(0, near), floor(near), -floor(-near)), Kind.INT)
        case "round":
            return scalar(near if near.sort == "Int" else _ROUND(near), Kind.INT)
        case "math.isfinite" | "math.isinf" | "math.isnan":
            return name == "math.isfinite"
    raise Unsupported(f"calls {name} on an unknown number")


def is_unknown(value: Value) -> bool:
    return type(value) is Scalar and value.kind is Kind.UNKNOWN


def truth(m: Machine, value: Value) -> Term:
    value = m.peek(value)
    if type(value) is Choice:
        return some(guard & truth(m, option) for guard, option in value.options)
    if type(value) is Seq:
        return lt(0, sequences.length(value))
    if type(value) is Absent:
        raise Unsupported(f"tests {value.value}")
    if type(value) is not Scalar:
        return lift(bool(value))
    if value.kind in (Kind.BOOL, Kind.UNKNOWN):
        return value.term if value.kind is Kind.BOOL else TRUTH(value.term)
    return ~equal(m, value, "" if value.kind is Kind.WORD else 0)


def equal(m: Machine, a: Value, b: Value) -> Term:
    a, b = m.peek(a), m.peek(b)
    if type(a) is Choice or type(b) is Choice:
        return some(g & h & equal(m, v, w) for g, v in options(a) for h, w in options(b))
    _refuse_nan(a, b)
    if is_concrete(a) and is_concrete(b):
        return lift(a == b)
    if is_unknown(a) or is_unknown(b):
        return TRUTH(m.unknown("==", a, b, safe=True).term)
    if type(a) is Seq and type(b) is Seq and a.kind == b.kind:
        return _equal_items(m, a, b)
    x, y = as_scalar(a), as_scalar(b)
    if x is None or y is None or (x.kind is Kind.WORD) != (y.kind is Kind.WORD):
        return FALSE
    if x.kind is y.kind and x.kind in (Kind.BOOL, Kind.WORD):
        return eq(x.term, y.term)
    return eq(_gap(number(x), number(y)), 0)


def _refuse_nan(*values: Value) -> None:
    """A list finds NaN by its identity, and sorts it by no rule."""
    if any(type(each) is float and math.isnan(each) for each in values):
        raise Unsupported("compares NaN")


def _equal_items(m: Machine, a: Seq, b: Seq) -> Term:
    sizes = eq(sequences.length(a), sequences.length(b))
    known = [sequences.packed(each) for each in (a, b) if not each.stretch]
    if not known or (a.kind == "dict" and all(each.slots for each in known)):
        return TRUTH(m.unknown("==", a, b, safe=True).term)
    shorter = min(known, key=lambda each: len(each.slots))
    return sizes & every(
        ~guard | equal(m, sequences.item(a, lift(k)), sequences.item(b, lift(k)))
        for k, (guard, _) in enumerate(shorter.slots)
    )


def greater(m: Machine, a: Value, b: Value, *, strict: bool) -> Term:
    """a > b, or a >= b."""

    def compare(x: Value, y: Value) -> Value:
        return scalar(_greater(m, m.peek(x), m.peek(y), strict), Kind.BOOL)

    above = truth(m, m.each(a, lambda x: m.each(b, lambda y: compare(x, y))))
    first, second = _leading(m, a), _leading(m, b)
    if any(each.data.role != "fixed" for each in applications(first, second)):
        m.emit(events.Comparison, above, first, second)
    return above


def _leading(m: Machine, value: Value) -> Term:
    """The number that mostly decides a comparison."""
    for _, option in options(m.peek(value)):
        if type(option) is Seq and option.slots:
            return _leading(m, option.slots[0][1])
        if type(option) is Scalar and Kind.INT <= option.kind <= Kind.REAL:
            return option.term
    return lift(0)


def _greater(m: Machine, a: Value, b: Value, strict: bool) -> Term:
    sign = ">" if strict else ">="
    _refuse_nan(a, b)
    if is_concrete(a) and is_concrete(b):
        return lift(bool(natively(m, operations.COMPARISONS[sign], a, b)))
    if is_unknown(a) or is_unknown(b):
        return TRUTH(m.unknown(sign, a, b).term)
    if type(a) is Seq and type(b) is Seq and a.kind == b.kind in ("list", "tuple"):
        if not (a.is_plain and b.is_plain):
            raise Unsupported("compares lists of unknown length")
        return _lexically(m, a.items, b.items, strict)
    for known, other, infinity in ((a, b, math.inf), (b, a, -math.inf)):
        if type(known) is float and math.isinf(known):
            number(other)
            return lift(known == infinity)
    x, y = as_scalar(a), as_scalar(b)
    if x and y and x.kind is y.kind is Kind.WORD:
        tie = eq(x.term, y.term)
        return ite(tie, not strict, _BEFORE(y.term, x.term))
    x, y = number(a), number(b)
    return (lt if strict else le)(0, _gap(x, y))


def _lexically(m: Machine, a: list[Value], b: list[Value], strict: bool) -> Term:
    if not a or not b:
        return lift(len(a) > len(b) if strict else len(a) >= len(b))

    def by_first(x: Value) -> Value:
        return m.each(b[0], lambda y: scalar(_greater(m, m.peek(x), m.peek(y), True), Kind.BOOL))

    def by_rest() -> Value:
        return scalar(_lexically(m, a[1:], b[1:], strict), Kind.BOOL)

    return truth(m, m.branch(equal(m, a[0], b[0]), by_rest, lambda: m.each(a[0], by_first)))


def identical(m: Machine, a: Value, b: Value) -> Term:
    """`is`, where one side is None, True or False."""
    if not (b is None or type(b) is bool):
        a, b = b, a
    found = []
    for guard, option in options(a):
        if is_unknown(option):
            found.append(guard & TRUTH(m.unknown("identical", option, b, safe=True).term))
        elif type(option) is Scalar and option.kind is Kind.BOOL and type(b) is bool:
            found.append(guard & eq(option.term, b))
        elif option is b:
            found.append(guard)
    return some(found)
