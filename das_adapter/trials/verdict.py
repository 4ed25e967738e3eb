"""Weighs the evidence: "equivalent" needs both no difference and the power to have seen one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from das_adapter.trials.design import ALPHA, REQUIRED_SCALE_ERROR, THRESHOLD
from das_adapter.trials.evidence import Evidence
from das_adapter.trials.procedures import LOCATE_BELOW
from das_adapter.trials.result import RawNoise, SecondOpinion, TrialsResult
from stats.equivalence.permutation import least_p_value
from stats.equivalence.trials import corrected_minimum, uniformity


def judge(evidence: Evidence, seconds: float) -> TrialsResult:
    """The result of a finished experiment."""
    result = _unjudged(evidence, seconds)
    if findings := [*_trial_findings(result), *_raw_findings(result)]:
        seen = any(_trial_findings(result)) or result.corrected_min_p_value < LOCATE_BELOW
        places = evidence.differences() if seen else ()  # else they would be mere chance
        return replace(result, verdict="different", reason=_sentence(findings), differences=places)
    if doubts := list(_doubts(result)):
        return replace(
            result, reason=_sentence(["no difference was shown, but " + doubts[0], *doubts[1:]])
        )
    assert result.smallest_scale_error_caught is not None
    reason = (
        f"no test found a difference, and all {len(result.controls)} faulty controls were caught; "
        f"the trials alone see a scale error of {100 * result.smallest_scale_error_caught:g}%"
    )
    return replace(result, verdict="equivalent", reason=_sentence([reason]))


def _trial_findings(result: TrialsResult) -> Iterator[str]:
    if result.ks_p_value <= THRESHOLD:
        yield f"the trials' p-values are not uniform (KS p = {result.ks_p_value:.2g})"
    if result.corrected_min_p_value <= THRESHOLD:
        yield f"the protected counts differ (corrected p = {result.corrected_min_p_value:.2g})"


def _raw_findings(result: TrialsResult) -> Iterator[str]:
    """Where the original does not fit the exact distribution either, that is no difference."""
    pairs = list(zip(_arm(result, "original"), _arm(result, "replacement"), strict=True))
    if misfits := [ours for theirs, ours in pairs if theirs.passed and not ours.passed]:
        yield _misfit(misfits)
    for raw in [ours for _, ours in pairs if not ours.reported_variance_ok][:1]:
        yield (
            f"the replacement reports a variance of {raw.reported_variance:.4g} for "
            f"{raw.queries[0]}, where it should be {raw.exact_variance:.4g}"
        )


def _doubts(result: TrialsResult) -> Iterator[str]:
    if misfits := [raw for raw in _arm(result, "original") if not raw.passed]:
        yield _misfit(misfits)
    if result.second_opinion and not result.second_opinion.agrees:
        yield f"{result.second_opinion.test} finds one"
    if missed := [control.name for control in result.controls if not control.caught]:
        yield f"faulty controls slipped through ({', '.join(missed)})"
    smallest = result.smallest_scale_error_caught
    if least_p_value(result.runs, result.runs) * result.trials > THRESHOLD / 10:
        yield f"{result.runs} runs are too few for any one trial to show it: raise --runs"
    elif smallest is None or smallest > REQUIRED_SCALE_ERROR:
        yield f"the trials missed a scale error of {REQUIRED_SCALE_ERROR:.0%}: raise --runs"


def _misfit(misfits: Sequence[RawNoise]) -> str:
    raw = min(misfits, key=lambda raw: raw.p_value)
    failed = [test for test, p_value in raw.tests.items() if p_value <= THRESHOLD]
    return (
        f"the {raw.arm}'s raw noise for {raw.queries[0]} is not independent {raw.distribution} "
        f"noise of variance {raw.exact_variance:.4g} (its variance is {raw.variance:.4g}, and it "
        f"fails on: {', '.join(failed)})"
    )


def _sentence(clauses: Sequence[str]) -> str:
    return "; ".join(clauses) + "."


def _arm(result: TrialsResult, arm: str) -> list[RawNoise]:
    return [raw for raw in result.raw_noise if raw.arm == arm]


def _second_opinion(evidence: Evidence, we_differ: bool) -> SecondOpinion | None:
    if evidence.design.test is None:
        return None
    p_values = evidence.opinions
    ks_p_value, minimum = uniformity(p_values)[1], corrected_minimum(p_values)
    agrees = (min(ks_p_value, minimum) <= THRESHOLD) == we_differ
    return SecondOpinion(evidence.design.test, p_values, ks_p_value, minimum, agrees)


def _unjudged(evidence: Evidence, seconds: float) -> TrialsResult:
    subject, design, trials = evidence.subject, evidence.design, evidence.trials
    uniform = tuple(trial["uniform"] for trial in trials)
    ks_statistic, ks_p_value = uniformity(uniform)
    minimum = corrected_minimum(evidence.p_values)
    raw_noise, curve = evidence.raw_noise(), evidence.power_curve()
    units = sum(level.size for level in subject.census.levels)
    return TrialsResult(
        verdict="inconclusive",
        reason="",
        alpha=ALPHA,
        threshold=THRESHOLD,
        p_values=evidence.p_values,
        ks_p_values=uniform,
        test_p_values={
            name: tuple(t["tests"][name] for t in trials) for name in trials[0]["tests"]
        },
        ks_statistic=ks_statistic,
        ks_p_value=ks_p_value,
        corrected_min_p_value=minimum,
        raw_noise_p_value=corrected_minimum([r.p_value for r in raw_noise if r.arm != "original"]),
        controls=evidence.controls(),
        power_curve=curve,
        smallest_scale_error_caught=next((p.scale_error for p in curve if p.power > 0.5), None),
        variance_ratio=evidence.variance_ratio(),
        raw_noise=raw_noise,
        error_by_level=evidence.error_by_level(),
        differences=(),
        second_opinion=_second_opinion(evidence, min(ks_p_value, minimum) <= THRESHOLD),
        warnings=evidence.warnings(),
        engine=subject.engine.description,
        noise_alone=subject.noise_alone,
        original=subject.original.name,
        replacement=subject.replacement.name,
        seed=evidence.store.seed,
        trials=design.trials,
        runs=design.runs,
        permutations=design.permutations,
        units=units,
        cells=subject.census.counts.size if subject.noise_alone else units * subject.census.cells,
        seconds=seconds,
    )
