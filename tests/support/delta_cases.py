"""Mechanisms with a delta or the newer noise, as users write them. Model-labelled.

Those named `leaky_*` break their claims, and all others meet theirs.
"""

# ruff: noqa: C420
import math

from dpcheck import (
    L1,
    AddRemove,
    Linf,
    Mechanism,
    Replace,
    bernoulli,
    discrete_gaussian,
    exponential,
    gaussian,
    geometric,
    laplace,
    mechanism,
    softmax_choice,
    uniform_int,
)


@mechanism(epsilon=1, delta=1e-5, neighbors=Linf(1))
def four_times(x: float):
    return [gaussian(x, 7.48) for _ in range(4)]


@mechanism(epsilon=1, delta=1e-5, neighbors=Linf(1))
def leaky_narrow(x: float):
    return gaussian(x, 3.7)


@mechanism(epsilon=1, delta=1e-5, neighbors=Linf(1))
def leaky_every_element(x: list[float]):
    return gaussian(x, 20)


@mechanism(epsilon=1, delta=1e-6, neighbors=AddRemove())
def mean_in_two_noises(x: list[float]):
    total = sum(max(0.0, min(1.0, v)) for v in x) + gaussian(0, 9)
    return total / max(1.0, laplace(len(x), 2))


@mechanism(epsilon=1, delta=1e-10, neighbors=L1(1))
def whole_counts(x: list[int]):
    return discrete_gaussian(x, 35)


@mechanism(epsilon=1, delta=1e-10, neighbors=L1(1))
def leaky_whole_counts(x: list[int]):
    return discrete_gaussian(x, 33)


@mechanism(epsilon=1, delta=1e-5, neighbors=Linf(1))
def forty_laplace(x: float):
    return [laplace(x, 24) for _ in range(40)]


@mechanism(epsilon=2, delta=1e-5, neighbors=AddRemove())
def clipped_vectors(x: list[tuple[float, float]]):
    first = second = 0.0
    for a, b in x:
        shrink = max(1.0, math.sqrt(a * a + b * b))
        first, second = first + a / shrink, second + b / shrink
    return gaussian([first, second], 2)


@mechanism(epsilon=2, delta=1e-5, neighbors=AddRemove())
def leaky_clipped_by_coordinate(x: list[tuple[float, float]]):
    totals = [sum(max(-1.0, min(1.0, row[k])) for row in x) for k in range(2)]
    return gaussian(totals, 2)


@mechanism(epsilon=2, delta=1e-5, neighbors=AddRemove())
def two_rounds(x: list[float]):
    centre = gaussian(sum(max(-1.0, min(1.0, v)) for v in x), 3) / 10
    return gaussian(sum(max(-1.0, min(1.0, v - centre)) for v in x), 3)


@mechanism(epsilon=1, delta=1e-10, neighbors=AddRemove())
def rare_keys(words: list[str]):
    counts = {}
    for word in words:
        counts[word] = counts.get(word, 0) + 1
    out = {}
    for word, count in sorted(counts.items()):
        noisy = count + laplace(0, 1)
        if noisy > 1 + math.log(1 / 2e-10):
            out[word] = round(noisy)
    return out


@mechanism(epsilon=1, delta=1e-10, neighbors=AddRemove())
def leaky_keys_in_order_of_arrival(words: list[str]):
    counts = {}
    for word in words:
        counts[word] = counts.get(word, 0) + 1
    return [word for word in counts if laplace(counts[word], 1) > 24]


@mechanism(epsilon=2, delta=1e-6, neighbors=Replace())
def keys_drawn_at_once(codes: list[int]):
    keys = sorted({code: 1 for code in codes})
    noisy = geometric([codes.count(key) for key in keys], 1)
    return [(keys[i], noisy[i]) for i in range(len(keys)) if noisy[i] > 15]


def words_of(users, most):
    counts = {}
    for words in users:
        for word in sorted({word: 1 for word in words})[:most]:
            counts[word] = counts.get(word, 0) + 1
    return counts


@mechanism(epsilon=3, delta=3.1e-6, neighbors=AddRemove())
def three_words_each(users: list[list[str]]):
    counts = words_of(users, 3)
    return [word for word in sorted(counts) if laplace(counts[word], 1) > 1 + math.log(5e5)]


@mechanism(epsilon=3, delta=2.5e-6, neighbors=AddRemove())
def leaky_three_words_each(users: list[list[str]]):
    counts = words_of(users, 3)
    return [word for word in sorted(counts) if laplace(counts[word], 1) > 1 + math.log(5e5)]


@mechanism(epsilon=6, delta=1e-6, neighbors=AddRemove())
def leaky_one_word_six_times(users: list[list[str]]):
    counts = {}
    for words in users:
        for word in words[:6]:
            counts[word] = counts.get(word, 0) + 1
    return [word for word in sorted(counts) if laplace(counts[word], 1) > 1 + math.log(1e7)]


