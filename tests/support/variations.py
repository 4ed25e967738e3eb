"""Private mechanisms, each as a user might write it. All are model-labelled, and have a proof.

`bounded_*` are proved only size by size.
"""

import math
from fractions import Fraction

from dpcheck import (
    L1,
    AddRemove,
    Linf,
    PerElement,
    Replace,
    bernoulli,
    discrete_gaussian,
    geometric,
    laplace,
    mechanism,
)

NAMES = ("red", "green", "blue")


def clip(value, low, high):
    if value < low:
        return low
    return high if value > high else value


def argmax(values):
    best = 0
    for i in range(1, len(values)):
        if values[i] > values[best]:
            best = i
    return best


def shares(values):
    kept = [max(value, 0) for value in values]
    total = sum(kept)
    return [value / total for value in kept] if total > 0 else kept


@mechanism(epsilon=2, neighbors=Linf(1))
def max_by_key(queries: list[float]):
    noisy = laplace(queries, 1.0)
    return max(range(len(noisy)), key=lambda i: noisy[i])


@mechanism(epsilon=0.3, neighbors=Linf(1))
def max_by_index(queries: list[float], epsilon: float = 0.3):
    noisy = [laplace(query, 2 / epsilon) for query in queries]
    return noisy.index(max(noisy))


@mechanism(epsilon=2, neighbors=Linf(1))
def max_by_helper(queries: list[float]):
    noisy = []
    for query in queries:
        noisy.append(query + laplace(0, 1))
    return argmax(noisy)


@mechanism(epsilon=2, neighbors=Linf(1))
def max_from_infinity(queries: list[float]):
    best, winner = -math.inf, -1
    for i, query in enumerate(queries):
        noisy = laplace(query, 1.0)
        if noisy >= best:
            best, winner = noisy, i
    return winner


@mechanism(epsilon=1, neighbors=Linf(2))
def min_from_none(queries: list[int]):
    best, winner, i = None, None, 0
    while i < len(queries):
        noisy = geometric(queries[i], 4)
        if best is None or noisy < best:
            best, winner = noisy, i
        i += 1
    return winner


@mechanism(epsilon=2, neighbors=Linf(1))
def max_of_pairs(queries: list[float]):
    return max((laplace(query, 1), i) for i, query in enumerate(queries))[1] % 2 == 0


@mechanism(epsilon=2, neighbors=Linf(1))
def max_of_dict(scores: dict[str, float]):
    return max(scores, key=lambda name: laplace(scores[name], 1))


@mechanism(epsilon=1, neighbors=AddRemove(low=0, high=2))
def commonest(votes: list[int]):
    noisy = [laplace(votes.count(k), 1) for k in range(len(NAMES))]
    return NAMES[argmax(noisy)]


@mechanism(epsilon=1, neighbors=Linf(1))
def select_then_measure(queries: list[float]):
    assert queries
    best = argmax(laplace(queries, 4))
    return best, laplace(queries[best], 2)


@mechanism(epsilon=1, neighbors=Linf(1))
def above_threshold(queries: list[float], threshold: float = 10.0):
    bar = threshold + laplace(0, 2)
    for i, query in enumerate(queries):
        if query + laplace(0, 4) >= bar:
            return i
    return None


@mechanism(epsilon=1, neighbors=Linf(1))
def above_threshold_drawn_first(queries: list[float]):
    noisy, bar = laplace(queries, 4), laplace(0, 2)
    for i in range(len(noisy)):
        if noisy[i] > bar:
            return i
    return -1


@mechanism(epsilon=0.7, neighbors=Linf(1))
def sparse_by_while(queries: list[float], limit: int = 50, epsilon: float = 0.7):
    bar, hits, i = laplace(3.0, 2 / epsilon), [], 0
    while i < len(queries) and len(hits) < limit:
        if laplace(queries[i], 4 * limit / epsilon) > bar:
            hits.append(i)
        i += 1
    return hits


