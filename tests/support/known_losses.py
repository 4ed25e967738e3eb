"""Random programs with loops and branches, whose loss is found by summing over their noise."""

import itertools
import math
import random
import time
from collections import defaultdict
from contextlib import suppress
from fractions import Fraction

from dpcheck import L1, AddRemove, Linf, Replace, check
from dpcheck.proof.logic.solver import OutOfWork
from dpcheck.proof.rules.product import Unsound
from dpcheck.proof.running.values import Unsupported
from dpcheck.proof.two_runs import Proved
from dpcheck.search.proofs.attempts import Attempts
from dpcheck.search.proofs.shifts import Strategy
from support.grammars import expanded
from support.proofs import prover_of
from support.sources import from_text

# D is a draw about C, which reads the record v. T is a test, J a statement in the loop.
RULES = {
    "K": ["0", "1", "0", "2"],
    "C": [
        "v",
        "v",
        "v",
        "v + K",
        "-v",
        "2 * v",
        "min(v, 1)",
        "v + a",
        "v - x[0]",
        "abs(v - 1)",
        "K",
    ],
    "D": [
        "noise(C, WIDTH)",
        "noise(C, WIDTH)",
        "(C + noise(0, WIDTH))",
        "noise(C, WIDTH + (v > K))",
    ],
    "T": ["n >= bar", "n > bar", "n < bar", "n >= bar", "n > K", "n > v", "n - bar > K", "v > K"],
    "G": ["n", "n - bar", "i", "T", "T", "K", "bar", "max(n, 0)"],
    "J": [
        *("out.append(G)", "a += n", "a += C", "if T:\n    J", "if T:\n    J\nelse:\n    J"),
        *("if T:\n    return G", "if T:\n    out.append(G)\n    break", "if T:\n    bar, a = n, i"),
        *(
            "out.append(T)\nif out[-1]:\n    break",
            "if T:\n    bar, a = n, i",
            "if T:\n    continue",
        ),
        *("if n > bar:\n    bar, a = n, i", "if n >= bar:\n    return i", "assert T", "a = 6 // C"),
    ],
    "F": [
        "for i, v in enumerate(x):\n    n = D\n    J",
        "for i in range(len(x)):\n    v = x[i]\n    n = D\n    J\n    J",
        "i = -1\nwhile i + 1 < len(x) and not out:\n    i += 1\n    v = x[i]\n    n = D\n    J",
        "for i, n in enumerate([D for v in x]):\n    v = x[i]\n    J",
        "for v in x:\n    a += C\nv = a\nn = D\nfor i in [0]:\n    J",
        "v = sum(C for v in x if v > K)\nout = [D, bar]",
        "ns = [D for v in x]\na = max(range(len(ns)), key=lambda i: ns[i], default=0)",
        "out = [v if bernoulli(0.75) else K - v for v in x]",
    ],
    "B": ["noise(K, WIDTH)", "noise(K, WIDTH)", "K", "-9"],
    "O": [
        "a, out",
        "a, out",
        "a, out",
        "a, out",
        "a > K, len(out)",
        "a, out, bar",
        "a, sorted(out)",
    ],
}
TEMPLATE = "def f(x: list[int]):\n    a, out, bar = 0, [], B\n    F\n    return O\n"
RELATIONS = [kind(low=0, high=1) for kind in (Linf, L1, Replace, AddRemove)]
# For each noise: a parameter, the density, and the step and reach of the sum that integrates it.
NOISES = {
    "geometric": ("0.75", lambda k, scale: math.exp(-abs(k) / scale), 1, 6),
    "laplace": ("0.75", lambda k, scale: math.exp(-abs(k) / scale), 0.5, 5),
    "discrete_gaussian": ("1", lambda k, variance: math.exp(-k * k / 2 / variance), 1, 5),
}


def generated(noise, seed):
    """A program with this noise, and its neighbours."""
    rng = random.Random(f"{noise} {seed}")
    text = expanded(TEMPLATE, RULES, rng, 3).replace("noise", noise)
    aggregates = "for i in [0]" in text or "sum(" in text  # else the length shows under add-remove
    return text.replace("WIDTH", NOISES[noise][0]), rng.choice(RELATIONS[: 3 + aggregates])


def distribution(text, noise, private):
    """The chance of each output, from all noise within reach; and the chance of the rest."""
    _, density, step, reach = NOISES[noise]
    chances, waiting, taken, grids = defaultdict(float), [()], [], {}

    def pick(options):
        if len(taken) >= len(script):
            waiting.extend((*taken, option) for option in options[1:])
        taken.append(script[len(taken)] if len(taken) < len(script) else options[0])
        return taken[-1][0]

    def draw(centre, width):
        offset = (len(taken) + 1) ** 2 / 128 if noise == "laplace" else 0  # so that none tie
        if (width, offset) not in grids:
            points = [k * step + offset for k in range(-200, 201)]
            total = sum(density(k, width) for k in points)
            grids[width, offset] = [
                (k, density(k, width) / total) for k in points if abs(k) <= reach
            ]
        return centre + pick(grids[width, offset])

    namespace = {noise: draw, "bernoulli": lambda p: pick([(True, p), (False, 1 - p)])}
    exec(text, namespace)
    while waiting:
        script = waiting.pop()
        taken.clear()
        try:
            output = repr(binned(namespace["f"](list(private))))
        except (AssertionError, ZeroDivisionError) as error:
            output = type(error).__name__
        chances[output] += math.prod(chance for _, chance in taken)
    return chances, 1e-12 + max(0.0, 1 - sum(chances.values()))


def binned(output):
    """Real outputs by their whole part, which can only lower the loss."""
    if isinstance(output, list | tuple):
        return [binned(each) for each in output]
    return math.floor(output) if type(output) is float else output


