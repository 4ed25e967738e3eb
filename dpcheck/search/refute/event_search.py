"""The greedy search for an event that tells two samples apart."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from dpcheck.constants import Patience
from dpcheck.traces.terms import Floats, Indices
from dpcheck.witness.events import DECIMALS, LOWEST_BIT, MOST_PATHS, Event, Range, Sample, Terms

# How good an event is, from how many runs of each sample it holds; on whole arrays.
Merit: TypeAlias = Callable[[Indices, Indices], Floats]

# Bounds on the search: the numbers of an output that events may use, and the forms of output from
# which a search starts.
MOST_COLUMNS: Patience[int] = 12
STARTS: Patience[int] = 3
MOST_LOW_BITS: Patience[int] = 2  # numbers whose low bits an event may read
# The ends of ranges are these quantiles, which are denser in the tails.
QUANTILES: Patience[Any] = 1 / (1 + np.exp(-np.linspace(-7, 7, 41)))
# A further condition must raise the merit by this factor, or it is fitting chance.
LEAST_GAIN: Patience[float] = 1.01


def best_event(
    often: Sample, seldom: Sample, merit: Merit, most: int, low_bits: bool = False
) -> tuple[float, Event]:
    """The best event of at `most` so many conditions that the search finds, with its merit."""
    features = (_low_bit_features if low_bits else _features)(often, seldom)
    forms = list(often.forms)
    hits = (
        np.array([sum(r.stop - r.start for r in side.forms.get(form, ())) for form in forms])
        for side in (often, seldom)
    )
    starts = [Event(forms[i]) for i in np.argsort(-merit(*hits))[:STARTS]]
    if len(forms) > 1:
        starts.append(Event(None))
    grown = (_grow(start, often, seldom, features, merit, most) for start in starts)
    return max(grown, key=lambda found: found[0])


def _features(often: Sample, seldom: Sample) -> list[Terms]:
    """The numbers that differ most, the differences of successive ones, and their signed sum."""
    paths = often.paths[:MOST_PATHS]
    singles: list[Terms] = [((path, 1),) for path in paths]
    steps: list[Terms] = [((after, 1), (before, -1)) for before, after in pairwise(paths)]
    drift = {terms: _drift(often, seldom, terms) for terms in (*singles, *steps)}
    chosen: list[Terms] = []
    for family in (singles, steps):
        chosen += sorted(family, key=lambda terms: -abs(drift[terms]))[:MOST_COLUMNS]
    clear = [terms for terms in singles if abs(drift[terms]) > 4]
    if len(clear) > 1:
        total = tuple((terms[0][0], 1 if drift[terms] > 0 else -1) for terms in clear)
        chosen.insert(min(len(singles), MOST_COLUMNS), total)
    return chosen


def _low_bit_features(often: Sample, seldom: Sample) -> list[Terms]:
    """The last binary places that differ most, and the numbers that they belong to.

    A sum of floats is a multiple of the last place of its terms, so a small result of adding noise
    to a number shows how large that number was.
    """
    places: list[Terms] = [(((*path, LOWEST_BIT), 1),) for path in often.paths[:MOST_PATHS]]
    places = sorted(places, key=lambda terms: -abs(_drift(often, seldom, terms)))[:MOST_LOW_BITS]
    return [*places, *(((terms[0][0][:-1], 1),) for terms in places)]


def _drift(first: Sample, second: Sample, terms: Terms) -> float:
    """How many standard errors lie between the means; infinite if only the first has any."""
    n, mean, variance = first.moments(terms)
    m, other_mean, other_variance = second.moments(terms)
    if not n or not m:
        return math.inf if n else 0.0
    with np.errstate(all="ignore"):
        drift = float((mean - other_mean) / np.sqrt(variance / n + other_variance / m))
    return 0.0 if math.isnan(drift) else drift


def _grow(
    event: Event, often: Sample, seldom: Sample, features: Sequence[Terms], merit: Merit, most: int
) -> tuple[float, Event]:
    while True:
        here, there = often.within(event), seldom.within(event)
        count = np.count_nonzero(here)
        score = float(merit(np.array(count), np.array(np.count_nonzero(there))))
        better, best = max(score * LEAST_GAIN, score), None
        for terms in features if len(event.ranges) < most else ():
            values = often.ranked(terms, here)
            if not len(values) or merit(np.array(len(values)), np.array(0)) <= better:
                continue  # even a range that the other sample never meets would not do
            found, low, high = _best_range(values, seldom.ranked(terms, there), merit)
            if found > better:
                better, best = found, Range(terms, low, high)
        if best is None:
            return score, event
        event = Event(event.form, (*event.ranges, best))


def _best_range(often: Floats, seldom: Floats, merit: Merit) -> tuple[float, float, float]:
    """The range of the highest merit, for values that are in ascending order."""
    marks = often.take((QUANTILES * often.size).astype(int))
    spread = float(marks[-1]) - float(marks[0])
    if 0 < spread < math.inf:
        digits = min(max(3 - math.floor(math.log10(spread)), 0), DECIMALS)
        repeated = often.searchsorted(marks, "right") - often.searchsorted(marks) > 1
        marks = np.where(repeated, marks, marks.round(digits))
    ends = sorted(set(marks.tolist()))
    lows, highs = np.array([-math.inf, *ends]), np.array([math.inf, *ends])
    hits = (
        np.maximum(side.searchsorted(highs, "right") - side.searchsorted(lows)[:, None], 0)
        for side in (often, seldom)
    )
    scores = merit(*hits)
    closed = scores[1:, 1:]
    np.minimum(closed, closed / LEAST_GAIN**2, out=closed)  # open ranges read better
    i, j = divmod(int(scores.argmax()), len(highs))
    return float(scores[i, j]), float(lows[i]), float(highs[j])
