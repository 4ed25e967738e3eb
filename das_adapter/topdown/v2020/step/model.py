"""What one step of the 2020 TopDown is given, and what it returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from das_adapter.topdown.step import Flags, Floats, Ints
from dpcheck.errors import InputError


class InfeasibleStepError(InputError):
    """No table keeps a step's constraints. The 2020 algorithm has no failsafe."""

    def __str__(self) -> str:
        return (
            f"no table for the units in {self.args[0]} keeps their invariants and sums to its "
            "protected counts, and the 2020 algorithm has no failsafe"
        )


class Pass(NamedTuple):
    """A pass of least squares: the margins that it fits, and those that later passes must hold."""

    fitted: tuple[int, ...]
    held: tuple[int, ...] = ()


class Group(NamedTuple):
    """Children whose populations add up to an invariant, as the two parts of a state do."""

    children: tuple[int, ...]
    total: int


@dataclass(frozen=True, eq=False)
class Scheme:
    """What the steps of one level share.

    A query is an array that gives, for each cell of the histogram, the row that counts it.
    `margins` are the measured queries but the detailed one, and `passes` name them by their place.
    The last pass also fits the detailed query. `roundings` has the queries of each pass of
    rounding, where one that is listed twice counts twice. `types` gives each cell's hhgq type, and
    `possible` is false for the structural zeros.
    """

    margins: tuple[Ints, ...]
    passes: tuple[Pass, ...]
    roundings: tuple[tuple[Ints, ...], ...]
    types: Ints
    possible: Flags

    @cached_property
    def stacked_margins(self) -> Ints:
        """The margins as one array, queries x cells."""
        return np.array(self.margins, np.int64).reshape(-1, len(self.types))

    @cached_property
    def stacked_roundings(self) -> tuple[Ints, Ints]:
        """The queries of rounding as one array, and the pass of each."""
        queries = [rows for queries in self.roundings for rows in queries]
        passes = np.repeat(np.arange(len(self.roundings)), [len(each) for each in self.roundings])
        return np.array(queries, np.int64), passes


@dataclass(frozen=True, eq=False)
class Step:
    """A parent's histogram, None for the root, and what is known of its children.

    `answers` has a table, children x rows, for each margin and then for the detailed query.
    `variances` is children x those queries, and infinite where a child lacks a margin. `lower` and
    `upper` bound each child's persons of each type, and in a last column its total. No child is in
    two `groups`. Errors call the step by its `name`. With `columns`, `answers` is one table that
    has only some rows of the queries, and query q counts cell c in its column `columns[q, c]`.
    """

    scheme: Scheme
    parent: Ints | None
    answers: tuple[Floats, ...]
    variances: Floats
    lower: Floats
    upper: Floats
    groups: tuple[Group, ...] = ()
    name: str = "a unit"
    columns: Ints | None = None


@dataclass(frozen=True, eq=False)
class Solved:
    """The children's `counts` and the `fit` that they round, both children x cells.

    `costs` has the cost of each pass of rounding. The `route` is "general" if any part of the step
    fell to Clarabel or HiGHS.
    """

    counts: Ints
    fit: Floats
    costs: tuple[int, ...]
    route: Literal["structured", "general"]
