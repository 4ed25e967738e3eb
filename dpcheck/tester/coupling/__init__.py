"""The documented place of `Coupler`."""

from collections.abc import Mapping

from dpcheck.core.operations import Value
from dpcheck.lang import tree
from dpcheck.lang.lowering import lowered
from dpcheck.privacy.claims import Claim
from dpcheck.search import coupling
from dpcheck.search.coupling.smt import Solver

__all__ = ["Coupler"]


class Coupler(coupling.Coupler):
    """Tests one pair of inputs, one way. It takes a mechanism's `program`."""

    def __init__(
        self,
        program: tree.Program,
        arguments: Mapping[str, Value],
        budget: Claim,
        solver: Solver | None = None,
    ) -> None:
        super().__init__(lowered(program), arguments, budget, solver)
