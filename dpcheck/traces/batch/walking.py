"""Runs walk the tree of paths together, as arrays, and part at its forks.

A run that is left on its own goes on in plain floats, which is several times faster than arrays
of one. Where runs branch a lot, as in PrivTree, most of the way is walked like that.
"""

import math
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from dpcheck.constants import Neutral
from dpcheck.core.operations import Value
from dpcheck.privacy.numeric import Reals
from dpcheck.traces.batch.traces import LOST, Runs, groups, padded
from dpcheck.traces.limits import check_deadline
from dpcheck.traces.symbolic.paths import Leaf, Node, Tree
from dpcheck.traces.symbolic.vocabulary import DrawSlot
from dpcheck.traces.terms import (
    FIRST_LABEL,
    ON_FLOATS,
    Flags,
    Floats,
    Indices,
    Kind,
    Term,
    on_arrays,
)

_FEW_COLUMNS: Neutral[int] = 3  # so few go faster one by one


class Supply(Protocol):
    """Gives the samples of a draw, from its centre and its width.

    For the centre of a softmax that varies, it gets the logs of the outcomes' chances.
    """

    def many(self, slot: DrawSlot, columns: Indices, centre: Reals, width: Reals) -> Floats: ...

    def one(self, slot: DrawSlot, column: int, centre: float, width: float) -> float: ...


def walk(tree: Tree, count: int, supply: Supply, *, random: int = 0, priced: bool = True) -> Runs:
    """Make `count` runs. The first `random` must finish; the rest are detours and may be lost.

    Runs that are not to be `priced` keep no centres or widths.
    """
    with np.errstate(all="ignore"):
        return _Walk(tree, count, supply, None, priced).finish(random)


def walk_barred(tree: Tree, supply: Supply, barred: Flags) -> Runs:
    """Make a run for each column of `barred`, and lose it at the first draw that is set there.

    The last row stands for all further draws.
    """
    with np.errstate(all="ignore"):
        return _Walk(tree, barred.shape[1], supply, None, True, barred).finish(0)


def walk_within(tree: Tree, leaves: Iterable[Leaf], count: int, supply: Supply) -> Runs:
    """Make `count` runs, unpriced, and lose each as soon as it leaves the paths to `leaves`."""
    nodes = {node for leaf in leaves for node in leaf.nodes}
    with np.errstate(all="ignore"):
        return _Walk(tree, count, supply, nodes, priced=False).finish(0)


