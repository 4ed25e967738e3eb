"""The samplers against closed forms in mpmath, by feeding them chosen bits."""

import itertools
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpcheck.noise import bernoulli, discrete_gaussian, geometric
from dpcheck.noise.bell import gaussian_size_tails
from dpcheck.noise.bounds import exp_neg_bounds
from dpcheck.noise.inversion import invert_many, invert_word
from dpcheck.noise.two_sided import leading_digit_tails, lower_digit_tails
from support.chosen_bits import TOP, ChosenWords, just_around, real


@pytest.fixture(autouse=True)
def high_precision():
    with mpmath.workprec(3000):
        yield


@given(st.fractions(0, 300, max_denominator=10**30), st.integers(1, 400))
def test_exp_bounds_hold_and_are_tight(x, bits):
    low, high = exp_neg_bounds(x, bits)
    with mpmath.workprec(3000):
        assert low <= mpmath.exp(-real(x)) * 2**bits <= high <= low + 2


@pytest.mark.parametrize("scale", [Fraction(1, 3), Fraction(7, 2), Fraction(320.128)])
@pytest.mark.parametrize("scales_out", [1, 20, 40, 120])
def test_geometric_steps_exactly_at_the_true_tail(scale, scales_out):
    k = int(scale * scales_out) + 1
    below, above = just_around(mpmath.exp(-k / real(scale)))
    # The second word belongs to the draw that is subtracted; all ones make that 0.
    assert geometric(0, scale, rng=ChosenWords([below[0], TOP, *below[1:]])) == k
    assert geometric(0, scale, rng=ChosenWords([above[0], TOP, *above[1:]])) == k - 1
    assert geometric(0, scale, rng=ChosenWords([TOP, *below])) == -k


@pytest.mark.parametrize("k", [1, 5, 2000])
def test_alpha_is_taken_at_its_exact_value(k):
    below, above = just_around(real(Fraction(8 / 9)) ** k)
    assert geometric(0, alpha=8 / 9, rng=ChosenWords([TOP, *below])) == -k
    assert geometric(0, alpha=8 / 9, rng=ChosenWords([TOP, *above])) == -(k - 1)


def test_an_array_reaches_the_far_tail_too():
    below, _ = just_around(mpmath.exp(-mpmath.mpf(1000) / 2))
    words = [below[0]] + [TOP] * 9999 + below[1:]
    noise = geometric(np.zeros(5000, dtype=int), 2, rng=ChosenWords(words))
    assert noise.tolist() == [1000] + [0] * 4999


@pytest.mark.parametrize(
    ("scale", "alpha", "place"),
    [(Fraction(20_000), None, 0), (Fraction(10**30), None, 3), (2**40, 1 - Fraction(1, 2**40), 1)],
)
def test_lower_digits_have_the_truncated_law(scale, alpha, place):
    ratio = (real(alpha) if alpha else mpmath.exp(-1 / real(scale))) ** 512**place
    rows = list(lower_digit_tails(Fraction(scale), alpha, place, 64))
    assert len(rows) == 511
    for k, (low, high) in enumerate(rows, 1):
        assert low <= (ratio**k - ratio**512) / (1 - ratio**512) * 2**64 <= high <= low + 2


@pytest.mark.parametrize("sigma_sq", [Fraction(1, 7), Fraction(1), Fraction(1001, 10)])
@pytest.mark.parametrize("sigmas_out", [0, 3, 8, 25])
def test_gaussian_steps_exactly_at_the_true_tail(sigma_sq, sigmas_out):
    k = int(sigmas_out * float(sigma_sq) ** 0.5) + 1
    weights = [mpmath.exp(-j * j / (2 * real(sigma_sq))) for j in range(k + 300)]
    below, above = just_around(2 * sum(weights[k:]) / (2 * sum(weights) - 1))
    assert abs(discrete_gaussian(0, sigma_sq, rng=ChosenWords(below))) == k
    assert abs(discrete_gaussian(0, sigma_sq, rng=ChosenWords(above))) == k - 1


def test_bernoulli_flips_exactly_at_p():
    below, above = just_around(mpmath.mpf(1) / 3)
    assert bernoulli(Fraction(1, 3), rng=ChosenWords(below)) is True
    assert bernoulli(Fraction(1, 3), rng=ChosenWords(above)) is False
    assert bernoulli(0, rng=ChosenWords([0])) is False
    assert bernoulli(1, rng=ChosenWords([TOP])) is True


@pytest.mark.parametrize(
    ("tails", "parameters"),
    [
        (leading_digit_tails, (Fraction(9, 2), None, 0)),
        (leading_digit_tails, (Fraction(2), Fraction(1, 2), 0)),
        (lower_digit_tails, (Fraction(5000), None, 0)),
        (gaussian_size_tails, (Fraction(30),)),
    ],
)
@pytest.mark.parametrize("count", [10, 1000, 5000])
def test_tables_agree_with_the_plain_walk_at_every_edge(tails, parameters, count):
    edges = [
        low + step
        for low, _ in itertools.islice(tails(*parameters, 32), 150)
        for step in (-1, 0, 1, 2)
    ]
    words = np.resize(np.clip([*edges, 0, TOP], 0, TOP), count).tolist()
    walked = {word: invert_word(tails, parameters, word, ChosenWords([])) for word in set(words)}
    drawn = invert_many(tails, parameters, count, ChosenWords(words))
    assert drawn.tolist() == [walked[word] for word in words]
