"""The synthetic sample is repeatable, lifelike, and the same as a file and as a census."""

import json

import numpy as np
import pytest

from das_adapter.census.read import read_census
from das_adapter.census.synthetic import PAPER, SMALL, Size, synthetic_census, write_synthetic
from dpcheck.errors import InputError
from support.census_files import assert_same_census


@pytest.mark.parametrize(
    "size", [SMALL, Size(1, 1, 1, 1), Size(3, 3, 40, 40), Size(1, 1, 1, 70_000)]
)
def test_the_file_reads_back_as_the_census(tmp_path, size):
    census = read_census(write_synthetic(tmp_path / "sample.dat", size, seed=3))
    assert_same_census(census, synthetic_census(size, seed=3))
    assert [level.size for level in census.levels] == [
        1,
        size.states,
        size.counties,
        size.districts,
    ]
    assert census.persons == size.persons
    assert len(census.caveats) == 1


def test_the_seed_decides_the_sample():
    assert synthetic_census(seed=1).sha256 == synthetic_census(seed=1).sha256
    assert synthetic_census(seed=1).sha256 != synthetic_census(seed=2).sha256


@pytest.mark.parametrize("size", [SMALL, PAPER, Size(48, 300, 3_000, 132_000_000)])
def test_it_is_skewed_and_within_the_das_bounds(size):
    census = synthetic_census(size)
    persons = census.counts.reshape(size.districts, 8, -1).sum(axis=2)
    assert (census.units <= persons).all()
    assert (persons <= census.units * np.array([99] + [99_999] * 7)).all()
    assert persons.sum(axis=0).min() > 0
    assert 0.01 < persons[:, 1:].sum() / size.persons < 0.08
    assert 0.03 < census.vacant.sum() / census.units[:, 0].sum() < 0.1
    assert persons.sum(axis=1).max() > 3 * np.median(persons.sum(axis=1))


@pytest.mark.parametrize(
    "numbers", [(0, 1, 1, 1), (1, 2, 1, 5), (100, 100, 100, 100), (1, 1, 1, 10**9)]
)
def test_impossible_sizes_are_refused(numbers):
    with pytest.raises(InputError, match="the synthetic sample"):
        Size(*numbers)


def test_the_command_writes_once(cli, tmp_path):
    out = tmp_path / "sample.dat.gz"
    result = cli("das", "synthesize", "--persons", 500, "--out", out, "--json")
    assert json.loads(result.stdout)["persons"] == read_census(out).persons == 500
    assert out.read_bytes().startswith(b"\x1f\x8b")
    assert cli("das", "synthesize", "--out", out).exit_code == 2
