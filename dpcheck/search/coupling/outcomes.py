"""What goes into the test of one pair, one way, and what comes out of it."""

from fractions import Fraction
from typing import TypeAlias

from dpcheck.privacy.claims import Claim, Pure, claim_named
from dpcheck.report.failures import Inconclusive, NoCoupling
from dpcheck.traces.kernel.rulings import Coupled, Effort, Excluded

__all__ = [
    "Budget",
    "Coupled",
    "Effort",
    "Excluded",
    "Inconclusive",
    "NoCoupling",
    "Outcome",
    "TestedOnly",
]


class TestedOnly(Inconclusive):
    """A coupling is within the claim on every trace, but was not shown to be so on all noise.

    That leaves no doubt where a proof covers the pair.
    """


def Budget(
    limit: Fraction | None, tolerance: Fraction = Fraction(0), unit: str = Pure.symbol
) -> Claim:
    """The claim with this limit. `Pure(limit)` and `ZCDP(limit)` say the same."""
    return claim_named(unit)(limit, tolerance)


Outcome: TypeAlias = Coupled | NoCoupling | Inconclusive | Excluded
