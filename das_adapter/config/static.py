"""Reads tables that are written as Python, from their syntax: nothing is imported or run.

It follows names across a checkout's modules and works out literals, fractions, arithmetic, loops
and branches. Only the functions and methods listed here can be called, so the source it reads has
no way to reach a file or the network. Anything else raises NotPlainData.
"""

import ast
import operator
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from stats.tables.text import read_text

# The Bureau's largest strategy takes about a thousand.
MAX_STEPS = 200_000
MAX_SEQUENCE = 10_000

_FUNCTIONS = (dict, enumerate, int, len, list, reversed, round, sum, tuple, zip)
_BUILTINS: dict[str, Any] = {
    **{function.__name__: function for function in _FUNCTIONS},
    "range": lambda *limits: _short_range(range(*limits)),
}
_IMPORTABLE = {("fractions", "Fraction"): Fraction, ("collections", "defaultdict"): defaultdict}
_NUMPY = object()
_METHODS = frozenset({"append", "copy", "items", "join", "keys", "update", "values"})
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.Not: operator.not_,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.In: lambda item, items: item in items,
    ast.NotIn: lambda item, items: item not in items,
}


class NotPlainData(Exception):
    """The source does something that cannot be worked out without running it."""


def _short_range(values: range) -> range:
    if len(values) > MAX_SEQUENCE:
        raise NotPlainData(f"{values} is too long")
    return values


@dataclass(frozen=True)
class Scope:
    """A module, or a class in one, which stands for its instances too."""

    file: Path
    node: Any


class Modules:
    """The modules under one folder."""

    def __init__(self, root: Path) -> None:
        self._root = root
        self._modules: dict[str, Scope] = {}
        self._module_of: dict[Path, Scope] = {}
        self.steps = 0

    def entry(self, module: str, owner: str, table: str, key: str) -> Scope | None:
        """The class that the dict `owner.table` of `module` holds under `key`, if any."""
        holder = self.lookup(self._module(module), owner)
        match _definition(holder.node, table):
            case ast.Assign(value=ast.Dict(keys=keys, values=values)):
                frame = _Frame(self, holder, {})
                found = [v for k, v in zip(keys, values, strict=True) if frame.value(k) == key]
                return frame.value(found[-1]) if found else None
        raise NotPlainData(f"{holder.file}: {owner}.{table} is not a plain dict")

    def lookup(self, scope: Scope, name: str) -> Any:
        """The value of `name` in a class, its bases, or their module."""
        for holder in (*self._ancestry(scope), self._module_of[scope.file]):
            match _definition(holder.node, name):
                case ast.Assign(value=value, targets=[ast.Name()]):
                    return _Frame(self, holder, {}).value(value)
                case ast.ClassDef() as node:
                    return Scope(holder.file, node)
                case ast.FunctionDef() as node:
                    module_frame = _Frame(self, self._module_of[holder.file], {})
                    function = module_frame.function(node)
                    takes_self = isinstance(holder.node, ast.ClassDef) and not node.decorator_list
                    return partial(function, scope) if takes_self else function
                case ast.Import(names=[ast.alias(name="numpy")]):
                    return _NUMPY
                case ast.Import(names=[ast.alias(name=module)]):
                    return self._module(module)
                case ast.ImportFrom(module=str(module), names=aliases):
                    original = next(a.name for a in aliases if (a.asname or a.name) == name)
                    known = _IMPORTABLE.get((module, original))
                    return known or self.lookup(self._module(module), original)
                case None:
                    continue
            break
        else:
            if name in _BUILTINS:
                return _BUILTINS[name]
        raise NotPlainData(f"{scope.file}: {name} is not plain data")

    def _ancestry(self, scope: Scope) -> Iterator[Scope]:
        yield scope
        for base in getattr(scope.node, "bases", ()):
            yield from self._ancestry(_Frame(self, self._module_of[scope.file], {}).value(base))

    def _module(self, name: str) -> Scope:
        if name not in self._modules:
            file = self._root.joinpath(*name.split(".")).with_suffix(".py")
            if not file.is_file():
                raise NotPlainData(f"it uses {name}, which is not plain data of the checkout")
            try:
                tree = _parsed(read_text(file), str(file))
            except SyntaxError as error:
                raise NotPlainData(f"{file}, line {error.lineno}: {error.msg}") from None
            self._modules[name] = self._module_of[file] = Scope(file, tree)
        return self._modules[name]


@lru_cache(maxsize=8)
def _parsed(text: str, file: str) -> ast.Module:
    """A strategy and its query ordering are read apart, from one file of thousands of lines."""
    return ast.parse(text, file)


@lru_cache(maxsize=1024)
def _definition(holder: ast.Module | ast.ClassDef, name: str) -> ast.stmt | None:
    """The last statement of a body that binds `name`, or that changes what it is bound to."""
    for statement in reversed(holder.body):
        match statement:
            case ast.ClassDef() | ast.FunctionDef():
                bound = [statement.name]
            case ast.Import() | ast.ImportFrom():
                bound = [alias.asname or alias.name for alias in statement.names]
            case ast.Assign(targets=targets):
                bound = [name for target in targets for name in _names_in(target)]
            case _:
                bound = _names_in(statement)
        if name in bound:
            return statement
    return None


def _names_in(node: ast.AST) -> list[str]:
    return [each.id for each in ast.walk(node) if isinstance(each, ast.Name)]


