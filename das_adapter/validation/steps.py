"""The stages that come before the trials. Each gives its verdict, with its evidence."""

import reprlib
from collections.abc import Callable

import numpy as np

from das_adapter.audit.entries import UNEVEN
from das_adapter.audit.result import AuditResult
from das_adapter.audit.text import short
from das_adapter.core_mechanism import Budget
from das_adapter.engine import Protected
from das_adapter.job import Job
from das_adapter.releases.release import SwapError
from das_adapter.replacement import Replacement
from das_adapter.stages import SKIPPED, Stage, sentence, trials_stage
from das_adapter.trials.result import TrialsResult
from dpcheck.files import scratch_folder
from dpcheck.lang import Mechanism
from dpcheck.report.result import CheckResult
from dpcheck.setup.das_core import DAS_SIZE, DasCore
from dpcheck.setup.options import Options
from dpcheck.tester.api import check

# One budget gets a whole check. A config may have dozens more, and each gets one of these.
BESIDE_A_PROOF = Options(pairs=4, traces=200, max_size=8)
WITHOUT_A_PROOF = Options(pairs=24, max_size=DAS_SIZE, proof_effort=0)
COMPARED_COUNTS = 200

_LISTS = reprlib.Repr()  # shortens a long list
_NO_PROGRAM = "The original is not written in the language; give a --mechanism to test."


def check_stage(
    job: Job, seed: int, progress: Callable[[float, float], None]
) -> tuple[Stage, CheckResult | None]:
    """Prove or test the DAS's claim, whatever the mechanism's own, at each of its budgets."""
    candidate = job.candidate
    if candidate is None or candidate.mechanism is None:
        return Stage("check", SKIPPED, _why_no_program(candidate)), None
    kind = job.config.claim
    _, budget_name, sensitivity_name = candidate.parameters
    claim, budgets = (
        DasCore(kind, budget_name, sensitivity_name).claim(),
        _budgets(job),
    )
    results: list[CheckResult] = []
    for budget in budgets:
        options = claim.copy()
        options["args"] = {budget_name: float(budget), sensitivity_name: _sensitivity(job)}
        options["seed"] = seed
        result = (
            _check_another_budget(candidate.mechanism, options, results[-1])
            if results
            else check(candidate.mechanism, **options)
        )
        if not result.passed:
            progress(1, 1)
            summary = f"At {kind.symbol} {float(budget):.6g}: {_why_not_passed(result)}"
            return Stage("check", result.verdict, sentence(summary), _notes([result])), result
        results.append(result)
        progress(len(results), len(budgets))
    tested = (
        f"{sum(result.pairs for result in results):,} pairs of neighbouring lists, of up to "
        f"{max(result.largest_size for result in results):,} counts, passed the tests"
    )
    if unproved := next((result for result in results if not result.is_proved), None):
        summary = f"Tested, not proved: {tested} at every budget of the config."
        notes = (sentence(f"the proof stopped: {unproved.proof_stopped}"), *_notes(results))
        return Stage("check", "passed", summary, notes), results[0]
    summary = (
        f"The claim is proved for tables of every size, at each of the config's {len(budgets)} "
        f"budgets. As a cross-check, {tested}."
    )
    return Stage("check", "passed", summary, _notes(results)), results[0]


def _check_another_budget(mechanism: Mechanism, options: Options, last: CheckResult) -> CheckResult:
    """A short check at one more budget. A proof is sought only while every budget has had one."""
    if last.is_proved:
        result = check(mechanism, **(options | BESIDE_A_PROOF))
        if result.is_proved or not result.passed:
            return result
    return check(mechanism, **(options | WITHOUT_A_PROOF))


def _notes(results: list[CheckResult]) -> tuple[str, ...]:
    notes = [note for result in results for note in result.notes]
    notes += [str(warning) for result in results for warning in result.warnings]
    if skipped := dict.fromkeys(each.what for result in results for each in result.skipped):
        notes.append(f"the tester skipped some work: {'; '.join(skipped)}")
    return tuple(dict.fromkeys(map(sentence, notes)))


