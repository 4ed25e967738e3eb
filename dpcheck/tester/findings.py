"""From a pair that failed to a finding that a person can act on."""

import json
import math
import shlex
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import chain
from typing import Any, Literal

from dpcheck.interpret.limits import LimitReached
from dpcheck.interpret.shapes import describe
from dpcheck.lang import Mechanism, tree
from dpcheck.tester import witness
from dpcheck.tester.coupling.outcomes import NoCoupling
from dpcheck.tester.layouts import as_typed
from dpcheck.tester.moves import Pair
from dpcheck.tester.options import DEFAULT_TOLERANCE, Settings
from dpcheck.tester.result import Counterexample, SourceLine, Witness
from dpcheck.tester.runner import Runner, Stopped
from dpcheck.tester.shrink import shrink
from dpcheck.tester.sources import PairSource, Trial
from dpcheck.tester.values import size_of, to_plain

# A pair that failed within these traces is shrunk with as many; more would make it slow.
MOST_SHRINKING_TRACES = 200_000
# Shrinking ends once Z3 has seen this many traces: a measure of its time that a seed repeats.
MOST_SOLVER_TRACES = 100
# Scouting ends at an event that promises this share of the claim, or at a slow pair.
SURE = 1.02
# More runs tighten a bound, so an event that promises a little under the claim may yet exceed it.
WORTH_MEASURING = 0.8


@dataclass(frozen=True)
class Finding:
    """A pair that was not coupled, and the best event that was measured on it."""

    failure: Stopped
    witness: Witness | None = None

    def disproves(self, tolerance: Fraction) -> bool:
        """Whether the witness's lower bound exceeds the claim."""
        claim, unit = self.failure.claim, self.failure.trial.setup.unit
        return bool(
            self.witness and claim is not None and self.witness.bound(unit) > claim + tolerance
        )


def investigate(
    failure: Stopped, runner: Runner, source: PairSource, settings: Settings
) -> Iterator[Finding]:
    """Ever better findings, so that the last one stands if time runs out."""
    finding = Finding(failure)
    yield finding
    if isinstance(failure.outcome, NoCoupling):
        if source.generated and failure.traces <= MOST_SHRINKING_TRACES:
            for smaller in _shrunk(failure, runner, settings):
                yield (finding := Finding(smaller))
        explained = _explained(finding.failure, finding.failure.pair, runner)
        yield (finding := Finding(explained or finding.failure))
    trials = [replace(failure.trial, pair=finding.failure.pair), failure.trial]
    try:
        for trial, lead in _leads(chain(trials, source.amplified(failure.trial)), runner):
            found = _measured(trial, lead, finding.failure, runner, settings)
            if found is not None:
                yield found
                if found.disproves(settings.tolerance):
                    return
    except LimitReached:
        return


def _shrunk(failure: Stopped, runner: Runner, settings: Settings) -> Iterator[Stopped]:
    results: list[Stopped] = []
    allowance = runner.solver_traces + MOST_SOLVER_TRACES

    def allowed(pair: Pair) -> bool:
        long_enough = min(map(size_of, pair)) >= min(settings.min_size, *map(size_of, failure.pair))
        if runner.solver_traces > allowance:
            return False
        return long_enough and pair[0] != pair[1] and failure.trial.setup.admits(*pair)

    def fails(pair: Pair) -> bool:
        result = runner.both_ways(replace(failure.trial, pair=pair), failure.traces, failure.seed)
        if isinstance(result, Stopped) and isinstance(result.outcome, NoCoupling):
            results.append(result)
            return True
        return False

    return (results[-1] for _ in shrink(failure.pair, allowed, fails))


def _explained(failure: Stopped, pair: Pair, runner: Runner) -> Stopped | None:
    """The failure of `pair` with its least cost and unsat core, if it fails again."""
    trial = replace(failure.trial, pair=pair)
    result = runner.both_ways(trial, failure.traces, failure.seed, explain=True)
    return (
        result if isinstance(result, Stopped) and isinstance(result.outcome, NoCoupling) else None
    )


def _leads(trials: Iterator[Trial], runner: Runner) -> Iterator[tuple[Trial, witness.Lead]]:
    """Two leads at most: the best, and that of the first trial, for its lower bound."""
    scouted: dict[object, tuple[float, Trial, witness.Lead]] = {}
    for trial in trials:
        if trial.identity in scouted or trial.pair[0] == trial.pair[1]:
            continue
        lead, claim = scout(trial, runner), trial.setup.claim_at(*trial.pair)
        share = lead.promise / claim if claim else math.inf
        scouted[trial.identity] = share, trial, lead
        if share > SURE or lead.slow:
            break
    if scouted:
        first = next(iter(scouted.values()))
        best = max(scouted.values(), key=lambda each: each[0])
        if best is not first and best[0] > WORTH_MEASURING:
            yield best[1:]
        yield first[1:]


