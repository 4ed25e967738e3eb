"""The paths of a mechanism on one input, as a tree that grows only where somebody goes.

A loop that ends with probability 1 is thus unrolled as far as the traces reach. To grow a
branch, the mechanism is run again from its start, with the decisions that lead there.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dpcheck.constants import Coverage, Cutoff
from dpcheck.core.operations import Value
from dpcheck.errors import InputError
from dpcheck.privacy.families.family import Family
from dpcheck.traces.limits import (
    MAX_CELLS,
    MAX_FORKS,
    MAX_NODES,
    MAX_STEPS,
    LimitReached,
    TimedOut,
)
from dpcheck.traces.shapes import Raised, Shape
from dpcheck.traces.symbolic.accidents import ACCIDENTS, raise_as_ours, require_accident
from dpcheck.traces.symbolic.noisy import NUMBERS, Noisy, kind_of
from dpcheck.traces.symbolic.outputs import Cells, Form, Holes, shape_of, take_apart
from dpcheck.traces.symbolic.primitives import noisy_parts
from dpcheck.traces.symbolic.rewriting import Rewriter
from dpcheck.traces.symbolic.run import PIN, Arm, Deliberate, Run, Site
from dpcheck.traces.symbolic.vocabulary import APART, DrawSlot, Vocabulary
from dpcheck.traces.terms import Floats, Kind, Labels, Operand, Term, as_kind

# A detour, which no random run took, may be so many times as long as the longest that one did.
DETOUR = Cutoff(2, "aimed traces dropped, as they ran far longer than random ones or overflowed")
_DETOUR_SLACK: Coverage[tuple[int, int, int]] = 40, 5_000, 400  # forks, steps and cells on top
_NUMBER_TYPES = frozenset(NUMBERS)
_STEPS_PER_FORK: Coverage[int] = 20  # a fork takes about as long as this many steps


@dataclass(eq=False, slots=True)
class Node:
    """The draws that a path reads next, and then a fork on the value of `test`, or its end."""

    parent: Node | None = None
    decision: float = 0.0  # the value of the parent's test that leads here
    slots: list[DrawSlot] = field(default_factory=list)
    test: Term | None = None
    line: int = 0
    site: Site | None = None  # tells apart the branches of one line
    guard: bool = False  # the test only asks whether an operation raises
    leaf: Leaf | None = None
    children: dict[float, Node] = field(default_factory=dict)

    def path(self) -> list[Node]:
        """The nodes from the first to this one."""
        nodes, node = [], self
        while node.parent is not None:
            nodes.append(node)
            node = node.parent
        return nodes[::-1]


@dataclass(eq=False)
class Leaf:
    """The end of a path. Cells beyond `kinds` are the choices that the strategy reveals."""

    node: Node
    form: Form
    form_id: int
    cells: tuple[Operand, ...]
    kinds: list[Kind]
    opaque: list[Term]
    merged_lines: set[int]
    labels: Labels

    @cached_property
    def nodes(self) -> list[Node]:
        return self.node.path()

    @cached_property
    def slots(self) -> dict[int, DrawSlot]:
        """Every draw on the path, by row."""
        return {slot.row: slot for node in self.nodes for slot in node.slots}

    @cached_property
    def spreads(self) -> dict[int, tuple[Family, Operand]]:
        """The family and the exact parameter of every draw, by row."""
        return {row: (slot.family, slot.parameter) for row, slot in self.slots.items()}

    @cached_property
    def constants(self) -> Floats:
        """The cells as an array, with 0 for each term."""
        return np.array([0.0 if type(cell) is Term else cell for cell in self.cells])

    @cached_property
    def terms(self) -> list[tuple[int, Term]]:
        """The cells that depend on noise, with their places."""
        return [(place, cell) for place, cell in enumerate(self.cells) if type(cell) is Term]

    @cached_property
    def has_one_shape(self) -> bool:
        """Whether every cell that depends on noise is a hole in every run."""
        return not any(term.discrete or term.kind is Kind.MIXED for _, term in self.terms)

    def shape(self, values: Cells, holes: Holes) -> Shape:
        """The shape of one run's output, from the value of each cell and whether it is a hole."""
        return shape_of(self.form, self.kinds, values, holes, self.labels)

    @property
    def raised(self) -> Raised | None:
        return self.form[0] if isinstance(self.form[0], Raised) else None


