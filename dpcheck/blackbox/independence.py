"""Whether runs in forked workers are independent, as every bound assumes.

Known generators are reseeded for each task. So a task gives the same runs in a new worker as in a
used one, unless the function has some other state: a generator of its own, or a memory.
"""

from enum import Enum, auto
from itertools import chain

from dpcheck.blackbox.calls import Batch, Caller, Task
from dpcheck.blackbox.outputs import Runs
from dpcheck.blackbox.workers import Clock, Lost, Workers
from dpcheck.constants import Patience

FEWEST_RUNS: Patience[int] = 24
NEW_PROCESSES: Patience[int] = 16  # in which an answer that never changes is asked for again


class State(Enum):
    """What decides a function's output, besides its input."""

    SEEDED = auto()  # the generators that are reseeded, if anything
    SYSTEM = auto()  # entropy that no two processes share
    HIDDEN = auto()  # a state that a fork copies, so that workers would draw alike
    MEMORY = auto()  # the answer that the process gave before


def probe(caller: Caller, calls: tuple[int, ...], runs: int, seed: int, clock: Clock) -> State:
    """Run these calls again in used and new workers, and compare."""

    def in_one_worker(*seeds: int, runs: int = max(runs, FEWEST_RUNS)) -> list[Batch]:
        with Workers(caller, 1, clock) as workers:
            tickets = [workers.submit(Task(calls, runs, each, probing=True)) for each in seeds]
            answers = [workers.answer(each) for each in tickets]
        return [Batch([], []) if isinstance(each, Lost) else each for each in answers]

    (earlier, used), (new,) = in_one_worker(seed + 1, seed), in_one_worker(seed)
    fixed = [Runs.of(both).constant for both in zip(earlier.runs, used.runs, strict=False)]
    # Noise that is drawn only at first may have few values, so one new process can miss it.
    more = range(NEW_PROCESSES if any(fixed) and earlier.drew and not used.drew else 0)
    for other in chain([new], (in_one_worker(seed + 2 + n, runs=FEWEST_RUNS)[0] for n in more)):
        answers = zip(fixed, (each.constant for each in other.runs), strict=False)
        if any(here and there and here != there for here, there in answers):
            return State.MEMORY
    if new.digest == used.digest:
        return State.SEEDED
    return State.HIDDEN if new.digest == in_one_worker(seed)[0].digest else State.SYSTEM
