"""Continuous noise is the float nearest to its centre plus an exact real number."""

import math
import random
import runpy
import sys
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy import stats as scipy_stats

from dpcheck.noise import exponential, gaussian, laplace, reals
from dpcheck.noise.nearest import nearest_float, nearest_floats
from support.chosen_bits import TOP, ChosenWords, just_around, real, words_of

RELEASED = Path(__file__).parents[2] / "compatibility" / "version_1_0_0" / "everything.py"
LAWS = [(laplace, "laplace"), (gaussian, "norm"), (exponential, "expon")]
SAMPLERS = [sampler for sampler, _ in LAWS]


@pytest.fixture(autouse=True)
def high_precision():
    with mpmath.workprec(2200):
        yield


def off_the_grid(sampler, center):
    """Outputs near 0 that no float added to -1 can give."""
    draws = sampler(np.full(20_000, center), 1, np.random.default_rng(0))
    return np.count_nonzero((abs(draws) < 0.25) & (draws * 2**53 % 1 != 0))


def test_the_released_laplace_betrays_its_centre():
    old = runpy.run_path(str(RELEASED))["laplace"]
    assert off_the_grid(old, 0.0) > 3000
    assert off_the_grid(old, -1.0) == 0


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_low_bits_do_not_betray_the_centre(sampler):
    assert 1 / math.e < off_the_grid(sampler, 0.0) / off_the_grid(sampler, -1.0) < math.e * 1.1


@pytest.mark.parametrize(("sampler", "law"), LAWS)
def test_arrays_and_single_draws_fit(sampler, law):
    rng = random.Random(1)
    many = sampler(np.full(100_000, 7), Fraction(7, 3), rng)
    assert scipy_stats.kstest(many, law, (7, 7 / 3)).pvalue > 1e-3
    few = [sampler(-0.1, 1e-3, rng) for _ in range(3000)]
    assert scipy_stats.kstest(few, law, (-0.1, 1e-3)).pvalue > 1e-3


@pytest.mark.parametrize(("sampler", "law"), LAWS)
@pytest.mark.parametrize(
    ("center", "step"),
    [(3 * 2**59 + 100, 256), (Fraction(1, 3 * 2**1074), Fraction(1, 2**1074)), (1.5, 2**-52)],
    ids=["integer", "subnormal", "float"],
)
def test_noise_as_fine_as_the_floats_has_the_rounded_law(sampler, law, center, step):
    step, nearest = Fraction(step), Fraction(float(center))
    draws = sampler([center] * 2000, step, random.Random(2))
    steps = [int(min(max((Fraction(x) - nearest) / step, -2), 2)) for x in draws]
    edges = np.arange(-1.5, 2) - float((Fraction(center) - nearest) / step)
    expected = np.diff([0, *getattr(scipy_stats, law).cdf(edges), 1]) * len(draws)
    observed = np.bincount(np.add(steps, 2), minlength=5)
    assert not observed[expected == 0].any()
    assert scipy_stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue > 1e-3


@pytest.mark.parametrize("cell", [1, 700, 4500])
def test_a_cell_has_the_density_at_its_left_end_for_its_weight(cell):
    with mpmath.workprec(200):
        whole = (mpmath.sqrt(2**19 * mpmath.pi) + 1) / 2  # by Poisson's summation formula
        tail = 1 - sum(mpmath.exp(-mpmath.mpf(k * k) / 2**19) for k in range(cell)) / whole
    for sampler, edge in ((gaussian, tail), (laplace, mpmath.exp(-mpmath.mpf(cell) / 512))):
        for words, expected in zip(just_around(edge), (cell, cell - 1), strict=True):
            assert (
                sampler(0, 512, ChosenWords([words[0], 0, 0, 2**31, *words[1:]])) == expected + 0.5
            )


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("cell", [0, 511, 20_000])
def test_a_point_is_kept_exactly_as_often_as_the_density_falls(power, cell):
    place = words_of(mpmath.sqrt(0.5))
    x, left = (cell + mpmath.sqrt(0.5)) / 512, mpmath.mpf(cell) / 512
    chance = mpmath.exp((left**power - x**power) / power)
    for words, is_kept in zip(just_around(chance / 2), (True, False), strict=True):
        more = ChosenWords([w for pair in zip(place[2:], words[1:], strict=False) for w in pair])
        kept = reals.kept_real(power, cell, place[0] << 32 | place[1], words[0], more)
        assert bool(kept) == is_kept
        assert not kept or kept[0] == int(mpmath.floor(x * 2 ** kept[1]))
    least = mpmath.exp((left**power - (left + mpmath.mpf(1) / 512) ** power) / power)
    assert not reals.surely_kept(power, cell, int(least * 2**31))


