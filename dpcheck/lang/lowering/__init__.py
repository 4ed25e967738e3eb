"""Lowers the tree to the core language. Nothing else knows what Python's syntax means.

Each class builds on the one before: `Expressions`, `Statements`, and `Calls`.
"""

from dpcheck.lang.lowering.program import lowered

__all__ = ["lowered"]