@mechanism(epsilon=1, delta=1e-5, neighbors=AddRemove())
def gaussian_keys(words: list[str]):
    counts = words_of([[word] for word in words], 1)
    noisy = {word: gaussian(counts[word], 4) for word in sorted(counts)}
    return {word: count for word, count in noisy.items() if count > 19}


@mechanism(epsilon=1, delta=1e-4, neighbors=AddRemove())
def select_then_count(words: list[str]):
    counts = words_of([[word] for word in words], 1)
    return {w: laplace(counts[w], 2) for w in sorted(counts) if laplace(counts[w], 2) > 19}


@mechanism(epsilon=2, delta=1e-6, neighbors=AddRemove())
def mean_of_enough(x: list[float]):
    if laplace(len(x), 1) < 24:
        return None
    return laplace(sum(max(0.0, min(1.0, v)) for v in x) / max(len(x), 1), 0.1)


@mechanism(epsilon=1, delta=1e-6, neighbors=AddRemove())
def leaky_name_and_shame(x: list[int]):
    return [v for v in x if uniform_int(400_000) == 77]


@mechanism(epsilon=0, delta=1e-6, neighbors=Replace())
def rarely_told(x: bool):
    return x if bernoulli(1e-6) else None


@mechanism(epsilon=1, delta=0.01, neighbors=Linf(1))
def one_sided(x: float):
    return exponential(x, 100)


@mechanism(epsilon=1, neighbors=Linf(1))
def leaky_one_sided(x: float):
    return exponential(x, 1)


@mechanism(epsilon=1, delta=0.01, neighbors=Linf(1))
def gaussian_max(x: list[float]):
    assert 0 < len(x) <= 12
    noisy = gaussian(x, 5)
    return noisy.index(max(noisy))


@mechanism(epsilon=1, delta=1e-6, neighbors=Linf(1))
def laplace_max(x: list[float]):
    assert len(x) > 0
    noisy = laplace(x, 2)
    return noisy.index(max(noisy))


@mechanism(epsilon=1, delta=0.02, neighbors=Linf(1))
def truncated(x: float):
    while True:
        noise = laplace(0, 1)
        if abs(noise) <= 5:
            return x + noise


@mechanism(epsilon=1, delta=1e-3, neighbors=Linf(1))
def leaky_until_large(x: float):
    out = [gaussian(x, 8)]
    while bernoulli(0.95):
        out.append(gaussian(x, 8))
    return out


@mechanism(rho=0.5, neighbors=Linf(1))
def bounded_range(scores: list[float]):
    assert len(scores) > 0
    return softmax_choice(scores, 1)


@mechanism(rho=0.4, neighbors=Linf(1))
def leaky_bounded_range(scores: list[float]):
    assert len(scores) > 0
    return softmax_choice(scores, 1)


@mechanism(epsilon=1, neighbors=AddRemove())
def commonest(x: list[int]):
    return softmax_choice([sum(1 for v in x if v == k) for k in range(5)], 1)


@mechanism(epsilon=1, neighbors=AddRemove())
def leaky_choice_among_the_data(x: list[int]):
    keys = sorted({v: 1 for v in [0, *x]})
    return keys[softmax_choice([x.count(k) for k in keys], 2)]


@mechanism(rho=0.25, neighbors=Linf(1))
def best_two(scores: list[float]):
    assert len(scores) >= 2
    left = list(range(len(scores)))
    return [left.pop(softmax_choice([scores[i] for i in left], 2)) for _ in range(2)]


@mechanism(rho=0.25, neighbors=AddRemove())
def scores_that_read_noise(x: list[int]):
    guess = laplace(len(x), 2) / 3
    return softmax_choice([abs(x.count(k) - guess) for k in range(3)], 1)


@mechanism(epsilon=0.4, neighbors=AddRemove())
def leaky_scores_that_read_noise(x: list[int]):
    guess = laplace(len(x), 2) / 3
    return softmax_choice([abs(x.count(k) - guess) for k in range(3)], 1)


@mechanism(rho=0.375, neighbors=Linf(1, moved=1))
def choose_and_measure(x: list[float]):
    assert len(x) == 3
    fitted, chosen = [0.0] * 3, []
    for _ in range(3):
        i = softmax_choice([abs(x[k] - fitted[k]) for k in range(3)], 2)
        fitted[i] = gaussian(x[i], 3)
        chosen.append(i)
    return chosen, fitted


@mechanism(epsilon=math.log(5), neighbors=Replace(low=0, high=3))
def one_of_four(x: int):
    return x if bernoulli(0.5) else uniform_int(4)


@mechanism(epsilon=1, neighbors=Linf(1))
def flipping(scores: list[float]):
    assert 0 < len(scores) <= 4
    left = list(range(len(scores)))
    while True:
        i = left.pop(uniform_int(len(left)))
        if bernoulli(math.exp((scores[i] - max(scores)) / 2)):
            return i


@mechanism(epsilon=1, neighbors=Replace(low=0, high=1))
def one_record(x: list[float]):
    assert len(x) > 0
    return laplace(x[uniform_int(len(x))], 1)


NAMES = [name for name, value in list(globals().items()) if isinstance(value, Mechanism)]
