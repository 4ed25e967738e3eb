"""Two samples as one standardised matrix, and the statistics of any way to split it in two."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]

# Each call yields the same matrix anew, a block of columns at a time: a row for each run, the
# first sample's rows above the second's. So the whole matrix need never be in memory.
Blocks = Callable[[], Iterable[NDArray[Any]]]

TILE_VALUES = 2**21  # values standardised at once: wide enough for BLAS, small enough for cache
CACHED_VALUES = 2**26  # 256 MB of standardised values are kept; a wider matrix is read again
MAX_TILE_COLUMNS = 2048  # bounds the length, and so the rounding, of sums in single precision

# Sums are in single precision. Values closer than this share of their natural size count as
# tied, so that rounding, which depends on a row's position, cannot pass for a difference.
ROUNDING = 4e-6


@dataclass(frozen=True)
class Statistic:
    """A statistic's value for each split. Large values speak for a difference."""

    values: Floats
    tolerance: float


class Pooled:
    """Runs x cells, each cell standardised by the pooled sample; constant cells are dropped.

    One Gram matrix serves all statistics but the largest single shift, so a split costs runs^2.
    """

    def __init__(self, blocks: Blocks, first: int, second: int) -> None:
        self.first, self.second, self.runs = first, second, first + second
        self.cells = 0
        self.gram: Floats = np.zeros((self.runs, self.runs))
        self._blocks = blocks
        self._totals = np.zeros(self.runs)
        self._deviations = np.zeros(self.runs)
        self._cache: list[Singles] | None = []
        for tile in self._read_tiles():
            self.gram += tile @ tile.T
            self._totals += tile.sum(axis=1)
            self._deviations += _weighted_deviations(tile)
            self.cells += tile.shape[1]
            if self._cache is not None and self.cells * self.runs <= CACHED_VALUES:
                self._cache.append(tile)
            else:
                self._cache = None
        self._distances = _distances(self.gram)

    def statistics(self, in_first: NDArray[np.bool_]) -> dict[str, list[Statistic]]:
        """The parts of `mean`, `spread` and `energy`, for each row of a splits x runs mask.

        `mean` has three parts: the squared length of the difference of means, its largest entry
        (one cell far off) and its sum (every cell a little off, in one direction). `spread` has
        two: each run's squared distance from the centre, and its weighted absolute distance.
        """
        weights = np.where(in_first, 1 / self.first, -1 / self.second)
        length = float(np.sqrt(1 / self.first + 1 / self.second))
        linear, quadratic = ROUNDING * length, ROUNDING * length**2
        width = max(self.cells, 1)
        return {
            "mean": [
                Statistic(_quadratic(weights, self.gram), quadratic * width),
                Statistic(self._largest_shift(weights), 4 * linear),
                Statistic(np.abs(weights @ self._totals), linear * width**0.5),
            ],
            "spread": [
                Statistic(np.abs(weights @ self.gram.diagonal()), linear * width),
                Statistic(np.abs(weights @ self._deviations), linear * self._deviations.mean()),
            ],
            "energy": [Statistic(-_quadratic(weights, self._distances), quadratic * width**0.5)],
        }

    def coordinates(self) -> Floats:
        """The runs as points in at most `runs` dimensions, at their true Euclidean distances."""
        values, vectors = np.linalg.eigh(self.gram)
        kept = values > ROUNDING * values.max()
        points: Floats = vectors[:, kept] * np.sqrt(values[kept])
        return points

    def _largest_shift(self, weights: Floats) -> Floats:
        singles = weights.astype(np.float32)
        largest = np.zeros(len(weights))
        for tile in self._read_tiles() if self._cache is None else self._cache:
            shifts = singles @ tile
            np.maximum(largest, np.abs(shifts, out=shifts).max(axis=1), out=largest)
        return largest

    def _read_tiles(self) -> Iterator[Singles]:
        step = min(max(TILE_VALUES // self.runs, 1), MAX_TILE_COLUMNS)
        for block in self._blocks():
            for start in range(0, block.shape[1], step):
                tile = _standardised(block[:, start : start + step])
                if tile.size:
                    yield tile


def _standardised(block: NDArray[Any]) -> Singles:
    low, high = block.min(axis=0), block.max(axis=0)
    varies = high > low
    if not varies.all():
        block, low, high = np.compress(varies, block, axis=1), low[varies], high[varies]
    tile: Singles
    # The offset goes before precision is lowered: a count of 10**9 may vary by only one.
    if block.dtype.kind == "f":
        scale = np.maximum(np.abs(low), np.abs(high))
        tile = (block / scale - low / scale).astype(np.float32)
    else:
        unsigned = np.dtype(f"u{block.dtype.itemsize}")
        tile = (block - low).view(unsigned).astype(np.float32)
    tile -= tile.mean(axis=0)
    tile /= np.sqrt(np.einsum("ij,ij->j", tile, tile) / len(tile))
    return tile


def _weighted_deviations(tile: Singles) -> Singles:
    """Each run's absolute deviations, summed with weights of one over each cell's kurtosis.

    A cell that is nearly always zero has a huge square now and then, and says little of the scale.
    Census tables are mostly such cells, which would drown the rest. The weights come from the
    pooled sample, so they are the same for every split.
    """
    sizes = tile * tile
    weights = len(tile) / np.einsum("ij,ij->j", sizes, sizes)
    deviations: Singles = np.abs(tile, out=sizes) @ weights
    return deviations


def _distances(gram: Floats) -> Floats:
    norms = np.add.outer(gram.diagonal(), gram.diagonal())
    squares = norms - 2 * gram
    squares[squares <= ROUNDING * norms] = 0  # the root would magnify the rounding of equal runs
    distances: Floats = np.sqrt(squares, out=squares)
    return distances


def _quadratic(weights: Floats, matrix: Floats) -> Floats:
    forms: Floats = np.einsum("ij,ij->i", weights @ matrix, weights)
    return forms
