"""Whole runs of the embedded TopDown."""

import pickle
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np
import pytest

from das_adapter.census.read import read_census
from das_adapter.config import builtin_config
from das_adapter.core_mechanism import OriginalGaussian, OriginalGeometric
from das_adapter.topdown.measure import measure, true_answers
from das_adapter.topdown.plan import make_plan
from das_adapter.topdown.v2018 import postprocess
from das_adapter.topdown.v2018.embedded import Embedded
from dpcheck.errors import InputError
from support.topdown_cases import census_of, config_for, random_census

ORIGINAL = OriginalGeometric()
OVERLAPPING = {
    (): "0.1",
    ("race",): "0.1",
    ("hhgq",): "0.1",
    ("hispanic", "race"): "0.2",
    ("voting_age", "race"): "0.2",
    ("race", "hhgq"): "0.2",
    None: "0.1",
}


@dataclass(frozen=True)
class Altered:
    """The original's noise after `change`, with a record of its calls."""

    change: object
    calls: list = field(default_factory=list)
    name: str = "altered"

    def __call__(self, counts, budget, sensitivity, rng):
        self.calls.append((counts.shape, budget, sensitivity))
        noisy, variance = ORIGINAL(counts, budget, sensitivity, rng)
        return counts + self.change(noisy - counts), variance


def protect(census, config, noise=ORIGINAL, seed=0):
    return Embedded(census, make_plan(census, config)).run(noise, np.random.default_rng(seed))


def assert_keeps_invariants(census, counts):
    assert counts.shape == census.counts.shape
    assert counts.dtype == np.int64
    assert counts.min() >= 0
    totals = [census.roll_up(table.sum(axis=1), 1) for table in (counts, census.counts)]
    np.testing.assert_array_equal(*totals)
    if census.units is not None:
        by_type = counts.reshape(*census.units.shape, -1).sum(axis=2)
        assert (by_type >= census.units).all()
        assert (by_type[:, 0] <= 99 * census.units[:, 0]).all()
        assert (by_type <= 99_999 * census.units).all()


@pytest.mark.parametrize("epsilon", ["1e-8", "0.001", "0.25", "8", "150"])
@pytest.mark.parametrize("persons", [2, 170, 5_000_000])
def test_invariants_hold_at_any_budget_and_population(persons, epsilon):
    for seed in range(3):
        census = random_census(seed, (3, 6, 20), persons=persons)
        protected = protect(census, config_for(census, epsilon), seed=seed)
        assert_keeps_invariants(census, protected.counts)


@pytest.mark.parametrize("epsilon", ["1000", "1e6"])
def test_with_no_noise_the_truth_comes_back(epsilon):
    census = random_census(0)
    protected = protect(census, config_for(census, epsilon))
    np.testing.assert_array_equal(protected.counts, census.counts)


@pytest.mark.parametrize(
    "change",
    [lambda n: n + 500, lambda n: n - 1e6, np.abs, lambda n: -np.abs(n), lambda n: n * 0.37 + 0.5],
    ids=["biased", "far below", "only up", "only down", "fractional"],
)
def test_faulty_noise_still_gives_a_valid_table(change):
    census = random_census(1)
    assert_keeps_invariants(census, protect(census, config_for(census), Altered(change)).counts)


@pytest.mark.parametrize("value", [1e13, np.nan, -np.inf])
def test_noise_that_doubles_cannot_hold_is_refused(value):
    census = random_census(1)
    with pytest.raises(InputError, match=r"altered gave a count beyond .* hhgq at level nation"):
        protect(census, config_for(census), Altered(lambda n: n + value))


def test_noise_is_called_once_for_each_level_and_query():
    census, noise = random_census(0), Altered(lambda n: n)
    protected = protect(census, config_for(census), noise)
    assert noise.calls == [
        ((units, cells), share * (0.25 * 0.25), 2.0)
        for units in (1, 2, 5, 24)
        for cells, share in ((8, 0.225), (24, 0.675), (192, 0.1))
    ]
    records = [((m.units, m.cells), m.budget, m.sensitivity) for m in protected.measurements]
    assert records == noise.calls


def test_queries_are_weighted_by_the_variance_that_the_mechanism_reports():
    def noise(counts, budget, sensitivity, rng):
        return (counts + 130, 3.0) if counts.size == 1 else (counts, 5.0)

    census = census_of([], {"sex": 2}, [[100, 200]])
    config = config_for(census, queries={(): "0.5", None: "0.5"})
    # Each cell rises by d, where d / 5 + (2 d - 130) / 3 = 0.
    assert protect(census, config, noise).counts.tolist() == [[150, 250]]


def test_post_processing_reads_no_confidential_count():
    census = random_census(2)
    shuffled = census.counts.reshape(-1, 8, 24)[:, :, ::-1].reshape(-1, 192)
    plans = [make_plan(c, config_for(c)) for c in (census, replace(census, counts=shuffled))]
    noisy = measure(plans[0], true_answers(census, plans[0]), ORIGINAL, np.random.default_rng(0))
    first, second = (postprocess.postprocess(plan, noisy)[0] for plan in plans)
    np.testing.assert_array_equal(first, second)


