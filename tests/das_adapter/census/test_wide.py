"""Tables P1 to P5 with a row for each unit, as each publisher gives them."""

import json
import random

import numpy as np
import pandas
import pyreadstat
import pytest

import das_adapter
from das_adapter.census.read import read_census
from dpcheck.errors import InputError
from support import wide_tables as wide
from support.census_files import SAVED_AS, assert_same_census, save
from support.summary_files import BLOCKS, COUNTS, write_summary_files

BY_GEOID = {"GEOID": "{GEOID}"}


@pytest.fixture(scope="module")
def summary_files(tmp_path_factory):
    return write_summary_files(tmp_path_factory.mktemp("wide") / "pl")


@pytest.fixture(scope="module")
def units(summary_files):
    return wide.units_in(summary_files)


@pytest.fixture(scope="module")
def census(summary_files):
    return read_census(summary_files, down_to="block")


@pytest.fixture
def read(tmp_path):
    def reading(rows, **options):
        return read_census(wide.write_csv(tmp_path / "data.csv", rows), **options)

    return reading


@pytest.mark.parametrize("kind", wide.KINDS)
def test_each_publishers_tables_give_the_census(tmp_path, units, census, kind):
    found = read_census(kind(tmp_path, units), down_to="block")
    assert_same_census(found, census)
    np.testing.assert_array_equal(found.counts, COUNTS.reshape(len(BLOCKS), -1))
    assert (found.format, found.reading.warnings) == (census.format, ())


@pytest.fixture(scope="module")
def providence_runs():
    return {}


@pytest.mark.parametrize("kind", wide.KINDS)
@pytest.mark.parametrize("algorithm", [2020, pytest.param(2018, marks=pytest.mark.long)])
def test_providence_gives_the_same_seeded_counts(
    real_data, providence_runs, tmp_path, kind, algorithm
):
    def run(data, out):
        result = das_adapter.run(data=data, algorithm=algorithm, seed=7, out=tmp_path / out)
        return result.census.sha256, (tmp_path / out / "counts.csv").read_bytes()

    folder = real_data("providence-2018")
    if algorithm not in providence_runs:
        providence_runs[algorithm] = run(folder, "first")
    (tmp_path / "in").mkdir()
    assert run(kind(tmp_path / "in", wide.units_in(folder)), "out") == providence_runs[algorithm]


def test_providence_has_the_same_public_facts(real_data, tmp_path):
    folder = real_data("providence-2018")
    frame, units = read_census(folder, frame=True).frame, wide.units_in(folder)
    joined = read_census(wide.joined_summary_files(tmp_path, units), frame=True).frame
    assert joined.sha256 == frame.sha256
    extract = read_census(wide.nhgis(tmp_path, units), frame=True).frame
    homes = [int(unit["H1", 1]) for unit in sorted(wide.at_level(units), key=lambda u: u["GEOID"])]
    assert (extract.units[:, 0].tolist(), {*extract.place}) == (homes, {59000})
    np.testing.assert_array_equal(extract.units[:, 1:], frame.units[:, 1:])


@pytest.mark.parametrize("form", SAVED_AS)
def test_the_way_a_download_was_saved_changes_nothing(tmp_path, units, census, form):
    answer = wide.api_2020(tmp_path, units).read_text()
    for text in wide.data_census_gov_text(units), answer, f"# Saved today\n{answer}":
        (tmp_path / "saved").write_bytes(SAVED_AS[form](text))
        assert_same_census(read_census(tmp_path / "saved", down_to="block"), census)


@pytest.mark.parametrize("delimiter", ",;\t| ")
def test_delimiters_titles_and_labels_change_nothing(tmp_path, units, census, delimiter):
    header, *rows = wide.table_of(wide.at_level(units), BY_GEOID, wide.api_name)
    labels = [["Geography", *["Total"] * len(header[1:])], ["-", *["persons"] * len(header[1:])]]
    title = [["Race", "by", "state", "county", "tract", "block"], []]
    lines = [*title, header, *labels, *rows[:2], header, *labels, *rows[2:]]
    (tmp_path / "saved").write_text(wide.as_csv(lines, delimiter=delimiter))
    assert_same_census(read_census(tmp_path / "saved", down_to="block"), census)


