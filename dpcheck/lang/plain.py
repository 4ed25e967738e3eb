"""The plain interpreter: one run of a program, with real noise, as Python would run it."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from inspect import Parameter, Signature
from itertools import islice
from typing import Any

from dpcheck import noise
from dpcheck.core import operations
from dpcheck.core.diagnostics import LanguageError, underline
from dpcheck.core.frozen import COPY_HINT, ConstantChanged
from dpcheck.lang import tree

MAX_CALL_DEPTH = 1000  # Python's own default
# One call in a mechanism takes several of ours, so deep recursion needs a higher limit.
DEEP_FROM = 10
DEEP_RECURSION_LIMIT = 20_000


def run(
    program: tree.Program,
    positional: Sequence[Any],
    keywords: Mapping[str, Any],
    rng: Any = None,
    frame: "type[Frame] | None" = None,
) -> Any:
    """Call the program's main function. Without `rng`, noise comes from the system."""
    parameters = [
        Parameter(p.name, Parameter.KEYWORD_ONLY if p.keyword_only else _ORDINARY, default=default)
        for p in program.main.parameters
        for default in [program.constants[p.default.name] if p.default else Parameter.empty]
    ]
    try:
        arguments = Signature(parameters).bind(*positional, **keywords).arguments
    except TypeError as error:
        raise TypeError(f"{program.name}(): {error}") from None
    return (frame or Frame)(program, rng, {}, 0).call(program.main, arguments)


_ORDINARY = Parameter.POSITIONAL_OR_KEYWORD
_Exit = tuple[str, Any] | None  # how a block was left early, with the value if by `return`


