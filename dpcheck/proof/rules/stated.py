"""The user's functions for a claim or for bounds, called on inputs whose values are unknown."""

import builtins
import dis
import math
import operator
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import reduce
from types import CodeType, FunctionType
from typing import NoReturn

from dpcheck.core import operations
from dpcheck.privacy.neighbors import is_number
from dpcheck.proof.logic.terms import Term, greatest, least, lift
from dpcheck.proof.running.scalars import Kind, Scalar
from dpcheck.proof.running.values import Seq, Value, is_concrete

# These can learn nothing from a stand-in without raising. `isinstance` and `type` can.
_BLIND_BUILTINS = (
    *(abs, all, any, bool, dict, enumerate, float, int, len, list, max, min, pow, range),
    *(reversed, round, sorted, sum, tuple, zip, Fraction, math),
    *(each for each in vars(math).values() if callable(each)),
)
# Instructions for `is`, `match`, `try` and `import`.
_PRYING = ("IS_OP", "NONE", "MATCH_", "PUSH_EXC_INFO", "IMPORT_NAME")


def is_blind(function: object, seen: tuple[object, ...] = ()) -> bool:
    """Whether `function` treats a stand-in as it would the value, or else raises.

    A function that asks for its argument's type would take another branch, and raise nothing.
    """
    if any(function is each for each in seen):
        return True
    if type(function) is not FunctionType:
        return False
    reached = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    reached += [cell.cell_contents for cell in function.__closure__ or ()]
    for step in _instructions(function.__code__):
        if any(word in step.opname for word in _PRYING):
            return False
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval.startswith("_"):
            return False
        if step.opname == "LOAD_GLOBAL":
            reached.append(function.__globals__.get(step.argval, vars(builtins).get(step.argval)))
    return all(_is_harmless(each, (*seen, function)) for each in reached)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _is_harmless(value: object, seen: tuple[object, ...]) -> bool:
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, list | tuple):
        return all(_is_harmless(item, seen) for item in value)
    if value is None or is_number(value) or isinstance(value, str | range):
        return True
    return any(value is each for each in _BLIND_BUILTINS) or is_blind(value, seen)


class Hidden:
    """Stands for private data in a call of the user's function, which must not look at it."""

    def _refuse(self, *_: object) -> NoReturn:
        raise TypeError("private data")

    __bool__ = __eq__ = __ne__ = __hash__ = __repr__ = _refuse


class _Unknown(Hidden):
    """A private number. The function may compute with it, exactly, but not branch on it."""

    def __init__(self, term: Term) -> None:
        self.term = term

    def __neg__(self) -> "_Unknown":
        return _Unknown(-self.term)

    def __abs__(self) -> "_Unknown":
        return _Unknown(abs(self.term))


def _overload(name: str) -> None:
    apply = getattr(operator, name)
    setattr(_Unknown, f"__{name}__", lambda a, b: _Unknown(apply(a.term, as_term(b))))
    setattr(_Unknown, f"__r{name}__", lambda a, b: _Unknown(apply(as_term(b), a.term)))


for _name in ("add", "sub", "mul", "truediv"):
    _overload(_name)


def as_term(value: object) -> Term:
    """A number that such a function gave."""
    if is_number(value):
        return lift(+value)
    if type(value) is not _Unknown:
        raise TypeError("not a number")
    return value.term


def shown(value: Value) -> object:
    """An input as the function sees it. What has no fixed length, or is no number, is hidden."""
    if type(value) is Seq and value.is_plain and value.kind != "dict":
        items = [shown(item) for item in value.items]
        return items if value.kind == "list" else tuple(items)
    if type(value) is Scalar and Kind.INT <= value.kind <= Kind.REAL:
        return _Unknown(value.term)
    return value if is_concrete(value) else Hidden()


def with_terms(bounds: object) -> object:
    """Per-element bounds, with a term for each number."""
    if isinstance(bounds, list | tuple):
        return type(bounds)(map(with_terms, bounds))
    return as_term(bounds)


def on_unknowns(function: Callable[..., object]) -> Callable[..., object]:
    """A copy of `function` in which `Fraction`, `float`, `min` and `max` take unknown numbers."""
    if type(function) is not FunctionType:
        return function
    names = dict(function.__globals__)
    for name, usual in {"Fraction": Fraction, "float": float, "min": min, "max": max}.items():
        if names.get(name, usual) is usual:
            names[name] = _extended(usual)
    twin = FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def _extended(usual: Callable[..., object]) -> Callable[..., object]:
    def call(*args: operations.Value) -> object:
        if usual not in (min, max):
            return args[0] if [*map(type, args)] == [_Unknown] else usual(*args)
        items = list(args[0] if len(args) == 1 else args)
        if _Unknown not in map(type, items):
            return usual(items)
        return _Unknown(reduce(least if usual is min else greatest, map(as_term, items)))

    return call