@pytest.mark.parametrize(
    "write",
    [
        pandas.DataFrame.to_parquet,
        pyreadstat.write_dta,
        pyreadstat.write_sav,
        lambda table, path: table.to_csv(path, compression="xz", float_format="%.18e"),
    ],
)
def test_typed_containers_are_read(tmp_path, units, census, write):
    header, *rows = wide.table_of(units, BY_GEOID)
    write(pandas.DataFrame(rows, columns=header).astype(float), tmp_path / "table")
    assert_same_census(read_census(tmp_path / "table", down_to="block"), census)


_WITHOUT_HISPANIC_RACES = np.concatenate([COUNTS[:, :, 1].sum(2)[..., None], COUNTS[:, :, 0]], 2)
FEWER = {
    "P2 P4": (["voting_age", "hispanic_or_race"], _WITHOUT_HISPANIC_RACES),
    "P1 P2 P4": (["voting_age", "hispanic_or_race"], _WITHOUT_HISPANIC_RACES),
    "P1 P2": (["hispanic", "race"], COUNTS.sum(axis=1)),
    "P1 P3": (["voting_age", "race"], COUNTS.sum(axis=2)),
    "P2": (["hispanic_or_race"], _WITHOUT_HISPANIC_RACES.sum(axis=1)),
    "P1": (["race"], COUNTS.sum(axis=(1, 2))),
    "P3 P4": (["voting_age", "hispanic", "race"], COUNTS[:, 1]),
    "P0020001 P0020002 P0040001 P0040003": (["voting_age", "hispanic"], COUNTS.sum(axis=3)),
    "P0010001 P0010003 P0030001": (["voting_age"], COUNTS.sum(axis=(2, 3))),
    "P0020002 P0020003": (["hispanic"], COUNTS.sum(axis=(1, 3))),
    "P0010001": ([], COUNTS.sum(axis=(1, 2, 3))),
}


@pytest.mark.parametrize("given", FEWER)
def test_fewer_tables_give_what_they_determine(tmp_path, units, given):
    header, *rows = wide.table_of(wide.at_level(units), BY_GEOID)
    kept = [
        at for at, name in enumerate(header) if {name, f"{name[0]}{name[3]}"} & {*given.split()}
    ]
    table = [[row[at] for at in (0, *kept)] for row in (header, *rows)]
    data, out = wide.write_csv(tmp_path / "data.csv", table), tmp_path / "out"
    result = das_adapter.run(data=data, algorithm=2020, epsilon=10**6, tables=True, out=out)
    names, counts = FEWER[given]
    assert [attribute.name for attribute in result.census.attributes] == names
    np.testing.assert_array_equal(result.census.counts, counts.reshape(len(BLOCKS), -1))
    assert "the columns determine" in str(result)

    written = pandas.read_csv(out / "tables.csv", dtype=str).query("SUMLEV == '750'")
    truth = pandas.DataFrame(rows, columns=header)[written.columns.drop("SUMLEV")]
    assert written.drop(columns="SUMLEV").values.tolist() == truth.values.tolist()
    if "beyond that was not used" not in str(result):
        assert set(table[0]) <= set(written.columns)
    if given != "P3 P4":
        assert read_census(out, frame=True).sha256 == result.census.sha256


@pytest.mark.parametrize(
    ("geoids", "codes"),
    [
        (["0400000US44", "6"], None),
        (["44", "6"], ["06", "44"]),
        (["0500000US44007", "G0600370"], ["06037", "44007"]),
        (["6037", "44007.0"], ["06037", "44007"]),
        (["6037101110", '="44007000101"'], ["06037101110", "44007000101"]),
        (["10001040100", "10001040201"], ["10001040100", "10001040201"]),
        (["60371011101", "60371011102"], ["060371011101", "060371011102"]),
        (["10010201001", "440070001011"], ["010010201001", "440070001011"]),
        (["7500000US440070001011000"], ["4400700010111000"]),
        (["1600000US4459000", "1600000US4419180"], ["44/19180", "44/59000"]),
        (["44007442879", "44007ZZZZZZ"], ["44/007/442879", "44/007/ZZZZZZ"]),
    ],
)
def test_a_geoid_of_any_level_is_split(read, geoids, codes):
    rows = [["GEO_ID", "P1_001N"], *([geoid, 3] for geoid in geoids)]
    census = read(rows, frame=True)
    assert (list(census.leaves.codes), census.persons) == (codes or ["06", "44"], 3 * len(geoids))
    is_guess = len(geoids[0]) == 11 and len(census.leaves.codes[0]) == 12
    assert any("lost their first zero" in each for each in census.reading.warnings) == is_guess


