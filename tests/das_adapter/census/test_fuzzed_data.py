"""Damaged files give a sound census or one clean message, and never lose a row unnoticed."""

import gzip
import io
import lzma
import zipfile

import pyarrow.csv
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from das_adapter.census.mdf_read import read_mdf_counts
from das_adapter.census.read import read_census
from das_adapter.census.synthetic import Size, synthetic_census
from das_adapter.census.write import write_outputs
from dpcheck.errors import InputError
from support.census_files import household, person
from support.summary_files import write_summary_files

IPUMS = "\n".join([household(1), person(1), person(1), household(2, gqtype="8"), person(2)])
PPMF = "TABBLKST,TABBLKCOU,VOTING_AGE,CENHISP,CENRACE,COUNT\n01,003,1,2,07,5\n01,005,2,1,01,12\n"
OWN = "zone;kind;note\n1;a;x\n02;b;y\n2;a;z\n"

SCRAPS = st.binary(max_size=2) | st.text('HP019 ,;|\t\n\r"-.e#é', max_size=3).map(str.encode)
# Each edit is a place as a share of the length, how many bytes to cut there, and what to put in.
EDITS = st.lists(
    st.tuples(st.integers(0, 999), st.sampled_from([0, 1, 1, 2, 20, 5000]), SCRAPS),
    min_size=1,
    max_size=3,
)


def _damage(path, content, edits):
    for place, cut, scrap in edits:
        at = place * len(content) // 1000
        content = content[:at] + scrap + content[at + cut :]
    path.write_bytes(content)
    return content


def _outcome(read, path, *arguments, **options):
    try:
        return read(path, *arguments, **options)
    except InputError as error:
        assert str(path.parent) in str(error)
        assert str(error).isprintable()
        return None


def _parquet():
    stream = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.csv.read_csv(io.BytesIO(PPMF.encode())), stream)
    return stream.getvalue()


def _zip():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo("persons.csv"), PPMF, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzzed")


@settings(max_examples=150)
@given(EDITS)
def test_1940(folder, edits):
    content = _damage(folder / "data", IPUMS.encode(), edits)
    if census := _outcome(read_census, folder / "data"):
        records = [line for line in content.splitlines() if len(line) >= 273]
        assert census.persons == sum(line.startswith(b"P") for line in records)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (PPMF.encode(), {}),
        (PPMF.encode("utf-16"), {}),
        (gzip.compress(PPMF.encode(), mtime=0), {}),
        (lzma.compress(PPMF.encode(), preset=0), {}),
        (_zip(), {}),
        (_parquet(), {}),
        (OWN.encode(), {"geography": "zone", "attributes": "kind"}),
    ],
    ids=["ppmf", "utf-16", "gzip", "xz", "zip", "parquet", "own"],
)
@settings(max_examples=60)
@given(edits=EDITS)
def test_tables(folder, content, options, edits):
    _damage(folder / "data", content, edits)
    if census := _outcome(read_census, folder / "data", **options):
        assert census.counts.shape == (census.leaves.size, census.cells)
        assert census.counts.min() >= 0


@pytest.fixture(scope="module")
def summary_files(folder):
    return {
        path: path.read_bytes() for path in sorted(write_summary_files(folder / "pl").iterdir())
    }


@settings(max_examples=60)
@given(st.integers(0, 2), EDITS)
def test_summary_files(summary_files, which, edits):
    for number, (path, content) in enumerate(summary_files.items()):
        _damage(path, content, edits if number == which else [])
    if census := _outcome(read_census, path):
        assert census.counts.min() >= 0


@settings(max_examples=60)
@given(st.sampled_from(["MDF_PER.txt", "MDF_UNIT.txt"]), EDITS)
def test_mdf(folder, name, edits):
    census = synthetic_census(Size(1, 1, 2, 12))
    write_outputs(folder, census, census.counts)
    _damage(folder / name, (folder / name).read_bytes(), edits)
    counts = _outcome(read_mdf_counts, folder / "MDF_PER.txt", census)
    assert counts is None or counts.sum() == (folder / "MDF_PER.txt").read_bytes().count(b"MPD1940")
