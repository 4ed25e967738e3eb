"""Numbers that depend on the table's size or on a position in it, but not on the counts."""

import math
import operator
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import z3

from das_adapter.audit.forms import Hidden, Opaque
from das_adapter.audit.sizes.paths import Paths, Term
from dpcheck.core.operations import Value

# A float quotient is exact only for so long. A program that rounds one is shown correct up to
# this size, which would take two million gigabytes of counts.
LARGEST_TABLE = 2**48
_EXACT_IN_FLOATS = 2**53

Int = Any  # an int or a Whole
Operation = Callable[[Value, Value], Value]


def whole(paths: Paths, term: Term) -> Int:
    term = z3.simplify(term)
    return term.as_long() if z3.is_int_value(term) else Whole(paths, term)


def term_of(paths: Paths, value: Int) -> Term:
    if isinstance(value, Whole):
        return value.term
    return z3.IntVal(operator.index(value), paths.context)


def is_whole(value: Value) -> bool:
    return isinstance(value, int | Whole)


def is_number(value: Value) -> bool:
    return isinstance(value, int | float | Fraction | Whole | Public)


def same(left: Value, right: Value) -> bool:
    """Whether two values are plainly the same on every table. False leaves it open."""
    if left is right:
        return True
    if type(left) is not type(right):
        return False
    if isinstance(left, Whole):
        return bool(left.term.eq(right.term))
    if isinstance(left, list | tuple):
        return len(left) == len(right) and all(map(same, left, right))
    if isinstance(left, dict):
        return same([*left.items()], [*right.items()])
    return isinstance(left, int | float | Fraction | str) and repr(left) == repr(right)


class Public(Hidden):
    """A number or a truth value of which nothing is known, so that a test of it goes both ways."""

    __slots__ = ("paths",)
    refusal = "it works out a number from the table's size in a way that cannot be followed"

    def __init__(self, paths: Paths) -> None:
        self.paths = paths

    def _combine(self, other: Value = 0) -> Value:
        return Public(self.paths) if is_number(other) else NotImplemented

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _combine
    __neg__ = __pos__ = __abs__ = _combine
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _combine

    def __truediv__(self, other: Value) -> Value:
        return _quotient(self.paths, self, other)

    def __bool__(self) -> bool:
        self.paths.state.looks += 1
        return self.paths.choose(lambda: [False, True])


class Ratio(Public):
    """A whole number over a fixed one. Rounding it gives what rounding the exact quotient does.

    Under 2**53, the float's error is less than the exact quotient's distance to any other integer.
    """

    __slots__ = ("above", "below")

    def __init__(self, above: "Whole", below: int) -> None:
        super().__init__(above.paths)
        self.above, self.below = above, below

    def _exact(self) -> "Whole":
        self.paths.assume(self.paths.size <= LARGEST_TABLE)
        if not -_EXACT_IN_FLOATS < self.above < _EXACT_IN_FLOATS or self.below >= _EXACT_IN_FLOATS:
            raise Opaque(self.refusal)
        return self.above

    def __floor__(self) -> Int:
        return self._exact() // self.below

    def __ceil__(self) -> Int:
        return -(-self._exact() // self.below)

    def __trunc__(self) -> Int:
        return math.floor(self) if self.above >= 0 else math.ceil(self)


def _quotient(paths: Paths, above: Value, below: Value) -> Value:
    if not (is_number(above) and is_number(below)):
        return NotImplemented
    if isinstance(below, Public):
        raise Opaque(Public.refusal)
    if below == 0:
        raise ZeroDivisionError("division by zero")
    if isinstance(above, Whole) and type(below) is int and below > 0:
        return Ratio(above, below)
    return Public(paths)


def _arithmetic(operation: Operation, *, reflected: bool = False) -> Operation:
    def method(self: "Whole", other: Value) -> Value:
        if not is_whole(other):
            return Public(self.paths) if is_number(other) else NotImplemented
        terms = self.term, term_of(self.paths, other)
        return whole(self.paths, operation(*(terms[::-1] if reflected else terms)))

    return method


def _comparison(operation: Operation) -> Value:
    def method(self: "Whole", other: Value) -> Value:
        if is_whole(other):
            return self.paths.decide(operation(self.term, term_of(self.paths, other)))
        if not isinstance(other, float | Fraction):
            return NotImplemented
        if isinstance(other, float) and not math.isfinite(other):
            return operation(0, other)
        above, below = other.as_integer_ratio()
        return operation(self * below, above)

    return method


def _divided(paths: Paths, above: Int, below: Int) -> tuple[Int, Int]:
    """Python's `divmod`, which agrees with Z3's for a positive divisor."""
    if not (is_whole(above) and is_whole(below)):
        raise Opaque(Public.refusal)
    if below == 0:
        raise ZeroDivisionError("division by zero")
    if below < 0:
        quotient, rest = _divided(paths, -above, -below)
        return quotient, -rest
    top, bottom = term_of(paths, above), term_of(paths, below)
    paths.note_turn(top >= bottom)
    return whole(paths, top / bottom), whole(paths, top % bottom)


class Whole(Hidden):
    """An integer, as a term. It acts as an `int` does, and a comparison forks the run."""

    __slots__ = ("paths", "term")
    refusal = Public.refusal

    def __init__(self, paths: Paths, term: Term) -> None:
        self.paths, self.term = paths, term

    __add__ = __radd__ = _arithmetic(operator.add)
    __mul__ = __rmul__ = _arithmetic(operator.mul)
    __sub__, __rsub__ = _arithmetic(operator.sub), _arithmetic(operator.sub, reflected=True)
    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)

    def _itself(self) -> Value:
        return self

    __pos__ = __trunc__ = _itself
    __floor__ = __ceil__ = __round__ = _itself

    def __bool__(self) -> bool:
        return bool(self != 0)

    def __neg__(self) -> Int:
        return 0 - self

    def __abs__(self) -> Int:
        return -self if self < 0 else self

    def __index__(self) -> int:
        """Its value, if it has only one on this path."""
        values = self.paths.choose(lambda: [self.paths.values(self.term, 2)])
        if len(values) != 1:
            raise Opaque(self.refusal)
        return values[0]

    def __truediv__(self, other: Value) -> Value:
        return _quotient(self.paths, self, other)

    def __rtruediv__(self, other: Value) -> Value:
        return _quotient(self.paths, other, self)

    def __divmod__(self, other: Value) -> tuple[Int, Int]:
        return _divided(self.paths, self, other)

    def __floordiv__(self, other: Value) -> Int:
        return _divided(self.paths, self, other)[0]

    def __rfloordiv__(self, other: Value) -> Int:
        return _divided(self.paths, other, self)[0]

    def __mod__(self, other: Value) -> Int:
        if type(other) is int and other > 1:
            self.paths.moduli.add(other)
        return _divided(self.paths, self, other)[1]

    def __rmod__(self, other: Value) -> Int:
        return _divided(self.paths, other, self)[1]

    def __lshift__(self, bits: Value) -> Int:
        return self * (1 << operator.index(bits))

    def __rshift__(self, bits: Value) -> Int:
        return self // (1 << operator.index(bits))

    def __and__(self, mask: Value) -> Int:
        if type(mask) is not int or mask < 0 or mask & (mask + 1):
            raise Opaque(self.refusal)
        return self % (mask + 1)
