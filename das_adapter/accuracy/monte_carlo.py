"""Confidence intervals by approximate Monte Carlo (Ashmead and others, US Census Bureau).

The published counts are taken for the truth and protected again, many times. How far those runs
fall from the published count stands for how far that lies from the true one.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from das_adapter.accuracy.measures import student_quantile
from dpcheck.errors import InputError

# The Bureau's choices. So few degrees of freedom widen the interval, whatever the number of runs.
FREEDOM = 5
USUAL_RUNS, USUAL_CONFIDENCE = 25, 0.9
# A count is corrected for bias only above the first, and downwards only from the second on.
_LARGEST_UNCORRECTED, _LEAST_LOWERED = 5, 25

Ints = NDArray[np.int64]


def check_confidence(confidence: float) -> None:
    """Raise InputError unless `confidence` is a share."""
    if not 0 < confidence < 1 or (1 + confidence) / 2 == 1:
        raise InputError(f"the confidence must be between 0 and 1, such as 0.9, not {confidence}")


def monte_carlo_intervals(
    counts: ArrayLike, runs: Iterable[ArrayLike], confidence: float = USUAL_CONFIDENCE
) -> tuple[Ints, Ints]:
    """The low and the high ends for published `counts`, from two or more `runs` of their shape."""
    check_confidence(confidence)
    published: NDArray[Any] = np.asarray(counts, dtype=np.float64)
    made, sums, squares = 0, np.zeros_like(published), np.zeros_like(published)
    for run in runs:
        if np.shape(run) != published.shape:
            raise InputError(f"a run has the shape {np.shape(run)}, not {published.shape}")
        errors = np.asarray(run) - published
        made += 1
        sums += errors
        squares += errors * errors
    if made < 2:
        raise InputError(f"an interval needs at least 2 runs, not {made}")
    # The bias is at least half the runs' standard deviation. In whole numbers, so that ties hold.
    is_biased = 4 * (made - 1) * sums**2 >= made * (made * squares - sums**2)
    may_move = (published > _LARGEST_UNCORRECTED) & ((sums < 0) | (published >= _LEAST_LOWERED))
    centre = published - np.where(is_biased & may_move, sums / made, 0)
    reach = student_quantile(FREEDOM, confidence) * np.sqrt(squares / made)
    low, high = np.floor(centre - reach), np.ceil(centre + reach)
    return np.maximum(low, 0).astype(np.int64), np.maximum(high, 0).astype(np.int64)