@mechanism(epsilon=1, neighbors=Linf(1))
def sparse_below(queries: list[int], left: int = 3):
    bar, scale, answers = geometric(0, 2), 4 * left, []
    for query in queries:
        low = geometric(query, scale) < bar
        answers.append("low" if low else "high")
        left -= low
        if not left:
            break
    return answers


@mechanism(epsilon=1, neighbors=Linf(1))
def sparse_with_padding(queries: list[float]):
    bar, hits, answers = laplace(0, 2), 0, []
    for query in queries:
        if hits >= 2:
            answers = [*answers, None]
            continue
        hit = laplace(query, 8) >= bar
        answers = [*answers, hit]
        hits += 1 if hit else 0
    return answers


@mechanism(epsilon=1, neighbors=Linf(1))
def sparse_drawn_first(queries: list[float]):
    bar, hits = laplace(0, 2), []
    for i, noisy in enumerate([laplace(query, 8) for query in queries]):
        if noisy >= bar:
            hits.append(i)
            if len(hits) == 2:
                break
    return hits


@mechanism(epsilon=1, neighbors=AddRemove())
def sum_by_index(values: list[float]):
    total = 0
    for i in range(len(values)):
        total += clip(values[i], -2, 5)
    return round(laplace(total, 5), 1)


@mechanism(epsilon=1, neighbors=AddRemove(2))
def sum_by_while(values: list[int]):
    total, i = 0, 0
    while i < len(values):
        total += min(abs(values[i]), 3)
        i += 1
    return total + geometric(0, 6)


@mechanism(epsilon=1, neighbors=AddRemove())
def mean_of_some(rows: list[tuple[float, bool]]):
    kept = [clip(age, 0, 100) for age, employed in rows if employed]
    total, count = laplace(sum(kept), 200), laplace(len(kept), 2)
    return clip(total / max(count, 1), 0, 100)


@mechanism(epsilon=0.5, neighbors=Replace(low=0, high=10))
def mean_of_known_size(values: list[float], epsilon: float = 0.5):
    assert len(values) > 0
    return laplace(sum(values) / len(values), 10 / (len(values) * epsilon))


@mechanism(epsilon=1, neighbors=Linf(1))
def noise_by_length(values: list[float]):
    assert values
    return laplace(values, len(values))


@mechanism(epsilon=1, neighbors=Replace(low=0, high=9))
def tally(values: list[int]):
    counts = [0] * 10
    for value in values:
        counts[value] += 1
    return shares(geometric(counts, 2))


@mechanism(epsilon=1, neighbors=AddRemove())
def tally_of_names(words: list[str]):
    counts = dict(zip(NAMES, [0, 0, 0], strict=True))
    for word in words:
        if word in counts:
            counts[word] += 1
    return {name: max(0, geometric(count, 1)) for name, count in counts.items()}


