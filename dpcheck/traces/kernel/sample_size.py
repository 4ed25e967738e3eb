"""How much probability the traces of one pair may have missed.

The paper's sample-complexity theorem takes n buckets of at most k draws, with shifts on a grid of
step omega in an interval of width C. If m traces of a pair were coupled, and

    m >= (theta + n k ln(2 C / omega)) / delta,

then, except with probability exp(-theta), the traces that cannot be coupled have mass under delta.
We add to delta the mass of the buckets that were too thin to constrain their shifts.
"""

import math

from dpcheck.constants import Margin
from dpcheck.traces.kernel.rulings import THIN_BUCKET, Effort

# exp(-THETA) is under 1e-3, a small part of the guarantee's chance of error.
THETA: Margin[float] = 7.0
# The grid of shifts. The statement's epsilon rises by this, over the scale, for each draw.
OMEGA: Margin[float] = 1e-4


def delta_for(effort: Effort) -> float:
    """The delta that the theorem gives for one pair, one way. At 1 it says nothing."""
    return min(1.0, _complexity(effort) / effort.traces + effort.thin_mass)


def traces_for(delta: float, effort: Effort) -> int:
    """How many traces bring `delta_for` down to `delta`, if they show no more buckets or draws."""
    thin_traces = (THIN_BUCKET - 1) * effort.buckets
    return math.ceil((_complexity(effort) + thin_traces) / delta)


def _complexity(effort: Effort) -> float:
    width = max(2 * effort.shift_range, OMEGA)
    return THETA + effort.buckets * effort.draws * math.log(2 * width / OMEGA)
