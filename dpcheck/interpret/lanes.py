"""Many runs at once: each is a lane, a column of the arrays, and they walk the tree together."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpcheck.interpret.draws import Family
from dpcheck.interpret.limits import check_deadline
from dpcheck.interpret.outputs import shape_of
from dpcheck.interpret.paths import Leaf, Node, Tree
from dpcheck.interpret.sealing import Slot
from dpcheck.interpret.shapes import Shape
from dpcheck.interpret.terms import FIRST_LABEL, Flags, Floats, Indices, Kind, Term, on_arrays

LOST = -1  # the leaf and the form of a lane that left the tree
Keys = NDArray[np.uint64]
# Gives the samples of a draw in some lanes, from its centre and its width there.
Supply = Callable[[Slot, Indices, Any, Any], Floats]

_ODD = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)


@dataclass(frozen=True)
class Runs:
    """Traces, with a column for each lane.

    `samples`, `centres` and `widths` have a row for each draw, and NaN where a lane did not read
    it. In a coin's row, `centres` holds the log of the probability of the sample. `values` and
    `holes` have a row for each cell of the output.
    """

    leaves: list[Leaf]
    leaf_of: Indices
    forms: Indices
    samples: Floats
    centres: Floats
    widths: Floats
    values: Floats
    holes: Flags

    def __len__(self) -> int:
        return len(self.forms)

    def take(self, lanes: Any) -> "Runs":
        """Some of the lanes."""
        arrays = {part.name: getattr(self, part.name)[..., lanes] for part in fields(self)[1:]}
        return replace(self, **arrays)

    @cached_property
    def keys(self) -> Keys:
        """A hash of each lane's shape. A collision would only make two buckets share shifts."""
        bits = np.where(self.holes, np.inf, self.values + 0.0).view(np.uint64)
        places = (2 * np.arange(len(bits), dtype=np.uint64) + np.uint64(1)) * _ODD[0]
        mixed = (bits ^ (bits >> np.uint64(31))) * places[:, None]
        mixed = (mixed ^ (mixed >> np.uint64(29))) * _ODD[1]
        keys: Keys = (mixed ^ (mixed >> np.uint64(32))).sum(axis=0, dtype=np.uint64)
        return keys + self.forms.astype(np.uint64) * _ODD[0]

    def leaf(self, lane: int) -> Leaf:
        return self.leaves[int(self.leaf_of[lane])]

    def by_leaf(self) -> list[tuple[Leaf, Indices]]:
        """The lanes at each leaf that has any."""
        found = [lanes for lanes in groups(self.leaf_of) if self.leaf_of[lanes[0]] != LOST]
        return [(self.leaf(lanes[0]), lanes) for lanes in found]

    def shape(self, lane: int) -> Shape:
        leaf = self.leaf(lane)
        return shape_of(leaf.form, leaf.kinds, self.values[:, lane], self.holes[:, lane])


def padded(table: NDArray[Any], rows: int, fill: Any = np.nan) -> NDArray[Any]:
    """`table`, with at least `rows` rows."""
    if len(table) >= rows:
        return table
    more = np.full((rows - len(table), *table.shape[1:]), fill, dtype=table.dtype)
    return np.concatenate((table, more))


def side_by_side(*tables: Floats) -> Floats:
    """The lanes of several tables of samples, in one."""
    rows = max(map(len, tables))
    return np.concatenate([padded(table, rows) for table in tables], axis=1)


def groups(labels: NDArray[Any]) -> list[Indices]:
    """The places of each distinct label, in ascending order of both."""
    order = np.argsort(labels, kind="stable")
    ranked = labels[order]
    return np.split(order, np.flatnonzero(ranked[1:] != ranked[:-1]) + 1) if len(order) else []


def walk(tree: Tree, count: int, supply: Supply, *, random: int = 0) -> Runs:
    """Run `count` lanes. The first `random` must finish; the rest are detours and may be lost."""
    with np.errstate(all="ignore"):
        return _Walk(tree, count, supply, None).finish(random)


def walk_within(tree: Tree, leaves: Iterable[Leaf], count: int, supply: Supply) -> Runs:
    """Run `count` lanes, and lose each as soon as it leaves the paths to `leaves`."""
    nodes = {node for leaf in leaves for node in leaf.node.path()}
    with np.errstate(all="ignore"):
        return _Walk(tree, count, supply, nodes).finish(0)


