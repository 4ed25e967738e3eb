"""The national step of the 2020 TopDown on made-up states, beside Clarabel under a time limit.

    python experiments/national_step.py [--limit SECONDS] [--tribal-parts N]

There are 51 states, 330 million persons and 2,016 live cells, with the production shares of the
budget. Ours is the whole step. Clarabel gets only its last pass of least squares, at its default
tolerances. The optimality conditions of that pass are worked out again here, with SciPy.
"""

import argparse
import multiprocessing
import resource
import time
from unittest import mock

import clarabel
import numpy as np
from scipy import sparse

from das_adapter.topdown.plan import margin_index
from das_adapter.topdown.solvers.guess import Guess
from das_adapter.topdown.solvers.layout import Layout
from das_adapter.topdown.solvers.least_squares import by_ascent
from das_adapter.topdown.v2020.step import Group, Pass, Scheme, Step, fit, solve

SHAPE = (8, 2, 2, 63)
RHO = (542 / 339) ** 2 * 1440 / 4099
# The margins' axes and shares; hhinstlevels and the detailed query follow.
MARGINS = {(): 3773, (3,): 6, (2,): 6, (1,): 6, (0,): 6, (1, 2): 6, (2, 3): 12, (1, 3): 12}
MARGINS[1, 2, 3] = 34
SHARES = np.array([*MARGINS.values(), 6, 230])


def made_up_step(states: int, tribal_parts: int) -> Step:
    rng, children = np.random.default_rng(0), states + tribal_parts
    types, cells = margin_index(SHAPE, (0,)), np.arange(np.prod(SHAPE))
    margins = [margin_index(SHAPE, axes) for axes in MARGINS]
    margins.append(np.array([0, 1, 1, 1, 1, 2, 2, 2])[types])
    nested = tuple(margin_index(SHAPE, axes) for axes in [(0,), (0, 2), (0, 2, 3)])
    passes = Pass((0,), (0,)), Pass(tuple(range(1, len(margins))))
    roundings = (margins[0],), (*nested, cells, cells)
    scheme = Scheme(tuple(margins), passes, roundings, types, cells >= 0)

    size = rng.lognormal(0, 1, children) * np.where(np.arange(children) < states, 1, 0.01)
    usual = np.where(types, 0.004, 1) / (1 + margin_index(SHAPE, (3,))) ** 2.5
    means = size[:, None] * usual * rng.gamma(1, 1, (children, len(cells)))
    truth = rng.poisson(330e6 * means / means.sum())
    variances = np.tile(SHARES.sum() / (RHO * SHARES), (children, 1))
    exact = [np.array([np.bincount(rows, own) for own in truth]) for rows in (*margins, cells)]
    answers = tuple(
        table + np.rint(rng.normal(0, variance**0.5, table.shape))
        for table, variance in zip(exact, variances[0], strict=True)
    )
    facilities = np.ceil(truth.reshape(children, SHAPE[0], -1).sum(axis=2)[:, 1:] / 50)
    lower = np.pad(facilities, [(0, 0), (1, 1)])
    upper = np.pad(99_999 * facilities, [(0, 0), (1, 1)], constant_values=np.inf)
    parts = [(s, states + s) if s < tribal_parts else (s,) for s in range(states)]
    groups = tuple(Group(own, int(truth[list(own)].sum())) for own in parts)
    return Step(scheme, truth.sum(axis=0), answers, variances, lower, upper, groups)


def matrices(layout: Layout) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
    """The sums of the bounds, of the margins and of the parent's cells."""
    size, width = layout.rows.shape
    places = layout.rows.ravel(), np.arange(size).repeat(width)
    rows = sparse.csr_array((np.ones(size * width), places), (len(layout.weight), size))
    by_cell = sparse.csr_array((np.ones(size), (layout.slot, np.arange(size))))
    return rows[: len(layout.lower)], rows[len(layout.lower) :], by_cell


def print_conditions(layout: Layout, guess: Guess) -> None:
    (bounded, margins, by_cell), x, count = matrices(layout), guess.x, len(layout.lower)
    force, sums = guess.force[:count], bounded @ x
    misfit = layout.weight[count:] * (margins @ x - layout.target[count:])
    slope = layout.precision * (x - layout.noisy) + margins.T @ misfit
    slope += bounded.T @ force + by_cell.T @ guess.price
    room = np.where(force > 0, layout.upper - sums, sums - layout.lower)
    errors = {
        "stationarity": abs(np.minimum(x, slope)).max(),
        "the parent's sums": abs(by_cell @ x - layout.supply).max(),
        "bounds": abs(np.minimum(abs(force), room)).max(),
        "broken bounds": np.maximum(layout.lower - sums, sums - layout.upper).max(),
    }
    print("largest errors:", ", ".join(f"{name} {error:.1e}" for name, error in errors.items()))


def run_clarabel(layout: Layout, limit: int) -> None:
    resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))
    (bounded, margins, by_cell), count = matrices(layout), len(layout.lower)
    equal = layout.lower == layout.upper
    above, below = ~equal & np.isfinite(layout.lower), ~equal & np.isfinite(layout.upper)
    rows = [by_cell, bounded[equal], -bounded[above], bounded[below]]
    rows.append(-sparse.eye_array(len(layout.slot)))
    blocks = [[margins, -sparse.eye_array(margins.shape[0])], [sparse.vstack(rows), None]]
    exactly = np.concatenate([np.zeros(margins.shape[0]), layout.supply, layout.lower[equal]])
    at_most = np.concatenate([-layout.lower[above], layout.upper[below], 0 * layout.noisy])
    weights = np.append(layout.precision, layout.weight[count:])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solution = clarabel.DefaultSolver(
        sparse.diags_array(weights, format="csc"),
        -weights * np.append(layout.noisy, layout.target[count:]),
        sparse.block_array(blocks, format="csc"),
        np.append(exactly, at_most),
        [clarabel.ZeroConeT(len(exactly)), clarabel.NonnegativeConeT(len(at_most))],
        settings,
    ).solve()
    print(f"Clarabel: {solution.status} after {time.process_time():.0f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--limit", type=int, default=290, help="Clarabel's CPU seconds, or 0")
    parser.add_argument("--tribal-parts", type=int, default=0, help="how many states have one")
    options = parser.parse_args()
    solve(made_up_step(2, 0))
    step = made_up_step(51, options.tribal_parts)
    with mock.patch.object(fit, "by_ascent", wraps=by_ascent) as watched:
        start = time.process_time()
        solved = solve(step)
        seconds = time.process_time() - start
    live = np.count_nonzero(solved.counts.sum(axis=0))
    print(f"{len(solved.counts)} units x {live:,} live cells, {solved.route}: {seconds:.1f} s")
    layout = watched.call_args.args[0]
    guess = by_ascent(layout)
    assert guess is not None
    print_conditions(layout, guess)
    if options.limit:
        peer = multiprocessing.Process(target=run_clarabel, args=(layout, options.limit))
        peer.start()
        peer.join()
        if peer.exitcode:
            used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
            print(f"Clarabel: stopped unfinished after {used:.0f} s, with code {peer.exitcode}")


if __name__ == "__main__":
    main()
