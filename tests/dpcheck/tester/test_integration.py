"""Integrated chances, against closed forms, SciPy and brute force; and the disproofs they give."""

import ast
import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from dpcheck import check, mechanisms
from dpcheck.privacy.claims import ZCDP, Approximate, Pure
from dpcheck.traces.batch.random_runs import OutputSampler
from dpcheck.traces.symbolic.outputs import take_apart
from dpcheck.witness.integrated.chances import Between, Chances, Outline
from dpcheck.witness.integrated.search import disproving_event
from support.couplings import program_of
from support.known_losses import distribution, generated
from support.mutants import mutants
from support.sources import from_text

TOLERANCE = Fraction(1, 10**12)
BARS = np.linspace(-150, 150, 60_001)


def bounds(program, private, outputs, work=10**6):
    """For each output, in which a complex number stands for the range between its two parts."""

    def outline(output):
        form, cells = take_apart(output, 1000)
        return Outline(
            form, tuple(Between(c.real, c.imag) if type(c) is complex else c for c in cells)
        )

    def read(trees):
        chances = Chances(trees[0])
        chances.explore(work)
        return [chances.of(outline(output), 0.002) for output in outputs]

    return OutputSampler(program, {}).on_paths([private], read)


def between(low=-math.inf, high=math.inf):
    return complex(low, high)


@pytest.mark.parametrize(
    ("body", "output", "chance"),
    [
        ("return laplace(x, 2) > 101", True, math.exp(-50) / 2),
        ("return 3 - 2 * laplace(x, 1)", between(high=-5), math.exp(-3) / 2),
        ("return min(laplace(x, 1), 40)", 40, math.exp(-39) / 2),
        ("return geometric(x, alpha=0.5)", 4, 1 / 24),
        ("return geometric(x, alpha=0.5) > 3", True, 1 / 12),
        ("return geometric(x, alpha=0.5) >= 3", True, 1 / 6),
        ("return geometric(x, alpha=0.5) == geometric(x, alpha=0.5)", True, 5 / 27),
        ("return laplace(x, 1) - laplace(0, 1) > 31", True, 8 * math.exp(-30)),
        ("n = laplace(0, 1)\nreturn laplace(n + x, 1) > 31", True, 8 * math.exp(-30)),
        ("n = laplace([x] * 3, 1)\nreturn n.index(max(n))", 1, 1 / 3),
        ("return [x] if bernoulli(1e-12) else None", [1], 1e-12),
        ("return bernoulli(min(1, max(0, laplace(0.5, 1))))", True, 0.5),
        ("n = 0\nwhile bernoulli(0.5):\n    n += 1\nreturn n", 9, 2**-10),
        ("return gaussian(x, 2) < -19", True, stats.norm.cdf(-10)),
        ("return exponential(x, 1) < exponential(0, 1)", True, math.exp(-1) / 2),
        ("return softmax_choice([x, 30], 1), uniform_int(4)", (0, 3), 0.25 / (1 + math.exp(29))),
        ("return discrete_gaussian(x, 100)", 201, stats.norm.pdf(200, 0, 10)),
    ],
)
def test_the_bounds_are_close_about_a_closed_form(body, output, chance):
    ((low, high),) = bounds(program_of(body), 1, [output])
    assert 0.99 * chance < low <= chance <= high < 1.01 * chance


@pytest.mark.parametrize(
    "test",
    [
        "laplace(0, 1) ** 3 > 0",
        "softmax_choice([laplace(0, 1), 0], 1) == 0",
        "sum(laplace([0] * 3, 1)) > 0",
        "laplace(0, abs(laplace(0, 1)) + 1) > 0",
    ],
)
def test_what_cannot_be_integrated_only_widens_the_bounds(test):
    ((low, high),) = bounds(program_of(f"return {test}"), 1, [True])
    assert low <= 0.5 <= high


@pytest.mark.parametrize("work", [0, 300, 3000])
def test_paths_that_were_not_explored_count_towards_the_upper_bound(work):
    program = program_of("n = 0\nwhile bernoulli(0.9):\n    n += 1\nreturn n % 2")
    ((low, high),) = bounds(program, 1, [0], work)
    assert low <= 10 / 19 <= high


@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_hold_for_every_output_of_a_random_program(seed):
    text, private = generated("geometric", seed)[0], [seed % 2, 1]
    summed, rest = distribution(text, "geometric", private)
    outputs = {name: ast.literal_eval(name) for name in summed if "Error" not in name}
    asked = [tuple(each) if type(each) is list else each for each in outputs.values()]
    found = bounds(from_text(text).core, private, asked[:40])
    for output, (low, high) in zip(outputs.values(), found, strict=False):
        chance = sum(summed[name] for name, each in outputs.items() if each == output)
        assert low <= chance + rest and chance <= high, (text, output)