def scout(trial: Trial, runner: Runner) -> witness.Lead:
    """The most promising event on a trial's pair."""
    return witness.scout(
        partial(runner.sample, trial.setup), trial.pair, trial.setup.unit, trial.size
    )


def measure(trial: Trial, lead: witness.Lead, runner: Runner, goal: float | None) -> Witness:
    """The lower bound that fresh runs give for `lead`."""
    return witness.measure(partial(runner.sample, trial.setup), lead, trial.setup.unit, goal)


def _measured(
    trial: Trial, lead: witness.Lead, failure: Stopped, runner: Runner, settings: Settings
) -> Finding | None:
    """The finding on the lead's pair. A pair other than the failure's must disprove the claim."""
    claim = trial.setup.claim_at(*trial.pair)
    seen = measure(
        trial, lead, runner, None if claim is None else float(claim + settings.tolerance)
    )
    found = Finding(replace(failure, trial=trial, pair=lead.pair, claim=claim), seen)
    same_pair = trial.setup is failure.trial.setup and failure.pair in (lead.pair, lead.pair[::-1])
    if found.disproves(settings.tolerance) and not (same_pair and lead.pair == failure.pair):
        if isinstance(failure.outcome, NoCoupling):
            explained = _explained(replace(failure, trial=trial), lead.pair, runner)
            if explained is None and not same_pair:
                return None
            failure = explained or failure
        else:
            failure = found.failure
    elif not same_pair:
        return None
    if failure.pair != lead.pair:
        seen = replace(seen, left_hits=seen.right_hits, right_hits=seen.left_hits)
    return Finding(failure, seen)


def counterexample(finding: Finding, mechanism: Mechanism, settings: Settings) -> Counterexample:
    """The finding as the result presents it."""
    failure, seen = finding.failure, finding.witness
    outcome = failure.outcome
    refuted = outcome if isinstance(outcome, NoCoupling) else None
    return Counterexample(
        left=failure.pair[0],
        right=failure.pair[1],
        args=failure.trial.setup.arguments,
        output=refuted.output if refuted else seen and seen.event,
        output_shape=describe(refuted.shape) if refuted else "",
        least_cost=None if not refuted or refuted.least_cost is None else float(refuted.least_cost),
        reason=getattr(outcome, "reason", ""),
        lines=_lines(mechanism.program, refuted) if refuted else (),
        epsilon_lower_bound=seen.epsilon_lower_bound if seen else None,
        rho_lower_bound=seen.rho_lower_bound if seen else None,
        witness=seen,
        replay=_replay(failure, mechanism, settings),
    )


def _lines(program: tree.Program, outcome: NoCoupling) -> tuple[SourceLine, ...]:
    spans = {node.span.line: node.span for f in program.functions.values() for node in tree.walk(f)}
    roles: dict[int, Literal["draw", "branch"]] = {
        **dict.fromkeys(outcome.branch_lines, "branch"),
        **dict.fromkeys(outcome.draw_lines, "draw"),
    }
    return tuple(
        SourceLine(spans[line].file, line, role, spans[line].text.strip())
        for line, role in sorted(roles.items())
        if line in spans
    )


def _replay(failure: Stopped, mechanism: Mechanism, settings: Settings) -> str:
    """A command, or for a mechanism that lies in no file a Python call, that fails the same way."""
    setup = failure.trial.setup
    options: dict[str, Any] = {}
    if failure.claim is not None:
        options[setup.unit] = _exact_text(failure.claim, settings.tolerance)
    if settings.tolerance != DEFAULT_TOLERANCE:
        options["tolerance"] = _exact_text(settings.tolerance, Fraction(0))
    options |= {"traces": failure.traces, "seed": failure.seed}
    if mechanism.target is None:
        options |= {"args": dict(setup.chosen), "pair": failure.pair}
        listed = ", ".join(f"{name}={value!r}" for name, value in options.items())
        return f"dpcheck.check({mechanism.name}, {listed})"
    words = ["dpcheck", "check", mechanism.target]
    for name, value in setup.chosen.items():
        words += ["--arg", f"{name}={_json(value)}"]
    words += ["--pair", *map(_json, failure.pair)]
    return shlex.join(
        [*words, *(w for name, value in options.items() for w in (f"--{name}", str(value)))]
    )


def _json(value: Any) -> str:
    return json.dumps(to_plain(value), separators=(",", ":"))


def _exact_text(number: Fraction, tolerance: Fraction) -> str:
    """A short decimal if it is as good as exact, or else the ratio."""
    close = abs(as_typed(float(number)) - number) <= tolerance / 100
    return repr(float(number)).removesuffix(".0") if close else str(number)
