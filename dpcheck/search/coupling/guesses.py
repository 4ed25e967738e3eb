"""Couplings that are cheap to think of, and that serve most mechanisms without the solver.

A guess needs no argument of its own: it is tried on every trace, like an answer of Z3's.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from dpcheck.constants import Patience
from dpcheck.search.coupling.pivot_guesses import with_pivots
from dpcheck.traces.batch.random_runs import batch_size
from dpcheck.traces.batch.sampling import NoiseSource
from dpcheck.traces.batch.traces import Runs, distinct, padded
from dpcheck.traces.batch.walking import walk, walk_within
from dpcheck.traces.kernel.certificate import KEEP_NOISE, KEEP_SAMPLE, Coupling
from dpcheck.traces.kernel.shifts import TreePair, carry_unmoved
from dpcheck.traces.terms import Flags, Floats, Indices

_FAR: Patience[float] = 2.0**24  # widths; beyond the reach of stressed noise
_PIVOT_REACH: Patience[float] = 4.0  # times the largest move of a centre

# Gives a coupling for each bucket, or None where it has no idea.
Guess = Callable[[], Sequence[Coupling | None]]


def guesses(
    pair: TreePair, runs: Runs, buckets: list[Indices]
) -> tuple[dict[str, Guess], dict[str, Guess]]:
    """The guesses for `buckets`, by name: those with constant shifts, and those with pivots."""
    constant: dict[str, Guess] = {"keep noise": lambda: [KEEP_NOISE] * len(buckets)}
    if not pair.movable.any():
        return constant, {}
    constant["keep sample"] = lambda: [KEEP_SAMPLE] * len(buckets)
    if not pair.claim.by_output:
        return constant, {}
    examples = runs.take([columns[0] for columns in buckets])
    one_path = len(distinct(runs.leaf_of)) <= len(distinct(examples.leaf_of))
    gaps = cache(lambda: _centre_gaps(pair, examples))
    leads = cache(lambda sign: _keep_the_lead(pair, examples, gaps(), sign, one_path))

    def pivoted(sign: int, bases: Sequence[Coupling | None]) -> list[Coupling | None]:
        reach = _PIVOT_REACH * float(np.fmax.reduce(np.abs(gaps()), axis=None, initial=1.0))
        return with_pivots(runs, buckets, bases, sign, reach)

    constant |= {"raise": lambda: leads(1), "lower": lambda: leads(-1)}
    if not runs.holes.any():
        return constant, {}
    return constant, {
        "pivot up": lambda: pivoted(1, constant["keep noise"]()),
        "pivot down": lambda: pivoted(-1, constant["keep noise"]()),
        "raise and pivot": lambda: pivoted(1, leads(1)),
        "lower and pivot": lambda: pivoted(-1, leads(-1)),
    }


def _centre_gaps(pair: TreePair, examples: Runs) -> Floats:
    """How far the centre of each draw moves from left to right."""
    carried = carry_unmoved(pair, examples)
    rows = len(examples.centres)
    gaps = carried.centres[:rows] - examples.centres
    gaps[~pair.movable[:rows]] = np.nan
    return gaps


def _keep_the_lead(
    pair: TreePair, examples: Runs, gaps: Floats, sign: int, one_path: bool
) -> list[Coupling | None]:
    """The textbook coupling of noisy max and sparse vector, found by experiment.

    A draw leads if pushing it back changes the shape of the output. The leaders move forward by
    as much as the centre of any follower does. A draw that only shows in a hole keeps its sample.
    """
    leading, shown = _roles(pair, examples, sign, one_path)
    following = np.where(leading | shown, np.nan, sign * gaps)
    lead = sign * np.nan_to_num(np.fmax.reduce(following, axis=0, initial=np.nan))
    couplings: list[Coupling | None] = []
    for leaders, released, move in zip(leading.T, shown.T, lead.tolist(), strict=True):
        moves = dict.fromkeys(np.flatnonzero(released).tolist(), 0.0)
        moves |= dict.fromkeys(np.flatnonzero(leaders).tolist(), move)
        couplings.append(Coupling(moves) if leaders.any() else None)
    return couplings


def _roles(pair: TreePair, examples: Runs, sign: int, one_path: bool) -> tuple[Flags, Flags]:
    """For each draw of each example: does pushing it back change the shape, or just a hole?"""
    movable = ~np.isnan(examples.samples) & pair.movable[: len(examples.samples), None]
    leading, shown = np.zeros_like(movable), np.zeros_like(movable)
    all_columns, all_rows = np.nonzero(movable.T)
    size = batch_size(pair.left)
    for start in range(0, len(all_rows), size):
        rows, columns = all_rows[start : start + size], all_columns[start : start + size]
        samples = examples.samples[:, columns]
        samples[rows, np.arange(len(rows))] -= sign * np.ceil(_FAR * examples.widths[rows, columns])
        sampler = NoiseSource(pair.rng, samples)
        if one_path:
            leaves = {examples.leaf(column) for column in distinct(columns)}
            pushed = walk_within(pair.left, leaves, len(rows), sampler)
        else:
            pushed = walk(pair.left, len(rows), sampler, priced=False)
        cells = len(examples.values)
        differs = padded(pushed.values, cells, 0.0)[:cells] != examples.values[:, columns]
        leading[rows, columns] = pushed.keys != examples.keys[columns]
        shown[rows, columns] = differs.any(axis=0)
    return leading, shown
