"""What a row stands for, which rows are labels, and which codes are one: nothing is silent."""

import gzip
import json

import pytest

from das_adapter.census.read import read_census
from das_adapter.job import Job
from dpcheck.errors import InputError
from support.census_files import assert_same_census, household, person, save

TOWNS = ["West,Alba,f,1200", "West,Alba,m,1100", "East,Cove,f,900", "East,Cove,m,800"]
OWN = {"geography": ["region", "town"], "attributes": ["sex"]}
FLAGS = ("--geography", "region,town", "--attributes", "sex")
PPMF = "TABBLKST,TABBLKCOU,VOTING_AGE,CENHISP,CENRACE"


@pytest.fixture
def read(tmp_path):
    return lambda lines, **options: read_census(save(tmp_path / "data", lines), **options)


@pytest.fixture
def towns(tmp_path):
    return save(tmp_path / "towns.csv", ["region,town,sex,population", *TOWNS])


def test_a_named_count_is_the_same_as_one_called_count(read, towns):
    census = read_census(towns, count=" Population", **OWN)
    assert_same_census(census, read(["region,town,sex,COUNT", *TOWNS], **OWN))
    assert (census.persons, census.reading.count_column) == (4000, "population")
    assert census.reading.notes == census.reading.warnings == ()


def test_the_count_column_tells_experiments_apart(towns):
    # The hashes that version 1.0.0 gave: its trial folders are kept under them.
    assert Job(data=towns, **OWN).census.sha256.startswith("b6e407be")
    assert Job(data=towns, count="population", **OWN).census.sha256.startswith("ec6e442a")


@pytest.mark.parametrize(
    "command",
    [
        ("run",),
        ("audit",),
        ("subsample", "--fraction", 1),
        ("trials", "--trials", 1, "--runs", 2, "--permutations", 9, "--jobs", 1),
    ],
    ids=lambda command: command[0],
)
def test_every_command_says_that_a_row_is_one_person(cli, towns, tmp_path, command, blunt_trials):
    def said(out, *flags):
        done = cli("das", *command, "--data", towns, *FLAGS, "--seed", 1, "--out", out, *flags)
        assert done.exit_code in (0, 3), done.output
        return " ".join(done.stdout.split())

    outputs = [
        said(tmp_path / "a"),
        said(tmp_path / "a", "--json", *["--force"] * (command[0] != "trials")),
    ]
    outputs += [page.read_text() for page in tmp_path.glob("a/report.html")]
    for output in outputs:
        assert "each row is one person. Not read: population." in output
        assert "pass --count population" in output
    assert "--count population" in json.dumps(json.loads(outputs[1])["warnings"])
    if command[0] != "trials":
        assert "each row" not in said(tmp_path / "b", "--count", "population")


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        *(
            (name, [5, 5, 5, 5], "a count")
            for name in ("POP20", "TotalPop", "n", "Freq", "P1_001N")
        ),
        *((name, [5, 5, 5, 5], "a survey weight") for name in ("PERWT", "PWGTP", "wt_final")),
        ("einwohner", [12, 7, 30, 7], "a count"),
        ("faktor", [12.5, 7.25, 30, 7], "a survey weight"),
        *((name, [12, 7, 30, 9], None) for name in ("age", "person_id", "county", "Income")),
        ("x", [0, 1, 2, 3], None),
        ("x", [0, 1, 1, 0], None),
        ("x", ["07", "12", "31", "07"], None),
        ("population", ["urban", "rural", "urban", "urban"], None),
    ],
)
def test_what_looks_like_a_count_or_a_weight(read, name, values, kind):
    rows = [f"{row.rpartition(',')[0]},{value}" for row, value in zip(TOWNS, values, strict=True)]
    reading = read([f"region,town,sex,{name}", *rows], **OWN).reading
    assert reading.unread_columns == (name,)
    assert [warning.split(",")[0] for warning in reading.warnings] == (
        [f"The column {name} looks like {kind}"] if kind else []
    )


def test_numbers_in_a_table_of_persons_are_no_count(read):
    rows = [f"West,Alba,{'fm'[n % 2]},{n % 7}" for n in range(50)]
    assert read(["region,town,sex,rooms", *rows], **OWN).reading.warnings == ()


def test_a_count_as_an_attribute_and_a_weight_as_a_count(read, towns):
    census = read_census(towns, geography="region", attributes="sex,population")
    assert "move it from --attributes to --count" in census.reading.warnings[0]
    census = read(["region,town,sex,PERWT", *TOWNS], count="PERWT", **OWN)
    assert "not a respondent who stands for many" in census.reading.warnings[0]


def test_a_count_that_cannot_be_used_is_refused(read, towns):
    with pytest.raises(InputError, match="missing column POP; the header has"):
        read_census(towns, count="POP", **OWN)
    with pytest.raises(InputError, match="already a level or an attribute"):
        read_census(towns, count="sex", **OWN)
    with pytest.raises(InputError, match="leave out --count"):
        read([household(1), person(1)], count="N")
    with pytest.raises(InputError, match="--count names a column of --data"):
        _ = Job(count="N").census


