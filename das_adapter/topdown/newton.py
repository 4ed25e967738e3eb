"""The Newton system of a step, for a given choice of free variables and active bounds.

With A the rows' incidence, W their stiffness and E the sums over children, it is

    dx + A' dz + E' dprice = -gradient,    A dx - dz / W = -gap,    E dx = -surplus.

Each child is eliminated on its own. The rows of the widest query do not overlap, so they give a
block-diagonal inverse G in closed form. The other rows are few, and go through the Cholesky
factor L of their Schur complement: the child's inverse Hessian is G - V V', with V = G A' L^-T.
What is left is one dense system, over the cells that several children share.
"""

from typing import NamedTuple

import numpy as np

from das_adapter.topdown.compiled import compiled
from das_adapter.topdown.layout import Layout
from das_adapter.topdown.step import Flags, Floats, Ints

# The most floats (256 MB) that the dense factors may hold. A larger step is solved sparsely.
MAX_FACTOR_SIZE = 32_000_000
# Dependent bounds leave pivots at the level of rounding error; they are raised to this.
SMALLEST_PIVOT = 1e-13


class Factors(NamedTuple):
    """Child j moves `moving[first[j]:first[j + 1]]`, tied by `ties[first_tie[j]:first_tie[j + 1]]`.

    `blocks[first_block[j]:]` holds its L and then its V'. `shared` numbers the cells of the dense
    system (-1 for the rest), and `schur` is that system's Cholesky factor. If the factors would
    be too large, `fits` is false and they are left empty.
    """

    fits: bool
    first: Ints
    moving: Ints
    first_tie: Ints
    ties: Ints
    first_block: Ints
    blocks: Floats
    shared: Ints
    schur: Floats


@compiled
def factorise(layout: Layout, moves: Flags, stiffness: Floats) -> Factors:
    """Factorise the system in which the variables marked in `moves` are the unknowns."""
    children = len(layout.first) - 1
    first, first_tie = np.zeros(children + 1, np.int64), np.zeros(children + 1, np.int64)
    first_block = np.zeros(children + 1, np.int64)
    moving, ties = np.empty(len(moves), np.int64), np.empty(len(stiffness), np.int64)
    tie_of, shared = np.full(len(stiffness), -1, np.int64), np.full(len(layout.cells), -1, np.int64)
    k = m = n = 0
    for j in range(children):
        for v in range(layout.first[j], layout.first[j + 1]):
            if not moves[v]:
                continue
            moving[k] = v
            k += 1
            shared[layout.slot[v]] = 0
            for group in range(1, layout.rows.shape[1]):
                row = layout.rows[v, group]
                if stiffness[row] > 0 and tie_of[row] < 0:
                    tie_of[row], ties[m] = m - first_tie[j], row
                    m += 1
        first[j + 1], first_tie[j + 1] = k, m
        tied = m - first_tie[j]
        first_block[j + 1] = first_block[j] + tied * (tied + k - first[j])
    for c in range(len(layout.supply)):
        if shared[c] == 0:
            shared[c] = n
            n += 1
    fits = first_block[-1] + n * n <= MAX_FACTOR_SIZE
    blocks, schur = np.zeros(first_block[-1] * fits), np.zeros((n * fits, n * fits))
    factors = Factors(fits, first, moving, first_tie, ties, first_block, blocks, shared, schur)
    if fits:
        _factorise_children(layout, factors, stiffness, tie_of)
        if n:
            _add_inverse_hessians(layout, factors)
            _cholesky(schur.reshape(n * n), 0, n)
    return factors


@compiled
def _factorise_children(layout: Layout, factors: Factors, stiffness: Floats, tie_of: Ints) -> None:
    rows, blocks = layout.rows, factors.blocks
    for j in range(len(factors.first) - 1):
        start, k, m, at, at_v = _extent(factors, j)
        for i in range(k):
            for group in range(1, rows.shape[1]):
                tie = tie_of[rows[factors.moving[start + i], group]]
                if tie >= 0:
                    blocks[at_v + tie * k + i] = 1.0
        for a in range(m):
            _apply_block_inverse(
                rows, layout.weight, factors.moving, start, k, blocks, at_v + a * k
            )
            blocks[at + a * m + a] = 1 / stiffness[factors.ties[factors.first_tie[j] + a]]
        for i in range(k):
            for group in range(1, rows.shape[1]):
                tie = tie_of[rows[factors.moving[start + i], group]]
                for b in range(tie + 1):
                    blocks[at + tie * m + b] += blocks[at_v + b * k + i]
        _cholesky(blocks, at, m)
        for a in range(m):
            for b in range(a):
                factor = blocks[at + a * m + b]
                for i in range(k):
                    blocks[at_v + a * k + i] -= factor * blocks[at_v + b * k + i]
            for i in range(k):
                blocks[at_v + a * k + i] /= blocks[at + a * m + a]


