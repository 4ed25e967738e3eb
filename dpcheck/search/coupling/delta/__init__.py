"""Seeks, for one pair of inputs and one way, a curve that is within an (epsilon, delta) claim."""

from dpcheck.search.coupling.delta.coupler import DeltaCoupler
from dpcheck.search.coupling.delta.findings import TestedOnly

__all__ = ["DeltaCoupler", "TestedOnly"]