@pytest.mark.parametrize(
    ("name", "epsilon", "pair"),
    [
        ("sparse_vector_1", 1, ([64.0] * 7 + [-64.0] * 2, [65.0] * 7 + [-65.0] * 2)),
        ("sparse_vector_2", 1, ([0.0] * 4, [1.0, -1.0] * 2)),
        ("numeric_sparse_vector", 1, ([0.0] * 2, [1.0, -1.0])),
        ("noisy_max", 2, ([0.0, 30.0, 0.0], [1.0, 29.0, -1.0])),
        ("smart_sum", 2, ([0.0] * 2, [1.0, 0.0])),
        ("histogram", 0.5, ([0.0] * 3, [0.5, -0.25, 0.25])),
        ("clamped_geometric", math.log(9 / 8), (2, 3)),
        ("randomized_response", math.log(3), (False, True)),
    ],
)
def test_a_correct_mechanism_is_not_disproved_on_its_dearest_pairs(name, epsilon, pair):
    claim = Pure(Fraction(epsilon), TOLERANCE)
    assert disproof(getattr(mechanisms, name).core, pair, claim) is None


def disproof(program, pair, claim):
    return OutputSampler(program, {}).on_paths(
        pair, lambda trees: disproving_event(claim, (), trees)
    )[0]


@pytest.mark.parametrize(
    ("body", "claim", "holds"),
    [
        ("return laplace(x, 1)", Pure(Fraction(1)), True),
        ("return laplace(x, 1)", Pure(Fraction(9999, 10000)), False),
        ("return discrete_gaussian(x, 100)", Pure(Fraction(2)), False),
        ("return discrete_gaussian(x, 100)", ZCDP(Fraction(1, 200)), True),
        ("return x + max(-40, min(40, laplace(0, 1)))", Pure(Fraction(5)), False),
        (
            "return 0.1 + 0.2 if x else (0.1 if bernoulli(0.5) else 0.1) + 0.2",
            Pure(Fraction(0)),
            True,
        ),
        ("n = geometric(0, 1)\nreturn 0 if x and n == 0 else n", Pure(Fraction(0)), True),
    ],
)
def test_a_claim_is_disproved_only_if_it_is_false(body, claim, holds):
    assert (disproof(program_of(body), (0, 1), claim) is None) == holds


@pytest.mark.parametrize("share", [0.9, 1.0001])
@pytest.mark.parametrize(
    ("body", "delta"),
    [
        ("return gaussian(x, 4)", stats.norm.cdf(1 / 8 - 4) - math.e * stats.norm.cdf(-1 / 8 - 4)),
        ("return [k for k in range(3 * x) if bernoulli(1e-6)]", 1 - (1 - 1e-6) ** 3),
    ],
)
def test_a_delta_is_disproved_only_below_its_closed_form(body, delta, share):
    claim = Approximate(Fraction(1), delta=Fraction(share * delta))
    assert (disproof(program_of(body), (0, 1), claim) is None) == (share > 1)


def test_a_rare_output_is_a_witness_with_both_its_probabilities():
    pair = [8.0] * 6 + [-8.0] * 2, [9.0] * 6 + [-9.0] * 2
    result = check(mechanisms.sparse_vector_overspent, pair=pair, traces=50, seed=0)
    found, seen = result.counterexample, result.to_json()["counterexample"]["witness"]
    answers = ast.literal_eval(seen["event"].removeprefix("output is "))
    chances = []
    for queries in (found.left, found.right):
        each = [
            (stats.laplace.sf if hit else stats.laplace.cdf)(BARS, query, 8 / 1.1)
            for query, hit in zip(queries, answers, strict=False)
        ]
        chances.append(0.005 * (stats.laplace.pdf(BARS, 0, 2 / 1.1) * np.prod(each, axis=0)).sum())
    for chance, side in zip(chances, ("left", "right"), strict=True):
        assert seen[f"{side}_probability"][0] <= chance <= seen[f"{side}_probability"][1]
    assert result.verdict == "violated" and (seen["runs"], seen["error"]) == (0, 0)
    assert 1 < found.epsilon_lower_bound <= abs(math.log(chances[0] / chances[1]))
    assert "by integration" in " ".join(str(result).split()) and "fresh runs" not in str(result)


def test_a_release_that_is_too_long_to_run_often_is_integrated():
    mechanism = from_text("def f(x: list[int]):\n    return geometric(x[:3000], 1) + x[3000:]")
    result = check(mechanism, epsilon=1, pair=([0] * 3001, [0] * 3000 + [1]), seed=0)
    assert result.verdict == "violated"
    assert result.counterexample.witness.event.endswith("?, ?, 0]")


@pytest.mark.long
def test_the_adaptive_sparse_vector_leaks_with_its_first_comparison_turned_round():
    """A miss then takes a high draw and a low one, and each miss of a long run leaks a little."""
    text = next(
        text
        for kind, place, text in mutants("adaptive_sparse_vector")
        if (kind, place) == ("comparison", "rough - bar >= margin")
    )

    def all_miss(queries):
        rough, fine = stats.laplace(queries, 16), stats.laplace(queries, 8)
        each = rough.sf(BARS[::10, None] + 32 * math.sqrt(2)) * fine.cdf(BARS[::10, None])
        return stats.laplace.pdf(BARS[::10], 0, 2) @ each.prod(axis=1)

    assert all_miss([64] * 8 + [-64] * 8) > math.exp(1.3) * all_miss([65] * 8 + [-65] * 8)
    result = check(from_text(text, "adaptive_sparse_vector"), seed=0)
    assert result.exit_code == 1 and set(result.counterexample.output) == {None}
