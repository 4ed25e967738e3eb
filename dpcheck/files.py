"""Output that appears whole or not at all and replaces no file unasked, and private scratch."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from dpcheck.errors import InputError
from dpcheck.stopping import stopping_cleanly, uninterrupted

StrPath = str | os.PathLike[str]

# Tells a worker, whose own TMPDIR is removed with it, which one its parent has.
LASTING_TMPDIR = "DPCHECK_LASTING_TMPDIR"
# A full disk, a full quota, and a file beyond what the disk or the process allows.
_NO_ROOM = {getattr(errno, name, errno.ENOSPC) for name in ("ENOSPC", "EDQUOT", "EFBIG")}


def refuse_existing(path: Path, *, overwrite: bool) -> None:
    """Raise InputError unless a file may be written at `path`."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file to write")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists; pass --force to replace it, or write elsewhere")
    for parent in path.parents:
        if parent.exists() and not parent.is_dir():
            raise InputError(f"cannot write {path}: {parent} is a file, not a folder")


@contextmanager
def scratch_folder(parent: StrPath | None = None, prefix: str = "dpcheck-") -> Iterator[Path]:
    """Yield a new folder that only its owner can enter. It goes with the block, on a signal too."""
    with stopping_cleanly(), ExitStack() as stack:
        with uninterrupted():
            folder = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))
            stack.callback(remove_folder, folder)
        with _naming_when_full(folder, folder.parent):
            yield folder


def lasting_temporary_folder() -> Path:
    """The system's folder for temporary files, which outlasts this command and its workers."""
    return Path(os.environ.get(LASTING_TMPDIR) or tempfile.gettempdir())


@contextmanager
def _naming_when_full(scratch: Path, place: Path) -> Iterator[None]:
    """A write that finds no room names no file, or one in `scratch`, which will soon be gone."""
    try:
        yield
    except OSError as error:
        named = error.filename if isinstance(error.filename, str | Path) else scratch
        if error.errno not in _NO_ROOM or not Path(named).is_relative_to(scratch):
            raise
        raise OSError(error.errno, os.strerror(error.errno or 0), str(place)) from error


def remove_folder(folder: Path) -> None:
    """Remove `folder` and all in it, if it is there."""
    with uninterrupted():
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def staged_file(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch path that becomes `path`, in one step, if the block ends without error."""
    with staged_folder(path.parent, [path.name], overwrite=overwrite) as scratch:
        yield scratch / path.name


def write_text(path: Path, text: str, *, overwrite: bool) -> None:
    """Write UTF-8 text to `path` atomically, with the line ends that `text` has."""
    with staged_file(path, overwrite=overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


@contextmanager
def staged_folder(folder: Path, names: Iterable[str], *, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` if the block ends without error.

    `names` are the files that the block will write; a clash is refused before any work is done.
    After an error or a signal nothing is left behind, not even folders that were made on the way.
    """
    names = list(names)
    for name in names:
        refuse_existing(folder / name, overwrite=overwrite)
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    with stopping_cleanly(), ExitStack() as stack:
        stack.callback(_remove_empty, made)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            scratch = stack.enter_context(scratch_folder(folder, ".partial-"))
        except OSError as error:
            raise InputError(f"cannot write in {folder}: {error.strerror}") from error
        with _naming_when_full(scratch, folder / names[0] if len(names) == 1 else folder):
            yield scratch
            _publish(scratch, folder, overwrite=overwrite)


def _remove_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):  # it holds the output, or someone else's
            folder.rmdir()


def _publish(scratch: Path, folder: Path, *, overwrite: bool) -> None:
    files = sorted(scratch.iterdir())
    for file in files:
        refuse_existing(folder / file.name, overwrite=overwrite)
        with file.open("rb+") as stream:
            os.fsync(stream.fileno())
    with uninterrupted():
        for file in files:
            file.replace(folder / file.name)
