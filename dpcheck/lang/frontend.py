"""Translates a Python function, and all that it reaches, to a `Program`."""

import ast
import inspect
from types import FunctionType

from dpcheck.core.diagnostics import BLACK_BOX, LanguageError, Refusals
from dpcheck.errors import InputError
from dpcheck.lang import refusals, tree
from dpcheck.lang.annotations import normal_form
from dpcheck.lang.leftovers import defined_names
from dpcheck.lang.mutation import changed_constants
from dpcheck.lang.scope import Reach, Scope, assigned_names
from dpcheck.lang.source import SourceFile, source_of
from dpcheck.lang.statements import Statements


def translate(
    name: str, main: FunctionType, source: SourceFile | None, reach: Reach
) -> tree.Program:
    """The program of `main`, which `source` defines. What it reaches is noted in `reach`."""
    try:
        program = _program(name, main, source, reach)
        last = list(changed_constants(program))
    except LanguageError as refusal:
        last = [refusal]
    for each in last:
        reach.refusals.setdefault(each.span, each)
    if reach.refusals:
        raise Refusals(list(reach.refusals.values()))
    return program


def _program(
    name: str, main: FunctionType, source: SourceFile | None, reach: Reach
) -> tree.Program:
    reach.functions[name] = main
    functions: dict[str, tree.Function] = {}
    while len(functions) < len(reach.functions):
        called, function = list(reach.functions.items())[len(functions)]
        same_file = function.__code__.co_filename == main.__code__.co_filename
        functions[called] = _function(
            called, function, source if same_file else source_of(function), reach
        )
    return tree.Program(name, functions, reach.constants)


def _function(
    name: str, function: FunctionType, source: SourceFile | None, reach: Reach
) -> tree.Function:
    code = function.__code__
    if code.co_name == "<lambda>":
        place = f"{code.co_filename}:{code.co_firstlineno}"
        raise InputError(f"{place}: `{name}` is a lambda; define it with `def`.\nOr: {BLACK_BOX}.")
    node = source.definitions.get((code.co_name, code.co_firstlineno)) if source else None
    if source is None or node is None:
        raise InputError(
            f"cannot find the source of `{name}` in {code.co_filename}; define it in a file or "
            f"a notebook cell, and import the file again if it has changed.\nOr: {BLACK_BOX}."
        )
    scope = Scope(function, source, reach)
    if isinstance(node, ast.AsyncFunctionDef):
        with scope.going_on():
            scope.refuse(node, *refusals.for_syntax(node))
    parameters = _parameters(name, node, scope)
    is_mechanism = len(reach.functions) == 1 and not reach.in_prelude
    if is_mechanism and not parameters and not reach.refusals:
        hint = "the first parameter is the private input; the rest are public"
        scope.refuse(node, f"`{name}` has no parameters", hint)
    names = {parameter.name for parameter in parameters}
    names |= {each.arg for each in (node.args.vararg, node.args.kwarg) if each}
    scope.excused = defined_names(node.body)
    declared = (each for each in ast.walk(node) if isinstance(each, ast.Global | ast.Nonlocal))
    names |= {name for each in declared for name in each.names}
    with scope.binding(names | scope.excused | assigned_names(node.body)):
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


def _initialised(node: ast.AST) -> set[str]:
    """The names that a function binds other than by `+=` and the like."""
    updated = {part.target for part in ast.walk(node) if isinstance(part, ast.AugAssign)}
    names = (part for part in ast.walk(node) if isinstance(part, ast.Name))
    return assigned_names(name for name in names if name not in updated)


def _parameters(
    name: str, node: ast.FunctionDef | ast.AsyncFunctionDef, scope: Scope
) -> tuple[tree.Parameter, ...]:
    declared = node.args
    for variadic in filter(None, (declared.vararg, declared.kwarg)):
        with scope.going_on():
            problem = "`*` and `**` parameters are not part of the language"
            scope.refuse(variadic, problem, "name each parameter, or take a list")
    signature = inspect.signature(scope.function, follow_wrapped=False)
    live = [
        p for p in signature.parameters.values() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]
    written = (*declared.posonlyargs, *declared.args, *declared.kwonlyargs)
    if len(live) != len(written):
        scope.refuse(node, f"`{name}` has changed since it was imported", "import the file again")
    parameters = []
    for argument, actual in zip(written, live, strict=True):
        default = None
        if actual.default is not actual.empty:
            with scope.going_on():
                default = scope.constant(argument, f"{name}.{argument.arg}", actual.default)
        annotation = normal_form(argument.annotation, scope.function)
        span, keyword_only = scope.source.span(argument), argument in declared.kwonlyargs
        parameters.append(tree.Parameter(span, argument.arg, annotation, default, keyword_only))
    return tuple(parameters)
