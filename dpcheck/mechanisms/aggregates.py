"""Counts, means, sums and histograms, with faulty variants.

Sources: Dwork and Roth, "The Algorithmic Foundations of Differential Privacy" (2014), section 3.3;
"Testing Differential Privacy with Dual Interpreters" (2020), appendix D; and, for the histogram,
Ding, Wang, Wang, Zhang and Kifer, "Detecting Violations of Differential Privacy" (2018).
"""

from dpcheck import L1, AddRemove, laplace, mechanism


@mechanism(epsilon=1, neighbors=AddRemove())
def noisy_count(values: list[float], threshold: float = 0.0) -> float:
    """How many values reach the threshold."""
    return laplace(sum(1 for value in values if value >= threshold), 1.0)


@mechanism(epsilon=1, neighbors=AddRemove())
def noisy_count_small_scale(values: list[float], threshold: float = 0.0) -> float:
    """Faulty: a tenth of the noise."""
    return laplace(sum(1 for value in values if value >= threshold), 0.1)


@mechanism(epsilon=lambda clip: clip + 1, neighbors=AddRemove())
def noisy_mean(values: list[float], clip: float = 2.0) -> tuple[float, float]:
    """The noisy sum of the clipped values, and their noisy count."""
    assert clip >= 0
    total = sum(max(-clip, min(clip, value)) for value in values)
    return laplace(total, 1.0), laplace(len(values), 1.0)


@mechanism(epsilon=lambda clip: clip + 1, neighbors=AddRemove())
def noisy_mean_unclipped(values: list[float], clip: float = 2.0) -> tuple[float, float]:
    """Faulty: one large value moves the sum by any amount."""
    assert clip >= 0
    return laplace(sum(values), 1.0), laplace(len(values), 1.0)


@mechanism(epsilon=1, neighbors=L1(1))
def noisy_sum(values: list[float]) -> float:
    """The sum of the values."""
    return laplace(sum(values), 1.0)


@mechanism(epsilon=1, neighbors=L1(1))
def noisy_sum_times_raw(values: list[float]) -> float:
    """Faulty: the noisy sum is multiplied by a private value."""
    assert len(values) > 0
    return laplace(sum(values), 1.0) * values[0]


@mechanism(epsilon=1, neighbors=L1(1))
def noisy_sum_half_scale(values: list[float]) -> float:
    """Faulty: half the noise."""
    return laplace(sum(values), 0.5)


@mechanism(epsilon=lambda epsilon: epsilon, neighbors=L1(1))
def histogram(counts: list[int], epsilon: float = 0.5) -> list[float]:
    """Every count, with noise of its own."""
    return [laplace(count, 1 / epsilon) for count in counts]


@mechanism(epsilon=lambda epsilon: epsilon, neighbors=L1(1))
def histogram_epsilon_as_scale(counts: list[int], epsilon: float = 0.5) -> list[float]:
    """Faulty: the scale is epsilon, not its reciprocal."""
    return [laplace(count, epsilon) for count in counts]
