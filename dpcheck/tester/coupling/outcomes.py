"""The documented place of `Budget`, and of the outcomes of `Coupler.couple`."""

from dpcheck.search.coupling.outcomes import (
    Budget,
    Coupled,
    Effort,
    Excluded,
    Inconclusive,
    NoCoupling,
    Outcome,
)

__all__ = ["Budget", "Coupled", "Effort", "Excluded", "Inconclusive", "NoCoupling", "Outcome"]
