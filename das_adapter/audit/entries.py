"""The entries of an audit's result: its findings, and its rows by query and by level."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

from das_adapter.audit.text import short
from das_adapter.config import Place
from dpcheck.display import fitted, wrapped
from stats.accounting import Bounds
from stats.accounting.bounds import ZERO

# The kinds of finding that other code looks for.
NO_EFFECT = "no-effect"
UNEVEN = "uneven-noise"


@dataclass(frozen=True)
class Finding:
    """A fault. `size` is in the budget's unit, except that a "bounded-support" one is a delta."""

    kind: str
    message: str
    remedy: str
    place: Place | None = None
    size: Bounds | None = None

    @property
    def summary(self) -> str:
        """The message with its place."""
        return f"{self.message} ({self.place})" if self.place else self.message

    def to_json(self) -> dict[str, str | int | None]:
        return {
            "kind": self.kind,
            "message": self.message,
            "size": in_full(self.size),
            "place": str(self.place) if self.place else None,
            "file": self.place.file if self.place else None,
            "line": self.place.line if self.place else None,
            "remedy": self.remedy,
        }

    def lines(self) -> list[str]:
        """The finding as a paragraph of the terminal's text."""
        lines = [wrapped(f"Finding ({self.kind}): {self.message}")]
        if self.size:
            lines.append(f"  size:   {short(self.size, 4)}")
        if self.place:
            lines.append(fitted([f"  place:  {self.place}"]))
        return [*lines, wrapped(self.remedy, "  remedy: ", " " * 10)]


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
        return None if self.spent is None else self.spent - self.stated

    def to_json(self) -> dict[str, str | int | None]:
        return {
            "level": self.level,
            "query": self.query,
            "stated": in_full(Bounds.exactly(self.stated)),
            "spent": in_full(self.spent),
            "excess": in_full(self.excess),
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

    def to_json(self) -> dict[str, str | None]:
        return {
            "level": self.level,
            "share": in_full(Bounds.exactly(self.share)),
            "share_exact": str(self.share),
            "stated": in_full(Bounds.exactly(self.stated)),
            "spent": in_full(self.spent),
        }


def total(amounts: Iterable[Bounds | None]) -> Bounds | None:
    """The sum, or None if any part is not known."""
    whole = ZERO
    for amount in amounts:
        if amount is None:
            return None
        whole += amount
    return whole


def in_full(amount: Bounds | None) -> str | None:
    """An amount as JSON holds it."""
    return None if amount is None else str(amount)
