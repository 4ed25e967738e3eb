"""Runs an experiment, or the rest of one, to its verdict."""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from threadpoolctl import threadpool_limits

from das_adapter.job import Job
from das_adapter.trials.columns import width
from das_adapter.trials.design import Design, Subject
from das_adapter.trials.evidence import Evidence
from das_adapter.trials.procedures import Experiment
from das_adapter.trials.result import TrialsResult
from das_adapter.trials.schedule import Pace, Progress, drive
from das_adapter.trials.store import open_store
from das_adapter.trials.verdict import judge
from das_adapter.workers import start_workers
from dpcheck import __version__
from dpcheck.errors import InputError


def subject_of(job: Job) -> Subject:
    """The job's replacement against its original."""
    identity = {
        "data file": job.census.sha256,
        "mechanism": job.candidate.noise.sha256 if job.candidate else "original",
        "engine": job.engine.description,
        "config": job.fingerprint,
    }
    gaussian = job.config.framework == "zcdp"
    return Subject(job.census, job.engine, job.original, job.replacement, gaussian, identity)


def trials_of(
    job: Job | Subject,
    design: Design,
    *,
    folder: Path | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    spark: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> TrialsResult:
    """Run the trials, their controls and the raw-noise tests.

    Finished work is kept in `folder`, and a later call with the same inputs resumes from it, with
    its seed and with any number of trials. The result does not depend on where the work ran, or
    on how often it was interrupted. `progress(done, total)` is called as the work goes.
    """
    if seed is not None and seed < 0:
        raise InputError(f"the seed must not be negative, and is {seed}")
    subject = subject_of(job) if isinstance(job, Job) else job
    start = time.perf_counter()
    identity = {
        **subject.identity,
        "number of runs": str(design.runs),
        "number of permutations": str(design.permutations),
        "second opinion": design.test or "none",
        "version of DPCheck": __version__,
    }
    with ExitStack() as stack:
        folder = folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        store = stack.enter_context(open_store(folder, identity, seed, overwrite=overwrite))
        workers = stack.enter_context(start_workers(subject, jobs, spark))
        stack.enter_context(threadpool_limits(1))  # the workers have the cores
        pace = Pace(width(subject.census))
        procedures = Experiment(subject, design, store, pace).procedures()
        drive(procedures, workers, store, pace, progress or (lambda done, total: None))
        return judge(Evidence(subject, design, store), time.perf_counter() - start)
