"""Python's operators and its functions of numbers, by their spelling."""

import builtins
import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

Value: TypeAlias = Any  # whatever a mechanism computes with, or an engine's stand-in for it
Operation: TypeAlias = Callable[..., Value]

UNARY: Mapping[str, Operation] = {"-": operator.neg, "+": operator.pos}

_ARITHMETIC = {
    "+": "add",
    "-": "sub",
    "*": "mul",
    "/": "truediv",
    "//": "floordiv",
    "%": "mod",
    "**": "pow",
    "<<": "lshift",
    ">>": "rshift",
    "&": "and",
    "|": "or",
    "^": "xor",
}
BINARY: Mapping[str, Operation] = {
    sign: getattr(operator, f"__{name}__") for sign, name in _ARITHMETIC.items()
}
IN_PLACE: Mapping[str, Operation] = {
    sign: getattr(operator, f"__i{name}__") for sign, name in _ARITHMETIC.items()
}

COMPARISONS: Mapping[str, Operation] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}

_CONVERSIONS: Mapping[str, Operation] = {"": lambda value: value, "s": str, "r": repr, "a": ascii}


def f_string(*parts: Value) -> str:
    """Join an f-string, given as text and (value, conversion, format) triples."""
    return "".join(
        part if isinstance(part, str) else format(_CONVERSIONS[part[1]](part[0]), part[2])
        for part in parts
    )


_MATH = (
    *("ceil", "exp", "expm1", "fabs", "floor", "isfinite", "isinf", "isnan", "log", "log10"),
    *("log1p", "log2", "pow", "sqrt"),
)
NUMBER_FUNCTIONS: Mapping[str, Operation] = {
    **{name: getattr(builtins, name) for name in ("abs", "float", "int", "pow", "round")},
    **{f"math.{name}": getattr(math, name) for name in _MATH},
    "Fraction": Fraction,
}
MATH_CONSTANTS = ("e", "inf", "nan", "pi", "tau")

EXCEPTIONS: Mapping[str, type[Exception]] = {
    name: kind
    for name, kind in vars(builtins).items()
    if isinstance(kind, type) and issubclass(kind, Exception) and kind.__name__ == name
}
