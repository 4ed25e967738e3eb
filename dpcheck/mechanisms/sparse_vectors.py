"""The six published sparse vectors, of which two are private, and one that overspends a little.

Source: Lyu, Su and Li, "Understanding the Sparse Vector Technique for Differential Privacy"
(2017), algorithms 1 to 6. Each says which queries lie above a threshold.
"""

from dpcheck import Linf, laplace, mechanism


@mechanism(epsilon=1, neighbors=Linf(1))
def sparse_vector_1(queries: list[float], threshold: float = 0.0, limit: int = 2) -> list[bool]:
    """Stops after `limit` hits."""
    bar = laplace(threshold, 2.0)
    answers: list[bool] = []
    hits = 0
    for query in queries:
        if laplace(query, 4.0 * limit) >= bar:
            answers.append(True)
            hits += 1
            if hits >= limit:
                break
        else:
            answers.append(False)
    return answers


@mechanism(epsilon=1, neighbors=Linf(1))
def sparse_vector_2(queries: list[float], threshold: float = 0.0, limit: int = 2) -> list[bool]:
    """Stops after `limit` hits, and draws a new threshold after each."""
    bar = laplace(threshold, 2.0 * limit)
    answers: list[bool] = []
    hits = 0
    for query in queries:
        if laplace(query, 4.0 * limit) >= bar:
            answers.append(True)
            hits += 1
            if hits >= limit:
                break
            bar = laplace(threshold, 2.0 * limit)
        else:
            answers.append(False)
    return answers


@mechanism(epsilon=1, neighbors=Linf(1))
def sparse_vector_3(
    queries: list[float], threshold: float = 0.0, limit: int = 2
) -> list[float | None]:
    """Faulty: a hit releases the noisy query that was compared."""
    bar = laplace(threshold, 2.0)
    answers: list[float | None] = []
    hits = 0
    for query in queries:
        noisy = laplace(query, 2.0 * limit)
        if noisy >= bar:
            answers.append(noisy)
            hits += 1
            if hits >= limit:
                break
        else:
            answers.append(None)
    return answers


@mechanism(epsilon=1, neighbors=Linf(1))
def sparse_vector_4(queries: list[float], threshold: float = 0.0, limit: int = 2) -> list[bool]:
    """Faulty: the queries have too little noise, which does not grow with `limit`."""
    bar = laplace(threshold, 4.0)
    answers: list[bool] = []
    hits = 0
    for query in queries:
        if laplace(query, 4 / 3) >= bar:
            answers.append(True)
            hits += 1
            if hits >= limit:
                break
        else:
            answers.append(False)
    return answers


@mechanism(epsilon=1, neighbors=Linf(1))
def sparse_vector_5(queries: list[float], threshold: float = 0.0) -> list[bool]:
    """Faulty: the queries have no noise, and it never stops."""
    bar = laplace(threshold, 2.0)
    return [query >= bar for query in queries]


@mechanism(epsilon=1, neighbors=Linf(1))
def sparse_vector_6(queries: list[float], threshold: float = 0.0) -> list[bool]:
    """Faulty: it never stops."""
    bar = laplace(threshold, 2.0)
    return [laplace(query, 2.0) >= bar for query in queries]


@mechanism(epsilon=1, neighbors=Linf(1))
def sparse_vector_overspent(
    queries: list[float], threshold: float = 0.0, limit: int = 2
) -> list[bool]:
    """Faulty: algorithm 1 with its noise tuned for an epsilon of 1.1."""
    bar = laplace(threshold, 2 / 1.1)
    answers: list[bool] = []
    hits = 0
    for query in queries:
        if laplace(query, 4 * limit / 1.1) >= bar:
            answers.append(True)
            hits += 1
            if hits >= limit:
                break
        else:
            answers.append(False)
    return answers
