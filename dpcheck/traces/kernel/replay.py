"""Tries a coupling on each bucket of a batch: floats screen, and rationals decide what is close."""

import sys
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from dpcheck.constants import Cutoff, Margin, Skips
from dpcheck.privacy.families import SOFTMAX
from dpcheck.traces.batch.sampling import NoiseSource
from dpcheck.traces.batch.traces import Runs, padded
from dpcheck.traces.kernel.certificate import Coupling
from dpcheck.traces.kernel.exact import (
    Trace,
    carry_exactly,
    exact_cost,
    left_trace,
    spare_noise,
)
from dpcheck.traces.kernel.pivots import Pivots, carry_on_pivots
from dpcheck.traces.kernel.shifts import TreePair, carry, move_table, price, same_output
from dpcheck.traces.limits import check_deadline
from dpcheck.traces.terms import Flags, Floats, Indices

# Where both sides compute a hole by the very same term and floats agree to nine digits, only the
# paths with the largest differences are redone in rationals.
_ALIKE_PATHS_REDONE = Cutoff(12, "paths whose outputs were compared in floats alone")
_OVERFLOW = Cutoff(sys.float_info.max, "traces judged in floats alone, as a number overflowed")
_BLURRED: Margin[float] = 1e-9  # the error of a cost in floats