LEVELS = [
    ["SUMLEV", "GEOCOMP", "GEOID", "STATE", "COUNTY", "P0010001"],
    ["40", "00", "44", "44", "", 100],
    ["50", "00", "44007", "44", "007", 65],
    ["50", "00", "44009", "44", "009", 35],
    ["140", "00", "44007000100", "44", "007", 40],
    ["140", "00", "44007000200", "44", "007", 25],
]


@pytest.mark.parametrize("first", [0, 2], ids=["by SUMLEV", "by GEOID"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"count": "P0010001"},
        {"geography": "STATE,COUNTY"},
        {"geography": "STATE,COUNTY", "count": "P0010001"},
        {"geography": "GEOID", "count": "P0010001"},
    ],
)
def test_several_summary_levels_are_counted_once(read, first, options):
    census = read([row[first:] for row in LEVELS], **options)
    # Codes of one's own may differ in length, so there a county without tracts is a place too.
    assert census.persons == (100 if first and "geography" in options else 65)
    assert any("counted twice" in note for note in census.reading.notes)
    if "geography" not in options:
        assert [warning[:20] for warning in census.reading.warnings] == ["The persons of 44009"]


def test_parts_of_a_unit_and_other_units_are_left_out(read):
    others = [["140", "01", *LEVELS[-1][2:]], ["160", "00", "4459000", "44", "", 9]]
    assert read([*LEVELS, *others]).persons == 65


def test_own_codes_that_differ_in_length_are_all_counted(read):
    rows = [["GEOID", "n"], ["12", 1], ["44007", 2], ["7", 4]]
    assert read(rows, geography="GEOID", count="n").persons == 7


