"""Lays the records of many MDFs out as runs x columns, and names the columns.

There is a column for each cell that has records in any run. Such cells are nearly empty where the
files say more than TopDown's four attributes, so each further code also gets its total.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from das_adapter.census.cells import code_order
from das_adapter.census.limits import MAX_COUNTS
from das_adapter.census.mdf_files import Mdf
from das_adapter.census.mdf_read import KIND_BITS, Kind, Tally, split
from das_adapter.census.model import Ints, describe_values
from stats.errors import InputError


@dataclass(frozen=True)
class Columns:
    """`rows` has each run's filled columns, and their counts."""

    width: int
    rows: list[tuple[NDArray[Any], NDArray[Any]]]
    name: Callable[[int], str]


class Names(Sequence[str]):
    """The columns' names, each made when it is asked for: there may be many millions."""

    def __init__(self, parts: Sequence[Columns]) -> None:
        self._parts = parts

    def __len__(self) -> int:
        return sum(part.width for part in self._parts)

    def __getitem__(self, index: Any) -> Any:
        at = range(len(self))[index]
        if isinstance(at, range):
            return [self[each] for each in at]
        for part in self._parts:
            if at < part.width:
                return part.name(at)
            at -= part.width
        raise IndexError(index)


def lay_out(parts: Sequence[Columns]) -> tuple[NDArray[np.uint32], Names]:
    """The parts side by side. Their rows are used up, to free the memory."""
    names, runs, start = Names(parts), len(parts[0].rows), 0
    matrix = np.zeros((runs, len(names)), dtype=np.uint32)
    for part in parts:
        for run in reversed(range(runs)):
            filled, counts = part.rows.pop()
            matrix[run, start : start + part.width][filled] = counts
        start += part.width
    return matrix, names


def count_columns(
    tally: Tally, files: Sequence[tuple[Mdf, Mdf | None]], title: str, *, before: int
) -> list[Columns]:
    """The cells and the totals of each run's file, which follow `before` other columns."""
    rows: list[tuple[NDArray[Any], NDArray[Any]]] = []
    cells = np.empty(0, dtype=np.int64)
    for file, units in files:
        filled, counts = tally.count(file, units)
        rows.append((filled, counts.astype(np.uint32)))
        cells = np.union1d(cells, filled)
        if len(files) * (before + len(cells)) > MAX_COUNTS:
            size = f"{len(files):,} runs of at least {before + len(cells):,} cells"
            raise InputError(
                f"{file.path}: {size}, and the limit is {MAX_COUNTS:,} counts in all; "
                "compare fewer runs, or one state or county at a time"
            )
    places, kinds = list(tally.places), list(tally.kinds)
    further = _further_columns(kinds)
    totals = [_totals(rows, kinds, at, f"{title}all with {tally.columns[at]}") for at in further]

    place_of, kind_of = split(cells)
    order = np.argsort(_ranks(places)[place_of] << KIND_BITS | _ranks(kinds)[kind_of])
    column_of = np.argsort(order).astype(np.uint32)
    for run, (filled, small_counts) in enumerate(rows):
        rows[run] = column_of[np.searchsorted(cells, filled)], small_counts
    cells = cells[order]

    def name(column: int) -> str:
        place, kind = map(int, split(cells[column]))
        values, codes = kinds[kind]
        words = [describe_values(tally.attributes, values)]
        words += [f"{tally.columns[at]}={codes[at]}" for at in further]
        where, what = "".join(places[place]), ", ".join(filter(None, words))
        return title + ": ".join(filter(None, [where, what]))

    return [Columns(len(cells), rows, name), *totals]


def _further_columns(kinds: Sequence[Kind]) -> list[int]:
    """The data columns that tell apart records with the same attributes."""
    first_with: dict[tuple[int, ...], tuple[str, ...]] = {}
    found: set[int] = set()
    for values, codes in kinds:
        first = first_with.setdefault(values, codes)
        found.update(at for at, code in enumerate(codes) if code != first[at])
    return sorted(found)


def _totals(
    rows: Sequence[tuple[Ints, NDArray[Any]]], kinds: Sequence[Kind], at: int, title: str
) -> Columns:
    """Each run's records with each code of one data column."""
    codes = sorted({codes[at] for _, codes in kinds}, key=code_order)
    number = {code: index for index, code in enumerate(codes)}
    code_of = np.array([number[codes[at]] for _, codes in kinds])
    sums = (np.bincount(code_of[split(filled)[1]], counts) for filled, counts in rows)
    totals = [(np.flatnonzero(row), row[row > 0]) for row in sums]
    return Columns(len(codes), totals, lambda column: f"{title}={codes[column]}")


def _ranks(items: Sequence[Any]) -> Ints:
    return np.argsort(sorted(range(len(items)), key=items.__getitem__))
