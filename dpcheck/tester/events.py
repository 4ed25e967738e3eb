"""Sampled outputs as a table, and the search for an event that tells two samples apart.

An event is a conjunction of ranges, each on one feature of the output. Features depend on the
output's value alone, never on whether a number came from a hole or from a constant.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from dpcheck.interpret.shapes import Container, Hole, Shape, describe
from dpcheck.interpret.traced import OutputGroup
from dpcheck.tester.neighbors import is_number, magnitude

Floats: TypeAlias = NDArray[np.float64]
Path: TypeAlias = tuple[int, ...]
# How good an event is, from how many runs of each sample it holds; on whole arrays.
Merit: TypeAlias = Callable[[Floats, Floats], Floats]

# Bounds on the search: numbers of an output that are read, those that events may use,
# conditions in an event, and the forms of output from which a search starts.
MOST_PATHS = 256
MOST_COLUMNS = 12
MOST_CONDITIONS = 5
STARTS = 3
# The ends of ranges are these quantiles, which are denser in the tails.
QUANTILES = 1 / (1 + np.exp(-np.linspace(-7, 7, 41)))
# Features are rounded, so that sums which are equal over the reals are equal here.
DECIMALS = 9
# A further condition must raise the merit by this factor, or it is fitting chance.
LEAST_GAIN = 1.01


@dataclass(frozen=True)
class Range:
    """A signed sum of the output's numbers lies in [low, high]. False if one of them is absent."""

    terms: tuple[tuple[Path, int], ...]
    low: float
    high: float

    def __str__(self) -> str:
        names = (("- " if sign < 0 else "+ ") + _name(path) for path, sign in self.terms)
        feature = " ".join(names).removeprefix("+ ")
        low, high = f"{self.low:.15g}", f"{self.high:.15g}"
        if self.low == self.high:
            return f"{feature} == {low}"
        if self.low == -np.inf:
            return f"{feature} <= {high}"
        return f"{feature} >= {low}" if self.high == np.inf else f"{low} <= {feature} <= {high}"


def _name(path: Path) -> str:
    return "output" + "".join(f"[{step}]" for step in path)


@dataclass(frozen=True)
class Event:
    """The output has the given form, if there is one, and meets every range."""

    form: str | None
    ranges: tuple[Range, ...] = ()

    def __str__(self) -> str:
        form = [] if self.form in (None, "?") and self.ranges else [f"output is {self.form or '?'}"]
        return " and ".join([*form, *map(str, self.ranges)])


class Sample:
    """Runs of a mechanism: each one's form (its output with `?` for numbers), and its numbers.

    The entries of a dict count by position, keys and values in turn. Bools count as both.
    """

    def __init__(self, groups: Sequence[OutputGroup]) -> None:
        self.runs = sum(group.count for group in groups)
        self.forms: dict[str, list[slice]] = {}
        self._parts: dict[Path, list[tuple[slice, float | Floats]]] = {}
        start = 0
        for group in groups:
            rows = slice(start, start + group.count)
            start = rows.stop
            self.forms.setdefault(describe(_blanked(group.shape)), []).append(rows)
            for path, leaf in _numbers(group.shape, ()):
                values = group.holes[:, leaf.index] if isinstance(leaf, Hole) else leaf
                self._parts.setdefault(path, []).append((rows, values))

    @property
    def paths(self) -> list[Path]:
        return list(self._parts)

    def feature(self, terms: Sequence[tuple[Path, int]]) -> Floats:
        """The signed sum for each run; NaN where a number is absent."""
        total = np.zeros(self.runs)
        with np.errstate(all="ignore"):
            for path, sign in terms:
                column = np.full(self.runs, np.nan)
                for rows, values in self._parts.get(path, ()):
                    column[rows] = values
                total += sign * column
            return np.round(total, DECIMALS)

    def within(self, event: Event) -> NDArray[np.bool_]:
        """Which runs lie in the event."""
        inside = np.full(self.runs, event.form is None)
        for rows in self.forms.get(event.form or "", ()):
            inside[rows] = True
        for each in event.ranges:
            values = self.feature(each.terms)
            inside &= (values >= each.low) & (values <= each.high)
        return inside


def _blanked(shape: Shape) -> Hashable:
    if isinstance(shape, Container):
        return Container(shape.kind, tuple(map(_blanked, shape.items)))
    numeric = isinstance(shape, Hole) or (is_number(shape) and not isinstance(shape, bool))
    return Hole(0, False) if numeric else shape


