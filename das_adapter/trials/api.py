"""`run_trials`: the trials from a user's inputs to a report."""

from collections.abc import Callable
from pathlib import Path
from typing import Unpack

from das_adapter.inputs import Inputs
from das_adapter.job import Job, prepare, prepare_whole
from das_adapter.report import publish, require_free
from das_adapter.report.provenance import provenance
from das_adapter.trials import defaults
from das_adapter.trials.design import Design
from das_adapter.trials.experiment import design_for, finish_experiment, open_experiment, trials_of
from das_adapter.trials.result import TrialsResult
from dpcheck.files import StrPath

WORK_FOLDER = "trials"


def run_trials(
    *,
    trials: int | None = None,
    runs: int | None = None,
    permutations: int = defaults.PERMUTATIONS,
    test: str | None = None,
    topdown: bool = False,
    out: StrPath | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    spark: str | None = None,
    overwrite: bool = False,
    progress: Callable[[float, float], None] | None = None,
    **inputs: Unpack[Inputs],
) -> TrialsResult:
    """Compare the replacement with the original, in `trials` trials of `runs` + `runs` runs.

    With `out`, that folder gets report.html and result.json, and keeps finished work: the same
    call resumes it, also with more trials. `progress(done, total)` is called as the work goes.
    A 2020 checkout compares noise alone, unless `topdown` sends it through the release's TopDown.
    """
    job = (prepare_whole if topdown else prepare)(**inputs)
    design = design_for(job, trials, runs, permutations, test)
    if out is None:
        return trials_of(job, design, seed=seed, jobs=jobs, spark=spark, progress=progress)
    return report_trials(
        job,
        design,
        Path(out),
        seed=seed,
        jobs=jobs,
        spark=spark,
        overwrite=overwrite,
        progress=progress,
    )


def report_trials(
    job: Job,
    design: Design,
    folder: Path,
    *,
    seed: int | None,
    jobs: int | None,
    spark: str | None,
    overwrite: bool,
    progress: Callable[[float, float], None] | None,
) -> TrialsResult:
    """Run or resume the trials in `folder`, and write their report there."""
    jobs = job.processes(jobs, spark, design.runs)
    require_free(job, "trials", folder, overwrite=overwrite)
    with open_experiment(job, design, folder / WORK_FOLDER, seed, overwrite=overwrite) as store:
        result = finish_experiment(job, design, store, jobs=jobs, spark=spark, progress=progress)
        options = {**design.options, "topdown": job.is_slow or None, "seed": result.seed}
        origin = provenance(job, "trials", options)
        publish(job, {**result.to_json(), **origin}, folder, overwrite=overwrite)
    return result
