"""The former name of `core_mechanism`, for programs that import from it."""

from das_adapter.core_mechanism import (
    Budget,
    Counts,
    Extracted,
    Noise,
    OriginalGaussian,
    OriginalGeometric,
    Rng,
    original_p,
)

__all__ = [
    "Budget",
    "Counts",
    "Extracted",
    "Noise",
    "OriginalGaussian",
    "OriginalGeometric",
    "Rng",
    "original_p",
]
