"""How far one run has come. Engines report it, whether or not anyone is listening."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from stats.tables.progress import on_reading

Listener = Callable[[str, float, float | None], None]
"""Takes a step's name, the work done, and all of its work if that can be known."""

READING, MEASURING, SOLVING, WRITING = "Reading", "Measuring", "Solving", "Writing"
PLANNING = "Building the spine"
COMPILING = "Compiling, on first use only"
COMPILING_AGAIN = "Compiling, as in every run that cannot keep the result"
SECONDS_BETWEEN_LOOKS = 0.2  # at the progress of another process

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
on_compiling: ContextVar[Listener | None] = ContextVar("on_compiling", default=None)
"""Hears COMPILING, which holds up whichever run comes first, also where runs are not followed."""


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send the reports that this thread makes during the block to `listener`."""
    token = _listener.set(listener)
    try:
        with following_files(listener):
            yield
    finally:
        _listener.reset(token)


@contextmanager
def following_files(listener: Listener | None) -> Iterator[None]:
    """Tell `listener` how much has been read of each large file, as the step READING."""
    token = on_reading.set(partial(listener, READING) if listener else None)
    try:
        yield
    finally:
        on_reading.reset(token)


def is_heard() -> bool:
    return _listener.get() is not None


def report(step: str, done: float = 0, total: float | None = None) -> None:
    """Say that `done` of the `total` work of `step` is done; with no total, that it has begun."""
    if listener := _listener.get():
        listener(step, done, total)


@dataclass
class Relay:
    """Carries one run's reports from a worker, through a file, if the worker can reach it.

    In the worker it is the listener, and adds a line for each hundredth of a step.
    """

    path: Path
    _last: tuple[str, int] | None = None
    _read: int = 0

    def __call__(self, step: str, done: float, total: float | None) -> None:
        place = step, int(100 * done / total) if total else 0
        if place != self._last:
            self._last = place
            with suppress(OSError), self.path.open("a") as file:
                file.write(json.dumps([step, done, total]) + "\n")

    def pass_on(self) -> None:
        """Report here what the worker has added since the last call."""
        with suppress(FileNotFoundError):
            *lines, _unfinished = self.path.read_text().split("\n")
            for line in lines[self._read :]:
                report(*json.loads(line))
            self._read = len(lines)
