"""Keeps the compiled solvers on disk, in place of numba's own cache.

That one looks only at the file that defines a function, and so misses a change in what the function
calls. It also lets a damaged file or a full disk stop the run. Here a file counts only if it is
whole and was compiled from all of the present source, and no fault of the disk is an error.
"""

import hashlib
import logging
import os
import pickle
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from dpcheck import __version__
from dpcheck.files import lasting_temporary_folder

_HERE = Path(__file__).absolute().parent
# Compiled code takes its functions, constants and types from these files alone.
SOURCES = (_HERE.parent / "step.py", *sorted(_HERE.glob("*.py")))
_CHECKSUM_BYTES = 32


def _hashed(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _build() -> bytes:
    """All that the compiled code was made from. It is read as that source is imported."""
    texts = [path.read_bytes() for path in SOURCES if path.is_file()]
    return _hashed(__version__, numba.__version__, np.__version__, texts).encode()


_BUILD = _build()


class SolverCache(NullCache):  # type: ignore[misc]
    """The files of one function: one for each Python, processor and types of arguments."""

    has_failed = False  # whether this process has compiled something that it could not keep

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled function from the first folder that has it, or None."""
        target_context.refresh()
        name = self._file_name(sig, target_context.codegen())
        for folder in folders():
            with suppress(OSError):
                content = (folder / name).read_bytes()
                checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == _checksum(name, code):
                    return CompileResult._rebuild(target_context, *pickle.loads(code))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep the compiled function in the first folder that takes it, or else say so once."""
        name, code, faults = self._file_name(sig, cres.codegen), dumps(cres._reduce()), []
        for folder in folders(making=True):
            try:
                return _replace(folder / name, _checksum(name, code) + code)
            except OSError as error:
                faults.append(f"{folder} ({error.strerror})")
        if not SolverCache.has_failed:
            SolverCache.has_failed = True
            logging.getLogger(__name__).warning(
                f"Warning: the compiled solvers cannot be kept in {' or '.join(faults)}, so every "
                "run compiles them again. Set NUMBA_CACHE_DIR to a folder that can be written."
            )
        return None

    def _file_name(self, sig: Any, codegen: Any) -> str:
        machine = sys.implementation.cache_tag, codegen.magic_tuple()
        return f"{self._name}-{_hashed(str(sig), machine)}.nbc"


def folders(*, making: bool = False) -> Iterator[Path]:
    """Where compiled code is looked for and kept, in order of preference."""
    own = f"dpcheck-{_hashed(str(_HERE))}"
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, own)
    else:
        yield _HERE / "__pycache__"
    with suppress(RuntimeError):  # the user has no home
        stated = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        yield Path(stated or Path.home() / ".cache", "numba", own)
    with suppress(OSError):  # there is no temporary folder
        private = lasting_temporary_folder() / f"{own}-{_user()}"
        if making:
            private.mkdir(mode=0o700, exist_ok=True)
        if _is_private(private):
            yield private


def _user() -> int | None:
    """None on Windows, where each user has a temporary folder of their own."""
    return os.geteuid() if hasattr(os, "geteuid") else None


def _is_private(folder: Path) -> bool:
    """What is loaded is run, so it must not come from where another user could have put it."""
    status = folder.lstat()
    is_ours = status.st_uid == _user() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return stat.S_ISDIR(status.st_mode) and (is_ours or _user() is None)


def _checksum(name: str, code: bytes) -> bytes:
    return hashlib.sha256(_BUILD + name.encode() + code).digest()


def _replace(path: Path, content: bytes) -> None:
    """Write in one step, since other processes may be reading or writing the same file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.urandom(8).hex()}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
