"""Run functions in a guarded process of their own, the only place where a release is imported.

`guarded(release).call(function, *arguments)` runs a module-level function there. The process
lasts as long as its parent, so that a series of runs pays for the imports once.
"""

import atexit
import os
import pickle
import selectors
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeVar

from das_adapter.progress import SECONDS_BETWEEN_LOOKS
from das_adapter.releases import inside
from das_adapter.releases.release import Release, ReleaseError
from dpcheck.files import remove_folder
from dpcheck.stopping import stopping_cleanly, uninterrupted

T = TypeVar("T")

# A process ends at once, or when its Spark has; this allows for a loaded machine before a kill.
SECONDS_TO_END = 10
LOG_NAME = "errors.log"
LOG_LINES_SHOWN = 5


class Child:
    """A guarded process for one release. It works in `folder`, which is removed when it ends."""

    def __init__(self, release: Release) -> None:
        if not hasattr(os, "killpg"):
            raise ReleaseError(
                "--das-home needs Linux or macOS, as the Bureau's code does; on Windows, use WSL"
            )
        release.require_extra()
        self.folder = Path(tempfile.mkdtemp(prefix="dpcheck-das-"))
        self._name = release.name
        self._lock = threading.RLock()
        with (self.folder / LOG_NAME).open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", inside.BOOTSTRAP, str(inside.PACKAGES)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=self.folder,
                env={**os.environ, **inside.environment(release)},
                start_new_session=True,
                umask=0o077,
            )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def call(
        self,
        function: Callable[..., T],
        *arguments: Any,
        answer: Callable[..., Any] | None = None,
        look: Callable[[], None] | None = None,
    ) -> T:
        """Return `function(*arguments)`. `answer` replies to its calls of `inside.ask_parent`.

        `look` is called now and then while this process waits.
        """
        with stopping_cleanly(), self._lock:
            try:
                kind, value = self._exchange((inside.CALL, (function, arguments)), look)
                while kind == inside.ASK and answer:
                    kind, value = self._exchange((inside.RETURN, answer(*value)), look)
            except BaseException:
                self._kill()
                raise
        if kind == inside.RAISE:
            raise value
        result: T = value
        return result

    def close(self) -> None:
        """End the process, and wait for it so that its CPU time counts as this one's child's."""
        with uninterrupted():
            with suppress(OSError, ValueError, subprocess.TimeoutExpired):
                self._process.communicate(pickle.dumps((inside.END, None)), timeout=SECONDS_TO_END)
            self._kill()

    def _exchange(self, message: inside.Message, look: Callable[[], None] | None) -> inside.Message:
        assert self._process.stdin and self._process.stdout
        try:
            inside.send(self._process.stdin, message)
            if look:
                _await_reply(self._process.stdout, look)
            reply: inside.Message = pickle.load(self._process.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            raise ReleaseError(
                f"the process that runs the {self._name} ended early, with status "
                f"{self._process.wait()}{self._last_words()}"
            ) from None
        return reply

    def _last_words(self) -> str:
        with suppress(OSError):
            lines = (self.folder / LOG_NAME).read_text(errors="replace").splitlines()
            return "".join(f"\n  {line}" for line in lines[-LOG_LINES_SHOWN:])
        return ""

    @uninterrupted()
    def _kill(self) -> None:
        """Ask first: a process that runs Spark then ends its JVM, which removes its own files."""
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(SECONDS_TO_END)
        if self.alive:
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()
        remove_folder(self.folder)


def _await_reply(pipe: IO[bytes], look: Callable[[], None]) -> None:
    with selectors.DefaultSelector() as selector:
        selector.register(pipe, selectors.EVENT_READ)
        look()
        while not selector.select(SECONDS_BETWEEN_LOOKS):
            look()


_children: dict[tuple[int, Release, str], Child] = {}


def guarded(release: Release) -> Child:
    """This process's lasting child for `release`, started if need be."""
    key = (os.getpid(), release, repr(release.variables))
    if key not in _children or not _children[key].alive:
        _children[key] = Child(release)
    return _children[key]


def call_guarded(release: Release, function: Callable[..., T], *arguments: Any) -> T:
    """Call `function` under the guard: right here, if this is already such a process."""
    if inside.is_inside():
        return function(*arguments)
    return guarded(release).call(function, *arguments)


@contextmanager
def fresh_child(release: Release) -> Iterator[Child]:
    """A child for one job that leaves state behind, as a Spark run does."""
    with stopping_cleanly(), closing(Child(release)) as child:
        yield child


@atexit.register
def close_children() -> None:
    """End this process's lasting children. The next call starts a new one."""
    for key in [key for key in _children if key[0] == os.getpid()]:
        _children.pop(key).close()
