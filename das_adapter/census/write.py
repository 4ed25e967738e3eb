"""Writes protected counts: in the input's own columns and codes, and as the Bureau's tables."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path

import numpy as np

from das_adapter.census.cells import formula_safe
from das_adapter.census.histograms import Histograms
from das_adapter.census.layouts import CENHISP, COUNT, IPUMS_1940, RACE_IF_NOT_HISPANIC
from das_adapter.census.mdf import PERSON_FILE, UNIT_FILE, write_mdf
from das_adapter.census.model import Attribute, Census, Ints
from das_adapter.census.packing import open_packed
from das_adapter.census.public_facts import (
    COUNTS_FILE,
    FACT_COLUMNS,
    FACTS_FILE,
    TABLES_FILE,
    fact_texts,
    has_facts,
)
from das_adapter.census.tables import published_level, queries_of, rolled_up

__all__ = [
    "COUNTS_FILE",
    "FACTS_FILE",
    "TABLES_FILE",
    "output_names",
    "write_counts",
    "write_facts",
    "write_outputs",
    "write_tables",
]

_UNITS_AT_ONCE = 2**12


def output_names(census: Census) -> tuple[str, ...]:
    """The files that `write_outputs` writes. An MDF needs the 1940 districts and their units."""
    has_mdf = census.units is not None and len(census.levels) > len(IPUMS_1940.tiers)
    return (COUNTS_FILE, *[FACTS_FILE] * has_facts(census), *[PERSON_FILE, UNIT_FILE] * has_mdf)


def write_outputs(folder: Path, census: Census, counts: Ints | Histograms) -> None:
    """Write `counts`, which are leaves x cells, into `folder` under `output_names`."""
    write_counts(folder / COUNTS_FILE, census, counts)
    write_facts(folder, census)
    if PERSON_FILE in output_names(census):
        write_mdf(folder, census, counts.dense() if isinstance(counts, Histograms) else counts)


def write_counts(path: Path, census: Census, counts: Ints | Histograms) -> None:
    """Write a row for each cell that has persons, and a row of 0 for each leaf that has none."""
    held = counts if isinstance(counts, Histograms) else Histograms.of(counts)
    fits = (len(held), held.width) == (census.leaves.size, census.cells)
    if not fits or held.values.dtype.kind not in "iu" or held.values.min(initial=0) < 0:
        raise ValueError("counts must be non-negative integers, in the shape of the census")
    spelled = list(map(_spelled, census.attributes))
    columns = "".join(names for names, _ in spelled)
    cells = ["".join(cell) for cell in product(*(codes for _, codes in spelled))]

    def texts() -> Iterator[str]:
        yield f"{_fields(level.column for level in census.levels[1:])}{columns}{COUNT}\n"
        for leaves, places in _leaf_places(census):
            some = held.cut(leaves.start, leaves.stop)
            empty = np.flatnonzero(np.diff(some.starts) == 0)
            at = some.starts[empty]
            rows = (
                np.insert(some.rows, at, empty).tolist(),
                np.insert(some.cells, at, 0).tolist(),
                np.insert(some.values, at, 0).tolist(),
            )
            yield "".join([f"{places[r]}{cells[c]}{n}\n" for r, c, n in zip(*rows, strict=True)])

    _write(path, texts())


def write_facts(folder: Path, census: Census) -> None:
    """Write what is public of each leaf, if anything is, where `read_census` will look for it."""

    def texts() -> Iterator[str]:
        yield f"{_fields(level.column for level in census.levels[1:])}{','.join(FACT_COLUMNS)}\n"
        for leaves, places in _leaf_places(census):
            rows = zip(places, fact_texts(census, leaves), strict=True)
            yield "".join([f"{place}{facts}\n" for place, facts in rows])

    if has_facts(census):
        _write(folder / FACTS_FILE, texts())


def write_tables(path: Path, census: Census, counts: Histograms) -> None:
    """Write the cells of P1 to P5 that the attributes determine, for each unit of every level."""
    queries = queries_of(census)

    def texts() -> Iterator[str]:
        yield f"GEOID,SUMLEV,{','.join(queries.names)}\n"
        for depth in range(len(census.levels)):
            level, sums = published_level(census, depth), rolled_up(census, counts, depth)
            sumlev = _fields([level.sumlev])
            for start in range(0, len(sums), _UNITS_AT_ONCE):
                answers = queries.answer(sums.cut(start, start + _UNITS_AT_ONCE))
                # Few numbers recur, so each is spelled once.
                numbers, where = np.unique(answers[answers > 0], return_inverse=True)
                fields = np.full(answers.shape, "0", dtype=object)
                fields[answers > 0] = numbers.astype(str).astype(object)[where]
                rows = zip(level.geoids[start : start + len(answers)], fields.tolist(), strict=True)
                yield "".join([f"{_field(unit)}{sumlev}{','.join(row)}\n" for unit, row in rows])

    _write(path, texts())


def _write(path: Path, texts: Iterable[str]) -> None:
    with open_packed(path) as stream:
        stream.writelines(text.encode() for text in texts)


def _field(text: str) -> str:
    """A field and the comma after it, quoted if need be, that no spreadsheet runs as a formula."""
    if text.isalnum():
        return f"{text},"
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow([formula_safe(text), ""])
    return line.getvalue().removesuffix("\n")


def _fields(texts: Iterable[str]) -> str:
    return "".join(map(_field, texts))


def _spelled(attribute: Attribute) -> tuple[str, list[str]]:
    """The fields of an attribute in the header, and those of each of its values."""
    names, codes = _field(attribute.column), list(map(_field, attribute.codes))
    if attribute.labels != RACE_IF_NOT_HISPANIC.attribute.labels:
        return names, codes
    others, hispanic = map(_field, CENHISP.attribute.codes)
    origins = [hispanic + codes[0], *(others + code for code in codes[1:])]
    return _field(CENHISP.attribute.column) + names, origins


def _leaf_places(census: Census) -> Iterator[tuple[slice, list[str]]]:
    """Some leaves at a time, and the fields of their geography."""
    above = [""]
    for level in census.levels[1:-1]:
        units = zip(level.parents.tolist(), level.parts, strict=True)
        above = [above[parent] + _field(part) for parent, part in units]
    for start in range(0, census.leaves.size, _UNITS_AT_ONCE):
        own = slice(start, start + _UNITS_AT_ONCE)
        units = zip(census.leaves.parents[own].tolist(), census.leaves.parts[own], strict=True)
        yield own, [above[parent] + _field(part) for parent, part in units]
