"""Mechanisms in many styles pass at their textbook cost, and are rejected a little below it."""

import math

import pytest

from support.couplings import finding, passing_cost

AGAINST = [0.0] * 8, [-1.0] + [1.0] * 7
TWO_AGAINST = [0.0] * 8, [-1.0] * 2 + [1.0] * 6
LAST_AGAINST = [0.0] * 8, [1.0] * 7 + [-1.0]
WHOLE_AGAINST = [0] * 8, [-1] + [1] * 7
ONE_MOVES = [3, 0, 5, 1], [3, 1, 5, 1]
ONE_BIT = [True, False, True, False], [True, False, False, False]
ONE_MORE = [0.5, 3.0, -9.0], [0.5, 7.0, 3.0, -9.0]

STYLES = {
    "argmax by key": (
        "n = laplace(x, 1)\nreturn max(range(len(n)), key=lambda i: n[i])",
        AGAINST,
        2,
    ),
    "argmin of integers": ("n = geometric(x, 1)\nreturn n.index(min(n))", WHOLE_AGAINST, 2),
    "argmax of pairs": ("return max((laplace(q, 1), i) for i, q in enumerate(x))[1]", AGAINST, 2),
    "argmax of a dict": (
        "n = {k: q + laplace(0, 1) for k, q in zip('abcdefgh', x)}\nreturn max(n, key=n.get)",
        AGAINST,
        2,
    ),
    "argmax from minus infinity": (
        """
        best, name = -math.inf, None
        for key, q in zip("abcdefgh", x):
            n = laplace(q, 1)
            if name is None or n > best:
                best, name = n, key
        return name
        """,
        AGAINST,
        2,
    ),
    "argmax in a list": (
        """
        best = [laplace(x[0], 1), 0]
        for i in range(1, len(x)):
            n = laplace(x[i], 1)
            if n > best[0]:
                best = [n, i]
        return best[1]
        """,
        AGAINST,
        2,
    ),
    "argmax by recursion": (
        """
        def top(n, i, best):
            if i == len(n):
                return best
            if n[i] > n[best]:
                return top(n, i + 1, i)
            return top(n, i + 1, best)

        def f(x):
            return top(laplace(x, 1), 1, 0)
        """,
        AGAINST,
        2,
    ),
    "argmax of exponentials": (
        "n = [math.exp(laplace(q, 1) / 50) for q in x]\nreturn n.index(max(n))",
        AGAINST,
        2,
    ),
    "argmax, post-processed": (
        "n = laplace(x, 1)\nreturn n.index(max(n)) % 7",
        ([0.0] * 8, [1.0, -1.0] + [1.0] * 6),
        2,
    ),
    "argmax, then measured": (
        "n = laplace(x, 1)\ni = n.index(max(n))\nreturn i, laplace(x[i], 2)",
        AGAINST,
        2.5,
    ),
    "only the measurement": (
        "n = laplace(x, 1)\nreturn laplace(x[n.index(max(n))], 2)",
        ([9.0, 5.0, 0.0], [8.0, 6.0, 1.0]),
        2.5,
    ),
    "top two by sorting": (
        "n = laplace(x, 1)\nreturn sorted(range(len(n)), key=lambda i: -n[i])[:2]",
        TWO_AGAINST,
        4,
    ),
    "top two as a set": (
        "n = laplace(x, 1)\nreturn sorted(sorted(range(len(n)), key=lambda i: n[i])[-2:])",
        TWO_AGAINST,
        4,
    ),
    "top two by peeling": (
        """
        left, out = list(range(len(x))), []
        for _ in range(2):
            n = [laplace(x[i], 1) for i in left]
            out.append(left.pop(n.index(max(n))))
        return out
        """,
        TWO_AGAINST,
        4,
    ),
    "top two with gaps": (
        """
        n = sorted([(laplace(q, 1), i) for i, q in enumerate(x)], reverse=True)
        return [(n[k][1], n[k][0] - n[k + 1][0]) for k in range(2)]
        """,
        TWO_AGAINST,
        4,
    ),
    "integer gap": (
        "n = geometric(x, 1)\ni = n.index(max(n))\nreturn i, n[i] - max(n[:i] + n[i + 1 :])",
        WHOLE_AGAINST,
        2,
    ),
    "above threshold, additive": (
        """
        bar = 3 + laplace(0, 2)
        for i, q in enumerate(x):
            if q + laplace(0, 4) - bar >= 0:
                return i
        return -1
        """,
        LAST_AGAINST,
        1,
    ),
    "sparse vector that counts bools": (
        """
        bar, out = geometric(4, 2), []
        for q in x:
            if sum(out) >= 1:
                break
            out.append(geometric(int(q), 4) >= bar)
        return out
        """,
        LAST_AGAINST,
        1,
    ),
    "gap, or zero": (
        """
        bar, out, hits = laplace(3, 2), [], 0
        for q in x:
            n = laplace(q, 4)
            out.append(n - bar if n > bar and hits < 1 else 0.0)
            hits += n > bar
        return out
        """,
        ([0.0] * 4, [1.0, 1.0, 1.0, -1.0]),
        1,
    ),
    "thresholded dict": (
        "n = geometric(x, 2)\nreturn {i: v for i, v in enumerate(n) if v > 2}",
        ONE_MOVES,
        0.5,
    ),
    "thresholded, then redrawn": (
        "return [geometric(v, 2) if geometric(v, 2) > 2 else None for v in x]",
        ([3, 0, 5], [3, -1, 5]),
        1,
    ),
    "rounded and clamped": ("return [max(0, round(laplace(v, 2))) for v in x]", ONE_MOVES, 0.5),
    "sorted, normalised": (
        "n = sorted(abs(v) + 1 for v in laplace(x, 2))\nreturn [math.log(v / sum(n)) for v in n]",
        ONE_MOVES,
        0.5,
    ),
    "softmax": (
        "e = [math.exp(v + laplace(0, 2)) for v in x]\nreturn [v / sum(e) for v in e]",
        ONE_MOVES,
        0.5,
    ),
    "mean": (
        "s = sum(min(1, max(-1, v)) for v in x) + laplace(0, 2)\n"
        "return s / max(1, len(x) + laplace(0, 2))",
        ONE_MORE,
        1,
    ),
    "noisy scale": (
        "n = max(1.0, laplace(len(x), 2))\n"
        "return n, laplace(sum(min(1, max(-1, v)) for v in x) / n, 2 / n)",
        ONE_MORE,
        1,
    ),
    "scale chosen by noise": (
        "if laplace(len(x), 2) > 3:\n    return laplace(len(x), 2)\nreturn laplace(len(x), 4)",
        ONE_MORE,
        1,
    ),
    "draws that are thrown away": (
        "for v in x:\n    junk = laplace(v, 1)\nreturn laplace(len(x), 1)",
        ONE_MORE,
        1,
    ),
    "a line for each input": (
        "if len(x) > 3:\n    return geometric(1, 1)\nreturn geometric(0, 1)",
        ONE_MORE,
        1,
    ),
    "a noisy number of items": ("return [0] * max(0, geometric(len(x), 1))", ONE_MORE, 1),
    "repeated at random": (
        "n = laplace(len(x), 1)\nwhile bernoulli(0.5):\n    n += laplace(0, 1)\nreturn n",
        ONE_MORE,
        1,
    ),
    "two coins each": (
        "return [b if bernoulli(0.5) else bernoulli(0.5) for b in x]",
        ONE_BIT,
        math.log(3),
    ),
    "flips, summed": (
        """
        total = 0
        for b in x:
            if bernoulli(0.5):
                total += b
            else:
                total += bernoulli(0.5)
        return 2 * total / len(x) - 0.5
        """,
        ONE_BIT,
        math.log(3),
    ),
    "flips by xor": ("return [int(b) ^ int(bernoulli(0.25)) for b in x]", ONE_BIT, math.log(3)),
    "flips by arithmetic": ("return [(b + bernoulli(0.25)) % 2 for b in x]", ONE_BIT, math.log(3)),
    "flips, twice": (
        "return [bernoulli(0.75 if b != bernoulli(0.25) else 0.25) for b in x]",
        ONE_BIT,
        math.log(5 / 3),
    ),
    "a coin and a count": (
        "return x[2] == bernoulli(0.75), laplace(sum(x), 1)",
        ONE_BIT,
        1 + math.log(3),
    ),
    "one of three": (
        """
        if bernoulli(0.5):
            return x
        for value in range(2):
            if bernoulli(Fraction(1, 3 - value)):
                return value
        return 2
        """,
        (0, 1),
        math.log(4),
    ),
    "exponential mechanism": (
        """
        weights = [math.exp(q / 2) for q in x]
        for i in range(len(x) - 1):
            if bernoulli(weights[i] / sum(weights[i:])):
                return i
        return len(x) - 1
        """,
        AGAINST,
        math.log((1 + 7 * math.e) / 8),
    ),
    "subsampled sum": (
        "return laplace(sum(min(1, max(-1, v)) for v in x if bernoulli(0.5)), 1)",
        ([1.0, -1.0, 1.0, -1.0], [-1.0, 1.0, -1.0, 1.0, -1.0]),
        math.log((1 + math.e) / 2),
    ),
}


# The textbook cost of these is more than this pair needs, or they branch non-linearly.
NOT_TIGHT = {"argmax of exponentials", "only the measurement", "scale chosen by noise"}


@pytest.mark.parametrize("name", STYLES)
def test_passes_at_its_cost_and_not_below(name):
    text, pair, cost = STYLES[name]
    found = passing_cost(text, *pair, cost)
    if name not in NOT_TIGHT:
        assert found == pytest.approx(cost)
        finding(text, *pair, 0.9 * cost)


@pytest.mark.parametrize("name", [name for name in STYLES if STYLES[name][1] is ONE_BIT])
def test_coins_pass_where_there_are_too_many_to_enumerate(name):
    text, pair, cost = STYLES[name]
    assert passing_cost(text, *(bits + [True, False] * 20 for bits in pair), cost) > 0.99 * cost
