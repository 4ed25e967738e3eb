"""Finding a mechanism: in files as people save them, in modules, and in notebook cells."""

import gzip
import subprocess
import sys
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpcheck import InputError, load

TEXT = '''\
from dpcheck import geometric, mechanism

@mechanism
def f(x):
    """Zählt."""
    return helper(x)  # größer

@mechanism
def faulty(x):
    print(x)

def helper(x):
    return geometric(x, 1)
'''


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mech.py").write_text(TEXT, encoding="utf-8")
    return tmp_path


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(x) for x in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        f"# coding: mac-roman\n{TEXT}".encode("mac-roman"),
        gzip.compress(TEXT.encode("utf-16"), mtime=0),
    ],
    ids=range(9),
)
def test_files_as_people_save_them(folder, data):
    (folder / "saved.py").write_bytes(data)
    saved, clean = load("saved.py:f"), load("mech.py:f")
    assert (saved.program, saved.sha256) == (clean.program, clean.sha256)


def test_a_guessed_code_page_never_decides_a_value(folder):
    (folder / "saved.py").write_bytes("def f(x):\n    return x == 'é'\n".encode("cp1252"))
    with pytest.raises(InputError, match=r"saved\.py:2:17: the file is not UTF-8"):
        load("saved.py:f")


@settings(max_examples=60)
@given(st.sampled_from([b"", b"\x1f\x8b", b"\xff\xfe", b"# coding: ", b"def f(x):"]), st.binary())
def test_any_bytes_give_a_mechanism_or_a_message(tmp_path_factory, start, rest):
    path = tmp_path_factory.getbasetemp() / "bytes.py"
    path.write_bytes(start + rest)
    with suppress(InputError):
        assert load(f"{path}:f").name == "f"


@pytest.mark.parametrize(
    ("target", "text", "message"),
    [
        ("mech.py", "", "write file.py:name"),
        ("absent.py:f", "", "cannot read absent.py"),
        ("absent.module:f", "", "cannot import absent.module"),
        ("mech.py:g", "", "its mechanisms are f, faulty"),
        ("mech.py:faulty", "", "mech.py:10:5: `print`"),
        ("m.py:f", "x = 1\ndef f(:\n", "m.py:2:7: syntax error"),
        ("m.py:f", "x = 1\nreturn x\n", "m.py:2:1: syntax error"),
        ("m.py:f", "x = 1\nx / 0\n", "m.py:2: the module failed: ZeroDivisionError"),
        ("m:f", "import absent\n", "m.py:1: the module failed: ModuleNotFoundError"),
        ("m.py:f", "raise SystemExit(0)\n", "m.py:1: the module failed: SystemExit"),
        ("m.py:f", "import dpcheck\ndpcheck.mechanism(2)\n", "m.py:2: @mechanism takes"),
        ("m.py:f", "f = lambda x: x\n", "m.py:1: `f` is a lambda"),
    ],
)
def test_each_failure_is_one_message(folder, target, text, message):
    (folder / "m.py").write_text(text)
    with pytest.raises(InputError, match=message):
        load(target)


@pytest.mark.parametrize("target", ["pack/m.py:f", "pack.m:f"])
def test_loading_leaves_no_trace(folder, capsys, target):
    (folder / "pack").mkdir()
    (folder / "pack" / "values.py").write_text("A = 4\n")
    (folder / "pack" / "m.py").write_text("from pack.values import A\nprint(A)\ndef f(x): return A")
    path = sys.path[:]
    assert load(target)(0) == 4
    assert (sys.path, "pack" in sys.modules, capsys.readouterr().out) == (path, False, "")
    assert not list(folder.rglob("__pycache__"))


def test_a_users_stats_and_extract_neither_break_nor_hide_ours(folder):
    import extract.module
    import stats

    (folder / "stats.py").write_text("A = 1\ndef f(x): return A\n")
    (folder / "extract.py").write_text("B = 2\n")
    (folder / "m.py").write_text(
        "from stats import A\nfrom extract import B\ndef f(x): return A, B"
    )
    assert load("m.py:f")(0) == (1, 2)
    assert load("stats:f")(0) == load("stats.py:f")(0) == 1
    assert (sys.modules["stats"], sys.modules["extract.module"]) == (stats, extract.module)


def test_an_edited_file_is_read_afresh(folder):
    for value in (1, 2):
        (folder / "m.py").write_text(f"def f(x): return {value}\n")
        assert load("m.py:f")(0) == load("m:f")(0) == value


NOTEBOOK = r"""
from IPython.core.interactiveshell import InteractiveShell

shell = InteractiveShell.instance()
for cell in [
    "%precision 3\nfrom dpcheck import laplace, mechanism\nfrom extract import to_python\nA = 1",
    "%config Completer.use_jedi = False\n@mechanism(epsilon=1)\ndef f(x):\n    return g(x) + A",
    "def g(x):\n    return 10 + 0 * laplace(x, 1)",
    "assert f(0) == 11",
    "A = 2",
    "assert f(0) == 12",
    "def g(x):\n    return 20",
    "space = {}\nexec(to_python(f), space)\nassert f(0) == space['f'](0) == 22",
]:
    shell.run_cell(cell, store_history=True).raise_error()
refusal = shell.run_cell("@mechanism\ndef h(x):\n    print(x)\nh(1)").error_in_exec
assert ":3:5: `print`" in str(refusal), refusal
"""


def test_notebook_cells_work_and_running_one_again_takes_effect(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    done = subprocess.run([sys.executable, "-c", NOTEBOOK], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
