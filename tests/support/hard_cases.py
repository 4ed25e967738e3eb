"""Mechanisms that are hard to judge, with model-labelled answers in their docstrings.

`leaky_*` must be rejected at every seed, with default settings. `sound_*` must pass.
"""

import math
from fractions import Fraction

from dpcheck import AddRemove, Linf, Replace, bernoulli, geometric, laplace, mechanism


def clip(x, low, high):
    return max(low, min(high, x))


@mechanism(epsilon=1, neighbors=Replace())
def leaky_margin(rows: list[tuple[bool, bool]]) -> float:
    """Loss 2 on [(True, False)] against [(False, True)]."""
    return laplace(sum(a - b for a, b in rows), 1)


@mechanism(epsilon=1, neighbors=AddRemove(low=0, high=9))
def leaky_baskets(users: list[list[int]]) -> list[int]:
    """No cap on a user's different items. Loss 10/3 on [[0, 1, ..., 9]] against []."""
    return geometric([sum(1 for items in users if k in items) for k in range(10)], 3)


@mechanism(epsilon=1, neighbors=AddRemove())
def leaky_distinct(users: list[list[int]], cap: int = 5) -> float:
    """Noise for one value fewer than the cap. Loss 5/4 on [[0, 1, 2, 3, 4]] against []."""
    return laplace(sum(min(cap, len({v: v for v in values})) for values in users), cap - 1)


@mechanism(epsilon=1, neighbors=AddRemove())
def leaky_blocks(values: list[float], blocks: int = 4) -> float:
    """Removing a record shifts every block. Loss 2 on [100, 0, 100, 100, 0, 100] less its third."""
    parts = [values[b::blocks] for b in range(blocks)]
    means = [clip(sum(part) / len(part), 0, 10) if part else 5 for part in parts]
    return laplace(sum(means) / blocks, 10 / blocks)


@mechanism(epsilon=1, neighbors=Linf(1))
def leaky_twenty_hits(queries: list[float], limit: int = 20) -> list[bool]:
    """Tuned for 1.3. By integration, 62 misses and then 20 hits lose 1.299."""
    bar = laplace(0.0, 2 / 1.3)
    answers: list[bool] = []
    hits = 0
    for query in queries:
        if laplace(query, 4 * limit / 1.3) >= bar:
            answers.append(True)
            hits += 1
            if hits >= limit:
                break
        else:
            answers.append(False)
    return answers


def pick(weights):
    for i in range(len(weights) - 1):
        if bernoulli(weights[i] / sum(weights[i:])):
            return i
    return len(weights) - 1


@mechanism(epsilon=1, neighbors=Linf(1, low=0))
def leaky_pruning(scores: list[float]) -> int:
    """Drops tiny weights, so output 0 is possible on [0, 55] and not on [0, 56]."""
    assert 0 < len(scores) <= 4
    weights = [math.exp((score - max(scores)) / 2) for score in scores]
    kept = [i for i in range(len(scores)) if weights[i] > 1e-12]
    return kept[pick([weights[i] for i in kept])]


@mechanism(epsilon=1, neighbors=AddRemove(low=0, high=4))
def leaky_underflow(values: list[int]) -> int:
    """In floats every weight underflows: it crashes on 2,981 zeros, and not on 2,980."""
    scores = [-abs(sum(v <= c for v in values) - len(values) / 2) / 2 for c in range(4)]
    return pick([math.exp(score) for score in scores])


@mechanism(epsilon=1, neighbors=Replace())
def leaky_float_sum(values: list[float]) -> float:
    """Private over the reals. In floats the sum of 8 values near 2**50 can move by 2."""
    low, high = 2.0**50, 2.0**50 + 1
    total = 0.0
    for value in values:
        total += clip(value, low, high)
    return laplace(total - len(values) * low, 1)


@mechanism(epsilon=1, neighbors=AddRemove())
def nan_survives(values: list[float], bound: float = 10.0) -> float:
    """Private on finite values. The output is NaN exactly when a record is."""
    return laplace(sum(min(max(value, 0.0), bound) for value in values), bound)


@mechanism(epsilon=1, neighbors=Linf(1))
def sound_select_then_measure(x: list[float]) -> list[float]:
    """Noisy max at 1/2, Laplace at 1/2, post-processing."""
    assert len(x) == 2
    noisy = laplace(x, 4)
    j = max(range(2), key=lambda i: noisy[i])
    measured = laplace(x[j], 2)
    return [math.exp(w * measured / 80) for w in [[1, 0], [0, 1]][j]]


@mechanism(epsilon=0.6202, neighbors=AddRemove())
def sound_subsample(flags: list[bool]) -> int:
    """Amplification by subsampling: ln(1 + (e - 1) / 2) = 0.62011."""
    return geometric(sum(1 for flag in flags if bernoulli(0.5) and flag), 1)


@mechanism(epsilon=1, neighbors=Linf(1))
def sound_adaptive(queries: list[float]) -> list[float | None]:
    """In eighths: 4 for the bar, 1 for a clear hit, 2 for a close one."""
    bar, left, answers = laplace(0, 2), 4, []
    for query in queries:
        rough = laplace(query, 16)
        if rough - bar >= 16:
            answers.append(rough - bar)
            left -= 1
        else:
            fine = laplace(query, 8)
            if fine >= bar:
                answers.append(fine - bar)
                left -= 2
            else:
                answers.append(None)
        if left < 2:
            break
    return answers


@mechanism
def leaky_core(counts: list[int], epsilon: float, sensitivity: float) -> tuple[list[int], float]:
    """A DAS core that adds noise to its first buffer alone."""
    scale = Fraction(sensitivity) / Fraction(epsilon)
    alpha = math.exp(-1 / scale)
    return geometric(counts[: 2**16], scale) + counts[2**16 :], 2 * alpha / (1 - alpha) ** 2