def _why_not_passed(result: CheckResult) -> str:
    found = result.counterexample
    if found is None:
        return str(result.reason)
    left, right = (_LISTS.repr(side) for side in (found.left, found.right))
    needed = "" if found.least_cost is None else f" for less than {found.least_cost:.6g}"
    lines = ", ".join(map(str, sorted({line.line for line in found.lines})))
    place = f" ({found.lines[0].file}, line {lines})" if found.lines else ""
    return f"the runs on {left} and {right} cannot be coupled{needed}{place}: {found.reason}"


def extract_stage(job: Job, seed: int) -> Stage:
    """Run the module and the interpreter on the same bits, at every budget."""
    candidate = job.candidate
    if candidate is None or candidate.mechanism is None:
        return Stage("extract", SKIPPED, _why_no_program(candidate))
    counts = np.sort(job.census.counts.ravel())[-COMPARED_COUNTS:]
    for budget in _budgets(job):
        arguments = budget, _sensitivity(job)
        noisy, variance = candidate.noise(counts, *arguments, np.random.default_rng(seed))
        expected = candidate.mechanism(counts.tolist(), *arguments, rng=np.random.default_rng(seed))
        if (noisy.tolist(), variance) != (list(expected[0]), float(expected[1])):
            summary = f"The module and the program differ at a budget of {float(budget):.6g}."
            return Stage("extract", "differs", summary)
    return Stage("extract", "matches", "Given the same bits, module and program agree.")


def swap_stage(job: Job, seed: int, spark: str | None) -> tuple[Stage, Protected | None]:
    """Make one whole run with the replacement in place."""
    try:
        if spark and job.release:
            with scratch_folder() as scratch:
                run = job.run_release_on_spark(spark, scratch, seed)
        else:
            run = job.engine.run(job.replacement, np.random.default_rng(seed))
    except SwapError as error:
        return Stage("swap", "failed", sentence(str(error))), None
    draws = sum(measured.draws for measured in run.measurements)
    summary = f"All {draws:,} noisy counts of a run came from {job.replacement.name}."
    return Stage("swap", "in-effect", summary), run


def audit_stage(audit: AuditResult) -> Stage:
    """The audit's verdict and its cause in a sentence, with the other findings as notes."""
    cause = audit.cause
    if audit.verdict == "inconclusive" or not (audit.stated and audit.spent and audit.excess):
        grounds = [*audit.reasons, *(finding.summary for finding in audit.findings)]
        summary = grounds[0]
    else:
        summary = f"Of a stated {audit.unit} of {short(audit.stated)}, "
        if audit.verdict == "within-budget":
            summary += "no more is spent"
        elif audit.spent.infinite:
            summary = "The privacy loss has no bound"
        elif audit.excess.upper > 0:
            summary += f"{'at least ' * bool(audit.reasons)}{float(audit.excess):.4g} more is spent"
        else:
            summary += "the validator alone spends more"
        summary += f": {cause.summary}" if cause else ""
    others = [finding.summary for finding in audit.findings if finding is not cause]
    notes = (text for text in (*audit.reasons, *others, *audit.notes) if text != summary)
    return Stage("audit", audit.verdict, _stopped(summary), tuple(map(_stopped, notes)))


def sample_trials_stage(trials: TrialsResult, audit: AuditResult) -> Stage:
    """The trials' verdict, which speaks for other sizes only if the noise is the same there."""
    stage = trials_stage(trials.verdict, trials.reason)
    if stage.outcome != "passed" or not any(each.kind == UNEVEN for each in audit.findings):
        return stage
    summary = "No difference was found on this data, but the mechanism acts otherwise elsewhere."
    return Stage("trials", "inconclusive", summary, (stage.summary,))


def _stopped(text: str) -> str:
    """With a full stop, and no capital: it may begin with the name of a file or a function."""
    return text.rstrip(".") + "."


def _why_no_program(candidate: Replacement | None) -> str:
    if candidate is None:
        return _NO_PROGRAM
    return sentence(f"the module cannot be read back for testing: {candidate.untestable}")


def _budgets(job: Job) -> list[Budget]:
    """Largest first, since a violation is easiest to witness where there is least noise."""
    return sorted(job.budgets, reverse=True)


def _sensitivity(job: Job) -> float:
    return job.config.sensitivity.as_float
