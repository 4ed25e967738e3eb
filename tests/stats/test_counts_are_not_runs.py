"""A table of counts has a row for each cell, and must not be compared as if that were a run."""

import numpy as np
import pandas
import pytest

import stats
from stats.errors import InputError

COUNTS = np.arange(20) * 7 % 11


@pytest.mark.parametrize("write", ["to_csv", "to_parquet"])
@pytest.mark.parametrize(
    "places",
    [
        {"TABBLKST": 99, "TABBLK": range(1020, 1000, -1)},
        {"GEOID": range(44001, 44021), "SUMLEV": 50},
        {"county": np.arange(20) // 10, "tract": np.arange(20) % 10},
        {"town": list("abcdefghijklmnopqrst")},
    ],
)
def test_counts_are_refused(tmp_path, places, write):
    getattr(pandas.DataFrame(places | {"COUNT": COUNTS}), write)(tmp_path / "a", index=False)
    with pytest.raises(InputError, match=r"counts of one run.*runs\.npy"):
        stats.compare(tmp_path / "a", tmp_path / "a")


@pytest.mark.parametrize("others", [{"run": range(20)}, {"SUM": COUNTS * 3 % 7}, {}])
def test_runs_may_have_a_column_called_count(tmp_path, others):
    pandas.DataFrame(others | {"COUNT": COUNTS}).to_csv(tmp_path / "a", index=False)
    assert stats.compare(tmp_path / "a", tmp_path / "a", seed=1).verdict == "no-difference-found"


def test_the_folder_of_a_run_stands_for_its_runs(tmp_path):
    (tmp_path / "counts.csv").write_text("TABBLKST,COUNT\n01,5\n02,7\n")
    with pytest.raises(InputError, match="counts of one run"):
        stats.compare(tmp_path, tmp_path)
    np.save(tmp_path / "runs.npy", COUNTS[:, None])
    assert stats.compare(tmp_path, tmp_path, seed=1).verdict == "no-difference-found"
