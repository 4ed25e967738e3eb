"""The kinds of area for which counts are given: a census's levels, places, and a user's own."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from das_adapter.census.histograms import Histograms
from das_adapter.census.model import NO_PLACE, NO_TRIBAL_AREA, Census, Ints
from das_adapter.census.tables import published_levels

AREA = "area"  # the name and the summary level of a user's own areas


@dataclass(frozen=True, eq=False)
class Geography:
    """Units of one kind, named `geoids`. `members` is units x leaves, with a 1 for each it holds.

    A leaf may be in several units, or in none.
    """

    name: str
    sumlev: str
    geoids: tuple[str, ...]
    members: csr_array


def membership(units: Ints, leaves: Ints, census: Census) -> csr_array:
    """The `members` of a geography whose unit `units[i]` holds the leaf `leaves[i]`."""
    shape = int(units.max()) + 1, census.leaves.size
    return csr_array((np.ones(len(units), dtype=np.int64), (units, leaves)), shape=shape)


def as_matrix(histograms: Histograms) -> csr_array:
    """Rows x cells. `members` times this has the histograms of a geography's units."""
    entries = histograms.values, histograms.cells, histograms.starts
    return csr_array(entries, shape=(len(histograms), histograms.width))


def levels_of(census: Census) -> Iterator[Geography]:
    """The published levels, from the top."""
    for level in published_levels(census):
        members = membership(census.ancestors(level.depth), np.arange(census.leaves.size), census)
        yield Geography(level.name, level.sumlev, level.geoids, members)


def named_areas(census: Census) -> Iterator[Geography]:
    """The places, county subdivisions and tribal areas that the frame names, cut to the data."""
    if (frame := census.frame) is None:
        return
    for name, sumlev, codes, none, depth in (
        ("place", "160", frame.place, NO_PLACE, 1),
        ("county_subdivision", "060", frame.subdivision, NO_PLACE, 2),
        ("tribal_area", "250", frame.tribal_area, NO_TRIBAL_AREA, 0),
    ):
        if not (leaves := np.flatnonzero(codes != none)).size:
            continue
        keys = census.ancestors(depth)[leaves] * none + codes[leaves]
        distinct, units = np.unique(keys, return_inverse=True)
        prefixes, digits = census.levels[depth].codes if depth else ("",), len(str(none))
        geoids = (f"{prefixes[key // none]}{key % none:0{digits}}" for key in distinct.tolist())
        yield Geography(name, sumlev, tuple(geoids), membership(units, leaves, census))
