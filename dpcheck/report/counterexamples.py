"""A finding as the result presents it: with its source lines, and a command that replays it."""

import json
import shlex
from dataclasses import replace
from fractions import Fraction
from typing import Literal

from dpcheck.constants import Neutral
from dpcheck.core import analysis, forms
from dpcheck.lang import Mechanism
from dpcheck.privacy.claims import Approximate
from dpcheck.report.candidates import Candidate
from dpcheck.report.evidence import Counterexample, SourceLine
from dpcheck.report.failures import Finding, NoCoupling
from dpcheck.setup.layouts import as_typed
from dpcheck.setup.options import DEFAULT_TOLERANCE, Settings, parse_options
from dpcheck.setup.values import to_plain
from dpcheck.traces.shapes import describe

# A shell refuses much more than this. A longer pair is replayed by the seed that found it.
LONGEST_ARGUMENT: Neutral[int] = 20_000


def counterexample(finding: Finding, mechanism: Mechanism, settings: Settings) -> Counterexample:
    """The record of a finding."""
    failure, seen = finding.failure, finding.bounds
    outcome = failure.outcome
    refuted = outcome if isinstance(outcome, NoCoupling) else None
    event = seen.event if seen else None
    return Counterexample(
        left=failure.pair[0],
        right=failure.pair[1],
        args=failure.candidate.setup.arguments,
        output=refuted.output if refuted else event,
        output_shape=describe(refuted.shape) if refuted else "",
        least_cost=None if not refuted or refuted.least_cost is None else float(refuted.least_cost),
        reason=getattr(outcome, "reason", ""),
        lines=_lines(mechanism.core, refuted) if refuted else (),
        epsilon_lower_bound=seen.epsilon_lower_bound if seen else None,
        rho_lower_bound=seen.rho_lower_bound if seen else None,
        witness=seen,
        replay=replay(
            replace(failure.candidate, pair=failure.pair),
            failure.traces,
            failure.seed,
            mechanism,
            settings,
        ),
    )


def _lines(program: forms.Program, outcome: NoCoupling) -> tuple[SourceLine, ...]:
    spans = {form.span.line: form.span for form in analysis.all_forms(program) if form.span.line}
    roles: dict[int, Literal["draw", "branch"]] = {
        **dict.fromkeys(outcome.branch_lines, "branch"),
        **dict.fromkeys(outcome.draw_lines, "draw"),
    }
    return tuple(
        SourceLine(spans[line].file, line, role, spans[line].text.strip())
        for line, role in sorted(roles.items())
        if line in spans
    )


def replay(
    candidate: Candidate, traces: int, seed: int, mechanism: Mechanism, settings: Settings
) -> str:
    """A command that tests this pair again, or a Python call if the mechanism lies in no file."""
    setup, pair, claim = candidate.setup, candidate.pair, candidate.claim()
    options: dict[str, object] = {}
    if claim.limit is not None:
        options[setup.kind.symbol] = _exact_text(claim.limit, settings.tolerance)
    if isinstance(claim, Approximate):
        options["claim_delta"] = _exact_text(claim.delta, claim.delta * settings.tolerance)
    if settings.tolerance != DEFAULT_TOLERANCE:
        options["tolerance"] = _exact_text(settings.tolerance, Fraction(0))
    options |= {"traces": traces, "seed": seed}
    if mechanism.target is None:
        options |= {"args": dict(setup.chosen), "pair": pair}
        listed = ", ".join(f"{name}={value!r}" for name, value in options.items())
        return f"dpcheck.check({mechanism.name}, {listed})"
    words = ["dpcheck", "check", mechanism.target]
    if max(len(_json(side)) for side in pair) > LONGEST_ARGUMENT and (flags := _flags(settings)):
        return shlex.join(words + flags)
    for name, value in setup.chosen.items():
        words += ["--arg", f"{name}={_json(value)}"]
    words += ["--pair", *map(_json, pair)]
    return shlex.join(
        [
            *words,
            *(
                w
                for name, value in options.items()
                for w in (f"--{name.replace('_', '-')}", str(value))
            ),
        ]
    )


def _flags(settings: Settings) -> list[str]:
    """The flags that repeat a whole check; none if an option has no flag, or a pair was given."""
    flags = [
        w for name, value in settings.args.items() for w in ("--arg", f"{name}={_json(value)}")
    ]
    usual = replace(parse_options({}), args=settings.args, seed=-1, progress=settings.progress)
    for name, value in vars(settings).items():
        flag = f"--{name.replace('_', '-')}"
        if value is None or value == getattr(usual, name):
            continue
        if not isinstance(value, int | float | Fraction | str):
            return []
        flags += [flag] if value is True else [flag, str(value)]
    return flags


def _json(value: object) -> str:
    return json.dumps(to_plain(value), separators=(",", ":"))


def _exact_text(number: Fraction, tolerance: Fraction) -> str:
    """A short decimal if it is as good as exact, or else the ratio."""
    close = abs(as_typed(float(number)) - number) <= tolerance / 100
    return repr(float(number)).removesuffix(".0") if close else str(number)
