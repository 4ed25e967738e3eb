"""What a softmax pays for where one coupling serves all outputs: the range of its logits' moves."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from dpcheck.core.operations import Value
from dpcheck.privacy.claims import Claim
from dpcheck.privacy.families import COIN, SOFTMAX
from dpcheck.privacy.families.family import Family
from dpcheck.privacy.numeric import Rational
from dpcheck.traces.batch.traces import LOST, Runs, groups
from dpcheck.traces.symbolic.paths import Leaf
from dpcheck.traces.terms import Floats, Indices, Operand, Term, on_arrays


def priced_as(family: Family, claim: Claim) -> Family:
    """Where each output has its own coupling, a softmax is a coin like any other."""
    return COIN if family is SOFTMAX and claim.by_output else family


def logit_range(ours: Sequence[Rational], theirs: Sequence[Rational]) -> Fraction | None:
    """The largest move of a logit less the smallest; None if the outcomes differ."""
    moves = [Fraction(a) - Fraction(b) for a, b in zip(ours, theirs, strict=False)]
    return max(moves) - min(moves) if len(ours) == len(theirs) else None


def logit_ranges(left: Runs, right: Runs, rows: slice) -> tuple[Floats, Floats]:
    """That range in each of `rows` of each trace, or NaN; and the size of the logits."""
    ranges, sizes = np.full((2, *left.samples[rows].shape), np.nan)
    for ours, theirs, columns in by_paths(left, right):
        for place, row in enumerate(range(rows.start, rows.stop)):
            if row in ours.slots and row in theirs.slots:
                first = _evaluated(ours.slots[row].logits, left, columns)
                second = _evaluated(theirs.slots[row].logits, right, columns)
                spread = np.ptp(first - second, axis=0) if len(first) == len(second) else np.inf
                ranges[place, columns] = np.nan_to_num(spread, nan=np.inf, posinf=np.inf)
                sizes[place, columns] = np.abs(first).max(axis=0) + np.abs(second).max(axis=0)
    return ranges, sizes


def by_paths(left: Runs, right: Runs) -> Iterator[tuple[Leaf, Leaf, Indices]]:
    """The traces that take each pair of paths."""
    ended = np.flatnonzero((left.leaf_of != LOST) & (right.leaf_of != LOST))
    for places in groups((left.leaf_of * len(right.leaves) + right.leaf_of)[ended]):
        columns = ended[places]
        yield left.leaf(columns[0]), right.leaf(columns[0]), columns


def _evaluated(logits: Sequence[Operand], runs: Runs, columns: Indices) -> Floats:
    known: dict[Term, Value] = {}
    values = (on_arrays(each, known, lambda row: runs.samples[row, columns]) for each in logits)
    return np.stack(np.broadcast_arrays(*values)).reshape(len(logits), -1)
