import errno
from pathlib import Path

import pytest

from dpcheck.errors import InputError
from dpcheck.files import scratch_folder, staged_folder, write_text


def test_an_existing_file_is_replaced_only_when_asked(tmp_path):
    path = tmp_path / "out.txt"
    write_text(path, "first", overwrite=False)
    with pytest.raises(InputError, match="already exists; pass --force"):
        write_text(path, "second", overwrite=False)
    assert path.read_text() == "first"
    write_text(path, "second", overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["second"]


def test_a_failure_leaves_nothing_not_even_the_folders(tmp_path):
    with (
        pytest.raises(KeyboardInterrupt),
        staged_folder(tmp_path / "a" / "b", ["x"], overwrite=False) as scratch,
    ):
        (scratch / "x").write_text("half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == []


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    with pytest.raises(InputError), staged_folder(tmp_path, "xy", overwrite=False) as scratch:
        for name in "xy":
            (scratch / name).write_text("ours")
        (tmp_path / "y").write_text("theirs")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"y": "theirs"}


def test_a_file_in_the_way_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file is a file, not a folder"):
        write_text(tmp_path / "file" / "out.txt", "", overwrite=True)
    with pytest.raises(InputError, match="is a folder"):
        write_text(tmp_path, "", overwrite=True)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize(("names", "named"), [("x", "out/x"), ("xy", "out")])
def test_a_full_disk_is_named_by_the_users_own_path(tmp_path, names, named):
    with (
        pytest.raises(OSError, match="No space left") as caught,
        scratch_folder(tmp_path),
        staged_folder(tmp_path / "out", names, overwrite=False) as scratch,
    ):
        (scratch / "x").symlink_to("/dev/full")
        (scratch / "x").write_text("counts")
    assert caught.value.filename == str(tmp_path / named)
    assert list(tmp_path.iterdir()) == []


def test_a_full_scratch_disk_is_named_and_not_the_output(tmp_path):
    with (
        pytest.raises(OSError) as caught,
        staged_folder(tmp_path / "out", "xy", overwrite=False),
        scratch_folder(tmp_path) as scratch,
    ):
        raise OSError(errno.EDQUOT, "Disk quota exceeded", str(scratch / "x"))
    assert (caught.value.errno, caught.value.filename) == (errno.EDQUOT, str(tmp_path))
