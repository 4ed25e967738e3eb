"""What a worker does: calls the function on some inputs, and reads what comes back."""

import sys
import traceback
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random
from typing import TypeAlias

from dpcheck.blackbox.outputs import Form, Runs, raised, read
from dpcheck.blackbox.randomness import Generators
from dpcheck.blackbox.workers import Pulse
from dpcheck.constants import Neutral
from dpcheck.report.evidence import Crash

Call: TypeAlias = Callable[[], object]  # one run, on a fresh copy of one input

_LONGEST_MESSAGE: Neutral[int] = 300


@dataclass(frozen=True)
class Task:
    """So many `runs` of each of some calls, which are named by their places in a list."""

    calls: tuple[int, ...]
    runs: int
    seed: int
    probing: bool = False


@dataclass(frozen=True)
class Batch:
    """For each call of a task, its runs and the first exception, if any.

    A probing task also has a `digest` of its outputs in order, and says whether it `drew` on any
    generator that is known.
    """

    runs: list[Runs]
    crashes: list[Crash | None]
    digest: int = 0
    drew: bool = False


@dataclass(frozen=True)
class Caller:
    """Runs tasks. `folders` are made importable, for code that imports as it runs."""

    calls: Sequence[Call]
    generators: Generators
    folders: Sequence[str]

    def __call__(self, task: Task, pulse: Pulse) -> Batch:
        """The calls come in random order, so that a drift in time cannot tell inputs apart."""
        sys.path[:0] = [folder for folder in self.folders if folder not in sys.path]
        sys.dont_write_bytecode = True
        source = Random(task.seed)
        self.generators.reseed(source.getrandbits(64))
        order = list(range(len(task.calls))) * task.runs
        if len(task.calls) > 1:
            source.shuffle(order)
        calls = [self.calls[place] for place in task.calls]
        rows: list[dict[Form, list[list[float]]]] = [defaultdict(list) for _ in calls]
        crashes: list[Crash | None] = [None] * len(calls)
        states, digest = self.generators.states() if task.probing else None, 0
        for side in order:
            numbers: list[float] = []
            try:
                form = read(calls[side](), numbers)
            except BaseException as error:  # SystemExit too
                form, numbers = raised(error), []
                crashes[side] = crashes[side] or _crash(error)
            rows[side][form].append(numbers)
            pulse[0] += 1
            if task.probing:
                digest = hash((digest, form, repr(numbers)))
        drew = task.probing and states != self.generators.states()
        return Batch([Runs(each) for each in rows], crashes, digest, drew)


def _crash(error: BaseException) -> Crash:
    """The exception, at the last line that it passed in the first file of the user's."""
    package = __name__.rpartition(".")[0]
    frames = [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not str(frame.f_globals.get("__name__")).startswith(package)
    ]
    lines = [line for file, line in frames if file == frames[0][0]]
    message = " ".join(traceback.format_exception_only(error)[-1].partition(": ")[2].split())
    return Crash(None, type(error).__name__, message[:_LONGEST_MESSAGE], lines[-1] if lines else 0)
