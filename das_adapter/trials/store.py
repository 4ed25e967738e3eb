"""The folder that holds finished work, so that the same command can pick it up again.

Every file appears whole or not at all. Records are small JSON files with a checksum; batches of
runs are kept only until their trial is done. A damaged file is work that was never done.
"""

import hashlib
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from das_adapter.trials.batches import is_whole
from dpcheck.errors import InputError
from dpcheck.files import staged_file

# It stands for the method as well as the layout: raise it if old and new records may not mix.
FORMAT_VERSION = 1
MANIFEST = "experiment.json"

_LOCK = "lock"
_BATCH = re.compile(r"runs-\d+-.+-(\d+)-(\d+)\.npz")
_OURS = re.compile(rf"{_BATCH.pattern}|record-.+\.json|{MANIFEST}")


def record_name(key: str) -> str:
    return f"record-{key}.json"


def batch_name(trial: int, arm: str, numbers: range) -> str:
    return f"runs-{trial}-{arm}-{numbers.start}-{numbers.stop}.npz"


def encode_record(record: Mapping[str, Any]) -> bytes:
    """The file for a record of plain JSON data."""
    wrapped = {"format_version": FORMAT_VERSION, "sha256": _digest(record), "record": record}
    return json.dumps(wrapped, allow_nan=False).encode()


class Store:
    """A folder that this process has locked, and the seed of the work in it."""

    def __init__(self, folder: Path, seed: int) -> None:
        self.folder = folder
        self.seed = seed

    def save(self, name: str, content: bytes) -> None:
        """Write a file atomically."""
        try:
            with staged_file(self.folder / name, overwrite=True) as scratch:
                scratch.write_bytes(content)
        except (OSError, InputError) as error:
            cause = error if isinstance(error, OSError) else error.__cause__
            raise OSError(
                getattr(cause, "errno", None),
                f"{getattr(cause, 'strerror', error)}; the work so far is saved, "
                "and the same command resumes it",
                str(self.folder),
            ) from error

    def put(self, key: str, record: Mapping[str, Any]) -> None:
        """Keep a record."""
        self.save(record_name(key), encode_record(record))

    def get(self, key: str) -> dict[str, Any] | None:
        """A record, or None if it is missing or damaged."""
        try:
            wrapped = json.loads((self.folder / record_name(key)).read_bytes())
            record: dict[str, Any] = wrapped["record"]
            return record if wrapped["sha256"] == _digest(record) else None
        except (FileNotFoundError, ValueError, KeyError, TypeError, RecursionError):
            return None

    def __getitem__(self, key: str) -> dict[str, Any]:
        record = self.get(key)
        if record is None:
            raise InputError(f"{self.folder / record_name(key)} was changed while it was in use")
        return record

    def batches(self, trial: int, arm: str = "*") -> list[tuple[range, Path]]:
        """The run numbers and the file of each batch of an arm, in order."""
        paths = self.folder.glob(f"runs-{trial}-{arm}-*.npz")
        matches = ((_BATCH.fullmatch(path.name), path) for path in paths)
        found = [(range(int(match[1]), int(match[2])), path) for match, path in matches if match]
        return sorted(found, key=lambda batch: batch[0].start)

    def drop_batches(self, trial: int, arm: str = "*") -> None:
        """Free the space of runs that are no longer needed."""
        for _, path in self.batches(trial, arm):
            path.unlink()


@contextmanager
def open_store(
    folder: Path, identity: Mapping[str, str], seed: int | None, *, overwrite: bool
) -> Iterator[Store]:
    """Lock `folder`, and start an experiment in it or resume the one that is there.

    With no `seed`, the stored one is used, or a new one. Another experiment's work is refused, or
    with `overwrite` thrown away. If a new experiment ends in bad input, nothing is left behind.
    """
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)  # runs are as secret as the data
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from error
    with _locked(folder):
        try:
            stored_seed = _stored_seed(folder, identity, seed)
        except InputError:
            if not overwrite:
                raise
            stored_seed = None
        _tidy(folder, keep_work=stored_seed is not None)
        if stored_seed is None:
            store = Store(folder, secrets.randbits(32) if seed is None else seed)
            manifest = {"format_version": FORMAT_VERSION, "seed": store.seed, "inputs": identity}
            store.save(MANIFEST, json.dumps(manifest, indent=2).encode())
        else:
            store = Store(folder, stored_seed)
        try:
            yield store
        except InputError:
            if made and not any(folder.glob(record_name("trial-*"))):
                shutil.rmtree(folder, ignore_errors=True)
                for path in made[1:]:
                    with suppress(OSError):  # it holds someone else's output
                        path.rmdir()
            raise


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system drops the lock when its process ends, however that happens."""
    with ExitStack() as stack:
        if not _take_lock(folder / _LOCK, stack):
            raise InputError(
                f"another command is using {folder}; wait for it to end, or choose another --out"
            )
        yield


def _take_lock(path: Path, stack: ExitStack) -> bool:
    """Hold the lock on `path` for as long as `stack` lasts. False if another process has it."""
    try:
        import fcntl
    except ImportError:
        return _take_lock_anywhere(path, stack)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    stack.callback(os.close, descriptor)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _take_lock_anywhere(path: Path, stack: ExitStack) -> bool:
    """SQLite knows each system's locks, those of Windows too. The database stays empty."""
    import sqlite3

    path.touch(0o600)
    database = stack.enter_context(closing(sqlite3.connect(path, timeout=0)))
    try:
        database.execute("PRAGMA journal_mode = MEMORY")
        database.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise InputError(f"cannot lock {path}: {error}") from None
        return False
    return True


def _stored_seed(folder: Path, identity: Mapping[str, str], seed: int | None) -> int | None:
    """The seed of the same experiment's earlier work, or None if the folder has no work."""
    remedy = "choose another --out, or pass --force to start afresh"
    if not any(_OURS.fullmatch(path.name) for path in folder.iterdir()):
        return None
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        version, stored, inputs = (manifest[key] for key in ("format_version", "seed", "inputs"))
        changed = [
            name for name in {**identity, **inputs} if inputs.get(name) != identity.get(name)
        ]
        if not isinstance(stored, int) or stored < 0:
            raise ValueError(stored)
    except (FileNotFoundError, ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{folder / MANIFEST} is missing or damaged; {remedy}") from None
    if version != FORMAT_VERSION:
        raise InputError(f"{folder} has format version {version}, not {FORMAT_VERSION}; {remedy}")
    if seed not in (None, stored):
        changed.append(f"seed ({stored})")
    if changed:
        raise InputError(f"{folder} holds trials with another {changed[0]}; {remedy}")
    return stored


def _tidy(folder: Path, *, keep_work: bool) -> None:
    """Remove half-written and damaged files, and unless `keep_work`, all of ours.

    The manifest goes last, so that old work is never taken for a new experiment's.
    """
    for path in sorted(folder.iterdir(), key=lambda path: path.name == MANIFEST):
        if path.name.startswith(".partial-"):
            shutil.rmtree(path, ignore_errors=True)
        elif _OURS.fullmatch(path.name) and (
            not keep_work or (path.suffix == ".npz" and not is_whole(path))
        ):
            path.unlink()


def _digest(record: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True).encode()).hexdigest()
