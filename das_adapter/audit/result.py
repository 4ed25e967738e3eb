"""The outcome of an audit, as data, as JSON and in words."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

from das_adapter.audit.entries import NO_EFFECT, Finding, LevelTotal, Row, in_full
from das_adapter.audit.exact import Composition
from das_adapter.audit.scopes import Scope, scope_lines
from das_adapter.audit.text import ends, narrow_table, short, table
from dpcheck.commands import Exit
from dpcheck.display import Displayed, fitted, line_width, wrapped
from dpcheck.privacy.claims import ZCDP
from stats.accounting import Bounds, epsilon_at_delta
from stats.accounting.ledger import Verdict
from stats.accounting.zcdp import simple_epsilon_at_delta

_MEANINGS = {
    "within-budget": "the engine spends no more than the config states",
    "rounding-overuse": "the engine spends a hair more than the config states",
    "overspent": "more is spent than the config states",
    "inconclusive": "what is spent could not be settled",
}
# The sizes of these findings are not budget that is spent.
_NOT_SPENDING = ("bounded-support", "certificate", "float-comparison")
_SOURCES = {"config": "from the config alone", "run": "from the calls of a real run"}


@dataclass(frozen=True, repr=False)
class AuditResult(Displayed):
    """What is stated and what is spent, for one person. An amount that is not known is None.

    `spent` is the engine's, and `other_spent` the validator's. `sum_over_calls` adds up every
    unit's measurements as if one person were in them all, which is no one's loss. `reasons` say
    what could not be settled; if there are any, the verdict is "inconclusive" or "overspent", and
    `spent` is then only the part that was shown. `suggested` is a decimal total. `scopes` are the
    smaller losses of a change to one attribute, or to the place alone. A total over several
    configs has the audit of each in `products`.
    """

    verdict: Verdict
    unit: str  # the symbol of the config's claim
    config: str
    mechanism: str
    source: Literal["config", "run"]
    stated: Bounds | None = None
    spent: Bounds | None = None
    excess: Bounds | None = None
    other_spent: Bounds | None = None
    sum_over_calls: Bounds | None = None
    delta: Fraction | None = None
    levels: tuple[LevelTotal, ...] = ()
    rows: tuple[Row, ...] = ()
    findings: tuple[Finding, ...] = ()
    reasons: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    suggested: str | None = None
    strict: bool = False
    warnings: tuple[str, ...] = ()
    composition: Composition | None = None
    scopes: tuple[Scope, ...] = ()
    products: tuple["AuditResult", ...] = ()

    @property
    def cause(self) -> Finding | None:
        """Where too much is spent, the finding that accounts for most of it."""
        sized = [each for each in self.findings if each.size and each.kind not in _NOT_SPENDING]
        if self.verdict not in ("overspent", "rounding-overuse") or not sized:
            return None
        if self.excess and self.excess.upper > 0:
            sized = [each for each in sized if each.kind != "validator"] or sized
        return max(sized, key=lambda each: each.size.upper if each.size else 0)

    @property
    def exit_code(self) -> int:
        """1 for overspending, or with `strict` for any excess; 3 if inconclusive."""
        if self.verdict == "overspent" or (self.strict and self.verdict == "rounding-overuse"):
            return Exit.FINDING
        return Exit.INCONCLUSIVE if self.verdict == "inconclusive" else Exit.OK

    @property
    def rho(self) -> float | None:
        """Under zCDP, the float nearest to what the engine spends, if that is known and finite."""
        if self.unit != ZCDP.symbol or self.spent is None or math.isinf(self.spent):
            return None
        return float(self.spent.upper)

    @property
    def epsilon_at_delta(self) -> float | None:
        """The epsilon that `rho` implies at `delta`, by Canonne, Kamath and Steinke's bound."""
        if self.rho is None or self.spent is None or self.delta is None:
            return None
        return epsilon_at_delta(self.spent.upper, delta=self.delta)

    @property
    def epsilon_bun_steinke(self) -> float | None:
        """The same by Bun and Steinke's looser bound, which the DHC release prints."""
        if self.rho is None or self.delta is None:
            return None
        return simple_epsilon_at_delta(self.rho, self.delta)

    @property
    def exact_epsilon(self) -> Bounds | None:
        """Certain bounds on the least epsilon at `delta`, from the noise's own distribution."""
        if self.composition is None or self.delta is None:
            return None
        return self.composition.epsilon(self.delta)

    @property
    def exact_epsilon_note(self) -> str | None:
        """Which budgets `exact_epsilon` is of, or why there is none."""
        if self.composition is None or self.delta is None:
            return None
        return self.composition.explanation(self.delta)

    def to_json(self) -> dict[str, Any]:
        """Amounts are decimal strings, rounded up; "Infinity" is one of them."""
        zcdp = {
            "rho": self.rho,
            "delta": None if self.delta is None else float(self.delta),
            "epsilon_at_delta": self.epsilon_at_delta,
            "epsilon_bun_steinke": self.epsilon_bun_steinke,
            "exact_epsilon": ends(self.exact_epsilon) if self.exact_epsilon else None,
            "exact_epsilon_note": self.exact_epsilon_note,
        }
        return {
            "format_version": 1,
            "verdict": self.verdict,
            "unit": self.unit,
            "config": self.config,
            "mechanism": self.mechanism,
            "source": self.source,
            "stated": in_full(self.stated),
            "spent": in_full(self.spent),
            "excess": in_full(self.excess),
            "other_spent": in_full(self.other_spent),
            "sum_over_calls": in_full(self.sum_over_calls),
            **(zcdp if self.unit == ZCDP.symbol else {}),
            "levels": [level.to_json() for level in self.levels],
            "rows": [row.to_json() for row in self.rows],
            "scopes": [scope.to_json(self.delta) for scope in self.scopes],
            **({"products": [each.to_json() for each in self.products]} if self.products else {}),
            "findings": [finding.to_json() for finding in self.findings],
            "reasons": list(self.reasons),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "suggested": self.suggested,
        }

    def __str__(self) -> str:
        return _describe(self)


