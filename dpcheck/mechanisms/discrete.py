"""Mechanisms with finitely many outputs.

Sources: Ghosh, Roughgarden and Sundararajan, "Universally Utility-Maximizing Privacy Mechanisms"
(2009); Warner, "Randomized Response: A Survey Technique for Eliminating Evasive Answer Bias"
(1965).
"""

import math
from fractions import Fraction

from dpcheck import L1, Replace, bernoulli, geometric, mechanism


@mechanism(epsilon=math.log(9 / 8), neighbors=L1(1))
def clamped_geometric(count: int) -> int:
    """A noisy count, clamped to 0..5."""
    return max(0, min(5, geometric(count, alpha=Fraction(8, 9))))


@mechanism(epsilon=math.log(3), neighbors=Replace())
def randomized_response(answer: bool) -> bool:
    """The truth, three times in four."""
    return answer if bernoulli(0.75) else not answer


@mechanism(epsilon=math.log(3), neighbors=Replace())
def randomized_response_too_truthful(answer: bool) -> bool:
    """Faulty: the truth, four times in five."""
    return answer if bernoulli(0.8) else not answer
