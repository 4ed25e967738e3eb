"""Witnesses and the guarantee, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from scipy.stats import binom, binomtest

from dpcheck.privacy.claims import ZCDP, Pure
from dpcheck.report import guarantee
from dpcheck.search.coupling.outcomes import Effort
from dpcheck.search.refute import scouting
from dpcheck.traces.batch.random_runs import OutputGroup
from dpcheck.traces.kernel.sample_size import delta_for, traces_for
from dpcheck.traces.shapes import Container, Hole
from dpcheck.witness import bounds
from dpcheck.witness.events import Event, Range, Sample
from dpcheck.witness.sequential import Measurements


def lower_bound(groups_for, kind=Pure):
    rng = np.random.default_rng(0)

    def sample(private, runs, _work):
        return Sample(groups_for(private, runs, rng))

    lead = scouting.scout(sample, (0, 1), kind(None), 1)

    def hits_in(runs):
        return [sample(side, runs, None).within(lead.event).sum() for side in lead.pair]

    found = Measurements().measure(lead.event, lead.looks(kind(None)), hits_in, kind(None))
    return found.bound(kind.symbol)


@pytest.mark.parametrize("looks", [[50], [10, 20, 50]])
def test_the_errors_of_all_events_add_up_to_the_stated_one(looks):
    """With every run a hit on one side and none on the other, the bound gives its error away."""
    measurements = Measurements()

    def error():
        found = measurements.measure(Event(None), looks, lambda runs: (runs, 0), Pure(None))
        return binom.sf(49, 50, 1 / (1 + math.exp(-found.epsilon_lower_bound)))

    assert 0.9e-6 < 2 * len(looks) * sum(error() for _ in range(40)) < 1e-6


def numbers(columns):
    shape = Container(list, tuple(Hole(i, False) for i in range(columns.shape[1])))
    return [OutputGroup(shape, columns)]


@pytest.mark.parametrize(
    ("hits", "runs"), [(0, 50), (1, 10**6), (3, 1000), (400_000, 10**6), (50, 50)]
)
def test_clopper_pearson_agrees_with_scipy(hits, runs):
    expected = binomtest(hits, runs).proportion_ci(1 - 2e-4, "exact")
    assert bounds.clopper_pearson(hits, runs, 1e-4) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("width", "scale"), [(1, 1.0), (1, 4.0), (3, 2.0)])
def test_the_bound_is_close_under_the_loss_of_laplace_noise(width, scale):
    bound = lower_bound(lambda x, runs, rng: numbers(rng.laplace(x, scale, (runs, width))))
    assert 0.8 * width / scale < bound <= width / scale


def test_equal_distributions_give_no_bound():
    assert lower_bound(lambda x, runs, rng: numbers(rng.laplace(0, 1, (runs, 4)))) == 0


def test_the_bound_on_rho_is_under_that_of_gaussian_noise_and_over_half_of_it():
    bound = lower_bound(lambda x, runs, rng: numbers(rng.normal(x, 1, (runs, 1))), ZCDP)
    assert 0.25 < bound <= 0.5


def test_a_constant_and_a_hole_of_the_same_value_are_the_same_output():
    def groups(private, runs, _rng):
        if private:
            return [OutputGroup(5, np.empty((runs, 0)))]
        return [OutputGroup(Hole(0, True), np.full((runs, 1), 5.0))]

    assert lower_bound(groups) == 0


def test_a_leak_in_the_difference_of_two_outputs_is_found():
    def groups(private, runs, rng):
        return numbers(rng.laplace(0, 100, (runs, 1)) + np.array([0, private]))

    assert lower_bound(groups) > 5


def test_a_long_sum_is_named_by_its_stretches():
    terms = [((0, i), 1) for i in range(2, 7)] + [((0, 8), 1), ((0, 9), -1)]
    named = "sum(output[0][2:7]) + output[0][8] - output[0][9] >= 3"
    assert str(Range(tuple(terms), 3, math.inf)) == named


def effort(traces, thin_mass=0.0):
    return Effort(traces, 5, 4, thin_mass, 0, shift_range=2.0, smallest_scale=0.5)


def test_the_guarantee_is_the_papers_theorem_plus_the_thin_mass():
    efforts = [effort(10**6, thin_mass=1e-3), effort(10**7)]
    stated = guarantee.state_guarantee(2.0, Pure, efforts, pairs=30, size=4, chosen=False)
    needed = stated.theta + 20 * math.log(2) + 20 * math.log(4 / stated.omega)
    assert stated.delta == pytest.approx(needed / 10**6 + 1e-3)
    assert stated.epsilon == pytest.approx(2 + 4 * stated.omega / 0.5)
    missed = (1 - stated.alpha * (1 - math.exp(-stated.theta))) ** 30
    assert missed == pytest.approx(1 - stated.confidence)


def test_the_traces_for_a_delta_reach_it_even_if_every_bucket_is_thin():
    traces = traces_for(1e-5, effort(1000))
    assert 0.99e-5 < delta_for(effort(traces, thin_mass=45 / traces)) <= 1e-5
