"""Translates calls: of noise, helper functions, built-in functions and methods."""

import ast
import inspect
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any, get_args

from dpcheck import noise
from dpcheck.core.prelude.definitions import INTRINSICS
from dpcheck.lang import refusals, tree
from dpcheck.lang.library import ANY_KEYWORD, FUNCTIONS, METHODS, keywords_of
from dpcheck.lang.scope import MISSING, Scope

Translate = Callable[[ast.expr], tree.Expr]

_KEY_PARAMETER = "item"


class Calls:
    """Translates the calls of one function. An `argument` is a `value` or a generator."""

    def __init__(self, scope: Scope, value: Translate, argument: Translate) -> None:
        self.scope, self._value, self._argument = scope, value, argument

    def call(self, node: ast.Call, span: tree.Span) -> tree.Expr:
        for keyword in node.keywords:
            if keyword.arg is None:
                problem = "`**` in a call is not part of the language"
                self.scope.refuse(keyword, problem, "pass the arguments one by one")
        callee = self.scope.reach.unwrap(self.scope.outer(node.func))
        if callee is MISSING:
            return self._method(node, span)
        for distribution in get_args(tree.Distribution):
            if callee is getattr(noise, distribution):
                return self._noise(node, span, distribution, callee)
        intrinsics = INTRINSICS if self.scope.reach.in_prelude else {}
        for name, function in {**FUNCTIONS, **intrinsics}.items():
            if callee is function:
                return tree.Builtin(span, name, *self._builtin_arguments(node, name))
        return self._helper(node, span, callee)

    def _helper(self, node: ast.Call, span: tree.Span, callee: Any) -> tree.Call:
        text = ast.unparse(node.func)
        if not (
            isinstance(node.func, ast.Name)
            and isinstance(callee, FunctionType)
            and callee.__globals__ is self.scope.function.__globals__
        ):
            inner = getattr(inspect.unwrap(callee), "__globals__", None)
            if inner is self.scope.function.__globals__ and hasattr(callee, "__wrapped__"):
                problem = f"`{text}` is wrapped by a decorator"
                self.scope.refuse(node.func, problem, "a helper may have `@mechanism`, or none")
            self.scope.refuse(node.func, *refusals.for_value(text, callee))
        if any(keyword.arg == "rng" for keyword in node.keywords) and _is_extracted(callee):
            hint = "name the mechanism's source, or read this module back with extract.recover"
            self.scope.refuse(node.func, "this module was already extracted", hint)
        self.scope.helper(node.func, text, callee)
        return tree.Call(span, text, self._bound(node, callee, self._argument))

    def _noise(
        self, node: ast.Call, span: tree.Span, distribution: tree.Distribution, sampler: Any
    ) -> tree.Noise:
        arguments = self._bound(node, sampler, self._value, supplied="rng")
        if distribution == "geometric" and len(arguments) != 2:
            hint = "write geometric(center, scale) or geometric(center, alpha=a)"
            self.scope.refuse(node, "geometric takes either a scale or an alpha", hint)
        return tree.Noise(span, distribution, arguments)

    def _bound(
        self, node: ast.Call, callee: Any, translate: Translate, supplied: str | None = None
    ) -> tuple[tree.Argument, ...]:
        """The arguments of `node`, each with the parameter of `callee` that it binds to."""
        signature = inspect.signature(callee, follow_wrapped=False)
        names = [name for name in signature.parameters if name != supplied]
        given: list[tuple[str, ast.expr, bool]] = [
            *((name, value, False) for name, value in zip(names, node.args, strict=False)),
            *((str(keyword.arg), keyword.value, True) for keyword in node.keywords),
        ]
        for name, value, _ in given:
            if name == supplied:
                hint = "leave it out, and pass `rng=` when you call the mechanism"
                self.scope.refuse(value, "a noise call takes no generator here", hint)
        arguments = tuple(
            tree.Argument(self.scope.source.span(value), name, translate(value), by_keyword)
            for name, value, by_keyword in given
        )
        signature = signature.replace(parameters=[signature.parameters[name] for name in names])
        try:
            signature.bind(*node.args, **{str(keyword.arg): None for keyword in node.keywords})
        except TypeError as error:
            text = ast.unparse(node.func)
            hint = f"it is called as {text}({', '.join(names)})"
            self.scope.refuse(node, f"wrong arguments for `{text}`: {error}", hint)
        return arguments

    def _method(self, node: ast.Call, span: tree.Span) -> tree.Method:
        callee = node.func
        if isinstance(callee, ast.Name) and callee.id in self.scope.excused:
            arguments = self._builtin_arguments(node, "dict")
            return tree.Method(span, self._value(callee), "copy", *arguments)  # it is never run
        if not isinstance(callee, ast.Attribute):
            self._value(callee)
            problem = "only a function of the module can be called, by its name"
            self.scope.refuse(callee, problem, "to choose between functions, use `if`")
        owner = self.scope.outer(callee.value)
        if isinstance(owner, ModuleType):
            problem = f"module `{owner.__name__}` has no `{callee.attr}`"
            self.scope.refuse(callee, problem, "check the spelling")
        if owner is not MISSING and type(owner) not in (list, tuple, dict, range, str):
            self.scope.refuse(callee, *refusals.for_value(ast.unparse(callee), owner))
        receiver = self._value(callee.value)
        if callee.attr not in METHODS:
            problem = f"the method `{callee.attr}` is not part of the language"
            hint = refusals.rewrite(callee.attr) or f"the methods are {', '.join(sorted(METHODS))}"
            self.scope.refuse(callee, problem, hint)
        arguments = self._builtin_arguments(node, f".{callee.attr}")
        return tree.Method(span, receiver, callee.attr, *arguments)

    def _builtin_arguments(
        self, node: ast.Call, function: str
    ) -> tuple[tuple[tree.Expr, ...], tuple[tree.Argument, ...]]:
        positional = tuple(self._argument(value) for value in node.args)
        keywords = []
        for keyword in node.keywords:
            name, span = str(keyword.arg), self.scope.source.span(keyword)
            if function in ANY_KEYWORD:
                keywords.append(tree.Argument(span, name, self._value(keyword.value), True))
            elif name not in keywords_of(function):
                problem = f"`{function.lstrip('.')}` takes no `{name}=` here"
                self.scope.refuse(keyword, problem, "pass the value by position")
            elif name != "key":
                keywords.append(tree.Argument(span, name, self._value(keyword.value), True))
            elif not (isinstance(keyword.value, ast.Constant) and keyword.value.value is None):
                keywords.append(tree.Argument(span, name, self._key(keyword.value), True))
        return positional, tuple(keywords)

    def _key(self, node: ast.expr) -> tree.Lambda:
        parameter, body = self._key_parts(node)
        with self.scope.entering(node) as span, self.scope.binding([parameter]):
            return tree.Lambda(span, str(self.scope.slot(parameter)), self._value(body))

    def _key_parts(self, node: ast.expr) -> tuple[str, ast.expr]:
        """The parameter and body of a `key=`; for a named function, of a lambda that calls it."""
        if isinstance(node, ast.Lambda):
            parts = list(ast.iter_child_nodes(node.args))
            if len(parts) != 1 or parts != node.args.args:
                hint = "write lambda item: ..., and index into the item"
                self.scope.refuse(node, "a key takes exactly one plain parameter", hint)
            return node.args.args[0].arg, node.body
        taken = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
        parameter = _KEY_PARAMETER
        while parameter in taken:
            parameter += "_"
        item = ast.copy_location(ast.Name(parameter, ast.Load()), node)
        if not isinstance(node, ast.Attribute):
            return parameter, ast.copy_location(ast.Call(node, [item], []), node)
        if any(isinstance(part, ast.Call) for part in ast.walk(node.value)):
            problem = "the owner of this key would be worked out again for each item"
            self.scope.refuse(node.value, problem, "assign it to a variable first")
        if node.attr == "__getitem__":
            return parameter, ast.copy_location(ast.Subscript(node.value, item, ast.Load()), node)
        return parameter, ast.copy_location(ast.Call(node, [item], []), node)


def _is_extracted(function: FunctionType) -> bool:
    return ", extracted by DPCheck " in str(function.__globals__.get("__doc__"))