@compiled
def _add_inverse_hessians(layout: Layout, factors: Factors) -> None:
    """Sum every child's G - V V' into the lower triangle of the dense system."""
    blocks, schur, moving = factors.blocks, factors.schur, factors.moving
    place, line = np.empty(len(schur), np.int64), np.empty(len(schur))
    for j in range(len(factors.first) - 1):
        start, k, m, _, at_v = _extent(factors, j)
        begin = end = 0
        shrink = 0.0
        for i in range(k):
            if i == end:
                begin = i
                end, shrink = _block(layout.rows, layout.weight, moving, start, k, i)
            place[i] = factors.shared[layout.slot[moving[start + i]]]
            for other in range(i + 1):
                line[other] = -shrink if other >= begin else 0.0
            line[i] += 1.0
            for a in range(m):
                factor = blocks[at_v + a * k + i]
                for other in range(i + 1):
                    line[other] -= factor * blocks[at_v + a * k + other]
            for other in range(i + 1):
                schur[place[i], place[other]] += line[other]


@compiled
def newton_step(
    layout: Layout, factors: Factors, gradient: Floats, gap: Floats, surplus: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return dx for `factors.moving`, dz for `factors.ties`, and dprice for every cell."""
    count, n = factors.first[-1], len(factors.schur)
    push, dx, dz = np.empty(count), np.empty(count), np.empty(factors.first_tie[-1])
    for i in range(count):
        v = factors.moving[i]
        push[i] = -gradient[v] - layout.weight[layout.rows[v, 0]] * gap[layout.rows[v, 0]]
    _solve_children(layout, factors, push, gap, dx, dz)
    dprice = np.zeros(len(layout.cells))
    if n:
        excess = np.empty(n)
        for c, place in enumerate(factors.shared):
            if place >= 0:
                excess[place] = surplus[c]
        for i in range(count):
            excess[factors.shared[layout.slot[factors.moving[i]]]] += dx[i]
        _forward(factors.schur.reshape(n * n), 0, n, excess, 0)
        _backward(factors.schur.reshape(n * n), 0, n, excess, 0)
        for i in range(count):
            c = layout.slot[factors.moving[i]]
            dprice[c] = excess[factors.shared[c]]
            push[i] -= dprice[c]
        _solve_children(layout, factors, push, gap, dx, dz)
    return dx, dz, dprice


@compiled
def _solve_children(
    layout: Layout, factors: Factors, push: Floats, gap: Floats, dx: Floats, dz: Floats
) -> None:
    """Fill `dx` and `dz` with each child's own answer to the right-hand side `push`."""
    blocks = factors.blocks
    for j in range(len(factors.first) - 1):
        start, k, m, at, at_v = _extent(factors, j)
        tie = factors.first_tie[j]
        for i in range(start, start + k):
            dx[i] = push[i]
        _apply_block_inverse(layout.rows, layout.weight, factors.moving, start, k, dx, start)
        for a in range(tie, tie + m):
            dz[a] = gap[factors.ties[a]]
        _forward(blocks, at, m, dz, tie)
        for a in range(m):
            force = dz[tie + a]
            for i in range(k):
                force += blocks[at_v + a * k + i] * push[start + i]
            for i in range(k):
                dx[start + i] -= blocks[at_v + a * k + i] * force
            dz[tie + a] = force
        _backward(blocks, at, m, dz, tie)


@compiled
def _extent(factors: Factors, j: int) -> tuple[int, int, int, int, int]:
    """Where a child's variables start, how many they and its ties are, and where L and V' start."""
    start, at = factors.first[j], factors.first_block[j]
    m = factors.first_tie[j + 1] - factors.first_tie[j]
    return start, factors.first[j + 1] - start, m, at, at + m * m


@compiled
def _block(
    rows: Ints, weight: Floats, moving: Ints, start: int, k: int, begin: int
) -> tuple[int, float]:
    """The end of the block of G that starts at `begin`, and s such that it is I - s 1 1'."""
    row, end = rows[moving[start + begin], 0], begin + 1
    while end < k and rows[moving[start + end], 0] == row:
        end += 1
    return end, weight[row] / (1 + weight[row] * (end - begin))


@compiled
def _apply_block_inverse(
    rows: Ints, weight: Floats, moving: Ints, start: int, k: int, values: Floats, at: int
) -> None:
    """Multiply the k values from `at` by a child's G."""
    begin = 0
    while begin < k:
        end, shrink = _block(rows, weight, moving, start, k, begin)
        total = 0.0
        for i in range(at + begin, at + end):
            total += values[i]
        for i in range(at + begin, at + end):
            values[i] -= shrink * total
        begin = end


@compiled
def _cholesky(matrix: Floats, at: int, n: int) -> None:
    """Replace the lower triangle of the n x n matrix stored from `at` by its factor."""
    for a in range(n):
        for b in range(a + 1):
            value = matrix[at + a * n + b]
            for i in range(b):
                value -= matrix[at + a * n + i] * matrix[at + b * n + i]
            if b < a:
                matrix[at + a * n + b] = value / matrix[at + b * n + b]
            else:
                matrix[at + a * n + a] = np.sqrt(max(value, SMALLEST_PIVOT))


@compiled
def _forward(factor: Floats, at: int, n: int, values: Floats, start: int) -> None:
    for a in range(n):
        value = values[start + a]
        for b in range(a):
            value -= factor[at + a * n + b] * values[start + b]
        values[start + a] = value / factor[at + a * n + a]


@compiled
def _backward(factor: Floats, at: int, n: int, values: Floats, start: int) -> None:
    for a in range(n - 1, -1, -1):
        value = values[start + a] = values[start + a] / factor[at + a * n + a]
        for b in range(a):
            values[start + b] -= factor[at + a * n + b] * value
