"""Chooses which draws are to be pivots. The kernel judges the choice."""

from collections.abc import Sequence

import numpy as np

from dpcheck.constants import Patience
from dpcheck.traces.batch.slopes import slopes
from dpcheck.traces.batch.traces import Runs
from dpcheck.traces.kernel.certificate import Coupling
from dpcheck.traces.kernel.pivots import MAX_PIVOTS, dependent_rows
from dpcheck.traces.terms import Floats, Indices

_COLUMNS_CONSULTED: Patience[int] = 64  # of a bucket, to see which draws have a steady slope


def with_pivots(
    runs: Runs, buckets: list[Indices], bases: Sequence[Coupling | None], sign: int, reach: float
) -> list[Coupling | None]:
    """Each of `bases`, with a pivot for each hole that has one. Slope `sign` is preferred."""
    by_holes: dict[tuple[int, ...], list[int]] = {}
    for bucket, columns in enumerate(buckets):
        cells = tuple(np.flatnonzero(runs.holes[:, columns[0]]).tolist())
        if bases[bucket] is not None and 0 < len(cells) <= MAX_PIVOTS:
            by_holes.setdefault(cells, []).append(bucket)
    couplings: list[Coupling | None] = [None] * len(buckets)
    for cells, members in by_holes.items():
        parts = [buckets[bucket][:_COLUMNS_CONSULTED] for bucket in members]
        tables = slopes(runs.take(np.concatenate(parts)), cells)
        ends = np.cumsum([len(part) for part in parts])[:-1]
        for bucket, part, table in zip(members, parts, np.split(tables, ends, 2), strict=True):
            moves = dict(bases[bucket].moves)  # type: ignore[union-attr]
            for leaf in dict.fromkeys(map(runs.leaf, part)):
                moves |= {row: 0.0 for row in dependent_rows(leaf) if moves.get(row) is None}
            pivots = _steady_pivots(cells, table, sign)
            couplings[bucket] = Coupling(moves, None, pivots, reach) if pivots else None
    return couplings


def _steady_pivots(cells: Sequence[int], tables: Floats, sign: int) -> tuple[tuple[int, int], ...]:
    pivots: dict[int, int] = {}
    for cell, table in zip(cells, tables, strict=True):
        steady = [(table == slope).all(axis=1) for slope in (sign, -sign)]
        rows = [row for flags in steady for row in np.flatnonzero(flags).tolist()[::-1]]
        free = [row for row in rows if row not in pivots]
        if free:
            pivots[free[0]] = cell
    return tuple((cell, row) for row, cell in pivots.items())
