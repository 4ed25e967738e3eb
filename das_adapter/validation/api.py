"""`validate`: runs the stages in order, and writes their report."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Unpack

from das_adapter.audit.api import audit_job
from das_adapter.audit.result import AuditResult
from das_adapter.inputs import Inputs
from das_adapter.job import Job, prepare_whole
from das_adapter.report import publish, require_free
from das_adapter.report.provenance import provenance
from das_adapter.spark import require_spark
from das_adapter.stages import ORDER, SKIPPED, Stage, sentence
from das_adapter.trials import defaults
from das_adapter.trials.api import WORK_FOLDER
from das_adapter.trials.design import Design
from das_adapter.trials.experiment import design_for, finish_experiment, open_experiment
from das_adapter.trials.result import TrialsResult
from das_adapter.validation import steps
from das_adapter.validation.result import ValidationResult
from dpcheck.errors import InputError
from dpcheck.files import StrPath
from dpcheck.report.result import CheckResult

Progress = Callable[[str, float, float], None]


def validate(
    *,
    trials: int | None = None,
    runs: int | None = None,
    permutations: int = defaults.PERMUTATIONS,
    test: str | None = None,
    out: StrPath | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    spark: str | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **inputs: Unpack[Inputs],
) -> ValidationResult:
    """Check a mechanism, extract it, swap it into TopDown, audit it and compare it.

    With `out`, that folder gets report.html, result.json and the extracted module, and the same
    call resumes unfinished trials there. `progress(label, done, total)` is called as work goes.
    """
    job = prepare_whole(**inputs)
    return validate_job(
        job,
        design_for(job, trials, runs, permutations, test),
        None if out is None else Path(out),
        seed=seed,
        jobs=jobs,
        spark=spark,
        overwrite=overwrite,
        progress=progress or (lambda label, done, total: None),
    )


def validate_job(
    job: Job,
    design: Design,
    folder: Path | None,
    *,
    seed: int | None,
    jobs: int | None,
    spark: str | None,
    overwrite: bool,
    progress: Progress,
) -> ValidationResult:
    """Run every stage that can run, also after one has found a fault."""
    jobs = job.processes(jobs, spark, design.runs)
    module = _module_file(job)
    if folder:
        require_free(job, "validate", folder, overwrite=overwrite, also=module)
    if spark:
        require_spark(spark)
    work = folder and folder / WORK_FOLDER
    with open_experiment(job, design, work, seed, overwrite=overwrite) as store:
        trials = partial(finish_experiment, job, design, store, jobs=jobs, spark=spark)
        found = _Findings(list(job.warnings))
        try:
            _run_stages(job, store.seed, spark, trials, progress, found)
        except InputError as error:
            # A mechanism that is known to be faulty may also be unfit to run; the finding stands.
            if not any(stage.outcome == "failed" for stage in found.stages):
                raise
            found.skip_rest(f"A run stopped: {error}")
        result = ValidationResult(
            stages=tuple(found.stages),
            check=found.check,
            audit=found.audit,
            trials=found.trials,
            warnings=tuple(dict.fromkeys(found.warnings)),
            provenance=provenance(
                job, "validate", {**design.options, "spark": spark, "seed": store.seed}
            ),
            folder=folder,
        )
        if folder:
            publish(job, result.to_json(), folder, overwrite=overwrite, also=module)
    return result


@dataclass
class _Findings:
    """What the stages have found so far."""

    warnings: list[str]
    stages: list[Stage] = field(default_factory=list)
    check: CheckResult | None = None
    audit: AuditResult | None = None
    trials: TrialsResult | None = None

    def skip_rest(self, why: str) -> None:
        self.stages += [Stage(name, SKIPPED, sentence(why)) for name in ORDER[len(self.stages) :]]


def _run_stages(
    job: Job,
    seed: int,
    spark: str | None,
    run_trials: Callable[..., TrialsResult],
    progress: Progress,
    found: _Findings,
) -> None:
    progress("Check", 0, 1)
    checked, found.check = steps.check_stage(job, seed, partial(progress, "Check"))
    found.stages.append(checked)
    found.stages.append(steps.extract_stage(job, seed))

    progress("Swap and audit", 0, 2)
    swapped, run = steps.swap_stage(job, seed, spark)
    found.stages.append(swapped)
    if run is None:
        found.skip_rest("The swap did not take effect.")
        return
    found.warnings += run.warnings
    progress("Swap and audit", 1, 2)
    found.audit = audit_job(job, seed=seed)
    found.stages.append(steps.audit_stage(found.audit))
    progress("Swap and audit", 2, 2)

    found.trials = run_trials(progress=partial(progress, "Trials"))
    found.stages.append(steps.sample_trials_stage(found.trials, found.audit))
    found.warnings += found.trials.warnings


def _module_file(job: Job) -> dict[str, str]:
    """The extracted module's text, by the name of its file."""
    if job.candidate is None:
        return {}
    return {f"{job.candidate.noise.name}_extracted.py": job.candidate.noise.source}
