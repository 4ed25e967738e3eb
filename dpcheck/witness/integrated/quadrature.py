"""Bounds on the chance that independent noises meet some linear conditions.

Noises that no condition ties together multiply. Where several are each tied to one other alone, as
queries are to a threshold, they are independent given that *hub*. Its range is cut into cells, and
within a cell each chance lies between its values for the narrowest and the widest limits that the
cell allows. So the two sums are bounds however the cells are chosen. A condition that does not fit
is left out, which keeps the upper bound, and makes the lower one 0.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from dpcheck.constants import Margin, Patience
from dpcheck.privacy.families.family import Family
from dpcheck.privacy.neighbors import Number
from dpcheck.privacy.numeric import Reals
from dpcheck.traces.batch.traces import distinct
from dpcheck.traces.terms import Floats

# Relative errors that are allowed for: in a family's tails, and in a limit that floats computed.
_TAIL_ERROR: Margin[float] = 1e-11
_LIMIT_ERROR: Margin[float] = 1e-14
_FARTHEST: Margin[float] = 1e200  # stands for infinity, as no noise is wider than its root
_FIRST_EDGES: Patience[Floats] = np.sinh(np.linspace(-7.3, 7.3, 65))  # in widths
_REFINEMENTS: Patience[int] = 6
_GROWTH: Patience[int] = 4  # of the number of cells, at most, in each
# Refining ends at so many cells over the precision; or over this one, while the lower bound is 0.
_MOST_CELLS: Patience[int] = 30
_FRUITLESS: Patience[float] = 0.1


class Noise(NamedTuple):
    row: int
    family: Family
    parameter: Number


class Condition(NamedTuple):
    """The sum of `offset`, and of each noise times its slope, is positive. A tie has no chance."""

    slopes: tuple[tuple[Noise, float], ...]
    offset: float


class Bounds(NamedTuple):
    low: float
    high: float

    @property
    def complement(self) -> "Bounds":
        """Those on the chance of the opposite, rounded outwards."""
        return Bounds(math.nextafter(1 - self.high, 0), math.nextafter(1 - self.low, 1))


class _Limit(NamedTuple):
    """A noise is `above`, or else below, slope * hub + offset."""

    above: bool
    slope: float
    offset: float


_Limited: TypeAlias = tuple[Family, Number, frozenset[_Limit]]


def chance(conditions: Sequence[Condition], precision: float) -> Bounds:
    """Bounds that are about `precision` apart, relatively, for each hub. They may underflow."""
    partners: dict[Noise, set[Noise]] = defaultdict(set)
    for each in conditions:
        if len(each.slopes) == 2:
            (one, _), (other, _) = each.slopes
            partners[one].add(other)
            partners[other].add(one)
    limits: dict[Noise, set[_Limit]] = defaultdict(set)
    spokes: dict[Noise, set[Noise]] = defaultdict(set)
    low = high = 1.0
    for each in conditions:
        (noise, slope), *others = sorted(
            each.slopes, key=lambda part: (len(partners[part[0]]), -part[0].row)
        )
        if len(others) > 1 or (others and len(partners[noise]) > 1):
            low = 0.0
            continue
        hub, pull = others[0] if others else (None, 0.0)
        limits[noise].add(_Limit(slope > 0, -pull / slope, -each.offset / slope))
        if hub:
            spokes[hub].add(noise)

    def limited(noise: Noise) -> _Limited:
        return noise.family, noise.parameter, frozenset(limits.get(noise, ()))

    tied = {noise for group in spokes.values() for noise in group}
    for hub in sorted({*limits, *spokes} - tied, key=lambda noise: noise.row):
        alike = Counter(map(limited, sorted(spokes[hub], key=lambda noise: noise.row)))
        part = _about(limited(hub), tuple(alike.items()), precision)
        low, high = low * part.low, high * part.high
    return Bounds(low, high)


@lru_cache(maxsize=4096)
def _about(hub: _Limited, spokes: tuple[tuple[_Limited, int], ...], precision: float) -> Bounds:
    """The chance that a hub is within its limits, and so many of each spoke within theirs."""
    family, parameter, limits = hub
    edges = np.array([-_FARTHEST, _FARTHEST])
    if spokes:
        ends = [limit.offset for limit in limits]
        edges = np.concatenate((edges, _FIRST_EDGES * family.width(float(parameter)), ends))
    with np.errstate(all="ignore"):
        for _ in range(_REFINEMENTS):
            edges = distinct(np.floor(edges) if family.support.whole else edges)
            after, to = edges[:-1], edges[1:]
            both = _within(hub, np.zeros((2, 1)), after, to)
            span = np.stack((after + family.support.whole, to))
            for spoke, count in spokes:
                both *= _within(spoke, span, -_FARTHEST, _FARTHEST) ** count
            low, high = both.sum(axis=1).tolist()
            most = _MOST_CELLS / (precision if low else _FRUITLESS)
            if not (spokes and high - low > precision * high and len(edges) < most):
                break
            # A cell's error falls with the square of its width.
            shares = np.append(0.0, np.sqrt(np.maximum(both[1] - both[0], 0)).cumsum())
            more = int(min(_GROWTH * len(edges), 1 + shares[-1] ** 2 / (precision * high)))
            edges = np.append(edges, np.interp(np.linspace(0, shares[-1], more), shares, edges))
    return Bounds(low, high) if low <= high else Bounds(0.0, 1.0)


def _within(noise: _Limited, span: Floats, after: Reals, to: Reals) -> Floats:
    """The least and the greatest chance that a noise is within its limits and in (after, to].

    The two rows of `span` are the ends of each cell of the hub.
    """
    family, parameter, limits = noise
    starts = _tightest((limit for limit in limits if limit.above), span, 1, after)
    stops = -_tightest((limit for limit in limits if not limit.above), span, -1, -to)
    cuts = np.clip(np.stack((starts, stops)), -_FARTHEST, _FARTHEST)
    cuts = np.floor(cuts) if family.support.whole else cuts
    tails = None if np.isnan(cuts).any() else family.tails_in_floats(Fraction(parameter), cuts)
    if tails is None:
        return np.stack((np.zeros(cuts.shape[2]), np.ones(cuts.shape[2])))
    below, above = tails
    # Of the two differences that give it, that of the smaller tails loses less to rounding.
    larger = np.minimum(above[0], below[1])
    smaller = np.where(above[0] < below[1], above[1], below[0])
    error = np.array([[-_TAIL_ERROR], [_TAIL_ERROR]]) * (larger + smaller)
    return np.where(cuts[0] >= cuts[1], 0.0, np.maximum(larger - smaller + error, 0.0))


def _tightest(limits: Iterable[_Limit], span: Floats, sign: int, least: Reals) -> Floats:
    """The largest of `least` and the limits times `sign`: at most, and at least, in each cell."""
    found: Floats = np.zeros(span.shape) + least
    for limit in limits:
        moved = limit.slope * span
        values = sign * (moved + limit.offset)
        error = _LIMIT_ERROR * (np.abs(moved) + abs(limit.offset))
        found = np.maximum(found, ((values + error).max(axis=0), (values - error).min(axis=0)))
    return found
