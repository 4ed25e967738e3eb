"""Subsamples keep whole units, repeat with their seed, and stay in the input's format."""

import json
import random

import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pytest
from scipy.stats import chisquare

from das_adapter.census.read import read_census
from das_adapter.census.serials import SerialSet
from das_adapter.census.subsample import subsample
from das_adapter.census.synthetic import Size, synthetic_census, write_synthetic
from das_adapter.census.write import write_counts
from dpcheck.errors import InputError
from support.census_files import person, save
from support.summary_files import write_summary_files

SIZE = Size(2, 4, 12, 400)


@pytest.fixture
def sample(tmp_path):
    return write_synthetic(tmp_path / "sample.dat", SIZE)


def _input(kind, folder):
    if kind == "1940":
        return write_synthetic(folder / "in", SIZE)
    if kind == "pl94":
        return write_summary_files(folder / "in")
    census = synthetic_census(SIZE)
    write_counts(folder / "in", census, census.counts)
    if kind == "parquet":
        pyarrow.parquet.write_table(pyarrow.csv.read_csv(folder / "in"), folder / "in")
    return folder / "in"


@pytest.mark.parametrize("down_to", [None, "county"])
@pytest.mark.parametrize("kind", ["1940", "csv", "parquet", "pl94"])
def test_districts_are_kept_whole(tmp_path, kind, down_to):
    data, out = _input(kind, tmp_path), tmp_path / "out"
    result = subsample(data=data, fraction=0.5, seed=1, out=out, down_to=down_to)
    whole, part = read_census(data, down_to=down_to), read_census(out, down_to=down_to)
    assert (result.kept, result.total) == (round(whole.leaves.size / 2), whole.leaves.size)
    assert (part.leaves.size, part.persons) == (result.kept, result.persons)
    rows = [whole.leaves.codes.index(code) for code in part.leaves.codes]
    np.testing.assert_array_equal(part.counts, whole.counts[rows])
    assert out.is_dir() or out.read_bytes()[:4] == data.read_bytes()[:4]


def test_households_are_kept_whole(sample, tmp_path):
    result = subsample(data=sample, fraction=0.25, by="households", seed=1, out=tmp_path / "out")
    lines, kept = sample.read_text().splitlines(), (tmp_path / "out").read_text().splitlines()
    serials = {line[7:15] for line in kept}
    assert kept == [line for line in lines if line[7:15] in serials]
    assert len(serials) == result.kept == round(sum(line[0] == "H" for line in lines) / 4)
    assert result.persons == len(kept) - len(serials)


@pytest.mark.parametrize("by", ["districts", "households"])
def test_the_choice_depends_on_the_seed_and_not_the_order(sample, tmp_path, by):
    def take(data, seed):
        subsample(data=data, fraction=0.5, by=by, seed=seed, out=tmp_path / "o.gz", overwrite=True)
        return read_census(tmp_path / "o.gz").sha256

    lines = sample.read_text().splitlines()
    random.Random(0).shuffle(lines)
    assert take(sample, 1) == take(save(tmp_path / "shuffled", lines), 1) != take(sample, 2)


def test_every_serial_is_as_likely_as_any_other():
    serials = np.array([0, 7, 8, 99_999, 100_000, 5_000_000, 99_999_998, 99_999_999])
    everyone, rng = SerialSet(), np.random.default_rng(0)
    everyone.add(serials)
    draws = np.array([everyone.sample(3, rng).has(serials) for _ in range(50)])
    assert (draws.sum(axis=1) == 3).all()
    assert chisquare(draws.sum(axis=0)).pvalue > 0.01


def test_a_tiny_fraction_keeps_one_district_of_the_default_sample(cli, tmp_path):
    result = cli("das", "subsample", "--fraction", "1e-6", "--out", tmp_path, "--json")
    document = json.loads(result.stdout)
    assert (document["kept"], read_census(document["out"]).leaves.size) == (1, 1)


@pytest.mark.parametrize("fraction", ["0", "1.5", "nan", "-1"])
def test_a_bad_fraction_is_refused(cli, tmp_path, fraction):
    result = cli("das", "subsample", "--fraction", fraction, "--out", tmp_path / "out")
    assert (result.exit_code, "above 0 and at most 1" in result.stderr) == (2, True)


def test_nothing_is_overwritten_or_half_written(sample, tmp_path):
    taken = save(tmp_path / "taken", ["mine"])
    with pytest.raises(InputError, match="already exists"):
        subsample(data=sample, fraction=0.5, out=taken)
    with pytest.raises(InputError, match="is the input"):
        subsample(data=sample, fraction=0.5, out=sample, overwrite=True)
    save(sample, [*sample.read_text().splitlines(), person(1)[:50]])
    with pytest.raises(InputError, match="truncated record"):
        subsample(data=sample, fraction=0.5, out=tmp_path / "new" / "out")
    assert sorted(tmp_path.iterdir()) == [sample, taken]
    assert taken.read_text() == "mine\n"


def test_a_table_has_no_households(tmp_path):
    with pytest.raises(InputError, match="use --by districts"):
        subsample(data=_input("csv", tmp_path), fraction=0.5, by="households", out=tmp_path / "o")