def width_of(family: Family, parameter: Any) -> Any:
    """The scale of a draw, or its standard deviation if it is Gaussian."""
    if family is Family.ALPHA:
        return -1 / np.log(parameter)
    return np.sqrt(parameter) if family is Family.GAUSSIAN else parameter


class _Walk:
    def __init__(self, tree: Tree, count: int, supply: Supply, within: set[Node] | None) -> None:
        self._tree, self._count, self._supply, self._within = tree, count, supply, within
        rows = len(tree.vocabulary.families)
        self._tables = [np.full((rows, count), np.nan) for _ in range(3)]
        self._values, self._holes = np.zeros((0, count)), np.zeros((0, count), dtype=bool)
        self._leaves: list[Leaf] = []
        self._leaf_of, self._forms = np.full(count, LOST), np.full(count, LOST)
        self._waiting: list[tuple[Node, float, Indices]] = []
        self._move_to(np.arange(count))

    def finish(self, random: int) -> Runs:
        tree, grow = self._tree, self._within is None
        self._waiting = [(tree.top, 0.0, self._lanes)] if self._count else []
        while self._waiting:
            check_deadline(tree.deadline)
            node, decision, lanes = self._waiting.pop()
            self._move_to(lanes)
            tree.descend(self._visit, (node, decision), grow=grow, detour=lanes[0] >= random)
        rows = len(tree.vocabulary.families)
        samples, centres, widths = (padded(table, rows)[:rows] for table in self._tables)
        outputs = self._values, self._holes
        return Runs(self._leaves, self._leaf_of, self._forms, samples, centres, widths, *outputs)

    def _move_to(self, lanes: Indices) -> None:
        self._lanes = lanes
        self._where: Any = slice(None) if len(lanes) == self._count else lanes
        self._known: dict[Term, Any] = {}

    def _sample(self, row: int) -> Floats:
        return self._tables[0][row][self._where]  # type: ignore[no-any-return]

    def _value(self, term: Any) -> Any:
        return on_arrays(term, self._known, self._sample)

    def _visit(self, node: Node) -> float | None:
        if self._within is not None and node not in self._within:
            return None
        for slot in node.slots:
            self._draw(slot)
        if node.leaf is not None:
            self._arrive(node.leaf)
            return None
        # The first lane leads, so a run that starts with a random lane keeps it to the end.
        values, lanes = self._value(node.test), self._lanes
        first = float(values[0])
        if len(lanes) == 1:
            return first if math.isfinite(first) else None
        if values.dtype == bool:
            same = values if first else ~values
            staying = lanes[same]
            if len(staying) < len(lanes):
                self._waiting.append((node, 1 - first, lanes[~same]))
                self._move_to(staying)
            return first
        for places in groups(values):
            if places[0] == 0:
                self._move_to(lanes[places])
            elif math.isfinite(values[places[0]]):
                self._waiting.append((node, float(values[places[0]]), lanes[places]))
        return first if math.isfinite(first) else None

    def _draw(self, slot: Slot) -> None:
        row, where, law = slot.row, self._where, slot.law
        if row >= len(self._tables[0]):
            self._tables = [padded(table, 2 * row + 1) for table in self._tables]
        centre = self._value(slot.centre)
        width = width_of(slot.family, self._value(slot.parameter))
        sample = self._supply(slot, self._lanes, centre, width)
        if law is not None:
            places = law.values[:-1].searchsorted(sample)
            wanted, sample = sample, law.values[places]
            centre = np.where(sample == wanted, law.log_chances[places], -np.inf)
        samples, centres, widths = self._tables
        samples[row][where], centres[row][where], widths[row][where] = sample, centre, width

    def _arrive(self, leaf: Leaf) -> None:
        where, size = self._where, len(leaf.cells)
        self._values = padded(self._values, size, 0.0)
        self._holes = padded(self._holes, size, False)
        if len(leaf.terms) < size:
            self._values[:size, where] = leaf.constants
        for place, term in leaf.terms:
            values = self._values[place][where] = self._value(term)
            if not term.discrete:
                self._holes[place][where] = term.kind is not Kind.MIXED or values < FIRST_LABEL
        self._leaf_of[where], self._forms[where] = len(self._leaves), leaf.form_id
        self._leaves.append(leaf)
