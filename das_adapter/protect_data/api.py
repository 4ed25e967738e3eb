"""The runs, in this process or in workers, and the files that they leave."""

import shutil
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from das_adapter.census.histograms import Ints, LazyCounts
from das_adapter.census.model import Census
from das_adapter.census.write import (
    COUNTS_FILE,
    FACTS_FILE,
    TABLES_FILE,
    output_names,
    write_counts,
    write_facts,
    write_outputs,
    write_tables,
)
from das_adapter.config import require_valid
from das_adapter.core_mechanism import Noise
from das_adapter.engine import Engine, Protected, Spreading
from das_adapter.inputs import Inputs
from das_adapter.job import Job, prepare_whole
from das_adapter.progress import (
    READING,
    SECONDS_BETWEEN_LOOKS,
    WRITING,
    Listener,
    Relay,
    is_heard,
    listening,
    report,
)
from das_adapter.protect_data.record import (
    StatedBudget,
    earlier_files,
    record_name,
    run_record,
    write_record,
)
from das_adapter.seeding import check_seed, stream
from das_adapter.workers import start_workers
from dpcheck.display import Displayed, fitted
from dpcheck.errors import InputError
from dpcheck.files import StrPath, scratch_folder, staged_folder

RUNS_FILE = "runs.npy"
MAX_RUNS = 1_000_000  # a thousand times what the paper's trials use
SPREAD_FROM_LEAVES = 20_000  # fewer take one process about as long as workers take to start

SEEDED = "The noise is seeded, so anyone with the seed can remove it: not fit for release."
REPEATED = "Each run spends the budget again: together they are as confidential as the input."


