"""Mechanisms with an (epsilon, delta) claim, and faulty variants.

Sources: Balle and Wang, "Improving the Gaussian Mechanism for Differential Privacy" (2018); Dwork
and Roth, "The Algorithmic Foundations of Differential Privacy" (2014), section 7.2; Abadi and
others, "Deep Learning with Differential Privacy" (2016).
"""

import math

from dpcheck import L1, AddRemove, Linf, bernoulli, gaussian, geometric, laplace, mechanism


@mechanism(epsilon=1, delta=1e-5, neighbors=L1(1))
def analytic_gaussian(counts: list[float]) -> list[float]:
    """The least standard deviation that meets the claim is 3.7306."""
    return gaussian(counts, 3.74)


@mechanism(epsilon=10, delta=0.01, neighbors=Linf(1))
def analytic_gaussian_textbook_sigma(count: float) -> float:
    """Faulty: this formula holds only for an epsilon below 1."""
    return gaussian(count, math.sqrt(2 * math.log(1.25 / 0.01)) / 10)


def counted(words: list[str]) -> dict[str, int]:
    """How often each word occurs."""
    counts: dict[str, int] = {}
    for word in words:
        counts[word] = counts.get(word, 0) + 1
    return counts


@mechanism(epsilon=1, delta=0.005, neighbors=AddRemove())
def unknown_keys(words: list[str]) -> dict[str, int]:
    """A histogram whose keys come from the data. A word of one person's shows with chance delta."""
    counts = counted(words)
    noisy = {word: geometric(counts[word], 1) for word in sorted(counts)}
    return {word: count for word, count in noisy.items() if count > 5}


@mechanism(epsilon=1, delta=0.005, neighbors=AddRemove())
def unknown_keys_low_threshold(words: list[str]) -> dict[str, int]:
    """Faulty: a count on the threshold is kept."""
    counts = counted(words)
    noisy = {word: geometric(counts[word], 1) for word in sorted(counts)}
    return {word: count for word, count in noisy.items() if count >= 5}


@mechanism(epsilon=1, delta=0.001, neighbors=AddRemove())
def propose_test_release(votes: list[bool]) -> bool | None:
    """The majority, without noise, if a noisy test finds that it is far from changing."""
    margin = sum(1 if vote else -1 for vote in votes)
    distance = margin - 1 if margin > 0 else -margin  # votes that may change before one decides
    if laplace(distance, 1) > math.log(1 / (2 * 0.001)):
        return margin > 0
    return None


@mechanism(epsilon=1, delta=0.001, neighbors=AddRemove())
def propose_test_release_off_by_one(votes: list[bool]) -> bool | None:
    """Faulty: the distance counts the deciding vote too."""
    margin = sum(1 if vote else -1 for vote in votes)
    if laplace(abs(margin), 1) > math.log(1 / (2 * 0.001)):
        return margin > 0
    return None


def gradient(x: float, y: float, weight: float) -> float:
    """Of half the squared error of a line through the origin."""
    return (weight * x - y) * x


@mechanism(epsilon=1, delta=1e-5, neighbors=AddRemove())
def gradient_step(points: list[tuple[float, float]], weight: float = 0.5) -> float:
    """One step on a sample of a tenth. Without the sampling, this noise would need epsilon 3.3."""
    total = 0.0
    for x, y in points:
        if bernoulli(0.1):
            total += max(-1.0, min(1.0, gradient(x, y, weight)))
    return weight - 0.01 * gaussian(total, 1.3)


@mechanism(epsilon=1, delta=1e-5, neighbors=AddRemove())
def gradient_step_clips_the_sum(points: list[tuple[float, float]], weight: float = 0.5) -> float:
    """Faulty: the sum is clipped, at a bound for ten points, and not each gradient."""
    total = 0.0
    for x, y in points:
        if bernoulli(0.1):
            total += gradient(x, y, weight)
    return weight - 0.01 * gaussian(max(-10.0, min(10.0, total)), 1.3)
