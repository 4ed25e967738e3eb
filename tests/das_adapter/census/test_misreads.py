"""Tables that were once refused or, worse, read as something else."""

import io

import pandas
import pyreadstat
import pytest

import das_adapter
from das_adapter.census import records
from das_adapter.census.read import read_census
from das_adapter.census.sheets import readstat
from dpcheck.errors import InputError
from stats.tables import text
from support.census_files import household, person, save
from support.wide_tables import write_zip

PLACES = "TABBLKST,TABBLKCOU,TABTRACTCE,TABBLKGRPCE,TABBLK"


@pytest.fixture
def read(tmp_path):
    return lambda lines, **options: read_census(save(tmp_path / "data", lines), **options)


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (["county,tract,pop", "001,000100,40", "001,000200,25"], ("county,tract", "pop")),
        (
            ["state,tract,STATE,TRACT,P001001", "1,1,99,000100,40", "1,1,99,000200,25"],
            ("STATE,TRACT", "P001001"),
        ),
        (
            [
                "FILEID,STUSAB,SUMLEV,GEOVAR,GEOCOMP,CHARITER,LOGRECNO,STATE,COUNTY,TRACT,P0010001",
                "PLST,ZZ,140,00,00,000,0000001,99,001,000100,40",
                "PLST,ZZ,140,00,00,000,0000002,99,001,000200,25",
            ],
            ("STATE,COUNTY,TRACT", "P0010001"),
        ),
    ],
    ids=["totals", "both cases", "joined summary files"],
)
@pytest.mark.parametrize("algorithm", [2018, 2020])
def test_totals_need_no_attributes(tmp_path, lines, options, algorithm):
    result = das_adapter.run(
        data=save(tmp_path / "data", lines),
        geography=options[0].split(","),
        count=options[1],
        algorithm=algorithm,
        epsilon=10**6,
    )
    assert (result.counts.tolist(), result.census.leaves.parts) == (
        [[40], [25]],
        ("000100", "000200"),
    )


def test_a_geoid_stands_for_the_columns_of_a_ppmf(read):
    header = "VOTING_AGE,CENHISP,CENRACE,HU100,COUNT"
    rows = {"990010001001000": "2,1,01,9,30", "990010001001001": "1,1,02,3,10"}
    split = [f"99,001,000100,1,{geoid[11:]},{row}" for geoid, row in rows.items()]
    expected = read([f"{PLACES},{header}", *split], frame=True)
    for prefix in "", "1000000US":
        lines = [f"GEOID20,{header}", *(f"{prefix}{geoid},{row}" for geoid, row in rows.items())]
        census = read(lines, frame=True)
        assert (census.sha256, census.frame.sha256) == (expected.sha256, expected.frame.sha256)


def test_a_three_digit_type_of_group_quarters_is_read(read):
    codes = ["000", "", "104", "203", "301", "405", "501", "602", "701", "904"]
    header = "TABBLKST,GQTYPE,QAGE,CENHISP,CENRACE"
    census = read([header, *(f"99,{code},85,1,01" for code in codes)])
    assert census.counts.reshape(8, -1).sum(axis=1).tolist() == [2, 1, 1, 1, 1, 1, 1, 2]
    assert read([header, "99,3,85,1,01"]).axis("hhgq") is None


def test_a_nursing_facility_gets_no_minors(tmp_path):
    rows = ["1000,000,40,1,01,20", "1000,000,9,1,01,15", "1001,301,85,1,01,30"]
    lines = [f"{PLACES},GQTYPE,QAGE,CENHISP,CENRACE,COUNT", *(f"99,001,000100,1,{r}" for r in rows)]
    result = das_adapter.run(data=save(tmp_path / "data", lines), algorithm=2020, epsilon=1, seed=1)
    facility = result.counts[1].reshape(8, 2, -1).sum(axis=2)
    assert facility[3, 1] == facility.sum() > 0


