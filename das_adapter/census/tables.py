"""The redistricting tables P1 to P5: what each cell counts, and the units that they are given for.

A cell, such as P0010001, is a sum of a histogram's cells. For every unit of every level:

    queries = queries_of(census)
    for level in published_levels(census):
        answers = queries.answer(rolled_up(census, histograms, level.depth))
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from das_adapter.census.geoids import NATION, NATION_GEOID, level_named
from das_adapter.census.histograms import Histograms
from das_adapter.census.layouts import ADULTS_ONLY, PPMF, RACE_IF_NOT_HISPANIC, SINGLE_RACES
from das_adapter.census.model import Attribute, Census, Ints

Flags = NDArray[np.bool_]

TOTAL = "P0010001"
# The kinds of person that the tables tell apart, by their value of each of the PPMF's attributes.
_SHAPE = tuple(attribute.size for attribute in PPMF.attributes)
_HHGQ, _AGE, _ORIGIN, _RACE = np.indices(_SHAPE).reshape(len(_SHAPE), -1)
# Each kind's value of an attribute, which is known by its labels; -1 where it has none.
_VALUES = {
    **{a.labels: v for a, v in zip(PPMF.attributes, (_HHGQ, _AGE, _ORIGIN, _RACE), strict=True)},
    RACE_IF_NOT_HISPANIC.attribute.labels: np.where(_ORIGIN == 1, 0, _RACE + 1),
    ADULTS_ONLY.attribute.labels: _AGE - 1,
}


@dataclass(frozen=True, eq=False)
class Queries:
    """Cells of the tables. The one called `names[q]` sums the cells c with `matrix[q, c]`."""

    names: tuple[str, ...]
    matrix: Flags

    def only(self, names: Sequence[str]) -> "Queries":
        """Those with these names, in this order."""
        return Queries(tuple(names), self.matrix[[self.names.index(name) for name in names]])

    def answer(self, histograms: Histograms) -> Ints:
        """Rows x queries. For very many rows, give `histograms.cut` of some at a time."""
        from scipy.sparse import csr_array

        entries = histograms.values, histograms.cells, histograms.starts
        counts = csr_array(entries, shape=(len(histograms), histograms.width))
        return np.asarray((counts @ csr_array(self.matrix.T, dtype=np.int64)).toarray())


@dataclass(frozen=True)
class PublishedLevel:
    """The units of `census.levels[depth]`, in its order, as the Bureau would name them.

    Where the Bureau has no such level, `sumlev` is the level's name and `geoids` are its codes.
    """

    depth: int
    name: str
    sumlev: str
    geoids: tuple[str, ...]


def cell_name(table: str, number: int) -> str:
    """The name of a cell in the summary files: P0020005 for the fifth of P2."""
    return f"{table[0]}{int(table[1:]):03}{number:04}"


@cache
def all_queries() -> Queries:
    """Every cell of P1 to P5, in the Bureau's order, over the 2,016 cells of a PPMF."""
    everyone, adults = _AGE >= 0, _AGE == 1
    tables = {
        "P1": _by_race(everyone),
        "P2": _by_origin(everyone),
        "P3": _by_race(adults),
        "P4": _by_origin(adults),
        "P5": _by_quarters(),
    }
    cells = {
        cell_name(table, number): kinds
        for table, rows in tables.items()
        for number, kinds in enumerate(rows, start=1)
    }
    return Queries(tuple(cells), np.array(list(cells.values())))


def _by_race(among: Flags) -> Iterator[Flags]:
    """A total, and the races in groups by how many are combined, each under its subtotal."""
    yield among
    first, races = 0, len(SINGLE_RACES)
    for combined in range(1, races + 1):
        members = range(first, first + math.comb(races, combined))
        if combined == 2:
            yield among & (first <= _RACE)
        yield among & np.isin(_RACE, members)
        yield from (among & (race == _RACE) for race in members)
        first = members.stop


def _by_origin(among: Flags) -> Iterator[Flags]:
    yield among
    yield among & (_ORIGIN == 1)
    yield from _by_race(among & (_ORIGIN == 0))


