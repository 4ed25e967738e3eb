"""Streams the traces of one pair, one way, through their buckets' couplings.

A bucket keeps its coupling until a trace breaks it. That trace is kept for good, so the search
cannot go in circles, and the stream goes on round until every batch has passed since the last
change. So in the end one coupling for each bucket has served all its traces.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from dpcheck.interpret.batch.random_runs import affordable
from dpcheck.interpret.batch.sampling import NoiseSource
from dpcheck.interpret.batch.traces import LOST, Keys, Runs, groups, side_by_side
from dpcheck.interpret.batch.walking import walk
from dpcheck.interpret.limits import LimitReached
from dpcheck.interpret.shapes import Raised
from dpcheck.interpret.symbolic.vocabulary import RowName, Vocabulary
from dpcheck.interpret.terms import Flags, Floats, Indices
from dpcheck.privacy.families import COIN
from dpcheck.tester.coupling.aimed.corners import corner_samples
from dpcheck.tester.coupling.aimed.extremes import extreme_samples
from dpcheck.tester.coupling.aimed.greedy import greedy_samples
from dpcheck.tester.coupling.aimed.rare import Target, rare_samples
from dpcheck.tester.coupling.assignment import Assignment, Experience
from dpcheck.tester.coupling.outcomes import Effort
from dpcheck.tester.coupling.smt import Solver
from dpcheck.tester.kernel.replay import Replay
from dpcheck.tester.kernel.resolution import require_resolution
from dpcheck.tester.kernel.rulings import THIN_BUCKET
from dpcheck.tester.kernel.shifts import Coupling, TreePair

MAX_BUCKETS = 5_000_000  # 24 bytes each
MAX_COUPLINGS = 200_000  # distinct ones, of about a kilobyte each
MAX_PASSES = 20  # over the stream; two or three are usual
# Steps spent on new paths before a thrifty test stops, over the root of the traces asked for.
# A step takes about 5 microseconds.
_WORK_PER_ROOT_TRACE = 180
_STRESSED_SHARE, _STRESSED_RANGE = 4, (4, 1024)  # one stressed trace for so many random ones
_THOROUGH_TRACES = 50_000  # a test of so many, or one that is not thrifty, gets a greedy trace
_RARE_ROUNDS = 3  # a rare branch may hide another


@dataclass(frozen=True)
class Plan:
    """How many traces to run. A test is thrifty if it may stop at `least`."""

    traces: int
    least: int
    seed: int
    ceiling: Fraction | None
    hasty: bool = False  # any coupling within the ceiling will do
    # Samples, by the name of their row, of the traces on which another strategy failed.
    suspects: Mapping[RowName, Floats] = field(default_factory=dict)


@dataclass
class _Buckets:
    """The buckets so far, sorted by key: their random traces, and their place in `couplings`."""

    keys: Keys = field(default_factory=lambda: np.zeros(0, dtype=np.uint64))
    counts: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    choices: Indices = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    couplings: list[Coupling] = field(default_factory=list)
    _places: dict[Coupling, int] = field(default_factory=dict)

    def find(self, keys: Keys) -> Indices:
        """The bucket of each key. New buckets get the choice -1."""
        distinct = np.unique(keys)
        new = distinct[~np.isin(distinct, self.keys, assume_unique=True)]
        places = self.keys.searchsorted(new)
        self.keys = np.insert(self.keys, places, new)
        self.counts = np.insert(self.counts, places, 0)
        self.choices = np.insert(self.choices, places, -1)
        if len(self.keys) > MAX_BUCKETS or len(self.couplings) > MAX_COUPLINGS:
            raise LimitReached("the outputs take too many shapes for so many traces")
        return self.keys.searchsorted(keys)

    def choose(self, bucket: int, coupling: Coupling) -> None:
        self.choices[bucket] = self._places.setdefault(coupling, len(self.couplings))
        if len(self._places) > len(self.couplings):
            self.couplings.append(coupling)


class Stream:
    """The test of one pair, one way, under one strategy."""

    def __init__(self, pair: TreePair, plan: Plan, experience: Experience, solver: Solver) -> None:
        self._solver = solver
        self._pair, self._plan, self._experience = pair, plan, experience
        self._work = _WORK_PER_ROOT_TRACE * math.isqrt(plan.traces)
        self._buckets = _Buckets()
        self._kept: list[Floats] = []  # traces that broke a coupling, or that Z3 saw
        self.told: list[Floats] = []
        self._traces = self._draws = 0
        self._cost, self._shift, self._scale = Fraction(0), 0.0, np.inf
        self._exceptions: dict[Raised, None] = {}
        self._abandoned = False  # a hasty test has no use for the cost
        self.rules: set[str] = set()
        self.endless: list[int] = []  # the lopsided ways in which a run did not end

    def run(self) -> Fraction:
        """The largest cost. Raises `Unmatched` if some bucket has no coupling."""
        pair, plan = self._pair, self._plan
        rng = np.random.default_rng((plan.seed, 0))
        total, given = affordable(pair.left, rng, plan.least, plan.traces, self._work)
        size = given.shape[1]
        runs = self._first_batch(given, size, rng)
        self._settle(runs, size, first_visit=True)
        if self._traces < size or self._abandoned:
            return self._cost
        first, batches = runs.samples, -(-total // size)
        clean = number = 1
        while clean < batches and not self._abandoned:
            if number > MAX_PASSES * batches:
                raise LimitReached(f"the shifts did not settle in {MAX_PASSES} passes")
            place = number % batches
            count = min(size, total - place * size)
            runs = self._batch(place, count, np.zeros((0, count)) if place else first)
            changed = self._settle(runs, count, first_visit=number < batches)
            clean, number = 1 if changed else clean + 1, number + 1
        return self._cost

    def effort(self) -> Effort:
        counts = self._buckets.counts
        return Effort(
            traces=self._traces,
            buckets=int(np.count_nonzero(counts)),
            draws=self._draws,
            thin_mass=int(counts[counts < THIN_BUCKET].sum()) / max(self._traces, 1),
            solver_traces=len(self.told),
            shift_range=self._shift,
            smallest_scale=float(self._scale) if np.isfinite(self._scale) else 0.0,
            exceptions=tuple(self._exceptions),
        )

    def _first_batch(self, given: Floats, size: int, rng: np.random.Generator) -> Runs:
        """Random traces, then stressed and extreme ones, those of untaken branches, and corners."""
        tree = self._pair.left
        stressed = int(np.clip(size // _STRESSED_SHARE, *_STRESSED_RANGE))
        if self._plan.suspects:
            table = _by_row(self._plan.suspects, tree.vocabulary)
            suspects = walk(tree, table.shape[1], NoiseSource(rng, table))
            given = side_by_side(given, suspects.samples)
        extremes, self.endless = extreme_samples(self._pair, given)
        if 1 < self._plan.traces == self._plan.least or self._plan.traces >= _THOROUGH_TRACES:
            extremes = side_by_side(extremes, greedy_samples(self._pair))
        given = side_by_side(given, np.zeros((0, stressed)), extremes)
        with tree.allowing(self._work // _STRESSED_SHARE):
            runs = walk(tree, given.shape[1], NoiseSource(rng, given, size), random=size)
        tried: set[Target] = set()
        for _ in range(_RARE_ROUNDS):
            runs = _finished(runs)
            rare = rare_samples(self._pair, runs, tried, self._solver)
            if not rare.size:
                break
            given = side_by_side(runs.samples, rare)
            runs = walk(tree, given.shape[1], NoiseSource(rng, given), random=size)
        runs = _finished(runs)
        corners = corner_samples(self._pair, runs)
        if corners.size:
            given = side_by_side(runs.samples, corners)
            with tree.allowing(self._work // _STRESSED_SHARE):
                runs = walk(tree, given.shape[1], NoiseSource(rng, given), random=size)
        return _finished(runs)

    def _batch(self, place: int, count: int, given: Floats) -> Runs:
        given = side_by_side(given, *self._kept) if self._kept else given
        sampler = NoiseSource(np.random.default_rng((self._plan.seed, place)), given)
        return _finished(walk(self._pair.left, given.shape[1], sampler, random=count))

    def _settle(self, runs: Runs, random: int, first_visit: bool) -> bool:
        """Give every trace a coupling that serves it. Says whether an old coupling was replaced."""
        buckets = self._buckets
        bucket_of = buckets.find(
            runs.keys if self._pair.claim.by_output else np.zeros(len(runs), np.uint64)
        )
        if first_visit:
            self._count(runs, bucket_of, random)
        needy = buckets.choices < 0
        old = np.flatnonzero(~needy[bucket_of])
        changed = False
        if len(old):
            replay = self._replay(runs if len(old) == len(runs) else runs.take(old), bucket_of[old])
            broken = old[replay.breakers()]
            changed = len(broken) > 0
            needy[bucket_of[broken]] = True
            examples = broken[np.unique(bucket_of[broken], return_index=True)[1]]
            self._kept.extend([runs.samples[:, examples]] if changed else [])
            self._account(replay, ~needy[bucket_of[old]])
        columns = np.flatnonzero(needy[bucket_of])
        if len(columns):
            self._assign(runs, bucket_of, columns, random)
        return changed

    def _assign(self, runs: Runs, bucket_of: Indices, columns: Indices, random: int) -> None:
        plan = self._plan
        part = runs if len(columns) == len(runs) else runs.take(columns)
        members = groups(bucket_of[columns])
        work = Assignment(self._pair, part, members, self._solver)
        may_stop = not self._buckets.couplings and plan.least < random
        try:
            work.serve(self._experience, plan.least if may_stop else None, plan.hasty)
        finally:
            self.told.extend(work.told)
        self._kept.extend(work.told)
        for bucket, found in work.chosen().items():
            self._buckets.choose(int(bucket_of[columns[members[bucket][0]]]), found.coupling)
        if plan.hasty and (work.waiting() or self._traces >= plan.traces):
            self._abandoned = True
            return
        if waiting := work.waiting():  # the test then covers only the traces before the first
            self._buckets.counts[:], self._traces = 0, 0
            self._count(runs, bucket_of, min(random, *(int(members[b][0]) for b in waiting)))
        served = np.flatnonzero(self._buckets.choices[bucket_of[columns]] >= 0)
        replay = work.whole_replay() or self._replay(part.take(served), bucket_of[columns][served])
        self._account(replay, np.isfinite(replay.costs))
        require_resolution(replay)

    def _replay(self, runs: Runs, bucket_of: Indices) -> Replay:
        choices = self._buckets.choices[bucket_of]
        used = np.flatnonzero(np.bincount(choices))
        couplings = [self._buckets.couplings[choice] for choice in used]
        return Replay(self._pair, runs, couplings, used.searchsorted(choices), self._plan.ceiling)

    def _count(self, runs: Runs, bucket_of: Indices, random: int) -> None:
        self._traces += random
        self._buckets.counts += np.bincount(bucket_of[:random], minlength=len(self._buckets.keys))
        for index in np.flatnonzero(np.bincount(runs.leaf_of[:random])).tolist():
            leaf = runs.leaves[index]
            if leaf.raised is not None:
                self._exceptions[leaf.raised] = None
        read = ~np.isnan(runs.samples[:, :random])
        self._draws = max(self._draws, int(read.sum(axis=0).max(initial=0)))
        scales = runs.widths[self._pair.movable[: len(runs.widths)], :random]
        self._scale = np.fmin.reduce(scales, axis=None, initial=self._scale)

    def _account(self, replay: Replay, served: Flags) -> None:
        """Note the cost of the dearest trace that was served, exactly."""
        if not served.any():
            return
        column = int(np.argmax(np.where(served, replay.costs, -np.inf)))
        if replay.costs[column] >= self._cost * (1 - 1e-9):
            cost = replay.exact(column)
            if cost is None or (self._plan.ceiling is not None and cost > self._plan.ceiling):
                raise LimitReached("floats and rationals disagree on a trace")
            self._cost = max(self._cost, cost)
        self._experience.dearest = max(self._experience.dearest, float(self._cost))
        self._shift = max(self._shift, replay.largest_shift)
        self.rules |= {"pivot" for coupling in replay.couplings if coupling.pivots}
        self.rules |= {"exact ratio" if f is COIN else "shift" for f in self._pair.families}


def _by_row(samples: Mapping[RowName, Floats], vocabulary: Vocabulary) -> Floats:
    rows = [vocabulary.row(name) for name in samples]
    table = np.full((len(vocabulary.families), len(next(iter(samples.values())))), np.nan)
    table[rows] = list(samples.values())
    return table


def _finished(runs: Runs) -> Runs:
    """Without the detours that were lost."""
    return runs.take(runs.forms != LOST) if (runs.forms == LOST).any() else runs
