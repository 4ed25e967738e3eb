"""Traces in which round after round goes the same way.

Where each of 30 rounds adds a little to the cost, the dearest output may have a chance of one in a
billion, and in random traces the additions mostly cancel. Any noise makes a fair trace.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, compress, cycle, islice, pairwise, product, repeat
from typing import Any, NamedTuple

import numpy as np

from dpcheck.constants import Coverage
from dpcheck.search.coupling.aimed.corners import slack
from dpcheck.traces.batch.sampling import NoiseSource
from dpcheck.traces.batch.traces import Runs
from dpcheck.traces.batch.walking import walk
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.symbolic.paths import Leaf
from dpcheck.traces.symbolic.vocabulary import DrawSlot
from dpcheck.traces.terms import BOOL, Floats, Indices, subterms

_FAR: Coverage[int] = 8  # widths
_LONGEST_ROUND: Coverage[int] = 4  # draws


class Habit(NamedTuple):
    """The noise of a run's first draws, and of each round that follows them.

    A number is noise in widths, or a coin's outcome. An infinity is far out, and NaN is random.
    """

    opening: tuple[float, ...]
    round: tuple[float, ...] = (math.nan,)
    sites: tuple[int, ...] = ()  # if given, the round has a wish for each of these calls


def lopsided(leaf: Leaf) -> list[Habit]:
    """Draws that are all low, or all high.

    Merged branches leave no fork to repeat, so there each draw of a round goes each way. They
    are told by their calls if they can be, as a round may lack one, such as a pinned coin.
    """
    calls = Counter(slot.site for slot in leaf.slots.values()) if leaf.merged_lines else Counter()
    sites = tuple(site for site, count in calls.items() if count > 1)
    lines = [slot.line for slot in leaf.slots.values()] if leaf.merged_lines else []
    lengths = range(1, min(len(lines) // 2, _LONGEST_ROUND) + 1)
    length = next((n for n in lengths if lines[-n:] == lines[-2 * n : -n]), 1)
    sites = sites if 1 < len(sites) <= _LONGEST_ROUND and length <= len(sites) else ()
    patterns = product((-math.inf, math.inf), repeat=len(sites) or length)
    return [Habit((), ways, sites) for ways in patterns]


def repetitions(runs: Runs) -> list[Habit]:
    """For each side of each branch: the run that takes it soonest, doing so again and again."""
    paths, soonest = runs.by_leaf(), dict[Any, tuple[int, int]]()
    for leaf, columns in paths:
        draws = 0
        for node, following in pairwise(leaf.nodes):
            draws += len(node.slots)
            if node.test and node.test.kind is BOOL and not node.guard:
                way, place = (node.line, node.site, following.decision), (draws, int(columns[0]))
                soonest[way] = min(soonest.get(way, place), place)
    shared = _shared_rows(max((leaf for leaf, _ in paths), key=lambda leaf: len(leaf.nodes)))
    habits = []
    for draws, column in dict.fromkeys(soonest.values()):
        opening = noise_of(runs, column)[:draws]
        own = tuple(compress(opening, (row not in shared for row in runs.leaf(column).slots)))
        habits += [Habit(opening, own[at:]) for at in range(len(own))[-_LONGEST_ROUND:]]
    return habits


def _shared_rows(leaf: Leaf) -> set[int]:
    """The draws that one branch reads again in a later round, as it does a threshold."""
    reads = Counter(
        (node.line, node.site, term.last_row)
        for node in leaf.nodes[: _LONGEST_ROUND**2]
        for term in subterms(node.test)
        if term.op == "var"
    )
    return {row for (_, _, row), count in reads.items() if count > 1}


def noise_of(runs: Runs, column: int) -> tuple[float, ...]:
    """The opening that repeats a trace."""
    samples = runs.samples[:, column]
    noise = (samples - runs.centres[:, column]) / runs.widths[:, column]
    slots = runs.leaf(column).slots.items()
    return tuple(float((samples if slot.law else noise)[row]) for row, slot in slots)


def keeping(pair: TreePair, habits: Sequence[Habit], draws: int | None = None) -> Runs:
    """A left run for each habit. After so many `draws`, what was far out turns about."""

    def wishes(habit: Habit) -> Iterator[float | dict[int, float]]:
        turned = -habit.round[0] if math.isinf(habit.round[0]) else math.nan
        by_site = [dict(zip(habit.sites, habit.round, strict=False))]
        rounds: Iterator[Any] = cycle(by_site if habit.sites else habit.round)
        return chain(islice(chain(habit.opening, rounds), draws), repeat(turned))

    return walk(pair.left, len(habits), _Wished(pair.rng, [*map(wishes, habits)]))


class _Wished:
    """Supplies each trace's next wish, or random noise where the draw cannot give it."""

    def __init__(self, rng: np.random.Generator, wishes: list[Iterator[Any]]) -> None:
        self._rng, self._sampler, self._wishes = rng, NoiseSource(rng), wishes

    def many(self, slot: DrawSlot, columns: Indices, centre: Any, width: Any) -> Floats:
        centres = centre.T[..., None] if slot.varies else np.full(len(columns), centre).tolist()
        widths = np.full(len(columns), width).tolist()
        each = zip(columns.tolist(), centres, widths, strict=True)
        return np.array([self.one(slot, *column) for column in each])

    def one(self, slot: DrawSlot, column: int, centre: float, width: float) -> float:
        wish, support = next(self._wishes[column]), slot.family.support
        if isinstance(wish, dict):
            wish = wish.get(slot.site, next(iter(wish.values())))
        sample = self._sampler.one(slot, column, centre, width)
        if slot.law is not None:
            if math.isinf(wish):
                return float(slot.law.values[-1 if wish > 0 else 0])
            return wish if wish in slot.law else sample
        if math.isinf(wish):
            if (end := support.high if wish > 0 else support.low) is not None:
                return centre + end + (sample - centre - end) / _FAR**2
            return sample + math.copysign(np.ceil(_FAR * width), wish)
        noise = wish * width
        if support.whole:
            noise = np.rint(noise)
        else:  # real noise never ties
            noise += slack(centre + noise, width) * self._rng.uniform(-1, 1)
        return centre + noise if math.isfinite(noise) and support.spans(noise) else sample
