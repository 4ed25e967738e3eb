"""Gaussian noise, one-sided noise and choices, against other libraries and direct sums."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import special
from scipy import stats as scipy_stats

from stats.accounting import (
    Bounds,
    DiscreteGaussian,
    Exponential,
    Gaussian,
    Laplace,
    SoftmaxChoice,
    UniformInt,
    account,
    delta_at_epsilon,
)
from stats.errors import InputError


@pytest.mark.parametrize(("sigma", "delta"), [(0.05, 1e-5), (4, 1e-10), (3000, 1e-12)])
def test_the_gaussian_curve_agrees_with_dp_accounting(sigma, delta):
    peer = pytest.importorskip("dp_accounting")
    parts = Gaussian(sigma=3 * sigma, sensitivity=2), Gaussian(sigma=3 * sigma, sensitivity_sq=5)
    spent = account(*parts, claim=1, delta=delta).spent
    assert float(spent) == pytest.approx(peer.get_epsilon_gaussian(sigma, delta), rel=1e-8)
    assert delta_at_epsilon(*parts, epsilon=spent.upper).upper <= Fraction(str(delta))
    assert delta_at_epsilon(*parts, epsilon=spent.lower).lower > Fraction(str(delta))


def test_the_curve_is_an_integral_and_keeps_its_ends():
    x = np.linspace(-12, 12, 200_001)
    gap = scipy_stats.norm.pdf(x, 0.5) - math.e * scipy_stats.norm.pdf(x)
    needed = np.trapezoid(np.maximum(gap, 0), x)
    assert float(delta_at_epsilon(Gaussian(sigma=2), epsilon=1)) == pytest.approx(needed, rel=1e-6)
    wide = float(delta_at_epsilon(Gaussian(sigma=1e200), epsilon=0))
    assert wide == pytest.approx(1e-200 / math.sqrt(2 * math.pi), abs=0)
    assert float(delta_at_epsilon(Gaussian(sigma=1), epsilon=1e300)) == 5e-324
    assert float(delta_at_epsilon(Gaussian(sigma=1e-9), epsilon=1)) == 1
    assert account(Gaussian(sigma=1e9), claim=0, delta=1e-5).verdict == "within-budget"


def test_rho_agrees_with_opendp():
    dp = pytest.importorskip("opendp.prelude")
    dp.enable_features("contrib")
    number = dp.atom_domain(T=float, nan=False)
    normal = dp.m.make_gaussian(number, dp.absolute_distance(T=float), 3.0)
    assert float(Gaussian(sigma=3, sensitivity=2).loss()) == pytest.approx(normal.map(2.0))
    pure = dp.c.make_pureDP_to_zCDP(dp.m.make_laplace(number, dp.absolute_distance(T=float), 3.0))
    assert float(account(Laplace(scale=3), claim=1, unit="rho").spent) == pytest.approx(
        pure.map(1.0)
    )
    for monotonic in (False, True):
        space = dp.vector_domain(number), dp.linf_distance(T=float, monotonic=monotonic)
        ours = SoftmaxChoice(scale=3, sensitivity=2, monotonic=monotonic)
        for unit, measure in (
            ("epsilon", dp.max_divergence()),
            ("rho", dp.zero_concentrated_divergence()),
        ):
            theirs = dp.m.make_noisy_max(*space, measure, 3.0).map(2.0)
            assert float(account(ours, claim=1, unit=unit).spent) == pytest.approx(theirs)


@pytest.mark.parametrize("scale", [0.5, 2, 30])
def test_a_real_pair_of_softmaxes_lies_within_the_bounds_on_rho(scale):
    left, right = special.softmax([1 / scale, 0]), special.softmax([0, 1 / scale])
    rho = account(SoftmaxChoice(scale=scale), UniformInt(n=5), claim=1, unit="rho").spent
    assert rho.lower <= scipy_stats.entropy(left, right) <= rho.upper
    assert rho.upper == (2 / Fraction(scale)) ** 2 / 8


@pytest.mark.long
@pytest.mark.parametrize(("other", "count"), [("laplace", 1), ("laplace", 60), ("discrete", 1)])
def test_a_mixture_encloses_the_loss_distributions_answer(other, count):
    pld = pytest.importorskip("dp_accounting.pld.privacy_loss_distribution")
    if other == "laplace":
        ours, theirs = Laplace(scale=20), pld.from_laplace_mechanism(20)
    else:
        ours, theirs = DiscreteGaussian(sigma_sq=9), pld.from_discrete_gaussian_mechanism(3)
    both = theirs.self_compose(count).compose(pld.from_gaussian_mechanism(8))
    spent = account(Gaussian(sigma=8), *[ours] * count, claim=1, delta=1e-6).spent
    assert spent.lower < both.get_epsilon_for_delta(1e-6) < spent.upper
    assert spent.upper < 1.2 * both.get_epsilon_for_delta(1e-6)


@pytest.mark.parametrize(
    ("sampler", "options", "verdict"),
    [
        (Gaussian(sigma=1000), {"unit": "epsilon"}, "overspent"),
        (Gaussian(sigma=1000), {"delta": 0}, "overspent"),
        (Gaussian(sigma=0), {"delta": 0.5}, "overspent"),
        (Gaussian(sigma=3.7307), {"delta": 1e-5}, "within-budget"),
        (Gaussian(sigma=3.7306), {"delta": 1e-5}, "overspent"),
        (Laplace(scale=1), {"delta": 1e-5}, "within-budget"),
        (Laplace(scale=0.99), {"delta": 1e-5}, "overspent"),
        (Exponential(scale=1000), {}, "overspent"),
        (Exponential(scale=1000), {"unit": "rho"}, "overspent"),
        (Exponential(scale=1000), {"delta": 0.00099}, "overspent"),
        (Exponential(scale=1000), {"delta": 0.001}, "within-budget"),
        (Exponential(scale=2, argmax=True), {}, "within-budget"),
        (Exponential(scale=1.9, argmax=True), {}, "overspent"),
        (UniformInt(n=7), {}, "within-budget"),
    ],
)
def test_verdicts_on_a_claim_of_one(sampler, options, verdict):
    result = account(sampler, claim=1, **options)
    assert result.verdict == result.to_json()["verdict"] == verdict
    assert ("at delta" in str(result)) == bool(options.get("delta"))


def test_bad_input_is_refused():
    assert account(UniformInt(n=1), Gaussian(sigma=1), claim=1).spent == Bounds.exactly(0.5)
    for options in ({"unit": "mu"}, {"unit": "rho", "delta": 0.1}, {"delta": 1}, {"delta": -1}):
        with pytest.raises(InputError):
            account(Laplace(scale=1), claim=1, **options)
    for sampler in (UniformInt(n=2.5), Gaussian(sigma=1, sensitivity=1, sensitivity_sq=1)):
        with pytest.raises(InputError):
            account(sampler, claim=1)
    with pytest.raises(InputError, match="Gaussian"):
        delta_at_epsilon(Laplace(scale=1), epsilon=1)
