"""MDF files: written, read back, and compared as sets of runs."""

import json
import shutil

import numpy as np
import pytest

from das_adapter.census.mdf_read import read_mdf_counts
from das_adapter.census.mdf_runs import reader
from das_adapter.census.synthetic import Size, synthetic_census
from das_adapter.census.write import output_names, write_outputs
from dpcheck.errors import InputError
from stats.errors import InputError as RunsError
from support.census_files import save

CENSUS = synthetic_census(Size(1, 2, 4, 60), seed=2)


def _run(folder, counts=CENSUS.counts):
    folder.mkdir(parents=True)
    write_outputs(folder, CENSUS, counts)
    return folder / "MDF_PER.txt"


def _with_extra(cell, persons=1):
    counts = CENSUS.counts.copy()
    counts[0, cell] += persons
    return counts


def test_the_files_have_every_person_and_unit(tmp_path):
    persons = _run(tmp_path / "run")
    assert {path.name for path in persons.parent.iterdir()} == set(output_names(CENSUS))
    for name, width, records in [
        ("MDF_PER.txt", 23, 60),
        ("MDF_UNIT.txt", 25, CENSUS.units.sum() + CENSUS.vacant.sum()),
    ]:
        lines = (tmp_path / "run" / name).read_text().splitlines()
        assert [line[0] == "#" for line in lines] == [True] * 13 + [False] * records
        assert {len(line.split("|")) for line in lines[13:]} == {width}
    np.testing.assert_array_equal(read_mdf_counts(persons, CENSUS), CENSUS.counts)


def test_persons_of_a_type_without_units_are_not_lost(tmp_path):
    counts = _with_extra(24 * int(np.argmin(CENSUS.units[0])), 3)
    assert CENSUS.units[0].min() == 0
    np.testing.assert_array_equal(read_mdf_counts(_run(tmp_path / "run", counts), CENSUS), counts)


def test_no_mdf_is_promised_above_districts():
    assert output_names(synthetic_census(down_to="county")) == ("counts.csv",)


def test_sparks_folders_of_parts_are_read(tmp_path):
    for path in _run(tmp_path / "run").parent.glob("MDF*"):
        lines = path.read_text().splitlines()
        path.unlink()
        path.mkdir()
        for name, part in [("metadata", lines[:13]), ("part-0", lines[13:20]), ("part-1", [])]:
            save(path / name, part)
        save(path / "part-2", lines[20:])
    counts = read_mdf_counts(tmp_path / "run" / "MDF_PER.txt", CENSUS)
    np.testing.assert_array_equal(counts, CENSUS.counts)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lines: lines[:-1], "its notes say 60 records, but it has 59"),
        (lambda lines: [*lines[:-1], lines[-1][:30]], "line 73: the row is cut short"),
        (lambda lines: [*lines[:13], "X" + lines[13], *lines[14:]], "line 14: the row does not"),
        (lambda lines: [*lines[:20], "X" + lines[20], *lines[21:]], "line 21: the row does not"),
        (lambda lines: [line.replace("|0|1|3|", "|999|1|3|") for line in lines], "EUID '999'"),
    ],
)
def test_a_damaged_mdf_is_refused(tmp_path, change, message):
    path = _run(tmp_path / "run")
    save(path, change(path.read_text().splitlines()))
    with pytest.raises(InputError, match=message):
        read_mdf_counts(path, CENSUS)


def test_both_sides_are_aligned_on_the_same_cells(tmp_path):
    runs = np.array([CENSUS.counts, _with_extra(5), _with_extra(11, 2), CENSUS.counts])
    for name, counts in zip(["a/1", "a/2", "b/1", "b/2"], runs, strict=True):
        _run(tmp_path / name, counts)
    one, other, names = reader.read(tmp_path / "a", tmp_path / "b")
    flat = runs.reshape(4, -1)
    persons = [not name.startswith("units, ") for name in names]
    np.testing.assert_array_equal(np.vstack((one, other))[:, persons], flat[:, flat.any(axis=0)])
    assert names[0] == f"0100010001: {CENSUS.describe_cell(np.flatnonzero(flat.any(axis=0))[0])}"


def test_person_files_alone_tell_households_from_group_quarters(tmp_path):
    source = _run(tmp_path / "a" / "1", _with_extra(191))
    (tmp_path / "b").mkdir()
    shutil.copy(source, tmp_path / "b" / "first")
    one, other, names = reader.read(tmp_path / "a", tmp_path / "b")
    np.testing.assert_array_equal(one, other)
    assert any("hhgq=group quarters" in name for name in names)


@pytest.mark.parametrize(
    "lines",
    [
        ["MPD|3.1.4|44|007|000600|2|2028|1|1|5|99|9|18|2|07" + "|9999" * 9 + "|9"],
        [
            "SCHEMA_TYPE_CODE|SCHEMA_BUILD_ID|TABBLKST|TABBLKCOU|TABTRACTCE|TABBLKGRPCE|TABBLK"
            "|EPNUM|RTYPE|GQTYPE_PL|VOTING_AGE|CENHISP|CENRACE",
            "MPD|1.1.0|44|007|000600|2|2028|1|5|7|2|2|07",
        ],
    ],
    ids=["2018", "2020"],
)
def test_later_layouts_are_read(tmp_path, lines):
    save(tmp_path / "run.txt", lines)
    one, _, (name,) = reader.read(tmp_path, tmp_path)
    assert one.tolist() == [[1]]
    assert name.startswith("4400700060022028: ")
    assert name.endswith("quarters, voting_age=18 and over, hispanic=Hispanic, race=White+Black")


def test_no_run_is_skipped_and_other_files_are_left_to_others(tmp_path):
    persons, matrix = _run(tmp_path / "a" / "1"), save(tmp_path / "runs.csv", ["1|2", "3|4"])
    assert reader.recognises(tmp_path / "a")
    assert not reader.recognises(matrix)
    with pytest.raises(RunsError, match="is one MDF, so one run"):
        reader.read(persons, persons)
    with pytest.raises(RunsError, match="not a folder of MDF person files"):
        reader.read(tmp_path / "a", matrix)
    (tmp_path / "a" / "2").mkdir()
    with pytest.raises(RunsError, match="2 has no MDF person file"):
        reader.read(tmp_path / "a", tmp_path / "a")
    (tmp_path / "a" / "2" / "MDF_PER.txt").touch()
    with pytest.raises(RunsError, match=r"MDF_PER\.txt: no rows"):
        reader.read(tmp_path / "a", tmp_path / "a")


def test_compare_tells_two_folders_of_runs_apart(cli, tmp_path):
    for run, extra in enumerate(np.random.default_rng(0).poisson(2, 12)):
        _run(tmp_path / "a" / str(run), _with_extra(0, extra))
        _run(tmp_path / "b" / str(run), _with_extra(0, extra + 9))
    result = cli("compare", tmp_path / "a", tmp_path / "b", "--json", "--seed", 1)
    assert (result.exit_code, json.loads(result.stdout)["verdict"]) == (1, "different")