def test_zcdp_with_overlapping_margins():
    census = random_census(3)
    errors = []
    for rho in ("0.01", "1", "1000"):
        config = config_for(census, rho, OVERLAPPING, framework="zcdp")
        protected = protect(census, config, OriginalGaussian())
        assert_keeps_invariants(census, protected.counts)
        assert sum(m.budget for m in protected.measurements) == Fraction(rho)
        assert protected.measurements[0].variance == pytest.approx(40 / float(rho))
        errors.append(abs(protected.counts - census.counts).sum())
    assert errors[0] > errors[1] > errors[2] == 0


@pytest.mark.parametrize(
    ("sizes", "attributes", "persons"),
    [
        ((1, 1, 1), {"hhgq": 3, "race": 2}, 50),
        ((2, 3, 5, 9, 30), {"hhgq": 3, "race": 2}, 50),
        ((4, 12, 30), {"hhgq": 3, "race": 2}, 0.2),
        ((2, 4), {"race": 2}, 0),
        ((2, 9), {"race": 5}, 50),
        ((2, 9), {"race": 1}, 50),
        ((1, 1, 600), {"hhgq": 8, "race": 6}, 40),
    ],
    ids=["only children", "deep", "empty parents", "nobody", "one attribute", "one cell", "wide"],
)
def test_unusual_shapes(sizes, attributes, persons):
    census = random_census(4, sizes, attributes, persons)
    for queries in ({None: "1"}, {("race",): "0.8", None: "0.2"}):
        assert_keeps_invariants(census, protect(census, config_for(census, "1", queries)).counts)


def test_with_no_invariant_the_total_is_noisy():
    census = random_census(0)
    protected = protect(census, config_for(census, declared={}))
    assert 0 < abs(protected.counts.sum() - census.persons) < census.persons


@pytest.mark.parametrize("parents", [[0, 0], [0]], ids=["two children", "one child"])
def test_a_state_that_overfills_its_households_is_relaxed(parents):
    """The state's bounds forget the cap of 99 a household, which its children still have."""
    leaves = len(parents)
    counts, units = [[2, 1, 300, 200]] * leaves, [[1, 1]] * leaves
    census = census_of([[0], parents], {"hhgq": 2, "race": 2}, counts, units)

    def swapped_types(counts, budget, sensitivity, rng):
        return np.roll(counts, 2, axis=1), 1.0

    protected = protect(census, config_for(census, queries={None: "1"}), swapped_types)
    assert protected.relaxed_steps == 1
    assert protected.counts[:, :2].sum(axis=1).tolist() == [99] * leaves
    assert protected.counts.reshape(-1, 2).sum(axis=0).tolist() == [302 * leaves, 201 * leaves]


def test_a_step_that_the_structured_solvers_give_up_goes_to_clarabel(monkeypatch):
    census = random_census(0, (2, 4), {"hhgq": 3, "race": 2})
    config = config_for(census, "1", {("race",): "0.7", None: "0.3"})
    noise = Altered(lambda n: n + np.sin(np.arange(n.size)).reshape(n.shape))  # so nothing ties
    expected = protect(census, config, noise)
    monkeypatch.setattr(postprocess, "least_squares", lambda step: None)
    protected = protect(census, config, noise)
    np.testing.assert_array_equal(protected.counts, expected.counts)
    assert protected.relaxed_steps == 0


def test_a_broken_invariant_is_never_returned(monkeypatch):
    census = random_census(0)
    monkeypatch.setattr(postprocess, "rounded", lambda step, real: np.floor(real).astype(np.int64))
    monkeypatch.setattr(postprocess, "least_squares", lambda step: np.abs(step.detailed))
    with pytest.raises(RuntimeError, match="broke an invariant"):
        protect(census, config_for(census))


def test_a_seed_repeats_a_run_in_a_pickled_copy():
    census = random_census(0)
    engine = Embedded(census, make_plan(census, config_for(census)))
    first = engine.run(ORIGINAL, np.random.default_rng(1)).counts
    copy = pickle.loads(pickle.dumps(engine))
    np.testing.assert_array_equal(copy.run(ORIGINAL, np.random.default_rng(1)).counts, first)
    assert (copy.run(ORIGINAL, None).counts != first).any()


@pytest.mark.parametrize(
    ("name", "shape", "persons"),
    [
        pytest.param("alaska-2000-blocks.csv.gz", (11_493, 252), 626_932, marks=pytest.mark.long),
        ("perry-county-2010-ppmf.csv", (511, 2016), 10_588),
    ],
)
def test_real_data_down_to_blocks(real_data, name, shape, persons):
    census = read_census(real_data(name), down_to="block")
    counts = protect(census, builtin_config(census)).counts
    assert (counts.shape, counts.sum()) == (shape, persons)
    assert_keeps_invariants(census, counts)
    assert np.corrcoef(counts.sum(axis=1), census.counts.sum(axis=1))[0, 1] > 0.5
