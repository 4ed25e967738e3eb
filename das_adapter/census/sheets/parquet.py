"""A table in a Parquet file, or in a folder of parts, which may be partitioned as Hive does."""

import os
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import accumulate, count
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from das_adapter.census.sheets import listed
from dpcheck.errors import InputError
from stats.errors import InputError as TextError
from stats.tables import stored
from stats.tables.columnar import Batch, of_typed
from stats.tables.delimited import Row
from stats.tables.parquet import PARQUET_MAGIC, open_parquet, parquet_faults
from stats.tables.progress import report_rows
from stats.tables.values import EXACT_IN_DOUBLE, EXACT_IN_SINGLE, as_text

_BATCH = 2**14
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
# Folders beside which the parts are not the whole table, or are more than it.
_NOT_PLAIN_PARTS = {
    "_temporary": "the job that writes it has not finished; let it finish, or run it again",
    "_delta_log": "a Delta table keeps the parts of old versions; export it as plain Parquet",
    ".hoodie": "a Hudi table keeps the parts of old versions; export it as plain Parquet",
}
_ICEBERG = "an Iceberg table keeps the parts of old versions; export it as plain Parquet"


def parts_in(holder: Path) -> list[Path]:
    """The parts of the Parquet table that a folder or a zip holds; none if it holds no Parquet."""
    files = stored.files_in(holder, deep=True) or []
    others = [file for file in files if not _is_part(file)]
    parts = sorted(set(files) - set(others))
    if not parts:
        return []
    _refuse_versioned(holder)
    # A damaged part looks like any other file, and to pass over it would lose its rows.
    for file in others:
        if not stored.describes_data(file):
            raise InputError(
                f"{file} is not Parquet, as other files in {holder} are; move it out, "
                f"or name one file, as in {parts[0]}"
            )
    if len({os.path.realpath(part) for part in parts}) < len(parts):
        raise InputError(f"{holder}: links lead to one part twice; remove them")
    return parts


def _refuse_versioned(holder: Path) -> None:
    """Raise InputError if a table in `holder`, or the one that it is a part of, is not plain."""
    folders, table = stored.folders_in(holder), Path(os.path.abspath(holder))
    while "=" in table.name or table.name == "data":  # a partition, or Iceberg's folder of parts
        table = table.parent
        if os.path.isdir(table):
            folders += filter(
                os.path.isdir, (table / name for name in (*_NOT_PLAIN_PARTS, "metadata"))
            )
        else:
            folders += [folder for folder in stored.folders_in(table) if folder.parent == table]
    for folder in folders:
        cause = _NOT_PLAIN_PARTS.get(folder.name)
        if folder.name == "metadata":
            names = (file.name for file in stored.files_in(folder) or ())
            cause = _ICEBERG if any(name.endswith(".metadata.json") for name in names) else None
        if cause:
            raise InputError(f"{folder.parent}: {cause}")


def _is_part(file: Path) -> bool:
    try:
        is_single = not stored.is_document(file) and stored.files_in(file) is None
        return is_single and stored.head(file).startswith(PARQUET_MAGIC)
    except TextError:
        return False


