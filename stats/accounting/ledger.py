"""Adds up what samplers spend, and holds the sum against a claim."""

from dataclasses import dataclass
from fractions import Fraction
from html import escape
from typing import Literal, Protocol, get_args

from stats.accounting.approximate import joint_epsilon
from stats.accounting.bounds import INFINITE, ZERO, Bounds
from stats.accounting.samplers import Amount, Sampler, Unit, as_written, rho_of
from stats.accounting.zcdp import checked_delta
from stats.errors import InputError

Verdict = Literal["within-budget", "rounding-overuse", "overspent", "inconclusive"]

# Floats put errors of about 1e-16 into a budget; a mistake in the logic puts in far more.
ROUNDING_LIMIT = Fraction(1, 10**9)


def judge(excess: Bounds) -> Verdict:
    """The verdict on an excess; "inconclusive" only if its bounds leave its sign open."""
    if excess.upper <= 0:
        return "within-budget"
    if excess.lower <= 0:
        return "inconclusive"
    return "rounding-overuse" if excess.upper <= ROUNDING_LIMIT else "overspent"


class _Printer(Protocol):
    """What IPython hands to `_repr_pretty_`."""

    def text(self, text: str, /) -> None: ...


@dataclass(frozen=True)
class Account:
    """What was claimed and what is spent, as a rho, or as an epsilon with or without a delta."""

    unit: Unit
    stated: Fraction
    spent: Bounds
    delta: Fraction | None = None

    @property
    def excess(self) -> Bounds:
        """Spent less stated."""
        return self.spent - self.stated

    @property
    def verdict(self) -> Verdict:
        return judge(self.excess)

    def to_json(self) -> dict[str, str]:
        """Amounts are decimal strings, rounded up."""
        document = {
            "verdict": self.verdict,
            "unit": self.unit,
            "stated": str(Bounds.exactly(self.stated)),
            "spent": str(self.spent),
            "excess": str(self.excess),
        }
        if self.delta:
            document["delta"] = str(Bounds.exactly(self.delta))
        return document

    def __str__(self) -> str:
        at = f", at delta {Bounds.exactly(self.delta).decimal(6):g}" if self.delta else ""
        return (
            f"{self.verdict}: {self.unit} {Bounds.exactly(self.stated).decimal(20):f} stated, "
            f"{self.spent.decimal(20):f} spent, excess {self.excess.decimal(4):g}{at}"
        )

    def _repr_pretty_(self, printer: _Printer, _cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"


def account(
    *samplers: Sampler, claim: Amount, unit: Unit | None = None, delta: Amount | None = None
) -> Account:
    """Say what `samplers`, all run on one person's data, really spend against `claim`.

    A sampler's float parameter counts at its exact binary value. The claim counts as written, so
    0.1 is one tenth. It is a rho for Gaussian noise of either kind, and an epsilon otherwise,
    unless `unit` says which. With `delta`, it is the epsilon of an (epsilon, delta) claim.
    """
    unit = _unit_of(samplers, unit, delta)
    stated = as_written("the claim", claim)
    if stated < 0:
        raise InputError(f"the claim must be at least 0, not {claim}")
    if delta is not None and as_written("delta", delta):
        slack = checked_delta(delta)
        return Account(unit, stated, joint_epsilon(samplers, slack), slack)
    losses = [rho_of(each) if unit == "rho" else each.loss() for each in samplers]
    if unit == "epsilon" and any(each.unit == "rho" for each in samplers):
        losses.append(INFINITE)
    return Account(unit, stated, sum(losses, ZERO))


def _unit_of(samplers: tuple[Sampler, ...], unit: Unit | None, delta: Amount | None) -> Unit:
    if not samplers:
        raise InputError("give one sampler or more")
    if unit not in (None, *get_args(Unit)):
        raise InputError(f'unit must be "epsilon" or "rho", not {unit!r}')
    if delta is not None and unit == "rho":
        raise InputError("a delta goes with an epsilon, not with a rho")
    if unit is not None:
        return unit
    if delta is not None:
        return "epsilon"
    units = {sampler.unit for sampler in samplers if sampler.unit}
    if len(units) > 1:
        raise InputError('to add Gaussian noise to other kinds, give unit="rho" or a delta')
    return units.pop() if units else "epsilon"
