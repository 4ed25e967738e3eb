"""The author's own source, as CPython compiles and runs it. Only its noise is ours."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import FunctionType, ModuleType

from dpcheck.core.operations import Value
from dpcheck.lang import Mechanism, tree
from dpcheck.proof.real_runs.scripted import Script
from dpcheck.proof.running.tails import Tail

# No name in a mechanism can be one of these.
_TICK, _AT_TAIL = "<tick>", "<at tail>"


@dataclass(frozen=True)
class AtTail:
    """A run that has come to its tail, with these variables."""

    variables: Mapping[str, Value]


class Original:
    """A mechanism's functions, which count their rounds. With a `tail`, a run stops before it."""

    def __init__(self, mechanism: Mechanism, tail: Tail | None) -> None:
        program, reach = mechanism.program, mechanism.reach
        self._program, self._reach = program, reach
        self._names: dict[str, Value] = {_AT_TAIL: AtTail, "<locals>": locals}
        self._copies: dict[Value, Value] = {
            reach.functions[name]: self._compiled(function, None)
            for name, function in program.functions.items()
        }
        self._main = self._compiled(program.main, program.main.body[tail.start] if tail else None)

    def run(self, private: Value, arguments: Mapping[str, Value], script: Script) -> Value:
        stand_ins: dict[Value, Value] = {**self._copies, **script.samplers()}
        self._names[_TICK] = script.tick
        for (_, name), value in self._reach.bindings.items():
            self._names[name] = self._program.constants.get(name, self._stand_in(value, stand_ins))
        values = {**arguments, self._program.main.parameters[0].name: private}
        return self._main(**values)

    def _stand_in(self, value: Value, stand_ins: Mapping[Value, Value]) -> Value:
        if isinstance(value, ModuleType):
            return _Module(value, lambda inner: self._stand_in(inner, stand_ins))
        function = self._reach.unwrap(value)
        return stand_ins.get(function, value) if isinstance(function, FunctionType) else value

    def _compiled(self, function: tree.Function, stop: tree.Statement | None) -> Value:
        indented = function.source[:1].isspace()
        module = ast.parse("if True:\n" * indented + function.source)
        ast.increment_lineno(module, function.span.line - 1 - indented)
        node = next(each for each in ast.walk(module) if isinstance(each, ast.FunctionDef))
        if stop is not None:
            place = stop.span.line, stop.span.column
            node.body = [each for each in node.body if (each.lineno, each.col_offset) < place]
            node.body.append(ast.Return(_call(_AT_TAIL, _call("<locals>"))))
        _count_rounds(node)
        # Annotations and defaults were worked out where the function was defined.
        node.returns, node.decorator_list = None, []
        node.args = _plain_arguments(function)
        made: dict[str, Value] = {}
        module = ast.fix_missing_locations(ast.Module([node], []))
        exec(compile(module, function.span.file, "exec", optimize=0), self._names, made)
        copy, defaults = made[node.name], self._program.defaults(function)
        ordinary = (each.name for each in function.parameters if not each.keyword_only)
        copy.__defaults__ = tuple(defaults[name] for name in ordinary if name in defaults)
        copy.__kwdefaults__ = defaults
        return copy


class _Module:
    """A module whose samplers are replaced, for code that writes `dpcheck.laplace`."""

    def __init__(self, module: ModuleType, stand_in: Callable[[Value], Value]) -> None:
        self.__module, self.__stand_in = module, stand_in

    def __getattr__(self, name: str) -> Value:
        setattr(self, name, value := self.__stand_in(getattr(self.__module, name)))
        return value


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _count_rounds(function: ast.FunctionDef) -> None:
    for node in list(ast.walk(function)):
        if isinstance(node, ast.For | ast.While | ast.FunctionDef):
            node.body.insert(0, ast.Expr(_call(_TICK)))
        elif isinstance(node, ast.comprehension):
            node.ifs.insert(0, _call(_TICK))


def _plain_arguments(function: tree.Function) -> ast.arguments:
    ordinary = [ast.arg(each.name) for each in function.parameters if not each.keyword_only]
    by_keyword = [ast.arg(each.name) for each in function.parameters if each.keyword_only]
    return ast.arguments([], ordinary, None, by_keyword, [None] * len(by_keyword), None, [])
