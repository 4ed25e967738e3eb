"""What goes into the test of one pair, one way, and what comes out of it."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, TypeAlias

from dpcheck.privacy.claims import Claim, Pure, claim_named
from dpcheck.privacy.curves import Curve
from dpcheck.traces.kernel.rulings import Coupled, Effort, Excluded
from dpcheck.traces.shapes import Shape

__all__ = ["Budget", "Coupled", "Effort", "Excluded", "Inconclusive", "NoCoupling", "Outcome"]


def Budget(
    limit: Fraction | None, tolerance: Fraction = Fraction(0), unit: str = Pure.symbol
) -> Claim:
    """The claim with this limit. `Pure(limit)` and `ZCDP(limit)` say the same."""
    return claim_named(unit)(limit, tolerance)


@dataclass(frozen=True)
class NoCoupling:
    """The runs with one shape of output have no coupling within the budget."""

    shape: Shape
    output: Any  # one output of that shape, as a Python value or a `Raised`
    least_cost: Fraction | None  # None: no coupling was found at any cost
    reason: str
    draw_lines: tuple[int, ...]  # the source lines in the unsat core
    branch_lines: tuple[int, ...]
    effort: Effort
    curve: Curve | None = field(default=None, compare=False)  # the best found, for a delta


@dataclass(frozen=True)
class Inconclusive:
    """A limit was reached, or the mechanism does something that no rule can judge soundly."""

    reason: str
    timed_out: bool = False
    suspect: bool = False  # no coupling was found, but not every way to one could be tried


Outcome: TypeAlias = Coupled | NoCoupling | Inconclusive | Excluded
