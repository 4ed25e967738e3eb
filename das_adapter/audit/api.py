"""`audit_budget`: chooses the audit's source, makes the run if there is one, and asks for more."""

from collections import Counter
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Unpack

import numpy as np

from das_adapter.audit.assess import assess
from das_adapter.audit.charges import Run
from das_adapter.audit.pricing import OriginalPricer, Pricer, ReplacementPricer
from das_adapter.audit.result import AuditResult
from das_adapter.audit.suggest import suggest_budget
from das_adapter.config import DasConfig, require_valid
from das_adapter.core_mechanism import Budget, Counts, Noise, Rng
from das_adapter.engine import Measurement
from das_adapter.inputs import Inputs
from das_adapter.job import Job
from das_adapter.releases.release import NoTopDownError
from das_adapter.replacement import ORIGINAL
from das_adapter.seeding import check_seed
from dpcheck.errors import InputError
from dpcheck.files import scratch_folder
from stats.accounting.zcdp import checked_delta

# Any of these is about the data, so the audit reads it and makes a run.
DATA_INPUTS = ("data", "down_to", "geography", "attributes", "count")


def audit_budget(
    *,
    strict: bool = False,
    suggest: bool = False,
    delta: str | float | Fraction | None = None,
    seed: int | None = None,
    spark: str | None = None,
    **inputs: Unpack[Inputs],
) -> AuditResult:
    """Say what a config and a mechanism really spend on one person, with a certain sign.

    With a `config` and no `data`, nothing is read but the config, and it need not be valid.
    Otherwise TopDown runs once, and the calls of its mechanism are priced and held against the
    config. `suggest` adds the nearest total at which the original does not overspend; `strict`
    makes any excess a finding in `exit_code`; `delta` replaces a zCDP config's own.
    """
    job = Job(**inputs)
    if spark and not job.release:
        raise InputError("--spark audits a run of a checkout's own driver; give --das-home too")
    slack = None if delta is None else checked_delta(delta)
    about_data = any(inputs.get(name) for name in DATA_INPUTS)
    run = bool(about_data or spark or inputs.get("config") is None)
    why_not = "a later release's TopDown is run only on --data"
    try:
        job = job.whole() if about_data or spark else job
    except NoTopDownError as refusal:
        why_not = str(refusal)
    result = replace(audit_job(job, run=run, seed=seed, spark=spark), strict=strict)
    if run and job.noise_alone:
        result = _noted(result, f"Nothing was run: {why_not}.")
    if run:
        read = job.census.reading
        result = replace(result, notes=(*result.notes, *read.notes), warnings=read.warnings)
    if job.candidate:
        result = replace(result, warnings=(*result.warnings, *job.candidate.warnings))
    if job.release and result.source == "run":
        result = replace(result, warnings=(*result.warnings, *job.release.warnings))
    if slack and result.delta:
        result = replace(result, delta=slack)
    return _with_suggestion(result, job) if suggest else result


def audit_job(
    job: Job, *, run: bool = True, seed: int | None = None, spark: str | None = None
) -> AuditResult:
    """Audit `job` from one run of it; or from its config, without `run` or if no run accepts it."""
    config, candidate = job.stated_config, job.candidate
    pricer: Pricer = OriginalPricer(config.claim)
    if candidate:
        pricer = ReplacementPricer(candidate, config.claim)
    elif job.release:
        job.release.require_original()
    if job.release and config.framework not in job.release.frameworks:
        raise InputError(
            f"{config.source}: the {job.release.name} has no mechanism for this kind of budget; "
            "leave --das-home out, or give a 2020 release"
        )
    name = candidate.noise.name if candidate else ORIGINAL
    if not run:
        return assess(config, pricer, name)
    _ = job.census  # bad data is bad input, whatever the config
    if job.noise_alone:
        return assess(config, pricer, name)
    if refusal := _refusal(config, float_noise=candidate is None):
        return _noted(assess(config, pricer, name), f"Nothing was run: {refusal}.")
    check_seed(seed)
    _ = job.engine
    try:
        calls = _run(job, seed, spark)
    except InputError as error:  # a mechanism with no noise can stop TopDown as well
        result = assess(job.config, pricer, name)
        if result.verdict != "overspent":
            raise
        return _noted(result, f"The run stopped: {error}")
    return assess(job.config, pricer, name, calls)


def _refusal(config: DasConfig, *, float_noise: bool) -> str | None:
    try:
        require_valid(config, float_noise=float_noise)
    except InputError as error:
        return str(error)
    return None


def _noted(result: AuditResult, note: str) -> AuditResult:
    return replace(result, notes=(note, *result.notes))


def _with_suggestion(result: AuditResult, job: Job) -> AuditResult:
    config = job.config if result.source == "run" else job.stated_config
    if config.rational:
        return _noted(result, "No budget is suggested: this original's noise is exact.")
    if _refusal(config, float_noise=False):
        return _noted(result, "No budget is suggested until the config's faults are mended.")
    if suggested := suggest_budget(config):
        return replace(result, suggested=suggested)
    return _noted(result, "No budget was found at which the original does not overspend.")


def _run(job: Job, seed: int | None, spark: str | None) -> Run:
    rng = None if seed is None else np.random.default_rng(seed)
    recorder = _Recorder(job.replacement)
    if spark:
        with scratch_folder() as scratch:
            protected = job.run_release_on_spark(spark, scratch, seed)
    else:  # a release's measurements are the calls that reached the seam
        protected = job.engine.run(job.replacement if job.release else recorder, rng)
    sizes = {level.name: level.size for level in job.census.levels}
    calls = (*protected.measurements, *recorder.beyond(protected.measurements))
    attributes = tuple(attribute.name for attribute in job.census.attributes)
    is_stacked = job.release is None and protected.spine is None
    return Run(sizes, calls, is_stacked, protected.spine, attributes)


@dataclass
class _Recorder:
    """Counts the calls of a mechanism, so that the engine's own record need not be trusted."""

    noise: Noise
    calls: Counter[tuple[Budget, float, int]] = field(default_factory=Counter)

    @property
    def name(self) -> str:
        return self.noise.name

    def __call__(
        self, counts: Counts, budget: Budget, sensitivity: float, rng: Rng
    ) -> tuple[Counts, float]:
        self.calls[budget, sensitivity, counts.size] += 1
        return self.noise(counts, budget, sensitivity, rng)

    def beyond(self, reported: tuple[Measurement, ...]) -> list[Measurement]:
        """The calls that the engine made and did not report.

        A record that says how many counts it has `drawn` may stand for any number of calls.
        """
        known = Counter((m.budget, m.sensitivity, m.draws) for m in reported if m.drawn is None)
        spare = Counter[tuple[Budget, float]]()
        for each in reported:
            spare[each.budget, each.sensitivity] += each.drawn or 0
        found = []
        for budget, sensitivity, size in (self.calls - known).elements():
            spare[budget, sensitivity] -= size
            if spare[budget, sensitivity] < 0:
                spare[budget, sensitivity] = 0
                found += [Measurement("unknown", "unreported", budget, sensitivity, 1, size, 0.0)]
        return found