class Replay:
    """Trace i of `left` is carried over by `couplings[which[i]]`.

    `costs` is infinite where the outputs differ, and `broken` is set there and wherever the
    cost exceeds `ceiling`. A trace that has `escaped` costs nothing. The draws that only the right
    run makes are `fresh`.
    """

    def __init__(
        self,
        pair: TreePair,
        left: Runs,
        couplings: Sequence[Coupling],
        which: Indices,
        ceiling: Fraction | None,
        fresh: NoiseSource | None = None,
    ) -> None:
        self.pair, self.left, self.couplings, self.which = pair, left, couplings, which
        self._ceiling, self.skips = ceiling, Skips()
        self._exact: dict[int, Fraction | None] = {}
        self._pivots = Pivots.of(couplings, which) if any(c.pivots for c in couplings) else None
        moves = move_table(couplings, which, len(left.samples))
        slack: Floats | float = 0.0
        if self._pivots is None:
            self.right = carry(pair.right, left, moves, fresh or NoiseSource(pair.rng))
            valid = same_output(left, self.right)
        else:
            self.right, moves, valid, self._inverse = carry_on_pivots(
                pair, left, moves, self._pivots
            )
            valid &= same_output(left, self.right)
            slack = self._pivots.slack(left)
        self.moves = moves
        self.costs, self._errors, self.largest_shift = price(pair, left, self.right, moves, slack)
        self.costs[~valid | np.isnan(self.costs)] = np.inf
        self.escaped = np.zeros(len(left), dtype=bool)
        for place, coupling in enumerate(couplings):
            for escape in coupling.escapes:
                self.escaped |= (which == place) & escape.holds(pair.families, left, self.right)
        self.costs[self.escaped] = self._errors[self.escaped] = 0.0
        self._limit = np.finfo(float).max if ceiling is None else float(ceiling)
        self.broken: Flags = ~(self.costs - self._errors <= self._limit)
        self._confirm()

    def is_of(
        self, pair: TreePair, runs: Runs, couplings: Sequence[Coupling], which: Indices
    ) -> bool:
        """Whether it carried these very traces, by these very couplings, under the pair's claim."""
        if self.pair is not pair or self.left is not runs or self._ceiling != pair.claim.ceiling:
            return False
        ours, theirs = (np.array([id(c) for c in each]) for each in (self.couplings, couplings))
        return bool((ours[self.which] == theirs[which]).all())

    def worst_by_coupling(self) -> Floats:
        """The largest cost under each coupling."""
        worst = np.full(len(self.couplings), -np.inf)
        np.maximum.at(worst, self.which, self.costs)
        return worst

    def failed(self) -> Flags:
        """Which couplings break in some trace."""
        return np.bincount(self.which[self.broken], minlength=len(self.couplings)) > 0

    def breakers(self, most: int | None = None) -> list[int]:
        """The first `most` traces that break their coupling, or all of them.

        Floats can split a tie that integer noise really makes, or round a cost up, so rationals
        may acquit a trace. They cannot vouch for a pivot that was not shown to be one-to-one.
        """
        found: list[int] = []
        guilty: set[int] = set()
        for column in np.flatnonzero(self.broken).tolist():
            if len(found) == most:
                break
            which = int(self.which[column])
            unfit = self.couplings[which].pivots and self.costs[column] == np.inf
            if unfit or (most is None and which in guilty):
                found.append(column)
                continue
            cost = self.exact(column)
            if cost is None or (self._ceiling is not None and cost > self._ceiling):
                found.append(column)
                guilty.add(which)
            else:
                self.costs[column] = float(cost)
        return found

    def spare(self, column: int) -> dict[int, Fraction]:
        return spare_noise(self.left, self.right, column, self.pair)

    def exact(self, column: int) -> Fraction | None:
        """The exact cost of one trace, or None if its outputs differ."""
        if self.escaped[column]:
            return Fraction(0)
        if column not in self._exact:
            self._exact[column] = self._redone(column)
        return self._exact[column]

    def _redone(self, column: int) -> Fraction | None:
        left, right = self.traces(column)
        if left.leaf is None:  # its floats overflowed, so they are all there is to go by
            self.skips.add(_OVERFLOW)
            return Fraction(self.costs[column]) if np.isfinite(self.costs[column]) else None
        return exact_cost(left, right, self.pair.claim)

    def traces(self, column: int) -> tuple[Trace, Trace]:
        """One trace and its partner, in rationals."""
        check_deadline(self.pair.left.deadline)
        left, coupling = (
            left_trace(self.pair, self.left, column),
            self.couplings[self.which[column]],
        )
        if left.leaf is None:
            return left, left
        moves = dict(coupling.moves) | {
            row: Fraction(self.moves[row, column]) for _, row in coupling.pivots
        }

        def carried() -> Trace:
            move = Coupling(moves, coupling.others).move
            return carry_exactly(self.pair, left, move, self.spare(column))

        right = carried()
        if coupling.pivots and right.leaf and right.leaf.form_id == left.leaf.form_id:
            for row, step in self._corrections(column, left, right).items():
                moves[row] += step
            right = carried()
        return left, right

    def _corrections(self, column: int, left: Trace, right: Trace) -> dict[int, Fraction]:
        """One exact Newton step, which takes the rounding out of the pivots' moves."""
        coupling = self.couplings[self.which[column]]
        inverse = self._inverse[column, : len(coupling.pivots), : len(coupling.pivots)]
        ours, theirs = left.output()[1], right.output()[1]
        residuals = [ours[cell][0] - theirs[cell][0] for cell, _ in coupling.pivots]
        return {
            row: sum((Fraction(x) * r for x, r in zip(line, residuals, strict=True)), Fraction(0))
            for (_, row), line in zip(coupling.pivots, inverse, strict=True)
        }

    def _confirm(self) -> None:
        """Redo in rationals the traces on which floats could have hidden a fault."""
        failed = self.failed()
        alive = ~failed[self.which] & ~self.escaped
        blurred = self._blurred(alive)
        for column in (*blurred, *self._doubtful(alive)):
            if not failed[self.which[column]]:
                cost = self.exact(column)
                if cost is None or (self._ceiling is not None and cost > self._ceiling):
                    self.costs[column] = np.inf if cost is None else float(cost)
                    self.broken[column] = failed[self.which[column]] = True
                elif column in blurred:
                    self.costs[column] = float(cost)

    def _blurred(self, alive: Flags) -> list[int]:
        """A trace for each outcome of a softmax that is so unlikely that floats lose its cost."""
        if SOFTMAX not in self.pair.families:
            return []
        columns = np.flatnonzero(alive & (self._errors > _BLURRED))
        rows = [row for row, each in enumerate(self.pair.families) if each is SOFTMAX]
        outcomes = padded(self.left.samples, len(self.pair.families))[rows][:, columns]
        return list(
            columns[np.unique(np.nan_to_num(outcomes), axis=1, return_index=True)[1]].tolist()
        )

    def _doubtful(self, alive: Flags) -> list[int]:
        """The dearest trace; and for each pair of paths, one if its cost is close to the limit,
        if its scales are not the very same, and where its holes differ most.
        """
        left, right = self.left, self.right
        close = alive & (self.costs + self._errors > self._limit)
        with_holes = alive & left.holes.any(axis=0)
        paths = (self.which * len(left.leaves) + left.leaf_of) * len(right.leaves) + right.leaf_of
        columns = _best_of_each(paths, close, self.costs)
        if alive.any():
            columns.append(int(np.argmax(np.where(alive, self.costs, -np.inf))))
        for column in _best_of_each(paths, alive, self.costs):
            if left.leaf(column).spreads != right.leaf(column).spreads:
                columns.append(column)
        if not with_holes.any():
            return columns
        cells = min(len(left.values), len(right.values))
        ours, theirs = left.values[:cells], right.values[:cells]
        apart = np.fmax.reduce(np.abs(ours - theirs) / np.abs(ours), axis=0, initial=0.0)
        alike = []
        for column in _best_of_each(paths, with_holes, apart):
            if left.leaf(column).cells != right.leaf(column).cells:
                columns.append(column)
            elif apart[column] > 0:
                alike.append(column)
        self.skips.add(_ALIKE_PATHS_REDONE, len(alike) - _ALIKE_PATHS_REDONE.at)
        return columns + sorted(alike, key=lambda column: -apart[column])[: _ALIKE_PATHS_REDONE.at]


def _best_of_each(labels: Indices, among: Flags, scores: Floats) -> list[int]:
    """For each label, the trace with the highest score."""
    columns = np.flatnonzero(among)
    if not len(columns):
        return []
    _, places = np.unique(labels[columns], return_inverse=True)
    best = np.full(places.max() + 1, -np.inf)
    np.maximum.at(best, places, scores[columns])
    chosen, is_best = np.zeros(len(best), dtype=np.intp), scores[columns] == best[places]
    chosen[places[is_best]] = columns[is_best]
    return list(chosen.tolist())
