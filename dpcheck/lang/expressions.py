"""Translates Python expressions to the tree."""

import ast
import math
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any, Literal, NoReturn

from dpcheck.core.diagnostics import LanguageError
from dpcheck.core.operations import MATH_CONSTANTS
from dpcheck.lang import refusals, tree
from dpcheck.lang.calls import Calls
from dpcheck.lang.leftovers import read_leftovers
from dpcheck.lang.scope import MISSING, Scope, assigned_names

_BINARY: Mapping[type[ast.operator], tree.BinaryOperator] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
    ast.LShift: "<<",
    ast.RShift: ">>",
    ast.BitAnd: "&",
    ast.BitOr: "|",
    ast.BitXor: "^",
}
_UNARY: Mapping[type[ast.unaryop], tree.UnaryOperator] = {
    ast.USub: "-",
    ast.UAdd: "+",
    ast.Not: "not",
}
_COMPARISONS: Mapping[type[ast.cmpop], tree.Comparison] = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.In: "in",
    ast.NotIn: "not in",
    ast.Is: "is",
    ast.IsNot: "is not",
}


class Expressions:
    """Translates the expressions of one function. A refused one is noted, and reads as None."""

    def __init__(self, scope: Scope, block: Callable[[list[ast.stmt]], object]) -> None:
        self.scope, self._block = scope, block
        self._calls = Calls(scope, self.value, self._argument)

    def value(self, node: ast.expr) -> tree.Expr:
        with self.scope.entering(node) as span:
            with self.scope.going_on():
                return self._translate(node, span)
            self.read_inside(node)
            return tree.Constant(span, None, "None")

    def read_inside(self, refused: ast.AST) -> None:
        """Note what else is to be refused in the parts of this node."""
        read_leftovers(refused, self.scope, self.value, self._block)

    def optional(self, node: ast.expr | None) -> tree.Expr | None:
        return None if node is None else self.value(node)

    def target(self, node: ast.expr) -> tree.Expr:
        """The left side of an assignment, or the variables of a loop."""
        with self.scope.entering(node) as span:
            match node:
                case ast.Tuple(items) | ast.List(items):
                    return tree.Display(span, "tuple", tuple(self.target(x) for x in items))
                case ast.Starred(inner):
                    return tree.Starred(span, self.target(inner))
                case ast.Attribute():
                    hint = "keep the value in a local variable, a list or a dict"
                    self.scope.refuse(node, "an attribute cannot be assigned", hint)
            return self._translate(node, span)

    def operator(self, node: ast.BinOp | ast.AugAssign) -> tree.BinaryOperator:
        if type(node.op) not in _BINARY:
            hint = "write sum(x * y for x, y in zip(a, b))"
            self.scope.refuse(node, "`@` is not part of the language", hint)
        return _BINARY[type(node.op)]

    def _translate(self, node: ast.expr, span: tree.Span) -> tree.Expr:
        value = self.value
        match node:
            case ast.Constant():
                return self._literal(node, span)
            case ast.Name(name):
                slot = self.scope.slot(name)
                return tree.Local(span, slot) if slot else self._outer(node, span)
            case ast.Attribute():
                return self._outer(node, span)
            case ast.Tuple(items) | ast.List(items):
                kind: Literal["list", "tuple"] = "list" if isinstance(node, ast.List) else "tuple"
                return tree.Display(span, kind, tuple(self._item(x) for x in items))
            case ast.Dict(keys, values):
                return tree.DictDisplay(span, tuple(map(self._pair, keys, values)))
            case ast.UnaryOp(op, operand):
                if type(op) not in _UNARY:
                    self.scope.refuse(node, "`~` is not part of the language", "use `not`, or `-`")
                return tree.Unary(span, _UNARY[type(op)], value(operand))
            case ast.BinOp(left, _, right):
                return tree.Binary(span, self.operator(node), value(left), value(right))
            case ast.BoolOp(op, operands):
                parts = tuple(value(x) for x in operands)
                return tree.Logical(span, "and" if isinstance(op, ast.And) else "or", parts)
            case ast.Compare():
                return self._compare(node, span)
            case ast.IfExp(test, then, otherwise):
                return tree.Conditional(span, value(test), value(then), value(otherwise))
            case ast.Subscript(container, index):
                return tree.Index(span, value(container), self._index(index))
            case ast.ListComp():
                return self._comprehension(node, span, "list")
            case ast.DictComp():
                return self._comprehension(node, span, "dict")
            case ast.Call():
                return self._calls.call(node, span)
        raise LanguageError(span, *refusals.for_syntax(node))

    def _literal(self, node: ast.Constant, span: tree.Span) -> tree.Constant:
        value = node.value
        if not (value is None or isinstance(value, bool | int | float | str)):
            problem = f"a value of type {type(value).__name__} is not part of the language"
            self.scope.refuse(node, problem, "use a real number, a string or None")
        text = span.text[span.column : span.end_column]
        return tree.Constant(span, value, text if _spells(text, value) else repr(value))

    def _outer(self, node: ast.Name | ast.Attribute, span: tree.Span) -> tree.Expr:
        value = self.scope.outer(node)
        if isinstance(node, ast.Attribute):
            if self.scope.outer(node.value) is math and node.attr in MATH_CONSTANTS:
                return tree.Constant(span, value, f"math.{node.attr}")
            self._refuse_attribute(node, value)
        if isinstance(value, ModuleType):
            self.scope.refuse(node, *refusals.for_value(node.id, value))
        if callable(value):
            problem = f"`{node.id}` is used as a value, but a function can only be called"
            self.scope.refuse(node, problem, "call it here; to choose between functions, use `if`")
        return self.scope.constant(node, node.id, value)

    def _refuse_attribute(self, node: ast.Attribute, value: Any) -> NoReturn:
        text = ast.unparse(node)
        if value is MISSING:
            if isinstance(node.value, ast.Name):  # if that is refused, its attribute need not be
                self._translate(node.value, self.scope.source.span(node.value))
            problem = f"the attribute `{node.attr}` is not part of the language"
            hint = refusals.rewrite(node.attr) or "keep values in a tuple, a list or a dict"
            self.scope.refuse(node, problem, hint)
        if isinstance(value, int | float | str):
            problem = f"`{text}` belongs to another module"
            hint = f"name it at the top of this one: NAME = {text}"
            hint = f"write math.{node.attr}" if node.attr in MATH_CONSTANTS else hint
            self.scope.refuse(node, problem, hint)
        self.scope.refuse(node, *refusals.for_value(text, self.scope.outer(node.value)))

    def _item(self, node: ast.expr) -> tree.Expr:
        if isinstance(node, ast.Starred):
            return tree.Starred(self.scope.source.span(node), self.value(node.value))
        return self.value(node)

    def _pair(self, key: ast.expr | None, value: ast.expr) -> tree.Display:
        if key is None:
            hint = "copy it with dict(...), then call `update`"
            self.scope.refuse(value, "`**` in a dict is not part of the language", hint)
        pair = self.value(key), self.value(value)
        return tree.Display(self.scope.source.span(key), "tuple", pair)

    def _compare(self, node: ast.Compare, span: tree.Span) -> tree.Compare:
        ops = tuple(_COMPARISONS[type(op)] for op in node.ops)
        operands = tuple(self.value(x) for x in (node.left, *node.comparators))
        for at, op in enumerate(ops):
            if op in ("is", "is not") and not any(map(_is_singleton, operands[at : at + 2])):
                problem = "`is` can only compare with None, True or False"
                self.scope.refuse(node, problem, "compare values with `==`")
        return tree.Compare(span, ops, operands)

    def _index(self, node: ast.expr) -> tree.Expr:
        if isinstance(node, ast.Slice):
            parts = [self.optional(part) for part in (node.lower, node.upper, node.step)]
            return tree.Slice(self.scope.source.span(node), *parts)
        return self.value(node)

    def _argument(self, node: ast.expr) -> tree.Expr:
        if isinstance(node, ast.GeneratorExp):
            with self.scope.entering(node) as span:
                return self._comprehension(node, span, "generator")
        return self.value(node)

    def _comprehension(
        self,
        node: ast.ListComp | ast.DictComp | ast.GeneratorExp,
        span: tree.Span,
        kind: Literal["list", "dict", "generator"],
    ) -> tree.Comprehension:
        first = self._argument(node.generators[0].iter)  # it alone is outside the new scope
        with self.scope.binding(assigned_names(part.target for part in node.generators)):
            clauses = tuple(
                tree.Clause(
                    self.scope.source.span(part.target),
                    self.target(part.target),
                    self._argument(part.iter) if at else first,
                    tuple(self.value(condition) for condition in part.ifs),
                )
                for at, part in enumerate(node.generators)
            )
            if isinstance(node, ast.DictComp):
                return tree.Comprehension(span, kind, self._pair(node.key, node.value), clauses)
            return tree.Comprehension(span, kind, self.value(node.elt), clauses)


def _is_singleton(node: tree.Expr) -> bool:
    return isinstance(node, tree.Constant) and (node.value is None or type(node.value) is bool)


def _spells(text: str, value: object) -> bool:
    """Whether `text` is a number's literal. Inside an f-string, Python's columns can be off."""
    if type(value) is int:
        try:
            return text[:1].isdigit() and text.strip() == text and int(text, 0) == value
        except ValueError:
            return False
    try:
        return type(value) is float and not text.isdigit() and float(text) == value
    except ValueError:
        return False
