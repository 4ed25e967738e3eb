"""Runs an experiment, or the rest of one, to its verdict."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from das_adapter.job import Job
from das_adapter.seeding import check_seed
from das_adapter.trials.columns import width
from das_adapter.trials.defaults import SLOW_RUNS, SLOW_TRIALS, WIDE_LEAVES, WIDE_RUNS, WIDE_TRIALS
from das_adapter.trials.design import Design, Subject
from das_adapter.trials.evidence import Evidence
from das_adapter.trials.procedures import Experiment
from das_adapter.trials.result import TrialsResult
from das_adapter.trials.schedule import Pace, Progress, run_procedures
from das_adapter.trials.store import Store, open_store
from das_adapter.trials.tasks import PLAN, probe
from das_adapter.trials.verdict import judge
from das_adapter.workers import start_workers
from dpcheck.files import scratch_folder


def design_for(
    job: Job, trials: int | None, runs: int | None, permutations: int, test: str | None
) -> Design:
    """The experiment's size. Where that is not given, one that fits the job's engine."""
    usual = Design(SLOW_TRIALS, SLOW_RUNS, control_trials=1) if job.is_slow else Design()
    if job.has_spine and not job.is_slow and job.census.leaves.size >= WIDE_LEAVES:
        usual = Design(WIDE_TRIALS, WIDE_RUNS, control_trials=2)
    return replace(
        usual,
        trials=usual.trials if trials is None else trials,
        runs=usual.runs if runs is None else runs,
        permutations=permutations,
        test=test,
    )


def subject_of(given: Job | Subject) -> Subject:
    """The job's replacement against its original."""
    if isinstance(given, Subject):
        return given
    job, warnings = given.for_trials, given.warnings
    if job is not given:
        warnings += (
            f"The release's engine is slow, so the trials stop at the level "
            f"{job.census.leaves.name}, and the levels left share the budget. Pass --down-to "
            f"{given.census.leaves.name} for trials of them all.",
        )
    identity = {
        "data file": job.census.sha256,
        "mechanism": job.candidate.identity if job.candidate else "original",
        "engine": job.engine.description,
        **({"checkout": job.release.sha256} if job.release else {}),
        "config": job.fingerprint,
    }
    mechanisms = job.original, job.replacement
    return Subject(
        job.measured,
        job.engine,
        *mechanisms,
        job.config.claim,
        identity,
        job.noise_alone,
        warnings,
        job.is_slow,
    )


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
    with open_experiment(job, design, folder, seed, overwrite=overwrite) as store:
        return finish_experiment(job, design, store, jobs=jobs, spark=spark, progress=progress)


@contextmanager
def open_experiment(
    job: Job | Subject, design: Design, folder: Path | None, seed: int | None, *, overwrite: bool
) -> Iterator[Store]:
    """Lock the experiment's folder, or a temporary one. Another experiment's is refused."""
    check_seed(seed)
    identity = {
        **subject_of(job).identity,
        "number of runs": str(design.runs),
        "number of permutations": str(design.permutations),
        "second opinion": design.test or "none",
    }
    with ExitStack() as stack:
        folder = folder or stack.enter_context(scratch_folder())
        yield stack.enter_context(open_store(folder, identity, seed, overwrite=overwrite))


def finish_experiment(
    job: Job | Subject,
    design: Design,
    store: Store,
    *,
    jobs: int | None = None,
    spark: str | None = None,
    progress: Progress | None = None,
) -> TrialsResult:
    """Do the work that `store` lacks, and judge the whole."""
    start, subject = time.perf_counter(), subject_of(job)
    jobs = job.for_trials.processes(jobs, spark, design.runs) if isinstance(job, Job) else jobs
    progress = progress or (lambda done, total: None)
    pace = Pace(width(subject.census))
    procedures = Experiment(subject, design, store, pace).procedures()
    progress(0, sum(procedure.runs for procedure in procedures))
    # One thread: the workers have the cores, and sums come out the same on any machine.
    with start_workers(subject, jobs, spark) as workers, threadpool_limits(1):
        if store.get(PLAN) is None:
            # Here, before any worker needs it, so that an engine that compiles does so once.
            store.put(PLAN, probe(subject, store.seed))
        run_procedures(procedures, workers, store, pace, progress)
    result = judge(Evidence(subject, design, store), time.perf_counter() - start)
    return replace(result, notes=job.census.reading.notes)