@dataclass
class Frame:
    """One call in progress. The calls that it makes get frames of its own class."""

    program: tree.Program
    rng: Any
    slots: dict[str, Any]
    depth: int

    def call(self, function: tree.Function, arguments: Mapping[str, Any]) -> Any:
        if self.depth >= MAX_CALL_DEPTH:
            raise RecursionError("maximum recursion depth exceeded")
        slots = {**self.program.defaults(function), **arguments}
        frame = type(self)(self.program, self.rng, slots, self.depth + 1)
        if self.depth != DEEP_FROM:
            left = frame.block(function.body)
        else:
            limit = sys.getrecursionlimit()
            sys.setrecursionlimit(max(limit, DEEP_RECURSION_LIMIT))
            try:
                left = frame.block(function.body)
            finally:
                sys.setrecursionlimit(limit)
        return left[1] if left else None

    def block(self, statements: tree.Block) -> _Exit:
        for statement in statements:
            try:
                left = self.execute(statement)
            except ConstantChanged:
                problem = "this changes a module-level constant or a default"
                raise LanguageError(statement.span, problem, COPY_HINT) from None
            except Exception as error:
                if not hasattr(error, "__notes__") and not isinstance(error, LanguageError):
                    error.add_note(f"at {statement.span}\n{underline(statement.span)}")
                raise
            if left:
                return left
        return None

    def execute(self, node: tree.Statement) -> _Exit:
        match node:
            case tree.Assign():
                value = self.value(node.value)
                for target in node.targets:
                    self.assign(target, value)
            case tree.Update():
                self.update(node)
            case tree.Evaluate():
                self.value(node.value)
            case tree.If():
                return self.block(node.body if self.value(node.test) else node.otherwise)
            case tree.For() | tree.While():
                return self.loop(node)
            case tree.Jump():
                return None if node.kind == "pass" else (node.kind, None)
            case tree.Return():
                return "return", self.optional(node.value)
            case tree.Assert():
                if not self.value(node.test):
                    raise AssertionError(*self.message(node))
            case tree.Raise():
                raise node.exception(*self.message(node))
        return None

    def message(self, node: tree.Assert | tree.Raise) -> list[Any]:
        return [] if node.message is None else [self.value(node.message)]

    def loop(self, node: tree.For | tree.While) -> _Exit:
        for _ in self.turns(node):
            left = self.block(node.body)
            if left and left[0] != "continue":
                return left if left[0] == "return" else None
        return self.block(node.otherwise)

    def turns(self, node: tree.For | tree.While) -> Iterator[None]:
        if isinstance(node, tree.While):
            while self.value(node.test):
                yield
        else:
            for item in self.value(node.iterable):
                self.assign(node.target, item)
                yield

    def assign(self, target: tree.Expr, value: Any) -> None:
        match target:
            case tree.Local():
                self.slots[target.name] = value
            case tree.Index():
                self.value(target.container)[self.value(target.index)] = value
            case tree.Starred():
                self.assign(target.value, value)
            case tree.Display():
                for inner, item in zip(target.items, _unpack(target, value), strict=True):
                    self.assign(inner, item)

    def update(self, node: tree.Update) -> None:
        combine, target = operations.IN_PLACE[node.op], node.target
        if isinstance(target, tree.Local):
            self.slots[target.name] = combine(self.value(target), self.value(node.value))
        else:
            container, index = self.value(target.container), self.value(target.index)
            container[index] = combine(container[index], self.value(node.value))

    def optional(self, node: tree.Expr | None) -> Any:
        return None if node is None else self.value(node)

    def value(self, node: tree.Expr) -> Any:
        match node:
            case tree.Local():
                if node.name not in self.slots:
                    raise UnboundLocalError(f"variable {node.name!r} has no value yet")
                return self.slots[node.name]
            case tree.Constant():
                return node.value
            case tree.Binary():
                return operations.BINARY[node.op](self.value(node.left), self.value(node.right))
            case tree.Index():
                return self.value(node.container)[self.value(node.index)]
            case tree.Compare():
                return self.compare(node)
            case tree.Global():
                return self.program.constants[node.name]
            case tree.Unary():
                return operations.UNARY[node.op](self.value(node.operand))
            case tree.Logical():
                return self.logical(node)
            case tree.Conditional():
                return self.value(node.then if self.value(node.test) else node.otherwise)
            case tree.Slice():
                return slice(*map(self.optional, (node.start, node.stop, node.step)))
            case tree.Call() | tree.Noise() | tree.Builtin() | tree.Method():
                return self.apply(node)
            case tree.Lambda():
                return lambda item: self.key(node, item)
        return self.build(node)

    def build(self, node: tree.Expr) -> Any:
        if isinstance(node, tree.Display):
            items: list[Any] = []
            for item in node.items:
                items += (
                    self.value(item.value) if type(item) is tree.Starred else [self.value(item)]
                )
            return items if node.kind == "list" else tuple(items)
        if isinstance(node, tree.DictDisplay):
            return dict([self.value(pair) for pair in node.items])
        assert isinstance(node, tree.Comprehension)
        elements = self.generate(node, 0, iter(self.value(node.clauses[0].iterable)))
        if node.kind == "generator":
            return elements
        return list(elements) if node.kind == "list" else dict(elements)

    def generate(self, node: tree.Comprehension, at: int, items: Iterable[Any]) -> Iterator[Any]:
        clause = node.clauses[at]
        for item in items:
            self.assign(clause.target, item)
            if not all(map(self.value, clause.conditions)):
                continue
            if at + 1 < len(node.clauses):
                yield from self.generate(node, at + 1, self.value(node.clauses[at + 1].iterable))
            else:
                yield self.value(node.element)

    def key(self, node: tree.Lambda, item: Any) -> Any:
        self.slots[node.parameter] = item
        return self.value(node.body)

    def compare(self, node: tree.Compare) -> Any:
        left, result = self.value(node.operands[0]), True
        for op, operand in zip(node.ops, node.operands[1:], strict=True):
            if not result:
                break
            right = self.value(operand)
            left, result = right, operations.COMPARISONS[op](left, right)
        return result

    def logical(self, node: tree.Logical) -> Any:
        for operand in node.operands[:-1]:
            value = self.value(operand)
            if bool(value) == (node.op == "or"):
                return value
        return self.value(node.operands[-1])

    def apply(self, node: tree.Call | tree.Noise | tree.Builtin | tree.Method) -> Any:
        if isinstance(node, tree.Call):
            return self.call(self.program.functions[node.function], self.named(node.arguments))
        if isinstance(node, tree.Noise):
            return getattr(noise, node.distribution)(**self.named(node.arguments), rng=self.rng)
        if isinstance(node, tree.Builtin):
            function = operations.FUNCTIONS[node.name]
        else:
            function = getattr(self.value(node.receiver), node.name)
        return function(*[self.value(x) for x in node.positional], **self.named(node.keywords))

    def named(self, arguments: tuple[tree.Argument, ...]) -> dict[str, Any]:
        return {argument.name: self.value(argument.value) for argument in arguments}


def _unpack(target: tree.Display, value: Iterable[Any]) -> list[Any]:
    """One value for each item of `target`."""
    wanted = len(target.items)
    star = next((at for at, x in enumerate(target.items) if isinstance(x, tree.Starred)), None)
    items = list(islice(value, wanted + 1) if star is None else value)
    if star is None and len(items) > wanted:
        raise ValueError(f"too many values to unpack (expected {wanted})")
    needed = wanted if star is None else wanted - 1
    if len(items) < needed:
        raise ValueError(f"not enough values to unpack (expected {needed}, got {len(items)})")
    if star is not None:
        end = star + len(items) - needed
        items[star:end] = [items[star:end]]
    return items