def _describe(result: AuditResult) -> str:
    """The verdict first, then the totals, the tables and the findings."""
    keys = [each.place.key for each in result.findings if each.kind == NO_EFFECT and each.place]
    unread = f"; without effect: {', '.join(map(str, keys))}" if keys else ""
    head = [
        f"{result.verdict}: {_MEANINGS[result.verdict]}{unread}",
        f"{result.config}, with the mechanism {result.mechanism}, {_SOURCES[result.source]}",
    ]
    blocks: list[Sequence[str]] = [
        [fitted(head)],
        _product_table(result),
        [wrapped(f"Not settled: {reason}") for reason in result.reasons],
        table(list(_totals(result))),
        [wrapped(result.exact_epsilon_note, rest="")] if result.exact_epsilon_note else [],
        _level_table(result),
        scope_lines(result.scopes, result.unit, result.delta),
        _query_table(result),
        *(finding.lines() for finding in result.findings),
        [wrapped(f"Note: {note}") for note in result.notes],
        [wrapped(f"Warning: {warning}") for warning in result.warnings],
    ]
    text = "\n\n".join("\n".join(block) for block in blocks if block)
    if not result.products:
        return text
    each = (f"Product {at}\n{product}" for at, product in enumerate(result.products, 1))
    return "\n\n".join([*each, f"All the products together\n{text}"])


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
        at_delta = f"epsilon at delta {float(result.delta):g}"
        yield at_delta, f"{result.epsilon_at_delta:.4f}, converted from rho"
        yield "  by Bun and Steinke", f"{result.epsilon_bun_steinke:.4f}, a looser conversion"
    if result.exact_epsilon:
        yield "  exact", _between(result.exact_epsilon)
    if result.suggested:
        yield "suggested budget", f"{result.suggested} (the original stays within it)"


def _between(bounds: Bounds | None) -> str:
    return "between {low} and {high}".format(**ends(bounds, 4)) if bounds else "unknown"


def _product_table(result: AuditResult) -> list[str]:
    head = ["product", "verdict", "spent"]
    rows = [
        [str(at), each.verdict, f"{each.unit} {short(each.spent)}"]
        for at, each in enumerate(result.products, 1)
    ]
    if result.delta:
        head += ["converted epsilon", "exact epsilon"]
        for row, each in zip(rows, result.products, strict=True):
            converted = each.epsilon_at_delta
            row += ["unknown" if converted is None else f"{converted:.4f}"]
            row += [_between(each.exact_epsilon)]
    return table([head, *rows]) if rows else []


def _level_table(result: AuditResult) -> list[str]:
    rows = [
        (each.level, str(each.share), short(Bounds.exactly(each.stated)), short(each.spent))
        for each in result.levels
    ]
    return table([("level", "share", "stated", "spent"), *rows]) if rows else []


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
    head = ("level", "query", "stated", "excess", "the sampler got")
    lines = table([head, *rows]) if rows else []
    return lines if all(len(line) <= line_width() for line in lines) else narrow_table(head, rows)