def _by_quarters() -> Iterator[Flags]:
    yield _HHGQ > 0
    for types in (range(1, 5), range(5, 8)):  # institutions, and the others
        yield np.isin(_HHGQ, types)
        yield from (np.equal(_HHGQ, kind) for kind in types)


def cells_of_kinds(attributes: Sequence[Attribute]) -> Ints:
    """For each cell of a PPMF, its cell among these attributes of the tables; -1 if in none."""
    cells = np.zeros(len(_RACE), dtype=np.int64)
    for attribute in attributes:
        values = _VALUES[attribute.labels]
        cells = np.where((cells < 0) | (values < 0), -1, cells * attribute.size + values)
    return cells


def queries_of(census: Census) -> Queries:
    """The cells of P1 to P5 that the attributes of `census` determine, over its own cells.

    Attributes that the tables do not have are summed over.
    """
    known = {a.labels: axis for axis, a in enumerate(census.attributes) if a.labels in _VALUES}
    coarse = np.zeros([1] * len(census.shape), dtype=np.int64)
    for axis in known.values():
        along = [-1] + [1] * (len(census.shape) - 1 - axis)
        coarse = coarse * census.shape[axis] + np.arange(census.shape[axis]).reshape(along)
    cells, every = cells_of_kinds([census.attributes[a] for a in known.values()]), all_queries()
    # One kind of person stands for each cell. The last column, which stays empty, is for no cell.
    matrix = np.zeros((len(every.names), coarse.size + 1), dtype=np.bool_)
    matrix[:, cells[cells >= 0]] = every.matrix[:, cells >= 0]
    determined = np.flatnonzero((matrix[:, cells] == every.matrix).all(axis=1))
    own = np.broadcast_to(coarse, census.shape).ravel()
    return Queries(tuple(every.names[query] for query in determined), matrix[determined][:, own])


def published_levels(census: Census) -> list[PublishedLevel]:
    """Every level of `census`, from the top."""
    return [published_level(census, depth) for depth in range(len(census.levels))]


def published_level(census: Census, depth: int) -> PublishedLevel:
    """One level of `census`. A depth of -1 is the lowest."""
    depth %= len(census.levels)
    level, above = census.levels[depth], census.levels[1 : depth + 1]
    own = PublishedLevel(depth, level.name, level.name, level.codes)
    if not depth:
        is_nation = level_named([census.levels[1].name]) is not None
        return PublishedLevel(0, level.name, NATION, (NATION_GEOID,)) if is_nation else own
    kind = level_named([each.name for each in above])
    if kind is None:
        return own
    widths: list[int] = list(kind.widths)
    if len(above) > len(widths):
        widths.insert(-1, 0)  # a block's own code starts with its block group's
    geoids = [""]
    for each, width in zip(above, widths, strict=True):
        if width and not all(
            len(p) == width or (len(p) < width and p.isdigit()) for p in each.parts
        ):
            return own
        units = zip(each.parents.tolist(), each.parts, strict=True)
        geoids = [geoids[parent] + (part.zfill(width) if width else "") for parent, part in units]
    return PublishedLevel(depth, level.name, kind.sumlev, tuple(geoids))


def rolled_up(census: Census, histograms: Histograms, depth: int) -> Histograms:
    """The histograms of the leaves of `census`, summed into the units of `levels[depth]`."""
    if census.levels[depth] is census.leaves:
        return histograms
    return summed_into(histograms, census.ancestors(depth), census.levels[depth].size)


def summed_into(histograms: Histograms, areas: Ints, size: int) -> Histograms:
    """`size` rows, into row `areas[r]` of which row r is added; or into none, if that is -1."""
    from scipy.sparse import csr_array

    rows = np.flatnonzero(areas >= 0)
    members = csr_array((np.ones_like(rows), (areas[rows], rows)), shape=(size, len(histograms)))
    entries = histograms.values, histograms.cells, histograms.starts
    sums = members @ csr_array(entries, shape=(len(histograms), histograms.width))
    sums.sort_indices()
    starts, cells = sums.indptr.astype(np.int64), sums.indices.astype(np.int32)
    return Histograms(starts, cells, sums.data, histograms.width)