# Sees each node on a way down, and gives the value of its test to follow, or None to stop.
Visitor = Callable[[Node], float | None]


class _Stop(BaseException):
    """The visitor has seen enough."""


class Tree:
    """The paths of `code` on `arguments`."""

    def __init__(self, code: Arm, arguments: Mapping[str, Value], vocabulary: Vocabulary) -> None:
        self.code, self.arguments, self.vocabulary = code, arguments, vocabulary
        self.deadline: float | None = None
        self.top = Node()  # its one child, 0, is where every path starts
        self.nodes: list[Node] = []
        self.leaves: list[Leaf] = []
        self.coins: list[tuple[Site, Value, Value]] = []  # the first path's calls of `bernoulli`
        self.work = 0  # spent on growing, in steps
        self.max_work: int | None = None
        self.detour_allowance = math.inf  # the steps that detours may still spend

    def descend(
        self, visit: Visitor, start: tuple[Node, float] | None = None, *, grow: bool, detour: bool
    ) -> None:
        """Go down from a node's child, as `visit` directs. A `detour` that gets long is dropped."""
        parent, decision = start or (self.top, 0.0)
        while (node := parent.children.get(decision)) is not None:
            following = visit(node)
            if following is None:
                return
            parent, decision = node, following
        if not grow or (detour and self.detour_allowance <= 0):
            return
        if self.max_work is not None and self.work > self.max_work:
            raise LimitReached("path explosion: nearly every run takes a path of its own")
        try:
            _Growth(self, parent, decision, visit, detour).run()
        except _Stop:
            pass
        except (LimitReached, OverflowError, RecursionError) as limit:
            if not detour or isinstance(limit, TimedOut):
                raise

    @contextmanager
    def allowing(self, steps: int) -> Iterator[None]:
        """Let detours grow the tree by only so much."""
        self.detour_allowance = steps
        try:
            yield
        finally:
            self.detour_allowance = math.inf

    def follow(self, leaf: Leaf) -> None:
        """Grow the path that takes the same decisions as a path of another tree."""
        decisions = iter([node.decision for node in leaf.nodes[1:]])

        def visit(node: Node) -> float | None:
            decision = next(decisions, None)
            if node.test is None or decision is None:
                return None
            return decision if node.test.kind is not Kind.BOOL or decision in (0, 1) else None

        self.descend(visit, grow=True, detour=True)

    def frontier(self) -> Iterator[tuple[Node, float]]:
        """The sides of yes-or-no forks that have not been grown."""
        for node in list(self.nodes):
            if node.test is not None and node.test.kind is Kind.BOOL:
                yield from ((node, side) for side in (0.0, 1.0) if side not in node.children)


