"""Progress, on standard error: bars on a terminal, and elsewhere a line now and then."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import TYPE_CHECKING

from das_adapter.progress import Listener, following_files, on_compiling

if TYPE_CHECKING:
    from rich.console import Console

# A log gets a line for each tenth of a step, unless they come faster than anyone could read;
LEAST_SECONDS_BETWEEN_LINES = 0.25
# and one in any case after this long, so that slow work can be told from a hung command.
MOST_SECONDS_BETWEEN_LINES = 30


@contextmanager
def progress_bars() -> Iterator[Listener]:
    """Yield `report(label, done, total)`, which shows each label's progress and the time left.

    A label with no total is shown until the next report. One whose `done` falls has begun again.
    """
    from rich.console import Console

    console = Console(stderr=True)
    with _bars(console) if console.is_terminal else _lines() as report:
        token = on_compiling.set(report)
        try:
            with following_files(report):
                yield report
        finally:
            on_compiling.reset(token)


@contextmanager
def _bars(console: "Console") -> Iterator[Listener]:
    from rich.progress import Progress, TimeElapsedColumn

    bars = Progress(
        *Progress.get_default_columns(),
        TimeElapsedColumn(),
        console=console,
        redirect_stdout=False,
        speed_estimate_period=3600,  # one step of the Bureau's code can take minutes
    )

    def drop_unsized() -> None:
        for task in bars.tasks:
            if task.total is None:
                bars.remove_task(task.id)

    def report(label: str, done: float, total: float | None) -> None:
        drop_unsized()
        task = next((task for task in bars.tasks if task.description == label), None)
        if task is None:
            bars.add_task(label, total=total, completed=int(done))
            bars.start()
        elif done < task.completed:
            # Not `reset`, which redraws: short runs begin again hundreds of times a second.
            task.start_time, task.finished_time = bars.get_time(), None
        if task:
            bars.update(task.id, completed=done, total=total)

    try:
        yield report
    finally:
        drop_unsized()
        bars.stop()


@dataclass
class _Step:
    """`first` is the work that was done at the time `began`; `tenths` have had their lines."""

    label: str
    began: float
    first: float
    done: float = 0
    total: float | None = None
    tenths: int = 0

    def line(self, now: float) -> str:
        seconds = now - self.began
        if not self.total:
            return f"{self.label}: {_clock(seconds)} so far"
        line = f"{self.label}: {int(100 * self.done / self.total)}% after {_clock(seconds)}"
        if self.first < self.done < self.total:
            left = seconds * (self.total - self.done) / (self.done - self.first)
            return f"{line}, about {_clock(left)} left"
        return line


@contextmanager
def _lines() -> Iterator[Listener]:
    steps: dict[str, _Step] = {}
    latest: _Step | None = None
    written, ended = time.monotonic(), threading.Event()

    def write(step: _Step) -> None:
        nonlocal written
        written = time.monotonic()
        with suppress(OSError):  # a log that nobody reads any more is no reason to stop
            sys.stderr.write(f"{step.line(written)}\n")
            sys.stderr.flush()

    def report(label: str, done: float, total: float | None) -> None:
        nonlocal latest
        now = time.monotonic()
        step = latest = steps.setdefault(label, _Step(label, now, done))
        if done < step.done:
            step.began, step.first = now, done
        step.done, step.total = done, total
        due = done == total or now - written >= LEAST_SECONDS_BETWEEN_LINES
        if total and due and (tenths := int(10 * done / total)) > step.tenths:
            step.tenths = tenths
            write(step)

    def break_silences() -> None:
        while not ended.wait(MOST_SECONDS_BETWEEN_LINES / 10):
            if latest and time.monotonic() - written >= MOST_SECONDS_BETWEEN_LINES:
                write(latest)

    thread = threading.Thread(target=break_silences, daemon=True)
    thread.start()
    try:
        yield report
    finally:
        ended.set()
        thread.join()


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
