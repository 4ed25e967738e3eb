"""The documented place of `recheck`."""

from dpcheck.lang import tree
from dpcheck.lang.lowering import lowered
from dpcheck.traces.kernel import passes
from dpcheck.traces.kernel.certificate import Acceptance


def recheck(program: tree.Program, accepted: Acceptance) -> bool:
    """Whether the kernel alone, starting from a mechanism's `program`, accepts a certificate."""
    return passes.recheck(lowered(program), accepted)
