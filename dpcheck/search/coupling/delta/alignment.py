"""Finds the draws that one input makes and the other lacks, as for a key that only one has.

Two draws are taken for twins if raising each alone does the same to the output.
"""

from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np

from dpcheck.constants import Patience
from dpcheck.search.coupling.delta.probes import probed
from dpcheck.traces.batch.traces import LOST
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.symbolic.compiler import Marked
from dpcheck.traces.symbolic.paths import Tree
from dpcheck.traces.symbolic.vocabulary import Apart
from dpcheck.traces.terms import Indices

_FAR: Patience[float] = 2.0**30  # widths
_MOST_DRAWS: Patience[int] = 300

# A draw's line and number there; and what tells it from others, the most telling first.
Known = tuple[tuple[int, int], tuple[Hashable, ...]]


def set_apart(pair: TreePair, inputs: tuple[Any, Any]) -> tuple[Any, Any]:
    """The inputs, marked with the draws that have no twin."""
    if max(len(side.leaves[0].slots) for side in (pair.left, pair.right)) > _MOST_DRAWS:
        return inputs
    ours, theirs = _draws(pair.left), _draws(pair.right)
    twins = _twins(ours, theirs)
    marked = []
    for side, (private, draws) in enumerate(zip(inputs, (ours, theirs), strict=True)):
        matched = {each[side] for each in twins}
        alone = frozenset(name for at, (name, _) in enumerate(draws) if at not in matched)
        marked.append(Marked(private, Apart(repr(private), alone)) if alone else private)
    return marked[0], marked[1]


def _draws(tree: Tree) -> list[Known]:
    """Those of the run in which all noise is low."""

    def low(columns: int) -> Any:
        movable = [family.support.movable for family in tree.vocabulary.families]
        return np.tile(np.where(movable, -_FAR, 0.0)[:, None], columns)

    probed(tree, low(1))  # which may meet further rows
    base = probed(tree, low(1))
    if base.forms[0] == LOST:
        return []
    slots = list(base.leaf(0).slots.values())
    noise = low(len(slots))
    for column, slot in enumerate(slots):
        noise[slot.row, column] = _FAR if slot.law is None else slot.law.values[-1]
    runs, counts, known = probed(tree, noise), Counter[int](), list[Known]()
    for column, slot in enumerate(slots):
        counts[slot.line] += 1
        ended = runs.forms[column] != LOST
        values = tuple(runs.values[: len(runs.leaf(column).cells), column]) if ended else ()
        marks = slot.line, ended and runs.shape(column), values, base.centres[slot.row, 0]
        known.append(((slot.line, counts[slot.line]), marks))
    return known


def _twins(ours: list[Known], theirs: list[Known]) -> list[tuple[int, int]]:
    """The places of the twins, in the order that makes them most alike."""
    if not ours or not theirs:
        return []
    ours_coded, theirs_coded = _coded(ours, theirs)
    best = np.zeros((len(ours) + 1, len(theirs) + 1))
    for i, marks in enumerate(ours_coded):
        alike = theirs_coded == marks
        likeness = np.where(alike[:, :2].all(axis=1), 3.0 + alike[:, 2:].sum(axis=1), -1.0)
        best[i + 1, 1:] = np.maximum.accumulate(np.maximum(best[i, :-1] + likeness, best[i, 1:]))
    twins, i, j = [], len(ours), len(theirs)
    while i and j:
        if best[i][j] == best[i - 1][j]:
            i -= 1
        elif best[i][j] == best[i][j - 1]:
            j -= 1
        else:
            i, j = i - 1, j - 1
            twins.append((i, j))
    return twins


def _coded(*sides: list[Known]) -> list[Indices]:
    """A row for each draw of each side, with numbers in place of its marks, to compare quickly."""
    codes: dict[Hashable, int] = {}
    return [
        np.array([[codes.setdefault(mark, len(codes)) for mark in marks] for _, marks in side])
        for side in sides
    ]
