"""The layout of a step in general: any margins, any rules, and each child's own weights."""

from typing import NamedTuple

import numpy as np

from das_adapter.topdown.solvers.guess import RELATIVE_ERROR
from das_adapter.topdown.solvers.layout import MAX_PANEL, Layout, panels
from das_adapter.topdown.solvers.rules import Bound, Rules
from das_adapter.topdown.solvers.sums import Sums
from das_adapter.topdown.step import Floats, Ints


class Margins(NamedTuple):
    """Queries with their `answers`, children x rows, and their `weights`, children x queries."""

    sums: Sums
    answers: Floats
    weights: Floats


def lay_out(
    rules: Rules, noisy: Floats, precision: Floats, margins: Margins | None = None
) -> Layout:
    """Lay out the least squares of the margins and of the table `noisy`, under `rules`.

    Child j's cells have the weight `precision[j]`, which is at least one.
    """
    children, size = noisy.shape
    sums, answers, weights = margins or Margins(
        Sums.of(np.arange(size)[None]), noisy, np.zeros((children, 1))
    )
    order, local = _by_block(sums)
    cells = sums.rows[order[0]].argsort(kind="stable")
    child, slot = rules.allowed[:, cells].nonzero()
    cell, (first, totals) = cells[slot], rules.families
    lower, upper, bounded, used = [totals], [totals], [], len(totals)
    if used:
        # Every variable needs a row, so the children outside those families get one that is void.
        bounded.append(first.searchsorted(child, "right") - 1)
        lower.append(np.zeros(len(first) - 1 - used))
        upper.append(np.full(len(first) - 1 - used, np.inf))
        used = len(first) - 1
    for bound in rules.bounds:
        if _can_bind(bound, rules.supply):
            bounded.append(used + child * bound.lower.shape[1] + bound.rows[cell])
            lower.append(bound.lower)
            upper.append(bound.upper)
            used += bound.lower.size
    rows = np.empty((len(cell), len(order) + len(bounded)), np.uint32)
    rows.T[:] = [*(sums.rows[order][:, cell] + (used + child * answers.shape[1])), *bounded]
    least, unweighted = np.concatenate(lower, axis=None), np.zeros(used)
    return Layout(
        supply=np.zeros(0) if rules.supply is None else rules.supply[cells],
        panel=panels(sums.rows[order[0], cells], rules.supply is None),
        local=local,
        # Bounds that depend on each other pass the rounding error of the largest on to the least.
        play=0.0 if rules.supply is None else RELATIVE_ERROR * float(rules.supply.sum()),
        precision=precision[child],
        first=child.searchsorted(first),
        entry=child * size + cell,
        slot=slot.astype(np.uint32),
        noisy=noisy[child, cell],
        rows=rows,
        weight=np.concatenate([unweighted, weights[:, sums.query]], axis=None),
        target=np.concatenate([unweighted, answers], axis=None),
        lower=np.where(least > 0, least, -np.inf),
        upper=np.concatenate(upper, axis=None),
    )


def _by_block(sums: Sums) -> tuple[Ints, int]:
    """Put first the query whose rows make the best blocks, and then those that lie within them.

    Returns also how many these are. The work for a variable grows with the size of its block,
    unless that has a closed form, and with the number of rows that do not lie within a block.
    """
    holds, largest = sums.holds(), np.bincount(sums.rows.ravel())[sums.rows].max(axis=1)
    work = np.where(largest <= MAX_PANEL, ~holds @ sums.sizes + largest / 2, np.inf)
    block, widest = work.argmin(), sums.sizes.argmax()
    rank = np.where(holds[block], 1, 2)
    if work[block] >= len(sums.query) - sums.sizes[widest]:
        block, rank[:] = widest, 2
    rank[block] = 0
    return rank.argsort(kind="stable"), int(np.count_nonzero(rank < 2))


def _can_bind(bound: Bound, supply: Floats | None) -> bool:
    most = np.inf if supply is None else np.bincount(bound.rows, supply)
    return bool(((bound.lower > 0) | ((bound.upper > 0) & (bound.upper < most))).any())
