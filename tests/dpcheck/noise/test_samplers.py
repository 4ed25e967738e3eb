"""The samplers as users call them: distributions, shapes, generators, bad parameters."""

import math
import os
import random
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats as scipy_stats

from dpcheck.noise import bernoulli, discrete_gaussian, exponential, gaussian, geometric, laplace

SAMPLERS = [geometric, discrete_gaussian, laplace, gaussian, exponential]


def fit(draws, cdf, edges):
    observed = np.bincount(np.searchsorted(edges, draws), minlength=len(edges) + 1)
    expected = np.diff([0, *cdf(edges), 1]) * len(draws)
    return scipy_stats.chisquare(observed, expected).pvalue


def zeros(count):
    return np.zeros(count, dtype=np.int64)


@pytest.mark.parametrize("scale", [0.5, 3, 320, 511.9, 512, 20_000, 10**9])
@pytest.mark.parametrize("by_alpha", [False, True])
def test_geometric_fits_scipys_distribution(scale, by_alpha):
    parameter = {"alpha": math.exp(-1 / scale)} if by_alpha else {"scale": scale}
    draws = geometric(zeros(200_000), **parameter, rng=np.random.default_rng(1))
    edges = np.unique(np.round(np.linspace(-6, 6, 61) * scale))
    assert fit(draws, scipy_stats.dlaplace(1 / scale).cdf, edges) > 1e-3


@pytest.mark.parametrize("sigma", [0.6, 1, 10, 700])
def test_gaussian_fits_its_weights(sigma):
    draws = discrete_gaussian(zeros(200_000), sigma**2, rng=np.random.default_rng(2))
    support = np.arange(-int(12 * sigma) - 1, int(12 * sigma) + 2)
    cumulative = np.cumsum(np.exp(-(support**2) / (2 * sigma**2)))
    edges = np.unique(np.round(np.linspace(-3, 2, 41) * sigma)).astype(int)
    assert fit(draws, lambda at: cumulative[at - support[0]] / cumulative[-1], edges) > 1e-3


def test_a_very_wide_gaussian_is_normal():
    draws = discrete_gaussian(zeros(4000), 10**12, rng=np.random.default_rng(3))
    assert scipy_stats.kstest(draws / 10**6, "norm").pvalue > 1e-3


def test_laplace_and_bernoulli_fit():
    rng = np.random.default_rng(4)
    assert scipy_stats.kstest(laplace(zeros(50_000) + 7, 3, rng), "laplace", (7, 3)).pvalue > 1e-3
    heads = sum(bernoulli(0.3, rng) for _ in range(5000))
    assert scipy_stats.binomtest(heads, 5000, 0.3).pvalue > 1e-3


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_result_has_the_form_of_the_centre(sampler):
    number = int if sampler in (geometric, discrete_gaussian) else float
    assert type(sampler(3, 1)) is number
    assert [type(value) for value in sampler([1, 2], 1)] == [number, number]
    assert [len(row) for row in sampler([[1, 2], [3]], 1)] == [2, 1]
    assert sampler([], 1) == []
    for shape in [(), (0,), (2, 3, 4)]:
        assert np.shape(sampler(np.zeros(shape, dtype=np.uint8), 1)) == shape


def test_nothing_overflows():
    rng = np.random.default_rng(5)
    assert all(abs(x - 2**63) < 99 for x in geometric(np.full(50, 2**63 - 1), 2, rng=rng).tolist())
    assert min(geometric(np.zeros(50, dtype=np.uint64), 2, rng=rng)) < 0
    wide = geometric(zeros(400), 10**30, rng=rng)
    assert 0.8 < sum(abs(x) for x in wide) / 400 / 10**30 < 1.2
    assert {x % 2 for x in wide} == {0, 1}
    assert geometric([5] * 20, 1e-300) == discrete_gaussian([5] * 20, 1e-300) == [5] * 20


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState, random.Random])
def test_a_seed_repeats_the_draws(sampler, make):
    first, again, other = (sampler([0] * 30, 9, rng=make(seed)) for seed in (1, 1, 2))
    assert first == again != other


def test_seeded_exact_noise_is_that_of_the_first_release():
    rng = np.random.default_rng(1)
    assert discrete_gaussian([0] * 3, 10**9, rng) == [22267, -54183, 14610]
    assert discrete_gaussian([0] * 3, 9, rng) == [-1, 1, 1]
    assert geometric([0] * 3, 9, rng=rng) == [-1, -9, -3]
    assert [bernoulli(0.5, rng) for _ in range(3)] == [True, True, False]


def test_the_system_gives_the_bits_by_default(monkeypatch):
    monkeypatch.setattr(os, "urandom", np.random.default_rng(6).bytes)
    assert geometric([0] * 30, 9) == geometric([0] * 30, 9, rng=np.random.default_rng(6))


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("bad", [0, -1, math.inf, math.nan, Fraction(-1, 2)])
def test_a_bad_width_is_refused(sampler, bad):
    with pytest.raises(ValueError, match="must be positive and finite"):
        sampler(0, bad)


def test_other_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="alpha must be below 1"):
        geometric(0, alpha=1.0)
    with pytest.raises(TypeError, match="either a scale or an alpha"):
        geometric(0, 1, alpha=0.5)
    with pytest.raises(ValueError, match="between 0 and 1"):
        bernoulli(1.5)
    with pytest.raises(TypeError, match="rng must be"):
        geometric(0, 1, rng=7)
