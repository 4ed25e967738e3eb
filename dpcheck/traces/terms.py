"""Terms: what a run computes from its draws, in a form that arrays, rationals and Z3 all read.

An argument of a term is another term or a Python number. Everything that is not an ordinary
number (None, a string, a bool among numbers, infinity) travels as a label: a huge number that
stands for it.
"""

import math
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping
from enum import Enum
from fractions import Fraction
from functools import lru_cache
from typing import TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from dpcheck.constants import Margin
from dpcheck.core.operations import Value

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

FIRST_LABEL: Margin[float] = 2.0**200
_LABEL_STEP: Margin[float] = 2.0**160  # leaves room for 2**40 labels, each of them exactly a float


class Kind(Enum):
    BOOL = "bool"
    INT = "int"
    REAL = "real"
    MIXED = "mixed"  # may be a label

    __hash__ = object.__hash__  # several times faster than Enum's


# Looking a member up in its Enum takes as long as several calls. These are for the hot paths.
BOOL, INT, REAL, MIXED = Kind.BOOL, Kind.INT, Kind.REAL, Kind.MIXED


@final
class Term:
    """`op` applied to `args`. It is `discrete` if noise only chooses among noise-free values.

    Terms are interned, so equal terms are the same object. The op `var` is the sample of the
    draw in row `args[0]`. `last_row` is the highest row that the term reads.
    """

    __slots__ = ("args", "discrete", "kind", "last_row", "op")

    def __init__(self, op: str, args: tuple[Value, ...], kind: Kind, discrete: bool) -> None:
        self.op, self.args, self.kind, self.discrete = op, args, kind, discrete
        rows = args if op == "var" else [arg.last_row for arg in args if type(arg) is Term]
        self.last_row: int = max(rows, default=-1)


# An argument of a term. A term's value is a `Value`: a number in one run, or an array of them.
Operand: TypeAlias = Term | int | float | Fraction


def is_plain(value: Value) -> bool:
    """Whether `value` is a number that a float holds exactly, and that no label looks like."""
    if type(value) is float:
        return -FIRST_LABEL < value < FIRST_LABEL
    return type(value) in (int, Fraction) and abs(value) < FIRST_LABEL and float(value) == value


class Labels:
    """The numbers that stand for constants. `values` has those, in the order of their labels."""

    def __init__(self, values: Iterable[Hashable] = (True, False, None)) -> None:
        self.values: list[Hashable] = []
        self._codes: dict[Hashable, float] = {}
        for value in values:
            self.encode(value)

    def encode(self, value: Value) -> float:
        """A constant as a float: itself if it is plain, else its label."""
        if is_plain(value):
            return float(value)
        key = (type(value), value) if value == value else "nan"
        if key not in self._codes:
            self._codes[key] = FIRST_LABEL + len(self.values) * _LABEL_STEP
            self.values.append(value if value == value else math.nan)  # which is itself
        return self._codes[key]

    def decode(self, code: float, kind: Kind) -> Value:
        """The Python value of a cell of this kind that evaluated to `code`."""
        place = (code - FIRST_LABEL) / _LABEL_STEP
        if 0 <= place < len(self.values) and place.is_integer():
            return self.values[int(place)]
        return as_kind(code, kind)


def as_kind(number: float | Fraction, kind: Kind) -> bool | int | float:
    """The Python value of a term of this kind that evaluated to `number`, which is no label."""
    if kind is BOOL:
        return bool(number)
    whole = kind is not REAL and float(number).is_integer()
    return int(number) if whole else float(number)


def _pick(index: Floats, *items: Floats | float) -> Floats:
    table = np.stack(np.broadcast_arrays(index, *items)[1:])
    picked: Floats = np.take_along_axis(table, index.astype(np.intp)[None], axis=0)[0]
    return picked


def _order(width: float, *keys: Floats | float) -> Floats:
    table = np.stack(np.broadcast_arrays(*keys))
    columns = table.reshape(-1, int(width), table.shape[1]).transpose(1, 0, 2)
    return np.lexsort(columns[::-1], axis=0).astype(np.float64)


