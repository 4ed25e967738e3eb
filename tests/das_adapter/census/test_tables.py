"""PPMF files, Parquet and users' own tables, and counts.csv on the way back in."""

import csv

import numpy as np
import pyarrow
import pyarrow.csv
import pyarrow.parquet
import pytest

from das_adapter.census import limits
from das_adapter.census.read import read_census
from das_adapter.census.synthetic import synthetic_census
from das_adapter.census.write import output_names, write_counts
from dpcheck.errors import InputError
from support.census_files import SAVED_AS, assert_same_census, save

HEADER = "TABBLKST,TABBLKCOU,TABTRACTCE,TABBLKGRPCE,TABBLK,GQTYPE_PL,VOTING_AGE,CENHISP,CENRACE"
ROWS = [
    "02,013,000100,1,1052,0,1,1,01",
    "02,013,000100,1,1052,0,1,1,01",
    "02,013,000100,1,1053,5,2,2,63",
    "02,100,000200,0,0001,0,2,1,07",
]
OWN = ["region,town,sex,age", "West,Doña Ana,f,9", "West,Alba,m,10", "East,Alba,f,10"]
OWN_COLUMNS = {"geography": ["region", "town"], "attributes": ["sex", "age"]}


@pytest.fixture
def read(tmp_path):
    return lambda lines, **options: read_census(save(tmp_path / "data", lines), **options)


def test_a_ppmf_goes_down_to_block_groups_with_the_formats_values(read):
    census = read([HEADER, *ROWS])
    assert census.leaves.codes == ("020130001001", "021000002000")
    assert census.shape == (8, 2, 2, 63)
    cells = census.counts.reshape(2, *census.shape)
    assert (cells[0, 0, 0, 0, 0], cells[0, 5, 1, 1, 62], cells[1, 0, 1, 0, 6]) == (2, 1, 1)
    assert census.describe_cell(6).endswith("hispanic=not Hispanic, race=White+Black")
    assert (census.persons, census.units) == (4, None)
    assert read([HEADER, *ROWS], down_to="block").leaves.size == 3


def _without_zeros(row):
    return ",".join(str(int(field)) for field in row.split(","))


def _each_field(pattern):
    return [HEADER, *(",".join(map(pattern.format, row.split(","))) for row in ROWS)]


REWRITTEN = {
    "semicolons": [line.replace(",", ";") for line in (HEADER, *ROWS)],
    "tabs": [line.replace(",", "\t") for line in (HEADER, *ROWS)],
    "pipes": [line.replace(",", "|") for line in (HEADER, *ROWS)],
    "header case and spaces": [HEADER.title().replace("_", " ").replace(",", " , "), *ROWS],
    "title and blank rows": ["Persons, by block,,,,,,,", "", HEADER, "", *ROWS, ",,,,,,,,"],
    "other order": [HEADER, *reversed(ROWS)],
    "columns reversed": [",".join(line.split(",")[::-1]) for line in (HEADER, *ROWS)],
    "zeros dropped": [HEADER, *map(_without_zeros, ROWS)],
    "floats": _each_field("{}.0"),
    "kept as text": _each_field('="{}"'),
    "quoted": _each_field('"{}" '),
    "joined files": [HEADER, *ROWS[:2], HEADER, *ROWS[2:]],
    "short names": [HEADER.replace("CE,", ","), *ROWS],
    "counts": [f"{HEADER},Count", f"{ROWS[0]},2", f"{ROWS[2]},1", f"{ROWS[3]},1", f"{ROWS[3]},0"],
}


@pytest.mark.parametrize("form", REWRITTEN)
def test_the_way_a_ppmf_was_written_changes_nothing(read, form):
    assert_same_census(read(REWRITTEN[form]), read([HEADER, *ROWS]))


@pytest.mark.parametrize("form", SAVED_AS)
def test_the_way_a_table_was_saved_changes_nothing(read, tmp_path, form):
    (tmp_path / "saved").write_bytes(SAVED_AS[form]("\n".join(OWN) + "\n"))
    census = read_census(tmp_path / "saved", **OWN_COLUMNS)
    assert_same_census(census, read(OWN, **OWN_COLUMNS))
    assert any("Windows-1252" in caveat for caveat in census.caveats) == (form == "cp1252")


