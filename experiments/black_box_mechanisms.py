"""Mechanisms as a library's author writes them, in NumPy and pandas: correct ones, and faulty.

"Correct" is over the reals. Those in `FLOATS` release a sum with NumPy's floating-point noise,
whose low bits give the input away.
"""

import random
from collections import Counter

import numpy as np
import pandas as pd

RNG = np.random.default_rng()


def laplace_count(data, epsilon):
    return len(data) + np.random.laplace(0, 1 / epsilon)


def geometric_histogram(counts: np.ndarray, epsilon, rng):
    p = 1 - np.exp(-epsilon)
    counts += rng.geometric(p, counts.shape) - rng.geometric(p, counts.shape)
    return counts


def clipped_sum(values, epsilon, bound=5):
    return np.clip(values, 0, bound).sum() + RNG.laplace(scale=bound / epsilon)


def clipped_sum_both_signs(values, epsilon, bound=5):
    """Replacing a record moves this sum by twice the bound."""
    return np.clip(values, -bound, bound).sum() + RNG.laplace(scale=bound / epsilon)


def mean_with_true_count(values, epsilon):
    scale = 1 / (epsilon * max(len(values), 1))
    return np.clip(values, 0, 1).sum() / max(len(values), 1) + RNG.laplace(scale=scale)


def sum_with_bound_from_data(values, epsilon):
    return np.sum(values) + RNG.laplace(scale=max(np.abs(values).max(initial=0), 1) / epsilon)


def noisy_argmax(scores, epsilon, rng=None):
    rng = np.random.default_rng(rng)
    return int(np.argmax(scores + rng.laplace(scale=2 / epsilon, size=len(scores))))


def noisy_argmax_half_scale(scores, epsilon, rng):
    return int(np.argmax(scores + rng.laplace(scale=1 / epsilon, size=len(scores))))


def exponential_mechanism(scores: np.ndarray, epsilon):
    weights = np.exp(epsilon * (scores - scores.max()) / 2)
    return RNG.choice(len(scores), p=weights / weights.sum())


def exponential_mechanism_no_half(scores: np.ndarray, epsilon):
    weights = np.exp(epsilon * (scores - scores.max()))
    return RNG.choice(len(scores), p=weights / weights.sum())


def gumbel_top_two(scores, epsilon):
    return np.argsort(-(scores + RNG.gumbel(scale=4 / epsilon, size=len(scores))))[:2]


def randomised_response(bit: bool, epsilon):
    return bit if random.random() < np.exp(epsilon) / (1 + np.exp(epsilon)) else not bit


def randomised_response_biased(bit: bool, epsilon):
    truthful = random.random() < np.exp(epsilon) / (1 + np.exp(epsilon))
    return bit if truthful else random.random() < 0.5


def above_threshold(queries, epsilon, threshold=10):
    noisy = np.asarray(queries) + RNG.laplace(scale=4 / epsilon, size=len(queries))
    hits = np.flatnonzero(noisy >= threshold + RNG.laplace(scale=2 / epsilon))
    return int(hits[0]) if hits.size else None


def above_threshold_no_stop(queries, epsilon, threshold=10):
    noisy = np.asarray(queries) + RNG.laplace(scale=4 / epsilon, size=len(queries))
    return noisy >= threshold + RNG.laplace(scale=2 / epsilon)


def one_draw_for_all(counts, epsilon):
    return np.asarray(counts) + RNG.laplace(scale=1 / epsilon)


def fixed_seed(count: int, epsilon):
    return count + round(np.random.default_rng(42).laplace(scale=1 / epsilon))


def word_counts(words: list[str], epsilon):
    counts = sorted(Counter(words).items())
    return {word: round(n + RNG.laplace(scale=1 / epsilon)) for word, n in counts}


def word_counts_thresholded(words: list[str], epsilon, delta):
    noisy = {word: n + RNG.laplace(scale=1 / epsilon) for word, n in Counter(words).items()}
    threshold = 1 + np.log(1 / (2 * delta)) / epsilon
    return {word: round(noisy[word]) for word in sorted(noisy) if noisy[word] > threshold}


def word_counts_low_threshold(words: list[str], epsilon, delta):
    noisy = {word: n + RNG.laplace(scale=1 / epsilon) for word, n in Counter(words).items()}
    threshold = np.log10(1 / delta) / epsilon
    return {word: round(noisy[word]) for word in sorted(noisy) if noisy[word] > threshold}


def gaussian_count(count: float, epsilon, delta):
    return RNG.normal(count, np.sqrt(2 * np.log(1.25 / delta)) / epsilon)


def gradient_step(gradients, rho):
    norms = np.linalg.norm(gradients, axis=1, keepdims=True)
    total = (gradients / np.maximum(norms, 1)).sum(axis=0)
    return total + RNG.normal(0, np.sqrt(1 / (2 * rho)), total.shape)


def gradient_step_clipped_by_axis(gradients, rho):
    """Clipping each coordinate leaves a norm of up to the root of their number."""
    total = np.clip(gradients, -1, 1).sum(axis=0)
    return total + RNG.normal(0, np.sqrt(1 / (2 * rho)), gradients.shape[1])


def count_adults(people: pd.DataFrame, epsilon):
    return round((people["age"] >= 18).sum() + RNG.laplace(scale=1 / epsilon))


def count_by_age(people: pd.DataFrame, epsilon):
    sizes = people.groupby("age").size()
    return (sizes + RNG.laplace(scale=1 / epsilon, size=len(sizes))).round()


RECORDS = {"epsilon": 1, "neighbors": "add-remove"}
QUERIES = {"epsilon": 1, "neighbors": "linf"}
COUNTS = {"epsilon": 1, "neighbors": "l1"}
REPLACED = {"epsilon": 1, "neighbors": "replace"}
CORRECT = {
    laplace_count: RECORDS,
    geometric_histogram: COUNTS,
    clipped_sum: RECORDS,
    noisy_argmax: QUERIES,
    exponential_mechanism: QUERIES,
    gumbel_top_two: QUERIES,
    randomised_response: REPLACED,
    above_threshold: QUERIES,
    word_counts_thresholded: RECORDS | {"claim_delta": 0.005},
    gaussian_count: QUERIES | {"claim_delta": 1e-5},
    gradient_step: {"rho": 0.5, "neighbors": "add-remove"},
    count_adults: RECORDS,
}
FLOATS = (laplace_count, clipped_sum, gaussian_count, gradient_step)
FAULTY = {
    clipped_sum_both_signs: REPLACED,
    mean_with_true_count: RECORDS,
    sum_with_bound_from_data: RECORDS,
    noisy_argmax_half_scale: QUERIES,
    exponential_mechanism_no_half: QUERIES,
    randomised_response_biased: REPLACED,
    above_threshold_no_stop: QUERIES,
    one_draw_for_all: COUNTS,
    fixed_seed: QUERIES,
    word_counts: RECORDS,
    word_counts_low_threshold: RECORDS | {"claim_delta": 0.005},
    gradient_step_clipped_by_axis: {"rho": 0.5, "neighbors": "add-remove"},
    count_by_age: RECORDS,
}
