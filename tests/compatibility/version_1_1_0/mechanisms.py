"""The mechanism from which version 1.1.0 extracted the module beside this file."""

from dpcheck import (
    bernoulli,
    discrete_gaussian,
    exponential,
    gaussian,
    geometric,
    laplace,
    mechanism,
    softmax_choice,
    uniform_int,
)


@mechanism
def everything(counts: list[int]) -> list[float]:
    """Every sampler."""
    best = counts[softmax_choice(counts, 2)] if bernoulli(0.5) else counts[uniform_int(len(counts))]
    whole = geometric(best, 2) + discrete_gaussian(0, 3)
    return [whole, laplace(best, 1), gaussian(best, 2), exponential(best, 1)]
