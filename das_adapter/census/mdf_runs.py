"""Lets `dpcheck compare` take two folders of MDF files as its two sets of runs."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from das_adapter.census.limits import MAX_COUNTS
from das_adapter.census.mdf_read import Cell, Mdf, open_mdf, read_histogram, units_beside
from das_adapter.census.model import Attribute, Ints, describe_values
from stats.errors import InputError

# What is named like this must be readable: skipping it would lose a run.
_PERSON_FILE_NAME = re.compile(r"mdf.*per", re.IGNORECASE)


class MdfRuns:
    """A set of runs is a folder of MDF person files, or of run folders that each hold one."""

    def recognises(self, path: Path) -> bool:
        """Whether `path` is an MDF or a folder of them."""
        if path.is_dir():
            return next(_person_files(path), None) is not None
        return _mdf_or_none(path) is not None

    def read(self, first: Path, second: Path) -> tuple[Ints, Ints, list[str]]:
        """Two matrices of runs x cells, over each cell that has persons in any run of either."""
        one, other = _runs(first), _runs(second)
        matrix, names = _matrix([*one, *other])
        return matrix[: len(one)], matrix[len(one) :], names


reader = MdfRuns()


def _mdf_or_none(path: Path) -> Mdf | None:
    with suppress(InputError):
        return open_mdf(path)
    return None


def _entries(folder: Path) -> list[Path]:
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    return [path for path in paths if path.is_file() or path.is_dir()]


def _person_files(folder: Path, *, inside_run: bool = False) -> Iterator[Mdf]:
    entries = _entries(folder)
    stems = {path.stem for path in entries if path.is_file()}
    for path in entries:
        is_named = _PERSON_FILE_NAME.search(path.name) is not None
        mdf = open_mdf(path) if is_named else _mdf_or_none(path)
        if mdf is None and path.is_dir() and not inside_run:
            yield from _person_files(path, inside_run=True)
        elif mdf is None and is_named:
            raise InputError(f"{path} is named like an MDF person file, but holds no MDF records")
        # The Bureau's script leaves each file twice: as Spark's parts, and joined.
        elif mdf and mdf.holds_persons and not (path.is_dir() and path.stem in stems):
            yield mdf


def _runs(path: Path) -> list[Mdf]:
    if _mdf_or_none(path) is not None:
        raise InputError(
            f"{path} is one MDF, so one run; give a folder with an MDF person file, "
            "or a run folder, for each run"
        )
    runs = list(_person_files(path)) if path.is_dir() else []
    if not runs:
        raise InputError(f"{path} is not a folder of MDF person files, as the other side is")
    folders = {run.path.parent for run in runs}
    if path not in folders:
        for entry in _entries(path):
            if entry.is_dir() and entry not in folders:
                raise InputError(f"{entry} has no MDF person file; finish that run, or move it out")
    return runs


def _matrix(runs: list[Mdf]) -> tuple[Ints, list[str]]:
    units = list(map(units_beside, runs))
    if not all(units):  # every run must have the same cells
        units = [None] * len(runs)
    columns: dict[Cell, int] = {}
    rows: list[tuple[Ints, Ints]] = []
    attributes: tuple[Attribute, ...] = ()
    for run, unit_file in zip(runs, units, strict=True):
        histogram = read_histogram(run, unit_file)
        if attributes and _outline(attributes) != _outline(histogram.attributes):
            raise InputError(f"{run.path} has another layout than {runs[0].path}")
        attributes = histogram.attributes
        filled = [columns.setdefault(cell, len(columns)) for cell in histogram.persons]
        if len(runs) * len(columns) > MAX_COUNTS:
            size = f"{len(runs):,} runs of at least {len(columns):,} cells"
            raise InputError(f"{run.path}: {size}, and the limit is {MAX_COUNTS:,} counts in all")
        rows.append((np.array(filled, dtype=np.int64), np.array([*histogram.persons.values()])))
    cells = sorted(columns)
    rank = np.argsort([columns[cell] for cell in cells])
    matrix = np.zeros((len(runs), len(cells)), dtype=np.int64)
    for row, (where, persons) in zip(matrix, rows, strict=True):
        row[rank[where]] = persons
    return matrix, [_name(cell, attributes) for cell in cells]


def _outline(attributes: tuple[Attribute, ...]) -> list[tuple[str, ...]]:
    return [attribute.labels for attribute in attributes]


def _name(cell: Cell, attributes: tuple[Attribute, ...]) -> str:
    place, values = cell
    return f"{''.join(place)}: {describe_values(attributes, values)}"
