"""The documented place of `Coupler`."""

from dpcheck.search.coupling import Coupler

__all__ = ["Coupler"]
