"""The exact epsilon of discrete Gaussians, against enumeration and against published figures."""

import math
import random
from collections import Counter
from fractions import Fraction
from itertools import combinations_with_replacement

import mpmath
import pytest

from stats.accounting import composed_epsilon, composition, epsilon_at_delta, loss_grid
from stats.accounting.curve import gaussian_epsilon
from stats.errors import InputError

REALS = mpmath.MPContext()
REALS.dps = 60
# The DHC persons' path 13 of Su, Su and Wang, in ten-thousandths, and how many queries have each.
DHC = {11: 10, 430: 10, 310: 8, 1240: 2, 478: 18, 1912: 2, 999: 9, 3996: 1, 868: 8}
DHC |= {3472: 2, 73: 9, 292: 1}


def real(number):
    return REALS.mpf(number.numerator) / number.denominator


def enumerated(rhos):
    """The chance of each loss, when one count moves under each rho."""
    losses = {Fraction(0): REALS.one}
    for rho in rhos:
        reach = math.isqrt(int(220 / rho)) + 1
        weights = {x: REALS.exp(-real(rho) * x * x / 2) for x in range(-reach, reach + 1)}
        whole, added = sum(weights.values()), Counter()
        for x, weight in weights.items():
            for loss, chance in losses.items():
                added[loss + rho * (x + Fraction(1, 2))] += chance * weight / whole
        losses = added
    return losses


def delta_of(losses, epsilon):
    return sum(p * -REALS.expm1(real(epsilon - x)) for x, p in losses.items() if x > epsilon)


def assert_encloses(bounds, paths, delta):
    pairs = [enumerated([*a, *b]) for a, b in combinations_with_replacement(paths, 2)]
    assert max(delta_of(losses, bounds.upper) for losses in pairs) <= real(delta)
    if bounds.lower:
        assert max(delta_of(losses, bounds.lower) for losses in pairs) >= real(delta)


@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_enclose_what_enumeration_gives(seed):
    rng = random.Random(seed)
    unit = Fraction(rng.randint(1, 30), rng.choice([7, 13, 30]))
    paths = [[unit * rng.randint(1, 9) for _ in range(2)] for _ in range(rng.randint(1, 2))]
    delta = Fraction(1, rng.choice([2, 30, 10**4, 10**10, 10**25]))
    bounds = composed_epsilon(*paths, delta=delta)
    assert bounds.upper - bounds.lower <= Fraction(1, 400)
    assert_encloses(bounds, paths, delta)


def test_two_different_paths_can_lose_more_than_either_with_itself():
    paths, delta = [[Fraction(2)], [Fraction(1), Fraction(1)]], Fraction(1, 10**4)
    both = composed_epsilon(*paths, delta=delta)
    assert both.lower > max(composed_epsilon(path, delta=delta).upper for path in paths)
    assert_encloses(both, paths, delta)


def test_a_coarse_grid_and_unlisted_draws_give_wider_bounds_that_still_hold(monkeypatch):
    monkeypatch.setattr(loss_grid, "LEAST_LISTED_RHO", Fraction(1, 10))
    path, delta = [Fraction(1, 11), Fraction(33, 11)], Fraction(1, 1234)
    grid = composition._Composer([tuple(path)], Fraction(1, 2), float(delta), 1e9)
    bounds = grid.bounds()
    assert bounds.upper - bounds.lower > 0.1
    assert_encloses(bounds, [path], delta)


@pytest.mark.parametrize(
    ("delta", "epsilon"), [(1.034195e-10, 24.440048), (1.783199e-12, 26.340589)]
)
def test_su_su_and_wangs_deltas(delta, epsilon):
    path = [Fraction(rho, 10_000) for rho in Counter(DHC).elements()]
    assert (len(path), sum(path)) == (80, Fraction("4.9622"))
    bounds = composed_epsilon(path, delta=delta)
    assert bounds.lower <= epsilon <= bounds.upper <= bounds.lower + 0.002


def test_against_dp_accounting():
    library = pytest.importorskip("dp_accounting.pld.privacy_loss_distribution")
    rhos, ends = (0.9, 0.31, 0.07, 0.004), []
    for pessimistic in (False, True):
        whole = library.identity(1e-4, pessimistic)
        for rho in rhos:
            draw = library.from_discrete_gaussian_mechanism(
                rho**-0.5, pessimistic_estimate=pessimistic, use_connect_dots=False
            )
            whole = whole.compose(draw).compose(draw)
        ends.append(whole.get_epsilon_for_delta(1e-7))
    bounds = composed_epsilon(rhos, delta=1e-7)
    assert ends[0] <= bounds.upper and bounds.lower <= ends[1] < ends[0] + 0.001


@pytest.mark.parametrize("exponent", [-300, -12, -7, -5, -3, 0, 2, 3, 5, 12, 300])
def test_budgets_of_every_size(exponent):
    rho = Fraction(10) ** exponent
    bounds = composed_epsilon([rho * weight / 1275 for weight in range(1, 51)])
    assert 0 <= bounds.upper - bounds.lower <= 0.01
    assert bounds.upper <= Fraction(epsilon_at_delta(rho)) + Fraction(1, 10**6)
    if exponent <= 0:  # wide noise is as good as continuous
        continuous = gaussian_epsilon(rho, Fraction(1, 10**10))
        assert bounds.lower - 1e-5 <= continuous.upper <= bounds.upper + 1e-5


def test_without_time_to_compose_the_conversion_stands(monkeypatch):
    monkeypatch.setattr(composition, "MOST_MULTIPLICATIONS", 1)
    bounds = composed_epsilon([0.123])
    assert (bounds.lower, float(bounds)) == (0, pytest.approx(epsilon_at_delta(0.123), abs=1e-6))


@pytest.mark.parametrize(("rhos", "delta"), [([0], 0.1), ([-1], 0.1), ([1], 1), ([1], 1e-101)])
def test_bad_arguments(rhos, delta):
    with pytest.raises(InputError):
        composed_epsilon(rhos, delta=delta)
