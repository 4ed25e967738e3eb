"""The documented place of `recheck`."""

from dpcheck.traces.kernel.passes import recheck

__all__ = ["recheck"]
