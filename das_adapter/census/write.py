"""Writes protected counts in the input's own columns and codes."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

from das_adapter.census.build import Place
from das_adapter.census.cells import inert
from das_adapter.census.histograms import Histograms
from das_adapter.census.layouts import COUNT, IPUMS_1940
from das_adapter.census.mdf import PERSON_FILE, UNIT_FILE, write_mdf
from das_adapter.census.model import Census, Ints
from das_adapter.census.packing import write_rows

COUNTS_FILE = "counts.csv"


def output_names(census: Census) -> tuple[str, ...]:
    """The files that `write_outputs` writes. An MDF needs the 1940 districts and their units."""
    has_mdf = census.units is not None and len(census.levels) > len(IPUMS_1940.tiers)
    return (COUNTS_FILE, PERSON_FILE, UNIT_FILE) if has_mdf else (COUNTS_FILE,)


def write_outputs(folder: Path, census: Census, counts: Ints | Histograms) -> None:
    """Write `counts`, which are leaves x cells, into `folder` under `output_names`."""
    write_counts(folder / COUNTS_FILE, census, counts)
    if PERSON_FILE in output_names(census):
        write_mdf(folder, census, counts.dense() if isinstance(counts, Histograms) else counts)


def write_counts(path: Path, census: Census, counts: Ints | Histograms) -> None:
    """Write a row for each cell that has persons, and a row of 0 for each leaf that has none."""
    held = counts if isinstance(counts, Histograms) else Histograms.of(counts)
    fits = (len(held), held.width) == (census.leaves.size, census.cells)
    if not fits or held.values.dtype.kind not in "iu" or held.values.min(initial=0) < 0:
        raise ValueError("counts must be non-negative integers, in the shape of the census")
    write_rows(path, ",", _rows(census, held))


def _rows(census: Census, counts: Histograms) -> Iterator[tuple[object, ...]]:
    levels = (level.column for level in census.levels[1:])
    columns = (*levels, *(attribute.column for attribute in census.attributes), COUNT)
    yield tuple(map(inert, columns))
    cells = list(product(*(map(inert, attribute.codes) for attribute in census.attributes)))
    for leaf, place in enumerate(_leaf_places(census)):
        filled, values = counts.row(leaf)
        for cell, value in zip(filled.tolist() or [0], values.tolist() or [0], strict=True):
            yield (*place, *cells[cell], value)


def _leaf_places(census: Census) -> list[Place]:
    places: list[Place] = [()]
    for level in census.levels[1:]:
        units = zip(level.parents.tolist(), level.parts, strict=True)
        places = [(*places[parent], inert(part)) for parent, part in units]
    return places
