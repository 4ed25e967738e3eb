"""`compare` on the MDF layouts of the Bureau's later releases: every column of data counts."""

from collections import Counter

import numpy as np
import pytest

from das_adapter.census import mdf_matrix
from das_adapter.census.mdf_runs import reader
from stats import compare
from support.census_files import save

START = "SCHEMA_TYPE_CODE SCHEMA_BUILD_ID "
BLOCK = "TABBLKST TABBLKCOU TABTRACTCE TABBLKGRPCE TABBLK "
DHC = "EPNUM RTYPE GQTYPE RELSHIP QSEX QAGE CENHISP CENRACE LIVE_ALONE"
HOUSEHOLD = "HHSIZE HHT HHT2 CPLT UPART MULTG HHLDRAGE HHSPAN HHRACE PAOC P18 P60 P65 P75 PAC HHSEX"
LAYOUTS = {
    "DHC persons": START + BLOCK + DHC,
    "DHC units": START + BLOCK + "RTYPE GQTYPE TEN VACS " + HOUSEHOLD,
    "demonstration": START + BLOCK + DHC + " CITIZEN",
    "demonstration, 1940": START + "TABBLKST TABBLKCOU SUPDIST ENUMDIST " + DHC,
    "Redistricting persons": START + BLOCK + "EPNUM RTYPE GQTYPE_PL VOTING_AGE CENHISP CENRACE",
    "Redistricting units": START + BLOCK + "RTYPE HH_STATUS",
    "citizens of voting age": START + BLOCK + "CVAPRACE",
    "other levels": START + "State County " + DHC,
}
PERSONS, UNITS = LAYOUTS["DHC persons"].split(), LAYOUTS["DHC units"].split()
USUAL = {"SCHEMA_TYPE_CODE": "MPD", "SCHEMA_BUILD_ID": "1.1.0", "RTYPE": "3", "QAGE": "20"}
OTHER = {"RTYPE": "5", "QAGE": "90"}


def lines(columns, records):
    rows = ([str({**USUAL, **record}.get(name, 1)) for name in columns] for record in records)
    return ["|".join(row) for row in (columns, *rows)]


def side(folder, columns, runs, name="MDF_PER.txt"):
    for number, records in enumerate(runs):
        (folder / str(number)).mkdir(parents=True, exist_ok=True)
        save(folder / str(number) / name, lines(columns, records))
    return folder


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_change_in_any_column_shows_but_for_identifiers(tmp_path, layout):
    columns = LAYOUTS[layout].split()
    usual = side(tmp_path / "usual", columns, [[{}]], "data")
    for name in columns[1:]:
        changed = side(tmp_path / name, columns, [[{name: OTHER.get(name, 2)}]], "data")
        one, other, _ = reader.read(usual, changed)
        assert np.array_equal(one, other) == (name in ("SCHEMA_BUILD_ID", "EPNUM")), name


def test_men_of_20_are_not_women_of_90(tmp_path):
    men = side(tmp_path / "men", PERSONS, [[{"QSEX": 1, "QAGE": 20}] * 3] * 8)
    women = side(tmp_path / "women", PERSONS, [[{"QSEX": 2, "QAGE": 90}] * 3] * 8)
    result = compare(men, women, seed=1)
    assert (result.verdict, result.notes) == ("different", ())
    assert any(name.endswith("race=White, QSEX=2, QAGE=90") for name in result.differences)


def test_cells_and_totals_are_those_counted_by_hand(tmp_path):
    rng = np.random.default_rng(0)
    runs = rng.integers((1, 1, 18), (4, 3, 22), (4, 30, 3)).tolist()
    records = [[{"TABBLK": b, "QSEX": f"0{s}", "QAGE": a} for b, s, a in run] for run in runs]
    one, other, names = reader.read(
        side(tmp_path / "a", PERSONS, records[:2]),
        side(tmp_path / "b", PERSONS[:2] + PERSONS[:1:-1], records[2:]),
    )
    adult = "hhgq=household, voting_age=18 and over, hispanic=not Hispanic, race=White"
    for row, run in zip([*one, *other], runs, strict=True):
        expected = Counter(f"010010000011000{b}: {adult}, QSEX={s}, QAGE={a}" for b, s, a in run)
        expected.update(f"all with QSEX={s}" for _, s, _ in run)
        expected.update(f"all with QAGE={a}" for _, _, a in run)
        assert {name: count for name, count in zip(names, row, strict=True) if count} == expected


