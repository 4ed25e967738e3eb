"""The outcome of an audit, as data and as JSON."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

from das_adapter.audit.text import describe
from das_adapter.config import Place
from dpcheck.commands import Exit
from dpcheck.display import Displayed
from stats.accounting import Bounds, epsilon_at_delta
from stats.accounting.bounds import ZERO
from stats.accounting.ledger import Verdict
from stats.accounting.samplers import Unit
from stats.accounting.zcdp import simple_epsilon_at_delta


@dataclass(frozen=True)
class Finding:
    """A fault. `size` is in the budget's unit, except that a "bounded-support" one is a delta."""

    kind: str
    message: str
    remedy: str
    place: Place | None = None
    size: Bounds | None = None

    def to_json(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "message": self.message,
            "size": _text(self.size),
            "place": self.place and str(self.place),
            "file": self.place and self.place.file,
            "line": self.place and self.place.line,
            "remedy": self.remedy,
        }


@dataclass(frozen=True)
class Row:
    """What one query costs a person at one level; the validator's has the level "validator".

    `query` is None where only the level's budget is known. `parameter` is what the sampler got.
    `spent` is None if it is not known, and `units` if nothing was run.
    """

    level: str
    query: str | None
    stated: Fraction
    spent: Bounds | None
    parameter: str
    units: int | None = None

    @property
    def excess(self) -> Bounds | None:
        return self.spent and self.spent - self.stated

    def to_json(self) -> dict[str, Any]:
        return {
            "level": self.level,
            "query": self.query,
            "stated": _text(Bounds.exactly(self.stated)),
            "spent": _text(self.spent),
            "excess": _text(self.excess),
            "parameter": self.parameter,
            "units": self.units,
        }


@dataclass(frozen=True)
class LevelTotal:
    """One level's `share` as the config writes it, and the sums of its rows."""

    level: str
    share: Fraction
    stated: Fraction
    spent: Bounds | None

    def to_json(self) -> dict[str, Any]:
        return {
            "level": self.level,
            "share": _text(Bounds.exactly(self.share)),
            "share_exact": str(self.share),
            "stated": _text(Bounds.exactly(self.stated)),
            "spent": _text(self.spent),
        }


@dataclass(frozen=True)
class AuditResult(Displayed):
    """What is stated and what is spent, for one person. An amount that is not known is None.

    `spent` is the engine's, and `other_spent` the validator's. `sum_over_calls` adds up every
    unit's measurements as if one person were in them all, which is no one's loss. `reasons` say
    what could not be settled; if there are any, the verdict is "inconclusive" or "overspent", and
    `spent` is then only the part that was shown. `suggested` is a decimal total.
    """

    verdict: Verdict
    unit: Unit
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

    @property
    def exit_code(self) -> int:
        """1 for overspending, or with `strict` for any excess; 3 if inconclusive."""
        if self.verdict == "overspent" or (self.strict and self.verdict == "rounding-overuse"):
            return Exit.FINDING
        return Exit.INCONCLUSIVE if self.verdict == "inconclusive" else Exit.OK

    @property
    def rho(self) -> float | None:
        """Under zCDP, the float nearest to what the engine spends, if that is known and finite."""
        if self.unit != "rho" or self.spent is None or math.isinf(self.spent):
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

    def to_json(self) -> dict[str, Any]:
        """Amounts are decimal strings, rounded up; "Infinity" is one of them."""
        zcdp = {
            "rho": self.rho,
            "delta": self.delta and float(self.delta),
            "epsilon_at_delta": self.epsilon_at_delta,
            "epsilon_bun_steinke": self.epsilon_bun_steinke,
        }
        return {
            "format_version": 1,
            "verdict": self.verdict,
            "unit": self.unit,
            "config": self.config,
            "mechanism": self.mechanism,
            "source": self.source,
            "stated": _text(self.stated),
            "spent": _text(self.spent),
            "excess": _text(self.excess),
            "other_spent": _text(self.other_spent),
            "sum_over_calls": _text(self.sum_over_calls),
            **(zcdp if self.unit == "rho" else {}),
            "levels": [level.to_json() for level in self.levels],
            "rows": [row.to_json() for row in self.rows],
            "findings": [finding.to_json() for finding in self.findings],
            "reasons": list(self.reasons),
            "notes": list(self.notes),
            "suggested": self.suggested,
        }

    def __str__(self) -> str:
        return describe(self)


def total(amounts: Iterable[Bounds | None]) -> Bounds | None:
    """The sum, or None if any part is not known."""
    parts = list(amounts)
    return None if None in parts else sum(filter(None, parts), ZERO)


def _text(amount: Bounds | None) -> str | None:
    return None if amount is None else str(amount)
