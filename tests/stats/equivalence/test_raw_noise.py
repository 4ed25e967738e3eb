"""The exact laws against brute force, and the raw-noise tests against faults of every kind."""

import numpy as np
import pytest
from scipy.stats import dlaplace

from stats.equivalence.laws import DiscreteGaussian, TwoSidedGeometric, below
from stats.equivalence.raw_noise import Draws, histogram, noise_tests
from stats.equivalence.trials import corrected_minimum

SHAPE = (5, 15, 301)
COUNTS = np.arange(301) % 3 * 50


def masses(law):
    reach = int(60 * law.variance**0.5) + 20
    support = np.arange(-reach, reach + 1.0)
    if isinstance(law, TwoSidedGeometric):
        return support, dlaplace.pmf(support, 1 / law.scale)
    weights = np.exp(-(support**2) / (2 * law.sigma_sq))
    return support, weights / weights.sum()


def draw(law, rng, shape=SHAPE):
    support, chances = masses(law)
    return rng.choice(support, shape, p=chances)


LAWS = [TwoSidedGeometric(0.1), TwoSidedGeometric(40), DiscreteGaussian(0.2), DiscreteGaussian(90)]


@pytest.mark.parametrize("law", [*LAWS, DiscreteGaussian(1.1e8)], ids=str)
def test_laws_match_brute_force(law):
    support, chances = masses(law)
    assert law.variance == pytest.approx(support**2 @ chances)
    assert law.even == pytest.approx(chances[support % 2 == 0].sum())
    assert np.allclose(below(law, support + 1), np.cumsum(chances), rtol=0, atol=1e-9)


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_right_noise_is_rejected_no_more_often_than_the_level(law):
    rng = np.random.default_rng(0)
    found = [
        noise_tests([Draws(draw(law, rng, (3, 5, 51)), COUNTS[:51])], law, rng) for _ in range(60)
    ]
    for name in found[0]:
        assert np.mean([tests[name] <= 0.05 for tests in found]) <= 0.15, name
    assert min(corrected_minimum(list(tests.values())) for tests in found) > 0.001


def without_noise_on_last(noise):
    noise[..., -1] = 0
    return noise


FAULTS = {
    "scale": lambda noise: np.round(noise * 0.94),
    "centre": lambda noise: noise + 4,
    "parity": lambda noise: 2 * np.round(noise / 2),
    "whole numbers": lambda noise: noise + 0.25,
    "shape": lambda noise: np.clip(noise, -200, 200),
    "across cells": lambda noise: noise[..., np.arange(301) % 200],
    "across calls": lambda noise: np.abs(noise[:, :1]) * np.sign(noise),
    "across runs": lambda noise: np.concatenate([noise[:4], noise[:1]]),
    "by position": without_noise_on_last,
    "by count": lambda noise: np.round(noise * np.where(COUNTS, 1.05, 0.9)),
    "by call": lambda noise: noise + np.where(np.arange(15) % 2, 6, -6)[:, None],
}


@pytest.mark.parametrize("test", FAULTS)
def test_each_test_catches_its_fault(test):
    law, rng = TwoSidedGeometric(40), np.random.default_rng(1)
    noise = FAULTS[test](draw(law, rng))
    assert noise_tests([Draws(noise, COUNTS)], law, rng)[test] < 1e-8


def test_a_wrong_scale_is_not_blamed_on_dependence():
    rng = np.random.default_rng(3)
    noise = draw(TwoSidedGeometric(30), rng)
    tests = noise_tests([Draws(noise, COUNTS)], TwoSidedGeometric(40), rng)
    assert {name for name, p_value in tests.items() if p_value < 1e-3} == {"shape", "scale"}


def test_the_histogram_is_centred_and_matches_the_law():
    law = TwoSidedGeometric(40)
    bins = histogram(draw(law, np.random.default_rng(2)).ravel(), law)
    assert bins[0][0] == -bins[-1][1]
    for low, high, observed, exact in bins:
        assert exact == pytest.approx(dlaplace.pmf(np.arange(low, high + 1), 1 / 40).sum())
        assert observed == pytest.approx(exact, abs=0.01)
