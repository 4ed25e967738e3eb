"""Forked processes that run the user's code, so that a hang or a crash costs only one task."""

import faulthandler
import gc
import mmap
import os
import signal
import sys
import time
import traceback
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe, wait
from typing import Generic, NoReturn, Self, TypeAlias, TypeVar

from dpcheck.constants import Neutral, Patience
from dpcheck.deadline import TimeIsUp
from dpcheck.errors import InternalError
from dpcheck.stopping import uninterrupted

Task = TypeVar("Task")
Answer = TypeVar("Answer")
# Memory that a worker shares with its parent, whose first number counts its calls.
Pulse: TypeAlias = "memoryview[int]"

MOST_WORKERS: Neutral[int] = 8
_POLL_SECONDS: Neutral[float] = 0.05
# A call hangs if it takes this share of the time limit, and at least so many seconds. A worker's
# first call, which may import or compile, has several times as long.
HANG: Patience[tuple[float, float]] = 1 / 20, 1.0
_FIRST_CALL: Patience[int] = 4
_ORPHAN_SECONDS: Neutral[int] = 5  # past the deadline, a worker ends itself


@dataclass(frozen=True)
class Lost:
    """A task whose worker hung or died. `how` completes "a call ..."."""

    how: str
    hung: bool = False


@dataclass(frozen=True)
class Clock:
    """When the check must end, and the time limit that this came from."""

    deadline: float
    timeout: float

    @property
    def left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def patience(self) -> float:
        return max(HANG[0] * self.timeout, HANG[1])


@dataclass
class Ticket(Generic[Task, Answer]):
    task: Task
    answer: Answer | Lost | None = None


def cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, MOST_WORKERS)


class Workers(Generic[Task, Answer]):
    """Up to `size` processes, forked when needed, that each run `work(task, pulse)`.

    `work` is inherited, and so need not pickle. It adds 1 to `pulse[0]` after each call that it
    makes of the user's code.
    """

    def __init__(self, work: Callable[[Task, Pulse], Answer], size: int, clock: Clock) -> None:
        self._work, self._size, self._clock = work, size, clock
        self._waiting: deque[Ticket[Task, Answer]] = deque()
        self._workers: list[_Worker[Task, Answer]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with uninterrupted():
            while self._workers:
                self._workers.pop().end()

    def submit(self, task: Task, urgent: bool = False) -> Ticket[Task, Answer]:
        ticket = Ticket[Task, Answer](task)
        if urgent:
            self._waiting.appendleft(ticket)
        else:
            self._waiting.append(ticket)
        return ticket

    def withdraw(self, ticket: Ticket[Task, Answer]) -> None:
        """Leave a task undone, unless it has begun."""
        self._waiting = deque(each for each in self._waiting if each is not ticket)

    def answer(self, ticket: Ticket[Task, Answer]) -> Answer | Lost:
        """Wait for a task. Raises TimeIsUp at the deadline."""
        while True:
            if self._clock.left <= 0:
                raise TimeIsUp
            self._hand_out()
            if ticket.answer is not None:
                return ticket.answer
            busy = [worker for worker in self._workers if worker.ticket]
            ready = wait([worker.pipe for worker in busy], _POLL_SECONDS)
            for worker in busy:
                self._attend(worker, worker.pipe in ready)

    def _hand_out(self) -> None:
        while self._waiting:
            worker = next((each for each in self._workers if not each.ticket), None)
            if worker is None:
                if len(self._workers) == self._size:
                    return
                with uninterrupted():
                    worker = _Worker(self._work, self._clock)
                    self._workers.append(worker)
            worker.begin(self._waiting.popleft())

    def _attend(self, worker: "_Worker[Task, Answer]", ready: bool) -> None:
        ticket = worker.ticket
        assert ticket is not None
        if ready:
            with suppress(EOFError, OSError):
                ticket.answer, worker.ticket = worker.pipe.recv(), None
                if isinstance(ticket.answer, InternalError):
                    raise ticket.answer
                return
        elif not (stalled := worker.stalled()):
            return
        self._workers.remove(worker)
        ending = worker.end()
        if ready:
            ticket.answer = Lost(f"ended the interpreter ({ending})")
        else:
            ticket.answer = Lost(f"had not returned after {stalled:.3g} s", hung=True)


class _Worker(Generic[Task, Answer]):
    def __init__(self, work: Callable[[Task, Pulse], Answer], clock: Clock) -> None:
        self.ticket: Ticket[Task, Answer] | None = None
        self._patience = clock.patience
        self._pulse = memoryview(mmap.mmap(-1, mmap.PAGESIZE)).cast("q")
        self._seen = 0, 0.0
        self.pipe, theirs = Pipe()
        with warnings.catch_warnings(action="ignore"):  # of threads: a deadlock counts as a hang
            self._pid = os.fork()
        if not self._pid:
            self.pipe.close()
            _serve(work, theirs, self._pulse, clock)
        theirs.close()

    def begin(self, ticket: Ticket[Task, Answer]) -> None:
        self.ticket, self._seen = ticket, (self._pulse[0], time.monotonic())
        with suppress(OSError):  # a dead worker shows when its answer is read
            self.pipe.send(ticket.task)

    def stalled(self) -> float:
        """The seconds that the present call was given, if it has outlasted them; or else 0."""
        calls, now = self._pulse[0], time.monotonic()
        if calls != self._seen[0]:
            self._seen = calls, now
        allowed = self._patience * (1 if calls else _FIRST_CALL)
        return allowed if now - self._seen[1] > allowed else 0.0

    def end(self) -> str:
        """Kill the process and those that it started. Says how it ended."""
        for kill in (os.killpg, os.kill):
            with suppress(OSError):
                kill(self._pid, signal.SIGKILL)
        self.pipe.close()
        try:
            code = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        except ChildProcessError:  # the caller ignores SIGCHLD
            return "cause unknown"
        return f"exit code {code}" if code >= 0 else signal.strsignal(-code) or f"signal {-code}"


def _serve(
    work: Callable[[Task, Pulse], Answer], pipe: Connection, pulse: Pulse, clock: Clock
) -> NoReturn:
    try:
        _detach(clock)
        while True:
            task = pipe.recv()
            try:
                pipe.send(work(task, pulse))
            except Exception:
                pipe.send(InternalError(f"a worker failed:\n{traceback.format_exc()}"))
    finally:
        os._exit(0)


def _detach(clock: Clock) -> None:
    """Leave the caller's terminal, signals and streams, and dump no core."""
    import resource  # only where there is `fork`

    os.setpgid(0, 0)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGALRM):
        signal.signal(number, signal.SIG_DFL)
    signal.alarm(max(int(clock.left), 0) + _ORPHAN_SECONDS)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    faulthandler.disable()
    gc.freeze()  # or each collection would copy the caller's memory
    nowhere = os.open(os.devnull, os.O_RDWR)
    for stream in range(3):
        os.dup2(nowhere, stream)
    # The old streams stay referenced, or dropping them would flush the caller's text a second time.
    _INHERITED.extend((sys.stdin, sys.stdout, sys.stderr))
    sys.stdin, sys.stdout, sys.stderr = (open(os.devnull, mode) for mode in "rww")  # noqa: SIM115
    warnings.simplefilter("ignore")


_INHERITED: list[object] = []
