"""Counting a table a batch of rows at a time, with batches and runs far smaller than the table."""

import random
from collections import Counter

import numpy as np
import pytest

from das_adapter.census import accumulate, histograms, limits
from das_adapter.census.read import read_census
from das_adapter.census.synthetic_2020 import synthetic_2020, write_synthetic_2020
from dpcheck.errors import InputError
from stats.tables import delimited, text
from support.census_files import save

OWN = {"geography": "region,town", "attributes": "age,job"}
BLOCKS = "TABBLKST,TABBLKCOU,TABTRACTCE,TABBLKGRPCE,TABBLK,HU100,VOTING_AGE,CENHISP,CENRACE,COUNT"


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(delimited, "ARROW_FROM_BYTES", 0)
    monkeypatch.setattr(text, "BLOCK_BYTES", 600)
    monkeypatch.setattr(accumulate, "_FEW_ENTRIES", 50)
    monkeypatch.setattr(histograms, "_RUN_ENTRIES", 37)


@pytest.mark.parametrize("is_sorted", [False, True])
def test_rows_in_any_order_with_ever_new_values(tmp_path, is_sorted):
    rng = random.Random(0)
    rows = [
        (rng.randrange(3), rng.randrange(12), rng.randint(0, n // 200), rng.choice("cab"), n % 4)
        for n in range(2_000)
    ]
    rows = sorted(rows) if is_sorted else rows
    lines = ["region,town,age,job,count", *(",".join(map(str, row)) for row in rows)]
    census = read_census(save(tmp_path / "own.csv", lines), **OWN)
    expected = np.zeros((3, 12, 10, 3), np.int64)
    for region, town, age, job, persons in rows:
        expected[region, town, age, "abc".index(job)] += persons
    assert census.leaves.codes == tuple(f"{r}/{town}" for r in range(3) for town in range(12))
    assert np.array_equal(census.counts, expected.reshape(36, 30))
    assert len(census.histograms.values) == np.count_nonzero(expected)


def test_memory_follows_the_counts_and_not_the_rows():
    entries, rng, expected = accumulate.Entries(), np.random.default_rng(0), Counter()
    for _ in range(200):
        leaves, cells = rng.integers(0, [[8], [5]], (2, 20))
        entries.add(leaves, cells, np.ones(20, np.int64), (5,))
        expected.update(zip(leaves.tolist(), cells.tolist(), strict=True))
        assert len(entries._leaves) <= 100
    counts = entries.drained(8, [np.arange(5)]).dense()
    assert dict(np.ndenumerate(counts)) == expected


def test_many_paths_are_numbered_as_a_dictionary_numbers_them():
    tree, rng, expected = accumulate.Tree(2), np.random.default_rng(0), {}
    for size in (1, 9, 30_000, 500, 60_000):
        paths = rng.integers(0, 300, (2, size))
        numbers = [
            expected.setdefault(path, len(expected)) for path in zip(*paths.tolist(), strict=True)
        ]
        assert tree.number(list(paths))[0].tolist() == numbers
    assert list(map(tuple, tree.paths.rows.tolist())) == list(expected)


def test_the_hash_is_that_which_trial_folders_have_stored(tmp_path):
    """The value is from version 1.1.0, which took it while reading."""
    census = read_census(write_synthetic_2020(tmp_path / "blocks.csv"), frame=True)
    assert census.sha256 == synthetic_2020().sha256
    assert census.sha256.startswith("6a3b0d43a9f9a5bca453374a")


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({70: {9: "x"}, 71: {0: "x"}}, "line 72: COUNT is 'x'"),
        ({70: {9: "x", 8: "64", 1: ""}}, "line 72: TABBLKCOU is empty"),
        ({70: {9: "x", 8: "64"}}, "line 72: unknown CENRACE"),
        ({70: {8: "64"}, 71: {9: "1,2"}}, "line 72: unknown CENRACE"),
        ({70: {9: "1,2"}, 71: {8: "64"}}, "line 72: the row is too long"),
        ({70: {5: "9", 8: "64"}}, "line 72: HU100 is '9', but an earlier row"),
        ({99: {4: "1000", 5: "9"}}, "line 101: HU100 is '9', but an earlier row"),
        ({72: {5: ""}}, "line 74: HU100 is blank in some rows only"),
        ({72: {5: "x"}, 73: {5: "y"}}, "line 74: HU100 is 'x'"),
    ],
)
def test_the_first_fault_of_the_first_bad_row_is_named(tmp_path, changes, said):
    rows = [f"01,001,000100,1,{1000 + n // 4},3,1,1,01,2".split(",") for n in range(120)]
    for row, fields in changes.items():
        rows[row] = [fields.get(at, field) for at, field in enumerate(rows[row])]
    with pytest.raises(InputError, match=said):
        read_census(save(tmp_path / "blocks.csv", [BLOCKS, *map(",".join, rows)]), frame=True)


def test_a_census_is_too_large_from_the_row_that_makes_it_so(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 100)
    lines = ["region,town,age,job", *(f"1,{n // 50},{n // 3},{n % 2}" for n in range(200))]
    lines[160] = "1,,1,1"
    with pytest.raises(InputError, match=r"line 152: at least 4 units of 102 cells.*age 51 x job"):
        read_census(save(tmp_path / "own.csv", lines), **OWN)