def _numbers(shape: Shape, path: Path) -> Iterator[tuple[Path, Hole | float]]:
    if isinstance(shape, Container):
        for place, item in enumerate(shape.items):
            yield from _numbers(item, (*path, place))
    elif isinstance(shape, Hole):
        yield path, shape
    elif is_number(shape) and magnitude(shape) < np.inf:
        yield path, float(shape)


def best_event(often: Sample, seldom: Sample, merit: Merit) -> tuple[float, Event]:
    """The event of the highest merit that a greedy search finds, with that merit."""
    features = {
        terms: (often.feature(terms), seldom.feature(terms)) for terms in _terms(often, seldom)
    }
    forms = list(often.forms)
    hits = (
        np.array([sum(r.stop - r.start for r in side.forms.get(form, ())) for form in forms], float)
        for side in (often, seldom)
    )
    starts = [Event(forms[i]) for i in np.argsort(-merit(*hits))[:STARTS]]
    if len(forms) > 1:
        starts.append(Event(None))
    grown = (_grow(start, often, seldom, features, merit) for start in starts)
    return max(grown, key=lambda found: found[0])


def _terms(often: Sample, seldom: Sample) -> list[tuple[tuple[Path, int], ...]]:
    """The numbers that differ most, the differences of successive ones, and their signed sum."""
    paths = often.paths[:MOST_PATHS]
    singles = [((path, 1),) for path in paths]
    steps = [((after, 1), (before, -1)) for before, after in pairwise(paths)]
    chosen: list[tuple[tuple[Path, int], ...]] = []
    for family in (singles, steps):
        drift = {terms: _drift(often.feature(terms), seldom.feature(terms)) for terms in family}
        ranked = sorted(drift, key=lambda terms: -abs(drift[terms]))[:MOST_COLUMNS]
        chosen += ranked
        clear = [terms for terms in singles if abs(drift.get(terms, 0)) > 4]
        if len(clear) > 1:
            chosen.append(tuple((terms[0][0], 1 if drift[terms] > 0 else -1) for terms in clear))
    return chosen


def _drift(first: Floats, second: Floats) -> float:
    """How many standard errors lie between the means; infinite if only one sample has any."""
    first, second = first[np.isfinite(first)], second[np.isfinite(second)]
    if not first.size or not second.size:
        return np.inf if first.size else 0.0
    with np.errstate(all="ignore"):
        error = np.sqrt(first.var() / first.size + second.var() / second.size)
        return float(np.nan_to_num((first.mean() - second.mean()) / error))


def _grow(
    event: Event,
    often: Sample,
    seldom: Sample,
    features: dict[tuple[tuple[Path, int], ...], tuple[Floats, Floats]],
    merit: Merit,
) -> tuple[float, Event]:
    for _ in range(MOST_CONDITIONS + 1):
        here, there = often.within(event), seldom.within(event)
        score = float(merit(np.array(here.sum(), float), np.array(there.sum(), float)))
        if len(event.ranges) == MOST_CONDITIONS or not features:
            break
        options = (
            (*_best_range(first[here], second[there], merit), terms)
            for terms, (first, second) in features.items()
        )
        better, low, high, terms = max(options, key=lambda option: option[0])
        if better <= max(score * LEAST_GAIN, score):
            break
        event = Event(event.form, (*event.ranges, Range(terms, low, high)))
    return score, event


def _best_range(often: Floats, seldom: Floats, merit: Merit) -> tuple[float, float, float]:
    often, seldom = np.sort(often[np.isfinite(often)]), np.sort(seldom[np.isfinite(seldom)])
    if not often.size:
        return -np.inf, 0.0, 0.0
    marks = often[(QUANTILES * often.size).astype(int)]
    repeated = np.searchsorted(often, marks, "right") - np.searchsorted(often, marks) > 1
    spread = marks[-1] - marks[0]
    digits = int(np.clip(3 - np.floor(np.log10(spread)), 0, DECIMALS)) if spread else DECIMALS
    ends = np.unique(np.where(repeated, marks, np.round(marks, digits)))
    lows, highs = np.append(-np.inf, ends), np.append(np.inf, ends)
    hits = (
        np.maximum(np.searchsorted(side, highs, "right") - np.searchsorted(side, lows)[:, None], 0)
        for side in (often, seldom)
    )
    scores = merit(*(each.astype(float) for each in hits))
    scores[1:, 1:] /= np.where(scores[1:, 1:] > 0, LEAST_GAIN**2, 1)  # open ranges read better
    i, j = np.unravel_index(np.argmax(scores), scores.shape)
    return float(scores[i, j]), float(lows[i]), float(highs[j])
