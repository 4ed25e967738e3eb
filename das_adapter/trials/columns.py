"""What the trials see of a run: each unit's cells, margins and total, level after level.

All are sums of the leaves' cells, and so add no information. But TopDown's single cells are mostly
zeros and chance, and a fault in the noise shows far better in the sums.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from das_adapter.census.model import Census, geoid


def tables(census: Census, counts: NDArray[Any]) -> list[NDArray[Any]]:
    """For each level from the top, a row for each unit: its cells, its margins, its total."""
    histograms = counts.reshape(len(counts), *census.shape)
    axes = list(range(histograms.ndim))
    margins = [np.einsum(histograms, axes, [0, axis]) for axis in axes[1:]]
    found = [np.column_stack([counts, *margins, counts.sum(axis=1)])]
    for level, above in zip(census.levels[:0:-1], census.levels[-2::-1], strict=True):
        firsts = np.searchsorted(level.parents, np.arange(above.size))
        found.insert(0, np.add.reduceat(found[0], firsts, axis=0))
    return found


def as_row(census: Census, by_level: list[NDArray[Any]]) -> NDArray[Any]:
    """`tables` as one vector of `width` values."""
    return np.concatenate([by_level[depth].ravel() for depth in _depths(census)])


def width(census: Census) -> int:
    """The number of columns."""
    return _per_unit(census) * sum(census.levels[depth].size for depth in _depths(census))


def describe(census: Census, column: int) -> tuple[str, str, str]:
    """The level, unit and cell of a column."""
    unit, cell = divmod(column, _per_unit(census))
    for depth in _depths(census):
        level = census.levels[depth]
        if unit < level.size:
            break
        unit -= level.size
    sums = [f"{axis.name}={label}" for axis in census.attributes for label in axis.labels]
    name = (
        census.describe_cell(cell) if cell < census.cells else [*sums, "total"][cell - census.cells]
    )
    return level.name, geoid(level.name, level.codes[unit]), name


def _per_unit(census: Census) -> int:
    return census.cells + sum(census.shape) + 1


def _depths(census: Census) -> list[int]:
    """The levels, less any that only repeat the one below, as a nation with one state does."""
    sizes = [*(level.size for level in census.levels), 0]
    return [depth for depth in range(len(census.levels)) if sizes[depth] != sizes[depth + 1]]
