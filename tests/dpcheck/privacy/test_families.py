"""Each family of noise agrees with an independent account of its distribution."""

import inspect
import math
from fractions import Fraction
from typing import get_args

import numpy as np
import pytest
import z3
from scipy import stats as scipy_stats
from scipy.special import logsumexp

from dpcheck import check, noise
from dpcheck.errors import InternalError
from dpcheck.lang.tree import Distribution
from dpcheck.privacy import families
from dpcheck.privacy.claims import CLAIMS, ZCDP, Pure
from dpcheck.privacy.families import COIN, FAMILIES, UNIFORM, family_of
from dpcheck.privacy.families.family import Family
from dpcheck.privacy.smtlib import numeral
from support.sources import from_text

# A parameter, and the log density up to a constant. A new family needs a line here.
REFERENCES = {
    ("laplace", "scale"): (Fraction(3, 2), lambda x: -abs(x) / 1.5),
    ("geometric", "scale"): (Fraction(3, 2), lambda x: -abs(x) / 1.5),
    ("geometric", "alpha"): (Fraction(2, 3), lambda x: abs(x) * math.log(2 / 3)),
    ("discrete_gaussian", "sigma_sq"): (Fraction(7, 3), lambda x: -(x**2) * 3 / 14),
    ("gaussian", "sigma"): (Fraction(3, 2), lambda x: -(x**2) / 4.5),
    ("exponential", "scale"): (Fraction(3, 2), lambda x: np.where(x > 0, -x / 1.5, -1e9)),
}
MOVABLE = [family for family in FAMILIES if family.support.movable]
TWO_SIDED = [family for family in MOVABLE if not family.support.has_an_end]
SHIFTS = [-3, -1, 1, 2]


def reference(family, shift=0):
    """The parameter, a grid of noise, and the log of the mass at each point less `shift`."""
    parameter, log_density = REFERENCES[family.call, family.keyword]
    grid = np.arange(-80, 81) if family.support.whole else (np.arange(-80_000, 80_000) + 0.5) / 1000
    return parameter, grid, log_density(grid - shift) - logsumexp(log_density(grid))


def test_every_noise_of_the_language_has_a_family():
    for call in get_args(Distribution):
        for keyword in inspect.signature(getattr(noise, call)).parameters.keys() - {
            "center",
            "scores",
            "rng",
        }:
            assert family_of(call, keyword).call == call


def test_noise_without_a_family_is_an_error_and_no_verdict(monkeypatch):
    monkeypatch.setattr(families, "FAMILIES", [f for f in FAMILIES if f.call != "geometric"])
    with pytest.raises(InternalError, match="price for geometric"):
        check(from_text("def f(x: int):\n    return geometric(x, 1)"), epsilon=1, pair=(0, 1))


@pytest.mark.parametrize("member", sorted(Family.__abstractmethods__))
def test_a_family_that_lacks_anything_cannot_be_made(member):
    members = {name: value for name, value in vars(type(FAMILIES[0])).items() if name[0] != "_"}
    type("Whole", (Family,), members)()
    del members[member]
    with pytest.raises(TypeError, match=member):
        type("Lacking", (Family,), members)()


@pytest.mark.parametrize("shift", SHIFTS)
@pytest.mark.parametrize("family", TWO_SIDED, ids=repr)
def test_the_pure_price_is_the_largest_log_ratio(family, shift):
    parameter, _, ours = reference(family)
    loss = (ours - reference(family, -shift)[2]).max()
    cost = Pure.price(family).in_rationals(Fraction(shift), parameter)
    assert loss > 30 if cost is None else float(cost) == pytest.approx(loss)


@pytest.mark.parametrize("shift", SHIFTS)
@pytest.mark.parametrize("family", TWO_SIDED, ids=repr)
def test_the_zcdp_price_bounds_every_renyi_divergence(family, shift):
    parameter, _, ours = reference(family)
    theirs, cost = reference(family, -shift)[2], ZCDP.price(family).in_rationals(shift, parameter)
    rates = [logsumexp(a * ours + (1 - a) * theirs) / (a * (a - 1)) for a in (1.01, 1.5, 2, 5)]
    assert cost / 2 < max(rates) <= cost + 1e-9


