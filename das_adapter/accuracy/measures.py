"""Measures of error, which is always the protected count less the true one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

ALL_SIZES = "all"
_SIZE_STARTS = (1, 10, 100, 1_000, 10_000)
SIZES = (
    "0",
    *(f"{start:,} to {end - 1:,}" for start, end in pairwise(_SIZE_STARTS)),
    f"{_SIZE_STARTS[-1]:,} or more",
)


def by_size(counts: NDArray[Any]) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    """Each of the `SIZES` that some of the `counts` have, and which of them do."""
    classes = np.searchsorted(_SIZE_STARTS, counts, side="right")
    return ((SIZES[size], classes == size) for size in np.unique(classes).tolist())


def mean_absolute(errors: NDArray[Any]) -> float:
    """The mean absolute error."""
    return float(np.abs(errors).mean())


@dataclass(frozen=True)
class ErrorSummary:
    """The errors of one count in some `units`. `bias` is their mean.

    The percentiles `p05` and `p95` are errors that occurred, and at least 90% lie between them.
    `largest` is the error that is furthest from zero, with its sign.
    """

    units: int
    mean_absolute_error: float
    bias: float
    root_mean_square_error: float
    p05: int
    p95: int
    largest: int

    @classmethod
    def of(cls, errors: NDArray[np.int64]) -> Self:
        """From at least one error."""
        ordered, in_a_tail = np.sort(errors), len(errors) // 20
        return cls(
            units=len(errors),
            mean_absolute_error=mean_absolute(errors),
            bias=float(errors.mean()),
            root_mean_square_error=math.sqrt(np.square(errors, dtype=np.float64).mean()),
            p05=int(ordered[in_a_tail]),
            p95=int(ordered[-1 - in_a_tail]),
            largest=max(int(ordered[-1]), int(ordered[0]), key=abs),
        )


@dataclass(frozen=True)
class Mean:
    """The mean of `size` independent values, and their variance, which one value leaves open."""

    estimate: float
    variance: float | None
    size: int

    @classmethod
    def of(cls, values: NDArray[Any]) -> Self:
        variance = float(np.var(values, ddof=1)) if len(values) > 1 else None
        return cls(float(np.mean(values)), variance, len(values))

    @classmethod
    def pooled(cls, means: Sequence[float], variances: Sequence[float], size: int) -> Self:
        """From the means and variances of groups that each have `size` values, two or more."""
        centre, count = float(np.mean(means)), size * len(means)
        squares = (size - 1) * sum(variances) + size * sum((mean - centre) ** 2 for mean in means)
        return cls(centre, squares / (count - 1), count)

    def margin(self, confidence: float) -> float | None:
        """Half the width of Student's interval."""
        if self.variance is None:
            return None
        return student_quantile(self.size - 1, confidence) * math.sqrt(self.variance / self.size)


def student_quantile(freedom: int, confidence: float) -> float:
    """How many standard errors a two-sided interval reaches each way."""
    from scipy.special import stdtrit

    return float(stdtrit(freedom, (1 + confidence) / 2))
