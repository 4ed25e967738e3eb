"""Python's operators and its functions of numbers, by their spelling."""

import builtins
import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

Value: TypeAlias = Any  # whatever a mechanism computes with, or an engine's stand-in for it
Operation: TypeAlias = Callable[..., Value]

UNARY: Mapping[str, Operation] = {"-": operator.neg, "+": operator.pos, "not": operator.not_}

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
    "in": lambda item, container: item in container,
    "not in": lambda item, container: item not in container,
    "is": operator.is_,
    "is not": operator.is_not,
}

_CONVERSIONS: Mapping[str, Operation] = {"": lambda value: value, "s": str, "r": repr, "a": ascii}


def f_string(*parts: Value) -> str:
    """Join an f-string, given as text and (value, conversion, format) triples."""
    return "".join(
        part if isinstance(part, str) else format(_CONVERSIONS[part[1]](part[0]), part[2])
        for part in parts
    )


F_STRING = "f-string"  # stands only in the message of `raise` or `assert`

_BUILTINS = (
    *("abs", "all", "any", "bool", "dict", "divmod", "enumerate", "float", "int", "len", "list"),
    *("max", "min", "pow", "range", "reversed", "round", "sorted", "sum", "tuple", "zip"),
)
_MATH = (
    *("ceil", "exp", "expm1", "fabs", "floor", "isfinite", "isinf", "isnan", "log", "log10"),
    *("log1p", "log2", "pow", "sqrt"),
)
FUNCTIONS: Mapping[str, Operation] = {
    **{name: getattr(builtins, name) for name in _BUILTINS},
    **{f"math.{name}": getattr(math, name) for name in _MATH},
    "Fraction": Fraction,
    F_STRING: f_string,
}
NUMBER_FUNCTIONS: Mapping[str, Operation] = {
    **{name: getattr(builtins, name) for name in ("abs", "float", "int", "pow", "round")},
    **{f"math.{name}": getattr(math, name) for name in _MATH},
    "Fraction": Fraction,
}
MATH_CONSTANTS = ("e", "inf", "nan", "pi", "tau")

MUTATORS = frozenset(
    ("append", "extend", "insert", "pop", "remove", "reverse", "setdefault", "sort", "update")
)
METHODS = MUTATORS | {"copy", "count", "get", "index", "items", "keys", "values"}

EXCEPTIONS: Mapping[str, type[Exception]] = {
    name: kind
    for name, kind in vars(builtins).items()
    if isinstance(kind, type) and issubclass(kind, Exception) and kind.__name__ == name
}
