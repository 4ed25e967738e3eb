"""Keeps the workers busy with several procedures at once, and saves each result as it arrives."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from functools import partial

from das_adapter.trials.design import Subject
from das_adapter.trials.store import Store
from das_adapter.trials.tasks import Task
from das_adapter.workers import Workers

# A procedure yields groups of tasks, and goes on once the whole group is in the store.
Steps = Iterator[Iterable[Task]]
Progress = Callable[[float, float], None]

BATCH_SECONDS = 1.5  # long beside the cost of sending a task, short beside what a kill may lose
MAX_BATCH_VALUES = 2**24  # bounds a worker's memory


class Pace:
    """Sizes batches by how long runs have taken. Results do not depend on the sizes."""

    def __init__(self, values_per_run: int) -> None:
        self._most = max(MAX_BATCH_VALUES // values_per_run, 1)
        self._seconds_per_run = BATCH_SECONDS

    def observe(self, runs: int, seconds: float) -> None:
        """Note a finished task. The fastest counts, since a worker's first includes start-up."""
        if runs:
            self._seconds_per_run = max(min(self._seconds_per_run, seconds / runs), 1e-6)

    @property
    def batch_runs(self) -> int:
        return min(int(BATCH_SECONDS / self._seconds_per_run), self._most)


@dataclass(eq=False)
class Procedure:
    """`steps`, which are expected to make about `runs` runs of the engine."""

    steps: Steps
    runs: int
    runs_done: int = 0
    group: Iterator[Task] = field(default_factory=lambda: iter(()))
    under_way: int = 0
    finished: bool = False

    def next_task(self) -> Task | None:
        """A task that can start now, if there is one. Analysis between groups happens here."""
        while (task := next(self.group, None)) is None and not (self.under_way or self.finished):
            group = next(self.steps, None)
            self.finished = group is None
            self.group = iter(group or ())
        return task


def run_procedures(
    procedures: Iterable[Procedure],
    workers: Workers[Subject],
    store: Store,
    pace: Pace,
    progress: Progress,
) -> None:
    """Run `procedures` to their ends, the earlier ones first. Progress is counted in runs."""
    waiting, active = deque(procedures), list[Procedure]()
    running: dict[Future[tuple[bytes, float]], tuple[Procedure, Task]] = {}
    total, finished_runs = sum(procedure.runs for procedure in waiting), 0
    while waiting or active:
        room = workers.capacity() - len(running)
        for procedure in active:
            while room > 0 and (task := procedure.next_task()):
                running[workers.submit(partial(_timed, task))] = procedure, task
                procedure.under_way += 1
                room -= 1
        finished_runs += sum(procedure.runs for procedure in active if procedure.finished)
        active = [procedure for procedure in active if not procedure.finished]
        if room > 0 and waiting:
            active.append(waiting.popleft())
            continue
        progress(finished_runs + sum(min(p.runs_done, p.runs) for p in active), total)
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            procedure, task = running.pop(future)
            content, seconds = future.result()
            store.save(task.file_name, content)
            pace.observe(task.runs, seconds)
            procedure.under_way -= 1
            procedure.runs_done += task.runs


def _timed(task: Task, subject: Subject) -> tuple[bytes, float]:
    start = time.perf_counter()
    return task.perform(subject), time.perf_counter() - start