def test_alaska_with_its_count_under_another_name(real_data, read):
    header, *rows = gzip.decompress(real_data("alaska-2000-blocks.csv.gz").read_bytes()).split()
    lines = [header.decode().replace("COUNT", "X7"), *map(bytes.decode, rows)]
    assert "pass --count X7" in read(lines[:1000]).reading.warnings[0]
    assert read(lines, count="X7").persons == 626_932


@pytest.mark.parametrize(
    ("header", "labels", "rows"),
    [
        ("AREA,SUB,SEX", ["Area code,Subarea code,Sex of person"], ["1,1,1", "1,2,2", "2,1,1"]),
        ("a,b,c", ["Gebiet,Ort,Geschlecht", "code,number,category"], ["1,1,1", "1,2,NA"]),
        ("a,b,c,COUNT", ["Area,Place,Gender,Total:"], ["West,Alba,f,3", "East,Cove,m,4"]),
        ("a,b,c,index,from", ["Gebiet,Ort,Alter,0,ACS"], ["1,1,1,1,ACS", "1,2,2,2,ACS"]),
        ("a,b,c", ["Gebiet,Ort,"], ["1,1,1", "1,2,2"]),
        ("GISJOIN,b,c", ["GIS Join Match Code,Place,Gender"], ["G01,Alba,f"]),
        ("GEO_ID,NAME,c,", ["Geography,Geographic Area Name,2020,"], ["0400000US01,Alabama,f,"]),
        ("region,town,sex", ["Region name,Town name,Sex"], ["West,Alba,f", "East,Cove,m"]),
        ("region,b,c", ["Region name,Place,Gender"], ["West,Alba,f", "East,Cove,m"] * 10),
    ],
)
def test_labels_under_the_header_are_no_person(read, header, labels, rows):
    names = header.split(",")
    options = {"geography": names[:2], "attributes": names[2:3]}
    census = read([header, *labels, *rows], **options)
    assert_same_census(census, read([header, *rows], **options))
    assert "line 2 labels the columns" in census.reading.notes[0]


def test_labels_under_a_known_header(read):
    census = read([PPMF, "State,County,Voting age,Origin,Race", "02,013,1,1,01"])
    assert (census.persons, census.leaves.codes) == (1, ("02013",))


@pytest.mark.parametrize(
    ("first", "is_doubtful"),
    [
        ("Capital region,Old town,f", False),
        ("Abroad,Elsewhere,f", False),
        ("unknown,missing,other", False),
        ("Abroad,9,diverse", False),
        ("X,Elsewhere,other", True),
        ("withheld,withheld,withheld", True),
    ],
)
def test_an_odd_first_row_is_still_counted(read, first, is_doubtful):
    census = read(["region,town,sex", first, "1,1,f", "1,2,m"], **OWN)
    assert census.persons == 3
    assert any("may be labels" in warning for warning in census.reading.warnings) == is_doubtful


@pytest.mark.parametrize(
    "pair", [("100", "1E2"), ("10", "1e1"), ("0", "0E5"), ("1E2", "1e2"), ("1", "+1"), ("2", "²")]
)
def test_distinct_codes_stay_apart_in_any_order(read, pair):
    rows = [f"{pair[0]},{pair[0]},3", f"{pair[1]},{pair[1]},5"]
    one, other = (
        read(["a,b,COUNT", *r], geography="a", attributes="b") for r in (rows, rows[::-1])
    )
    assert one.counts.tolist() == [[3, 0], [0, 5]]
    assert "kept apart" in one.reading.notes[-1]
    assert_same_census(one, other)


def test_codes_that_are_merged_are_named(read):
    census = read(["a,b", "7,x", "07,x", "100000,x", "1e+05,x"], geography="a", attributes="b")
    assert census.counts.tolist() == [[2], [2]]
    assert census.reading.notes[-1].endswith("the same: '07' and '7'; '100000' and '1e+05'.")
    census = read(["a,b", "1.10569e+14,x"], geography="a", attributes="b")
    assert "may be a longer code that was rounded" in census.reading.warnings[0]
    with pytest.raises(InputError, match="TABBLKCOU is '1E2', not a 3-digit code"):
        read([PPMF, "02,100,1,1,01", "02,1E2,1,1,01"])


def test_voting_age_from_the_age_in_years(read):
    header = PPMF.replace("VOTING_AGE", "QAGE")
    by_age = read([header, *(f"02,013,{age},1,01" for age in (0, 17, 18, 40, 115))])
    assert_same_census(by_age, read([PPMF, *(f"02,013,{c},1,01" for c in (1, 1, 2, 2, 2))]))
    with pytest.raises(InputError, match="line 2: unknown QAGE code '999'"):
        read([header, "02,013,999,1,01"])
