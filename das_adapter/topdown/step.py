"""One step of TopDown: the problem of sharing a parent's histogram among its children."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.uint32]


class SolverError(RuntimeError):
    """Every solver gave up on a step, so the run has no result."""

    exit_code = 3


class Step(NamedTuple):
    """Find x, children x cells, not negative, that minimises

        |x - detailed|^2 + sum over queries q of weights[q] |margin q of x - its answers|^2,

    whose columns sum to `parent`, and whose rows keep `lower` and `upper` (see `Bounds`).

    The root has no parent: there `parent` is empty. `answers` holds the noisy margins side by
    side, a row for each child; query q counts cell c in column `columns[q, c]`. There is at least
    one query, and the one with the most cells comes first. `types[c]` is the cell's hhgq type.
    """

    parent: Ints
    detailed: Floats
    answers: Floats
    columns: Ints
    weights: Floats
    types: Ints
    lower: Floats
    upper: Floats