class ParquetSheet:
    """The rows of `parts`, one after another. A folder `state=02` gives its parts a column."""

    def __init__(self, path: Path, parts: Sequence[Path]) -> None:
        self.path, self._parts = path, parts
        self.header_line = 0
        self.comma_groups = False
        self.header: Sequence[str] = ()
        sizes = []
        for part in parts:
            with open_parquet(part) as file:
                names = [name.strip() for name in file.schema_arrow.names]
                sizes.append(file.metadata.num_rows)
            names += [key for key in self._partition(part) if key not in names]
            self.header = self.header or names
            if names != self.header and sorted(names) != sorted(set(self.header)):
                raise InputError(
                    f"{part} has the columns {listed(names)}, but {parts[0]} has "
                    f"{listed(self.header)}; a folder must hold the parts of one table"
                )
        self._ends = list(accumulate(sizes, initial=0))

    def where(self, line: int) -> str:
        if not line:
            return str(self.path)
        index = min(bisect_left(self._ends, line), len(self._parts)) - 1
        return f"{self._parts[index]}, row {line - self._ends[index]}"

    def rows(self, columns: Collection[int]) -> Iterator[Row]:
        numbers = count(1)
        for part, batch in self._batches():
            with parquet_faults(part):
                yield from _batch_rows(batch, columns, numbers)

    def batches(self, columns: Collection[int]) -> Iterator[Batch]:
        """The same rows, many at a time."""
        done = 0
        for part, batch in self._batches():
            with parquet_faults(part):
                yield of_typed(batch, done + 1, columns, _texts)
            report_rows(done := done + batch.num_rows, self._ends[-1])

    def notes(self) -> list[str]:
        if len(self._parts) == 1:
            return []
        return [f"The {len(self._parts):,} Parquet files in {self.path} were read as one table."]

    def copy(self, out: Path, columns: Collection[int], keep: Callable[[Row], bool]) -> None:
        from pyarrow import Table, array, parquet, schema, unify_schemas

        # A part in which a column is empty, or has only small numbers, may give it another type.
        with parquet_faults(self.path):
            firsts = (next(self._batches([part]), None) for part in self._parts)
            schemas = [first[1].schema for first in firsts if first]
            whole = unify_schemas(schemas, promote_options="permissive")
        numbers = count(1)
        with parquet.ParquetWriter(out, schema(whole, schemas[0].metadata)) as writer:
            for part, batch in self._batches():
                with parquet_faults(part):
                    kept = [keep(row) for row in _batch_rows(batch, columns, numbers)]
                    table = Table.from_batches([batch.filter(array(kept, "bool"))]).cast(whole)
                writer.write_table(table)

    def _partition(self, part: Path) -> dict[str, str]:
        """Values stay text, so that they keep their leading zeros."""
        folders = part.relative_to(self.path).parts[:-1]
        pairs = (map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder)
        return {key: "" if value == _HIVE_NULL else value for key, value in pairs}

    def _batches(self, parts: Sequence[Path] = ()) -> Iterator[tuple[Path, Any]]:
        """Batches with the header's columns, in its order."""
        from pyarrow import repeat

        for part in parts or self._parts:
            with open_parquet(part) as file:
                for batch in file.iter_batches(_BATCH):
                    names = [name.strip() for name in batch.schema.names]
                    for key, value in self._partition(part).items():
                        if key not in names:
                            batch = batch.append_column(key, repeat(value, batch.num_rows))
                            names.append(key)
                    if names != self.header:
                        batch = batch.select([names.index(name) for name in self.header])
                    yield part, batch


def _batch_rows(batch: Any, columns: Collection[int], numbers: Iterator[int]) -> Iterator[Row]:
    blank = [""] * batch.num_rows
    texts = [
        _texts(batch.column(index)) if index in columns else blank
        for index in range(max(columns) + 1)
    ]
    for fields in zip(*texts, strict=True):
        yield Row(next(numbers), list(map(str.strip, fields)))


def _texts(column: Any) -> list[str]:
    from pyarrow import types

    if types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if types.is_decimal(column.type):
        return list(map(as_text, column.to_pylist()))
    texts: list[str] = column.cast("string").fill_null("").to_pylist()
    if not types.is_floating(column.type):
        return texts
    exact = EXACT_IN_DOUBLE if types.is_float64(column.type) else EXACT_IN_SINGLE
    values = dict(zip(texts, column.cast("double").to_pylist(), strict=True))
    # A fraction keeps Arrow's spelling, which is the shortest for the column's own precision.
    spelled = {
        text: text if value is not None and value % 1 > 0 else as_text(value, exact)
        for text, value in values.items()
    }
    return [spelled[text] for text in texts]
