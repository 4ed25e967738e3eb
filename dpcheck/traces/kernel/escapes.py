"""Escapes: rare noise on which a coupling is given up, at the price of its probability.

Why it is sound. Let the left runs that escape have the chance t. On all others the coupling holds,
so delta is at most t plus what those need. A draw that only the right run makes is drawn afresh,
and may escape with some chance u. Either that is added to delta too, or the draw is made on
condition that it does not escape, which adds ln(1 / (1 - u)) to the loss.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dpcheck.constants import Margin
from dpcheck.privacy.families.coin import Coin
from dpcheck.privacy.families.family import Family
from dpcheck.traces.batch.traces import Runs, padded
from dpcheck.traces.terms import Flags

_ROUNDING: Margin[float] = 2e-11  # of a chance, relative
_UNDERFLOW: Margin[float] = 1e-299


@dataclass(frozen=True)
class Escape:
    """That the draw in `row` has this family and parameter, and noise at `cut` or beyond it.

    For a coin: that it has the outcome `cut`, and the log of its chance is at most `parameter`.
    """

    row: int
    on_right: bool  # the draw is the right run's, and the left run does not make it
    family: Family
    parameter: Fraction
    cut: float
    above: bool = True

    def chance(self) -> float:
        """An upper bound."""
        if isinstance(self.family, Coin):
            return math.exp(self.parameter) * (1 + _ROUNDING) + _UNDERFLOW
        return tail(self.family, self.parameter, self.cut, self.above)

    def holds(self, families: Sequence[Family], left: Runs, right: Runs) -> Flags:
        """In which traces it comes about."""
        runs, row = right if self.on_right else left, self.row
        if row >= len(runs.samples) or families[row].call != self.family.call:
            return np.zeros(len(runs), dtype=bool)
        samples, centres = runs.samples[row], runs.centres[row]
        if isinstance(self.family, Coin):
            held: Flags = (samples == self.cut) & (centres <= float(self.parameter))
        else:
            noise = np.rint(samples - centres) if self.family.support.whole else samples - centres
            held = noise >= self.cut if self.above else noise <= self.cut
            held &= runs.widths[row] == self.family.width(float(self.parameter))
        return held & np.isnan(padded(left.samples, row + 1)[row]) if self.on_right else held


def tail(family: Family, parameter: Fraction, cut: float, above: bool) -> float:
    """An upper bound on the chance of noise at `cut` or beyond it."""
    if family.support.whole:
        cut = math.ceil(cut) - 1 if above else math.floor(cut)
    tails = family.tails_in_floats(parameter, np.array([float(cut)]))
    return 1.0 if tails is None else float(tails[above][0]) * (1 + _ROUNDING) + _UNDERFLOW
