"""Reads on inside a construct that was refused, so that a refusal lists all that is wrong.

It leaves out what would only repeat the first complaint: the name of a refused function, and the
functions, generators and text that are handed to it.
"""

import ast
from collections.abc import Callable, Iterable

from dpcheck.lang.scope import MISSING, Scope, assigned_names

_SCOPES = ast.Lambda, ast.FunctionDef, ast.AsyncFunctionDef, ast.SetComp, ast.GeneratorExp
# These go with the construct that holds them.
_PARTS = ast.Lambda, ast.GeneratorExp, ast.JoinedStr, ast.FormattedValue, ast.Slice


def read_leftovers(
    refused: ast.AST,
    scope: Scope,
    value: Callable[[ast.expr], object],
    block: Callable[[list[ast.stmt]], object],
) -> None:
    """Hand each part of `refused` that has not been translated to `value` or `block`."""

    def inside(node: ast.AST) -> None:
        with scope.binding(_bound_by(node)):
            for part in ast.iter_child_nodes(node):
                if isinstance(node, ast.Attribute) or part is getattr(node, "func", None):
                    owner(part)
                elif part is not getattr(node, "annotation", getattr(node, "returns", None)):
                    read(part)

    def owner(node: ast.AST) -> None:
        while isinstance(node, ast.Attribute):
            node = node.value
        if not isinstance(node, ast.Name):
            read(node)

    def read(node: ast.AST) -> None:
        if node in scope.entered:
            return
        if isinstance(node, ast.stmt):
            block([node])
        elif not isinstance(node, ast.expr):
            inside(node)
        elif isinstance(node, _PARTS) or not isinstance(getattr(node, "ctx", ast.Load()), ast.Load):
            with scope.entering(node):
                inside(node)
        elif not _names_a_function(node, scope):
            value(node)

    inside(refused)


def _names_a_function(node: ast.expr, scope: Scope) -> bool:
    with scope.going_on():
        found = scope.outer(node)
        return found is not MISSING and callable(found)
    return True


def _bound_by(node: ast.AST) -> set[str]:
    if not isinstance(node, (*_SCOPES, ast.ListComp, ast.DictComp)):
        return set()
    parts = list(ast.walk(node))
    targets = (part.target for part in parts if isinstance(part, ast.comprehension))
    return {part.arg for part in parts if isinstance(part, ast.arg)} | assigned_names(targets)


def defined_names(body: Iterable[ast.stmt]) -> set[str]:
    """The names that only a refused construct binds: `def`, `class`, `import`, `except`, `case`."""
    names: set[str] = set()
    for node in (part for statement in body for part in ast.walk(statement)):
        if isinstance(node, ast.alias):
            names.add(node.asname or node.name.partition(".")[0])
        elif isinstance(name := getattr(node, "name", None), str):
            names.add(name)
    return names
