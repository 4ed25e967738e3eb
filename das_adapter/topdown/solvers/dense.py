"""Dense linear algebra on small row-major matrices that lie end to end in one flat array.

Indices are cast to unsigned so that numba leaves out its test for negative ones.
"""

import numpy as np

from das_adapter.topdown.solvers.compiled import any_order, in_place, inlined
from das_adapter.topdown.step import Floats

# Dependent rows leave a pivot at the level of rounding error; it is raised to this share of the
# diagonal.
SMALLEST_PIVOT = 1e-14


@any_order
def dot(left: Floats, left_at: int, right: Floats, right_at: int, n: int) -> float:
    """The inner product of two runs of n values."""
    total = 0.0
    for i in range(n):
        total += left[np.uint64(left_at + i)] * right[np.uint64(right_at + i)]
    return total


@inlined
def subtract(
    left: Floats, left_at: int, times: float, right: Floats, right_at: int, n: int
) -> None:
    """Take a multiple of a run of `right` from a run of `left`."""
    for i in range(n):
        left[np.uint64(left_at + i)] -= times * right[np.uint64(right_at + i)]


@inlined
def subtract_rows(
    left: Floats,
    left_at: int,
    n: int,
    matrix: Floats,
    at: int,
    width: int,
    times_at: int,
    step: int,
    count: int,
) -> None:
    """`subtract` for `count` rows in turn, from `at` on and `width` apart.

    Their multiples are in `matrix` too, `step` apart. Four at a time spare loads and stores.
    """
    for _ in range(count // 4):
        first, second = matrix[np.uint64(times_at)], matrix[np.uint64(times_at + step)]
        third = matrix[np.uint64(times_at + 2 * step)]
        fourth = matrix[np.uint64(times_at + 3 * step)]
        for i in range(n):
            value = left[np.uint64(left_at + i)] - first * matrix[np.uint64(at + i)]
            value -= second * matrix[np.uint64(at + width + i)]
            value -= third * matrix[np.uint64(at + 2 * width + i)]
            left[np.uint64(left_at + i)] = value - fourth * matrix[np.uint64(at + 3 * width + i)]
        at, times_at = at + 4 * width, times_at + 4 * step
    for row in range(count % 4):
        subtract(left, left_at, matrix[times_at + row * step], matrix, at + row * width, n)


@in_place
def cholesky(matrix: Floats, at: int, n: int) -> None:
    """Replace a lower triangle by its factor L, with the diagonal stored as its reciprocal."""
    for a in range(n):
        row = at + a * n
        forward(matrix, at, n, a, matrix, row)
        diagonal = matrix[row + a]
        pivot = diagonal - dot(matrix, row, matrix, row, a)
        matrix[row + a] = 1 / np.sqrt(max(pivot, SMALLEST_PIVOT * abs(diagonal)))


@in_place
def invert(matrix: Floats, at: int, n: int) -> None:
    """Replace a positive definite matrix by its inverse, by Gauss and Jordan's elimination."""
    for a in range(n):
        row = at + a * n
        scale = 1 / matrix[row + a]
        matrix[row + a] = 1.0
        for b in range(n):
            matrix[np.uint64(row + b)] *= scale
        for b in range(n):
            if b != a:
                times, matrix[at + b * n + a] = matrix[at + b * n + a], 0.0
                subtract(matrix, at + b * n, times, matrix, row, n)


@in_place
def forward(factor: Floats, at: int, n: int, count: int, values: Floats, start: int) -> None:
    """Multiply `count` values by the inverse of the leading part of the n x n factor L."""
    for a in range(count):
        known = dot(factor, at + a * n, values, start, a)
        values[start + a] = (values[start + a] - known) * factor[at + a * n + a]


@in_place
def backward(factor: Floats, at: int, n: int, values: Floats, start: int) -> None:
    """Multiply n values by the inverse of L transposed."""
    for a in range(n - 1, -1, -1):
        values[start + a] *= factor[at + a * n + a]
        subtract(values, start, values[start + a], factor, at + a * n, a)