def test_a_shift_shows_though_no_two_persons_share_a_cell(tmp_path):
    blocks = iter(range(9999))
    a, b = (
        side(
            tmp_path / str(sex),
            PERSONS,
            [[{"TABBLK": next(blocks), "QSEX": sex}] for _ in "x" * 10],
        )
        for sex in (1, 2)
    )
    assert compare(a, b, seed=1).verdict == "different"


@pytest.mark.parametrize("name", ["MDF_UNIT.txt", "households.txt"])
def test_unit_files_are_compared_beside_person_files(tmp_path, name):
    for folder, size in ((tmp_path / "a", 1), (tmp_path / "b", 4)):
        side(side(folder, PERSONS, [[{}]] * 8), UNITS, [[{"HHSIZE": size}]] * 8, name)
    result = compare(tmp_path / "a", tmp_path / "b", seed=1)
    assert result.verdict == "different"
    assert "units, all with HHSIZE=4" in result.differences


def test_whatever_is_left_out_is_noted(tmp_path):
    a = side(side(tmp_path / "a", PERSONS, [[{}]] * 2), UNITS, [[{}]] * 2, "MDF_UNIT.txt")
    side(a, UNITS, [[{}]], "more")
    b = side(tmp_path / "b", [*PERSONS, "CITIZEN"], [[{}]] * 2)
    stray, units, column = compare(a, b, seed=1).notes
    assert stray.startswith(f"{a / '0' / 'more'} was not compared")
    assert units == f"no unit file was compared, as {b / '0' / 'MDF_PER.txt'} has none"
    assert column == f"the column CITIZEN was not compared, as {a / '0' / 'MDF_PER.txt'} lacks it"


def test_parts_with_their_header_and_notes_in_files_of_their_own(tmp_path):
    records = [{"HHSIZE": size} for size in (1, 2, 2)]
    header, *rows = lines(
        UNITS, [{**x, "SCHEMA_TYPE_CODE": "MUD", "GQTYPE": "000"} for x in records]
    )
    whole = side(tmp_path / "whole", UNITS, [[{**x, "GQTYPE": 0} for x in records]], "MDF_UNIT")
    parts = tmp_path / "parts" / "MDF_UNIT"
    parts.mkdir(parents=True)
    for name, text in {"0_metadata": ["# Records: 3"], "1_header": [header]}.items():
        save(parts / name, text)
    save(parts / "part-0", rows[:1])
    with pytest.raises(ValueError, match="its notes say 3 records, but it has 1"):
        reader.read(whole, parts.parent)
    save(parts / "part-1", rows[1:])
    one, other, _ = reader.read(whole, parts.parent)
    assert one.tolist() == other.tolist() == [[1, 2, 1, 2]]
    (parts / "1_header").unlink()
    with pytest.raises(ValueError, match="needs its header row"):
        reader.read(parts.parent, parts.parent)


def test_persons_are_not_compared_with_units_nor_past_the_limit(tmp_path, monkeypatch):
    persons = side(tmp_path / "persons", PERSONS, [[{"QAGE": age} for age in range(9)]])
    with pytest.raises(ValueError, match="has another layout"):
        reader.read(persons, side(tmp_path / "units", UNITS, [[{}]], "MDF_UNIT.txt"))
    monkeypatch.setattr(mdf_matrix, "MAX_COUNTS", 17)
    with pytest.raises(ValueError, match="2 runs of at least 9 cells"):
        reader.read(persons, persons)
