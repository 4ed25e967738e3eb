"""The documented place of `Coupler`."""

from typing import Any

from dpcheck.lang import tree
from dpcheck.lang.lowering import lowered
from dpcheck.search import coupling

__all__ = ["Coupler"]


class Coupler(coupling.Coupler):
    """Tests one pair of inputs, one way. It takes a mechanism's `program`."""

    def __init__(self, program: tree.Program, *arguments: Any, **options: Any) -> None:
        super().__init__(lowered(program), *arguments, **options)
