"""Sparse vectors that release numbers, with faulty variants.

Sources: Ding, Wang, Zhang and Kifer, "Free Gap Information from the Differentially Private Sparse
Vector and Noisy Max Mechanisms" (2019); for the numeric one, Dwork and Roth, "The Algorithmic
Foundations of Differential Privacy" (2014), section 3.6.
"""

import math

from dpcheck import Linf, laplace, mechanism


@mechanism(epsilon=1, neighbors=Linf(1))
def sparse_vector_gap(
    queries: list[float], threshold: float = 0.0, limit: int = 2
) -> list[float | None]:
    """A hit releases its lead over the noisy threshold."""
    bar = laplace(threshold, 2.0)
    answers: list[float | None] = []
    hits = 0
    for query in queries:
        noisy = laplace(query, 4.0 * limit)
        if noisy >= bar:
            answers.append(noisy - bar)
            hits += 1
            if hits >= limit:
                break
        else:
            answers.append(None)
    return answers


@mechanism(epsilon=1, neighbors=Linf(1))
def sparse_vector_gap_no_stop(queries: list[float], threshold: float = 0.0) -> list[float | None]:
    """Faulty: it never stops."""
    bar = laplace(threshold, 2.0)
    answers: list[float | None] = []
    for query in queries:
        noisy = laplace(query, 2.0)
        if noisy >= bar:
            answers.append(noisy - bar)
        else:
            answers.append(None)
    return answers


@mechanism(epsilon=1, neighbors=Linf(1))
def sparse_vector_gap_releases_query(
    queries: list[float], threshold: float = 0.0, limit: int = 2
) -> list[float | None]:
    """Faulty: a hit releases the noisy query, not its lead."""
    bar = laplace(threshold, 2.0)
    answers: list[float | None] = []
    hits = 0
    for query in queries:
        noisy = laplace(query, 4.0 * limit)
        if noisy >= bar:
            answers.append(noisy)
            hits += 1
            if hits >= limit:
                break
        else:
            answers.append(None)
    return answers


@mechanism(epsilon=1, neighbors=Linf(1))
def numeric_sparse_vector(
    queries: list[float], threshold: float = 0.0, limit: int = 2
) -> list[float | None]:
    """A hit releases the query with fresh noise."""
    bar = laplace(threshold, 3.0)
    answers: list[float | None] = []
    hits = 0
    for query in queries:
        if laplace(query, 6.0 * limit) >= bar:
            answers.append(laplace(query, 3.0 * limit))
            hits += 1
            if hits >= limit:
                break
        else:
            answers.append(None)
    return answers


@mechanism(epsilon=1, neighbors=Linf(1))
def adaptive_sparse_vector(
    queries: list[float], threshold: float = 0.0, limit: int = 2
) -> list[tuple[str, float] | None]:
    """A query far above the threshold is settled by a rough draw, at half the price."""
    bar = laplace(threshold, 2.0)
    margin = 2 * math.sqrt(2) * 8 * limit  # two standard deviations of the rough noise
    answers: list[tuple[str, float] | None] = []
    budget = 2 * limit  # in rough hits; a fine hit costs two
    for query in queries:
        rough = laplace(query, 8.0 * limit)
        if rough - bar >= margin:
            answers.append(("rough", rough - bar))
            budget -= 1
        else:
            fine = laplace(query, 4.0 * limit)
            if fine >= bar:
                answers.append(("fine", fine - bar))
                budget -= 2
            else:
                answers.append(None)
        if budget < 2:
            break
    return answers


@mechanism(epsilon=1, neighbors=Linf(1))
def adaptive_sparse_vector_releases_query(
    queries: list[float], threshold: float = 0.0, limit: int = 2
) -> list[tuple[str, float] | None]:
    """Faulty: a rough hit releases the noisy query, not its lead."""
    bar = laplace(threshold, 2.0)
    margin = 2 * math.sqrt(2) * 8 * limit  # two standard deviations of the rough noise
    answers: list[tuple[str, float] | None] = []
    budget = 2 * limit  # in rough hits; a fine hit costs two
    for query in queries:
        rough = laplace(query, 8.0 * limit)
        if rough - bar >= margin:
            answers.append(("rough", rough))
            budget -= 1
        else:
            fine = laplace(query, 4.0 * limit)
            if fine >= bar:
                answers.append(("fine", fine - bar))
                budget -= 2
            else:
                answers.append(None)
        if budget < 2:
            break
    return answers
