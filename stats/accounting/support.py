"""The bounded support of NumPy's geometric sampler, and the delta that it implies.

`numpy.random.geometric` turns one uniform number, a multiple of 2**-53, into a draw. It inverts
the distribution with logarithms when p is under a third, and otherwise adds up probabilities.
"""

import math
from fractions import Fraction

GRID = 2**53
_SEARCH_FROM = 1 / 3


def largest_draw(p: float) -> int:
    """The largest value that `numpy.random.geometric(p)` returns, for 2**-53 <= p <= 1."""
    return _last_draw(p)[0]


def edge_probability(p: float) -> Fraction:
    """The chance that the difference of two such draws takes its largest value.

    After a count has fallen by one, that output cannot occur, so no epsilon covers it.
    """
    return Fraction(_last_draw(p)[1], GRID) * Fraction(p)


def cutoff_delta(p: float, counts: int) -> float:
    """A delta that covers the missing tails, when `counts` counts each move by one.

    Each count takes two draws. If a true geometric draw passes the largest value with chance t,
    the outputs are within 2 * counts * t of the ideal ones in total variation, on either census.
    """
    log_ratio = math.log1p(-p)
    distance = 2 * counts * math.exp(largest_draw(p) * log_ratio)
    return (1 + math.exp(-counts * log_ratio)) * distance


def _last_draw(p: float) -> tuple[int, int]:
    """The largest draw, and how many of the uniform numbers give it."""
    if p < _SEARCH_FROM:
        draws = [math.ceil(math.log(rank / GRID) / math.log(1 - p)) for rank in (1, 2)]
        return draws[0], draws.count(draws[0])  # ranks 1 and 3 are more than a step apart
    draw, below, total, term = 1, 0.0, p, p
    while total < 1 - 1 / GRID:
        term *= 1 - p
        if total + term == total:
            break
        draw, below, total = draw + 1, total, total + term
    return draw, min(math.floor(total * GRID), GRID - 1) - math.floor(below * GRID)
