"""`softmax_choice` and `uniform_int` against their probabilities."""

import math
import random
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import special
from scipy import stats as scipy_stats

from dpcheck.noise import softmax_choice, uniform_int
from support.chosen_bits import ChosenWords, just_around


@pytest.mark.parametrize(
    ("offset", "scale"), [(0, 0.5), (10**400, 3), (Fraction(-1, 7), Fraction(1, 10**400))]
)
def test_softmax_fits_wherever_the_scores_lie(offset, scale):
    rng, steps = random.Random(0), [0, 3, -1, 3, 2]
    scores = [offset + step * scale for step in steps]
    counts = np.bincount([softmax_choice(scores, scale, rng) for _ in range(2000)])
    assert scipy_stats.chisquare(counts, special.softmax(steps) * 2000).pvalue > 1e-3


def test_a_weight_below_every_float_keeps_its_exact_chance():
    # Index 1 is proposed with a quarter of the weight of index 0, so its coin has 4 times its own.
    with mpmath.workprec(3000):
        pair = just_around(4 * mpmath.exp(-1000))
    for words, expected in zip(pair, (1, 0), strict=True):
        bits = ChosenWords(words[:49])
        bits.data = b"\x04" + bits.data + bytes(100)
        assert softmax_choice([0, -1000], 1, bits) == expected


def test_extreme_scores_and_arrays():
    assert softmax_choice([-1e300, 1e300, 0], 1e-300) == 1
    assert softmax_choice(np.array([2**63 - 2, 2**63 - 1]), 1e-9) == 1
    assert softmax_choice((np.float32(1),), 1) == 0
    assert {softmax_choice([1e300] * 2, 1, random.Random(seed)) for seed in range(20)} == {0, 1}


def test_uniform_int_takes_each_value_from_as_many_bit_patterns():
    drawn = [uniform_int(6, ChosenWords([byte])) for byte in range(256) if byte % 8 < 6]
    assert np.bincount(drawn).tolist() == [32] * 6
    rng = random.Random(1)
    wide = [uniform_int(3 * 10**40, rng) for _ in range(900)]
    for part in ([x // 10**40 for x in wide], [x % 3 for x in wide]):
        assert scipy_stats.chisquare(np.bincount(part, minlength=3)).pvalue > 1e-3
    assert [uniform_int(n) for n in (1, 1.0, Fraction(1), np.int8(1))] == [0] * 4


@pytest.mark.parametrize("n", [0, -1, 2.5, math.inf, math.nan])
def test_a_bad_n_is_refused(n):
    with pytest.raises(ValueError, match="whole number"):
        uniform_int(n)


@pytest.mark.parametrize(
    ("scores", "scale", "error", "message"),
    [
        ([], 1, ValueError, "empty"),
        ([0, math.nan], 1, ValueError, "finite"),
        ([0, -math.inf], 1, ValueError, "finite"),
        ([0], 0, ValueError, "scale must be positive"),
        ({0: 5}, 1, TypeError, "must be a list"),
        ([[0]], 1, TypeError, "a score must be a number"),
    ],
)
def test_bad_scores_are_refused(scores, scale, error, message):
    with pytest.raises(error, match=message):
        softmax_choice(scores, scale)
