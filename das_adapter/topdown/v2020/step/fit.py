"""A step's passes of least squares."""

from collections.abc import Sequence
from dataclasses import dataclass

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
from das_adapter.topdown.solvers.problem import Bound, Margin, Rules, lay_out, sums_of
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


@dataclass(frozen=True, eq=False)
class Measured:
    """A query of the live cells: each one's row, the children's answers, and their variances."""

    rows: Ints
    answers: Floats
    variances: Floats


class Fitter:
    """Fits the children of the unit `name` under `rules`, and notes if that took Clarabel."""

    def __init__(self, rules: Rules, name: str) -> None:
        self.rules, self.name, self.took_general = rules, name, False

    def fit(
        self, margins: Sequence[Measured], detailed: Measured, passes: Sequence[Pass]
    ) -> Floats:
        """The table, children x live cells, after the last pass."""
        rules = self.rules
        for fitted, held in passes[:-1]:
            rules = self._hold(rules, [margins[q] for q in fitted], [margins[q] for q in held])
        unit = detailed.variances.max()
        weighted = [_weighted(margins[q], unit) for q in dict.fromkeys(passes[-1].fitted)]
        layout = lay_out(rules, detailed.answers, _weighted(detailed, unit).weights, weighted)
        guess = by_ascent(layout)
        x = self._persevere(layout) if guess is None else guess.x
        return spread(layout, snapped(x), detailed.answers.shape)

    def _hold(self, rules: Rules, fitted: Sequence[Measured], held: Sequence[Measured]) -> Rules:
        """Fit some margins alone, and return the rules with those `held` bound to that fit."""
        if not held:
            return rules
        merged, member = rules.merged([query.rows for query in (*fitted, *held)])
        variances = np.array([query.variances for query in fitted])
        unit = variances[np.isfinite(variances)].max(initial=0)
        margins = [
            Margin(rows[member], answers, WEAKER * weights)
            for rows, answers, weights in (_weighted(query, unit) for query in fitted)
        ]
        sizes = np.maximum(fitted[0].answers.sum(axis=1), 0) + 1
        shares = np.ones(len(member)) if merged.supply is None else merged.supply
        table = np.outer(sizes / sizes.sum(), shares)
        layout = lay_out(merged, table, np.ones(len(table)), margins)
        table = spread(layout, self._settle(layout), table.shape)
        for query in held:
            sums = sums_of(table, query.rows[member])
            room = np.where(np.isfinite(query.variances), TOLERANCE, np.inf)[:, None]
            rules = rules.also(Bound(query.rows, sums - room, sums + room))
        return rules

    def _settle(self, layout: Layout) -> Floats:
        """A minimum of the margins' errors alone, by the proximal point method."""
        guess: Guess | None = None
        for _ in range(MAX_REPEATS):
            guess = by_pivoting(layout, guess)
            x = self._persevere(layout) if guess is None else guess.x.copy()
            if (abs(x - layout.noisy) <= STILL + STILL_SHARE * x.max(initial=0)).all():
                return x
            layout = layout._replace(noisy=x)
        raise SolverError(f"a pass of least squares did not settle for the children of {self.name}")

    def _persevere(self, layout: Layout) -> Floats:
        # Imported here because SciPy's optimisers take longer to load than most runs take in all.
        from das_adapter.topdown.solvers.written_out import feasible_point, fit_generally

        merged, member = self.rules.merged([])
        table = np.zeros((len(merged.bounds[0].lower), len(member)))
        if feasible_point(lay_out(merged, table, np.ones(len(table)), ())) is None:
            raise InfeasibleStepError(self.name)
        if guess := by_interior(layout):
            return guess.x
        self.took_general = True
        return fit_generally(layout)


def _weighted(query: Measured, unit: float) -> Margin:
    """The query with its inverse variances as multiples of 1 / `unit`, which may be zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        weights = np.where(query.variances == unit, 1.0, unit / query.variances)
    return Margin(query.rows, query.answers, np.minimum(weights, MAX_WEIGHT))
