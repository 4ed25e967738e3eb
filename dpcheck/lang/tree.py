"""The tree that a mechanism becomes. It is lowered to the core, and printed by the extractor.

Every node means what the same construct means in Python, aliasing and order of evaluation
included. Names are resolved: a `Local` lives in the one flat frame of its function's call, since
variables of comprehensions and lambdas get a slot of their own there.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from dpcheck.core.spans import Span as Span

BinaryOperator = Literal["+", "-", "*", "/", "//", "%", "**", "<<", ">>", "&", "|", "^"]
UnaryOperator = Literal["-", "+", "not"]
Comparison = Literal["<", "<=", ">", ">=", "==", "!=", "in", "not in", "is", "is not"]
Distribution = Literal[
    "laplace",
    "geometric",
    "bernoulli",
    "discrete_gaussian",
    "gaussian",
    "exponential",
    "softmax_choice",
    "uniform_int",
]


@dataclass(frozen=True)
class Node:
    """Nodes compare by structure, whatever their place; key a table of places by `id` or span."""

    span: Span = field(compare=False, repr=False)


@dataclass(frozen=True)
class Constant(Node):
    """A literal, or a constant of `math`, which `text` spells as the author did."""

    value: bool | int | float | str | None
    text: str = field(compare=False)


@dataclass(frozen=True)
class Local(Node):
    """A variable. In a comprehension or lambda, `name` is the author's plus `@` and a number."""

    name: str


@dataclass(frozen=True)
class Global(Node):
    """A module-level constant: `Program.constants[name]`."""

    name: str


@dataclass(frozen=True)
class Display(Node):
    """`[a, b]` or `(a, b)`. As a target, it unpacks. Items may be `Starred`."""

    kind: Literal["list", "tuple"]
    items: tuple[Expr, ...]


@dataclass(frozen=True)
class Starred(Node):
    """`*value`, only as an item of a `Display`."""

    value: Expr


@dataclass(frozen=True)
class DictDisplay(Node):
    """`{k: v}`. Each item is a tuple `Display` of key and value."""

    items: tuple[Display, ...]


@dataclass(frozen=True)
class Unary(Node):
    op: UnaryOperator
    operand: Expr


@dataclass(frozen=True)
class Binary(Node):
    op: BinaryOperator
    left: Expr
    right: Expr


@dataclass(frozen=True)
class Compare(Node):
    """`a < b <= c`: one more operand than operators. `is` has None, True or False beside it."""

    ops: tuple[Comparison, ...]
    operands: tuple[Expr, ...]


@dataclass(frozen=True)
class Logical(Node):
    """`and` or `or`: stops early, and gives the deciding operand."""

    op: Literal["and", "or"]
    operands: tuple[Expr, ...]


@dataclass(frozen=True)
class Conditional(Node):
    test: Expr
    then: Expr
    otherwise: Expr


@dataclass(frozen=True)
class Index(Node):
    """`container[index]`, also as a target."""

    container: Expr
    index: Expr


@dataclass(frozen=True)
class Slice(Node):
    """`start:stop:step`, only as the index of an `Index`."""

    start: Expr | None
    stop: Expr | None
    step: Expr | None


@dataclass(frozen=True)
class Clause(Node):
    """`for target in iterable if condition ...` in a comprehension."""

    target: Expr
    iterable: Expr
    conditions: tuple[Expr, ...]


@dataclass(frozen=True)
class Comprehension(Node):
    """For a dict, `element` is a tuple `Display` of key and value.

    A generator is lazy, as in Python, and stands only as an argument or a `Clause`'s iterable.
    """

    kind: Literal["list", "dict", "generator"]
    element: Expr
    clauses: tuple[Clause, ...]


@dataclass(frozen=True)
class Lambda(Node):
    """Only as `key=`. A named key (`abs`, a helper, `scores.get`) becomes a lambda too."""

    parameter: str
    body: Expr


@dataclass(frozen=True)
class Argument(Node):
    """An argument, with the name of the parameter that it binds to however it was passed."""

    name: str
    value: Expr
    by_keyword: bool = field(compare=False)


@dataclass(frozen=True)
class Call(Node):
    """A call of `Program.functions[function]`. Parameters left out take their defaults."""

    function: str
    arguments: tuple[Argument, ...]


@dataclass(frozen=True)
class Noise(Node):
    """A draw, or one for each element if the centre is a list or tuple (nested or not).

    Arguments are in source order: `center` with one of `scale`, `alpha`, `sigma` and `sigma_sq`;
    or `p`; or `n`; or `scores` and `scale`, which make one draw however many the scores.
    """

    distribution: Distribution
    arguments: tuple[Argument, ...]


