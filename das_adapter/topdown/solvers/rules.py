"""The constraints of a step in general: any bounds on a child's sums, and totals of families."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from das_adapter.topdown.solvers.sums import add_up
from das_adapter.topdown.step import Flags, Floats, Ints


class Bound(NamedTuple):
    """Cell c counts in row `rows[c]` of the limits, children x rows. No row is empty."""

    rows: Ints
    lower: Floats
    upper: Floats


class Families(NamedTuple):
    """Family f has the children from `first[f]` up to `first[f + 1]`.

    The first families have `totals` to keep. Each of the others is one child.
    """

    first: Ints
    totals: Floats

    def add_up(self, table: Floats) -> Floats:
        """The totals that a table gives those first families."""
        return np.add.reduceat(table.sum(axis=1), self.first[:-1])[: len(self.totals)]


@dataclass(frozen=True, eq=False)
class Rules:
    """A table, children x cells, is not negative, and keeps its bounds and its families' totals.

    Its columns sum to `supply`, unless that is None. There is a bound, and the finest is last.
    """

    supply: Floats | None
    bounds: tuple[Bound, ...]
    families: Families

    @cached_property
    def allowed(self) -> Flags:
        """The entries that no bound holds at zero."""
        return np.asarray(
            np.logical_and.reduce([upper[:, rows] > 0 for rows, _, upper in self.bounds])
        )

    def also(self, bound: Bound) -> "Rules":
        """These rules and one more bound, which is joined to any that has the same rows."""
        bounds = []
        for other in self.bounds:
            if other.lower.shape == bound.lower.shape and (other.rows == bound.rows).all():
                lower = np.maximum(other.lower, bound.lower)
                bound = Bound(bound.rows, lower, np.minimum(other.upper, bound.upper))
            else:
                bounds.append(other)
        bounds = sorted([*bounds, bound], key=lambda each: each.lower.shape[1])
        return Rules(self.supply, tuple(bounds), self.families)

    def merged(self, *queries: Ints) -> tuple["Rules", Ints]:
        """The rules for sums of the cells that no bound and none of `queries` tell apart.

        Returns also a cell of each sum.
        """
        kind = np.zeros_like(self.bounds[0].rows)
        for rows in (*queries, *(bound.rows for bound in self.bounds)):
            pairs = rows * len(kind) + kind
            _, member, kind = np.unique(pairs, return_index=True, return_inverse=True)
        supply = None if self.supply is None else add_up(self.supply[None], kind, len(member))[0]
        bounds = tuple(bound._replace(rows=bound.rows[member]) for bound in self.bounds)
        return Rules(supply, bounds, self.families), member

    def kept_by(self, table: Floats) -> bool:
        """Whether a table of whole numbers keeps the rules."""
        kept = [table >= 0, self.families.add_up(table) == self.families.totals]
        if self.supply is not None:
            kept.append(table.sum(axis=0) == self.supply)
        for rows, lower, upper in self.bounds:
            sums = add_up(table, rows, lower.shape[1])
            kept += [lower <= sums, sums <= upper]
        return bool(np.concatenate(kept, axis=None).all())
