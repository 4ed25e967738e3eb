"""`dpcheck compare`: its verdicts, and run matrices as people save them."""

import gzip
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stats import compare
from stats.errors import InputError
from stats.runs.read import read_pair

RUNS = np.array([[1.5, -2, 30, 4], [0.25, 5, 60, 7], [8, 9, 10, 11]])
BODY = "1.5,-2,30,4\n0.25,5,60,7\n8,9,10,11\n"
CLEAN = "a,b,c,d\n" + BODY


def labelled(header, labels):
    return header + "".join(map("{},{}\n".format, labels, BODY.splitlines()))


SAVED = {
    "no header": BODY.encode(),
    "mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "title and blank rows": ("Runs, f\xe9vrier\n\n" + CLEAN + ",,,\n\n").encode("cp1252"),
    "spaces": BODY.replace(",", "  ").encode(),
    "a row of units": ("a,b,c,d\n-,-,-,-\n" + BODY).encode(),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "other order and case": b" D,a,B,c\n4,1.5,-2,30\n7,0.25,5,60\n11,8,9,10\n",
    "named rows": labelled("run,a,b,c,d\n", "xyz").encode(),
    "pandas index": labelled(",a,b,c,d\n", "012").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_give_the_same_runs(form, tmp_path):
    (tmp_path / "clean").write_text(CLEAN)
    (tmp_path / "saved").write_bytes(SAVED[form])
    for runs in read_pair(tmp_path / "clean", tmp_path / "saved"):
        assert runs.values.tolist() == RUNS.tolist()


@pytest.mark.parametrize("text", ["0,1,2,3\n" + BODY, labelled(",0,1,2,3\n", "012")])
def test_a_numbered_header_is_set_aside_with_a_note(text, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    runs, _ = read_pair(tmp_path / "a.csv", RUNS)
    assert runs.values.tolist() == RUNS.tolist()
    assert "line 1 numbers the columns" in runs.notes[-1]


def test_binary_formats_are_known_by_content(tmp_path):
    with (tmp_path / "a").open("wb") as file:
        np.save(file, np.asfortranarray(RUNS.reshape(3, 2, 2).astype(">f4")))
    pq.write_table(pa.table(dict(zip("abcd", RUNS.T, strict=True))), tmp_path / "b")
    for runs in read_pair(tmp_path / "a", tmp_path / "b"):
        assert runs.values.tolist() == RUNS.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("60", "NA"), "line 3: column 3 holds 'NA'"),
        (CLEAN.replace("30", "x"), "line 2: column 3 holds 'x'"),
        (BODY.replace("30", ""), "line 1: column 3 is empty"),
        (BODY.replace("10", "nan"), "line 3: column 3 holds 'nan'"),
        (CLEAN + "1,2\n", "line 5: "),
        ("1,234;2\n3;4,500\n", "line 1: the comma in '1,234'"),
        ("a,b,c,d,e\n" + BODY, "line 2: column 5 is empty"),
        ("a,b,c,d\n", "no rows of numbers"),
        ("1,2,3,9\n", "from 2 to 5,000 runs"),
        ("1,2\n3,4\n", "has 2 values in a run"),
        ("a,b,c,e\n" + BODY, "has a column 'e'"),
        ("1\n" * 5001, "the limit on runs"),
    ],
    ids=range(12),
)
def test_bad_tables_are_refused_with_their_place(text, message, tmp_path, cli):
    (tmp_path / "bad.csv").write_text(text)
    (tmp_path / "clean.csv").write_text(CLEAN)
    done = cli("compare", tmp_path / "bad.csv", tmp_path / "clean.csv")
    assert done.exit_code == 2
    assert message in done.stderr
    assert "bad.csv" in done.stderr


def test_pickles_and_cut_files_are_refused(tmp_path):
    np.save(tmp_path / "pickle.npy", np.array([{}, {}]), allow_pickle=True)
    np.save(tmp_path / "cut.npy", RUNS)
    (tmp_path / "cut.npy").write_bytes((tmp_path / "cut.npy").read_bytes()[:-8])
    (tmp_path / "cut.parquet").write_bytes(b"PAR1 and no more")
    for name in ("pickle.npy", "cut.npy", "cut.parquet", "absent.npy"):
        with pytest.raises(InputError, match=name):
            compare(tmp_path / name, RUNS)


@pytest.mark.parametrize(
    "option",
    [{"alpha": 0}, {"alpha": float("nan")}, {"permutations": 10**9}, {"test": "t"}, {"seed": -1}],
)
def test_bad_options_are_refused(option):
    with pytest.raises(InputError, match=next(iter(option))):
        compare(RUNS, RUNS, **option)


@settings(max_examples=150)
@given(st.text('012.,;-e"\t \nab', max_size=40))
def test_any_text_gives_runs_or_a_message(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    path.write_text(text)
    try:
        assert np.isfinite(read_pair(path, path)[0].values).all()
    except InputError as error:
        assert "fuzzed.csv" in str(error)


@pytest.mark.parametrize(
    ("runs", "scale", "verdict", "code"),
    [
        (30, 1, "no-difference-found", 0),
        (30, 0.5, "different", 1),
        (3, 0.5, "no-difference-found", 3),
    ],
)
def test_verdicts_and_exit_codes(runs, scale, verdict, code, tmp_path, cli):
    first, second = np.random.default_rng(0).laplace(size=(2, runs, 100))
    np.save(tmp_path / "a.npy", first)
    np.savetxt(tmp_path / "b.csv", second * scale, delimiter=",")
    done = cli("compare", tmp_path / "a.npy", tmp_path / "b.csv", "--seed", 1, "--json")
    found = json.loads(done.stdout)
    assert (found["verdict"], done.exit_code) == (verdict, code)
    assert list(found["tests"]) == ["mean", "spread", "energy"]
    assert found == compare(first, second * scale, seed=1).to_json()