def loss_at_least(text, noise, relation, size=2):
    """A lower bound on epsilon, or on rho for Gaussian noise, over inputs of up to `size`."""
    inputs = [x for n in range(size + 1) for x in itertools.product((0, 1), repeat=n)]
    pairs = [
        (a, b) for a in inputs for b in inputs if sorted(a) != sorted(b) and relation.holds(a, b)
    ]
    laws = {x: distribution(text, noise, x) for x in {x for pair in pairs for x in pair}}
    losses = [0.0]
    for (ours, _), (theirs, rest) in (map(laws.get, pair) for pair in pairs):
        ratios = [(p, p / (theirs.get(output, 0) + rest)) for output, p in ours.items()]
        if noise == "discrete_gaussian":  # the Renyi divergence of order 2, over its order
            losses.append(math.log(sum(p * ratio for p, ratio in ratios)) / 2)
        else:
            losses.append(math.log(max(ratio for _, ratio in ratios)))
    return max(losses)


def is_proved(text, size, seed, **claim):
    """Whether any of the search's strategies, or a random one, couples every way at this size."""
    (claimant,) = prover_of(text, **claim).prover.claimants
    claimant.solver.work, claimant.solver.deadline = 10**8, time.monotonic() + 3600
    rng = random.Random(seed)

    def couples(runs, claim):
        attempts = Attempts(runs)
        sites = [
            draw.site for draw, _ in attempts.planner.draws.values() if draw.noise.sort != "Bool"
        ]
        roles = {site: rng.choice(["same", "free", "bar", "contender", "lead"]) for site in sites}
        wild = Strategy(roles, rng.random() < 0.5, Fraction(rng.randint(0, 2)))
        for strategy in [*attempts.planner.strategies(spread=True)[:4], wild]:
            with suppress(Unsound, Unsupported, OutOfWork):
                measured = (
                    strategy
                    if strategy is wild
                    else attempts.measured(strategy, claim, reach=False)
                )
                if isinstance(
                    attempts.prove(attempts.with_reach(measured, claim), claim, hasty=True), Proved
                ):
                    return True
        return False

    return any(
        all(couples(runs, claim) for runs in claimant.runs_of(size, tail).values())
        for claim in claimant.claims(size)
        for tail in claimant.tails()
    )


def judged(noise, seed):
    """One of: unproved at any claim, no loss, loose, tight (proved at 1.5 times), false proof."""
    text, relation = generated(noise, seed)

    def proved(claim, *sizes):
        options = {"neighbors": relation, "rho" if "gaussian" in noise else "epsilon": claim}
        return all(is_proved(text, size, seed, **options) for size in sizes)

    if not (proved(50, 2) or proved(50, None)):
        return "unproved"
    loss = loss_at_least(text, noise, relation)
    if loss < 0.01:
        return "no loss"
    below = loss * (0.9 if noise == "laplace" else 0.99)  # the integral is only a sum
    if proved(below, 2, 1) or proved(below, None):
        return "false proof"
    return "tight" if proved(loss * 1.5, 2) else "loose"


# Programs whose draws come and go with the records, and whose rare noise tells all.
DELTA_RULES = RULES | {
    "H": ["2", "3", "3"],
    "F": [
        *RULES["F"],
        "for v in sorted({v: 1 for v in x}):\n    n = noise(x.count(v), WIDTH)\n    U",
        "for v in sorted({v: 1 for v in x}):\n    n = x.count(v) + noise(0, WIDTH)\n    U",
        "for v in x:\n    n = D\n    U",
        "v = sum(C for v in x if bernoulli(0.25))\nn = D\nout = [n]",
        "v = len(x)\nif D > H:\n    v = sum(x)\n    out = [D, v > K]",
        "v = len(x)\nif D > H:\n    v = 3 * sum(x)\n    out = [D]",
    ],
    "U": ["if n > H:\n    out.append((v, n))", "if abs(n) > H:\n    out.append(v)", "a += n > H"],
    "B": ["noise(K, WIDTH)", "K", "K", "K"],
}


def judged_with_delta(noise, seed):
    """One of: no delta, not passed, loose, tight (within 5%), false pass, false proof."""
    rng = random.Random(f"{noise} {seed}")
    text = expanded(TEMPLATE, DELTA_RULES, rng, 3).replace("noise", noise)
    text = text.replace("WIDTH", NOISES[noise][0])
    relation, epsilon = rng.choice([*RELATIONS, RELATIONS[3]]), rng.choice((0.5, 1.5, 3))
    inputs = [x for n in range(3) for x in itertools.product((0, 1), repeat=n)]
    pairs = [
        (a, b) for a in inputs for b in inputs if sorted(a) != sorted(b) and relation.holds(a, b)
    ]
    pair = rng.choice(pairs)
    laws, growth = [distribution(text, noise, x) for x in pair], math.exp(epsilon)
    true = max(
        sum(max(0, p - growth * theirs.get(x, 0)) for x, p in ours.items()) - growth * rest
        for (ours, _), (theirs, rest) in (laws, laws[::-1])
    )
    if not 1e-4 < true < 0.8:
        return "no delta"
    claim = {"epsilon": epsilon, "claim_delta": 0.99 * true}
    size = max(map(len, pair))
    if any(is_proved(text, each, seed, neighbors=relation, **claim) for each in (size, None)):
        return "false proof"
    options = {"epsilon": epsilon, "pair": tuple(map(list, pair)), "traces": 300, "seed": seed}
    result = check(from_text(text), claim_delta=0.9, **options)
    if not result.passed:
        return "not passed"
    if result.delta_needed < true * (1 - 1e-9):
        return "false pass"
    return "tight" if result.delta_needed < 1.05 * true else "loose"