def _exact_order(width: int | Fraction, *keys: Fraction | float) -> list[int]:
    step = int(width)
    return sorted(range(len(keys) // step), key=lambda i: keys[i * step : (i + 1) * step])


def _through_floats(function: Callable[..., float]) -> Callable[..., Fraction | float]:
    """Equal arguments give equal results, which is all that a coupling needs of these."""

    def apply(*args: Fraction | float) -> Fraction | float:
        result = float(function(*(np.float64(arg) for arg in args)))
        return Fraction(result) if math.isfinite(result) else result

    return apply


_SHARED: dict[str, Callable[..., Value]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "lt", "le", "eq")},
    "at": lambda order, place: order[int(place)],
}
_TRANSCENDENTAL: dict[str, Callable[..., Value]] = {
    name: getattr(np, name)
    for name in ("exp", "expm1", "log", "log10", "log1p", "log2", "power", "sqrt")
}
ROUNDING = frozenset(("floor", "ceil", "trunc", "round", "floordiv", "mod"))
ON_ARRAYS: dict[str, Callable[..., Value]] = {
    **_SHARED,
    **_TRANSCENDENTAL,
    "div": np.divide,
    "floordiv": np.floor_divide,
    "mod": np.mod,
    "floor": np.floor,
    "ceil": np.ceil,
    "trunc": np.trunc,
    "round": lambda x, digits: np.round(x, int(digits)),
    "not": np.logical_not,
    "ite": np.where,
    "pick": _pick,
    "order": _order,
}
EXACTLY: dict[str, Callable[..., Value]] = {
    **_SHARED,
    **{name: _through_floats(function) for name, function in _TRANSCENDENTAL.items()},
    "div": lambda a, b: Fraction(a) / b,
    "floordiv": lambda a, b: a // b,
    "mod": lambda a, b: a % b,
    "floor": math.floor,
    "ceil": math.ceil,
    "trunc": math.trunc,
    "round": lambda x, digits: round(Fraction(x), int(digits)),
    "not": lambda a: not a,
    "ite": lambda test, a, b: a if test else b,
    "pick": lambda index, *items: items[int(index)],
    "order": _exact_order,
}
ON_FLOATS: dict[str, Callable[..., Value]] = {
    **ON_ARRAYS,
    **{name: EXACTLY[name] for name in ("not", "ite", "pick")},
    "order": lambda width, *keys: _order(width, *np.reshape(keys, (-1, 1)))[:, 0],
}


def is_opaque(term: Term) -> bool:
    """Whether the op is beyond linear arithmetic."""
    if term.op == "mul":
        return all(type(arg) is Term for arg in term.args)
    if term.op == "div":
        return type(term.args[1]) is Term
    return term.op in ROUNDING or term.op in _TRANSCENDENTAL


def on_arrays(
    term: Operand,
    known: dict[Term, Value],
    sample: Callable[[int], Value],
    ops: Mapping[str, Callable[..., Value]] = ON_ARRAYS,
) -> Value:
    """The value of `term` in many runs at once. `sample(row)` gives the draws of one row.

    With `ON_FLOATS` as its `ops`, and NumPy floats as samples, it is the value in one run.
    """
    if type(term) is not Term:
        return term if type(term) is bool else float(term)
    value = known.get(term)
    if value is None:
        args = term.args
        if term.op == "var":
            value = sample(args[0]) != 0 if term.kind is BOOL else sample(args[0])
        elif len(args) == 2:
            first, second = args
            value = ops[term.op](
                on_arrays(first, known, sample, ops), on_arrays(second, known, sample, ops)
            )
        else:
            value = ops[term.op](*[on_arrays(arg, known, sample, ops) for arg in args])
        known[term] = value
    return value


@lru_cache(maxsize=4096)
def _rational(constant: float) -> Fraction:
    return Fraction(constant)


def exactly(term: Operand, known: dict[Term, Value], samples: dict[int, Fraction]) -> Value:
    """The value of `term` in one run, in rational arithmetic."""
    if type(term) is not Term:
        return _rational(term) if type(term) is float else term
    if term not in known:
        if term.op == "var":
            sample = samples[term.args[0]]
            known[term] = bool(sample) if term.kind is BOOL else sample
        else:
            known[term] = EXACTLY[term.op](*[exactly(arg, known, samples) for arg in term.args])
    return known[term]


def subterms(*roots: object) -> list[Term]:
    """Every term under `roots`, once each."""
    seen: dict[Term, None] = {}
    stack = list(roots)
    while stack:
        term = stack.pop()
        if type(term) is Term and term not in seen:
            seen[term] = None
            stack.extend(term.args)
    return list(seen)
