"""Seeks, for one pair of inputs and one way, a curve that is within an (epsilon, delta) claim."""

from dpcheck.search.coupling.delta.coupler import DeltaCoupler

__all__ = ["DeltaCoupler"]
