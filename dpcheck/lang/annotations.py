"""Annotations in one normal form, so that `List[int]` and an alias of it read `list[int]`."""

import ast
import typing
from collections import abc
from types import FunctionType, ModuleType, UnionType
from typing import Any

from dpcheck.lang.scope import MISSING, look_up

_CONTAINERS: dict[Any, str] = {
    **dict.fromkeys((abc.Sequence, abc.MutableSequence, abc.Iterable, abc.Collection), "list"),
    **dict.fromkeys((abc.Mapping, abc.MutableMapping), "dict"),
}


def normal_form(node: ast.expr | None, function: FunctionType) -> str | None:
    """The text of an annotation in `function`. Nothing is evaluated, and no form is refused."""
    try:
        return None if node is None else _from_syntax(node, function)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _from_syntax(node: ast.expr, function: FunctionType) -> str:
    match node:
        case ast.Constant(value=str(text)):
            return _from_syntax(ast.parse(text.strip(), mode="eval").body, function)
        case ast.BinOp(left, ast.BitOr(), right):
            return f"{_from_syntax(left, function)} | {_from_syntax(right, function)}"
        case ast.Subscript(head, inside):
            items = inside.elts if isinstance(inside, ast.Tuple) else [inside]
            name = _from_syntax(head, function)
            if name == "Literal":  # whose strings are values, and not names of types
                return _applied(name, [ast.unparse(item) for item in items])
            return _applied(name, [_from_syntax(item, function) for item in items])
    value = _value(node, function)
    return ast.unparse(node) if value is MISSING else from_value(value)


def _value(node: ast.expr, function: FunctionType) -> Any:
    if isinstance(node, ast.Name):
        return look_up(function, node.id)
    if isinstance(node, ast.Attribute):
        owner = _value(node.value, function)
        return getattr(owner, node.attr, MISSING) if isinstance(owner, ModuleType) else MISSING
    return MISSING


def from_value(value: Any) -> str:
    """The same text, for an annotation that has been evaluated."""
    if value is None or value is type(None):
        return "None"
    if value is ...:
        return "..."
    if hasattr(value, "__value__"):  # the `type` statement
        return from_value(value.__value__)
    origin = typing.get_origin(value) or value
    if origin is typing.Literal:
        return _applied("Literal", [repr(part) for part in typing.get_args(value)])
    if origin is UnionType:
        origin = typing.Union
    name = _CONTAINERS.get(origin) if isinstance(origin, type) else None
    head = name or str(getattr(origin, "__name__", "Any"))
    return _applied(head, [from_value(part) for part in typing.get_args(value)])


def _applied(head: str, parts: list[str]) -> str:
    if not parts:
        return head
    if head == "Annotated":
        return parts[0]
    if head in ("Optional", "Union"):
        return " | ".join([*parts, "None"] if head == "Optional" else parts)
    return f"{head}[{', '.join(parts)}]"