class _Walk:
    def __init__(
        self,
        tree: Tree,
        count: int,
        supply: Supply,
        within: set[Node] | None,
        priced: bool,
        barred: Flags | None = None,
    ) -> None:
        self._tree, self._count, self._supply, self._within = tree, count, supply, within
        self._priced, self._barred = priced, barred
        rows = len(tree.vocabulary.families)
        self._samples = np.full((rows, count), np.nan)
        self._centres, self._widths = np.full((2, rows * priced, count), np.nan)
        self._leaves: dict[Leaf, int] = {}
        self._leaf_of = np.full(count, LOST)
        self._cells: list[
            tuple[int, Term, slice | Indices | int, Value]
        ] = []  # place, term, traces and values
        self._waiting: list[tuple[Node, float, Indices]] = []
        self._move_to(np.arange(count))

    def finish(self, random: int) -> Runs:
        tree, grow, waiting = self._tree, self._within is None, self._waiting
        waiting.extend([(tree.top, 0.0, self._columns)] if self._count else [])
        while waiting:
            check_deadline(tree.deadline)
            node, decision, columns = waiting.pop()
            if 1 < len(columns) <= _FEW_COLUMNS:
                waiting.append((node, decision, columns[1:]))
                columns = columns[:1]
            self._move_to(columns)
            tree.descend(self._visit, (node, decision), grow=grow, detour=columns[0] >= random)
        return self._runs()

    def _runs(self) -> Runs:
        leaves, rows = list(self._leaves), len(self._tree.vocabulary.families)
        cells = max((len(leaf.cells) for leaf in leaves), default=0)
        constants = np.zeros((cells, len(leaves) + 1))  # the last column is for lost runs
        for index, leaf in enumerate(leaves):
            constants[: len(leaf.cells), index] = leaf.constants
        forms = np.array([*(leaf.form_id for leaf in leaves), LOST])[self._leaf_of]
        values = constants.take(self._leaf_of, axis=1)
        holes = np.zeros(values.shape, dtype=bool)
        for place, term, where, cell in self._cells:
            values[place][where] = cell
            if not term.discrete:
                holes[place][where] = term.kind is not Kind.MIXED or cell < FIRST_LABEL
        kept = rows * self._priced
        centres, widths = (padded(table, kept)[:kept] for table in (self._centres, self._widths))
        samples = padded(self._samples, rows)[:rows]
        return Runs(leaves, self._leaf_of, forms, samples, centres, widths, values, holes)

    def _move_to(self, columns: Indices) -> None:
        self._columns, self._alone = columns, len(columns) == 1
        self._where: slice | Indices | int = slice(None) if len(columns) == self._count else columns
        if self._alone:
            self._where = int(columns[0])
        self._known: dict[Term, Value] = {}

    def _sample(self, row: int) -> Value:
        return self._samples[row, self._where] if self._alone else self._samples[row][self._where]

    def _value(self, term: Value) -> Value:
        if self._alone:
            return on_arrays(term, self._known, self._sample, ON_FLOATS)
        return on_arrays(term, self._known, self._sample)

    def _visit(self, node: Node) -> float | None:
        if self._within is not None and node not in self._within:
            return None
        for slot in node.slots:
            if self._barred is not None and not self._admit(self._barred, slot.row):
                return None
            if not self._draw(slot):
                return None
        if node.leaf is not None:
            self._arrive(node.leaf)
            return None
        # The first trace leads, so a run that starts with a random trace keeps it to the end.
        values, columns = self._value(node.test), self._columns
        if self._alone:
            return float(values) if math.isfinite(values) else None
        first = float(values[0])
        if values.dtype == bool:
            same = values if first else ~values
            staying = columns.compress(same)
            if len(staying) < len(columns):
                self._waiting.append((node, 1 - first, columns.compress(~same)))
                self._move_to(staying)
        else:
            for places in groups(values):
                if places[0] == 0:
                    self._move_to(columns[places])
                elif math.isfinite(values[places[0]]):
                    self._waiting.append((node, float(values[places[0]]), columns[places]))
        return first if math.isfinite(first) else None

    def _admit(self, barred: Flags, row: int) -> bool:
        """Lose the traces that may not read `row`. Says whether any are left."""
        return self._lose(barred[min(row, len(barred) - 1)][self._where])

    def _lose(self, lost: Flags) -> bool:
        """Lose some of the traces at hand. Says whether any are left."""
        count = np.count_nonzero(lost)
        if count == len(self._columns):
            return False
        if count:
            self._move_to(self._columns.compress(~lost))
        return True

    def _draw(self, slot: DrawSlot) -> bool:
        """A trace whose sample cannot occur is lost. Says whether any are left."""
        row, where, law = slot.row, self._where, slot.law
        centre: Value = slot.centre
        width = slot.parameter
        if row >= len(self._samples):
            self._samples = padded(self._samples, 2 * row + 1)
            self._centres = padded(self._centres, (2 * row + 1) * self._priced)
            self._widths = padded(self._widths, (2 * row + 1) * self._priced)
        centre = self._value(centre) if type(centre) is Term else float(centre)
        chances = self._log_chances(slot) if slot.varies else None
        centre = centre if chances is None else chances
        width = slot.family.width(self._value(width) if type(width) is Term else float(width))
        if self._alone:
            sample: Value = self._supply.one(slot, int(self._columns[0]), centre, width)
            if law is not None:
                sample, centre = law.side(sample)
            if chances is not None and centre > -math.inf:
                centre = chances[int(sample), 0]
            self._samples[row, where] = sample
            if self._priced:
                self._centres[row, where], self._widths[row, where] = centre, width
        else:
            sample = self._supply.many(slot, self._columns, centre, width)
            if law is not None:
                sample, centre = law.sides(sample)
            if chances is not None:
                own = chances[sample.astype(np.intp), np.arange(len(sample))]
                centre = np.where(centre > -math.inf, own, centre)
            self._samples[row][where] = sample
            if self._priced:
                self._centres[row][where], self._widths[row][where] = centre, width
        if law is not None or not slot.family.support.has_an_end:
            return True
        return self._lose(np.logical_not(slot.family.support.spans(sample - centre)))

    def _log_chances(self, slot: DrawSlot) -> Floats:
        """Those of each outcome of a softmax, with a column for each trace at hand."""
        shape = len(self._columns)
        logits = np.stack([np.broadcast_to(self._value(each), shape) for each in slot.logits])
        logits = logits - logits.max(axis=0)
        chances: Floats = logits - np.log(np.exp(logits).sum(axis=0))
        return chances

    def _arrive(self, leaf: Leaf) -> None:
        self._leaf_of[self._where] = self._leaves.setdefault(leaf, len(self._leaves))
        for place, term in leaf.terms:
            self._cells.append((place, term, self._where, self._value(term)))
