"""Translates a Python function, and all that it reaches, to a `Program`."""

import ast
import inspect
from types import FunctionType

from dpcheck.errors import InputError
from dpcheck.lang import refusals, tree
from dpcheck.lang.annotations import normal_form
from dpcheck.lang.mutation import refuse_changed_constants
from dpcheck.lang.scope import Reach, Scope, assigned_names
from dpcheck.lang.source import SourceFile, source_of
from dpcheck.lang.statements import Statements


def translate(
    name: str, main: FunctionType, source: SourceFile | None, reach: Reach
) -> tree.Program:
    """The program of `main`, which `source` defines. What it reaches is noted in `reach`."""
    reach.functions[name] = main
    functions: dict[str, tree.Function] = {}
    while len(functions) < len(reach.functions):
        called, function = list(reach.functions.items())[len(functions)]
        same_file = function.__code__.co_filename == main.__code__.co_filename
        functions[called] = _function(
            called, function, source if same_file else source_of(function), reach
        )
    program = tree.Program(name, functions, reach.constants)
    refuse_changed_constants(program)
    return program


def _function(
    name: str, function: FunctionType, source: SourceFile | None, reach: Reach
) -> tree.Function:
    code = function.__code__
    if code.co_name == "<lambda>":
        place = f"{code.co_filename}:{code.co_firstlineno}"
        raise InputError(f"{place}: `{name}` is a lambda; define it with `def`")
    node = source.definitions.get((code.co_name, code.co_firstlineno)) if source else None
    if source is None or node is None:
        raise InputError(
            f"cannot find the source of `{name}` in {code.co_filename}; define it in a file or "
            "a notebook cell, and import the file again if it has changed"
        )
    scope = Scope(function, source, reach)
    if isinstance(node, ast.AsyncFunctionDef):
        scope.refuse(node, *refusals.for_syntax(node))
    parameters = _parameters(name, node, scope)
    if not parameters and len(reach.functions) == 1:
        hint = "the first parameter is the private input; the rest are public"
        scope.refuse(node, f"`{name}` has no parameters", hint)
    names = {parameter.name for parameter in parameters}
    with scope.binding(names | assigned_names(node.body)):
        body = Statements(scope, names | _initialised(node)).block(node.body)
    return tree.Function(
        source.span(node),
        name,
        parameters,
        body,
        returns=normal_form(node.returns, function),
        docstring=ast.get_docstring(node),
        source="\n".join(source.lines[node.lineno - 1 : node.end_lineno]),
    )


def _initialised(node: ast.FunctionDef) -> set[str]:
    """The names that a function binds other than by `+=` and the like."""
    updated = {part.target for part in ast.walk(node) if isinstance(part, ast.AugAssign)}
    names = (part for part in ast.walk(node) if isinstance(part, ast.Name))
    return assigned_names(name for name in names if name not in updated)


def _parameters(name: str, node: ast.FunctionDef, scope: Scope) -> tuple[tree.Parameter, ...]:
    declared = node.args
    if variadic := declared.vararg or declared.kwarg:
        problem = "`*` and `**` parameters are not part of the language"
        scope.refuse(variadic, problem, "name each parameter, or take a list")
    live = inspect.signature(scope.function, follow_wrapped=False).parameters
    written = (*declared.posonlyargs, *declared.args, *declared.kwonlyargs)
    if len(live) != len(written):
        scope.refuse(node, f"`{name}` has changed since it was imported", "import the file again")
    parameters = []
    for argument, actual in zip(written, live.values(), strict=True):
        default = None
        if actual.default is not actual.empty:
            default = scope.constant(argument, f"{name}.{argument.arg}", actual.default)
        annotation = normal_form(argument.annotation, scope.function)
        span, keyword_only = scope.source.span(argument), argument in declared.kwonlyargs
        parameters.append(tree.Parameter(span, argument.arg, annotation, default, keyword_only))
    return tuple(parameters)
