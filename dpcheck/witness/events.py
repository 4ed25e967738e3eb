"""Sampled outputs as a table, and the events that can be counted in it.

An event is a conjunction of ranges, each on one feature of the output. Features depend on the
output's value alone, never on whether a number came from a hole or from a constant.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TypeAlias

import numpy as np

from dpcheck.constants import Margin, Neutral, Patience
from dpcheck.privacy.neighbors import is_number, magnitude
from dpcheck.traces.batch.random_runs import OutputGroup
from dpcheck.traces.shapes import Container, Hole, Shape, describe
from dpcheck.traces.terms import Flags, Floats, Indices

Path: TypeAlias = tuple[int | str, ...]  # positions, and steps such as "['key']" or ".name"
Terms: TypeAlias = tuple[tuple[Path, int], ...]  # a sum of the output's numbers, with their signs

# Features are rounded, so that sums which are equal over the reals are equal here.
DECIMALS: Margin[int] = 9
MOST_PATHS: Patience[int] = 256  # numbers of an output that are read
LONG_STRETCH: Neutral[int] = 4
# As the last step of a path: the k for which that number is an odd multiple of 2 ** k.
LOWEST_BIT = "lowest_bit"
_MANTISSA_BITS: Neutral[int] = 53


@dataclass(frozen=True)
class Range:
    """A signed sum of the output's numbers lies in [low, high]. False if one of them is absent."""

    terms: Terms
    low: float
    high: float

    def __str__(self) -> str:
        names = (("- " if sign < 0 else "+ ") + name for name, sign in _names(self.terms))
        feature = " ".join(names).removeprefix("+ ")
        low, high = f"{self.low:.15g}", f"{self.high:.15g}"
        if self.low == self.high:
            return f"{feature} == {low}"
        if (self.low, self.high) == (-np.inf, np.inf):
            return f"{feature} is a number"
        if self.low == -np.inf:
            return f"{feature} <= {high}"
        return f"{feature} >= {low}" if self.high == np.inf else f"{low} <= {feature} <= {high}"


def _names(terms: Terms) -> Iterator[tuple[str, int]]:
    """Each term's name and sign. A stretch of one list with one sign is named as a sum."""

    def stretch(item: tuple[int, tuple[Path, int]]) -> Hashable:
        place, (path, sign) = item
        return path[:-1], path[-1] - place if path and isinstance(path[-1], int) else path, sign

    for _, items in groupby(enumerate(terms), stretch):
        paths, signs = zip(*(term for _, term in items), strict=True)
        if len(paths) < LONG_STRETCH:
            yield from zip(map(_name, paths), signs, strict=True)
        else:
            first = paths[0][-1]
            yield f"sum({_name(paths[0][:-1])}[{first}:{first + len(paths)}])", signs[0]


def _name(path: Path) -> str:
    if path[-1:] == (LOWEST_BIT,):
        return f"{LOWEST_BIT}({_name(path[:-1])})"
    return "output" + "".join(step if isinstance(step, str) else f"[{step}]" for step in path)


@dataclass(frozen=True)
class Event:
    """The output has the given form, if there is one, and meets every range."""

    form: str | None
    ranges: tuple[Range, ...] = ()

    def __str__(self) -> str:
        form = [] if self.form in (None, "?") and self.ranges else [f"output is {self.form or '?'}"]
        merged: dict[Terms, Range] = {}
        for each in self.ranges:
            known = merged.get(each.terms, each)
            low, high = max(known.low, each.low), min(known.high, each.high)
            merged[each.terms] = Range(each.terms, low, high)
        return " and ".join([*form, *map(str, merged.values())])

    @property
    def reads_low_bits(self) -> bool:
        return any(LOWEST_BIT in path for each in self.ranges for path, _ in each.terms)


class Sample:
    """Runs of a mechanism: each one's form (its output with `?` for numbers), and its numbers.

    The entries of a dict count by position, keys and values in turn. Bools count as both.
    """

    def __init__(self, groups: Sequence[OutputGroup]) -> None:
        self.runs = self.shapes = 0
        self.forms: dict[str, list[slice]] = {}
        self._parts: dict[Path, list[tuple[slice, float | Floats]]] = {}
        self._columns: dict[Path, Floats] = {}
        self._moments: dict[Terms, tuple[int, float, float]] = {}
        self._ranked: dict[Terms, tuple[Indices, Floats]] = {}
        for group in groups:
            numbers = (
                (path, group.holes[:, leaf.index] if isinstance(leaf, Hole) else leaf)
                for path, leaf in _numbers(group.shape, ())
            )
            self.add(describe(_blanked(group.shape)), group.count, numbers)

    def add(self, form: str, runs: int, numbers: Iterable[tuple[Path, float | Floats]]) -> None:
        """Enter runs of one form, with the values at each path. Only before anything is counted."""
        rows = slice(self.runs, self.runs + runs)
        self.runs, self.shapes = rows.stop, self.shapes + 1
        self.forms.setdefault(form, []).append(rows)
        for path, values in numbers:
            self._parts.setdefault(path, []).append((rows, values))

    @property
    def paths(self) -> list[Path]:
        return list(self._parts)

    def _column(self, path: Path) -> Floats:
        if path not in self._columns and path[-1:] == (LOWEST_BIT,):
            self._columns[path] = _lowest_bit(self._column(path[:-1]))
        elif path not in self._columns:
            column = self._columns[path] = np.full(self.runs, np.nan)
            for rows, values in self._parts.get(path, ()):
                column[rows] = values
        return self._columns[path]

    def feature(self, terms: Terms) -> Floats:
        """The signed sum for each run; NaN where a number is absent."""
        total = np.zeros(self.runs)
        with np.errstate(all="ignore"):
            for path, sign in terms:
                if sign > 0:
                    total += self._column(path)
                else:
                    total -= self._column(path)
            return np.round(total, DECIMALS, out=total)

    def moments(self, terms: Terms) -> tuple[int, float, float]:
        """How many runs have the feature, and its mean and variance among them."""
        if terms not in self._moments:
            values = self.feature(terms)
            values = values.compress(np.isfinite(values))
            with np.errstate(all="ignore"):
                found = (values.size, values.mean(), values.var()) if values.size else (0, 0.0, 0.0)
            self._moments[terms] = found
        return self._moments[terms]

    def ranked(self, terms: Terms, among: Flags) -> Floats:
        """The feature in those of the runs `among` that have it, in ascending order."""
        if terms not in self._ranked:
            values = self.feature(terms)
            runs = np.flatnonzero(np.isfinite(values))
            runs = runs.take(values.take(runs).argsort())
            self._ranked[terms] = runs, values.take(runs)
        runs, values = self._ranked[terms]
        return values.compress(among.take(runs))

    def within(self, event: Event) -> Flags:
        """Which runs lie in the event."""
        inside = np.full(self.runs, event.form is None)
        for rows in self.forms.get(event.form or "", ()):
            inside[rows] = True
        for each in event.ranges:
            values = self.feature(each.terms)
            inside &= (values >= each.low) & (values <= each.high)
        return inside


def _lowest_bit(values: Floats) -> Floats:
    """The place of each number's last binary 1; NaN for 0, and where there is no number."""
    present = np.isfinite(values) & (values != 0)
    mantissa, exponent = np.frexp(np.where(present, values, 1.0))
    whole = np.ldexp(mantissa, _MANTISSA_BITS).astype(np.int64)
    zeros = np.frexp((whole & -whole).astype(float))[1] - 1
    return np.where(present, exponent - _MANTISSA_BITS + zeros, np.nan)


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
