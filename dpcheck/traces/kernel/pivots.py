"""The pivot rule: one draw for each hole takes whatever shift the hole demands.

Why it is sound. The other draws move by constants, so the map from left traces to right traces has
the Jacobian det(left) / det(right), where each is the determinant of the slopes of the holes in the
pivots. Both are checked to be 1 or -1 on every trace, so the map keeps volume. Slopes alone do not
make it one-to-one (think of `abs`), so each trace is also carried back, by the same procedure,
which sees only the right trace. Where that returns the left trace, the map has an inverse.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpcheck.constants import Margin, Patience
from dpcheck.traces.batch.sampling import NoiseSource
from dpcheck.traces.batch.slopes import slopes
from dpcheck.traces.batch.traces import Runs, groups, padded
from dpcheck.traces.kernel.certificate import Coupling
from dpcheck.traces.kernel.shifts import TreePair, carry, same_output, same_shape
from dpcheck.traces.symbolic.paths import Leaf, Tree
from dpcheck.traces.terms import Flags, Floats, Indices, Term

MAX_PIVOTS: Patience[int] = 12  # the slopes of every hole in every draw are held for every trace
# Which way the holes are pushed before a second and a third search.
_RESTARTS: Patience[tuple[float, ...]] = (1.0, -1.0)
_NEWTON_STEPS: Patience[int] = 2  # one is exact unless it crosses a kink
_MARGIN: Margin[float] = 1e-9
_MOST_REACH: Margin[float] = 8.0  # times the largest centre; a certificate cannot widen the margin


def dependent_rows(leaf: Leaf) -> list[int]:
    """The rows whose centre depends on earlier draws."""
    return [row for row, slot in leaf.slots.items() if type(slot.centre) is Term]


@dataclass(frozen=True)
class Pivots:
    """The pivots of each trace: `cells` and `rows` have a line for each, and -1 beyond the last."""

    cells: Indices
    rows: Indices
    reach: Floats

    @staticmethod
    def of(couplings: Sequence[Coupling], which: Indices) -> "Pivots":
        table = np.full((2, max(len(c.pivots) for c in couplings), len(couplings)), -1)
        for place, coupling in enumerate(couplings):
            table[:, : len(coupling.pivots), place] = np.transpose(coupling.pivots)
        reach = np.array([coupling.reach for coupling in couplings])
        return Pivots(table[0][:, which], table[1][:, which], reach[which])

    def take(self, columns: Indices) -> "Pivots":
        return Pivots(self.cells[:, columns], self.rows[:, columns], self.reach[columns])

    def inverse_slopes(self, runs: Runs) -> tuple[Floats, Flags]:
        """For each trace, how the pivots move when the holes do; and whether volume is kept."""
        size = len(self.rows)
        matrices = np.tile(np.eye(size), (len(runs), 1, 1))
        for columns in groups(np.dot(_DISTINCT[:size], self.cells)):
            cells = [cell for cell in self.cells[:, columns[0]].tolist() if cell >= 0]
            table, count = slopes(runs.take(columns), cells), len(cells)
            chosen = table[:, self.rows[:count, columns], np.arange(len(columns))]
            matrices[columns, :count, :count] = chosen.transpose(2, 0, 1)
        if (matrices == np.eye(size)).all():
            return matrices, np.ones(len(runs), dtype=bool)
        unit = np.abs(np.abs(np.linalg.det(np.nan_to_num(matrices))) - 1) < _MARGIN**1.5
        unit &= np.isfinite(matrices).all(axis=(1, 2))
        matrices[~unit] = np.eye(size)
        return np.linalg.inv(matrices).astype(np.float64), unit

    def push(self, moves: Floats, inverse: Floats, by: Floats, columns: Flags) -> None:
        """Move the pivots of `columns` so that their holes change `by` so much."""
        steps = np.einsum("lph,hl->pl", inverse, np.where(self.cells >= 0, by, 0.0))
        pivot, column = np.nonzero((self.rows >= 0) & columns)
        moves[self.rows[pivot, column], column] += steps[pivot, column]

    def slack(self, runs: Runs) -> Floats:
        """A bound on the size of the numbers whose rounding goes into each trace's moves."""
        size: Floats = np.nansum(np.abs(runs.samples), axis=0) + np.abs(self.holes(runs)).sum(0)
        return np.where(self.rows[0] >= 0, size + self.reach, 0.0)

    def holes(self, runs: Runs) -> Floats:
        values = padded(runs.values, int(self.cells.max()) + 1, 0.0)
        return np.take_along_axis(values, self.cells, axis=0)


