"""Translates Python statements to the tree."""

import ast
from typing import TypeGuard

from dpcheck.core.diagnostics import LanguageError
from dpcheck.core.frozen import COPY_HINT
from dpcheck.core.operations import EXCEPTIONS
from dpcheck.lang import refusals, tree
from dpcheck.lang.annotations import normal_form
from dpcheck.lang.expressions import Expressions
from dpcheck.lang.messages import message
from dpcheck.lang.scope import Scope
from dpcheck.lang.source import is_bare_string


class Statements:
    """Translates the statements of one function, which gives `initialised` a first value."""

    def __init__(self, scope: Scope, initialised: set[str]) -> None:
        self.scope, self._initialised = scope, initialised
        self._expressions = Expressions(scope, self.block)

    def block(self, nodes: list[ast.stmt]) -> tree.Block:
        statements = []
        for node in nodes:
            declaration = isinstance(node, ast.AnnAssign) and node.value is None
            if not declaration and not is_bare_string(node):
                with self.scope.entering(node) as span:
                    with self.scope.going_on():
                        statements.append(self._translate(node, span))
                        continue
                    self._expressions.read_inside(node)
        if nodes and not statements:
            return (tree.Jump(self.scope.source.span(nodes[-1]), "pass"),)
        return tuple(statements)

    def _translate(self, node: ast.stmt, span: tree.Span) -> tree.Statement:
        value, target, block = self._expressions.value, self._expressions.target, self.block
        match node:
            case ast.Assign(targets, right):
                return tree.Assign(span, tuple(target(x) for x in targets), value(right))
            case ast.AnnAssign(left, annotation, ast.expr() as right):
                written = normal_form(annotation, self.scope.function)
                return tree.Assign(span, (target(left),), value(right), written)
            case ast.AugAssign():
                return self._update(node, span)
            case ast.Pass() | ast.Expr(ast.Constant()):
                return tree.Jump(span, "pass")
            case ast.Expr(inner):
                return tree.Evaluate(span, value(inner))
            case ast.If(test, body, otherwise):
                return tree.If(span, value(test), block(body), block(otherwise))
            case ast.For(left, items, body, otherwise):
                return tree.For(span, target(left), value(items), block(body), block(otherwise))
            case ast.While(test, body, otherwise):
                return tree.While(span, value(test), block(body), block(otherwise))
            case ast.Break():
                return tree.Jump(span, "break")
            case ast.Continue():
                return tree.Jump(span, "continue")
            case ast.Return(result):
                return tree.Return(span, self._expressions.optional(result))
            case ast.Assert(test, text):
                return tree.Assert(span, value(test), self._message(text))
            case ast.Raise():
                return self._raise(node, span)
        raise LanguageError(span, *refusals.for_syntax(node))

    def _update(self, node: ast.AugAssign, span: tree.Span) -> tree.Update:
        target = self._expressions.target(node.target)
        assert isinstance(target, tree.Local | tree.Index)  # Python's grammar allows no other
        if isinstance(target, tree.Local) and self._is_only_updated(target.name):
            problem = f"`{target.name}` is a module-level constant, and this changes it"
            self.scope.refuse(node.target, problem, COPY_HINT)
        operator = self._expressions.operator(node)
        return tree.Update(span, target, operator, self._expressions.value(node.value))

    def _is_only_updated(self, name: str) -> bool:
        """Whether the module has `name`, and this function never gives it a first value."""
        return name in self.scope.function.__globals__ and name not in self._initialised

    def _message(self, node: ast.expr | None) -> tree.Expr | None:
        return None if node is None else message(node, self._expressions)

    def _raise(self, node: ast.Raise, span: tree.Span) -> tree.Raise:
        call = node.exc if isinstance(node.exc, ast.Call) else None
        kind = call.func if call else node.exc
        raised = None if kind is None else self.scope.outer(kind)
        if not self._can_raise(raised) or node.cause or (call and (call.keywords or call.args[1:])):
            problem = "`raise` takes a built-in exception with at most one message"
            self.scope.refuse(node, problem, 'write raise ValueError("...")')
        said = self._message(call.args[0] if call and call.args else None)
        return tree.Raise(span, raised, said)

    def _can_raise(self, value: object) -> TypeGuard[type[Exception]]:
        return self.scope.reach.in_prelude or any(value is known for known in EXCEPTIONS.values())
