"""Runs TopDown on published counts many times, and keeps the runs on disk by their filled cells."""

from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from das_adapter.accuracy.geographies import as_matrix
from das_adapter.census.histograms import Histograms
from das_adapter.core_mechanism import Noise
from das_adapter.engine import Engine
from das_adapter.job import Job
from das_adapter.progress import listening, report
from das_adapter.seeding import stream
from das_adapter.workers import start_workers

_ARRAYS = ("indptr", "indices", "data")
_Outcome = tuple[int, Histograms, tuple[str, ...]]


@dataclass(frozen=True, eq=False)
class StoredRuns:
    """For each run, `folder` has the histogram of every unit that `members` has a row for."""

    folder: Path
    runs: int
    members: csr_array
    cells: int

    def put(self, number: int, leaves: Histograms) -> None:
        units = self.members @ as_matrix(leaves)
        for name in _ARRAYS:
            np.save(self.folder / f"{number}-{name}.npy", getattr(units, name))

    def rows(self, number: int, units: slice) -> csr_array:
        """Some units x cells, of one run. No others are read."""
        starts, cells, values = (
            np.load(self.folder / f"{number}-{name}.npy", mmap_mode="r") for name in _ARRAYS
        )
        starts = np.array(starts[units.start : units.stop + 1])
        own = slice(starts[0], starts[-1])
        entries = np.array(values[own]), np.array(cells[own]), starts - starts[0]
        return csr_array(entries, shape=(len(starts) - 1, self.cells))


def simulate(
    job: Job, store: StoredRuns, *, seed: int | None, jobs: int | None, spark: str | None
) -> tuple[str, ...]:
    """Fill `store`, and return any warnings. A run depends on the seed and its number alone."""
    waiting, warnings = list(reversed(range(store.runs))), dict[str, None]()
    local = job.processes(jobs, spark)
    report("Runs", 0, store.runs)
    with start_workers((job.engine, job.replacement), local, spark) as workers:
        under_way: set[Future[_Outcome]] = set()
        while waiting or under_way:
            while waiting and len(under_way) < workers.capacity():
                under_way.add(workers.submit(partial(_one_run, seed, waiting.pop())))
            done, under_way = wait(under_way, return_when=FIRST_COMPLETED)
            for number, leaves, said in (future.result() for future in done):
                store.put(number, leaves)
                warnings |= dict.fromkeys(said)
            report("Runs", store.runs - len(waiting) - len(under_way), store.runs)
    return tuple(warnings)


def _one_run(seed: int | None, number: int, shared: tuple[Engine, Noise]) -> _Outcome:
    engine, noise = shared
    # Not the stream of `das run`: under one seed, its noise would come back in these runs.
    rng = None if seed is None else stream(seed, "interval", number)
    with listening(None):
        protected = engine.run(noise, rng)
    return number, protected.histograms, protected.warnings
