"""A step's least squares in general: any margins and bounds, and each child's own weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from das_adapter.topdown.solvers.guess import RELATIVE_ERROR
from das_adapter.topdown.solvers.layout import MAX_PANEL, Layout, panels
from das_adapter.topdown.step import Flags, Floats, Ints


class Margin(NamedTuple):
    """Cell c counts in row `rows[c]` of the `answers`, children x rows. A child has one weight."""

    rows: Ints
    answers: Floats
    weights: Floats


class Bound(NamedTuple):
    """Cell c counts in row `rows[c]` of the limits, children x rows."""

    rows: Ints
    lower: Floats
    upper: Floats


class Families(NamedTuple):
    """Runs of children, from `first[f]` up to `first[f + 1]`, and each one's total or else NaN."""

    first: Ints
    totals: Floats


@dataclass(frozen=True, eq=False)
class Rules:
    """A table, children x cells, is not negative and keeps the `bounds`, of which the finest is
    last, and the totals of the `families`. Its columns sum to `supply`, unless that is None.
    """

    supply: Floats | None
    bounds: tuple[Bound, ...]
    families: Families

    def allowed(self) -> Flags:
        """The entries that no bound holds at zero."""
        return np.asarray(np.all([bound.upper[:, bound.rows] > 0 for bound in self.bounds], axis=0))

    def also(self, bound: Bound) -> "Rules":
        """These rules and one more bound, which is joined to any that has the same rows."""
        bounds = []
        for other in self.bounds:
            if np.array_equal(other.rows, bound.rows):
                lower = np.maximum(other.lower, bound.lower)
                bound = Bound(bound.rows, lower, np.minimum(other.upper, bound.upper))
            else:
                bounds.append(other)
        bounds = sorted([*bounds, bound], key=lambda each: each.lower.shape[1])
        return replace(self, bounds=tuple(bounds))

    def merged(self, queries: Sequence[Ints]) -> tuple["Rules", Ints]:
        """The rules for sums of the cells that no bound and none of `queries` tell apart.

        Returns also a cell of each sum.
        """
        kind = np.zeros_like(self.bounds[0].rows)
        for rows in (*queries, *(bound.rows for bound in self.bounds)):
            pairs = kind * len(kind) + rows
            _, member, kind = np.unique(pairs, return_index=True, return_inverse=True)
        supply = None if self.supply is None else sums_of(self.supply[None, :], kind)[0]
        bounds = tuple(bound._replace(rows=bound.rows[member]) for bound in self.bounds)
        return Rules(supply, bounds, self.families), member

    def kept_by(self, table: Floats) -> bool:
        """Whether a table of whole numbers keeps the rules."""
        first, totals = self.families
        kept = not (abs(np.add.reduceat(table.sum(axis=1), first[:-1]) - totals) > 0).any()
        for rows, lower, upper in self.bounds:
            sums = sums_of(table, rows)
            kept &= bool(((lower <= sums) & (sums <= upper)).all())
        is_whole = self.supply is None or np.array_equal(table.sum(axis=0), self.supply)
        return kept and is_whole and bool(table.min() >= 0)


