"""The values of a guarded run: formulas in the noise, and entries that are there for some noise.

Python's own operations may move such a value about. One that looks at it raises `Inspected`.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NoReturn

from dpcheck.core import operations
from dpcheck.core.operations import Value
from dpcheck.core.primitives import Op
from dpcheck.privacy.families.family import Family
from dpcheck.traces.kernel.ranges import stair_cut

STAIRS = {"round": "round", "int": "trunc", "math.floor": "floor", "math.ceil": "ceil"}


class Unfit(Exception):
    """The mechanism does something that a guarded run does not follow."""


class Inspected(Unfit):
    """Python wanted the value of something that depends on noise."""


class Opaque:
    """What depends on noise. Python can hold it, and nothing else."""

    def _refuse(self, *_: object) -> NoReturn:
        raise Inspected

    __bool__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = __hash__ = _refuse
    __add__ = __radd__ = __index__ = __iter__ = __len__ = __repr__ = __format__ = _refuse


@dataclass(eq=False, repr=False)
class Formula(Opaque):
    """`op` of `args`, which are any values. It is `numeric` if it is surely a number or a bool.

    Such a number is `finite` unless an infinity or a NaN may have gone into it. A choice that took
    an item into a sum, a maximum or the like has that item as its `entry`.
    """

    op: Hashable
    args: tuple[Value, ...]
    numeric: bool = False
    finite: bool = True
    entry: "Maybe | None" = None


@dataclass(eq=False)
class Draw:
    """The noise of one draw, about 0; or a coin, whose bias is its parameter."""

    family: Family
    parameter: Fraction


@dataclass(eq=False, repr=False)
class Affine(Opaque):
    """`slope` times a draw's noise, plus `offset`, of the type `kind`. The slope is not 0."""

    draw: Draw
    slope: Fraction
    offset: Fraction
    kind: type


# That a value is true, or else false; and some such conditions, all of which must be met.
Literal = tuple[Opaque, bool]
Guard = tuple[Literal, ...]


@dataclass(eq=False, repr=False)
class Maybe(Opaque):
    """An item of a list, or the value of a key, that is there only if `guard` is met."""

    guard: Guard
    value: Value


@dataclass(eq=False, repr=False)
class Spread(Opaque):
    """The only item of a list that in truth has those of `value`."""

    value: Formula


class View(list[Value]):
    """The keys, values or items of a partial dict, as its `name` says."""

    name: str


def opened(item: Value) -> tuple[Guard, Value]:
    return (item.guard, item.value) if type(item) is Maybe else ((), item)


def closed(guard: Guard, item: Value) -> Value:
    return Maybe(guard, item) if guard else item


def view_of(table: dict[Value, Value], name: str) -> View:
    view = View()
    view.name = name
    for key, entry in table.items():
        guard, value = opened(entry)
        view.append(closed(guard, {"keys": key, "values": value, "items": (key, value)}[name]))
    return view


def is_finite(value: Value) -> bool:
    return is_numeric(value) and (type(value) is not Formula or value.finite)


def is_numeric(value: Value) -> bool:
    if type(value) is Formula:
        return value.numeric
    return type(value) is Affine or (
        type(value) in (bool, int, float, Fraction) and value - value == 0
    )


def literal(test: Opaque, side: bool) -> Literal:
    while isinstance(test, Formula) and test.op in (Op.NOT, Op.TRUTH):
        side = side == (test.op == Op.TRUTH)
        test = test.args[0]
    return test, side


def literals(test: Opaque, side: bool = True) -> Guard:
    """That `test` is true, or else false. Each operand of a true `and` is a condition by itself."""
    test, side = literal(test, side)
    if side and type(test) is Formula and test.op == "if":
        first, if_true, if_false = test.args
        for way, second, otherwise in ((True, if_true, if_false), (False, if_false, if_true)):
            if otherwise is False or (way and otherwise is first):
                if second is True:
                    return literals(first, way)
                if isinstance(second, Opaque):
                    return literals(first, way) + literals(second)
    return ((test, side),)


def unmet(guard: Guard, known: Guard) -> Guard | None:
    """What `guard` asks beyond what is `known`; None if the two cannot both be met."""
    sides = {id(test): side for test, side in known}
    if any(sides.get(id(test), side) != side for test, side in guard):
        return None
    return tuple(each for each in guard if id(each[0]) not in sides)


def choice(guard: Guard, if_met: Value, otherwise: Value) -> Value:
    """One of two values."""
    numeric = is_numeric(if_met) and is_numeric(otherwise)
    finite = is_finite(if_met) and is_finite(otherwise)
    for test, side in guard[::-1]:
        arms = (if_met, otherwise) if side else (otherwise, if_met)
        if_met = Formula("if", (test, *arms), numeric, finite)
    return if_met


def combined(op: str, left: Value, right: Value) -> Affine | None:
    """The sum, difference, product or quotient of a draw and a constant, if it is one."""
    if type(right) is Affine and op in ("+", "*"):
        left, right = right, left
    elif type(right) is Affine and op == "-":
        left, right, op = Affine(right.draw, -right.slope, -right.offset, right.kind), left, "+"
    if type(left) is not Affine or isinstance(right, Opaque) or not is_numeric(right):
        return None
    if op not in ("+", "-", "*", "/") or (op in ("*", "/") and not right):
        return None
    kind = type(operations.BINARY[op](left.kind(1), type(right)(1)))
    if op in ("+", "-"):
        offset = left.offset + Fraction(right if op == "+" else -right)
        return Affine(left.draw, left.slope, offset, kind)
    factor = Fraction(right) if op == "*" else 1 / Fraction(right)
    return Affine(left.draw, left.slope * factor, left.offset * factor, kind)


def exceeding(value: Value, bound: Value, strict: bool) -> Formula | None:
    """Whether `value` is over `bound`, or if not `strict` at least that, as a test of one draw.

    It is None unless `value` is a draw, perhaps rounded or clipped, and `bound` is a constant.
    """
    if isinstance(bound, Opaque) or not is_numeric(bound) or not is_numeric(value):
        return None
    if type(value) is Affine:
        return Formula("over" if strict else "from", (combined("-", value, bound),), numeric=True)
    if type(value) is not Formula:
        return None
    inner, *rest = sorted(value.args, key=lambda arg: not isinstance(arg, Opaque))
    if value.op in ("max", "min") and not isinstance(rest[0], Opaque):
        decides = (rest[0] > bound if strict else rest[0] >= bound) == (value.op == "max")
        return None if decides else exceeding(inner, bound, strict)
    if value.op in STAIRS and not rest and type(inner) is Affine:
        if inner.draw.family.support.whole:
            return None
        return exceeding(inner, stair_cut(STAIRS[str(value.op)], Fraction(bound), strict), True)
    return None


def containers(value: Value) -> Iterator[Value]:
    """The lists and dicts in `value`, itself included. It looks into no formula."""
    if isinstance(value, list | dict):
        yield value
    if type(value) is Maybe:
        yield from containers(value.value)
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            if isinstance(item, list | tuple | dict | Maybe):
                yield from containers(item)