class _Frame:
    """The local names of one function, over the names of its scope."""

    def __init__(self, modules: Modules, scope: Scope, names: dict[str, Any]) -> None:
        self._modules = modules
        self._scope = scope
        self._names = names

    def function(self, node: ast.FunctionDef | ast.Lambda) -> Callable[..., Any]:
        """A function whose parameters are all given by position."""
        parameters = [parameter.arg for parameter in node.args.args]
        body: list[ast.stmt] = node.body if isinstance(node.body, list) else [ast.Return(node.body)]
        if any(ast.unparse(each) != "staticmethod" for each in getattr(node, "decorator_list", ())):
            raise self._refuse(node)

        def call(*arguments: Any) -> Any:
            given = dict(zip(parameters, arguments, strict=True))
            frame = _Frame(self._modules, self._scope, self._names | given)
            return next(frame._returns(body), None)

        return call

    def _refuse(self, node: Any, cause: str = "is not plain data") -> NotPlainData:
        where = f"{self._scope.file}, line {getattr(node, 'lineno', '?')}"
        return NotPlainData(f"{where}: `{ast.unparse(node)[:60] if node else ''}` {cause}")

    def _returns(self, body: list[ast.stmt]) -> Iterator[Any]:
        """Work through `body`, pausing at a `return` to yield its value."""
        for statement in body:
            match statement:
                case ast.Assign(targets=[target], value=value):
                    self._bind(target, self.value(value))
                case ast.FunctionDef(name=name):
                    self._names[name] = self.function(statement)
                case ast.Expr(value=value):
                    self.value(value)
                case ast.If(test=test, body=then, orelse=otherwise):
                    yield from self._returns(then if self.value(test) else otherwise)
                case ast.For(target=target, iter=items, body=loop, orelse=[]):
                    for item in self.value(items):
                        self._bind(target, item)
                        yield from self._returns(loop)
                case ast.Return(value=result):
                    yield result and self.value(result)
                case ast.Assert(test=test) if self.value(test):
                    pass
                case ast.Raise() | ast.Assert():
                    raise self._refuse(statement, "is reached for these levels")
                case _:
                    raise self._refuse(statement)

    def _bind(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(id=name):
                self._names[name] = value
            case ast.Subscript(value=container, slice=key):
                self.value(container)[self.value(key)] = value
            case ast.Tuple(elts=targets) if len(targets) == len(value):
                for each, item in zip(targets, value, strict=True):
                    self._bind(each, item)
            case _:
                raise self._refuse(target)

    def value(self, node: ast.expr | None) -> Any:
        """The value of an expression."""
        self._modules.steps += 1
        if self._modules.steps > MAX_STEPS:
            raise self._refuse(node, f"takes more than {MAX_STEPS:,} steps")
        match node:
            case ast.Constant(value=value):
                return value
            case ast.Name(id=name):
                local = name in self._names
                return self._names[name] if local else self._modules.lookup(self._scope, name)
            case ast.Tuple(elts=items):
                return tuple(map(self.value, items))
            case ast.List(elts=items):
                return list(map(self.value, items))
            case ast.Dict(keys=keys, values=values):
                return dict(zip(map(self.value, keys), map(self.value, values), strict=True))
            case ast.Subscript(value=container, slice=key):
                return self.value(container)[self.value(key)]
            case ast.Slice(lower=start, upper=stop, step=step):
                return slice(*(part and self.value(part) for part in (start, stop, step)))
            case ast.IfExp(test=test, body=then, orelse=otherwise):
                return self.value(then if self.value(test) else otherwise)
            case ast.Lambda():
                return self.function(node)
            case ast.Attribute(value=owner, attr=name):
                return self._attribute(node, self.value(owner), name)
            case ast.Call(func=function, args=arguments, keywords=[]):
                return self._call(node, self.value(function), list(map(self.value, arguments)))
            case ast.GeneratorExp() | ast.ListComp():
                return self._comprehension(node)
            case ast.UnaryOp(op=op, operand=operand):
                return self._operate(node, op, self.value(operand))
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                return self._operate(node, op, self.value(left), self.value(right))
        raise self._refuse(node)

    def _attribute(self, node: ast.expr, owner: Any, name: str) -> Any:
        if isinstance(owner, Scope):
            return self._modules.lookup(owner, name)
        if owner is _NUMPY and name == "round":
            return round  # both round a half to the even side
        if isinstance(owner, dict | list | str) and name in _METHODS:
            return getattr(owner, name)
        raise self._refuse(node)

    def _call(self, node: ast.expr, function: Any, arguments: list[Any]) -> Any:
        if not isinstance(function, Scope):
            return function(*arguments)
        if arguments:
            raise self._refuse(node)
        return function

    def _comprehension(self, node: ast.GeneratorExp | ast.ListComp) -> list[Any]:
        loop, *nested = node.generators
        if nested:
            raise self._refuse(node)
        inner, values = _Frame(self._modules, self._scope, dict(self._names)), []
        for item in self.value(loop.iter):
            inner._bind(loop.target, item)
            if all(map(inner.value, loop.ifs)):
                values.append(inner.value(node.elt))
        return values

    def _operate(self, node: ast.expr, op: ast.AST, *operands: Any) -> Any:
        lengths = [len(each) for each in operands if isinstance(each, str | tuple | list)]
        repeats = [each for each in operands if isinstance(each, int)] or [1]
        if type(op) not in _OPERATORS or sum(lengths) * max(repeats) > MAX_SEQUENCE:
            raise self._refuse(node)
        return _OPERATORS[type(op)](*operands)
