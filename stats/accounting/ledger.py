"""Adds up what samplers spend, and holds the sum against a claim."""

from dataclasses import dataclass
from fractions import Fraction
from html import escape
from typing import Any, Literal

from stats.accounting.bounds import ZERO, Bounds
from stats.accounting.samplers import Amount, Sampler, Unit, exact
from stats.errors import InputError

Verdict = Literal["within-budget", "rounding-overuse", "overspent", "inconclusive"]

# Floats put errors of about 1e-16 into a budget; a mistake in the logic puts in far more.
ROUNDING_LIMIT = Fraction(1, 10**9)


def as_written(name: str, value: Amount) -> Fraction:
    """The number that a person meant: the float 0.1 is one tenth."""
    return exact(name, str(value) if isinstance(value, float) else value)


def judge(excess: Bounds) -> Verdict:
    """The verdict on an excess; "inconclusive" only if its bounds leave its sign open."""
    if excess.upper <= 0:
        return "within-budget"
    if excess.lower <= 0:
        return "inconclusive"
    return "rounding-overuse" if excess.upper <= ROUNDING_LIMIT else "overspent"


@dataclass(frozen=True)
class Account:
    """What was claimed and what is spent, as an epsilon or a rho."""

    unit: Unit
    stated: Fraction
    spent: Bounds

    @property
    def excess(self) -> Bounds:
        """Spent less stated."""
        return self.spent - self.stated

    @property
    def verdict(self) -> Verdict:
        return judge(self.excess)

    def to_json(self) -> dict[str, Any]:
        """Amounts are decimal strings, rounded up."""
        return {
            "verdict": self.verdict,
            "unit": self.unit,
            "stated": str(Bounds.exactly(self.stated)),
            "spent": str(self.spent),
            "excess": str(self.excess),
        }

    def __str__(self) -> str:
        return (
            f"{self.verdict}: {self.unit} {Bounds.exactly(self.stated).decimal(20):f} stated, "
            f"{self.spent.decimal(20):f} spent, excess {self.excess.decimal(4):g}"
        )

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"


def account(*samplers: Sampler, claim: Amount) -> Account:
    """Say what `samplers`, all run on one person's data, really spend against `claim`.

    A sampler's float parameter counts at its exact binary value. The claim counts as written, so
    0.1 is one tenth. It is a rho for discrete Gaussian noise, and an epsilon otherwise.
    """
    units = {sampler.unit for sampler in samplers}
    if len(units) != 1:
        raise InputError("give one sampler or more, either all discrete Gaussian or none")
    stated = as_written("the claim", claim)
    if stated < 0:
        raise InputError(f"the claim must be at least 0, not {claim}")
    return Account(units.pop(), stated, sum((sampler.loss() for sampler in samplers), ZERO))
