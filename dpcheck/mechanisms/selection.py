"""Report noisy max, with and without the gap, and faulty variants.

Sources: Dwork and Roth, "The Algorithmic Foundations of Differential Privacy" (2014), section 3.3;
Ding, Wang, Zhang and Kifer, "Free Gap Information from the Differentially Private Sparse Vector
and Noisy Max Mechanisms" (2019).
"""

from dpcheck import Linf, laplace, mechanism


@mechanism(epsilon=2, neighbors=Linf(1))
def noisy_max(queries: list[float]) -> int:
    """The index of the largest noisy query."""
    assert len(queries) > 0
    best, winner = laplace(queries[0], 1.0), 0
    for i in range(1, len(queries)):
        noisy = laplace(queries[i], 1.0)
        if noisy > best:
            best, winner = noisy, i
    return winner


@mechanism(epsilon=2, neighbors=Linf(1))
def noisy_max_first_raw(queries: list[float]) -> int:
    """Faulty: the first query has no noise."""
    assert len(queries) > 0
    best, winner = queries[0], 0
    for i in range(1, len(queries)):
        noisy = laplace(queries[i], 1.0)
        if noisy > best:
            best, winner = noisy, i
    return winner


@mechanism(epsilon=2, neighbors=Linf(1))
def noisy_max_value(queries: list[float]) -> float:
    """Faulty: the largest noisy value is released, not its index."""
    assert len(queries) > 0
    return max(laplace(query, 1.0) for query in queries)


def winner_and_gap(scores: list[float]) -> tuple[int, float]:
    """The index of the largest score, and its lead over the next."""
    winner, best, second = 0, scores[0], scores[1]
    if second > best:
        winner, best, second = 1, second, best
    for i in range(2, len(scores)):
        if scores[i] > best:
            winner, best, second = i, scores[i], best
        elif scores[i] > second:
            second = scores[i]
    return winner, best - second


@mechanism(epsilon=2, neighbors=Linf(1))
def noisy_max_gap(queries: list[float]) -> tuple[int, float]:
    """The index of the largest noisy query, and its lead, which costs nothing more."""
    assert len(queries) >= 2
    return winner_and_gap([laplace(query, 1.0) for query in queries])


@mechanism(epsilon=2, neighbors=Linf(1))
def noisy_max_gap_first_two_raw(queries: list[float]) -> tuple[int, float]:
    """Faulty: the first two queries have no noise."""
    assert len(queries) >= 2
    return winner_and_gap(queries[:2] + [laplace(query, 1.0) for query in queries[2:]])
