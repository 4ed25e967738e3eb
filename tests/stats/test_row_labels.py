"""An index that pandas saved with the runs is no data, and data is never taken for an index."""

import numpy as np
import pandas as pd
import pytest

from stats import compare
from stats.errors import InputError
from stats.runs.read import read_pair

RUNS = np.random.default_rng(0).integers(0, 50, (12, 5))
INDEXES = {
    "plain": pd.RangeIndex(12),
    "unnamed": pd.Index([3, 1, 4, 15, 9, 2, 6, 5, 35, 8, 97, 93]),
    "named": pd.Index([3, 1, 4, 15, 9, 2, 6, 5, 35, 8, 97, 93], name="seed"),
    "counting, under any name": pd.Index(list(range(100, 220, 10)), name="experiment"),
    "words": pd.Index([f"job {n}" for n in range(12)], name="source"),
    "dates": pd.date_range("2020-04-01", periods=12, name="day"),
    "levels": pd.MultiIndex.from_product([[7, 8, 9], range(4)], names=["batch", "draw"]),
    "a constant level": pd.MultiIndex.from_product([[7], range(12)], names=["batch", "draw"]),
    "unnamed levels": pd.MultiIndex.from_product([[7, 1, 9], range(4)]),
    "mixed levels": pd.MultiIndex.from_product([["x", "y"], range(6)], names=["arm", "draw"]),
}
WRITERS = {"csv": pd.DataFrame.to_csv, "parquet": pd.DataFrame.to_parquet}


def saved(path, frame, **options):
    WRITERS[path.suffix[1:]](frame, path, **options)
    return path


@pytest.mark.parametrize("columns", [None, list("abcde")], ids=["numbered", "named"])
@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("index", INDEXES)
def test_an_index_is_set_aside_with_a_note(tmp_path, index, form, columns):
    path = saved(tmp_path / f"runs.{form}", pd.DataFrame(RUNS, INDEXES[index], columns))
    for other in (path, RUNS):
        runs, _ = read_pair(path, other)
        assert runs.values.tolist() == RUNS.tolist()
        assert (index, form) == ("plain", "parquet") or "row labels" in runs.notes[0]


@pytest.mark.parametrize(
    ("form", "options"), [("csv", {}), ("csv", {"header": False}), ("parquet", {"index": True})]
)
def test_two_halves_of_one_table_do_not_differ(tmp_path, form, options):
    frame = pd.DataFrame(np.vstack([RUNS, RUNS]), columns=list("abcde")).rename_axis("experiment")
    first = saved(tmp_path / f"a.{form}", frame[:12], **options)
    result = compare(first, saved(tmp_path / f"b.{form}", frame[12:], **options), seed=1)
    assert (result.verdict, result.cells) == ("no-difference-found", 5)


def test_parquet_tells_the_other_side_its_index(tmp_path):
    frame = pd.DataFrame(RUNS, INDEXES["unnamed"].rename("machine"), list("abcde"))
    for runs in read_pair(saved(tmp_path / "a.csv", frame), saved(tmp_path / "b.parquet", frame)):
        assert runs.values.tolist() == RUNS.tolist()


@pytest.mark.parametrize(
    ("first", "second", "noted"),
    [
        (np.column_stack([range(12), RUNS[:, 1:]]), RUNS, True),
        (np.arange(60).reshape(12, 5), np.arange(60).reshape(12, 5), True),
        (np.column_stack([np.arange(12) ** 2, RUNS]),) * 2 + (True,),
        (np.column_stack([[5] * 12, RUNS]), np.column_stack([[6] * 12, RUNS]), False),
    ],
    ids=["one side counts", "all columns count", "sorted", "constant"],
)
def test_data_that_is_a_little_like_an_index_is_kept(tmp_path, first, second, noted):
    paths = (
        saved(tmp_path / name, pd.DataFrame(values).add_prefix("cell "), index=False)
        for name, values in (("a.csv", first), ("b.csv", second))
    )
    one, other = read_pair(*paths)
    assert (one.values.tolist(), other.values.tolist()) == (first.tolist(), second.tolist())
    assert any("rises from row to row" in note for note in one.notes) == noted


def test_one_word_among_numbers_is_an_error_not_a_label(tmp_path):
    (tmp_path / "a.csv").write_text("a,b,c\nlost,2,3\n4,5,6\n7,8,9\n")
    with pytest.raises(InputError, match="line 2: column 1 holds 'lost'"):
        read_pair(tmp_path / "a.csv", tmp_path / "a.csv")