@pytest.mark.parametrize(
    ("header", "rows", "warning"),
    [
        ("CASEID,PERNUM", "1,1 1,1 1,1 2,1 2,1 3,1 3,1 3,1", "3 persons have 8 rows"),
        ("CASEID,PERNUM", "1,1 1,2 2,1", None),
        ("SERIAL,AGE", "1,30 1,31", None),
        ("YEAR,SERIAL,PERNUM", "2019,1,1 2020,1,1", None),
        ("YEAR,SERIAL,PERNUM,CPSIDP", "2019,1,1,77 2020,5,1,77", "By CPSIDP, 1 person has 2 rows"),
        ("CPSIDP", "0 0 5", None),
        ("SERIALNO,SPORDER", "A,1 B,1 A,01", "2 persons have 3 rows"),
        ("Person ID,wave", "a,1 a,2 ,1 ,1", "1 person has 2 rows"),
        ("hhid,pid", "1,1 2,1 2,2", None),
        ("hhid,pid", "1,1001 2,1001", "By pid, 1 person has 2 rows"),
        ("id", "1 2 2", "up to 2 times the stated epsilon, or 4 times the stated rho"),
    ],
)
def test_a_person_with_several_rows_is_warned_of(read, header, rows, warning):
    lines = [f"zone,{header}", *(f"west,{row}" for row in rows.split())]
    found = [w for w in read(lines, geography="zone").reading.warnings if "another person" in w]
    assert [warning in each for each in found] == [True] * bool(warning)


@pytest.mark.parametrize("order", [(0, 1, 2, 3, 4, 5), (0, 1, 4, 2, 5, 3)])
def test_a_person_twice_in_a_1940_file_is_warned_of(read, monkeypatch, order):
    def numbered(serial, number):
        start, end = records.FIELDS["PERNUM"]
        return f"{person(serial)[:start]}{number:04}{person(serial)[end:]}"

    monkeypatch.setattr(text, "BLOCK_BYTES", 600)
    lines = [household(1), *(numbered(1, n) for n in (1, 2, 1)), household(2), numbered(2, 1)]
    (warning,) = read([lines[at] for at in order]).reading.warnings
    assert "3 persons have 4 rows" in warning
    assert not read([lines[at] for at in order if at != 3]).reading.warnings


@pytest.mark.parametrize("log", ["_delta_log/0.json", ".hoodie/a", "metadata/v1.metadata.json"])
@pytest.mark.parametrize("given", ["", "lake", "lake/t", "lake/t/a=1"])
@pytest.mark.parametrize("is_zipped", [False, True])
def test_a_table_that_keeps_old_versions_is_refused(tmp_path, log, given, is_zipped):
    pandas.DataFrame({"zone": [1]}).to_parquet(part := io.BytesIO())
    files = {f"lake/t/a=1/{n}.parquet": part.getvalue() for n in (0, 1)} | {f"lake/t/{log}": b"{}"}
    holder = tmp_path / "holder"
    if is_zipped:
        write_zip(holder, files)
    for name, content in () if is_zipped else files.items():
        (holder / name).parent.mkdir(parents=True, exist_ok=True)
        (holder / name).write_bytes(content)
    with pytest.raises(InputError, match=r"t: an? \w+ table keeps the parts of old versions"):
        read_census(holder / given, geography="zone")


@pytest.mark.parametrize("encoding", ["latin-1", "latin_1", "ISO-8859-1", "cp1252", "windows-1252"])
@pytest.mark.parametrize(
    "write", [pyreadstat.write_dta, pyreadstat.write_sav, pyreadstat.write_xport]
)
def test_pythons_names_of_encodings_serve_for_binary_tables(tmp_path, write, encoding):
    write(pandas.DataFrame({"zone": ["Do#a Ana"]}), path := tmp_path / "table")
    path.write_bytes(path.read_bytes().replace(b"Do#a", "Doña".encode("latin-1")))
    assert read_census(path, geography="zone", encoding=encoding).leaves.codes == ("Doña Ana",)


def test_a_pyreadstat_that_counts_deleted_rows_is_not_used(tmp_path, monkeypatch):
    (tmp_path / "t").write_bytes(b"\0" * 12 + b"\xc2\xea\x81\x60" + b"\0" * 600)
    assert readstat.kind_of((tmp_path / "t").read_bytes()).name == "SAS"
    monkeypatch.setattr(pyreadstat, "__version__", "1.3.5")
    with pytest.raises(InputError, match=r"pyreadstat 1\.3\.5 counts the rows .* deleted"):
        read_census(tmp_path / "t", geography="zone")
