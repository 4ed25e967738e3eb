"""Whole runs of the embedded 2020 TopDown."""

import csv
import pickle
import tracemalloc
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import das_adapter
from das_adapter import memory
from das_adapter.census.limits import Outline
from das_adapter.census.synthetic import write_synthetic
from das_adapter.census.synthetic_2020 import Size, write_synthetic_2020
from das_adapter.job import Job
from das_adapter.topdown.v2020.descend import given_step
from das_adapter.topdown.v2020.measure import gaussian_variance
from das_adapter.topdown.v2020.step import solve
from das_adapter.workers import Workers
from stats.equivalence.laws import DiscreteGaussian
from support.blocks import block, write_blocks
from support.census_files import save

# The axes that each production query keeps, of hhgq, voting age, Hispanic origin and race.
AXES = {"hhgq": 0, "hhinstlevels": 0, "votingage": 1, "hispanic": 2, "cenrace": 3}


@pytest.fixture(scope="module")
def job():
    return Job(algorithm=2020)


def table_of(histogram, query):
    if query == "detailed":
        return histogram
    kept = {AXES[name] for name in query.split(" * ") if name != "total"}
    table = histogram.reshape(8, 2, 2, 63).sum(axis=tuple({0, 1, 2, 3} - kept))
    return np.add.reduceat(table, [0, 1, 5]) if query == "hhinstlevels" else table


def by_value(counts, budget, sensitivity, rng):
    """Noise that a count gets wherever it stands in a call."""
    return counts + (counts * 7 + budget.denominator % 11) % 9 - 3, float(3 + 1 / budget)


by_value.name = "by value"


def test_measuring_every_cell_beforehand_gives_the_same_counts(job):
    spine, plan, true = job.spine, job.engine.plan, job.census.counts[job.spine.leaves]
    above = [None]
    for depth, level in enumerate(spine.levels):
        shares = {query.name: query.share.exact for query in job.config.levels[depth].queries}

        def answers(unit, query, depth=depth, level=level, shares=shares):
            histogram = true[spine.ancestors(depth) == unit].sum(axis=0)
            rho = Fraction(542, 339) ** 2 * level.shares[unit] * shares[query]
            return by_value(table_of(histogram, query), rho, 2, None)

        below = []
        for parent, histogram in enumerate(above):
            if depth and (
                (children := (level.parents == parent).sum()) == 1 or not histogram.any()
            ):
                below += [histogram] * children
            else:
                below += list(solve(given_step(plan, depth, parent, histogram, answers)).counts)
        above = below
    protected = job.engine.run(by_value, None)
    assert np.array_equal(protected.counts[spine.leaves], above)
    assert not np.array_equal(protected.counts, job.census.counts)
    assert {each.budget for each in protected.measurements} == job.budgets
    asked = sum(each.units * each.cells for each in protected.measurements)
    assert sum(each.draws for each in protected.measurements) < asked / 5


@pytest.mark.parametrize("epsilon", [0.5, None])
def test_a_run_keeps_every_invariant(cli, tmp_path, epsilon):
    """They are counted from the two files here, not by our reader."""
    data = write_synthetic_2020(tmp_path / "data.csv", Size(200, states=3), seed=3)
    flags = ["--epsilon", epsilon] * bool(epsilon)
    done = cli(
        "das", "run", "--algorithm", 2020, "--data", data, "--out", tmp_path, "--seed", 1, *flags
    )
    assert done.exit_code == 0, done.output
    states, facilities = [Counter(), Counter()], [set(), set()]
    for at, path in enumerate([data, tmp_path / "counts.csv"]):
        for row in csv.DictReader(path.read_text().splitlines()):
            states[at][row["TABBLKST"]] += int(row["COUNT"])
            if row["GQTYPE_PL"] != "0":
                facilities[at].add((*list(row.values())[:5], row["GQTYPE_PL"]))
            assert (row["GQTYPE_PL"], row["VOTING_AGE"]) != ("3", "1")
    assert states[0] == states[1]
    assert facilities[0] == facilities[1] and any(each[-1] == "3" for each in facilities[0])


def test_a_huge_budget_gives_the_true_counts_but_for_a_structural_zero(tmp_path):
    result = das_adapter.run(algorithm=2020, epsilon=10**6, seed=1)
    assert np.array_equal(result.counts, result.census.counts)
    data = write_blocks(tmp_path, [block("01111000", hhgq=3, age=1), block("01111001")])
    result = das_adapter.run(algorithm=2020, data=data, seed=1)
    assert result.counts.reshape(2, 8, 2, -1)[:, 3, 0].sum() == 0 and result.persons == 10
    assert "minors in nursing facilities" in str(result)


def test_tasks_may_be_of_any_size(job):
    runs = (replace(job.engine, task_leaves=size).run(by_value, None) for size in (1, 40, 1000))
    assert len({run.counts.tobytes() for run in runs}) == 1


