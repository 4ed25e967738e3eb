"""Random programs with many rare branches, and with many keys of one user, and their true delta.

The truth is summed by running the text under CPython, for every outcome that is not negligible.
"""

import math
import random
from collections import defaultdict

from dpcheck import check
from support.grammars import expanded
from support.sources import from_text

# R is a rare test of the count c, and Q one that reads no data. S tells the two inputs apart.
RULES = {
    "H": ["7", "8", "9.5"],
    "R": [
        *("laplace(c, 1) > H", "c + laplace(0, 1) >= H", "geometric(c, 1) > H"),
        *("H <= geometric(c, 1)", "gaussian(c, 2) > H", "laplace(-c, 1) < -H"),
        *("not laplace(c, 1) < H", "geometric(-c, 1) <= -H", "c + 2 * laplace(0, 0.5) > H"),
    ],
    "Q": ["bernoulli(0.001)", "laplace(0, 1) > H", "geometric(0, 1) >= H", "gaussian(0, 2) < -H"],
    "T": ["R", "R", "R", "Q", "R and c > 0", "R or Q", "Q and bernoulli(0.5)", "Q and Q"],
    "S": ["len(x)", "c", "len(x) * k", "len(counts)"],
    "J": [
        *("if T:\n    out.append(k)", "if T:\n    out.append((k, S))", "if T:\n    shown[k] = 1"),
        *("if not (T):\n    continue\nout.append(k)", "if T:\n    out += [k, k]", "a += T"),
        *("if T:\n    a += 3 * S", "if T:\n    a = S", "out.append(S if T else 0)"),
        *("if T:\n    return k, S", "assert not (T) or S != 1", "if T:\n    width = 1 + S"),
        *("if T:\n    out.append(k)\n    break", "if T:\n    shown[k] = 0\nelse:\n    a += 0"),
        *("if T:\n    out.append(k)\n    a += S", "if T and len(out) < 1:\n    out.append(k)"),
    ],
    "F": [
        "for k, c in sorted(counts.items()):\n    J",
        "for k, c in sorted(counts.items()):\n    J",
        "for k, c in counts.items():\n    J",
        "for k in range(12):\n    c = counts.get(k, 0)\n    J",
        "for k in range(12):\n    c = len(x)\n    J",
        "out = [k for k, c in sorted(counts.items()) if T]",
        "shown = {k: 1 for k, c in counts.items() if T}\nout = sorted(shown)\nshown = {}",
        "kept = [(k, c) for k, c in sorted(counts.items()) if R]\n"
        "out = [k for k, c in kept if bernoulli(0.5)]",
    ],
    "O": [
        *("out, shown, a", "out, shown, a", "sorted(out), list(shown), a > 0"),
        *("len(out), len(shown), a", "out[:1], shown, geometric(a, width)"),
        "out, shown, geometric(a + len(x), width)",
        "out, shown, geometric(a + sum(1 for own in x if bernoulli(0.25)), width)",
    ],
}
TEMPLATE = """def f(x: list[list[int]]):
    counts, out, shown, a, width = {}, [], {}, 0, 1
    for own in x:
        for k in own:
            counts[k] = counts.get(k, 0) + 1
    F
    return O
"""
NEGLIGIBLE = 1e-11  # a run that is less likely is not followed
TAILS = {  # the chance of noise over a cut, which is not negative
    "laplace": lambda cut, scale: math.exp(-cut / scale) / 2,
    "gaussian": lambda cut, sigma: math.erfc(cut / sigma / math.sqrt(2)) / 2,
    "geometric": lambda cut, s: math.exp(-(math.floor(cut) + 1) / s) / (1 + math.exp(-1 / s)),
}


class Draw:
    """Noise that is drawn only as far as it is looked at: once compared, or else released."""

    def __init__(self, pick, kind, centre, width):
        self.pick, self.kind, self.centre, self.width = pick, kind, centre, width

    def __radd__(self, other):
        return Draw(self.pick, self.kind, self.centre + other, self.width)

    def __rmul__(self, factor):
        return Draw(self.pick, self.kind, self.centre * factor, self.width * factor)

    def __gt__(self, bound):
        cut, tail = bound - self.centre, TAILS[self.kind]
        if cut >= 0:
            above = tail(cut, self.width)
            return self.pick([(False, 1 - above), (True, above)])
        below = tail(-math.floor(cut) - 1 if self.kind == "geometric" else -cut, self.width)
        return self.pick([(True, 1 - below), (False, below)])

    def __ge__(self, bound):
        return self > (math.ceil(bound) - 1 if self.kind == "geometric" else bound)

    def __lt__(self, bound):
        return not self >= bound

    def __le__(self, bound):
        return not self > bound


def distribution(text, private):
    """The chance of each output, and that of the runs which were not followed."""
    chances, waiting, taken, rest = defaultdict(float), [()], [], 1e-13

    def pick(options):
        nonlocal rest
        if len(taken) >= len(script):
            so_far = math.prod(chance for _, chance in taken)
            for option in options[1:]:
                if so_far * option[1] > NEGLIGIBLE:
                    waiting.append((*taken, option))
                else:
                    rest += so_far * option[1]
        taken.append(script[len(taken)] if len(taken) < len(script) else options[0])
        return taken[-1][0]

    def noise(kind):
        return lambda centre, width: Draw(pick, kind, centre, width)

    namespace = {kind: noise(kind) for kind in TAILS}
    namespace["bernoulli"] = lambda p: pick([(False, 1 - p), (True, p)])
    exec(text, namespace)
    while waiting:
        script = waiting.pop()
        taken.clear()
        try:
            *shown, last = namespace["f"](private)
        except AssertionError:
            shown, last = ["fails"], None
        chance, outcomes = math.prod(chance for _, chance in taken), [(last, 1.0)]
        if isinstance(last, Draw):
            reach, peak = round(32 * last.width), math.tanh(0.5 / last.width)
            noises = range(-reach, reach + 1)
            outcomes = [(last.centre + k, peak * math.exp(-abs(k) / last.width)) for k in noises]
        key = repr(shown)
        for value, share in outcomes:
            chances[key, value] += chance * share
    return chances, rest


def delta_at_least(laws, epsilon):
    growth = math.exp(epsilon)
    return max(
        sum(max(0, p - growth * theirs.get(x, 0)) for x, p in ours.items()) - growth * rest
        for (ours, _), (theirs, rest) in (laws, laws[::-1])
    )


def generated(seed):
    """A program, and a pair in which one user has many keys, some of which others have too."""
    rng = random.Random(f"rare {seed}")
    user = rng.sample(range(12), rng.choice((3, 7, 11, 12)))
    others = [rng.sample(range(12), 2)] * rng.choice((0, 1, 6))
    return expanded(TEMPLATE, RULES, rng, 3), ([*others, user], others)


def judged(seed):
    """One of: no bound, loose, tight (within 10%), under the truth."""
    text, pair = generated(seed)
    epsilon = random.Random(seed).choice((1, 1, 3))
    options = {"pair": pair, "traces": 100, "seed": seed, "proof_effort": 0}
    result = check(from_text(text), epsilon=epsilon, claim_delta=0.5, **options)
    if result.delta_needed is None:
        return "no bound"
    laws = [distribution(text, side) for side in pair]
    stated = [(epsilon, result.delta_needed), *((x.epsilon, x.delta) for x in result.curve)]
    if any(delta < delta_at_least(laws, min(at, 50)) * (1 - 1e-9) for at, delta in stated):
        return "under the truth"
    return "tight" if result.delta_needed < 1.1 * delta_at_least(laws, epsilon) + 1e-9 else "loose"
