"""Turns two arrays or files into two run matrices with the same columns. Content decides format."""

import os
from dataclasses import replace
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stats.equivalence.permutation import MAX_RUNS, MIN_RUNS
from stats.errors import InputError
from stats.runs.counts import refuse_counts
from stats.runs.labels import named_labels, without_labels
from stats.runs.matrix import Runs, check_size
from stats.runs.text import read_delimited
from stats.tables import stored
from stats.tables.delimited import column_key
from stats.tables.parquet import PARQUET_MAGIC, open_parquet

Source = ArrayLike | os.PathLike[str]

# Other packages' formats. An entry has `recognises(path)`, and `read(first, second)`, which gives
# two matrices and their columns' names. It may have `notes(first, second)`, on what it left out.
READER_GROUP = "dpcheck.run_readers"

_NPY_MAGIC = b"\x93NUMPY"
_LEVEL = "__index_level_"  # how pandas names a level of an index that has no name


def read_pair(first: Source, second: Source) -> tuple[Runs, Runs]:
    """Two matrices of finite numbers whose columns match. Raises InputError."""
    if found := _read_by_plugin(first, second):
        return _checked(found[0]), _checked(found[1])
    one, other = _read(first, "the first sample"), _read(second, "the second sample")
    return _aligned(*without_labels(_checked(one), _checked(other)))


def _read_by_plugin(first: Source, second: Source) -> tuple[Runs, Runs] | None:
    if not (isinstance(first, str | os.PathLike) and isinstance(second, str | os.PathLike)):
        return None
    paths = Path(first), Path(second)
    if all(path.is_file() and stored.head(path).startswith(_NPY_MAGIC) for path in paths):
        return None
    for entry in entry_points(group=READER_GROUP):
        reader = entry.load()
        if any(map(reader.recognises, paths)):
            one, other, names = reader.read(*paths)
            notes = tuple(reader.notes(*paths)) if hasattr(reader, "notes") else ()
            return Runs(str(first), one, names, notes), Runs(str(second), other, names)
    return None


def _read(source: Source, name: str) -> Runs:
    if not isinstance(source, str | os.PathLike):
        try:
            return Runs(name, np.asarray(source))
        except ValueError:
            raise InputError(f"{name}: its runs are not all of one length") from None
    path = Path(source)
    if (path / "counts.csv").is_file():  # the folder of a census's run
        path /= "runs.npy" if (path / "runs.npy").is_file() else "counts.csv"
    magic = stored.head(path)
    if magic.startswith(_NPY_MAGIC):
        return _read_npy(path)
    return _read_parquet(path) if magic.startswith(PARQUET_MAGIC) else read_delimited(path)


def _read_npy(path: Path) -> Runs:
    file = stored.seekable(path)
    try:
        return Runs(str(path), np.load(file, "r" if file == path else None, allow_pickle=False))
    except Exception as error:  # NumPy parses the header as Python, and fails in many ways
        raise InputError(
            f"{path}: not a whole .npy file of plain numbers; pickles are never loaded ({error})"
        ) from None


def _read_parquet(path: Path) -> Runs:
    import pyarrow as pa

    with open_parquet(path) as file:
        check_size(str(path), file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
        index = _pandas_index(table.schema)
    labels = [name for name in table.column_names if name in index or name.startswith(_LEVEL)]
    rest = [at for at, name in enumerate(table.column_names) if name not in labels]
    table = table.select(rest)
    first_rows = zip(*(map(str, column) for column in table.columns), strict=True)
    refuse_counts(path, table.column_names, first_rows)
    leading = named_labels(table.column_names)
    labels += table.column_names[:leading]
    names, columns = [], []
    for name, column in zip(table.column_names[leading:], table.columns[leading:], strict=True):
        if pa.types.is_decimal(column.type):
            column = column.cast(pa.float64())
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            names.append(name)
            columns.append(column.to_numpy())  # a null becomes NaN, which is refused later
        else:
            raise InputError(f"{path}: the column {name!r} holds {column.type}, not numbers")
    if not columns:
        raise InputError(f"{path}: no columns of numbers")
    return Runs(str(path), np.column_stack(columns), names, labels=tuple(labels), is_table=True)


def _pandas_index(schema: Any) -> list[Any]:
    """The columns that pandas says it made of its index. A plain range is described, not stored."""
    try:
        return list(schema.pandas_metadata["index_columns"])
    except (ValueError, KeyError, TypeError):
        return []


def _checked(runs: Runs) -> Runs:
    values = runs.values
    if values.dtype.kind not in "biuf" or values.ndim == 0:
        raise InputError(f"{runs.source}: not an array of real numbers, but {values.dtype}")
    if not MIN_RUNS <= len(values) <= MAX_RUNS:
        raise InputError(
            f"{runs.source}: a sample needs from {MIN_RUNS} to {MAX_RUNS:,} runs, a row for each, "
            f"and this has {len(values):,}"
        )
    if not values.size:
        raise InputError(f"{runs.source}: its runs are empty")
    values = values.reshape(len(values), -1)
    if values.dtype.kind == "f":
        for run, row in enumerate(values):
            for column in np.flatnonzero(~np.isfinite(row))[:1]:
                raise InputError(
                    f"{runs.source}: run {run + 1}, column {column + 1} is {row[column]}, "
                    "not a finite number"
                )
    return replace(runs, values=values.view(np.uint8) if values.dtype.kind == "b" else values)


def _aligned(one: Runs, other: Runs) -> tuple[Runs, Runs]:
    """Columns are matched by name where both sides name them, and otherwise by position."""
    if one.values.shape[1] != other.values.shape[1]:
        raise InputError(
            f"{one.source} has {one.values.shape[1]:,} values in a run, "
            f"but {other.source} has {other.values.shape[1]:,}"
        )
    keys, other_keys = ([column_key(name) for name in runs.names] for runs in (one, other))
    if not keys or not other_keys or keys == other_keys:
        return one, other
    position = {key: at for at, key in enumerate(other_keys)}
    for name, key in zip(one.names, keys, strict=True):
        if key not in position:
            raise InputError(f"{one.source} has a column {name!r}, but {other.source} does not")
    if len(set(keys)) < len(keys):
        raise InputError(f"{one.source}: columns share a name, so they cannot be matched by name")
    order = [position[key] for key in keys]
    return one, replace(other, values=other.values[:, order], names=one.names)
