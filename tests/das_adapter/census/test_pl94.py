"""The P.L. 94-171 summary files."""

import shutil
import zipfile

import numpy as np
import pytest

from das_adapter.census.read import read_census
from das_adapter.census.subsample import subsample
from dpcheck.errors import InputError
from support.census_files import SAVED_AS, assert_same_census, save
from support.summary_files import COUNTS, write_summary_files


@pytest.fixture
def folder(tmp_path):
    return write_summary_files(tmp_path / "files")


def _edit(path, change):
    save(path, change(path.read_text().splitlines()))


def _with_field(lines, row, field, text):
    fields = lines[row].split("|")
    fields[field] = text
    return [*lines[:row], "|".join(fields), *lines[row + 1 :]]


def test_every_block_is_a_leaf_with_its_cells(folder):
    census = read_census(folder, down_to="block")
    np.testing.assert_array_equal(census.counts.reshape(COUNTS.shape), COUNTS)
    assert read_census(folder).leaves.codes == ("010010001001", "010010001002", "010030002001")


def test_any_file_stands_for_the_folder(folder):
    expected, paths = read_census(folder), list(folder.iterdir())
    (folder / "readme.pdf").write_bytes(b"%PDF\0\0")
    for path in paths:
        assert_same_census(read_census(path), expected)


@pytest.mark.parametrize("form", ["utf-16", "crlf", "gzip"])
def test_a_trip_through_a_spreadsheet_changes_nothing(folder, form):
    expected = read_census(folder, down_to="block")
    for path in folder.iterdir():
        rows = [line.split("|") for line in reversed(path.read_text().splitlines())]
        lines = [";".join(str(int(f)) if f.isdigit() else f for f in row) for row in rows]
        path.write_bytes(SAVED_AS[form]("\n".join(["A title", *lines])))
    assert_same_census(read_census(folder, down_to="block"), expected)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("two.pl", lambda lines: lines[:-1], "two.pl: no row for 1 of the blocks"),
        ("geo.pl", lambda lines: lines[:-1], "one.pl, line 5: LOGRECNO 5 is not in the geographic"),
        ("one.pl", lambda lines: [*lines, lines[1]], "line 6: LOGRECNO '2' is used by an earlier"),
        ("one.pl", lambda lines: [*lines[:4], lines[4][:90]], "line 5: the row is cut short"),
        ("one.pl", lambda lines: _with_field(lines, 1, 7, "99"), "line 2: the races sum to"),
        ("one.pl", lambda lines: _with_field(lines, 1, 7, "-1"), "line 2: field 8 is '-1'"),
        ("geo.pl", lambda lines: _with_field(lines, 2, 34, "1000"), "line 3: the same block as"),
        ("geo.pl", lambda lines: _with_field(lines, 0, 0, "PL"), "line 1: the row does not start"),
        ("geo.pl", lambda lines: lines[:1], "no block rows"),
        ("two.pl", lambda lines: [], "the segment 2 of AL; .*two.pl: no rows"),
    ],
)
def test_a_damaged_delivery_is_refused(folder, name, change, message):
    _edit(folder / name, change)
    with pytest.raises(InputError, match=message):
        read_census(folder)


def test_a_zip_as_the_bureau_ships_it(folder, tmp_path):
    expected = read_census(folder)
    save(folder / "al2020.pl.prd.packinglist.txt", ["File: Packing list for zip file."])
    archive = shutil.make_archive(tmp_path / "zips" / "al2020.pl", "zip", folder)
    subsample(data=archive, fraction=1, out=tmp_path / "part")
    shutil.copy(archive, folder)
    for path in (archive, f"{archive}/one.pl", tmp_path / "zips", tmp_path / "part", folder):
        assert_same_census(read_census(path), expected)


def _as_of(year, folder):
    """Rewrite the files in an earlier layout, each in a zip of its own."""
    for path in list(folder.iterdir()):
        rows = [line.split("|") for line in path.read_text().splitlines()]
        if path.name != "geo.pl":
            lines = [",".join(["uPL", *row[1:149]] if year == 2000 else row) for row in rows]
        else:
            lines = [_fixed_header(year, row) for row in rows]
        with zipfile.ZipFile(f"{path}.zip", "w") as archive:
            archive.writestr(path.name, "\r\n".join(lines).encode("latin-1"))
        path.unlink()


def _fixed_header(year, row):
    start = f"AL{row[2]}00000  {int(row[7]):07}"
    block = f"{row[32]:6}{row[33]:1}{row[34]:4}"
    if year == 2000:
        return f"uPL   {start}3663{row[12]}{row[14]:24}{block:145}{'Doña Ana':92}{row[90]:9}"
    return f"PLST  {start}36{row[12]}{row[14]:25}{block:172}{'Doña Ana':92}{row[90]:>9}"


@pytest.mark.parametrize("year", [2000, 2010])
def test_the_earlier_layouts(folder, tmp_path, year):
    expected = read_census(folder, down_to="block")
    _as_of(year, folder)
    subsample(data=folder, fraction=1, out=tmp_path / "part")
    for path in (folder, folder / "geo.pl.zip", folder / "two.pl.zip", tmp_path / "part"):
        census = read_census(path, down_to="block")
        assert_same_census(census, expected)
        assert census.reading.notes == (f"Read as the {year} P.L. 94-171 layout, for AL.",)
    (folder / "geo.pl.zip").unlink()
    with pytest.raises(InputError, match=f"of the {year} P.L. 94-171 files, no .* geographic"):
        read_census(folder)


def test_a_second_copy_is_ambiguous(folder):
    (folder / "copy.pl").write_bytes((folder / "one.pl").read_bytes())
    with pytest.raises(InputError, match="are both the segment 1 of AL"):
        read_census(folder)


def test_a_folder_of_other_things_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"no P\.L\. 94-171 files"):
        read_census(tmp_path)


def test_providence(real_data):
    folder = real_data("providence-2018")
    census = read_census(folder, down_to="block")
    populated = np.count_nonzero(census.counts.sum(axis=1))
    assert (census.persons, census.leaves.size, populated) == (29_225, 569, 354)
    assert "614,053" in census.caveats[-1]
    # The Hispanic totals are fields that the reader does not use.
    rows = [line.split("|") for line in next(folder.glob("*geo*")).read_text().splitlines()]
    blocks = {row[7] for row in rows if row[2] == "750"}
    rows = [line.split("|") for line in next(folder.glob("*00002*")).read_text().splitlines()]
    hispanic_adults = sum(int(row[77]) for row in rows if row[4] in blocks)
    assert census.counts.reshape(-1, 2, 2, 63)[:, 1, 1].sum() == hispanic_adults