def copied(value: Value) -> Value:
    """A deep copy for one run to change. Constants refuse changes, so they are shared."""
    if type(value) is dict:
        return {key: copied(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        if _NUMBER_TYPES.issuperset(map(type, value)):
            return value[:]
        return type(value)([item if type(item) in NUMBERS else copied(item) for item in value])
    return value


class _Growth:
    """One run, which retraces the way to a node and adds the nodes beyond it."""

    def __init__(self, tree: Tree, parent: Node, decision: float, visit: Visitor, detour: bool):
        self._tree, self._visit, self._detour = tree, visit, detour
        self._parent, self._decision = parent, decision
        self._known = [*(node.decision for node in parent.path()), decision][1:]
        self._decided: dict[Term, Value] = {}
        self._slots_seen = 0
        vocabulary = tree.vocabulary
        self._rewriter = Rewriter(vocabulary, tree.arguments.get(APART))
        self._max_forks, self._max_cells, max_steps = MAX_FORKS, MAX_CELLS, MAX_STEPS
        if detour:
            forks, steps, cells = _DETOUR_SLACK
            self._max_forks = DETOUR.at * vocabulary.most_forks + forks
            self._max_cells = DETOUR.at * vocabulary.most_cells + cells
            max_steps = DETOUR.at * vocabulary.most_steps + steps
        self._run = Run(
            self._decide,
            vocabulary.exemptions,
            merges=vocabulary.strategy.merges,
            max_steps=max_steps,
            deadline=tree.deadline,
        )

    def run(self) -> None:
        tree, run = self._tree, self._run
        try:
            leaf = self._leaf(*self._output())
        finally:
            work = run.steps + _STEPS_PER_FORK * (len(self._decided) + 1)
            tree.work += work
            tree.detour_allowance -= work * self._detour
        vocabulary = tree.vocabulary
        if not self._detour:
            vocabulary.most_forks = max(vocabulary.most_forks, len(self._decided))
            vocabulary.most_steps = max(vocabulary.most_steps, run.steps)
            vocabulary.most_cells = max(vocabulary.most_cells, len(leaf.form))
        if not tree.leaves:
            tree.coins = run.coins
        tree.leaves.append(leaf)
        self._visit(leaf.node)

    def _output(self) -> tuple[Form, list[Value]]:
        run = self._run
        try:
            frame = copied(dict(self._tree.arguments))
            run.pin = frame.pop(PIN, None)
            output = self._tree.code(run, frame)
            return take_apart(output, self._max_cells)
        except (InputError, RecursionError):
            raise
        except Deliberate as error:
            kind, message, line = error.args
            return (Raised(kind, str(message), line, deliberate=True),), noisy_parts(message)
        except ACCIDENTS as error:
            require_accident(error)
            return (Raised(type(error).__name__, str(error), run.line, deliberate=False),), []

    def _decide(self, value: Noisy, guard: bool) -> Value:
        try:
            test = self._rewriter.term_of(value)
            if type(test) is Term and test not in self._decided:
                self._decided[test] = as_kind(self._way(test, guard), test.kind)
        except ACCIDENTS as error:  # which must not pass for the mechanism's
            raise_as_ours(error)
        return self._decided[test] if type(test) is Term else test

    def _way(self, test: Term, guard: bool) -> float:
        place = len(self._decided)
        if place < len(self._known):
            self._slots_seen = len(self._rewriter.slots)
            return self._known[place]
        if place >= self._max_forks:
            raise LimitReached(
                f"a loop near line {self._run.line} may never end: "
                f"one run branched on noise over {self._max_forks:,} times"
            )
        node = self._add_node()
        node.test, node.guard, node.site = test, guard, self._run.site
        decision = self._visit(node)
        if decision is None:
            raise _Stop
        self._parent, self._decision = node, decision
        return decision

    def _add_node(self) -> Node:
        if len(self._tree.nodes) >= MAX_NODES:
            raise LimitReached(f"path explosion: the runs took over {MAX_NODES:,} branches")
        slots = self._rewriter.slots
        node = Node(self._parent, self._decision, slots[self._slots_seen :], line=self._run.line)
        self._slots_seen = len(slots)
        self._parent.children[self._decision] = node
        self._tree.nodes.append(node)
        return node

    def _leaf(self, form: Form, values: list[Value]) -> Leaf:
        vocabulary, rewriter = self._tree.vocabulary, self._rewriter
        cells = [rewriter.cell(value) for value in values]
        # An index counts even if all that it could look up is alike, as that may be so on one side.
        choices = {id(each): each for each in (*self._run.indices, *rewriter.choices)}
        vocabulary.has_choices |= bool(choices)
        vocabulary.made_merges |= bool(self._run.merged_lines)
        revealed: tuple[Hashable, ...] = ()
        if vocabulary.strategy.reveals:
            cells.extend([rewriter.cell(choice) for choice in choices.values()])
            revealed = len(cells), *self._decided.values()
        form_id = vocabulary.forms.setdefault((form, revealed), len(vocabulary.forms))
        node, kinds = self._add_node(), [kind_of(value) for value in values]
        node.leaf = Leaf(
            node,
            form,
            form_id,
            tuple(cells),
            kinds,
            rewriter.opaque,
            self._run.merged_lines,
            vocabulary.labels,
        )
        return node.leaf
