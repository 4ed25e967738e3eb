"""An audit's result in words and tables, for a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from decimal import Context
from typing import TYPE_CHECKING

from stats.accounting import Bounds

if TYPE_CHECKING:
    from das_adapter.audit.result import AuditResult, Finding

WIDTH = 100
_MEANINGS = {
    "within-budget": "the engine spends no more than the config states",
    "rounding-overuse": "the engine spends a hair more than the config states",
    "overspent": "more is spent than the config states",
    "inconclusive": "what is spent could not be settled",
}
_SOURCES = {"config": "from the config alone", "run": "from the calls of a real run"}


def describe(result: AuditResult) -> str:
    """The verdict first, then the totals, the tables and the findings."""
    head = [
        f"{result.verdict}: {_MEANINGS[result.verdict]}",
        f"{result.config}, with the mechanism {result.mechanism}, {_SOURCES[result.source]}",
    ]
    blocks: list[Sequence[str]] = [
        head,
        [_wrapped(f"Not settled: {reason}") for reason in result.reasons],
        _table(list(_totals(result))),
        _level_table(result),
        _query_table(result),
        *(_finding(finding) for finding in result.findings),
        [_wrapped(f"Note: {note}") for note in result.notes],
    ]
    return "\n\n".join("\n".join(block) for block in blocks if block)


def short(amount: Bounds | None, digits: int = 7) -> str:
    """An amount to a few digits, rounded to the nearest."""
    if amount is None:
        return "unknown"
    rounded = Context(prec=digits).normalize(amount.decimal())
    return f"{rounded:f}" if -5 < rounded.adjusted() < digits else f"{rounded:e}"


def _totals(result: AuditResult) -> Iterator[tuple[str, str]]:
    if result.stated is None:
        return
    at_least = "at least " if result.reasons and result.spent else ""
    yield f"stated {result.unit}", short(result.stated, 22)
    yield "spent on one person", at_least + short(result.spent, 22)
    yield "excess", at_least + short(result.excess, 4)
    yield "spent by the validator", short(result.other_spent, 22)
    if result.sum_over_calls:
        yield "sum over every call", f"{short(result.sum_over_calls, 22)} (no one person's loss)"
    if result.epsilon_at_delta is not None and result.delta:
        yield (
            f"epsilon at delta {float(result.delta):g}",
            f"{result.epsilon_at_delta:.4f} ({result.epsilon_bun_steinke:.4f} by Bun and Steinke)",
        )
    if result.suggested:
        yield "suggested budget", f"{result.suggested} (the original stays within it)"


def _level_table(result: AuditResult) -> list[str]:
    rows = [
        (each.level, str(each.share), short(Bounds.exactly(each.stated)), short(each.spent))
        for each in result.levels
    ]
    return _table([("level", "share", "stated", "spent"), *rows]) if rows else []


def _query_table(result: AuditResult) -> list[str]:
    rows = [
        (
            row.level,
            row.query,
            short(Bounds.exactly(row.stated)),
            short(row.excess, 4),
            row.parameter,
        )
        for row in result.rows
        if row.query
    ]
    return (
        _table([("level", "query", "stated", "excess", "the sampler got"), *rows]) if rows else []
    )


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _finding(finding: Finding) -> list[str]:
    lines = [_wrapped(f"Finding ({finding.kind}): {finding.message}")]
    if finding.size:
        lines.append(f"  size:   {short(finding.size, 4)}")
    if finding.place:
        lines.append(f"  place:  {finding.place}")
    return [*lines, _wrapped(f"  remedy: {finding.remedy}")]


def _wrapped(text: str) -> str:
    return textwrap.fill(
        text, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
