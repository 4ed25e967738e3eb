"""Walks a program's tree, with stand-ins for the counts and for all that follows from the size."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from das_adapter.audit.forms import Opaque
from das_adapter.audit.sizes.containers import LOST, Dict, List, Lost, adopt
from das_adapter.audit.sizes.library import Library
from das_adapter.audit.sizes.loops import Exit, Loop
from das_adapter.audit.sizes.numbers import Public
from das_adapter.audit.sizes.sequences import Sequences
from dpcheck.core import operations
from dpcheck.lang import tree

MAX_DEPTH = 12
# These use up a generator before they do anything else, so a list may stand for it.
_EXHAUSTING = ("dict", "list", "sorted", "sum", "tuple")


@dataclass(frozen=True)
class Frame:
    """One call of a function. Its variables are in the path's store, under its `depth`."""

    program: tree.Program
    sequences: Sequences
    library: Library
    depth: int = 0

    def call(self, function: tree.Function, arguments: Mapping[str, Any]) -> Any:
        if self.depth >= MAX_DEPTH:
            raise Opaque("it calls itself to a depth that cannot be followed")
        inner, paths = replace(self, depth=self.depth + 1), self.sequences.paths
        for name, value in {**self.program.defaults(function), **arguments}.items():
            paths.state.store[inner.depth, name] = value
        left = inner._block(function.body)
        store = paths.state.store
        for key in [key for key in store if isinstance(key, tuple) and key[0] == inner.depth]:
            del store[key]
        return left.value if left else None

    def _block(self, block: tree.Block) -> Exit | None:
        for statement in block:
            if left := self._statement(statement):
                return left
        return None

    def _statement(self, node: tree.Statement) -> Exit | None:
        paths = self.sequences.paths
        paths.step(node.span)
        match node:
            case tree.Assign():
                value = self._value(node.value)
                for target in node.targets:
                    self._assign(target, value)
            case tree.Update():
                self._update(node)
            case tree.Evaluate():
                self._value(node.value)
            case tree.If():
                return self._block(node.body if self._value(node.test) else node.otherwise)
            case tree.For() | tree.While():
                return self._loop(node)
            case tree.Jump():
                return None if node.kind == "pass" else Exit(node.kind)
            case tree.Return():
                value = None if node.value is None else self._value(node.value)
                paths.span = node.span
                return Exit("return", value)
            case tree.Assert():
                if not self._value(node.test):
                    raise Opaque("its assertion can fail")
            case tree.Raise():
                raise Opaque(f"it can raise {node.exception.__name__}")
            case _:
                raise Opaque("it has a statement that cannot be followed")
        return None

    def _loop(self, node: tree.For | tree.While) -> Exit | None:
        if isinstance(node, tree.For):

            def turn(value: Any) -> Exit | None:
                self._assign(node.target, value)
                return self._block(node.body)

            left = self.library.each(self._value(node.iterable), turn)
        else:
            test = node.test
            loop = Loop(
                self.sequences, lambda: bool(self._value(test)), lambda: self._block(node.body)
            )
            left = loop.run()
        if left is None:
            return self._block(node.otherwise)
        return None if left.kind == "break" else left

    def _assign(self, target: tree.Expr, value: Any) -> None:
        match target:
            case tree.Local():
                self.sequences.paths.state.store[self.depth, target.name] = value
            case tree.Index():
                container, index = self._value(target.container), self._value(target.index)
                container[index] = value
            case tree.Display():
                for item, part in zip(target.items, self._parts(target, value), strict=True):
                    self._assign(item.value if isinstance(item, tree.Starred) else item, part)
            case _:
                raise Opaque("it has an assignment that cannot be followed")

    def _parts(self, target: tree.Display, value: Any) -> list[Any]:
        stars = [at for at, item in enumerate(target.items) if isinstance(item, tree.Starred)]
        if not stars:
            return [*value]
        rest = self.library.call("list", value)
        head = [rest.pop(0) for _ in target.items[: stars[0]]]
        tail = [rest.pop() for _ in target.items[stars[0] + 1 :]]
        return [*head, rest, *reversed(tail)]

    def _update(self, node: tree.Update) -> None:
        def updated(old: Any) -> Any:
            new = operations.IN_PLACE[node.op](old, self._value(node.value))
            return adopt(self.sequences, new)

        if isinstance(node.target, tree.Local):
            self._assign(node.target, updated(self._value(node.target)))
        else:
            container, index = self._value(node.target.container), self._value(node.target.index)
            container[index] = updated(adopt(self.sequences, container[index]))

    def _value(self, node: tree.Expr) -> Any:
        """An operation is blamed on its own line, not on that of its last operand."""
        paths = self.sequences.paths
        outer = paths.span
        paths.step(node.span)
        value = adopt(self.sequences, self._evaluate(node))
        paths.span = outer
        return value

    def _evaluate(self, node: tree.Expr) -> Any:
        value = self._value
        match node:
            case tree.Constant():
                return node.value
            case tree.Local():
                return self._variable(node.name)
            case tree.Global():
                return self.program.constants[node.name]
            case tree.Display():
                return self._display(node)
            case tree.DictDisplay():
                return dict(map(value, node.items))
            case tree.Unary():
                return operations.UNARY[node.op](value(node.operand))
            case tree.Binary():
                return operations.BINARY[node.op](value(node.left), value(node.right))
            case tree.Compare():
                return self._compare(node)
            case tree.Logical():
                for operand in node.operands[:-1]:
                    if bool(result := value(operand)) == (node.op == "or"):
                        return result
                return value(node.operands[-1])
            case tree.Conditional():
                return value(node.then if value(node.test) else node.otherwise)
            case tree.Index():
                return value(node.container)[value(node.index)]
            case tree.Slice():
                return slice(*(part and value(part) for part in (node.start, node.stop, node.step)))
            case tree.Comprehension() if node.kind != "generator":
                return self._collect(node)
            case tree.Lambda():
                return self._key(node)
            case tree.Call():
                return self.call(self.program.functions[node.function], self._named(node.arguments))
            case tree.Noise():
                return self.library.noise(node.distribution, self._named(node.arguments))
            case tree.Builtin():
                return self._builtin(node)
            case tree.Method():
                return self._method(node)
        raise Opaque("it passes on a generator, which cannot be followed")

    def _variable(self, name: str) -> Any:
        paths = self.sequences.paths
        if (value := paths.state.store.get((self.depth, name), LOST)) is LOST:
            paths.wanted.add((self.depth, name))
            raise Opaque(Lost.refusal)
        return value

    def _named(self, arguments: tuple[tree.Argument, ...]) -> dict[str, Any]:
        return {argument.name: self._value(argument.value) for argument in arguments}

    def _display(self, node: tree.Display) -> Any:
        made = List(self.sequences, [])
        for item in node.items:
            if isinstance(item, tree.Starred):
                self.library.extend(made, self._value(item.value))
            else:
                made.append(self._value(item))
        if node.kind == "list":
            return made
        items = tuple(made)
        del self.sequences.paths.state.store[made.key]
        return items

    def _compare(self, node: tree.Compare) -> Any:
        left = self._value(node.operands[0])
        for op, operand in zip(node.ops, node.operands[1:], strict=True):
            right = self._value(operand)
            if op.startswith("is") and any(isinstance(side, Public) for side in (left, right)):
                raise Opaque(Public.refusal)
            if not operations.COMPARISONS[op](left, right):
                return False
            left = right
        return True

    def _key(self, node: tree.Lambda) -> Callable[[Any], Any]:
        def key(argument: Any) -> Any:
            self.sequences.paths.state.store[self.depth, node.parameter] = argument
            return self._value(node.body)

        return key

    def _builtin(self, node: tree.Builtin) -> Any:
        if node.name in _EXHAUSTING or _changes_nothing(node):
            whole_call = node.name not in ("enumerate", "zip")
            later = (*node.positional[1:], *node.keywords)
            if whole_call and all(map(_changes_nothing, later)):
                positional = [self._eagerly(part) for part in node.positional]
                return self.library.call(node.name, *positional, **self._named(node.keywords))
        positional = [self._value(part) for part in node.positional]
        return self.library.call(node.name, *positional, **self._named(node.keywords))

    def _method(self, node: tree.Method) -> Any:
        receiver = self._value(node.receiver)
        match node.name, node.positional:
            case "extend", [tree.Comprehension(kind="generator") as generator]:
                return self._emit(generator, receiver.append)
        positional = [self._value(part) for part in node.positional]
        return self.library.method(receiver, node.name, *positional, **self._named(node.keywords))

    def _eagerly(self, node: tree.Expr) -> Any:
        """A value that is used up at once, with a list in place of any generator in it."""
        match node:
            case tree.Comprehension(kind="generator"):
                return self._collect(node)
            case tree.Builtin(name="enumerate" | "zip") if _changes_nothing(node):
                positional = [self._eagerly(part) for part in node.positional]
                return self.library.call(node.name, *positional, **self._named(node.keywords))
        return self._value(node)

    def _collect(self, node: tree.Comprehension) -> List | Dict:
        made = List(self.sequences, [])
        self._emit(node, made.append, eager=_changes_nothing(node))
        return Dict(self.sequences, dict(made)) if node.kind == "dict" else made

    def _emit(
        self,
        node: tree.Comprehension,
        emit: Callable[[Any], None],
        at: int = 0,
        eager: bool = False,
    ) -> None:
        if at == len(node.clauses):
            return emit(self._value(node.element))
        clause = node.clauses[at]

        def turn(value: Any) -> None:
            self._assign(clause.target, value)
            if all(self._value(condition) for condition in clause.conditions):
                self._emit(node, emit, at + 1, eager)

        self.library.each((self._eagerly if eager else self._value)(clause.iterable), turn)
        return None


def _changes_nothing(node: tree.Node) -> bool:
    """Whether it is sure to leave every list as it was, so that its order of work is no matter."""
    return not any(
        isinstance(part, tree.Call)
        or (isinstance(part, tree.Method) and part.name in operations.MUTATORS)
        or any(isinstance(target, tree.Index) for target in tree.assigned(part))
        for part in tree.walk(node)
    )