@pytest.mark.parametrize("count", [1, 50])
def test_a_rejected_point_is_drawn_again(count):
    first = [TOP] * count + [TOP - 1] + [0] * (count - 1) + [0, 2**31] * count
    assert exponential([0] * count, 512, ChosenWords([*first, TOP, 0, 0, 2**30]))[0] == 0.25


@pytest.mark.parametrize("center", [0, 0.1, Fraction(-1, 3), -(10**30), 5e-324])
def test_the_sum_is_rounded_once_however_much_cancels(center):
    x = mpmath.sqrt(2)
    scale = Fraction(center or 1) * -Fraction(int(2**300 / x), 2**300)
    words = words_of(x / 2)
    drawn = nearest_float(center, scale.as_integer_ratio(), (words[0], 31), ChosenWords(words[1:]))
    assert drawn == float(real(Fraction(center)) + real(scale) * x)
    assert repr(drawn) != "-0.0"


@pytest.mark.parametrize("scale", [1, 0.1, Fraction(10, 3), 2.0**-899, 3.0**560, 1e-320, 10**400])
def test_what_floats_settle_is_what_fractions_give_at_both_ends(scale):
    rng, count, scale = np.random.default_rng(3), 600, Fraction(scale)
    cells, signs = rng.integers(0, 2**14, count), rng.choice([-1, 1], count)
    places = rng.integers(0, 2**64, count, np.uint64)
    ends = [
        [sign * scale * Fraction((cell << 64) + place + last, 2**73) for last in (0, 1)]
        for sign, cell, place in zip(signs.tolist(), cells.tolist(), places.tolist(), strict=True)
    ]
    # Most centres cancel the noise to 2**-20 or so, which puts many sums near a rounding's edge.
    shares = rng.choice([0, 1e9, 0.3, -1 + 2.0**-16, -1 + 2.0**-19, -1 + 2.0**-22], count)
    wide = scale > 1e300
    centers = shares * [1.0 if wide else float(low) for low, _ in ends]
    settled = nearest_floats(centers, scale.as_integer_ratio(), signs, cells, places)
    for center, pair, value in zip(centers.tolist(), ends, settled.tolist(), strict=True):
        assert math.isnan(value) or {float(Fraction(center) + end) for end in pair} == {value}
    assert np.isnan(settled).mean() < 0.6 or wide or scale < 1e-300


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_type_of_a_centre_makes_no_difference(sampler):
    kinds = [np.int8, np.uint64, np.float32, np.longdouble, object]
    forms = [*(np.arange(40).astype(kind) for kind in kinds), [*map(Fraction, range(40))]]
    expected = sampler([float(k) for k in range(40)], 0.3, random.Random(4))
    assert all(list(sampler(form, 0.3, random.Random(4))) == expected for form in forms)
    assert sampler(np.ma.array([1, 2], mask=[True, False]), 1).mask.tolist() == [True, False]


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("copies", [1, 10])
def test_no_centre_is_too_large_and_none_raises(sampler, copies):
    most = sys.float_info.max
    centers = [most, -(10**400), 2**53 + 3, math.inf, math.nan] * copies
    drawn = sampler(centers, 1e-9, random.Random(5))
    assert drawn[:2] + drawn[3:4] == [most, -math.inf, math.inf]
    assert drawn[2] in (2**53 + 2, 2**53 + 4)
    assert math.isnan(drawn[4])
    assert {abs(x) for x in sampler([0.0] * 3 * copies, 10**400, random.Random(5))} == {math.inf}
    with pytest.raises(TypeError, match="the centre must be a number, not a str"):
        sampler([0, "1", 2] * copies, 1)
