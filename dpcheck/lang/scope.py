"""What each name in a function stands for, by Python's rules of scope."""

import ast
import builtins
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import FunctionType, ModuleType
from typing import Any, NoReturn, get_args

from dpcheck.core.diagnostics import LanguageError, TooLarge
from dpcheck.core.frozen import freeze
from dpcheck.core.limits import MAX_FUNCTIONS, MAX_NESTING, MAX_NODES
from dpcheck.lang import tree
from dpcheck.lang.refusals import NO_GENERATOR
from dpcheck.lang.source import Located, SourceFile

MISSING: Any = object()


def look_up(function: FunctionType, name: str) -> Any:
    """The present value of a name that is not local to `function`, or MISSING."""
    if name in function.__code__.co_freevars and function.__closure__:
        try:
            return function.__closure__[function.__code__.co_freevars.index(name)].cell_contents
        except ValueError:
            return MISSING
    return function.__globals__.get(name, getattr(builtins, name, MISSING))


@dataclass
class Reach:
    """What has been reached from a mechanism so far."""

    unwrap: Callable[[Any], Any]  # gives the function inside a decorated helper
    in_prelude: bool = False  # whose definitions may use a little more than an author may
    functions: dict[str, FunctionType] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    bindings: dict[tuple[FunctionType, str], Any] = field(default_factory=dict)
    nodes: int = 0
    refusals: dict[tree.Span, LanguageError] = field(default_factory=dict)

    def is_current(self) -> bool:
        """Whether every name still means what it did. In a notebook, cells get run again."""
        return all(
            look_up(function, name) is value
            and (type(value) not in (list, tuple, dict) or self.constants.get(name) == value)
            for (function, name), value in self.bindings.items()
        )


class Scope:
    """The names of one function, while it is being translated."""

    def __init__(self, function: FunctionType, source: SourceFile, reach: Reach) -> None:
        self.function, self.source, self.reach = function, source, reach
        self._layers: list[dict[str, str]] = []
        self._inner_scopes = 0
        self._depth = 0
        self.entered: set[Located] = set()
        self.excused: set[str] = set()  # names whose definitions are refused, and so not their uses

    def refuse(self, node: Located, problem: str, hint: str) -> NoReturn:
        raise LanguageError(self.source.span(node), problem, hint)

    @contextmanager
    def going_on(self) -> Iterator[None]:
        """Note a refusal in the block, and go on after it, so that all can be listed at once."""
        try:
            yield
        except TooLarge:
            raise
        except LanguageError as refusal:
            self.reach.refusals.setdefault(refusal.span, refusal.with_traceback(None))

    def _stop(self, node: Located, problem: str, hint: str) -> NoReturn:
        raise TooLarge(self.source.span(node), problem, hint)

    @contextmanager
    def entering(self, node: Located) -> Iterator[tree.Span]:
        """Count `node` against the limits on size and nesting, and yield its span."""
        self.reach.nodes += 1
        if self.reach.nodes > MAX_NODES:
            problem = f"the mechanism has more than {MAX_NODES:,} statements and expressions"
            self._stop(node, problem, "write repeated code as a loop, and data as a constant")
        if self._depth >= MAX_NESTING:
            problem = f"this is nested more than {MAX_NESTING} deep"
            self._stop(node, problem, "give some parts a name, or move them to a helper function")
        self._depth += 1
        self.entered.add(node)
        try:
            yield self.source.span(node)
        finally:
            self._depth -= 1

    @contextmanager
    def binding(self, names: Iterable[str]) -> Iterator[None]:
        """Make `names` local: to the function first, then to a comprehension or lambda in it."""
        suffix = f"@{self._inner_scopes}" if self._layers else ""
        self._inner_scopes += 1
        self._layers.append({name: name + suffix for name in names})
        try:
            yield
        finally:
            self._layers.pop()

    def slot(self, name: str) -> str | None:
        """The slot of a local variable, or None if `name` is not one."""
        return next((layer[name] for layer in reversed(self._layers) if name in layer), None)

    def outer(self, node: ast.expr) -> Any:
        """The value of a module-level name, or of a module's attribute; otherwise MISSING."""
        if isinstance(node, ast.Attribute):
            with self.entering(node):
                owner = self.outer(node.value)
            return getattr(owner, node.attr, MISSING) if isinstance(owner, ModuleType) else MISSING
        if not isinstance(node, ast.Name) or self.slot(node.id):
            return MISSING
        value = look_up(self.function, node.id)
        if value is MISSING:
            self.refuse(node, f"`{node.id}` is not defined", _where_to_find(node.id))
        self.reach.bindings[self.function, node.id] = value
        return value

    def constant(self, node: Located, name: str, value: Any) -> tree.Global:
        """Add a constant to the program."""
        known = self.reach.constants
        if name in self.reach.functions or self._means_another(name, value):
            self._refuse_double(node, name)
        if name not in known:
            try:
                known[name] = freeze(value)
            except ValueError as error:
                hint = "constants are numbers, strings, None, and tuples, lists and dicts of them"
                hint = NO_GENERATOR if "random" in type(value).__module__.split(".") else hint
                self.refuse(node, f"`{name}` {error}", hint)
        return tree.Global(self.source.span(node), name)

    def _means_another(self, name: str, value: Any) -> bool:
        earlier = (self.reach.bindings.get((f, name), value) for f in self.reach.functions.values())
        return any(other is not value for other in earlier)

    def helper(self, node: Located, name: str, function: FunctionType) -> None:
        """Add a function to the program."""
        known = self.reach.functions
        if function.__code__.co_name == "<lambda>":
            self.refuse(node, f"`{name}` is a lambda", "define it with `def`")
        if name in self.reach.constants or known.setdefault(name, function) is not function:
            self._refuse_double(node, name)
        if len(known) > MAX_FUNCTIONS:
            problem = f"the mechanism reaches more than {MAX_FUNCTIONS} functions"
            self._stop(node, problem, "test its parts one at a time")

    def _refuse_double(self, node: Located, name: str) -> NoReturn:
        self.refuse(node, f"`{name}` has two meanings in this mechanism", "rename one of them")


def _where_to_find(name: str) -> str:
    if name in get_args(tree.Distribution):
        return f"add `from dpcheck import {name}`"
    if name == "Fraction":
        return "add `from fractions import Fraction`"
    if name == "statistics":
        return "add `import statistics`"
    if name == "math" or hasattr(math, name):
        return "add `import math`" if name == "math" else f"add `from math import {name}`"
    return "make it a parameter, or a constant or function of this module"


def assigned_names(nodes: Iterable[ast.AST]) -> set[str]:
    """The names that `nodes` bind in their own scope."""
    names: set[str] = set()
    pending = list(nodes)
    while pending:
        node = pending.pop()
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            names.add(node.id)
        elif not isinstance(node, ast.comprehension):
            pending.extend(ast.iter_child_nodes(node))
    return names
