"""Turns the stored runs into intervals, a few units at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, pairwise

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from das_adapter.accuracy.geographies import AREA, Geography, as_matrix
from das_adapter.accuracy.monte_carlo import monte_carlo_intervals
from das_adapter.accuracy.queries import headlines, measured_queries
from das_adapter.census.cells import formula_safe
from das_adapter.census.model import Census, Ints
from das_adapter.progress import report
from das_adapter.uncertainty.interval_result import SCHEMA, Interval, Widths
from das_adapter.uncertainty.simulation import StoredRuns

Keep = Callable[[pa.Table], None]

MOST_HIGHLIGHTED = 60  # units
_COUNTS_AT_ONCE = 2**18
_GROUP_QUARTERS_TABLE = "P005"


def as_texts(texts: Sequence[str]) -> pa.Array:
    """A column that no spreadsheet runs as formulas."""
    encoded = [formula_safe(text).encode() for text in texts]
    starts = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(starts), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def _as_numbers(numbers: Ints) -> pa.Array:
    """Not by `pa.array`, which imports pandas: that takes as long as ten runs of a county."""
    buffer = pa.py_buffer(np.ascontiguousarray(numbers, dtype=np.int64))
    return pa.Array.from_buffers(pa.int64(), numbers.size, [None, buffer])


def tabulate(
    census: Census,
    geographies: Sequence[Geography],
    store: StoredRuns,
    confidence: float,
    keep: Keep,
) -> tuple[int, tuple[Interval, ...], tuple[Widths, ...]]:
    """Hand every interval to `keep`. Return their number, the highlights, and the widths."""
    every = measured_queries(census)
    queries = every.only([n for n in every.names if not n.startswith(_GROUP_QUARTERS_TABLE)])
    labels, names = headlines(queries), as_texts(queries.names)
    geoids = [geoid for geography in geographies for geoid in geography.geoids]
    sumlevs = [geography.sumlev for geography in geographies for _ in geography.geoids]
    ends = accumulate((len(geography.geoids) for geography in geographies), initial=0)
    places = {each: range(*own) for each, own in zip(geographies, pairwise(ends), strict=True)}
    shown = places[_highlighted(geographies)][:MOST_HIGHLIGHTED]
    highlights, widths = [], np.zeros(len(geoids), dtype=np.int64)
    for units, numbers in _intervals(census, queries.matrix.astype(np.int64), store, confidence):
        rows, columns = map(_as_numbers, np.divmod(np.arange(numbers[0].size), len(names)))
        keys = (as_texts(texts[units]).take(rows) for texts in (geoids, sumlevs))
        arrays = [*keys, names.take(columns), *map(_as_numbers, numbers)]
        keep(pa.Table.from_arrays(arrays, schema=SCHEMA))
        widths[units] = numbers[2, :, 0] - numbers[1, :, 0]
        for unit in range(max(shown.start, units.start), min(shown.stop, units.stop)):
            for name, label in labels.items():
                own = numbers[:, unit - units.start, queries.names.index(name)].tolist()
                highlights.append(Interval(geoids[unit], sumlevs[unit], name, label, *own))
        report("Intervals", units.stop, len(geoids))
    by_level = (
        Widths(each.name, len(own), float(np.median(widths[own])), int(widths[own].max()))
        for each, own in places.items()
    )
    return len(geoids) * len(names), tuple(highlights), tuple(by_level)


def _intervals(
    census: Census, queries: Ints, store: StoredRuns, confidence: float
) -> Iterator[tuple[slice, Ints]]:
    """Some units, and their counts, low ends and high ends, each of which is units x queries."""
    leaves, sums = as_matrix(census.histograms), csr_array(queries.T)
    size, at_once = store.members.shape[0], math.ceil(_COUNTS_AT_ONCE / len(queries))
    for start in range(0, size, at_once):
        units = slice(start, min(start + at_once, size))
        counts = (store.members[units] @ leaves @ sums).toarray()
        runs = ((store.rows(number, units) @ sums).toarray() for number in range(store.runs))
        yield units, np.array([counts, *monte_carlo_intervals(counts, runs, confidence)])


def _highlighted(geographies: Sequence[Geography]) -> Geography:
    """The user's own areas, or else the highest level that has several units."""
    last = geographies[-1]
    several = (geography for geography in geographies if len(geography.geoids) > 1)
    return last if last.sumlev == AREA else next(several, last)