# Weights that tell lists of cells apart.
_DISTINCT: Margin[Indices] = np.random.default_rng(0).integers(1 << 40, size=MAX_PIVOTS)


def carry_on_pivots(
    pair: TreePair, left: Runs, moves: Floats, pivots: Pivots
) -> tuple[Runs, Floats, Flags, Floats]:
    """The right runs, the moves that the pivots took, and the traces in which the rule applies.

    Also gives the inverse slopes of the left runs.
    """
    right, taken, forwards, inverse = _solve(pair.right, left, moves, pivots, pair)
    rows = len(right.samples)
    back, _, backwards, _ = _solve(pair.left, right, -padded(moves, rows), pivots, pair)
    before, after = padded(left.samples, len(back.samples)), back.samples
    largest = np.fmax.reduce(np.abs(np.concatenate((left.centres, right.centres))), 0, initial=1.0)
    reach = np.minimum(np.abs(pivots.reach), _MOST_REACH * largest)
    size = np.fmax.reduce(np.abs(before), axis=0, initial=0.0) + reach
    returned = (np.abs(after - before) <= _MARGIN * size) | (np.isnan(before) & np.isnan(after))
    same_rows = np.isnan(padded(left.samples, rows)) == np.isnan(right.samples)
    valid = forwards & backwards & returned.all(axis=0) & same_rows.all(axis=0)
    for runs in (left, right):  # a draw that keeps its noise must not follow a pivot
        for leaf, columns in runs.by_leaf():
            following = padded(moves, rows)[dependent_rows(leaf)][:, columns]
            valid[columns] &= ~np.isnan(following).any(axis=0)
    return right, taken, valid | (pivots.rows[0] < 0), inverse


def _solve(
    onto: Tree, runs: Runs, moves: Floats, pivots: Pivots, pair: TreePair
) -> tuple[Runs, Floats, Flags, Floats]:
    """Find the pivots' moves by Newton's method, with the slopes of the side that is known.

    Each further start gets only the traces that are still unsolved.
    """
    inverse, unit = pivots.inverse_slopes(runs)
    taken, pivoting = np.array(moves), pivots.rows[0] >= 0
    pivot, column = np.nonzero(pivots.rows >= 0)
    taken[pivots.rows[pivot, column], column] = 0.0
    base, unsolved = taken.copy(), unit & pivoting
    carried = _newton(onto, runs, taken, pivots, inverse, unsolved, pair)
    stale = False
    for start in _RESTARTS:
        columns = np.flatnonzero(unsolved)
        if len(columns):
            tried, their_pivots, left = base[:, columns], pivots.take(columns), unsolved[columns]
            their_pivots.push(tried, inverse[columns], start * their_pivots.reach, left)
            _newton(onto, runs.take(columns), tried, their_pivots, inverse[columns], left, pair)
            taken[:, columns[~left]], unsolved[columns] = tried[:, ~left], left
            stale |= not left.all()
    if stale:
        carried = carry(onto, runs, taken, NoiseSource(pair.rng), pivoting)
    return carried, taken, unit & ~unsolved, inverse


def _newton(
    onto: Tree,
    runs: Runs,
    moves: Floats,
    pivots: Pivots,
    inverse: Floats,
    unsolved: Flags,
    pair: TreePair,
) -> Runs:
    """Improves `moves` in place, and clears `unsolved` where they then give the same output."""
    pivoting, wanted = pivots.rows[0] >= 0, pivots.holes(runs)
    carried = carry(onto, runs, moves, NoiseSource(pair.rng), pivoting)
    for _ in range(_NEWTON_STEPS):
        residual = np.nan_to_num(wanted - pivots.holes(carried))
        hopeful = unsolved & same_shape(runs, carried)
        if residual[:, hopeful].any():
            pivots.push(moves, inverse, residual, hopeful)
            carried = carry(onto, runs, moves, NoiseSource(pair.rng), pivoting)
        unsolved &= ~same_output(runs, carried)
        if not (unsolved & hopeful).any():
            break
    return carried
