import json
import math
from decimal import Context, Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpcheck.privacy.curves import zcdp_delta
from stats.accounting import Bounds, DiscreteGaussian, Geometric, Laplace, account, epsilon_at_delta
from stats.accounting.support import cutoff_delta, edge_probability, largest_draw
from stats.accounting.zcdp import rho_for_epsilon
from stats.errors import InputError

WIDE = Context(prec=1200)
LOGS = Context(prec=200)


@given(st.floats(1e-30, 1, exclude_max=True))
def test_loss_encloses_the_logarithm_that_decimal_gives(p):
    loss = Geometric(p=p, sensitivity=2).loss()
    expected = -2 * Fraction(LOGS.ln(WIDE.subtract(1, Decimal(p))))
    assert loss.lower <= expected <= loss.upper
    assert loss.upper - loss.lower < expected / 10**60


def test_a_float_parameter_counts_exactly_and_a_claim_as_written():
    assert account(Laplace(scale=10), claim=0.1).excess == Bounds.exactly(0)
    assert account(Laplace(scale=1 / 0.3), claim=0.3).verdict == "within-budget"  # rounded up
    assert account(Laplace(scale=1 / 3), claim=3).verdict == "rounding-overuse"  # rounded down
    assert account(Laplace(scale="1/3"), claim=3).verdict == "within-budget"
    assert account(Laplace(scale=np.float32(1 / 3)), claim=np.float64(3)).verdict == "within-budget"


def test_neighbouring_floats_fall_on_opposite_sides_of_the_claim():
    above = math.exp(-1)  # 1.2e-17 more than 1/e
    assert account(Geometric(alpha=above), claim=1).verdict == "within-budget"
    assert account(Geometric(alpha=math.nextafter(above, 0)), claim=1).verdict == "rounding-overuse"


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [("1", "within-budget"), ("0.999999999", "rounding-overuse"), ("0.9999999989", "overspent")],
)
def test_losses_add_up_and_rounding_ends_at_one_billionth(claim, verdict):
    samplers = Geometric(scale=4, sensitivity=2), Laplace(scale=2)
    assert account(*samplers, claim=claim).verdict == verdict


def test_gaussian_noise_is_priced_in_rho():
    result = account(DiscreteGaussian(sigma_sq=5, sensitivity_sq=2), claim="1/5")
    assert (result.unit, result.spent) == ("rho", Bounds.exactly(Fraction(1, 5)))


@pytest.mark.parametrize("sampler", [Geometric(p=1.0), Geometric(alpha=0), Laplace(scale=0)])
def test_no_noise_is_an_infinite_loss_in_valid_json(sampler):
    document = json.loads(json.dumps(account(sampler, claim=1).to_json(), allow_nan=False))
    assert (document["verdict"], document["spent"]) == ("overspent", "Infinity")


@pytest.mark.parametrize(
    "samplers",
    [
        [],
        [Geometric()],
        [Geometric(p=0.5, scale=1)],
        [Geometric(p=1.5)],
        [Geometric(p=math.nan)],
        [Laplace(scale="1e999999999")],
        [Laplace(scale=1, sensitivity=0)],
        [Laplace(scale=1), DiscreteGaussian(sigma_sq=1)],
    ],
)
def test_nonsense_is_refused(samplers):
    with pytest.raises(InputError):
        account(*samplers, claim=1)


def test_text_and_floats_are_rounded_up():
    third = Bounds.exactly(Fraction(1, 3))
    assert str(third) == "0." + "3" * 39 + "4"
    assert float(third) == math.nextafter(1 / 3, 1)


@pytest.mark.parametrize("rho", [1e-4, 0.07, 2.556225581051331, 4.9622, 7.7005, 300])
@pytest.mark.parametrize("delta", [1e-10, 1e-5])
def test_conversion_agrees_with_opendp(rho, delta):
    dp = pytest.importorskip("opendp.prelude")
    dp.enable_features("contrib")
    space = dp.atom_domain(T=float, nan=False), dp.absolute_distance(T=float)
    gaussian = dp.m.make_gaussian(*space, scale=math.sqrt(1 / (2 * rho)))
    expected = dp.c.make_zCDP_to_approxDP(gaussian).map(1.0).epsilon(delta)
    assert epsilon_at_delta(rho, delta=delta) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("rho", [1e-6, 0.07, 2.56, 300])
@pytest.mark.parametrize("delta", [1e-20, 1e-10, 1e-5])
def test_the_provers_conversion_is_the_inverse_and_never_claims_less(rho, delta):
    """Neither package may import the other, so each has the bound, and this holds them together."""
    assert delta * (1 - 1e-12) <= zcdp_delta(rho, epsilon_at_delta(rho, delta=delta)) < 1.01 * delta


@pytest.mark.parametrize("epsilon", ["0.001", "1", "17.1436", "1000"])
def test_rho_for_epsilon_is_just_inside(epsilon):
    rho = rho_for_epsilon(Fraction(epsilon), Fraction(1, 10**10))
    assert epsilon_at_delta(rho) <= Fraction(epsilon) < epsilon_at_delta(rho * Fraction("1.0001"))


def numpy_draw(p, rank):
    """What the legacy sampler makes of the `rank`-th largest uniform number."""

    def untempered(word):
        for shift, mask in ((-18, -1), (15, 0xEFC60000), (7, 0x9D2C5680), (-11, -1)):
            value = word
            for _ in range(5):
                value = word ^ (value << shift if shift > 0 else value >> -shift) & mask
            word = value
        return word

    high, low = divmod(2**53 - rank, 2**26)
    key = np.ones(624, np.uint32)
    key[:2] = untempered(high << 5), untempered(low << 6)
    state = np.random.RandomState()
    state.set_state(("MT19937", key, 0))
    return state.geometric(p)


@pytest.mark.parametrize("p", [0.0031188761691658407, 0.020864571485069705, 0.3, 0.5, 0.75])
def test_the_largest_draw_is_the_one_that_numpy_makes(p):
    draws = [numpy_draw(p, rank) for rank in range(1, 9)]
    assert draws[0] == largest_draw(p)
    assert edge_probability(p) == Fraction(draws.count(draws[0]), 2**53) * Fraction(p)
    assert 2 * edge_probability(p) < cutoff_delta(p, 2) < 1e-13