@dataclass(frozen=True)
class Builtin(Node):
    """A call of `library.FUNCTIONS[name]`, such as `len`, `math.exp` or `Fraction`."""

    name: str
    positional: tuple[Expr, ...]
    keywords: tuple[Argument, ...]


@dataclass(frozen=True)
class Method(Node):
    """A call of a method of a list, tuple or dict: one of `library.METHODS`."""

    receiver: Expr
    name: str
    positional: tuple[Expr, ...]
    keywords: tuple[Argument, ...]


Expr = (
    Constant
    | Local
    | Global
    | Display
    | Starred
    | DictDisplay
    | Unary
    | Binary
    | Compare
    | Logical
    | Conditional
    | Index
    | Slice
    | Comprehension
    | Lambda
    | Call
    | Noise
    | Builtin
    | Method
)


@dataclass(frozen=True)
class Assign(Node):
    """`a = b = value`. A target is a `Local`, an `Index` or a `Display` of targets."""

    targets: tuple[Expr, ...]
    value: Expr
    annotation: str | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Update(Node):
    """`target += value` and the like; in place on a list. The target is evaluated once."""

    target: Local | Index
    op: BinaryOperator
    value: Expr


@dataclass(frozen=True)
class Evaluate(Node):
    """An expression run for its effect."""

    value: Expr


@dataclass(frozen=True)
class If(Node):
    test: Expr
    body: Block
    otherwise: Block


@dataclass(frozen=True)
class For(Node):
    """`otherwise` is the loop's `else`."""

    target: Expr
    iterable: Expr
    body: Block
    otherwise: Block


@dataclass(frozen=True)
class While(Node):
    test: Expr
    body: Block
    otherwise: Block


@dataclass(frozen=True)
class Jump(Node):
    kind: Literal["break", "continue", "pass"]


@dataclass(frozen=True)
class Return(Node):
    value: Expr | None


@dataclass(frozen=True)
class Assert(Node):
    test: Expr
    message: Expr | None


@dataclass(frozen=True)
class Raise(Node):
    exception: type[Exception]
    message: Expr | None


Statement = Assign | Update | Evaluate | If | For | While | Jump | Return | Assert | Raise
Block = tuple[Statement, ...]


@dataclass(frozen=True)
class Parameter(Node):
    """`annotation` is text in a normal form (`list[int]`), whatever alias the author used.

    `default` is None if there is none; else a `Global`, whose value was fixed at definition.
    """

    name: str
    annotation: str | None = field(compare=False)
    default: Global | None
    keyword_only: bool


@dataclass(frozen=True)
class Function(Node):
    name: str
    parameters: tuple[Parameter, ...]
    body: Block
    returns: str | None = field(compare=False)
    docstring: str | None = field(compare=False)
    source: str = field(compare=False, repr=False)  # the lines from `def` to the end


@dataclass(frozen=True)
class Program:
    """A mechanism (`main`), with the functions and constants that it reaches.

    Lists and dicts among the constants are `frozen.FrozenList` and `frozen.FrozenDict`, which
    refuse to change. A default's constant is named `function.parameter`.
    """

    name: str
    functions: Mapping[str, Function]
    constants: Mapping[str, Any]

    @property
    def main(self) -> Function:
        return self.functions[self.name]

    def defaults(self, function: Function) -> dict[str, Any]:
        """The default values of `function`, by parameter."""
        return {p.name: self.constants[p.default.name] for p in function.parameters if p.default}


def children(node: Node) -> Iterator[Node]:
    """The nodes directly under `node`."""
    for value in vars(node).values():
        for item in value if isinstance(value, tuple) else (value,):
            if isinstance(item, Node):
                yield item


def walk(node: Node) -> Iterator[Node]:
    """`node` and everything under it, parents first."""
    pending = [node]
    while pending:
        node = pending.pop()
        yield node
        pending += reversed([*children(node)])


def in_source_order(nodes: Iterable[Node]) -> list[int]:
    """The places of `nodes`, in the order in which the source has them."""
    starts = [(node.span.line, node.span.column) for node in nodes]
    return sorted(range(len(starts)), key=starts.__getitem__)


def assigned(node: Node) -> Iterator[Local | Index]:
    """The variables and items that `node` itself assigns to."""
    pending: list[Expr] = []
    if isinstance(node, Assign):
        pending += node.targets
    elif isinstance(node, Update | For | Clause):
        pending.append(node.target)
    while pending:
        target = pending.pop()
        if isinstance(target, Local | Index):
            yield target
        elif isinstance(target, Display):
            pending += target.items
        elif isinstance(target, Starred):
            pending.append(target.value)
