"""A set of runs as it was read, and the limits on its size."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from stats.equivalence.permutation import MAX_RUNS
from stats.errors import InputError

# For a file that has to be read into memory: 4 GB of doubles, over three times the paper's 500
# runs of 287,509 counts. A .npy file is mapped, not read, and may be larger.
MAX_VALUES = 2**29


@dataclass(frozen=True, eq=False)
class Runs:
    """Runs x cells, with the cells' names if the source has any.

    `labels` names the columns that were set aside as row labels. Only a table can have any.
    """

    source: str
    values: NDArray[Any]
    names: Sequence[str] = ()
    notes: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    is_table: bool = False


def check_size(source: str, runs: int, cells: int) -> None:
    """Raise InputError if this many values are too many to read into memory."""
    if runs > MAX_RUNS:
        raise InputError(
            f"{source}: more than {MAX_RUNS:,} rows, the limit on runs; is each row one run?"
        )
    if runs * cells > MAX_VALUES:
        raise InputError(f"{source}: more than {MAX_VALUES:,} values; save the runs as .npy")