@dataclass(frozen=True, eq=False)
class RunResult(LazyCounts, Displayed):
    """`counts` is the first run's: a row for each leaf of `census`, and a column for each cell.

    `calls` are the mechanism's in that run, one for each unit and query. `relaxed_steps` had no
    solution, and relaxed their parent's sums. `budget` is what the config states for one run.
    """

    census: Census
    counts: Ints = field(repr=False)
    mechanism: str
    engine: str
    runs: int
    seed: int | None
    calls: int
    relaxed_steps: int
    files: tuple[Path, ...]
    warnings: tuple[str, ...]
    algorithm: str | None = None
    budget: StatedBudget | None = None

    def to_json(self) -> dict[str, Any]:
        return {
            "format_version": 1,
            "persons": self.persons,
            "census": self.census.to_json(),
            "mechanism": self.mechanism,
            "engine": self.engine,
            "algorithm": self.algorithm,
            "budget": self.budget and self.budget.to_json(),
            "runs": self.runs,
            "seed": self.seed,
            "calls": self.calls,
            "relaxed_steps": self.relaxed_steps,
            "files": [str(file) for file in self.files],
            "warnings": list(self.warnings),
        }

    def __str__(self) -> str:
        lines = [
            f"Protected {self.persons:,} persons in {self.census.leaves.size:,} units "
            f"({self.census.leaves.name}) with {self.mechanism}, in {self.calls:,} calls.",
            *[f"Budget: {self.budget}{', for each run' * (self.runs > 1)}."] * bool(self.budget),
            f"Engine: {self.engine}",
            *(f"Wrote {file}" for file in self.files),
            *(f"Note: {caveat}" for caveat in self.census.caveats),
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        return fitted(lines)


def run(
    *,
    out: StrPath | None = None,
    runs: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    spark: str | None = None,
    tables: bool = False,
    measurements: bool = False,
    overwrite: bool = False,
    progress: Callable[[float, float], None] | None = None,
    step_progress: Listener | None = None,
    **inputs: Unpack[Inputs],
) -> RunResult:
    """Protect the data. With `out`, write counts.csv and result.json there.

    `tables` adds tables.csv, and `measurements` the folder of noisy measurements. With `runs`,
    runs.npy gets a row for each run, the first being the one in the other files. Without a `seed`,
    the noise is the operating system's. `progress(done, total)` counts runs, and
    `step_progress(step, done, total)` the work within one; its total is None where none is known.
    """
    _check_options(out, runs, seed, tables=tables, measurements=measurements)
    folder, count = None if out is None else Path(out), runs or 1
    with listening(step_progress), ExitStack() as stack:
        report(READING)
        job = prepare_whole(**inputs)
        require_valid(job.config, float_noise=job.candidate is None)
        if count > 1 or _is_worth_spreading(job, jobs):
            jobs = job.processes(jobs, spark, is_spread=count == 1 and not measurements)
        names = [*output_names(job.census), *[TABLES_FILE] * tables, *[RUNS_FILE] * bool(runs)]
        engine, earlier, record = job.engine, [], ""
        if folder is None:
            scratch = stack.enter_context(scratch_folder())
        else:
            earlier, record = earlier_files(folder), record_name(folder)
            staged = staged_folder(folder, [*names, record], overwrite=overwrite)
            scratch = stack.enter_context(staged)
        if folder is not None and measurements:
            from das_adapter.topdown.v2020 import measurement_files as files  # slow to import

            place = stack.enter_context(files.staged_measurements(folder, overwrite=overwrite))
            engine = files.recording(engine, job.config, place)
            names.append(files.MEASUREMENTS_FOLDER)
        keep = stack.enter_context(_runs_file(scratch / RUNS_FILE, job.census, runs))

        def made(engine: Engine, numbers: range) -> Iterator[Protected]:
            each = _runs((engine, job.replacement), numbers, seed, jobs, spark)
            return stack.enter_context(closing(each))

        if spark and job.release:
            first = job.run_release_on_spark(spark, scratch, seed)
            every = chain([first], made(engine, range(1, count)))
            write_counts(scratch / COUNTS_FILE, job.census, first.histograms)
            write_facts(scratch, job.census)
        else:
            alone = int(measurements)  # only the first run is recorded
            every = chain(made(engine, range(alone)), made(job.engine, range(alone, count)))
            every = chain([first := next(every)], every)
            if folder is not None:
                report(WRITING)
                write_outputs(scratch, job.census, first.histograms)
        if tables:
            write_tables(scratch / TABLES_FILE, job.census, first.histograms)
        for done, protected in enumerate(every, 1):
            keep(protected)
            if progress:
                progress(done, count)
        if folder is not None:
            said = run_record(job, first, names, runs=count, seeded=seed is not None)
            write_record(scratch / record, said)
    warnings = [SEEDED] * (seed is not None) + [REPEATED] * (count > 1)
    if folder is not None:
        warnings += _left_over(folder, [name for name in earlier if name not in names])
    return RunResult(
        census=job.census,
        counts=first.histograms.on_demand(),
        mechanism=job.replacement.name,
        engine=job.engine.description,
        runs=count,
        seed=seed,
        calls=sum(measured.units for measured in first.measurements),
        relaxed_steps=first.relaxed_steps,
        files=() if folder is None else tuple(folder / name for name in (*names, record)),
        warnings=(*warnings, *job.warnings, *first.warnings),
        algorithm=job.algorithm,
        budget=StatedBudget.of(job.config),
    )


def _left_over(folder: Path, names: list[str]) -> list[str]:
    """Warn of the files of a replaced run. Its facts go, or they would be read with the counts."""
    if FACTS_FILE in names:
        (folder / FACTS_FILE).unlink(missing_ok=True)
    return [f"{folder / name} is of an earlier run." for name in names if name != FACTS_FILE]


def _is_worth_spreading(job: Job, jobs: int | None) -> bool:
    """Whether one run goes to local workers: as asked, or else if they repay their start."""
    if not isinstance(job.engine, Spreading):
        return False
    return job.census.leaves.size >= SPREAD_FROM_LEAVES if jobs is None else jobs != 1


def _check_options(out: StrPath | None, runs: int | None, seed: int | None, **files: bool) -> None:
    for name in (name for name, is_wanted in files.items() if is_wanted and out is None):
        raise InputError(f"{name} are written to files, so they need a folder: pass out=")
    if runs is not None and not 1 <= runs <= MAX_RUNS:
        raise InputError(f"runs must be from 1 to {MAX_RUNS:,}, not {runs:,}")
    if runs is not None and out is None:
        raise InputError(f"runs are kept in {RUNS_FILE}, so they need a folder: pass out=")
    check_seed(seed)


@contextmanager
def _runs_file(
    path: Path, census: Census, runs: int | None
) -> Iterator[Callable[[Protected], object]]:
    """Yield a function that appends one run to a .npy file, so that memory holds only one."""
    if runs is None:
        yield lambda protected: None
        return
    dtype, size = np.dtype(np.int64), census.leaves.size * census.cells
    needed, free = runs * size * dtype.itemsize, shutil.disk_usage(path.parent).free
    if needed > free:
        raise InputError(
            f"{runs:,} runs take {needed / 1e9:,.1f} GB in {RUNS_FILE}, "
            f"and the disk has {free / 1e9:,.1f} GB free"
        )
    header = {"descr": dtype.str, "fortran_order": False, "shape": (runs, size)}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        yield lambda run: file.writelines(slab.tobytes() for slab in run.histograms.slabs())


def _runs(
    shared: tuple[Engine, Noise],
    numbers: range,
    seed: int | None,
    jobs: int | None,
    spark: str | None,
) -> Generator[Protected, None, None]:
    """The runs in order. Each one's noise depends on the seed and its number alone.

    Where several are under way at once, the progress within run 0 stands for them all.
    """
    if not numbers:
        return
    engine, noise = shared
    report("Starting")
    if len(numbers) == 1 and isinstance(engine, Spreading) and (spark or (jobs or 1) != 1):
        with start_workers((engine.for_workers(), noise), jobs, spark) as pool:
            protected = engine.spread(noise, _rng(seed, numbers[0]), pool)
        yield protected
        return
    with (
        scratch_folder() as folder,
        start_workers(shared, jobs if len(numbers) > 1 else 1, spark) as workers,
    ):
        relay = Relay(folder / "progress")
        under_way: deque[Future[Protected]] = deque()
        for number in numbers:
            listener = relay if number == 0 and is_heard() else None
            under_way.append(workers.submit(partial(_one_run, seed, number, listener)))
            if len(under_way) >= workers.capacity():
                yield _awaited(under_way.popleft(), relay)
        while under_way:
            yield _awaited(under_way.popleft(), relay)


def _awaited(future: Future[Protected], relay: Relay) -> Protected:
    while True:
        ended = wait([future], SECONDS_BETWEEN_LOOKS).done
        relay.pass_on()
        if ended:
            return future.result()


def _one_run(
    seed: int | None, number: int, relay: Relay | None, shared: tuple[Engine, Noise]
) -> Protected:
    engine, noise = shared
    with nullcontext() if is_heard() else listening(relay):
        return engine.run(noise, _rng(seed, number))


def _rng(seed: int | None, number: int) -> np.random.Generator | None:
    return None if seed is None else stream(seed, "run", number)
