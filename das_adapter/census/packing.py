"""Opens an output file, compressed if its name says so."""

import gzip
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# Census records are so repetitive that higher levels gain little, at several times the cost.
_GZIP_LEVEL = 3


@contextmanager
def open_packed(path: Path) -> Iterator[io.BufferedWriter]:
    """Open `path` to write, through gzip if it ends in `.gz`. Equal content gives equal bytes."""
    with path.open("wb") as raw:
        if path.suffix.lower() != ".gz":
            yield raw
            return
        packed = gzip.GzipFile("", "wb", _GZIP_LEVEL, raw, mtime=0)
        with io.BufferedWriter(packed) as stream:  # type: ignore[type-var]
            yield stream
