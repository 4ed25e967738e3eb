"""The types of inputs, read from annotations, and JSON values made to fit them."""

import ast
import json
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from dpcheck.core.operations import Value
from dpcheck.errors import InputError
from dpcheck.setup.values import brief


@dataclass(frozen=True)
class ListOf:
    """A list, or a tuple of any length."""

    item: "Layout"
    kind: type = list


@dataclass(frozen=True)
class TupleOf:
    """A record with fixed fields."""

    fields: tuple["Layout", ...]


@dataclass(frozen=True)
class DictOf:
    key: "Layout"
    value: "Layout"


@dataclass(frozen=True)
class OneOf:
    """A union."""

    options: tuple["Layout", ...]


@dataclass(frozen=True)
class Exactly:
    """None, or one value of a `Literal`."""

    value: Value


Layout: TypeAlias = type | ListOf | TupleOf | DictOf | OneOf | Exactly

_NAMED: dict[str, Layout] = {
    "bool": bool,
    "int": int,
    "float": float,
    "Fraction": Fraction,
    "str": str,
}


def parse_layout(annotation: str | None) -> Layout | None:
    """The layout that an annotation describes, or None if it does not describe one in full."""
    try:
        return _layout(ast.parse(annotation or "", mode="eval").body)
    except (SyntaxError, ValueError):
        return None


def _layout(node: ast.expr) -> Layout:
    match node:
        case ast.Constant(value=None):
            return Exactly(None)
        case ast.Name(id=name) | ast.Attribute(attr=name) if name in _NAMED:
            return _NAMED[name]
        case ast.BinOp(left=left, op=ast.BitOr(), right=right):
            return OneOf((_layout(left), _layout(right)))
        case ast.Subscript(value=ast.Name(id=name) | ast.Attribute(attr=name), slice=inner):
            return _generic(name, inner.elts if isinstance(inner, ast.Tuple) else [inner])
    raise ValueError("not a layout")


def _generic(name: str, parts: list[ast.expr]) -> Layout:
    match name, parts:
        case "list", [item]:
            return ListOf(_layout(item))
        case "tuple", [item, ast.Constant(value=value)] if value is Ellipsis:
            return ListOf(_layout(item), tuple)
        case "tuple", _:
            return TupleOf(tuple(map(_layout, parts)))
        case "dict", [key, value_type]:
            return DictOf(_layout(key), _layout(value_type))
        case "Optional", [item]:
            return OneOf((_layout(item), Exactly(None)))
        case "Union", _:
            return OneOf(tuple(map(_layout, parts)))
        case "Literal", _:
            return OneOf(tuple(Exactly(ast.literal_eval(part)) for part in parts))
    raise ValueError("not a layout")


def nesting(layout: Layout) -> int:
    """How many lists and dicts lie inside one another, at most."""
    match layout:
        case ListOf(item=part) | DictOf(value=part):
            return 1 + nesting(part)
        case TupleOf(fields=parts) | OneOf(options=parts):
            return max(map(nesting, parts), default=0)
    return 0


def is_sized(layout: Layout) -> bool:
    """Whether values of this layout come in different sizes."""
    return nesting(layout) > 0


def conform(value: object, layout: Layout | None, place: str, finite: bool = True) -> Value:
    """`value`, which may have come from JSON or NumPy, with the types that `layout` asks for.

    Lists become tuples, keys become numbers, and "1/3" becomes a fraction. No number changes its
    value, except that a float for a `Fraction` is read as the decimal that was typed. Unless
    it must be `finite`, a float may be NaN or infinite.
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if not finite and layout is float and value in ("nan", "inf", "-inf"):  # as our JSON has them
        value = float(value)
    if isinstance(value, float) and not math.isfinite(value):
        if finite or not (layout in (float, None) or isinstance(layout, OneOf)):
            raise InputError(f"{place}: {value} is not a finite number")
        if not isinstance(layout, OneOf):
            return value if value == value else math.nan
    match layout, value:
        case None, _:
            return _untyped(value, place, finite)
        case ListOf(item, kind), list() | tuple():
            return kind(conform(part, item, place, finite) for part in value)
        case TupleOf(fields), list() | tuple() if len(fields) == len(value):
            return tuple(conform(*each, place, finite) for each in zip(value, fields, strict=True))
        case DictOf(key, item), dict():
            return {_key(k, key, place): conform(v, item, place, finite) for k, v in value.items()}
        case Exactly(only), _ if value == only:
            return only
        case OneOf(options), _:
            for option in sorted(options, key=lambda option: option is not type(value)):
                try:
                    return conform(value, option, place, finite)
                except InputError:
                    continue
        case type() as kind, _ if (scalar := _scalar(value, kind)) is not None:
            return scalar
    raise InputError(f"{place}: {brief(value)} does not fit the parameter's annotation")


def _untyped(value: object, place: str, finite: bool) -> Value:
    if isinstance(value, list | tuple):
        parts = [conform(part, None, place, finite) for part in value]
        return parts if isinstance(value, list) else tuple(parts)
    if isinstance(value, dict):
        return {key: conform(part, None, place, finite) for key, part in value.items()}
    if value is None or isinstance(value, int | float | Fraction | str):
        return value
    raise InputError(f"{place}: a {type(value).__name__} is not a value of the language")


def _key(key: object, layout: Layout, place: str) -> Value:
    if isinstance(key, str) and layout is not str:
        try:
            return conform(json.loads(key), layout, place)
        except ValueError:
            pass
    return conform(key, layout, place)


def _scalar(value: object, kind: type) -> Value:
    if kind is str:
        return value if isinstance(value, str) else None
    if isinstance(value, str):
        value = parse_fraction(value) if "/" in value or kind is Fraction else None
    if not isinstance(value, int | float | Fraction):
        return None
    if kind is Fraction:
        return as_typed(value)
    if kind is bool:
        return bool(value) if value in (0, 1) else None
    if kind is int:
        return int(value) if value == int(value) else None
    return float(value) if isinstance(value, int) and abs(value) <= 2**53 else value


def as_typed(number: int | float | Fraction) -> Fraction:
    """The exact number that a person meant: 0.1 is a tenth, not the float nearest to it."""
    return Fraction(repr(float(number))) if isinstance(number, float) else Fraction(number)


def parse_fraction(text: str) -> Fraction | None:
    """A decimal or a ratio such as "1/3", exactly. None for anything else, or beyond floats."""
    try:
        # Fraction("1e999999999") would work out the power, so a float has a look first.
        if "/" not in text and not 0 < abs(float(text)) < math.inf:
            return Fraction(0) if float(text) == 0 else None
        number = Fraction(text)
        return number if math.isfinite(number) else None
    except (ValueError, ZeroDivisionError, OverflowError):
        return None
