"""From one p-value a trial to a statement about the whole experiment."""

from collections.abc import Callable, Sequence

import numpy as np

from stats.equivalence.permutation import MAX_PERMUTATIONS

_DEEPER_AT = 10  # a p-value among the least ten that its permutations allow is taken again


def uniformity(p_values: Sequence[float]) -> tuple[float, float]:
    """The Kolmogorov-Smirnov statistic and p-value of `p_values` against the uniform."""
    from scipy.stats import kstest  # slow to import, and workers never need it

    result = kstest(p_values, "uniform")
    return float(result.statistic), float(result.pvalue)


def corrected_minimum(p_values: Sequence[float]) -> float:
    """Bonferroni's correction of the least p-value, valid under any dependence."""
    least = float(np.min(p_values))
    if np.isnan(least):
        raise ArithmeticError("a p-value is not a number")  # it must never pass for a large one
    return min(1.0, len(p_values) * least)


def refine_p_value(
    test: Callable[[int, int], float], stages: Sequence[float], permutations: int, needed: float
) -> list[float]:
    """Repeat a test whose p-value is very small with ten times the permutations, and so on.

    `test(permutations, depth)` gives a p-value. `stages` are those so far, the first from
    `permutations`. They are extended until one is resolved or `needed` is within reach. Each is
    capped at the gate that its forerunner passed, and is still valid: P(p <= t) is the
    forerunner's above the gate, and below it at most t.
    """
    stages = list(stages)
    while settled(stages, permutations, needed) is None:
        splits = (permutations + 1) * 10 ** len(stages)
        gate = _DEEPER_AT / (splits // 10)
        stages.append(min(gate, test(splits - 1, len(stages))))
    return stages


def settled(stages: Sequence[float], permutations: int, needed: float) -> float | None:
    """The p-value at which `refine_p_value` stops, or None if `stages` ends before that."""
    for depth, p_value in enumerate(stages):
        splits = (permutations + 1) * 10**depth
        resolved = p_value >= _DEEPER_AT / splits
        if resolved or 1 / splits <= needed or 10 * splits - 1 > MAX_PERMUTATIONS:
            return p_value
    return None