@mechanism(epsilon=1, neighbors=AddRemove())
def tally_of_bins(values: list[float]):
    bins = [0, 0, 0, 0, 0]
    for value in values:
        bins[min(4, max(0, int(value // 10)))] += 1
    return sorted(laplace(bins, 1))


@mechanism(epsilon=1, neighbors=AddRemove())
def capped_users(users: list[list[float]]):
    return laplace(sum(clip(value, 0, 1) for values in users for value in values[:3]), 3)


@mechanism(epsilon=1, neighbors=AddRemove())
def clipped_user_totals(users: list[list[int]]):
    return geometric(sum(clip(sum(values), 0, 4) for values in users), 4)


@mechanism(epsilon=1, neighbors=Replace())
def users_with_a_visit(users: list[list[int]]):
    return geometric(sum(1 for visits in users if any(place == 3 for place in visits)), 1)


@mechanism(epsilon=1, neighbors=AddRemove())
def users_by_name(users: dict[str, float]):
    return laplace(sum(clip(value, 0, 2) for value in users.values()), 2)


@mechanism(epsilon=1, neighbors=L1(1))
def counts_by_name(counts: dict[str, int]):
    return {name: geometric(counts[name], 1) for name in counts}


@mechanism(epsilon=1, neighbors=L1(2))
def table(rows: list[list[int]]):
    return [[geometric(cell, 2) for cell in row] for row in rows]


@mechanism(epsilon=1, neighbors=L1(1))
def post_processed(counts: list[float]):
    noisy = sorted(laplace(counts, 1), reverse=True)
    seen = {}
    while noisy and noisy[-1] < 0:
        seen[round(noisy.pop())] = len(counts)
    return [math.sqrt(value) ** 3 for value in noisy], seen


@mechanism(epsilon=1, neighbors=L1(1))
def rounded_as_drawn(counts: list[int]):
    return [max(0, round(laplace(count, 1))) for count in counts]


@mechanism(epsilon=1, neighbors=L1(1))
def in_place(counts: list[int]):
    out = list(counts)
    for i in range(len(out)):
        out[i] += geometric(0, 1)
    return out


@mechanism(epsilon=1, neighbors=L1(1))
def by_vector(counts: list[int]):
    noise = geometric([0] * len(counts), alpha=Fraction(1, 2))
    return [count - z for count, z in zip(counts, noise, strict=True)]


@mechanism(epsilon=1, neighbors=L1(1))
def cells_and_total(counts: list[int]):
    return geometric(sum(counts), 2), geometric(counts, 2)


@mechanism(epsilon=2, neighbors=L1(1))
def running_sums(values: list[float]):
    sums, held = [0.0], 0.0
    for i in range(len(values)):
        held += values[i]
        if i % 7 == 6:
            sums.append(sums[-1] + laplace(held, 0.5))
            held = 0.0
    return sums


@mechanism(epsilon=math.log(3), neighbors=Replace())
def each_answer_randomised(answers: list[bool]):
    return [answer if bernoulli(0.75) else not answer for answer in answers]


@mechanism(epsilon=math.log(3), neighbors=Replace())
def biased_coin(answer: bool):
    return bernoulli(0.75 if answer else 0.25)


@mechanism(rho=0.5, neighbors=AddRemove())
def gaussian_sum(values: list[int]):
    return discrete_gaussian(sum(clip(value, 0, 3) for value in values), 9)


@mechanism(rho=0.5, neighbors=Linf(1))
def max_under_rho(queries: list[float]):
    return argmax(laplace(queries, 2))


@mechanism(epsilon=3, neighbors=PerElement((1, 2, 0)))
def three_fields(record: tuple[float, int, float]):
    return laplace(record[0] + record[2], 1), geometric(record[1], 1), record[2]


@mechanism(epsilon=1, neighbors=Linf(1))
def of_one_size(values: list[float]):
    assert len(values) == 4
    return laplace(sorted(values)[1], 1)


@mechanism(epsilon=1, neighbors=Linf(1))
def largest_value(values: list[float]):
    assert len(values) > 0
    return laplace(max(values), 1)


@mechanism(epsilon=1, neighbors=AddRemove())
def either_branch(values: list[float]):
    if not values:
        return laplace(0, 1)
    return laplace(sum(value > 0 for value in values), 1)


@mechanism(epsilon=1, neighbors=Linf(1))
def bounded_median(values: list[float]):
    assert values
    return laplace(sorted(values)[len(values) // 2], 1)


@mechanism(epsilon=4, neighbors=Linf(1))
def top_two(queries: list[float]):
    chosen = []
    for _ in range(2):
        best, winner = -math.inf, None
        for i, query in enumerate(queries):
            if i not in chosen:
                noisy = laplace(query, 1)
                if noisy > best:
                    best, winner = noisy, i
        chosen.append(winner)
    return chosen


@mechanism(epsilon=lambda values: len(values) / 2, neighbors=Linf(1))
def bounded_claim_by_length(values: list[float]):
    return laplace(values, 2)