def test_wide_tables_may_have_places_of_ones_own(read, units):
    rows = wide.table_of(wide.at_level(units), {"ward": "{COUNTY}"})
    rows[1][0] = "1"
    rows.insert(1, ["Name of the ward", *["Persons"] * len(rows[0][1:])])
    census = read(rows, geography="ward")
    assert census.leaves.codes == ("001", "003")
    np.testing.assert_array_equal(census.counts, [COUNTS[:3].sum(0).ravel(), COUNTS[3].ravel()])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["GEOID,P1_001N", "44007,5", "44007,5"], "line 3: county 44007 already has a row, at"),
        (["GEOID,P1_001N", "440070001011000,"], "line 2: P1_001N is ''; expected a whole"),
        (["GEOID,P1_001N", "44007,5", "Total,5"], "line 3: in GEOID, 'Total' is not a GEOID"),
        (["GEOID,P1_001N", "4.4007E+14,5"], "line 2: in GEOID, .* has been rounded"),
        (["GEOID,P1_001N", "1400000US44007,5"], "not the 11-digit GEOID of a tract"),
        (["GEOID,P1_001N", "860Z200US02903,5"], "summary level 860, whose GEOIDs are not split"),
        (["GEOID,P1_003N", "44007,5"], "P0010003 do not say how many persons"),
        (["ward,P1_001N", "a,5"], "no GEOID.*--geography"),
        (["GEOID,P1_001N,P0010001", "44007,5,5"], "columns 2 and 3 are both P0010001"),
        (["GEOID,P1_001N,P5_017N", "44007,5,5"], "P5_017N is no cell.*DHC"),
        (["GEOID,P2_001N,P2_002N", "Geography,Total,Urban", "44007,5,5"], "counts urban persons"),
        (
            ["GEOID,P2_001N,P2_002N,P2_003N", "440070001011000,6,2,3"],
            "line 2: in block 440070001011000, P2_001N is 6, but the other cells make it 5",
        ),
        (
            ["GEOID,P1_001N,P3_001N", "44007,5,7"],
            "P3_001N is too large, .* -2 persons with voting_age=under 18",
        ),
        (['[["P1_001N","state"],', '["5","44"],', '["5","0'], "row 3: the JSON is damaged"),
        (['[["P1_001N","state"],', '[null,"44"]]'], "row 2: P1_001N is ''"),
        (["GISJOIN,U7B001", "G440,5"], "put its codebook, data_codebook.txt, beside it"),
    ],
)
def test_a_bad_wide_table_is_placed(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read_census(save(tmp_path / "data.csv", lines))


@pytest.mark.parametrize(
    ("other", "outcome"),
    [
        (["GEOID,P1_001N", "44009,3"], 15),
        (["GEOID,P1_001N", "44007,5"], 12),
        (["GEOID,P1_001N", "44,12"], 12),
        (["GEOID,P1_001N", "44007,6"], "P1_001N is 5, but in .*b.csv it is 6"),
        (["GEOID,P3_001N", "44007,4"], "b.csv has no row for county 44001"),
        (["GEOID,P1_001N", "4400x,3"], "b.csv, line 2: in GEOID"),
    ],
)
def test_files_are_joined_and_nobody_is_lost_or_doubled(tmp_path, other, outcome):
    save(tmp_path / "a.csv", ["GEOID,P1_001N", "44001,7", "44007,5"])
    save(tmp_path / "b.csv", other)
    if isinstance(outcome, int):
        assert read_census(tmp_path).persons == outcome
    else:
        with pytest.raises(InputError, match=outcome):
            read_census(tmp_path)


def test_records_are_read_before_the_tables_beside_them(tmp_path):
    save(tmp_path / "a.csv", ["GEOID,P1_001N", "44001,7"])
    save(tmp_path / "b.csv", ["TABBLKST,VOTING_AGE,CENHISP,CENRACE", "44,1,1,01"])
    census = read_census(tmp_path)
    assert census.persons == 1 and "b.csv was read, and not a.csv" in census.reading.warnings[0]


def test_the_tables_of_another_product_are_not_taken_for_these(tmp_path, units):
    texts = wide.nhgis_texts(units)
    texts = {name: text.replace("P.L. 94-171 Redistricting", "DHC") for name, text in texts.items()}
    census = read_census(wide.write_zip(tmp_path / "dhc.zip", texts))
    assert (census.attributes, census.persons) == ((), COUNTS.sum())


@pytest.mark.parametrize("kind", [wide.api_2020, wide.joined_summary_files])
def test_a_subsample_keeps_whole_blocks_and_no_sums(tmp_path, units, census, kind):
    out = tmp_path / "part.csv"
    taken = das_adapter.subsample(
        data=kind(tmp_path, units), fraction=0.5, down_to="block", seed=1, out=out
    )
    part = read_census(out, down_to="block")
    rows = [census.leaves.codes.index(code) for code in part.leaves.codes]
    assert (len(out.read_text().splitlines()), taken.persons) == (3, part.persons)
    np.testing.assert_array_equal(part.counts, census.counts[rows])


_SCRAPS = [*'0179 ,;|\t\n"[]-.eGé\0', "US", "1e+14", "null", "P1_001N", "SUMLEV", "9" * 30, ""]


def _samples(units):
    few = {"P1": 1, "P2": 3, "P3": 1, "P4": 3, "H1": 1}
    small = [
        {k: v for k, v in unit.items() if isinstance(k, str) or k[1] <= few[k[0]]} for unit in units
    ]
    parts = {name: f"{{{name}}}" for name in ("SUMLEV", "STATE", "COUNTY", "TRACT", "BLOCK")}
    yield wide.data_census_gov_text(small)
    yield wide.as_csv(wide.table_of(small, parts))
    yield wide.as_csv(wide.table_of(small, BY_GEOID))
    yield wide.as_csv(wide.table_of(units, BY_GEOID))
    yield json.dumps(wide.table_of(small, parts, wide.api_name))
    rows = "990010001001000,2,1,01,30,Block 1000 of tract 1", "99001,1,1,02,10,The whole county"
    yield "\n".join(["GEOID20,VOTING_AGE,CENHISP,CENRACE,COUNT,NAME", *rows])


@pytest.mark.parametrize("sample", range(6))
def test_a_damaged_table_gives_a_census_or_one_message(tmp_path, units, sample):
    text, rng, path = list(_samples(units))[sample], random.Random(sample), tmp_path / "data"
    outcomes = set()
    for _ in range(80):
        damaged = text
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(damaged) + 1)
            cut = rng.choice([0, 1, 1, 2, 9, 5000])
            damaged = damaged[:at] + rng.choice(_SCRAPS) + damaged[at + cut :]
        path.write_text(damaged, encoding="utf-8")
        options = rng.choice(
            [{}, {}, {"frame": True}, {"geography": "GEOID"}, {"count": "P0010001"}]
        )
        try:
            census = read_census(path, **options)
        except InputError as error:
            assert str(path) in str(error) and str(error).isprintable()
            outcomes.add("message")
        else:
            assert census.counts.shape == (census.leaves.size, census.cells)
            assert census.counts.min() >= 0
            outcomes.add("census")
    assert outcomes == {"census", "message"}
