"""The DAS core mechanism as the paper wrote it, and faulty variants of that form and of ours.

Source: "Testing Differential Privacy with Dual Interpreters" (2020), section 7.2. Its form takes a
list of (count, sensitivity, epsilon), in which only the counts are private.
"""

import math
from fractions import Fraction

from dpcheck import PerElement, discrete_gaussian, geometric, mechanism


def total_epsilon(queries: list[tuple[int, int, float]]) -> Fraction:
    """The claim: the exact sum of the queries' budgets."""
    return sum((Fraction(epsilon) for _, _, epsilon in queries), Fraction(0))


EACH_BY_ITS_SENSITIVITY = PerElement(
    lambda queries: [(sensitivity, 0, 0) for _, sensitivity, _ in queries],
    low=(0, 1, 0.01),
    high=(None, 4, 2.0),
)


@mechanism(epsilon=total_epsilon, neighbors=EACH_BY_ITS_SENSITIVITY)
def das_loop(queries: list[tuple[int, int, float]]) -> list[tuple[int, float]]:
    """Each noisy count with its variance. Rounding `alpha` to a float may overspend a little."""
    answers = []
    for count, sensitivity, epsilon in queries:
        alpha = math.exp(-epsilon / sensitivity)
        answers.append((geometric(count, alpha=alpha), 2 * alpha / (1 - alpha) ** 2))
    return answers


@mechanism(epsilon=total_epsilon, neighbors=EACH_BY_ITS_SENSITIVITY)
def das_loop_rational(queries: list[tuple[int, int, float]]) -> list[tuple[int, float]]:
    """The same with an exact scale, which never overspends."""
    answers = []
    for count, sensitivity, epsilon in queries:
        alpha = math.exp(-epsilon / sensitivity)
        noisy = geometric(count, sensitivity / Fraction(epsilon))
        answers.append((noisy, 2 * alpha / (1 - alpha) ** 2))
    return answers


@mechanism(epsilon=total_epsilon, neighbors=EACH_BY_ITS_SENSITIVITY)
def das_loop_wrong_alpha(queries: list[tuple[int, int, float]]) -> list[tuple[int, float]]:
    """Faulty: `alpha` leaves the sensitivity out."""
    answers = []
    for count, _sensitivity, epsilon in queries:
        alpha = math.exp(-epsilon)
        answers.append((geometric(count, alpha=alpha), 2 * alpha / (1 - alpha) ** 2))
    return answers


@mechanism(epsilon=total_epsilon, neighbors=EACH_BY_ITS_SENSITIVITY)
def das_loop_off_by_one(queries: list[tuple[int, int, float]]) -> list[tuple[int, float]]:
    """Faulty: the loop starts one place early, so the last count is released twice."""
    answers = []
    for i in range(len(queries) + 1):
        count, sensitivity, epsilon = queries[i - 1]
        alpha = math.exp(-epsilon / sensitivity)
        answers.append((geometric(count, alpha=alpha), 2 * alpha / (1 - alpha) ** 2))
    return answers


@mechanism
def das_core_half_noise(
    counts: list[int], epsilon: float, sensitivity: float
) -> tuple[list[int], float]:
    """Faulty: half the scale, while it reports the full variance."""
    alpha = math.exp(-epsilon / sensitivity)
    scale = Fraction(sensitivity) / Fraction(epsilon)
    return geometric(counts, scale / 2), 2 * alpha / (1 - alpha) ** 2


@mechanism
def das_core_off_by_one(
    counts: list[int], epsilon: float, sensitivity: float
) -> tuple[list[int], float]:
    """Faulty: the loop stops one place early, so the last count has no noise."""
    alpha = math.exp(-epsilon / sensitivity)
    noisy = counts[:]
    for i in range(len(counts) - 1):
        noisy[i] = geometric(counts[i], Fraction(sensitivity) / Fraction(epsilon))
    return noisy, 2 * alpha / (1 - alpha) ** 2


@mechanism
def das_core_gaussian_half_variance(
    counts: list[int], rho: float, sensitivity: float
) -> tuple[list[int], float]:
    """Faulty: half the variance, while it reports all of it."""
    sigma_sq = Fraction(sensitivity) / (2 * Fraction(rho))
    return discrete_gaussian(counts, sigma_sq / 2), float(sigma_sq)