@pytest.mark.parametrize("kind", CLAIMS)
@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_the_three_forms_of_a_price_agree(family, kind):
    price = kind.price(family)
    parameter = reference(family)[0] if family in MOVABLE else Fraction(1)
    for shift in map(Fraction, [0, *SHIFTS]):
        exact = price.in_rationals(shift, parameter)
        screened = price.in_floats(np.array([float(shift)]), family.width(float(parameter)))[0]
        assert screened == pytest.approx(math.inf if exact is None else float(exact))

        assert price.in_rationals(2 * shift, parameter) == (exact and exact * 2**kind.degree)

        def pays(cost, shift=shift):
            solver = z3.Solver()
            solver.from_string(f"(assert {price.for_z3(numeral(cost), numeral(shift), parameter)})")
            return solver.check() == z3.sat

        if exact is None:
            assert not pays(10**9)
        else:
            assert pays(exact + Fraction(1, 10**9))
            assert not exact or not pays(exact - abs(exact) * Fraction(price.z3_shortfall + 1e-6))


@pytest.mark.parametrize("family", MOVABLE, ids=repr)
def test_the_sampler_and_the_tails_follow_the_density(family):
    parameter, grid, logs = reference(family)
    rng, width = np.random.default_rng(0), family.width(float(parameter))
    alone = np.array([family.sample_one(rng, width) for _ in range(1500)])
    for cut in (-3, -1, 0, 2):
        below = np.exp(logs[grid <= cut]).sum()
        for drawn in (family.sample(rng, width, 50_000), alone):
            assert scipy_stats.binomtest(int((drawn <= cut).sum()), len(drawn), below).pvalue > 1e-4
        if tails := family.tails(parameter, Fraction(cut)):
            assert [float(t.mid) for t in tails] == pytest.approx([below, 1 - below], rel=1e-5)


@pytest.mark.parametrize("family", MOVABLE, ids=repr)
def test_the_tails_in_floats_follow_the_density_far_out(family):
    parameter, grid, logs = reference(family)
    cuts = np.array([-20.0, -3, -1, 0, 2, 20])
    sums = [[np.exp(logs[(grid > cut) == side]).sum() for cut in cuts] for side in (False, True)]
    precision = 1e-10 if family.support.whole else 1e-4  # that of the reference
    np.testing.assert_allclose(family.tails_in_floats(parameter, cuts), sums, rtol=precision)


@pytest.mark.parametrize(("family", "share"), [(COIN, 0.3), (UNIFORM, 0.5)], ids=repr)
def test_noise_that_cannot_move_is_drawn_within_its_support(family, share):
    drawn = family.sample(np.random.default_rng(0), 0.3, 50_000)
    assert not family.support.movable and family.support.spans(drawn).all()
    assert drawn.mean() == pytest.approx(share, abs=0.01)


@pytest.mark.parametrize("shift", [1, 3])
@pytest.mark.parametrize("family", MOVABLE, ids=repr)
def test_the_losses_and_the_density_follow_the_reference(family, shift):
    parameter, grid, ours = reference(family)
    theirs, losses = reference(family, -shift)[2], family.losses(Fraction(shift), parameter)
    for epsilon in (0, 0.3, 1.1):
        true = np.maximum(np.exp(ours) - np.exp(epsilon + theirs), 0).sum()
        assert true - 1e-7 <= losses.delta(epsilon) <= true * 1.002 + 1e-12
    inside = family.support.spans(grid) & (grid != 0)
    logs = family.log_density(grid[inside], family.width(float(parameter)))
    assert np.ptp(logs - ours[inside]) < 1e-9


@pytest.mark.parametrize(
    ("body", "passes"),
    [
        ("return exponential(x[0], 1)", False),  # its loss is infinite
        ("return exponential(x[0], 1000)", False),
        ("n = exponential(x, 2)\n    return n.index(max(n))", True),  # permute-and-flip
        ("n = exponential(x, 1)\n    return n.index(max(n))", False),
    ],
)
def test_noise_with_an_end_may_not_be_moved_past_it(body, passes):
    mechanism = from_text(f"def f(x: list[float]):\n    {body}")
    result = check(mechanism, epsilon=1, pair=([0.0, 0.0], [1.0, -1.0]), traces=500, seed=0)
    assert result.verdict in (["passed"] if passes else ["violated", "no-coupling"])
