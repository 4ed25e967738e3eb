"""Decides, for one pair of inputs and one way, whether a coupling within a budget exists."""

from dpcheck.search.coupling.coupler import Coupler

__all__ = ["Coupler"]
