"""Writes an output file, compressed if its name says so."""

import csv
import gzip
import io
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

# Census records are so repetitive that higher levels gain little, at several times the cost.
_LEVEL = 3
PACKED_SUFFIXES = (".gz", ".xz", ".bz2", ".zip")


@contextmanager
def open_packed(path: Path) -> Iterator[BinaryIO]:
    """Open `path` to write, packed as its suffix says. Equal content gives equal bytes."""
    suffix = path.suffix.lower()
    with path.open("wb") as raw, ExitStack() as stack:
        packed: Any
        if suffix == ".gz":
            packed = gzip.GzipFile("", "wb", _LEVEL, raw, mtime=0)
        elif suffix == ".xz":
            import lzma  # here, as some builds of Python lack it and the next

            packed = stack.enter_context(lzma.LZMAFile(raw, "wb", preset=_LEVEL))
        elif suffix == ".bz2":
            import bz2

            packed = bz2.BZ2File(raw, "wb")
        elif suffix == ".zip":
            member = zipfile.ZipInfo(path.stem)
            member.compress_type = zipfile.ZIP_DEFLATED
            packed = stack.enter_context(zipfile.ZipFile(raw, "w")).open(
                member, "w", force_zip64=True
            )
        else:
            yield raw
            return
        with io.BufferedWriter(packed) as stream:
            yield stream


def write_rows(path: Path, delimiter: str, rows: Iterable[Iterable[object]]) -> None:
    """Write a delimited table in UTF-8."""
    with open_packed(path) as raw, io.TextIOWrapper(raw, "utf-8", newline="") as stream:
        csv.writer(stream, delimiter=delimiter, lineterminator="\n").writerows(rows)
