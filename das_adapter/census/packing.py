"""Writes an output file, compressed if its name says so."""

import csv
import gzip
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

# Census records are so repetitive that higher levels gain little, at several times the cost.
_GZIP_LEVEL = 3


@contextmanager
def open_packed(path: Path) -> Iterator[BinaryIO]:
    """Open `path` to write, through gzip if it ends in `.gz`. Equal content gives equal bytes."""
    with path.open("wb") as raw:
        if path.suffix.lower() != ".gz":
            yield raw
            return
        packed = gzip.GzipFile("", "wb", _GZIP_LEVEL, raw, mtime=0)
        with io.BufferedWriter(packed) as stream:
            yield stream


def write_rows(path: Path, delimiter: str, rows: Iterable[Iterable[object]]) -> None:
    """Write a delimited table in UTF-8."""
    with open_packed(path) as raw, io.TextIOWrapper(raw, "utf-8", newline="") as stream:
        csv.writer(stream, delimiter=delimiter, lineterminator="\n").writerows(rows)
