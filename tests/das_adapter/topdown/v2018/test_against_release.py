"""The embedded TopDown against the Bureau's 2018 release, which runs in its guarded process."""

import shutil
from collections import Counter, defaultdict

import numpy as np
import pytest

from das_adapter.census.mdf import PERSON_FILE, UNIT_FILE, write_mdf
from das_adapter.census.read import read_census
from das_adapter.census.synthetic import SMALL, Size, synthetic_census, write_synthetic
from das_adapter.config import fit_to_census, read_config, with_epsilon
from das_adapter.core_mechanism import OriginalGeometric
from das_adapter.releases import recognise
from das_adapter.topdown.measure import measure, true_answers
from das_adapter.topdown.plan import make_plan
from das_adapter.topdown.solvers.rounding import rounded
from das_adapter.topdown.v2018.postprocess import solve_step, steps
from support import real_das

TINY = Size(states=3, counties=6, districts=14, persons=1500)
# Where a unit's number stands in each file. The release numbers units in Spark's order.
UNIT_ID = 5


@pytest.fixture(scope="module")
def home(checkout):
    return checkout("DAS_E2E_HOME")


def bureau_config(home, census):
    return fit_to_census(read_config(home / "E2E_1940_STANDALONE_CONFIG.ini"), census)


def paired_steps(home, census, config, seed):
    """Each of the release's steps, with ours on the same measurements and the same parent."""
    plan, noise = make_plan(census, config), OriginalGeometric()
    noisy = measure(plan, true_answers(census, plan), noise, np.random.default_rng(seed))
    given = [{q.record.query: (q.values, q.record.variance) for q in level} for level in noisy]
    trace = real_das.trace(home, census, config, noise, np.random.default_rng(0), given)
    by_parent = {step.parent: step for step in trace.steps}
    parents, codes = np.zeros((1, 0), dtype=np.int64), [None]
    for depth, units in enumerate(trace.levels):
        below = np.empty((len(units), census.cells), dtype=np.int64)
        for parent, children, step in steps(plan, depth, noisy[depth], parents):
            ours, theirs = solve_step(step, plan, depth, parent), by_parent.pop(codes[parent], None)
            if theirs is None:  # The release hands an only child, or nobody, straight down.
                assert (ours.counts == step.parent).all()
            else:
                yield step, ours, theirs
            below[children] = theirs.rounded if theirs else ours.counts
        parents, codes = below, [unit.geocode for unit in units]
    assert not by_parent
    np.testing.assert_array_equal(parents, trace.counts)


def assert_same_step(step, ours, theirs):
    assert (ours.route == "relaxed") == theirs.relaxed
    np.testing.assert_allclose(ours.real, theirs.least_squares, rtol=0, atol=1e-3)
    their_distance = abs(theirs.rounded - theirs.least_squares).sum()
    assert abs(ours.counts - ours.real).sum() == pytest.approx(their_distance, abs=1e-2)
    if not theirs.relaxed:
        same_start = rounded(step, np.ascontiguousarray(theirs.least_squares))
        assert abs(same_start - theirs.least_squares).sum() == pytest.approx(
            their_distance, abs=1e-5
        )


@pytest.mark.parametrize("epsilon", ["0.2499", "2", "20"])
def test_every_step_matches(home, epsilon):
    census = synthetic_census(SMALL)
    pairs = list(paired_steps(home, census, with_epsilon(bureau_config(home, census), epsilon), 0))
    assert len(pairs) > 1 + SMALL.states
    for pair in pairs:
        assert_same_step(*pair)


def test_the_fallback_matches(home):
    relaxed = 0
    for seed in range(6):
        census = synthetic_census(TINY, seed=seed)
        config = with_epsilon(bureau_config(home, census), "0.01")
        for step, ours, theirs in paired_steps(home, census, config, seed):
            assert_same_step(step, ours, theirs)
            relaxed += theirs.relaxed
    assert relaxed


def test_both_ask_the_same_queries_at_the_same_budgets(home):
    def tell_budget(counts, budget, sensitivity, rng):
        return counts.astype(float), budget / sensitivity

    tell_budget.name = "no noise"
    census = synthetic_census(TINY)
    config = bureau_config(home, census)
    plan = make_plan(census, config)
    ours = measure(plan, true_answers(census, plan), tell_budget, None)
    theirs = real_das.trace(home, census, config, tell_budget)
    for queries, units in zip(ours, theirs.levels, strict=True):
        assert {query.record.query for query in queries} == set(units[0].measurements)
        for query in queries:
            answers, budgets = zip(
                *(u.measurements[query.record.query] for u in units), strict=True
            )
            np.testing.assert_array_equal(query.values, answers)
            assert set(budgets) == {query.record.variance}


def test_both_readers_give_the_same_histograms_invariants_and_bounds(home, tmp_path):
    write_synthetic(tmp_path / "sample.dat", SMALL)
    census = read_census(tmp_path / "sample.dat")
    config = bureau_config(home, census)
    levels = real_das.read(home, census, config, tmp_path / "sample.dat")
    assert [unit.geocode for unit in levels[-1]] == list(census.leaves.codes)
    assert [unit.invariants["gqhhvacs_vect"][-1] for unit in levels[-1]] == census.vacant.tolist()
    for depth, (level, units) in enumerate(
        zip(make_plan(census, config).levels, levels, strict=True)
    ):
        lower, upper = level.bounds.lower, level.bounds.upper
        same = np.testing.assert_array_equal
        same([unit.counts for unit in units], census.roll_up(census.counts, depth))
        same([unit.invariants["gqhh_vect"] for unit in units], census.roll_up(census.units, depth))
        same([unit.constraints["hhgq_total_lb"] for unit in units], lower[:, :-1])
        same([unit.constraints["hhgq_total_ub"] for unit in units], upper[:, :-1])
        same([unit.constraints.get("total", 0) for unit in units], lower[:, -1])
        same([unit.constraints.get("total", np.inf) for unit in units], upper[:, -1])


def dwellings(folder):
    """Each unit's record with its persons' records, whatever its number; and the notes' keys."""
    records, keys = defaultdict(list), []
    for name in (UNIT_FILE, PERSON_FILE):
        lines = (folder / name).read_text().splitlines()
        keys.append([line.split(":")[0] for line in lines[1:13]] + [lines[0][:2], lines[2]])
        for fields in (line.split("|") for line in lines[13:]):
            records[fields.pop(UNIT_ID)].append(tuple(fields))
    return Counter(tuple(sorted(unit)) for unit in records.values()), keys


def test_both_writers_make_the_same_mdf_of_the_same_counts(home, tmp_path):
    pytest.importorskip("pyspark")
    if not shutil.which("java"):
        pytest.skip("Spark needs Java")
    data, ours, theirs = tmp_path / "sample.dat", tmp_path / "ours", tmp_path / "theirs"
    ours.mkdir(), theirs.mkdir()
    write_synthetic(data, TINY)
    census = read_census(data)
    protected = recognise(home).run_on_spark(
        census,
        bureau_config(home, census),
        OriginalGeometric(),
        data=data,
        master="local[1]",
        folder=theirs,
        seed=0,
    )
    write_mdf(ours, census, protected.counts)
    assert dwellings(ours) == dwellings(theirs)
