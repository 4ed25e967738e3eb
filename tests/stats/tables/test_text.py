"""Text comes out the same however it was saved, and faults are placed at their line."""

import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stats.errors import InputError
from stats.tables import text
from stats.tables.text import TextFile, read_text
from support.census_files import SAVED_AS

CLEAN = "name,town\n\nZoë,Doña Ana\nlast,€\n"


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "file").write_bytes(content)
        return tmp_path / "file"

    return write


@pytest.mark.parametrize("block_bytes", [9, 2**20])
@pytest.mark.parametrize("form", SAVED_AS)
def test_every_form_gives_the_same_text(file, monkeypatch, form, block_bytes):
    monkeypatch.setattr(text, "BLOCK_BYTES", block_bytes)
    assert read_text(file(SAVED_AS[form](CLEAN))) == CLEAN


def test_only_a_fallback_counts_as_a_guess(file):
    for content, encoding, guessed in [
        (CLEAN.encode(), None, False),
        (CLEAN.encode("cp1252"), None, True),
        (CLEAN.encode("cp1252"), "cp1252", False),
    ]:
        source = TextFile(file(content), encoding=encoding)
        assert "".join(source.lines()) == CLEAN
        assert source.guessed is guessed


def test_a_named_encoding_yields_only_to_a_mark(file):
    assert read_text(file("Łódź\n".encode("cp1250")), encoding="cp1250") == "Łódź\n"
    assert read_text(file("Łódź\n".encode("utf-8-sig")), encoding="cp1250") == "Łódź\n"


def test_marks_of_joined_files_are_removed(file):
    assert read_text(file("a\n".encode("utf-8-sig") + "b\n".encode("utf-8-sig"))) == "a\nb\n"


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        ("é\nb\n".encode() + b"\xe9\n", None, "line 3: byte 0xe9 is not valid utf-8"),
        (b"\xe9\n" + "é\n".encode(), None, "line 1: byte 0xe9 is not valid utf-8"),
        (b"\xe9\n" + "é".encode(), None, "line 2: UTF-8 text, below text that is not"),
        (b"a\nb\xe9\n", "utf-8", "line 2: byte 0xe9 is not valid utf-8"),
        (b"\xe9\n\x81\n", None, "line 2: byte 0x81 is not valid cp1252"),
        ("a\nb\n".encode("utf-16")[:-1], None, "line 2: byte 0x0a is not valid utf-16-le"),
        (b"first\nsecond\0\n", None, "line 2: a NUL"),
        (gzip.compress(b"a\n" * 50, mtime=0)[:-6], None, "gzip file is cut short"),
        (gzip.compress(b"a\n" * 50, mtime=0)[:-8] + b"12345678", None, "gzip file is damaged"),
        (b"PK\x03\x04", None, "zip file is damaged or cut short"),
        (b"a", "rot13", "unknown encoding 'rot13'"),
        (b"\\ud800\n", "unicode_escape", "not valid unicode-escape"),
    ],
)
def test_faults_name_their_line_and_cause(file, content, encoding, message):
    with pytest.raises(InputError, match=message):
        read_text(file(content), encoding=encoding)


def test_only_a_caller_that_takes_an_encoding_offers_one(file):
    with pytest.raises(InputError, match=r"not valid cp1252; save the file as UTF-8$"):
        read_text(file(b"\x81\n"))
    with pytest.raises(InputError, match=r"not valid cp1252; pass --encoding$"):
        read_text(file(b"\x81\n"), advice="pass --encoding")
    with pytest.raises(InputError, match=r"save the file as UTF-8$"):  # the mark would overrule it
        read_text(file(b"\xef\xbb\xbf\x81\n"), advice="pass --encoding")


def test_a_missing_file_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*nowhere: No such file"):
        read_text(tmp_path / "nowhere")


def test_limits_stop_a_small_gzip_that_unpacks_without_end(file):
    with pytest.raises(InputError, match="line 1: the line is too long"):
        read_text(file(gzip.compress(b"a" * 2**20) * 1000))
    with pytest.raises(InputError, match="too large"):
        read_text(file(gzip.compress(b"a\n" * 2**19) * 1000))


@given(st.text("ab\r\né", max_size=30), st.integers(8, 12))
def test_line_ends_agree_with_pythons_own(tmp_path_factory, content, block_bytes):
    path = tmp_path_factory.getbasetemp() / "line-ends"
    path.write_bytes(content.encode())
    with pytest.MonkeyPatch.context() as patch, path.open(encoding="utf-8") as stream:
        patch.setattr(text, "BLOCK_BYTES", block_bytes)
        assert list(TextFile(path).lines()) == [line.rstrip("\n") + "\n" for line in stream]
