"""The mixture rule, against losses that are summed exactly."""

import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from itertools import product

import pytest

from dpcheck.errors import InternalError
from dpcheck.search.coupling.outcomes import Coupled
from dpcheck.traces.kernel.mixture import mixed_cost
from dpcheck.traces.kernel.passes import recheck
from support.couplings import both_ways, mechanism_of, one_way, program_of

ALPHA = 0.4
SUM = "return geometric(sum(v for v in x if bernoulli(0.25)), alpha=0.4)"
HELPER = """
    def keep(v):
        return v * (sum(1 for _ in range(9) if v < 9) == 9 and bernoulli(0.25))

    def f(x):
        return geometric(sum(keep(v) for v in x), alpha=0.4)
"""
BY_INDEX = """
    kept = [x[i] for i in range(len(x)) if bernoulli(0.25)]
    return geometric(sum(kept), alpha=0.4)
"""
# Each of these is no subsampling, though it tosses a coin for each record.
TOLD = "kept = [bernoulli(0.25) for v in x]\nreturn kept[0], geometric(x[0] * kept[0], alpha=0.4)"
BIASED = "return geometric(sum(v for v in x if bernoulli(0.25 + len(x) / 8)), alpha=0.4)"
TWICE = "return geometric(sum(v for v in x + x if bernoulli(0.25)), alpha=0.4)"
NESTED = "return geometric(sum(v for v in x if bernoulli(0.5) or bernoulli(0.25)), alpha=0.4)"
PAIRS = [([1, 1], [1]), ([2, 1, -1], [1, -1]), ([1, 0], [0, 0]), ([1, 1], [-1, 1])]


def distribution(text, private):
    """The chance of each output, over every toss of up to 6 coins and each noise up to 12."""
    program = mechanism_of(text).program
    source = "\n".join(function.source for function in program.functions.values())
    chances, code = defaultdict(float), compile(source, "text", "exec")
    for sides in product((False, True), repeat=2 * len(private)):
        tosses, weights = iter(sides), [0.5 ** len(sides)]

        def bernoulli(p, tosses=tosses, weights=weights):
            side = next(tosses)
            weights.append(2 * (p if side else 1 - p))
            return side

        scope = {"bernoulli": bernoulli, "geometric": lambda center, alpha: center}
        exec(code, scope)
        output = scope["f"](private)
        told, centre = output if isinstance(output, tuple) else (None, output)
        for value in range(-12, 13):
            chances[told, value] += math.prod(weights) * ALPHA ** abs(value - centre)
    return chances


def true_loss(text, left, right):
    ours, theirs = distribution(text, left), distribution(text, right)
    return max(math.log(chance / theirs[output]) for output, chance in ours.items())


@pytest.mark.parametrize(
    ("text", "pair"), [*((SUM, pair) for pair in PAIRS), (HELPER, PAIRS[0]), (BY_INDEX, PAIRS[1])]
)
def test_subsampling_costs_what_the_exact_sums_say(text, pair):
    losses = true_loss(text, *pair), true_loss(text, *pair[::-1])
    outcomes = list(both_ways(text, *pair, max(losses) + 1e-9, traces=100))
    assert [float(outcome.cost) for outcome in outcomes] == pytest.approx(losses)
    assert "mixture" in outcomes[0].rules


@pytest.mark.parametrize("text", [SUM, TOLD, BIASED, TWICE, NESTED])
@pytest.mark.parametrize("pair", [PAIRS[0], PAIRS[2]])
def test_no_claim_below_the_exact_sums_passes(text, pair):
    if (loss := true_loss(text, *pair)) > 1e-9:
        assert not isinstance(one_way(text, *pair, 0.99 * loss, traces=100), Coupled)


def test_a_mixture_is_checked_again_from_its_parts():
    (whole,) = one_way(SUM, [1, 1], [1], 0.4, traces=100).certificates
    dropped, kept = whole.parts
    assert recheck(program_of(SUM), whole)
    assert not recheck(program_of(SUM), replace(whole, parts=(dropped,)))
    assert not recheck(
        program_of(SUM), replace(whole, parts=(dropped, replace(kept, cost=Fraction(0))))
    )
    with pytest.raises(InternalError):
        mixed_cost({"x": [1, 2]}, whole.right, whole.parts)
