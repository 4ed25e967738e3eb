"""Runs as compact files: a zip of column blocks, so that no reader holds whole runs in memory.

A run is kept as its errors, protected less true, which are small numbers and mostly zeros.
"""

import io
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from das_adapter.accuracy.measures import mean_absolute
from das_adapter.census.model import Census
from das_adapter.trials.columns import as_row, tables, width
from stats.equivalence.pooled import Floats

BLOCK_COLUMNS = 2**14  # 1,000 runs of a block take 16 to 64 MB
_LEVEL_ERRORS = "level-errors"

# A file, and the rows to take from it.
Part = tuple[Path, Sequence[int]]


def pack(census: Census, outputs: Iterable[NDArray[Any]]) -> bytes:
    """The file for some runs' protected counts, each leaves x cells."""
    rows, level_errors = [], []
    for counts in outputs:
        errors = tables(census, counts - census.counts)
        level_errors.append(
            [(mean_absolute(e[:, : census.cells]), mean_absolute(e[:, -1])) for e in errors]
        )
        rows.append(_narrowed(as_row(census, errors)))
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        _write(archive, _LEVEL_ERRORS, np.array(level_errors))
        for start in range(0, width(census), BLOCK_COLUMNS):
            block = np.stack([row[start : start + BLOCK_COLUMNS] for row in rows])
            _write(archive, str(start), _narrowed(block))
    return buffer.getvalue()


def column_blocks(census: Census, parts: Sequence[Part]) -> Iterator[NDArray[Any]]:
    """The runs of `parts`, one above the other, a block of columns at a time."""
    archives = _archives(parts)
    for start in range(0, width(census), BLOCK_COLUMNS):
        yield _gather(archives, str(start))


def level_errors_of(parts: Sequence[Part]) -> Floats:
    """For each run and level, the mean absolute error of a cell and of a unit's total."""
    return _gather(_archives(parts), _LEVEL_ERRORS)


def is_whole(path: Path) -> bool:
    """Whether a file passes its checksums."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.testzip() is None
    except Exception:  # damage shows as any of half a dozen errors, from zipfile and zlib
        return False


def _narrowed(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind != "i":
        return values
    return values.astype(np.min_scalar_type(min(int(values.min()), -int(values.max()) - 1)))


def _write(archive: zipfile.ZipFile, name: str, array: NDArray[Any]) -> None:
    with archive.open(f"{name}.npy", "w") as member:
        np.save(member, array, allow_pickle=False)


class _Reopened(io.RawIOBase):
    """A file that is open only during each read: a trial may have more than a process may open."""

    def __init__(self, path: Path) -> None:
        self._path, self._size, self._position = path, path.stat().st_size, 0

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max((0, self._position, self._size)[whence] + offset, 0)
        return self._position

    def read(self, size: int = -1) -> bytes:
        with self._path.open("rb") as file:
            file.seek(self._position)
            content = file.read(size)
        self._position += len(content)
        return content


def _archives(parts: Sequence[Part]) -> list[tuple[zipfile.ZipFile, Sequence[int]]]:
    """Each index is read once. Once a block, the cost would grow as the square of the units."""
    return [(zipfile.ZipFile(_Reopened(path)), rows) for path, rows in parts]


def _gather(archives: Iterable[tuple[zipfile.ZipFile, Sequence[int]]], name: str) -> NDArray[Any]:
    members = ((io.BytesIO(archive.read(f"{name}.npy")), rows) for archive, rows in archives)
    return np.concatenate([np.load(member, allow_pickle=False)[rows] for member, rows in members])
