"""A result in words."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from dpcheck.constants import Neutral
from dpcheck.display import fitted, line_width
from dpcheck.privacy.claims import CLAIMS, Claim
from dpcheck.report.evidence import Counterexample, Evidence
from dpcheck.report.guarantee import Guarantee
from dpcheck.setup.values import brief, shortened
from dpcheck.witness.bounds import EventBounds

LABEL_WIDTH: Neutral[int] = 11
_TINY: Neutral[float] = 1e-300
_LAST_PLACES: Neutral[float] = 1e-9
# Rows that are copied, read as code or listed, and so are never wrapped.
UNWRAPPED = ("replay", "source", "skipped")


def describe_result(result: Evidence, effort: Sequence[tuple[str, str]] = ()) -> str:
    """A headline, then a labelled row for each piece of evidence. `effort` stands for the costs."""
    lines = [fitted([f"{result.verdict}: {_headline(result)}"])]
    for label, text in _rows(result, effort):
        start = f"  {label:<{LABEL_WIDTH}}"
        indent = " " * len(start)
        if label in UNWRAPPED:
            lines.append(start + text.replace("\n", f"\n{indent}"))
        else:
            lines += textwrap.wrap(
                text,
                line_width(),
                initial_indent=start,
                subsequent_indent=indent,
                break_long_words=False,
                break_on_hyphens=False,
            )
    return "\n".join(lines)


def _claimed(stated: Evidence | Guarantee) -> tuple[type[Claim], float | None]:
    """The kind of claim, and its limit."""
    limits = [(kind, getattr(stated, kind.symbol)) for kind in CLAIMS]
    return next((each for each in limits if each[1] is not None), limits[0])


def _unit(result: Evidence) -> str:
    return _claimed(result)[0].symbol


def _headline(result: Evidence) -> str:
    claim = _claimed(result)[1]
    name = result.mechanism
    at = "any cost" if claim is None else f"{_unit(result)} {claim:.10g}"
    at += "" if result.delta is None else f" and delta {result.delta:.6g}"
    claims = sorted({case.claim for case in result.cases if case.claim is not None})
    known = f", {result.proof or 'tested only'}"
    if result.verdict == "passed" and len(claims) > 1:
        return (
            f"{name} at each {_unit(result)} tried, from {claims[0]:.4g} to {claims[-1]:.4g}{known}"
        )
    if result.verdict == "passed":
        estimated = " (estimated, since none was claimed)" if result.estimate else ""
        return f"{name} at {at}{estimated}{known}"
    if result.verdict == "violated":
        return f"{name} is not private at {at}"
    if result.verdict == "no-violation-found":
        return f"{name} was not disproved at {at}; this is not a pass"
    if result.verdict == "no-coupling":
        return f"{name} is suspect, but not disproved: no coupling was found at {at}"
    return f"{name} was neither passed nor rejected"


def _rows(result: Evidence, effort: Sequence[tuple[str, str]]) -> Iterator[tuple[str, str]]:
    if result.reason:
        yield "reason", result.reason
    if result.proof_stopped:
        yield "proof", f"stopped: {result.proof_stopped}"
    elif result.proof:
        yield "proof", "covers all finite inputs and all noise, in exact arithmetic"
    if result.proof:
        yield "assumes", " ".join(result.proof.assumes)
    if result.neighbors:
        yield "neighbours", result.neighbors
    if result.args:
        others = len(result.cases) - 1 if result.passed else 0
        listed = ", ".join(f"{name}={brief(value)}" for name, value in result.args.items())
        yield "arguments", listed + (f", and {others} other settings" if others else "")
    if result.counterexample:
        yield from _counterexample_rows(result, result.counterexample)
    elif result.pairs and effort:
        yield from effort
    elif result.pairs:
        yield "tested", _tested(result)
        yield "cost", _cost(result)
    if result.passed and result.delta_needed is not None:
        yield "delta", f"this epsilon needs at most {_up(result.delta_needed)}, on the pairs tested"
    if result.curve:
        listed = ", ".join(f"({_up(each.epsilon)}, {each.delta:.4g})" for each in result.curve)
        yield "curve", f"(epsilon, delta) that the pairs tested meet: {listed}"
    if result.estimate:
        upper = result.estimate.upper
        none = "no claim passes without a delta" if result.curve else "no claim passes"
        passes = none if upper is None else f"the least that passes is {upper:.6g}"
        yield "estimate", f"the loss is at least {_down(result.estimate.lower)}; {passes}"
    if result.guarantee and not result.is_proved:
        yield "guarantee", _guarantee(result.guarantee)
    for each in result.warnings:
        yield "warning", str(each)
    for crash in result.exceptions:
        detail = f" ({crash.message})" if crash.message else ""
        yield "exception", f"{crash.kind} at line {crash.line}{detail} on {brief(crash.input)}"
    if result.skipped:
        yield "skipped", "\n".join(f"{each.what}: {each.count:,}" for each in result.skipped)
    for note in result.notes:
        yield "note", note
    yield "seed", str(result.seed)


def _tested(result: Evidence) -> str:
    pairs = f"{result.pairs:,} pair{'' if result.pairs == 1 else 's'}"
    refused = f"; the mechanism refused {result.refused_pairs} more" if result.refused_pairs else ""
    traces = f"{result.total_traces:,} traces in all"
    return f"{pairs} both ways, up to size {result.largest_size}, {traces}{refused}"


def _cost(result: Evidence) -> str:
    text = (
        f"{result.cost:.10g}"
        if result.delta is None
        else f"epsilon {result.cost:.6g} at this delta"
    )
    text += f", by {' and '.join(result.rules)}" if result.rules else ""
    if result.excess and result.excess > result.tolerance:
        text += f"; {result.excess:.3g} over the claim, from rounding floats in a large input"
    elif result.excess:
        text += (
            f"; {result.excess:.3g} over the claim, within the tolerance of {result.tolerance:g}"
        )
    return text


def _counterexample_rows(result: Evidence, found: Counterexample) -> Iterator[tuple[str, str]]:
    yield "left", brief(found.left)
    yield "right", brief(found.right)
    if found.output_shape:
        example = brief(found.output)
        form = (
            ""
            if found.output_shape in (example, "?")
            else f", one of the form {found.output_shape:.200}"
        )
        yield "output", example + form
        if found.least_cost is None:
            within = "" if result.delta is None else " within this delta"
            yield "needs", f"no coupling was found{within} at any cost"
        else:
            over = f", {result.excess:.3g} over the claim" if result.excess else ""
            what = "a cost of" if result.delta is None else "at this delta, an epsilon of"
            yield "needs", f"{what} {found.least_cost:.10g}{over}"
    yield "because", found.reason
    if found.lines:
        yield (
            "source",
            "\n".join(f"line {each.line} ({each.role}): {each.text}" for each in found.lines),
        )
    if found.output_shape.startswith("raises"):
        yield "hint", "If such inputs cannot occur, say so with --low, --high or --min-size."
    if found.witness and (result.verdict == "violated" or found.witness.bound(_unit(result)) > 0):
        yield "witness", _witness(found.witness, _unit(result))
    yield "replay", found.replay


def _witness(witness: EventBounds, unit: str) -> str:
    if witness.left_probability and witness.right_probability:
        left, right = map(_chance, (witness.left_probability, witness.right_probability))
        return (
            f"{shortened(witness.event)}: its probability is {left} on the left and {right} on the "
            f"right, by integration over the noise. So {unit} >= {_down(witness.bound(unit))}."
        )
    return (
        f"{witness.event:.400}: {witness.left_hits:,} times on the left and {witness.right_hits:,} "
        f"on the right, in {witness.runs:,} fresh runs each. So {unit} >= "
        f"{_down(witness.bound(unit))}, with a chance of error of {witness.error:g}."
    )


def _chance(ends: tuple[float, float]) -> str:
    """Bounds on a probability, rounded outwards to four digits."""
    low, high = (
        f"{float(Context(4, way).create_decimal(end)):.4g}"
        for end, way in zip(ends, (ROUND_FLOOR, ROUND_CEILING), strict=True)
    )
    return f"{low} to {high}" if ends[0] else f"at most {high}"


def _down(bound: float) -> str:
    """A lower bound to four digits, rounded down so that it is still one."""
    step = 10.0 ** (math.floor(math.log10(bound)) - 3) if bound > 0 else 1.0
    return f"{math.floor(bound / step) * step:.4g}"


def _up(bound: float) -> str:
    """An upper bound to four digits, rounded up but for the last places of a float."""
    step = 10.0 ** (math.floor(math.log10(bound)) - 3) if bound > _TINY else _TINY
    return f"{math.ceil(bound / step * (1 - _LAST_PLACES)) * step:.4g}"


def _guarantee(guarantee: Guarantee) -> str:
    if guarantee.delta >= 1:
        return "none: these are too few traces for the theorem; --guarantee-delta chooses enough"
    kind, claim = _claimed(guarantee)
    thin = (
        f" Of that delta, {guarantee.thin_mass:.2g} is for outputs that were seldom seen."
        if guarantee.thin_mass
        else ""
    )
    return (
        f"({claim:.6g}, {guarantee.delta:.2g}, {guarantee.alpha:.2g})-random "
        f"{kind.definition} with {guarantee.confidence:.0%} confidence, "
        f"from {guarantee.pairs} pair{'' if guarantee.pairs == 1 else 's'} up to size "
        f"{guarantee.largest_size} with at least {guarantee.traces:,} traces each way.{thin} "
        f"{guarantee.assumptions[0]} Tests are evidence, not a proof."
    )
