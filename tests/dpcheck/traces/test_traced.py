"""The traces merge paths, draw from the right distributions, and know their limits."""

import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

from dpcheck.core.frozen import ConstantChanged
from dpcheck.traces.batch.random_runs import OutputSampler
from dpcheck.traces.batch.sampling import NoiseSource
from dpcheck.traces.batch.walking import walk
from dpcheck.traces.limits import LimitReached
from dpcheck.traces.shapes import Container, Hole, describe, fill
from dpcheck.traces.symbolic.compiler import compile_program, frame_for
from dpcheck.traces.symbolic.paths import Tree
from dpcheck.traces.symbolic.run import Exemptions, until_settled
from dpcheck.traces.symbolic.vocabulary import Strategy, Vocabulary
from support.couplings import program_of


def tree_of(program, private, arguments, strategy, exemptions, code):
    return Tree(code, frame_for(program, private, arguments), Vocabulary(strategy, exemptions))


def paths(body, private):
    program, exemptions = program_of(body), Exemptions()
    code = compile_program(program)

    def attempt():
        tree = tree_of(program, private, {}, Strategy(), exemptions, code)
        walk(tree, 300, NoiseSource(np.random.default_rng(0)), random=300)
        return len(tree.leaves)

    return until_settled(attempt)


def test_noisy_max_merges_into_one_path_and_sparse_vector_goes_path_by_path():
    argmax = """
        n, best = laplace(x, 1), 0
        for i in range(len(n)):
            if n[i] > n[best]:
                best = i
        return best
    """
    above = """
        for i, q in enumerate(x):
            out = [None] * i
            if laplace(q, 1) > 0:
                return out
    """
    assert paths(argmax, [0.0] * 30) == 1
    assert paths(above, [0.0] * 4) == 5


def test_early_returns_in_a_helper_merge():
    text = """
        def clamp(v):
            if v < 0:
                return 0
            if v > 1:
                return 1
            return v

        def f(x):
            return [clamp(laplace(v, 1)) for v in x]
    """
    assert paths(text, [0.5] * 20) == 1


def shares(body, private, runs=40_000):
    groups = OutputSampler(program_of(body), {}).sample(private, runs=runs, seed=1)
    assert sum(group.count for group in groups) == runs
    return groups


@pytest.mark.parametrize(
    ("call", "weight"),
    [
        ("geometric(x, 2)", lambda k: math.exp(-abs(k) / 2)),
        ("geometric(x, alpha=Fraction(1, 3))", lambda k: Fraction(1, 3) ** abs(k)),
        ("discrete_gaussian(x, 2.5)", lambda k: math.exp(-k * k / 5)),
    ],
)
def test_integer_noise_has_its_distribution(call, weight):
    (group,) = shares(f"return {call}", 7)
    counts, total = Counter(group.holes[:, 0].tolist()), sum(map(weight, range(-80, 81)))
    assert group.shape == Hole(0, integer=True)
    for k in range(-4, 5):
        assert counts[7 + k] / group.count == pytest.approx(weight(k) / total, abs=0.01)


@pytest.mark.parametrize(
    ("call", "chance"),
    [
        ("laplace(x, 2) > 8", math.exp(-1 / 2) / 2),
        ("geometric(x, alpha=0.5) > 7", 1 / 3),
        ("discrete_gaussian(x, 1) == 7", 1 / math.sqrt(2 * math.pi)),
        ("bernoulli(0.2)", 0.2),
    ],
)
def test_a_column_on_its_own_has_the_same_distribution(call, chance):
    program = program_of(f"return [] if {call} else None")
    tree = tree_of(program, 7, {}, Strategy(merges=False), Exemptions(), compile_program(program))
    sampler = NoiseSource(np.random.default_rng(1))
    shapes = Counter(walk(tree, 1, sampler, random=1).shape(0) for _ in range(3000))
    assert 1 - shapes[None] / 3000 == pytest.approx(chance, abs=0.03)


def test_shapes_have_holes_for_numbers_and_keep_bools():
    groups = shares("n = x + 2 * laplace(0, 1)\nreturn {'big': n > 3, 'n': [n]}", 1)
    found = {describe(group.shape): group for group in groups}
    big = found.pop("{'big': True, 'n': [?]}")
    assert list(found) == ["{'big': False, 'n': [?]}"]
    assert isinstance(big.shape, Container) and big.holes.min() > 3
    assert big.count / 40_000 == pytest.approx(math.exp(-1) / 2, abs=0.01)


def test_a_loop_that_ends_with_probability_one():
    groups = shares("n = 0\nwhile bernoulli(0.5):\n    n += 1\nreturn n", 0)
    assert {g.shape: g.count / 40_000 for g in groups}[2] == pytest.approx(1 / 8, abs=0.01)


def test_exceptions_are_outputs():
    groups = shares("return 1 / geometric(x, 1)", 0)
    assert {getattr(group.shape, "kind", None) for group in groups} == {"ZeroDivisionError", None}


def test_an_error_of_pythons_own_is_an_output():
    (group,) = shares("t = {1: 1}\nfor k in t:\n    t[k + 1] = 1", 0, runs=1)
    assert group.shape.kind == "RuntimeError"


def test_remembered_work_is_not_confused_by_changes_or_types():
    text = """
        def bump(x):
            for i in range(len(x)):
                x[i] += 1
            return 0

        def f(x):
            out = []
            for _ in range(4):
                y = [0] * 6
                bump(y)
                out.append(sum(v for v in y))
            return out + [sum(v is True for v in [w] * 6) for w in (1, 1, 1, True)]
    """
    assert fill(shares(text, 0, runs=1)[0].shape, []) == [6, 6, 6, 6, 0, 0, 0, 6]


@pytest.mark.parametrize(
    "body",
    [
        "return [0] * 10**10",
        "return sum(range(10**12))",
        "return {laplace(x, 1): 1}",
        "return range(10**12)",
        "return geometric(10**400, 1)",
        "return geometric(x, 1) * 10**400 > 1",
    ],
)
def test_what_cannot_be_followed_is_a_limit(body):
    with pytest.raises(LimitReached):
        shares(body, 0)


def test_changing_a_constant_is_not_an_output():
    with pytest.raises(ConstantChanged):
        shares("T = {1: [2]}\ndef g(t):\n    t.append(1)\ndef f(x):\n    g([T[1]][0])", 0)
