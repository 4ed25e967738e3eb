"""Tells the columns that label a table's rows, as a pandas index does, from those that hold data.

A label that is read as data gives a false difference, and data that is read as a label hides a true
one. So a column is set aside only on good evidence, and always with a note.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from stats.runs.matrix import Runs
from stats.tables.delimited import column_key

MAX_LEVELS = 4  # of an index that is known only by its values
LEAST_COUNTED_RUNS = 4  # fewer could well count up by chance
LEAST_RISING_RUNS = 8  # likewise, to rise or to repeat

# What spreadsheets, pandas, R and their users call a column that only numbers the rows.
_LABEL_NAME = re.compile(
    r"|unnamed:\d+|level\d+|indexlevel\d+|index|idx|id|"
    r"(run|row|trial|seed|rep|replicate|replication|iteration)(id|no|number)?"
)


def named_labels(names: Sequence[str]) -> int:
    """How many of the first columns are named as labels are. One column is always left."""
    return len(list(takewhile(_LABEL_NAME.fullmatch, map(column_key, names[:-1]))))


def without_labels(one: Runs, other: Runs) -> tuple[Runs, Runs]:
    """Set aside the labels that show only in their values, or in what the other side calls them.

    The two sides must bear each other out, by being equally wide afterwards.
    """
    counts = [
        max(_labels_in(theirs, runs.names), _counting(runs))
        for runs, theirs in ((one, other), (other, one))
    ]
    if one.values.shape[1] - counts[0] != other.values.shape[1] - counts[1]:
        counts = [0, 0]
    return _set_aside(one, counts[0]), _set_aside(other, counts[1])


def _labels_in(other: Runs, names: Sequence[str]) -> int:
    known = set(map(column_key, other.labels))
    return len(list(takewhile(lambda name: column_key(name) in known, names[:-1])))


def _counting(runs: Runs) -> int:
    """How many first columns count through the rows, in even steps, as nested loops would."""
    values = runs.values
    if not runs.is_table or len(values) < LEAST_COUNTED_RUNS:
        return 0
    may_repeat = runs.labels and len(values) >= LEAST_RISING_RUNS  # inside an outer level
    levels = []
    for at in range(min(MAX_LEVELS, values.shape[1] - 1)):
        level = np.unique(values[:, at])
        steps = set(np.diff(level).tolist())
        if np.any(level % 1) or len(steps) > 1 or (steps - {1} and not runs.names):
            break
        levels.append(level)
        rounds, rest = divmod(len(values), math.prod(map(len, levels)))
        if rest or len(level) == 1 or (rounds > 1 and not may_repeat):
            continue
        loops = np.stack(np.meshgrid(range(rounds), *levels, indexing="ij")[1:], axis=-1)
        if np.array_equal(loops.reshape(len(values), -1), values[:, : at + 1]):
            following = np.unique(np.diff(values[:, at + 1]))
            data_counts_too = len(following) == 1 and following[0] != 0
            return 0 if data_counts_too else len(levels)
    return 0


def _set_aside(runs: Runs, count: int) -> Runs:
    names = [*runs.names[:count]] or [""] * count
    runs = replace(
        runs, values=runs.values[:, count:], names=runs.names[count:], labels=(*runs.labels, *names)
    )
    notes = []
    if runs.labels:
        listed = ", ".join(repr(name) if name else "an unnamed column" for name in runs.labels)
        notes.append(f"{runs.source}: taken as row labels, and not compared: {listed}")
    first = runs.values[:, 0]
    if runs.is_table and len(first) >= LEAST_RISING_RUNS and np.all(first[1:] > first[:-1]):
        notes.append(
            f"{runs.source}: the first column of data rises from row to row; if it labels the "
            "rows, name it `run`"
        )
    return replace(runs, notes=(*notes, *runs.notes))
