"""Tells a table of counts, which is one run with a row for each cell, from a table of runs."""

from collections.abc import Iterable, Sequence
from itertools import islice, pairwise

from stats.errors import InputError
from stats.runs.labels import named_labels
from stats.tables.delimited import column_key

# The first column of a census's counts, and of its tables.
_PLACES = {"tabblkst", "statefip", "geoid", "geoid10", "geoid20"}
_FIRST_ROWS = 1_000


def refuse_counts(source: object, names: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Raise InputError if a table with these column `names` is what `dpcheck das run` writes.

    Runs may have a column called COUNT too, but they do not come sorted by their other columns.
    """
    keys = names[named_labels(names) :]
    is_census = bool(keys) and column_key(keys[0]) in _PLACES
    if not is_census and (len(keys) < 2 or keys[-1] != "COUNT"):
        return
    cells = (row[len(names) - len(keys) : len(names) - 1] for row in islice(rows, _FIRST_ROWS))
    if is_census or all(_may_precede(*pair) for pair in pairwise(cells)):
        raise InputError(
            f"{source} holds the counts of one run, and its rows are not runs. To compare runs, "
            "make them with `dpcheck das run --runs N`, and give the runs.npy of each side"
        )


def _may_precede(one: Sequence[str], other: Sequence[str]) -> bool:
    """Whether two rows are of different cells, in order as far as their codes are numbers."""
    for first, second in zip(one, other, strict=False):
        if first != second:
            try:
                return float(first) < float(second)
            except ValueError:
                return True
    return False
