"""The values and sizes at which a mechanism's behaviour may change, read from its source.

This only steers the input generator, so it is a rough analysis: variables are told apart by name
alone, whatever function they are in and whenever they are assigned.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from dpcheck.constants import Coverage, Cutoff, Skips
from dpcheck.core import operations
from dpcheck.inputs.flows import private_names, reads
from dpcheck.lang import tree
from dpcheck.privacy.neighbors import Number, is_number, magnitude, numbers_in

# Beyond this, floats are too coarse for a step of 1 and its noise.
LARGEST_VALUE = Cutoff(2**40, "constants of the code too large to try")
# Bounds on the work: values kept for one expression, constants kept, rounds of propagation.
MOST_FOLDED: Coverage[int] = 16
MOST_CONSTANTS = Cutoff(40, "constants of the code not tried, as it has many")
MOST_HUGE: Coverage[int] = 4
ROUNDS: Coverage[int] = 3
LARGEST_EXPONENT: Coverage[int] = 64


@dataclass(frozen=True)
class CodeConstants:
    thresholds: tuple[Number, ...]  # what data or noise is compared with, or clipped to
    numbers: tuple[Number, ...]  # the thresholds, then every other constant and public number
    sizes: tuple[int, ...]  # what lengths, indices and counters are compared with
    words: tuple[str, ...]  # string constants, those used as keys or compared with first
    huge: tuple[Number, ...] = ()  # the thresholds and limits that are too large to be `numbers`
    totals: tuple[Number, ...] = ()  # what anything that comes from the input is weighed against
    exponential: bool = False  # whether it calls `math.exp`, which may underflow on a long input
    skips: Skips = field(default_factory=Skips, compare=False)


def find_constants(
    program: tree.Program, arguments: Mapping[str, Any], limits: Any = ()
) -> CodeConstants:
    """The constants of `program`, given all its public arguments and the input's `limits`."""
    nodes = [node for function in program.functions.values() for node in tree.walk(function)]
    facts = _Facts(program, arguments, nodes)
    thresholds: list[Any] = []
    sizes = [len(v) for v in (*arguments.values(), *program.constants.values()) if _is_table(v)]
    for node in nodes:
        operands = _weighed(node)
        known = [value for operand in operands for value in facts.values(operand)]
        if isinstance(node, tree.Slice | tree.Index) or any(map(facts.counts, operands)):
            sizes += [abs(int(number)) for number in _usable(known)]
        if not any(map(facts.counts, operands)) and not isinstance(node, tree.Slice):
            thresholds += known if not isinstance(node, tree.Index) else _words(known)
    everything = thresholds + [value for node in nodes for value in facts.values(node)]
    everything += [*arguments.values(), limits]
    numbers, skips = _distinct(everything), Skips()
    skips.add(LARGEST_VALUE, sum(LARGEST_VALUE.at < magnitude(n) < math.inf for n in numbers))
    huge = [
        n for n in _distinct([*thresholds, limits]) if LARGEST_VALUE.at < magnitude(n) < math.inf
    ]
    small = [n for n in numbers if magnitude(n) <= LARGEST_VALUE.at]
    for found in (small, set(_words(everything))):
        skips.add(MOST_CONSTANTS, len(found) - MOST_CONSTANTS.at)
    return CodeConstants(
        thresholds=_usable(thresholds),
        numbers=_usable(everything),
        sizes=tuple(sorted(set(sizes))),
        words=tuple(dict.fromkeys(_words(everything)))[: MOST_CONSTANTS.at],
        huge=tuple(huge[:MOST_HUGE]),
        totals=tuple(_totals(program, nodes, facts)[: MOST_CONSTANTS.at]),
        exponential=any(isinstance(n, tree.Builtin) and n.name == "math.exp" for n in nodes),
        skips=skips,
    )


def _totals(program: tree.Program, nodes: list[tree.Node], facts: "_Facts") -> list[Number]:
    """The public numbers that private ones are compared with, clipped to or wrapped at."""
    private, found = private_names(program), []
    for node in nodes:
        masks = isinstance(node, tree.Binary) and node.op == "&"
        operands = tuple(tree.children(node)) if masks else _weighed(node)
        if not isinstance(node, tree.Noise) and any(reads(x, private) for x in operands):
            pending = list(operands)
            while pending:
                if not reads(part := pending.pop(), private):
                    found += facts.values(part)
                elif isinstance(part, tree.Binary) and part.op in ("+", "-"):
                    pending += tree.children(part)
    return [number for number in _distinct(found) if magnitude(number) < math.inf]


