"""Opens a Parquet file, and words whatever is wrong with it as bad input."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from stats.errors import InputError
from stats.tables import stored

if TYPE_CHECKING:
    from pyarrow.parquet import ParquetFile

PARQUET_MAGIC = b"PAR1"


@contextmanager
def open_parquet(path: Path) -> Iterator["ParquetFile"]:
    """The file, which may be packed. A fault that shows while it is read is an InputError."""
    from pyarrow.parquet import ParquetFile

    with parquet_faults(path), ParquetFile(stored.seekable(path)) as file:
        yield file


@contextmanager
def parquet_faults(path: Path) -> Iterator[None]:
    """Raise Arrow's complaints about what was read from `path` as an InputError."""
    from pyarrow import ArrowException

    try:
        yield
    except (ArrowException, OSError, UnicodeError) as error:
        if isinstance(error, OSError) and error.errno:  # the system's fault, not the file's
            raise
        cause = repr(" ".join(str(error).split()))[1:-1]
        raise InputError(f"{path}: cannot be read as a Parquet table: {cause}") from None
