"""Traces in a corner of their bucket: every comparison on noise only just goes the way it did.

Random traces leave slack at most comparisons, and in a thin bucket a wrong coupling can hide in
it. A corner leaves none. Each comparison is settled by the last draw that it reads, so one pass
in the order of the draws finds the corner. Any noise makes a fair trace, so a move that misses
its aim does no harm.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from dpcheck.constants import Coverage, Cutoff
from dpcheck.traces.batch.traces import Runs, distinct
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.symbolic.paths import Leaf
from dpcheck.traces.terms import Flags, Floats, Term, on_arrays, subterms

# The slack that real noise keeps: this share of its width, and enough for its floats.
_SLACK: Coverage[float] = 2.0**-16
_ROUNDING_SLACK: Coverage[float] = 2.0**-44
_COMPARISONS = ("lt", "le")
_MOST_CORNERS = Cutoff(2048, "paths without a corner trace")


def corner_samples(pair: TreePair, runs: Runs) -> Floats:
    """The samples of a corner for each path of each bucket of `runs`."""
    if not pair.movable.any():
        return np.zeros((0, 0))
    labels = runs.keys + runs.leaf_of.astype(np.uint64)
    firsts = np.sort(np.unique(labels, return_index=True)[1])
    pair.skips.add(_MOST_CORNERS, len(firsts) - _MOST_CORNERS.at)
    half = _MOST_CORNERS.at // 2  # the last columns are the unusual ones
    starts = runs.take(distinct(np.concatenate((firsts[:half], firsts[-half:]))))
    users: dict[Term, list[int]] = {}
    for leaf, columns in starts.by_leaf():
        for test in _comparisons(leaf):
            users.setdefault(test, []).extend(columns.tolist())
    samples, moved = starts.samples.copy(), np.zeros(len(starts), dtype=bool)
    before: dict[Term, Any] = {}
    settled: dict[Term, Any] = {}
    for row, tests in groupby(sorted(users, key=_last_row), key=_last_row):
        free = np.full(len(starts), pair.families[row].support.movable)
        for test in tests if free.any() else ():
            wanted = on_arrays(test, before, starts.samples.__getitem__)
            place, found = _brink(test, wanted, samples, starts.widths[row], settled, pair)
            columns = np.array(users[test])
            columns = columns[free[columns] & found[columns]]
            samples[row, columns], free[columns], moved[columns] = place[columns], False, True
    return samples[:, moved]


def slack(sample: Any, width: Any) -> Any:
    """How far a sample of real noise keeps from a tie."""
    return _SLACK * width + _ROUNDING_SLACK * np.abs(sample)


def has_one_corner(bucket: Runs) -> bool:
    """Whether the bucket's corner is the worst case for every constant shift.

    So it is on a lone path, with fixed centres, whose forks are linear and have a draw each.
    """
    leaf = bucket.leaf(0)
    if (bucket.leaf_of != bucket.leaf_of[0]).any() or leaf.opaque or leaf.merged_lines:
        return False
    if any(node.guard for node in leaf.nodes):
        return False
    if any(Term in (type(slot.centre), type(slot.parameter)) for slot in leaf.slots.values()):
        return False
    tests = [_affirmed(node.test) for node in leaf.nodes if node.test is not None]
    parts = subterms(*(arg for test in tests for arg in test.args), *leaf.cells)
    return (
        all(test.op in _COMPARISONS for test in tests)
        and len({test.last_row for test in tests}) == len(tests)
        and not any(part.discrete or part.op in ("ite", "pick") for part in parts)
    )


def _last_row(term: Term) -> int:
    return term.last_row


def _affirmed(test: Term) -> Term:
    while test.op == "not":
        test = test.args[0]
    return test


def _comparisons(leaf: Leaf) -> Iterator[Term]:
    """Those at the forks of a path, then those that were merged into its output.

    Guards are left out: most only mark where floats overflow.
    """
    forks = [_affirmed(node.test) for node in leaf.nodes if node.test and not node.guard]
    merged = subterms(*(term for _, term in leaf.terms))
    return (term for term in dict.fromkeys((*forks, *merged)) if term.op in _COMPARISONS)


def _brink(
    test: Term,
    wanted: Flags,
    samples: Floats,
    width: Floats,
    settled: dict[Term, Any],
    pair: TreePair,
) -> tuple[Floats, Flags]:
    """Where the test's last draw only just gives the `wanted` outcome; and if that was found."""
    row = test.last_row

    def sides(sample: Floats) -> tuple[Any, Any]:
        count = len(settled)
        low, high = (
            on_arrays(arg, settled, lambda at: sample if at == row else samples[at])
            for arg in test.args
        )
        new = [settled.popitem() for _ in range(len(settled) - count)]
        settled.update(item for item in new if item[0].last_row < row)
        return low, high

    def goes_as_wanted(sample: Floats) -> Any:
        low, high = sides(sample)
        return (low < high if test.op == "lt" else low <= high) == wanted

    start, step = samples[row], np.ceil(width)
    lead, further = (np.subtract(*sides(sample)[::-1]) for sample in (start, start + step))
    slope = (further - lead) / step
    distance, inwards = -lead / slope, np.where(wanted, 1.0, -1.0) * np.sign(slope)
    if not pair.families[row].support.whole:
        room = slack(start + distance, width) * pair.rng.uniform(0.5, 1, len(start))
        place = start + distance + inwards * room
    else:
        place = start + np.rint(distance)
        place = np.where(goes_as_wanted(place), place, place + inwards)
    return place, np.isfinite(place) & goes_as_wanted(place)