def _weighed(node: tree.Node) -> tuple[tree.Node, ...]:
    """The operands that `node` weighs against each other, or against a position."""
    match node:
        case (
            tree.Compare(operands=operands) | tree.Builtin(name="min" | "max", positional=operands)
        ):
            return operands
        case tree.Builtin(name="range", positional=(_, stop, step)):
            return stop, step
        case tree.Binary(op="%" | "//"):
            return node.left, node.right
        case tree.Noise():
            return tuple(each.value for each in node.arguments if each.name == "center")
        case tree.Index(index=index):
            return (index,)
        case tree.Slice():
            return tuple(tree.children(node))
    return ()


class _Facts:
    """Which names may hold which constants, and which may hold a length, an index or a counter."""

    def __init__(
        self, program: tree.Program, arguments: Mapping[str, Any], nodes: list[tree.Node]
    ) -> None:
        self._constants = program.constants
        self._held: dict[str, list[Any]] = defaultdict(list)
        self._counters: set[str] = set()
        self._folded: dict[int, list[Any]] = {}
        for function in program.functions.values():
            given = arguments if function is program.main else program.defaults(function)
            for name, value in given.items():
                self._held[name].append(value)
        for _ in range(ROUNDS):
            for node in nodes:
                self._learn(node)
            self._folded.clear()

    def _learn(self, node: tree.Node) -> None:
        match node:
            case tree.Assign(targets=targets, value=value):
                for target in targets:
                    self._bind(target, value)
            case tree.Call(arguments=arguments):
                for argument in arguments:
                    self._bind(tree.Local(node.span, argument.name), argument.value)
            case tree.Update(target=tree.Local(name=name), value=tree.Constant(value=1)):
                self._counters.add(name)
            case (
                tree.For(target=target, iterable=source)
                | tree.Clause(target=target, iterable=source)
            ):
                if isinstance(source, tree.Builtin) and source.name in ("range", "enumerate"):
                    names = (
                        each.name for each in tree.walk(target) if isinstance(each, tree.Local)
                    )
                    self._counters.add(next(names, ""))

    def _bind(self, target: tree.Node, value: tree.Node) -> None:
        if isinstance(target, tree.Display) and isinstance(value, tree.Display):
            for part, item in zip(target.items, value.items, strict=False):
                self._bind(part, item)
        elif isinstance(target, tree.Local):
            held = self._held[target.name]
            held += [each for each in self.values(value) if each not in held]
            del held[MOST_FOLDED:]
            if self.counts(value):
                self._counters.add(target.name)

    def counts(self, node: tree.Node) -> bool:
        """Whether `node` may be a length, an index or a counter, give or take some arithmetic."""
        match node:
            case tree.Builtin(name="len"):
                return True
            case tree.Builtin(
                name="sum",
                positional=(tree.Comprehension(element=tree.Constant() | tree.Compare()),),
            ):
                return True
            case tree.Local(name=name):
                return name in self._counters
            case tree.Binary(op="/"):
                return self.counts(node.left)
            case tree.Binary() | tree.Unary() | tree.Noise() | tree.Argument():
                return any(map(self.counts, tree.children(node)))
        return False

    def values(self, node: tree.Node) -> list[Any]:
        """Values that `node` may take whatever the private input is."""
        if id(node) not in self._folded:
            self._folded[id(node)] = list(self._fold(node))[:MOST_FOLDED]
        return self._folded[id(node)]

    def _fold(self, node: tree.Node) -> Iterator[Any]:
        match node:
            case tree.Constant(value=value):
                yield value
            case tree.Global(name=name):
                yield self._constants[name]
            case tree.Local(name=name):
                yield from self._held[name]
            case tree.Display(items=items):
                yield from (value for item in items for value in self.values(item))
            case tree.Unary(op="-", operand=operand):
                yield from (-value for value in self.values(operand) if is_number(value))
            case tree.Binary(op=op, left=left, right=right):
                for a, b in product(
                    *(_distinct(self.values(x))[:MOST_FOLDED] for x in (left, right))
                ):
                    yield from _applied(op, a, b)


def _applied(op: tree.BinaryOperator, a: Number, b: Number) -> Iterator[Number]:
    if (op in ("**", "<<") and magnitude(b) > LARGEST_EXPONENT) or magnitude(a) == math.inf:
        return
    try:
        yield operations.BINARY[op](a, b)
    except (ArithmeticError, TypeError, ValueError):
        return


def _is_table(value: Any) -> bool:
    return isinstance(value, list | tuple | dict)


def _distinct(values: Iterable[Any]) -> list[Number]:
    numbers = (n for value in values for n in numbers_in(value) if not isinstance(n, bool))
    return list(dict.fromkeys(numbers))


def _usable(values: Iterable[Any]) -> tuple[Number, ...]:
    small = [n for n in _distinct(values) if magnitude(n) <= LARGEST_VALUE.at]
    return tuple(small[: MOST_CONSTANTS.at])


def _words(values: Iterable[Any]) -> list[str]:
    words: list[str] = []
    for value in values:
        words += _words(value) if _is_table(value) else [value] if isinstance(value, str) else []
    return words
