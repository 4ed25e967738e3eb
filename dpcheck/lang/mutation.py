"""Refuses code that plainly changes a constant or a default.

It follows variables that are bound once. A change by a longer way round is stopped when it
happens, by the frozen values themselves.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator

from dpcheck.core.diagnostics import LanguageError
from dpcheck.core.frozen import COPY_HINT
from dpcheck.core.limits import MAX_NESTING
from dpcheck.core.operations import Value
from dpcheck.lang import tree
from dpcheck.lang.library import MUTATORS

Variable = tuple[str, str]  # a function, and a slot in it
Origin = tuple[str, tree.Expr]  # a function, and an expression in it


def changed_constants(program: tree.Program) -> Iterator[LanguageError]:
    """A refusal for each change to a list or dict among the constants."""
    aliases = _Aliases(program)
    for function in program.functions.values():
        for changed in changed_values(function):
            for name, value in aliases.constants((function.name, changed)):
                if isinstance(value, list | dict):
                    what = f"the module-level constant `{name}`"
                    if "." in name:
                        what = f"the default of `{name.partition('.')[2]}`, which all calls share"
                    yield LanguageError(changed.span, f"this changes {what}", COPY_HINT)


def changed_values(function: tree.Function) -> Iterator[tree.Expr]:
    """The expressions whose value is changed in place, if it is a list or a dict."""
    for node in tree.walk(function):
        if isinstance(node, tree.Method) and node.name in MUTATORS:
            yield node.receiver
        if isinstance(node, tree.Update):
            yield node.target
        yield from (x.container for x in tree.assigned(node) if isinstance(x, tree.Index))


def may_change_something(node: tree.Expr) -> bool:
    """Whether an expression calls a helper, or a method that changes its receiver."""
    return any(
        isinstance(part, tree.Call) or (isinstance(part, tree.Method) and part.name in MUTATORS)
        for part in tree.walk(node)
    )


class _Aliases:
    def __init__(self, program: tree.Program) -> None:
        self._values = program.constants
        self._origins: dict[Variable, list[Origin]] = defaultdict(list)
        self._bindings: Counter[Variable] = Counter()
        for function in program.functions.values():
            for node in tree.walk(function):
                self._note(function.name, node)

    def _note(self, function: str, node: tree.Node) -> None:
        if not isinstance(node, tree.Update):
            names = (x.name for x in tree.assigned(node) if isinstance(x, tree.Local))
            self._bindings.update((function, name) for name in names)
        match node:
            case tree.Parameter(name=name, default=default):
                self._bindings[function, name] += 1
                self._origins[function, name] += [(function, default)] if default else []
            case tree.Assign(targets=(tree.Local(name=name),), value=value):
                self._origins[function, name].append((function, value))
            case tree.Call(function=callee, arguments=arguments):
                for argument in arguments:
                    self._origins[callee, argument.name].append((function, argument.value))

    def constants(self, start: Origin) -> Iterator[tuple[str, Value]]:
        """The constants, or items of them, that an expression can stand for."""
        pending, seen = [(start, 0)], set()
        while pending:
            (function, node), depth = pending.pop()
            match node:
                case tree.Global(name=name):
                    yield from ((name, item) for item in _items(self._values[name], depth))
                case tree.Index(index=index) if not isinstance(index, tree.Slice):
                    pending.append(((function, node.container), depth + 1))
                case tree.Local(name=name) if self._bindings[function, name] == 1:
                    if depth < MAX_NESTING and (function, name, depth) not in seen:
                        seen.add((function, name, depth))
                        pending += [(origin, depth) for origin in self._origins[function, name]]


def _items(value: Value, depth: int) -> list[Value]:
    """One item at `depth` in `value`, if every item there is a list or a dict."""
    level = [value]
    for _ in range(depth):
        boxes = (x.values() if isinstance(x, dict) else x for x in level if _is_box(x))
        level = [item for box in boxes for item in box]
    return level[:1] if all(isinstance(item, list | dict) for item in level) else []


def _is_box(value: Value) -> bool:
    return isinstance(value, list | tuple | dict)
