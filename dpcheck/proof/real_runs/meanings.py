"""What the prover's unknown functions and labels stand for, on values that are known.

A term means nothing where its event does not take place, but is worked out all the same. So each
function here gives some value for any arguments.
"""

import math
import operator
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from dpcheck.constants import Neutral, Patience
from dpcheck.core import operations
from dpcheck.core.operations import Value
from dpcheck.core.prelude.definitions import real_function
from dpcheck.core.primitives import Op, meaning
from dpcheck.proof.real_runs.scripted import TooLong
from dpcheck.proof.running.scalars import word_of
from dpcheck.traces.symbolic.primitives import sized

_EXACT_BITS: Neutral[int] = 1200  # of a ratio's denominator; past them, it is carried as a float
_MOST_BITS: Patience[int] = 100_000  # of a whole number
_ERRORS = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)


@dataclass(slots=True)
class Labelled:
    """What a label stands for. Of a list that grows, it is the first `count` items of `value`."""

    value: Value = ()
    count: int = 0
    raised: Exception | None = None

    def __rmul__(self, factor: int) -> int:
        """The prover compares two labels by their difference, so here each needs a number."""
        return factor * zlib.crc32(repr(self.value).encode())

    def __add__(self, other: "int | Labelled") -> int:
        return 1 * self + other

    __radd__ = __add__


def grown(base: Value, count: int, more: list[Value]) -> Labelled:
    """The first `count` items of a labelled list, and `more`. It shares that list where it can."""
    items = base.value if type(base) is Labelled and type(base.value) is list else []
    if len(items) != count:
        items = items[:count]
    items += more
    return Labelled(items, len(items))


def operated(name: str, *operands: Value) -> Labelled:
    """The result of an operation of which the prover has no model. See `Machine.unknown`."""
    try:
        value = _operation(name, *operands)
    except _ERRORS as error:
        return Labelled(raised=error)
    return Labelled(value, len(value) if name == "iteration" else 0)


def _operation(name: str, *operands: Value) -> Value:
    """The name is an operator, a function of numbers, a method, or a primitive and its option."""
    if name == "iteration":
        return list(*operands)
    if name.startswith("."):
        return real_function(name)(*operands)
    if name in operations.BINARY:
        return sized(name, operations.BINARY[name])(*operands)
    if function := operations.COMPARISONS.get(name) or operations.NUMBER_FUNCTIONS.get(name):
        return function(*operands)
    op, _, option = name.partition(" ")
    result = meaning(Op(op), option)(*operands)
    return list(result) if op == Op.VIEW else result


def range_of(numbers: list[int]) -> range:
    if not numbers:
        return range(0)
    step = numbers[1] - numbers[0] if numbers[1:] else 1
    return range(numbers[0], numbers[-1] + step, step)


def typed(value: Value, is_float: bool, is_fraction: bool) -> Value:
    """A number of the model, as Python would hold it."""
    try:
        if is_float or is_fraction:
            return float(value) if is_float else Fraction(value)
        return int(value) if value == int(value) else value
    except _ERRORS:
        return value


def tamed(value: Value) -> Value:
    """A variable of a loop, kept from growing without end in exact arithmetic."""
    if type(value) is Fraction and value.denominator.bit_length() > _EXACT_BITS:
        return float(value)
    if type(value) is int and value.bit_length() > _MOST_BITS:
        raise TooLong
    return value


def _total(function: Callable[..., Value], default: Value = 0) -> Callable[..., Value]:
    def call(*arguments: Value) -> Value:
        try:
            return function(*arguments)
        except _ERRORS:
            return default

    return call


def _product(powers: tuple[int, ...], *factors: Value) -> Value:
    above = math.prod(x**power for x, power in zip(factors, powers, strict=True) if power > 0)
    below = math.prod(x**-power for x, power in zip(factors, powers, strict=True) if power < 0)
    if min(powers) > 0 or float in (type(above), type(below)):
        return above if min(powers) > 0 else above / below
    return Fraction(above, below)


def _item(label: Labelled, place: int) -> Value:
    return label.value[int(place)]


def _number_at(label: Labelled, place: int) -> Value:
    item = _item(label, place)
    return item if type(item) in (int, float, Fraction) else 0


def _nearest_float(exact: Value) -> Fraction:
    return Fraction(float(exact))


product = _total(_product)
exactly = _total(Fraction)
item = _total(lambda label, place: Labelled(_item(label, place)), Labelled())
value_of = _total(operator.attrgetter("value"), ())
# By the name of the prover's symbol.
FUNCTIONS: Neutral[dict[str, Callable[..., Value]]] = {
    **{
        name[5:]: _total(f)
        for name, f in operations.NUMBER_FUNCTIONS.items()
        if name[:5] == "math."
    },
    "floor": _total(math.floor),
    "round": _total(round),
    "round_to": _total(lambda x, digits: round(x if type(x) is int else float(x), int(digits))),
    "nearest_float": _total(_nearest_float),
    "nearest_float_or_zero": _total(_nearest_float),
    "before": lambda first, second: word_of(first) < word_of(second),
    "truth": _total(lambda label: bool(label.value), False),
    "raises": _total(lambda label: label.raised is not None, False),
    "length": _total(operator.attrgetter("count")),
    "item": _total(_number_at),
    "item_as_rounded": _total(_number_at),
    "item_is_float": _total(lambda *at: type(_item(*at)) is float, False),
    "item_is_fraction": _total(lambda *at: type(_item(*at)) is Fraction, False),
    "unknown_item": item,
}
