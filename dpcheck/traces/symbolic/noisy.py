"""The value that stands in for a noisy number while a mechanism runs symbolically.

Arithmetic on it is recorded. Whenever Python needs a concrete value (to branch, index or hash),
the run forks. So Python's own lists, tuples and builtins work on it, if not always cheaply.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from fractions import Fraction
from typing import Protocol

from dpcheck.constants import Neutral
from dpcheck.core.operations import Value
from dpcheck.traces.limits import LimitReached
from dpcheck.traces.symbolic.accidents import fail, natively
from dpcheck.traces.terms import BOOL, INT, MIXED, REAL, Kind, is_plain

UNKNOWN = object()
NUMBERS = (bool, int, float, Fraction)
_LOG_OF_LARGEST_FLOAT: Neutral[float] = 709.782712893384


class Forking(Protocol):
    """The run that a value belongs to."""

    merges: bool  # whether it merges states where it can, or goes path by path
    indices: list[Noisy]  # the noisy ones with which it has looked something up

    def fork(self, value: Noisy, *, guard: bool = False) -> Value: ...


class Unmergeable(Exception):
    """No single value can stand for the alternatives."""


class Noisy:
    """`op` applied to `args`, with the ops of `terms`, and `draw`."""

    __slots__ = ("args", "discrete", "kind", "known", "op", "origin", "run", "term")

    def __init__(self, run: Forking, op: str, args: tuple[Value, ...], kind: Kind, discrete: bool):
        self.run, self.op, self.args, self.kind, self.discrete = run, op, args, kind, discrete
        self.known: Value = UNKNOWN  # its value on this path, once the run has forked on it
        self.term: Value = None  # its term, once it has been used
        self.origin: Noisy | None = None  # the noisy index that looked it up

    def __bool__(self) -> bool:
        if self.kind is BOOL and self.known is UNKNOWN:
            return bool(self.run.fork(self))
        return bool(concrete(truth(self)))

    def __index__(self) -> int:
        value = _with_its_type(self)
        if type(value) is Noisy and value.kind is REAL:
            fail(TypeError("'float' object cannot be interpreted as an integer"))
        return _whole(value)

    def __iter__(self) -> Value:
        value = usable(self)
        return natively(iter, 0.0 if type(value) is Noisy else value)

    def __hash__(self) -> int:
        return hash(concrete(self))

    def __repr__(self) -> str:
        return "?"

    def __format__(self, spec: str) -> str:
        value = _with_its_type(self) if spec else self
        if type(value) is not Noisy:
            return str(natively(format, value, spec))
        natively(format, 1.0 if value.kind is REAL else 1, spec)  # which may not suit its type
        return "?"

    def __eq__(self, other: object) -> Value:
        return compare("eq", self, other)

    def __ne__(self, other: object) -> Value:
        return negate(compare("eq", self, other))

    def __lt__(self, other: Value) -> Value:
        return compare("lt", self, other)

    def __le__(self, other: Value) -> Value:
        return compare("le", self, other)

    def __gt__(self, other: Value) -> Value:
        return compare("lt", other, self)

    def __ge__(self, other: Value) -> Value:
        return compare("le", other, self)

    def __neg__(self) -> Value:
        return arithmetic("sub", 0, self)

    def __pos__(self) -> Value:
        return number(self)

    def __abs__(self) -> Value:
        return choose(self < 0, -self, +self)

    def __divmod__(self, other: Value) -> Value:
        return arithmetic("floordiv", self, other), arithmetic("mod", self, other)

    def __rdivmod__(self, other: Value) -> Value:
        return arithmetic("floordiv", other, self), arithmetic("mod", other, self)

    def __round__(self, digits: Value = None) -> Value:
        value = number(self)
        if type(value) is not Noisy:
            return natively(round, value, concrete(digits))
        kind = INT if digits is None else value.kind
        return derive("round", (value, 0 if digits is None else _whole(digits)), kind)


_CONCRETE = {
    "add": "__add__",
    "sub": "__sub__",
    "mul": "__mul__",
    "div": "__truediv__",
    "floordiv": "__floordiv__",
    "mod": "__mod__",
    "power": "__pow__",
    "and": "__and__",
    "or": "__or__",
    "xor": "__xor__",
    "lshift": "__lshift__",
    "rshift": "__rshift__",
}


def kind_of(value: Value) -> Kind:
    if type(value) is Noisy:
        return value.kind
    if type(value) is bool:
        return BOOL
    if not is_plain(value):
        return MIXED
    return INT if type(value) is int else REAL


def derive(op: str, args: tuple[Value, ...], kind: Kind) -> Noisy:
    """A new value. At least one argument is noisy."""
    discrete = True
    for arg in args:
        if type(arg) is Noisy:
            run, discrete = arg.run, discrete and arg.discrete
    return Noisy(run, op, args, kind, discrete or kind is BOOL or op == "order")


def settled(value: Value) -> Value:
    """`value`, as a constant if this path has fixed it."""
    return value.known if type(value) is Noisy and value.known is not UNKNOWN else value


def usable(value: Value) -> Value:
    """`value`, after forking until it is a constant, a noisy number or a noisy bool."""
    while type(value) is Noisy:
        if value.known is not UNKNOWN:
            return value.known
        if value.kind is not MIXED:
            break
        value = _chosen(value)
    return value


def _with_its_type(value: Value) -> Value:
    """`value`, after forking until it is known whether it is an int or a float.

    A choice between the two is taken for a float, until something such as an index needs an int.
    """
    value = usable(value)
    if type(value) is not Noisy or value.kind is not REAL or not _may_be_whole(value, {}):
        return value
    if value.op in ("ite", "pick"):
        return _with_its_type(_chosen(value))
    if value.op not in _KEEP_WHOLE:
        raise LimitReached("noise decides whether a number is an int or a float, and that matters")
    return arithmetic(value.op, *map(_with_its_type, value.args))


def _may_be_whole(value: Value, done: dict[int, bool]) -> bool:
    if type(value) is not Noisy:
        return isinstance(value, int)
    if value.kind is not REAL:
        return True
    if id(value) not in done:
        if value.op in ("ite", "pick"):
            found = any(_may_be_whole(item, done) for item in value.args[1:])
        elif value.op == "draw":
            found = value.args[0].support.whole and _may_be_whole(value.args[1], done)
        elif value.op in _KEEP_WHOLE or value.op in ("round", "power"):
            found = all(_may_be_whole(arg, done) for arg in value.args)
        else:
            found = False
        done[id(value)] = found
    return done[id(value)]


def _chosen(choice: Noisy) -> Value:
    """The item that an `ite` or a `pick` takes on this path."""
    selector, *items = choice.args
    return items[1 - concrete(selector) if choice.op == "ite" else concrete(selector)]


def concrete(value: Value) -> Value:
    """`value` as a constant, forking once for each value that it takes."""
    value = _with_its_type(value)
    if type(value) is not Noisy:
        return value
    if value.kind is REAL and not value.discrete:
        raise LimitReached("a noisy float is used as a key, which the tester cannot follow")
    return value.run.fork(value)


def _whole(value: Value) -> int:
    return int(natively(operator.index, concrete(value)))


def number(value: Value) -> Value:
    """`value` as arithmetic sees it."""
    value = usable(value)
    if type(value) is Noisy and value.kind is BOOL:
        return derive("ite", (value, 1, 0), INT)
    return int(value) if type(value) is bool else value


def truth(value: Value) -> Value:
    """`bool(value)`, noisy or not."""
    value = usable(value)
    if type(value) is not Noisy:
        return bool(value)
    return value if value.kind is BOOL else negate(compare("eq", value, 0))


def negate(value: Value) -> Value:
    value = truth(value)
    return derive("not", (value,), BOOL) if type(value) is Noisy else not value


def fails(test: Value) -> bool:
    """Fork on the condition under which an operation raises."""
    return bool(test.run.fork(test, guard=True) if type(test) is Noisy else test)


def _is_finite(value: Value) -> bool:
    return type(value) is Noisy or (type(value) in NUMBERS and abs(value) < math.inf)


def _is_ordinary(value: Value) -> bool:
    """Whether `value` is a finite int or float, or a noisy one that this path has not fixed."""
    if type(value) is Noisy:
        return value.known is UNKNOWN and (value.kind is REAL or value.kind is INT)
    return (type(value) is float or type(value) is int) and value - value == 0


def compare(op: str, left: Value, right: Value) -> Value:
    """`left < right`, `<=` or `==`."""
    noisy = left if type(left) is Noisy else right
    if type(noisy) is Noisy and left is not right and _is_ordinary(left) and _is_ordinary(right):
        return Noisy(noisy.run, op, (left, right), BOOL, True)
    left, right = number(left), number(right)
    if (type(left) is Noisy or type(right) is Noisy) and _is_finite(left) and _is_finite(right):
        return op != "lt" if left is right else derive(op, (left, right), BOOL)
    # Against infinity, None or a string, every finite number compares alike.
    left, right = (0.0 if type(side) is Noisy else side for side in (left, right))
    return natively(getattr(operator, op), left, right)


def arithmetic(op: str, left: Value, right: Value) -> Value:
    """A binary operator, raising where Python would."""
    noisy = type(left) is Noisy or type(right) is Noisy
    if noisy and op in _RECORDED and _is_ordinary(left) and _is_ordinary(right):
        return _record(op, left, right)
    left, right = usable(left), usable(right)
    if op in ("and", "or", "xor") and kind_of(left) is kind_of(right) is BOOL:
        if_true = negate(right) if op == "xor" else right if op == "and" else True
        return choose(left, if_true, False if op == "and" else right)
    noisy = type(left) is Noisy or type(right) is Noisy
    if noisy and op in ("add", "sub") and not (_is_finite(left) and _is_finite(right)):
        left, right = (0.0 if type(side) is Noisy else side for side in (left, right))
    elif noisy and _is_finite(left) and _is_finite(right) and op in _RECORDED:
        return _record(op, number(left), number(right))
    elif noisy and (type(left) is int or type(right) is int):
        bit = number(right if type(left) is int else left)
        if bit.op == "ite" and all(type(side) is int for side in bit.args[1:]):
            pairs = [(left, side) if type(left) is int else (side, right) for side in bit.args[1:]]
            return choose(bit.args[0], *[arithmetic(op, *pair) for pair in pairs])
    return natively(getattr(operator, _CONCRETE[op]), concrete(left), concrete(right))


_KEEP_WHOLE = frozenset(("add", "sub", "mul", "floordiv", "mod"))
_RECORDED = frozenset(("add", "sub", "mul", "div", "floordiv", "mod", "power"))


def is_whole(value: Value) -> bool:
    return type(value) is int or (type(value) is Noisy and value.kind is INT)


def _record(op: str, left: Value, right: Value) -> Value:
    whole = is_whole(left) and is_whole(right) and op != "div"
    if op in ("div", "floordiv", "mod") and fails(compare("eq", right, 0)):
        fail(ZeroDivisionError("division by zero"))
    if op == "power":
        _check_power(left, right)
        whole = whole and not fails(compare("lt", right, 0))
    return derive(op, (left, right), INT if whole else REAL)


def _check_power(base: Value, exponent: Value) -> None:
    if fails(choose(compare("lt", exponent, 0), compare("eq", base, 0), False)):
        fail(ZeroDivisionError("0.0 cannot be raised to a negative power"))
    integral = is_whole(exponent) or (type(exponent) is not Noisy and exponent % 1 == 0)
    if not integral and fails(compare("lt", base, 0)):
        raise LimitReached("a negative noisy number is raised to a fractional power")


def apply_math(name: str, value: Noisy) -> Value:
    """A function of `math` with one argument, raising where Python would."""
    if name in ("floor", "ceil", "trunc"):
        return value if value.kind is INT else derive(name, (value,), INT)
    if name in ("exp", "expm1"):
        if fails(value > _LOG_OF_LARGEST_FLOAT):
            fail(OverflowError("math range error"))
    elif fails(value < 0 if name == "sqrt" else value <= (-1 if name == "log1p" else 0)):
        fail(ValueError("math domain error"))
    return derive(name, (value,), REAL)


def choose(test: Value, if_true: Value, if_false: Value) -> Value:
    """`if_true if test else if_false`, as one value. Raises `Unmergeable` if there is none."""
    test = settled(test)
    if type(test) is not Noisy:
        return if_true if test else if_false
    total = _common_sum(test, if_true, if_false)
    return select("ite", test, (if_true, if_false)) if total is None else total


def _common_sum(test: Noisy, first: Value, second: Value) -> Value:
    """`x + a` or `x + b` as `x + (a or b)`, so that a counter is a sum of independent parts."""
    for base in (second, first, *(first.args[:1] if _is_sum(first) else ())):
        parts = [_addend(side, base) for side in (first, second)]
        if type(base) is Noisy and first is not second and not any(p is None for p in parts):
            return arithmetic("add", base, select("ite", test, parts))
    return None


def _is_sum(value: Value) -> bool:
    return type(value) is Noisy and value.op == "add"


def _addend(value: Value, base: Value) -> Value:
    if value is base:
        return 0
    if _is_sum(value) and value.args[0] is base and kind_of(value.args[1]) is not MIXED:
        return value.args[1]
    return None


def select(op: str, selector: Noisy, items: Sequence[Value]) -> Value:
    """One value for all of `items`, by `ite` or `pick`.

    Distinct lists and dicts never merge, because other names may refer to them.
    """
    items = [settled(item) for item in items]
    first = items[0]
    if all(item is first for item in items):
        return first
    if all(type(item) is tuple and len(item) == len(first) for item in items):
        return tuple(select(op, selector, column) for column in zip(*items, strict=True))
    if not all(item is None or type(item) in (*NUMBERS, str, Noisy) for item in items):
        raise Unmergeable
    if type(first) is not Noisy and all(type(x) is type(first) and x == first for x in items):
        return first
    kinds = {kind_of(item) for item in items}
    kind = REAL if kinds == {INT, REAL} else MIXED
    return derive(op, (selector, *items), kinds.pop() if len(kinds) == 1 else kind)


def _overload(op: str, name: str) -> None:
    setattr(Noisy, name, lambda self, other: arithmetic(op, self, other))
    setattr(Noisy, f"__r{name[2:]}", lambda self, other: arithmetic(op, other, self))


for _op, _name in _CONCRETE.items():
    _overload(_op, _name)
