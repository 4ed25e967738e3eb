"""What each kind of claim makes of a witness, and of a pure claim."""

import math
from fractions import Fraction

import numpy as np
import pytest

from dpcheck.privacy.claims import CLAIMS, ZCDP, Claim, Pure


@pytest.mark.parametrize("kind", CLAIMS)
def test_a_witness_of_randomised_response_shows_no_more_than_it_costs(kind):
    shown = kind(None).least_allowing(np.log(0.75), np.log(0.25))
    cost = kind.from_pure(Fraction(math.log(3)))
    assert 0.8 * cost < shown <= cost + 1e-12
    assert kind(None).least_allowing(np.log(0.25), np.log(0.75)) <= 0


@pytest.mark.parametrize("rho", [Fraction(1, 2), Fraction(1, 3), Fraction(10**6)])
def test_the_sufficient_pure_claim_is_rounded_down(rho):
    epsilon = ZCDP(rho).sufficient_pure().ceiling
    assert rho * (1 - Fraction(1, 10**30)) < epsilon**2 / 2 <= rho


def test_claims_of_two_kinds_differ_and_a_kind_must_say_everything():
    assert Pure(Fraction(1)) != ZCDP(Fraction(1))
    with pytest.raises(TypeError, match="price"):
        type("Unfinished", (Claim,), {})(Fraction(1))