def test_parquet_is_known_by_its_content(read, tmp_path):
    table = pyarrow.csv.read_csv(save(tmp_path / "in.csv", [HEADER, *ROWS]))
    table = table.set_column(8, "CENRACE", table["CENRACE"].cast("double"))
    pyarrow.parquet.write_table(table, tmp_path / "persons.bin")
    assert_same_census(read_census(tmp_path / "persons.bin"), read([HEADER, *ROWS]))
    holed = table.set_column(8, "CENRACE", pyarrow.array([1, 1, None, 7]))
    pyarrow.parquet.write_table(holed, tmp_path / "persons.bin")
    with pytest.raises(InputError, match="row 3: unknown CENRACE code ''"):
        read_census(tmp_path / "persons.bin")
    (tmp_path / "cut").write_bytes((tmp_path / "persons.bin").read_bytes()[:-30])
    with pytest.raises(InputError, match="cannot be read as a Parquet table"):
        read_census(tmp_path / "cut")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([HEADER, ROWS[0], ROWS[1][:-2] + "64"], "line 3: unknown CENRACE code '64'"),
        ([HEADER, ROWS[0], ROWS[1][:14]], "line 3: the row is cut short"),
        (
            [HEADER, ROWS[0].replace("013", "1013")],
            "line 2: TABBLKCOU is '1013', not a 3-digit code",
        ),
        ([HEADER, ROWS[0].replace("013", "")], "line 2: TABBLKCOU is empty"),
        ([HEADER, ROWS[0].replace("1052", "x")], "line 2: TABBLK is 'x'"),
        ([HEADER.replace("CENHISP", "H"), *ROWS], "line 1: missing column CENHISP"),
        ([HEADER.replace("TABBLKST", "S"), *ROWS], "line 1: missing column TABBLKST"),
        ([HEADER.replace("TABTRACTCE", "T"), *ROWS], "missing column TABTRACTCE or TABTRACT"),
        ([f"{HEADER},CENRACE", f"{ROWS[0]},1"], "columns 9 and 10 are both CENRACE"),
        ([ROWS[0], HEADER, *ROWS], "line 1: a row of data above the header"),
        ([HEADER], "line 1: a header, but no rows"),
        (OWN, "not a 1940, PPMF or P.L. 94-171 file.*--geography"),
    ],
)
def test_a_bad_table_is_placed(read, lines, message):
    with pytest.raises(InputError, match=message):
        read(lines)


@pytest.mark.parametrize("count", ["-1", "2.5", "", "many", "1.000", "1,000", "9" * 13, "9" * 5000])
def test_a_count_that_is_bad_or_ambiguous_is_refused(read, count):
    with pytest.raises(InputError, match="line 2: COUNT is"):
        read([f"{HEADER},COUNT".replace(",", ";"), f"{ROWS[0].replace(',', ';')};{count}"])


@pytest.mark.parametrize("count", ['"1,200"', "1 200", "1200.0", "1.2E+03"])
def test_a_count_may_be_spelled_as_spreadsheets_do(read, count):
    assert read([f"{HEADER},COUNT", f"{ROWS[0]},{count}"]).persons == 1200


def test_a_count_under_another_name_is_pointed_out(read):
    assert (
        "each row is one person. Not read: N" in read([f"{HEADER},N", f"{ROWS[0]},7"]).caveats[-1]
    )


def test_a_table_of_ones_own(read):
    census = read(OWN, **OWN_COLUMNS)
    assert [level.name for level in census.levels] == ["all", "region", "town"]
    assert census.leaves.codes == ("East/Alba", "West/Alba", "West/Doña Ana")
    assert [attribute.labels for attribute in census.attributes] == [("f", "m"), ("9", "10")]
    assert census.counts.tolist() == [[0, 1, 0, 0], [0, 0, 0, 1], [1, 0, 0, 0]]
    assert "The values of sex, age come from the data" in census.caveats[1]
    assert read(OWN, down_to="region", **OWN_COLUMNS).counts.sum(axis=1).tolist() == [1, 2]


def test_own_codes_keep_their_order_and_hash_without_zeros(read):
    padded = read(["zone,kind", "10,a", "02,b", "02,a"], geography="zone", attributes="kind")
    for rows in (["10,a", "2,b", "2,a"], ["2,a", "10,a", "02,b"], ["2.0,a", "1e1,a", "2,b"]):
        census = read(["zone,kind", *rows], geography="zone", attributes="kind")
        assert (census.counts.tolist(), census.sha256) == ([[1, 1], [1, 0]], padded.sha256)


def test_a_title_that_lists_columns_is_not_the_header(read):
    titled = read(["Persons by region, sex, age", *OWN], **OWN_COLUMNS)
    assert_same_census(titled, read(OWN, **OWN_COLUMNS))


def test_geocodes_that_a_spreadsheet_rounded_are_refused(read):
    with pytest.raises(InputError, match=r"line 2: geoid is .*: a spreadsheet has rounded"):
        read(["geoid,sex", "1.10569E+14,f"], geography="geoid", attributes="sex")