def lay_out(rules: Rules, noisy: Floats, precision: Floats, margins: Sequence[Margin]) -> Layout:
    """The layout for minimising, under `rules`, the margins' weighted squared errors plus
    precision[j] |x[j] - noisy[j]|^2 for each child j. Every row should count some cell.
    """
    children, size = noisy.shape
    if not margins:
        margins = [Margin(np.arange(size), noisy, np.zeros(children))]
    margins, local = _by_block(margins)
    cells = np.argsort(margins[0].rows, kind="stable")
    child, slot = np.nonzero(rules.allowed()[:, cells])
    cell = cells[slot]
    bounds = [bound for bound in rules.bounds if _can_bind(bound, rules.supply)]
    lower = np.concatenate([*(bound.lower.ravel() for bound in bounds), []])
    upper = np.concatenate([*(bound.upper.ravel() for bound in bounds), []])
    first, totals = rules.families
    pooled = []
    if not np.isnan(totals).all():
        pooled.append(len(lower) + np.searchsorted(first, child, "right") - 1)
        lower = np.append(lower, np.nan_to_num(totals, nan=0.0))
        upper = np.append(upper, np.nan_to_num(totals, nan=np.inf))
    rows = [
        *_numbered(margins, len(lower), child, cell),
        *pooled,
        *_numbered(bounds, 0, child, cell),
    ]
    unweighted = np.zeros(len(lower))
    weight = [np.repeat(margin.weights, margin.answers.shape[1]) for margin in margins]
    return Layout(
        supply=np.zeros(0) if rules.supply is None else rules.supply[cells],
        panel=panels(margins[0].rows[cells], rules.supply is None),
        local=local,
        # Bounds that depend on each other pass the rounding error of the largest on to the least.
        play=0.0 if rules.supply is None else RELATIVE_ERROR * float(rules.supply.sum()),
        precision=precision[child],
        first=np.searchsorted(child, first),
        entry=child * size + cell,
        slot=slot.astype(np.uint32),
        noisy=noisy[child, cell],
        rows=np.array(rows, np.uint32).T.copy(),
        weight=np.concatenate([unweighted, *weight]),
        target=np.concatenate([unweighted, *(margin.answers.ravel() for margin in margins)]),
        lower=np.where(lower > 0, lower, -np.inf),
        upper=upper,
    )


def _by_block(margins: Sequence[Margin]) -> tuple[list[Margin], int]:
    """Put first the margin whose rows make the best blocks, and then those that lie within them.

    Returns also how many these are. The work for a variable grows with the size of its block,
    unless that has a closed form, and with the number of rows that do not lie within a block.
    """
    rows = np.array([margin.rows for margin in margins])
    sizes = np.array([margin.answers.shape[1] for margin in margins])
    within = np.array([is_function(rows, margin.rows) for margin in margins]).T
    largest = np.array([np.bincount(margin.rows).max() for margin in margins])
    work = np.where(largest <= MAX_PANEL, ~within @ sizes + largest / 2, np.inf)
    block = int(work.argmin())
    if work[block] >= sizes.sum() - sizes.max():
        block = int(sizes.argmax())
        within[block] = np.arange(len(margins)) == block
    order = sorted(range(len(margins)), key=lambda q: (q != block, not within[block, q]))
    return [margins[q] for q in order], int(within[block].sum())


def is_function(values: Ints, rows: Ints) -> Flags:
    """For each line of `values`, whether it is the same at all cells that share one of `rows`."""
    member = np.empty(rows.max() + 1, np.int64)
    member[rows] = np.arange(len(rows))
    return np.asarray((values[..., member[rows]] == values).all(axis=-1))


def _can_bind(bound: Bound, supply: Floats | None) -> bool:
    most = np.inf if supply is None else np.bincount(bound.rows, supply, bound.upper.shape[1])
    return bool((bound.lower > 0).any() or ((bound.upper > 0) & (bound.upper < most)).any())


def _numbered(sums: Sequence[Margin | Bound], used: int, child: Ints, cell: Ints) -> list[Ints]:
    """Each variable's row in each of `sums`, whose tables follow each other from row `used`."""
    numbers = []
    for rows, table, _ in sums:
        numbers.append(used + child * table.shape[1] + rows[cell])
        used += table.size
    return numbers


def sums_of(table: Floats, rows: Ints) -> Floats:
    """Each child's sums of its cells, where cell c counts in row `rows[c]`."""
    children, width = len(table), rows.max() + 1
    places = np.arange(0, children * width, width)[:, None] + rows
    sums = np.bincount(places.ravel(), table.ravel(), children * width)
    return np.asarray(sums, np.float64).reshape(children, width)
