"""One table gives one census from every container, and a container never hides rows."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas
import pyarrow
import pyarrow.parquet
import pyreadstat
import pytest

import stats
from das_adapter.census.read import fixed_width_file, read_census
from das_adapter.census.sheets import readstat
from das_adapter.census.subsample import subsample
from dpcheck.errors import InputError
from support.census_files import SAVED_AS, assert_same_census, household, person, save

HEADER = ["state", "town", "sex", "age", "persons"]
LABELS = ["State code", "Name of place", "Gender", "Years lived", "Residents"]
ROWS = [
    ["01", "Doña Ana", "f", 9, 1200],
    ["01", "Alba", "m", 10, 0],
    ["02", "Alba", "f", 10, 7],
    ["10", "Cove", "m", 9, 100000],
]
COLUMNS = {"geography": "state,town", "attributes": "sex,age", "count": "persons"}


def text(rows=(HEADER, *ROWS), delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def workbook(merged=(), **sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(stream)
    return stream.getvalue()


def frame(rows=ROWS):
    return pandas.DataFrame(rows, columns=HEADER)


def parquet(table):
    stream = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(table), stream)
    return stream.getvalue()


def assert_is_the_table(census):
    assert census.leaves.codes == ("01/Alba", "01/Doña Ana", "02/Alba", "10/Cove")
    sexes, ages = (attribute.codes for attribute in census.attributes)
    assert (sexes, [*map(int, ages)]) == (("f", "m"), [9, 10])
    assert census.counts.tolist() == [[0] * 4, [1200, 0, 0, 0], [0, 7, 0, 0], [0, 0, 100000, 0]]


@pytest.fixture
def read(tmp_path):
    def read(content, inside="", **options):
        (tmp_path / "data").write_bytes(content)
        return read_census(tmp_path / "data" / inside, **COLUMNS | options)

    return read


PACKED = {
    "gzip": gzip.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "bzip2": bz2.compress,
    "zip": lambda content: zipped({"t.csv": content}),
    "zip with papers": lambda content: zipped(
        {
            "ReadMe.txt": "The columns are\nstate, town, sex, age, persons\n",
            "layout.pdf": b"%PDF\0",
            "__MACOSX/x/._t": b"\0",
            "x/t": content,
        }
    ),
    "gzip in a zip in a zip": lambda content: zipped({"a": zipped({"b": gzip.compress(content)})}),
}
TITLED = (["Persons by town"], [], HEADER, LABELS, *ROWS[:2], [], HEADER, LABELS, *ROWS[2:])


@pytest.mark.parametrize("packing", PACKED)
def test_every_saved_form_reads_alike_in_every_packing(read, packing):
    forms = [encode(text()) for name, encode in SAVED_AS.items() if "gzip" not in name]
    forms += [text(TITLED, delimiter).encode("utf-16") for delimiter in ",;\t|"]
    forms += [parquet(frame()), workbook(table=TITLED)]
    for content in forms[: -1 if "in a zip" in packing else None]:
        assert_is_the_table(read(PACKED[packing](content)))


def test_a_workbook_reads_as_its_sheet_shows(read):
    shifted = [[None, *row] for row in TITLED]
    assert_is_the_table(read(workbook(Notes=[["Source"]], table=[[], *shifted])))
    rows = [HEADER, ROWS[0], [None, *ROWS[1][1:]], *ROWS[2:]]
    assert_is_the_table(read(workbook(merged=["A2:A3"], table=rows)))
    with pytest.raises(InputError, match=r"data/table, line 5: persons is '2\.5'"):
        read(workbook(table=[[], [], HEADER, ROWS[0], [*ROWS[1][:4], 2.5]]))
    with pytest.raises(InputError, match="a spreadsheet has rounded the code"):
        read(workbook(table=[HEADER, [1234567890123456, *ROWS[0][1:]]]))


@pytest.mark.parametrize(
    "content",
    [
        zipped({"a": text(), "b": text()[:-1] + "0"}),
        workbook(a=[HEADER, *ROWS], b=[HEADER, ROWS[0]]),
    ],
    ids=["zip", "workbook"],
)
def test_of_two_tables_the_user_names_one(read, content):
    with pytest.raises(InputError, match=r"more than one table \(a, b\); .* as in .*data/a$"):
        read(content)
    assert_is_the_table(read(content, "a"))
    with pytest.raises(InputError, match="no such file; what is there is a, b"):
        read(content, "c")


def test_a_file_that_was_passed_over_is_named(read):
    census = read(zipped({"part-0": text(), "part-1": text(ROWS)}))
    assert "part-0 was read, and not part-1" in census.reading.warnings[0]


def test_the_1940_file_in_a_zip_with_its_codebook(tmp_path):
    places = {"RECTYPE": (1, "H P"), "LASTH": (159, "H"), "LASTP": (273, "P")}
    variables = "".join(
        f'<var ID="{name}" rectype="{types}"><location StartPos="{at}" EndPos="{at}"/></var>'
        for name, (at, types) in places.items()
    )
    structure = '<fileStrc type="hierarchical"><recGrp recidvar="RECTYPE" rectype="P"/></fileStrc>'
    book = f"<codeBook>{structure}<dataDscr>{variables}</dataDscr></codeBook>"
    data = tmp_path / "all.zip"
    data.write_bytes(zipped({"a.dat": f"{household(1)}\n{person(1)}", "a.xml": book}))
    assert read_census(data).units.sum() == 1  # only the 1940 reader counts dwellings
    assert fixed_width_file(data, None) == data / "a.dat"


def _tar():
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("empty"))
    return stream.getvalue()


def _with_method(content, number):
    return content.replace(b"\x14\0\0\0\x08\0", b"\x14\0\0\0" + bytes([number, 0]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PACKED["xz"](text().encode())[:-9], "xz file is cut short"),
        (bz2.compress(text().encode())[:-9], "bzip2 file is cut short"),
        (zipped({"t": text()})[:-9], "zip file is damaged or cut short"),
        (_with_method(zipped({"t": text()}), 9), "Deflate64; unpack it first"),
        (zipped({"readme.pdf": "x"}), "no table in it"),
        (zipped({"xl/workbook.xml": "<"}), "cannot be read as a workbook"),
        (_tar(), "a tar archive; unpack it first"),
        (b"HEADER RECORD*******LIBRARY", "SAS transport file is cut short"),
        (b"<stata_dta><header>", "cannot be read as Stata data"),
        (text().encode("cp1252") + b"\x81\n", "name its encoding with --encoding"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_container_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("scale", [0, 3, 10])
def test_parquet_decimals(read, scale):
    def decimals(values):
        return pyarrow.array(map(Decimal, values), pyarrow.decimal128(20, scale))

    table = frame().to_dict("list")
    table |= {name: decimals(table[name]) for name in ("age", "persons")}
    assert_is_the_table(read(parquet(table)))


def test_parquet_floats_are_exact_or_refused(read):
    table = frame().to_dict("list") | {"state": [20130001001052.0, 20130001001053.0, 1.0, 1.0]}
    assert read(parquet(table)).levels[1].codes == ("1", "20130001001052", "20130001001053")
    with pytest.raises(InputError, match=r"row 1: .* or a floating-point column has"):
        read(parquet(table | {"state": np.float32(table["state"])}))


def test_a_column_of_shapes_hides_no_warning(read):
    table = frame().to_dict("list") | {"shape": [b"\xff"] * 4, "ring": [[1]] * 4}
    assert "--count persons" in read(parquet(table), count=None).reading.warnings[0]


@pytest.fixture(params=[None, ["state"], ["state", "town"]], ids=str)
def parts(request, tmp_path):
    for rows in (ROWS[:1], ROWS[1:]):
        table = pyarrow.table(frame(rows))
        pyarrow.parquet.write_to_dataset(table, tmp_path / "parts", request.param)
    for name in ("_SUCCESS", ".part-0.crc", "README.md"):
        (tmp_path / "parts" / name).touch()
    return tmp_path / "parts"


def test_a_folder_of_parquet_parts(parts, tmp_path, read):
    assert_is_the_table(read_census(parts, **COLUMNS))
    files = {str(f.relative_to(tmp_path)): f.read_bytes() for f in parts.rglob("*") if f.is_file()}
    assert_is_the_table(read(zipped(files)))
    subsample(data=parts, fraction=1, out=f"{tmp_path}/", **COLUMNS)
    assert_is_the_table(read_census(tmp_path / "parts.parquet", **COLUMNS))
    with pytest.raises(InputError, match="would become a part of the input"):
        subsample(data=parts, fraction=1, out=parts / "more.parquet", **COLUMNS)


def test_no_parquet_part_is_passed_over(parts):
    last = sorted(parts.rglob("*.parquet"))[-1]
    whole = pandas.read_parquet(io.BytesIO(last.read_bytes()))
    for content, message in [
        (parquet(whole.assign(persons=-1)), f"{last.name}, row 1: persons is '-1'"),
        (parquet(whole.drop(columns="age")), "must hold the parts of one table"),
        (b"", f"{last.name} is not Parquet"),
    ]:
        last.write_bytes(content)
        with pytest.raises(InputError, match=message):
            read_census(parts, **COLUMNS)
    (parts / "_delta_log").mkdir()
    with pytest.raises(InputError, match="keeps the parts of old versions"):
        read_census(parts, **COLUMNS)


WRITERS = {
    "Stata, by pandas": lambda table, path: table.to_stata(path, version=118, write_index=False),
    "Stata": pyreadstat.write_dta,
    "SPSS": pyreadstat.write_sav,
    "compressed SPSS": lambda table, path: pyreadstat.write_sav(table, path, compress=True),
    "SAS transport": pyreadstat.write_xport,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_statistical_packages(read, tmp_path, kind):
    WRITERS[kind](frame(), tmp_path / "t")
    assert_is_the_table(read_census(tmp_path / "t", **COLUMNS))
    assert_is_the_table(read(zipped({"t": (tmp_path / "t").read_bytes()})))
    WRITERS[kind](frame([[*map(str, row)] for row in (LABELS, *ROWS)]), tmp_path / "t")
    assert_is_the_table(read_census(tmp_path / "t", **COLUMNS))


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_long_file_is_read_in_stretches(tmp_path, monkeypatch, kind, size):
    monkeypatch.setattr(readstat, "FIRST_ROWS", size)
    monkeypatch.setattr(readstat, "VALUES_AT_ONCE", size * len(HEADER))
    WRITERS[kind](frame(), tmp_path / "t")
    assert_is_the_table(read_census(tmp_path / "t", **COLUMNS))


def test_spss_codes_for_no_answer_stay_apart(tmp_path):
    table = pandas.DataFrame({"a": [1] * 4, "b": [1, 8, 9, None]})
    pyreadstat.write_sav(table, tmp_path / "t", missing_ranges={"b": [8, 9]})
    census = read_census(tmp_path / "t", geography="a", attributes="b")
    assert census.attributes[0].codes == ("1", "8", "9", "")


def test_a_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"SPSS files need .*pip install pyreadstat"):
        read(b"$FL2@(#)")


def _extract(folder, hierarchical):
    """Write usa_1.xml, and return the records. A household has a state and a town."""
    widths = {"RECTYPE": 1, "SERIAL": 8, "state": 2, "town": 8, "sex": 1, "age": 3, "persons": 10}
    types = dict(zip(widths, ["H P", "H P", "H", "H", "P", "P", "P"], strict=True))
    variables, start = "", 1
    for name, width in widths.items():
        start = 10 if hierarchical and name == "sex" else start
        place = f'<location StartPos="{start}" EndPos="{start + width - 1}"/>'
        about = f'dcml="{2 * (name == "persons")}"' + f' rectype="{types[name]}"' * hierarchical
        variables, start = variables + f'<var name="{name}" {about}>{place}</var>', start + width
    groups = "".join(f'<recGrp keyvar="SERIAL" recidvar="RECTYPE" rectype="{t}"/>' for t in "HP")
    structure = f'<fileStrc type="hierarchical">{groups}</fileStrc>' * hierarchical
    about = f"<fileDscr><fileTxt><fileName>usa_1.dat</fileName>{structure}</fileTxt></fileDscr>"
    book = f'<codeBook xmlns="ddi:codebook:2_5">{about}<dataDscr>{variables}</dataDscr></codeBook>'
    save(folder / "usa_1.xml", ['<?xml version="1.0" encoding="UTF-8"?>', book])
    records = []
    for serial, (state, town, sex, age, persons) in enumerate(ROWS):
        home, own = f"{serial:08}{state}{town:8}", f"{sex}{age:03}{persons:08}00"
        records += [f"H{home}", f"P{serial:08}{own}"] if hierarchical else [f"P{home}{own}"]
    return records


@pytest.mark.parametrize("hierarchical", [False, True])
def test_an_ipums_extract_beside_its_codebook(tmp_path, read, hierarchical):
    records, data = _extract(tmp_path, hierarchical), tmp_path / "usa_1.dat.gz"
    for encode in SAVED_AS.values():
        data.write_bytes(encode("\n".join(["My extract", *records, ""])))
        assert_is_the_table(read_census(data, **COLUMNS))
    assert_is_the_table(read_census(tmp_path / "usa_1.xml", **COLUMNS))
    assert_is_the_table(read(zipped({f.name: f.read_bytes() for f in tmp_path.iterdir()})))
    subsample(data=data, fraction=1, out=tmp_path, **COLUMNS)
    assert_is_the_table(read_census(tmp_path / "usa_1.csv", **COLUMNS))
    with pytest.raises(InputError, match=f"line {len(records)}: .* is it cut short"):
        read_census(save(data, [*records[:-1], records[-1][:-1]]), **COLUMNS)
    with pytest.raises(InputError, match="put its DDI codebook"):
        read_census(save(tmp_path / "alone.dat", records[1:]))


def test_a_person_under_another_household_is_refused(tmp_path):
    records = _extract(tmp_path, hierarchical=True)
    with pytest.raises(InputError, match="line 3: the person is not under their H record"):
        read_census(save(tmp_path / "usa_1.dat", records[:2] + records[3:]), **COLUMNS)


@pytest.mark.parametrize("name", ["part.csv.gz", "part.csv.xz", "part.csv.bz2", "part.csv.zip"])
def test_a_subsample_is_packed_as_its_name_says(read, tmp_path, name):
    whole = read(workbook(table=TITLED))
    subsample(data=tmp_path / "data", fraction=1, out=tmp_path / name, **COLUMNS)
    assert pandas.read_table(tmp_path / name)["persons"].sum() == whole.persons
    assert_same_census(read_census(tmp_path / name, **COLUMNS), whole)
    with pytest.raises(InputError, match=r"the subsample is text; name it part\.csv"):
        subsample(data=tmp_path / "data", fraction=1, out=tmp_path / "part.xlsx", **COLUMNS)


def test_compare_reads_through_the_same_containers(tmp_path):
    runs = np.random.default_rng(0).poisson(9, (2, 6, 3))
    np.savez_compressed(tmp_path / "both.npz", *runs)
    (tmp_path / "one").write_bytes(PACKED["xz"](text(runs[0]).encode()))
    (tmp_path / "other").write_bytes(workbook(runs=runs[1].tolist()))
    expected = stats.compare(*runs, seed=1, permutations=99).p_value
    for names in (("one", "other"), ("both.npz/arr_0.npy", "both.npz/arr_1.npy")):
        paths = (tmp_path / name for name in names)
        assert stats.compare(*paths, seed=1, permutations=99).p_value == expected
