"""The 1940 reader: its counts, its independence of order and form, and its messages."""

import gzip
import random
import tracemalloc

import numpy as np
import pytest

from das_adapter.census import limits
from das_adapter.census.read import read_census
from das_adapter.census.synthetic import Size, write_synthetic
from dpcheck.errors import InputError
from stats.tables import text
from support.census_files import SAVED_AS, assert_same_census, household, person, save

LINES = [
    household(5, "0200300004", persons=2),
    person(5, age="017", race="2"),
    person(5, age="018", race="6", hispan="3"),
    household(9, "0100100002", gq="3", gqtype="6", persons=1),
    person(9),
    household(2, "0100100001", gq="0"),
]


@pytest.fixture
def read(tmp_path):
    return lambda lines, **options: read_census(save(tmp_path / "data", lines), **options)


def test_records_are_recoded_as_the_das_does(read):
    census = read(LINES)
    assert [level.name for level in census.levels] == ["nation", "state", "county", "enumdist"]
    assert census.leaves.codes == ("0100100001", "0100100002", "0200300004")
    assert census.leaves.parents.tolist() == [0, 0, 1]
    filled = np.argwhere(census.counts.reshape(3, 8, 2, 2, 6)).tolist()
    assert filled == [[1, 4, 1, 0, 0], [2, 0, 0, 0, 1], [2, 0, 1, 1, 5]]
    assert np.argwhere(census.units).tolist() == [[1, 4], [2, 0]]
    assert census.vacant.tolist() == [1, 0, 0]
    assert len(census.caveats) == 1


def test_stopping_at_a_higher_level_sums_the_lower(read):
    districts, counties = read(LINES), read(LINES, down_to="County")
    assert counties.leaves.codes == ("010010", "020030")
    np.testing.assert_array_equal(counties.counts, districts.roll_up(districts.counts, 2))
    np.testing.assert_array_equal(counties.units, districts.roll_up(districts.units, 2))
    with pytest.raises(InputError, match="its levels are state, county, enumdist"):
        read(LINES, down_to="tract")


@pytest.mark.parametrize("form", SAVED_AS)
def test_the_way_it_was_saved_changes_nothing(read, tmp_path, form):
    padded = [f"{LINES[1][:240]}é{LINES[1][241:]}  ", "", "  "]
    content = "\n".join(["Population, 1940", "", LINES[0], *padded, *LINES[2:], ""])
    (tmp_path / "saved.csv").write_bytes(SAVED_AS[form](content))
    assert_same_census(read_census(tmp_path / "saved.csv"), read(LINES))


def test_numbers_may_be_padded_with_spaces(read):
    assert_same_census(read([*LINES[:4], person(9, age=" 30"), LINES[5]]), read(LINES))


def test_neither_order_nor_block_boundaries_matter(read, tmp_path, monkeypatch):
    path = write_synthetic(tmp_path / "sample.dat", Size(2, 3, 9, 300))
    expected, lines = read_census(path), path.read_text().splitlines()
    monkeypatch.setattr(text, "BLOCK_BYTES", 1000)
    assert_same_census(read(lines), expected)
    random.Random(1).shuffle(lines)
    assert_same_census(read(lines), expected)


@pytest.mark.parametrize("block_bytes", [200, 2**20])
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (person(5)[:100], "truncated record: 100 characters, where P records have 273"),
        (household(7)[:158], "truncated record: 158 characters, where H records have 159"),
        (household(7) + person(7), "overlong record"),
        ("X" + person(5)[1:], "unknown record type 'X'"),
        (person(5, race="7"), "unknown RACE code '7'; expected 1 to 6"),
        (person(5, race="0"), "unknown RACE code '0'"),
        (person(5, hispan="x"), "unknown HISPAN code 'x'"),
        (person(5, age="3 1"), "unknown AGE code '3 1'"),
        (person(5, age="   "), "unknown AGE code"),
        (household(7, gqtype="5"), "unknown GQTYPE code '5'"),
        (household(7, gqtype="1"), "unknown GQTYPE code '1'"),
        (household(7, gq="7"), "unknown GQ code '7'"),
        (household(7, "01001A0001"), r"COUNTY \(columns 56 to 59\) is '001A', not a number"),
        (person(77), "orphan person: no H record has SERIAL 77"),
        (household(5), "duplicate SERIAL 5"),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_record_is_placed(read, monkeypatch, block_bytes, line, cause):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    with pytest.raises(InputError, match=f"data, line 5: {cause}"):
        read([*LINES[:3], "", line, *LINES[3:]])


@pytest.mark.parametrize("first", ["X" + LINES[5][1:], LINES[5][:9], LINES[5][40:], "H19"])
def test_a_damaged_first_record_is_not_taken_for_a_title(read, first):
    with pytest.raises(InputError, match="line 1: "):
        read([first, *LINES[:5]])


def test_the_first_of_several_faults_is_reported(read):
    with pytest.raises(InputError, match="line 2: unknown RACE"):
        read([household(1), person(1, race="9"), household(2, gqtype="5"), "P19"])


def test_a_truncated_gzip_is_refused(tmp_path):
    (tmp_path / "data.gz").write_bytes(gzip.compress("\n".join(LINES).encode())[:-20])
    with pytest.raises(InputError, match="gzip file is cut short"):
        read_census(tmp_path / "data.gz")


def test_what_is_odd_but_readable_becomes_a_caveat(read):
    assert "announce 3 persons (NUMPREC), but the file has 2" in read(LINES[:4]).caveats[1]
    assert "fewer persons than occupied units" in read(LINES[:4]).caveats[2]
    assert "marked vacant" in read([*LINES, person(2)]).caveats[1]


def test_too_many_districts_are_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_COUNTS", 2 * 192)
    with pytest.raises(InputError, match="at least 3 units of 192 cells"):
        read(LINES)


def test_memory_does_not_grow_with_persons(tmp_path):
    def peak(persons):
        path = write_synthetic(tmp_path / f"{persons}.dat", Size(1, 2, 20, persons))
        tracemalloc.start()
        try:
            assert read_census(path).persons == persons
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(100_000) < peak(20_000) + 100_000