def test_tasks_may_end_in_any_order(job):
    engine, noise = replace(job.engine, task_leaves=20), job.replacement
    with ThreadPoolExecutor(3) as threads:
        pool = Workers(lambda work: threads.submit(work, (engine, noise)), lambda: 9)
        spread = engine.spread(noise, np.random.default_rng(1), pool)
    alone = engine.run(noise, np.random.default_rng(1))
    assert np.array_equal(spread.counts, alone.counts)
    assert spread.measurements == alone.measurements


def test_a_worker_needs_nothing_but_each_tasks_own_units(job):
    engine, noise, sizes = replace(job.engine, task_leaves=20), job.replacement, []
    held = pickle.dumps((engine.for_workers(), noise))

    def elsewhere(work):
        sizes.append(len(sent := pickle.dumps(work)))
        return pickle.loads(sent)(pickle.loads(held))

    with ThreadPoolExecutor(1) as thread:
        pool = Workers(lambda work: thread.submit(elsewhere, work), lambda: 3)
        spread = engine.spread(noise, np.random.default_rng(1), pool)
    alone = engine.run(noise, np.random.default_rng(1))
    assert np.array_equal(spread.counts, alone.counts)
    assert spread.measurements == alone.measurements
    assert job.census.leaves.codes[0].encode() not in held
    assert len(sizes) > 5 and min(sizes) < len(pickle.dumps(job.census)) / 5


@pytest.mark.long
def test_processes_give_the_same_run_and_no_seed_another(tmp_path):
    data = write_synthetic_2020(tmp_path / "data.csv", Size(1010, persons=1500))
    alone, spread = (das_adapter.run(algorithm=2020, data=data, seed=1, jobs=n) for n in (1, 2))
    assert np.array_equal(alone.counts, spread.counts)
    assert not np.array_equal(*(das_adapter.run(algorithm=2020).counts for _ in range(2)))


def test_no_two_tasks_share_their_noise(job):
    first_words = []

    def noise(counts, budget, sensitivity, rng):
        first_words.append(rng.bytes(8))
        return counts, 5.0

    noise.name = "none"
    replace(job.engine, task_leaves=1).run(noise, np.random.default_rng(1))
    assert len(set(first_words)) == len(first_words) > 100


def test_memory_follows_persons_and_the_estimate_covers_it(job, tmp_path):
    job.engine.run(job.replacement, None)  # loads the code, which every process has
    data = write_synthetic_2020(tmp_path / "data.csv", Size(600, persons=1500))
    tracemalloc.start()
    try:
        result = das_adapter.run(algorithm=2020, data=data, mechanism="original", out=tmp_path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "dense" not in {*vars(result), *vars(result.census)}
    assert peak < memory.needed_bytes(Outline.of(result.census, "")) - memory.PROCESS_BYTES


@pytest.mark.parametrize("level", ["state", "tract", "block_group"])
def test_a_run_may_stop_above_blocks(level):
    result = das_adapter.run(algorithm=2020, down_to=level, seed=1)
    census = result.census
    assert census.leaves.name == level
    assert (census.roll_up(result.counts - census.counts, 1).sum(axis=1) == 0).all()


def test_other_formats_keep_their_invariants(tmp_path):
    result = das_adapter.run(algorithm=2020, data=write_synthetic(tmp_path / "1940.dat"), seed=1)
    census, persons = result.census, result.counts.reshape(24, 8, -1).sum(axis=2)
    assert (census.roll_up(result.counts - census.counts, 1).sum(axis=1) == 0).all()
    assert (persons >= census.units)[:, 1:].all() and not persons[census.units == 0].any()
    data = save(tmp_path / "own.csv", ["town,sex", *(f"{n % 5},{n % 2}" for n in range(99))])
    own = das_adapter.run(algorithm=2020, data=data, geography=["town"], attributes=["sex"])
    assert own.persons == 99


@pytest.mark.parametrize("sigma_sq", [0.01, 0.3, 1.0, 2.9])
def test_a_narrow_gaussian_is_weighted_by_its_true_variance(sigma_sq):
    assert gaussian_variance(sigma_sq) == pytest.approx(DiscreteGaussian(sigma_sq).variance)


def test_perry_county_has_the_releases_errors(real_data):
    """One run of the release's own engine had 3.2 in blocks and 1.3 in its block groups."""
    job = Job(algorithm=2020, data=real_data("perry-county-2010-ppmf.csv"))
    runs = (job.engine.run(job.replacement, np.random.default_rng(seed)) for seed in range(5))
    errors = np.array([(run.counts - job.census.counts).sum(axis=1) for run in runs])
    groups = [np.bincount(job.spine.ancestors(4), run[job.spine.leaves]) for run in errors]
    assert [level.size for level in job.spine.levels] == [1, 1, 1, 3, 23, 511]
    assert (np.abs(errors).mean(), np.abs(groups).mean()) == pytest.approx((3.2, 1.3), abs=0.35)
