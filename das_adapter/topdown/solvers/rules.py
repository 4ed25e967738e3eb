"""The constraints of a step in general: any bounds on a child's sums, and totals of families."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from das_adapter.topdown.solvers.compiled import compiled, in_place
from das_adapter.topdown.solvers.sums import add_up, sums_of
from das_adapter.topdown.step import Floats, Ints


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


class Packed(NamedTuple):
    """Rules as compiled code takes them. At the root, `supply` is empty.

    The bounds' limits stand side by side, those of bound b from column `starts[b]` on, and that
    bound counts cell c in column `columns[b, c]`. `first` and `totals` are the families'.
    """

    supply: Floats
    columns: Ints
    starts: Ints
    lower: Floats
    upper: Floats
    first: Ints
    totals: Floats


@dataclass(frozen=True, eq=False)
class Rules:
    """A table, children x cells, is not negative, and keeps its bounds and its families' totals.

    Its columns sum to `supply`, unless that is None. There is a bound, and the finest is last.
    """

    supply: Floats | None
    bounds: tuple[Bound, ...]
    families: Families

    @cached_property
    def packed(self) -> Packed:
        """These rules in a few contiguous arrays."""
        rows, lower, upper = zip(*self.bounds, strict=True)
        starts = [0, *accumulate(limits.shape[1] for limits in lower)]
        return Packed(
            np.zeros(0) if self.supply is None else self.supply,
            np.array([own + start for own, start in zip(rows, starts, strict=False)]),
            np.array(starts),
            np.ascontiguousarray(np.concatenate(lower, axis=1)),
            np.ascontiguousarray(np.concatenate(upper, axis=1)),
            *self.families,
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
        return _is_kept(self.packed, np.ascontiguousarray(table))


@compiled
def by_type(types: Ints, lower: Floats, upper: Floats) -> tuple[Ints, Floats, Floats, bool]:
    """The fields of the bound on cells of these `types`, and whether the limits can be kept.

    Those have a column for each type, with cells or not, and then one for the total.
    """
    children, kinds = len(lower), lower.shape[1] - 1
    row_of, rows, present = np.zeros(kinds + 1, np.int64), np.zeros(len(types), np.int64), 0
    for kind in types:
        row_of[kind] = 1
    for kind in range(kinds):
        present += row_of[kind]
        row_of[kind] *= present
    for cell in range(len(types)):
        rows[cell] = row_of[types[cell]] - 1
    least, most, is_possible = np.zeros((children, present)), np.zeros((children, present)), True
    for j in range(children):
        for kind in range(kinds + 1):
            is_possible &= lower[j, kind] <= (
                upper[j, kind] if row_of[kind] or kind == kinds else 0
            )
            if row_of[kind]:
                least[j, row_of[kind] - 1] = lower[j, kind]
                most[j, row_of[kind] - 1] = upper[j, kind]
    return rows, least, most, is_possible


@in_place
def is_allowed(rules: Packed, child: int, cell: int) -> bool:
    """Whether no bound holds this entry at zero."""
    allowed = True
    for bound in range(len(rules.columns)):
        allowed &= rules.upper[child, rules.columns[bound, cell]] > 0
    return allowed


@in_place
def family_total(rules: Packed, table: Floats, family: int) -> float:
    """The sum of a family's entries."""
    total = 0.0
    for child in range(rules.first[family], rules.first[family + 1]):
        for cell in range(table.shape[1]):
            total += table[child, cell]
    return total


@in_place
def unsupplied(rules: Packed, table: Floats, cell: int) -> float:
    """How many of the parent's persons in a cell no child has. There must be a parent."""
    left = rules.supply[cell]
    for child in range(len(table)):
        left -= table[child, cell]
    return float(left)


@compiled
def _is_kept(rules: Packed, table: Floats) -> bool:
    sums, kept = sums_of(table, rules.columns, rules.lower.shape[1]), True
    for child in range(len(table)):
        for cell in range(table.shape[1]):
            kept &= table[child, cell] >= 0
        for column in range(sums.shape[1]):
            kept &= rules.lower[child, column] <= sums[child, column] <= rules.upper[child, column]
    for cell in range(len(rules.supply)):
        kept &= unsupplied(rules, table, cell) == 0
    for family in range(len(rules.totals)):
        kept &= family_total(rules, table, family) == rules.totals[family]
    return kept