def test_an_overlong_line_is_refused(read):
    with pytest.raises(InputError, match="line 3: the line is too long"):
        read([HEADER, ROWS[0], "," * (limits.MAX_LINE_BYTES + 1)])


def test_spacing_is_merged_and_case_is_pointed_out(read):
    rows = ["a,b", "New York,f", "New\xa0York,f", "New  York,F"]
    census = read(rows, geography="a", attributes="b")
    assert census.counts.tolist() == [[1, 2]]
    assert census.caveats[-1].endswith("kept apart: F, f.")


def test_slashes_do_not_merge_places(read):
    census = read(["a,b,c", "x/y,z,1", "x,y/z,1"], geography="a,b", attributes="c")
    assert len(set(census.leaves.codes)) == 2


@pytest.mark.parametrize(
    ("geography", "attributes", "message"),
    [
        (None, "sex", "--attributes needs --geography"),
        ("region", "height", "missing column height; the header has region, town, sex, age"),
        ("region", "Region", "named twice"),
        ("region", "count", "holds numbers of persons"),
        ([f"g{n}" for n in range(17)], "sex", "the limits are 16 levels"),
    ],
)
def test_bad_column_choices_are_refused(read, geography, attributes, message):
    with pytest.raises(InputError, match=message):
        read(OWN, geography=geography, attributes=attributes)


def test_a_huge_histogram_is_refused_at_the_row_that_makes_it(read):
    lines = ["g,a,b,c", *(f"1,{n},{n},{n}" for n in range(5000))]
    with pytest.raises(InputError, match=f"line 102: .* the limit is {limits.MAX_CELLS:,}"):
        read(lines, geography="g", attributes="a,b,c")


@pytest.mark.parametrize("down_to", ["county", "block_group", "block"])
def test_counts_read_back_with_empty_leaves_kept(read, tmp_path, down_to):
    census = read([HEADER, *ROWS], down_to=down_to)
    counts = census.counts * 3
    counts[-1] = 0
    write_counts(tmp_path / "counts.csv", census, counts)
    back = read_census(tmp_path / "counts.csv", down_to=down_to)
    assert back.leaves.codes == census.leaves.codes
    np.testing.assert_array_equal(back.counts, counts)
    assert output_names(census) == ("counts.csv",)


def test_counts_of_1940_use_its_columns_and_codes(tmp_path):
    census = synthetic_census()
    write_counts(tmp_path / "counts.csv", census, census.counts)
    header, first = (tmp_path / "counts.csv").read_text().splitlines()[:2]
    assert header == "STATEFIP,COUNTY,ENUMDIST,GQTYPE,AGE,HISPAN,RACE,COUNT"
    assert first == f"01,0001,0001,0,17,0,1,{census.counts[0, 0]}"
    np.testing.assert_array_equal(read_census(tmp_path / "counts.csv").counts, census.counts)


def test_labels_never_become_formulas(read, tmp_path):
    columns = {"geography": "=g", "attributes": "a"}
    census = read(["=g,a", "=1+1,@x", "''+y,-3", "-cmd,-3"], **columns)
    write_counts(tmp_path / "counts.csv", census, census.counts)
    with (tmp_path / "counts.csv").open() as stream:
        fields = {field for row in csv.reader(stream) for field in row}
    assert {field for field in fields if field[0] in "=+-@"} == {"-3"}
    assert_same_census(read_census(tmp_path / "counts.csv", **columns), census)


def _margin(census, name):
    by_cell = census.counts.sum(axis=0).reshape(census.shape)
    return (
        np.moveaxis(by_cell, census.axis(name), 0)
        .reshape(by_cell.shape[census.axis(name)], -1)
        .sum(1)
    )


def test_alaska(real_data):
    census = read_census(real_data("alaska-2000-blocks.csv.gz"), down_to="block")
    assert [level.size for level in census.levels] == [1, 1, 27, 158, 532, 11_493]
    assert (census.persons, census.axis("hhgq")) == (626_932, None)
    assert (_margin(census, "voting_age")[1], _margin(census, "hispanic")[1]) == (436_215, 25_852)
    assert census.roll_up(census.counts, 2)[census.levels[2].parts.index("020")].sum() == 260_283


def test_perry_county(real_data):
    census = read_census(real_data("perry-county-2010-ppmf.csv"))
    assert [level.size for level in census.levels] == [1, 1, 1, 3, 12]
    assert (census.persons, _margin(census, "hhgq")[1:].sum()) == (10_588, 708)
    assert (_margin(census, "voting_age")[1], census.levels[3].column) == (8_019, "TABTRACT")
