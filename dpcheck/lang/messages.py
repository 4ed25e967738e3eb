"""Translates the message of a `raise` or `assert`: the one place where text may be formatted."""

import ast
import string
from itertools import count

from dpcheck.lang import tree
from dpcheck.lang.expressions import Expressions
from dpcheck.lang.library import F_STRING, FORMAT_CALL

_HINT = "write an f-string with plain fields, such as {epsilon} or {epsilon:.2f}"


def message(node: ast.expr, expressions: Expressions) -> tree.Expr:
    """An f-string, `"...".format(...)`, `str(...)`, a sum of these, or any other expression."""
    scope = expressions.scope
    with scope.entering(node) as span:
        match node:
            case ast.JoinedStr(values):
                parts = [_f_string_part(value, span, expressions) for value in values]
            case ast.Call(ast.Attribute(ast.Constant(str(template)), "format")):
                return tree.Builtin(
                    span, FORMAT_CALL, _format_parts(node, template, expressions), ()
                )
            case ast.Call(ast.Name() as callee, [value], []) if scope.outer(callee) in (str, repr):
                conversion = "s" if scope.outer(callee) is str else "r"
                parts = [_field(span, expressions.value(value), conversion, "")]
            case ast.BinOp(left, ast.Add(), right):
                sides = message(left, expressions), message(right, expressions)
                return tree.Binary(span, "+", *sides)
            case _:
                return expressions.value(node)
    return tree.Builtin(span, F_STRING, tuple(parts), ())


def _text(span: tree.Span, text: str) -> tree.Constant:
    return tree.Constant(span, text, repr(text))


def _field(span: tree.Span, value: tree.Expr, conversion: str, form: str) -> tree.Display:
    return tree.Display(span, "tuple", (value, _text(span, conversion), _text(span, form)))


def _f_string_part(node: ast.expr, span: tree.Span, expressions: Expressions) -> tree.Expr:
    if not isinstance(node, ast.FormattedValue):
        return expressions.value(node)
    pieces = node.format_spec.values if isinstance(node.format_spec, ast.JoinedStr) else []
    form = [str(piece.value) for piece in pieces if isinstance(piece, ast.Constant)]
    if len(form) != len(pieces):
        expressions.scope.refuse(node, "a format may not have fields of its own", _HINT)
    conversion = chr(node.conversion) if node.conversion > 0 else ""
    return _field(span, expressions.value(node.value), conversion, "".join(form))


def _format_parts(node: ast.Call, template: str, expressions: Expressions) -> tuple[tree.Expr, ...]:
    span = expressions.scope.source.span(node)
    values = {str(at): value for at, value in enumerate(node.args)}
    values |= {str(keyword.arg): keyword.value for keyword in node.keywords}
    automatic = map(str, count())
    parts: list[tree.Expr] = []
    try:
        pieces = [
            (text, None if name is None else values.pop(name or next(automatic)), form, conversion)
            for text, name, form, conversion in string.Formatter().parse(template)
        ]
    except (KeyError, ValueError):
        expressions.scope.refuse(node, "the fields do not match the arguments one to one", _HINT)
    for text, value, form, conversion in pieces:
        if values or "{" in (form or "") or conversion not in (None, "s", "r", "a"):
            expressions.scope.refuse(node, "this format is not part of the language", _HINT)
        parts += [_text(span, text)] if text else []
        if value is not None:
            parts.append(_field(span, expressions.value(value), conversion or "", form or ""))
    return tuple(parts)
