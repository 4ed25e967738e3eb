"""A step's passes of least squares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from das_adapter.topdown.solvers.guess import Guess
from das_adapter.topdown.solvers.layout import Layout
from das_adapter.topdown.solvers.least_squares import (
    MAX_WEIGHT,
    by_ascent,
    by_interior,
    by_pivoting,
    snapped,
    spread,
)
from das_adapter.topdown.solvers.problem import Margins, lay_out
from das_adapter.topdown.solvers.rules import Bound, Rules
from das_adapter.topdown.solvers.sums import Sums, add_up
from das_adapter.topdown.step import Floats, Ints, SolverError
from das_adapter.topdown.v2020.step.model import InfeasibleStepError, Pass

# How far a later pass may move what an earlier one fitted. The release adds this to the least
# tolerance that is feasible, which is zero.
TOLERANCE = 0.01
# A pass without the detailed query has many optima. Its table is drawn to the last one found, this
# many times more weakly than to any margin, until it stays there.
WEAKER = 1e3
MAX_REPEATS = 200
STILL, STILL_SHARE = 1e-6, 1e-12


class Measured(NamedTuple):
    """The children's noisy answers, as far as they bear on the live cells.

    Margin q counts cell c in column `columns[q, c]` of `answers`. The detailed query has the last
    column of `variances`.
    """

    columns: Ints
    answers: Floats
    detailed: Floats
    variances: Floats

    def margins(self, chosen: Sequence[int], cells: Ints | slice, weights: Floats) -> Margins:
        """The `chosen` margins of these cells, given the `weights` of all."""
        places = np.array(sorted(set(chosen)))
        columns = self.columns.take(places, axis=0)[:, cells]
        return Margins.of(columns, self.answers, weights.take(places, axis=1))

    def weights(self, unit: float) -> Floats:
        """The inverse variances as multiples of 1 / `unit`, which may be zero."""
        weights = np.where(self.variances > unit, 0.0, MAX_WEIGHT if unit else 1.0)
        return np.divide(unit, self.variances, weights, where=self.variances * MAX_WEIGHT > unit)


class Fitter:
    """Fits the children of the unit `name` under `rules`, and notes if that took Clarabel."""

    def __init__(self, rules: Rules, name: str) -> None:
        self.rules, self.name, self.took_general = rules, name, False

    def fit(self, measured: Measured, passes: Sequence[Pass]) -> Floats:
        """The table, children x live cells, after the last pass."""
        rules, fitted = self.rules, passes[-1].fitted
        for earlier in passes[:-1]:
            rules = self._hold(rules, measured, earlier) if earlier.held else rules
        weights = measured.weights(measured.variances[:, -1].max())
        margins = measured.margins(fitted, slice(None), weights) if fitted else None
        layout = lay_out(rules, measured.detailed, weights[:, -1], margins)
        guess = by_ascent(layout)
        x = self._fit_by_slower_solvers(layout) if guess is None else guess.x
        return spread(layout, snapped(x), measured.detailed.shape)

    def _hold(self, rules: Rules, measured: Measured, earlier: Pass) -> Rules:
        """Fit a pass's margins alone, and return the rules with those held bound to that fit."""
        fitted, held = earlier
        merged, member = rules.merged(*measured.columns[sorted({*fitted, *held})])
        variances = measured.variances[:, fitted]
        weights = measured.weights(variances.max(initial=0, where=variances < np.inf))
        margins = measured.margins(fitted, member, WEAKER * weights)
        sizes = np.maximum(margins.answers.sum(axis=1), 0) + 1
        shares = np.ones(len(member)) if merged.supply is None else merged.supply
        table = np.outer(sizes / sizes.sum(), shares)
        layout = lay_out(merged, table, np.ones(len(table)), margins)
        table = spread(layout, self._fit_margins_alone(layout), table.shape)
        for q in held:
            query = Sums.of(measured.columns[q, None])
            sums = add_up(table, query.rows[0, member], len(query.label))
            room = np.where(measured.variances[:, q, None] < np.inf, TOLERANCE, np.inf)
            rules = rules.also(Bound(query.rows[0], sums - room, sums + room))
        return rules

    def _fit_margins_alone(self, layout: Layout) -> Floats:
        """A minimum of the margins' errors alone, by the proximal point method."""
        guess: Guess | None = None
        for _ in range(MAX_REPEATS):
            guess = by_pivoting(layout, guess)
            x = self._fit_by_slower_solvers(layout) if guess is None else guess.x.copy()
            if (abs(x - layout.noisy) <= STILL + STILL_SHARE * x.max(initial=0)).all():
                return x
            layout = layout._replace(noisy=x)
        raise SolverError(f"a pass of least squares did not settle for the children of {self.name}")

    def _fit_by_slower_solvers(self, layout: Layout) -> Floats:
        # Imported here because SciPy's optimisers take longer to load than most runs take in all.
        from das_adapter.topdown.solvers.written_out import feasible_point, fit_generally

        merged, member = self.rules.merged()
        table = np.zeros((len(merged.bounds[0].lower), len(member)))
        if feasible_point(lay_out(merged, table, np.ones(len(table)))) is None:
            raise InfeasibleStepError(self.name)
        if guess := by_interior(layout):
            return guess.x
        self.took_general = True
        return fit_generally(layout)
