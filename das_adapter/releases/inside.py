"""The inside of a guarded process: how it is set up, and how it serves its parent."""

import importlib
import json
import os
import pickle
import shutil
import sys
import tempfile
import threading
import time
import traceback
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from das_adapter.releases.guard import install_guard
from das_adapter.releases.release import Release, ReleaseError
from das_adapter.releases.tally import FOLDER_VARIABLE
from dpcheck.shadowing import OWN_PROCESS

Message = tuple[str, Any]
CALL, ASK, RETURN, RAISE, END = "call", "ask", "return", "raise", "end"

PACKAGES = Path(__file__).resolve().parents[2]
BOOTSTRAP = f"import sys; sys.path.append(sys.argv[1]); from {__name__} import main; main()"
RELEASE_VARIABLE = "DPCHECK_GUARDED_RELEASE"
FIXED_VARIABLES = {
    "PYTHONDONTWRITEBYTECODE": "1",
    # The engine orders its constraints by a set of strings, and ties in rounding follow.
    "PYTHONHASHSEED": "0",
    "PYTHONIOENCODING": "utf-8",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    **OWN_PROCESS,
}
VARIABLES = (RELEASE_VARIABLE, FOLDER_VARIABLE, *FIXED_VARIABLES)
SECONDS_BETWEEN_LOOKS_AT_PARENT = 1


@dataclass
class _State:
    entered: bool = False
    pipes: tuple[IO[bytes], IO[bytes]] | None = None


_state = _State()


def environment(release: Release) -> dict[str, str]:
    """The variables that a process needs to `enter` the release, be it a child or Spark's."""
    described = {
        "module": type(release).__module__,
        "class": type(release).__qualname__,
        "home": str(release.home),
        "root": str(release.root),
        "path": [os.path.abspath(entry) for entry in (str(PACKAGES), *sys.path)],
    }
    return {RELEASE_VARIABLE: json.dumps(described), **release.variables, **FIXED_VARIABLES}


def enter() -> None:
    """Guard this process, and only then make the release that the environment names importable."""
    install_guard()
    sys.dont_write_bytecode = True
    described = json.loads(os.environ[RELEASE_VARIABLE])
    sys.path.extend(entry for entry in described["path"] if entry not in sys.path)
    kind = getattr(importlib.import_module(described["module"]), described["class"])
    release: Release = kind(Path(described["home"]), Path(described["root"]))
    release.adapt()
    sys.path.insert(0, str(release.root))
    _state.entered = True


def is_inside() -> bool:
    """Whether this process is guarded, and may import the release."""
    return _state.entered


def send(pipe: IO[bytes], message: Message) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


def ask_parent(*arguments: Any) -> Any:
    """Return `answer(*arguments)`, as worked out by the caller of `Child.call`."""
    assert _state.pipes
    send(_state.pipes[1], (ASK, arguments))
    return _serve()


def describe(error: BaseException) -> str:
    """One line on an error of the release's own, with the place that raised it."""
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({frame.filename}, line {frame.lineno})"


def main() -> None:
    """Serve calls until the parent says to end, or is gone."""
    _state.pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)  # the releases print as they work
    folder = tempfile.tempdir = os.environ[FOLDER_VARIABLE] = os.getcwd()
    threading.Thread(target=_end_with_parent, args=(os.getppid(), folder), daemon=True).start()
    enter()
    with suppress(EOFError, BrokenPipeError):
        _serve()
    _end(folder)


def _serve() -> Any:
    """Serve calls until a value comes back: answering a question may itself take a call."""
    assert _state.pipes
    while True:
        kind, value = pickle.load(_state.pipes[0])
        if kind != CALL:
            return value
        send(_state.pipes[1], _outcome(*value))


def _outcome(function: Any, arguments: tuple[Any, ...]) -> Message:
    try:
        return RETURN, function(*arguments)
    except Exception as error:
        if hasattr(error, "exit_code"):
            return RAISE, error
        failure = ReleaseError(f"the DAS failed with {describe(error)}")
        failure.add_note(traceback.format_exc())
        return RAISE, failure


def _end_with_parent(parent: int, folder: str) -> None:
    while os.getppid() == parent:
        time.sleep(SECONDS_BETWEEN_LOOKS_AT_PARENT)
    _end(folder)


def _end(folder: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)
