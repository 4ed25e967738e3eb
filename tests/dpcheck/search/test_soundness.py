"""On small discrete programs, whose loss can be summed, no coupling is cheaper than the truth."""

import math
import random
import re
from collections import defaultdict

import pytest

from dpcheck.search.coupling.outcomes import Coupled
from support.couplings import both_ways

ALPHA, REACH = 0.25, 6  # geometric noise beyond REACH has probability 1e-4
DRAWS = [
    *("geometric(D, alpha=0.25)", "D + geometric(0, alpha=0.25)", "geometric(D + a, alpha=0.25)"),
    *("geometric(D, alpha=0.25) > K", "bernoulli(P)", "bernoulli(P if D > K else P)"),
    *("(D > K) != bernoulli(P)", "(D if bernoulli(P) else K)", "geometric(K, alpha=0.25)"),
]
RULES = {
    "D": ["x[0]", "x[1]", "x[0]", "x[1]", "x[0] + x[1]", "-x[1]", "2 * x[0]"],
    "K": ["0", "1", "2", "-1"],
    "P": ["0.25", "0.5", "0.75", "0.125"],
    "V": ["a", "b", "c", "a", "b"],
    "N": [
        *("V", "V", "V", "K", "V + V", "V - V", "abs(V)", "max(V, V)", "min(V, K)", "V % 2"),
        *("V + D", "(N if B else N)", "V // 2", "V * V", "abs(V - V)", "max(K, V + V)"),
    ],
    "B": ["V > V", "V >= K", "V == K", "N > N", "V > D", "(B or B)", "(B and B)", "V < V"],
    "O": ["N", "B", "(N, B)", "(B, B)", "(N, N)", "[N] if B else None", "[a, b].index(max(a, b))"],
    "S": [
        *("pass", "pass", "if B:\n        return O", "if B:\n        V = N", "V = N"),
        *("if B:\n        c = W", "if D > K:\n        c = W", "assert B"),
    ],
    "W": DRAWS,
}


def generated(seed):
    rng = random.Random(seed)

    def expand(text, depth):
        def choice(match):
            options = RULES[match[0]]
            return expand(rng.choice(options[:3] if depth > 2 else options), depth + 1)

        return re.sub(r"\b[A-Z]\b", choice, text)

    return expand("def f(x):\n    a = c = 0\n    a = W\n    b = W\n    S\n    return O\n", 0)


def distribution(text, private):
    """The probability of each output, by brute force. The mass of the tails is under None."""
    chances, waiting, taken = defaultdict(float), [()], []
    noise = [(k, ALPHA ** abs(k) * (1 - ALPHA) / (1 + ALPHA)) for k in range(-REACH, REACH + 1)]

    def pick(options):
        if len(taken) >= len(script):
            waiting.extend((*taken, option) for option in options[1:])
        taken.append(script[len(taken)] if len(taken) < len(script) else options[0])
        return taken[-1][0]

    namespace = {
        "geometric": lambda center, alpha: center + pick(noise),
        "bernoulli": lambda p: pick([(True, p), (False, 1 - p)]),
    }
    exec(text, namespace)
    while waiting:
        script = waiting.pop()
        taken.clear()
        try:
            output = namespace["f"](private)
        except AssertionError:
            output = "fails"
        output = ("list", *output) if isinstance(output, list) else (output,)
        chances[output] += math.prod(chance for _, chance in taken)
    chances[None] = 1e-12 + max(0.0, 1 - sum(chances.values()))
    return chances


def loss_at_least(left, right):
    return max(math.log(p / (right.get(o, 0) + right[None])) for o, p in left.items() if o)


@pytest.mark.parametrize("first", [0, pytest.param(12, marks=pytest.mark.long), 24])
def test_no_claim_below_the_true_loss_passes(first):
    passed = 0
    for seed in range(first, first + 12):
        text, rng = generated(seed), random.Random(seed)
        left = [rng.randint(-1, 2), rng.randint(-1, 2)]
        right = [left[0] + rng.choice((-1, 1)), left[1] + rng.choice((-1, 0, 1))]
        ours, theirs = distribution(text, left), distribution(text, right)
        losses = loss_at_least(ours, theirs), loss_at_least(theirs, ours)
        for limit in (0.97 * max(losses), 12):
            for loss, outcome in zip(
                losses, both_ways(text, left, right, max(limit, 0)), strict=True
            ):
                if isinstance(outcome, Coupled):
                    passed += 1
                    assert outcome.cost >= loss - 1e-9, (seed, text, left, right)
    assert passed > 10  # so the engine is not sound merely by passing nothing
