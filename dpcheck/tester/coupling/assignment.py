"""Finds a coupling for each bucket of a batch: by guessing where it can, by Z3 where it must."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from dpcheck.interpret.lanes import Runs
from dpcheck.interpret.limits import LimitReached, TimedOut
from dpcheck.interpret.terms import Flags, Floats, Indices
from dpcheck.tester.coupling.guesses import Guess, guesses
from dpcheck.tester.coupling.refinement import Found, Refinement
from dpcheck.tester.coupling.shifts import Coupling, Pair
from dpcheck.tester.coupling.smt import solving
from dpcheck.tester.coupling.trials import Trial

_LARGE_BUCKET = 100  # traces
_BUCKETS_IMPROVED = 8  # when the least cost is sought, the dearest ones go to the solver
_WORTH_IMPROVING = 0.98  # a smaller gain may only come from the slack of finitely many traces


@dataclass
class Experience:
    """What earlier pairs taught. A guess that served them is tried first, and often alone."""

    best_guess: str = "keep noise"
    dearest: float = 0.0  # the largest cost so far, below which a cheaper coupling is no news


@dataclass
class Unmatched(Exception):
    """A bucket has no coupling within the ceiling."""

    bucket: Runs
    least_cost: float | None
    reachable: bool  # whether the right input has a path to the output at all
    doubt: str | None  # why that may be the tester's weakness
    draw_lines: set[int]
    branch_lines: set[int]


@dataclass
class _Attempt:
    name: str
    couplings: dict[int, Coupling]
    costs: Floats  # by bucket; infinite where it was not tried or the outputs differ
    valid: Flags
    trial: Trial
    lanes: Indices


@dataclass
class Assignment:
    """The couplings of `buckets`, which are lists of lanes of `runs`."""

    pair: Pair
    runs: Runs
    buckets: list[Indices]
    ceiling: Fraction | None
    explain: bool
    chosen: dict[int, Found] = field(default_factory=dict)
    told: list[Floats] = field(default_factory=list)  # the samples of the traces that Z3 saw
    attempts: list[_Attempt] = field(default_factory=list)

    def open(self) -> list[int]:
        """The buckets that have no coupling yet."""
        return [bucket for bucket in range(len(self.buckets)) if bucket not in self.chosen]

    def guess(self, experience: Experience) -> None:
        """Give each bucket the guess that serves the most buckets, which is the least luck."""
        constant, pivoting = guesses(self.pair, self.runs, self.buckets)
        every = constant | pivoting
        for name in sorted(every, key=lambda name: name != experience.best_guess):
            served = [attempt.valid for attempt in self.attempts]
            if name in pivoting and served and self.ceiling is not None and np.any(served, 0).all():
                break
            attempt = self._attempt(name, every[name], self.open())
            if attempt and attempt.valid.all() and attempt.costs.max() <= experience.dearest + 1e-9:
                break
        self.attempts.sort(key=lambda a: (-a.valid.sum(), a.costs[a.valid].max(initial=0.0)))
        for attempt in self.attempts:
            self._accept(attempt)
        best = self.attempts[0]
        if best.valid.all() and best.costs.max() > 0:
            experience.best_guess = best.name

    def solve(self, bucket: int) -> None:
        """Ask Z3 for one bucket, and offer its answer to the rest. Raises `Unmatched`."""
        with solving(self.pair.left.deadline) as session:
            search = Refinement(self.pair, self.runs.take(self.buckets[bucket]), session)
            try:
                found = self._search(search, bucket)
            finally:
                self.told.extend(search.told)
        self.chosen[bucket] = found
        shared = [found.coupling] * len(self.buckets)
        # Thin buckets would take a wrong answer too readily; they go to the solver themselves.
        large = [other for other in self.open() if len(self.buckets[other]) >= _LARGE_BUCKET]
        if self._attempt("solved", lambda: shared, large):
            self._accept(self.attempts.pop())

    def improve(self) -> None:
        """Lower the largest cost as far as the solver can."""
        floor = 0.0
        dearest = sorted(self.chosen, key=lambda bucket: -self.chosen[bucket].cost)
        for bucket in dearest[:_BUCKETS_IMPROVED]:
            found = self.chosen[bucket]
            if found.cost * _WORTH_IMPROVING > floor:
                with solving(self.pair.left.deadline) as session, _unless_stuck():
                    search = Refinement(self.pair, self.runs.take(self.buckets[bucket]), session)
                    better = search.within(Fraction(found.cost * _WORTH_IMPROVING))
                    if better is not None:
                        self.chosen[bucket] = search.cheapest(Fraction(floor), better) or better
                    self.told.extend(search.told)
            floor = max(floor, self.chosen[bucket].cost)

    def whole_trial(self) -> Trial | None:
        """The trial of the chosen couplings on all the lanes, if one was made."""
        for attempt in self.attempts[:1]:
            mine = attempt.couplings
            if attempt.valid.all() and all(mine[b] is f.coupling for b, f in self.chosen.items()):
                return attempt.trial if len(attempt.lanes) == len(self.runs) else None
        return None

    def _search(self, search: Refinement, bucket: int) -> Found:
        if self.ceiling is None:
            found = search.cheapest(Fraction(0), None)
        elif found := search.within(self.ceiling):
            floor = max((other.cost for other in self.chosen.values()), default=0.0)
            with _unless_stuck():
                found = search.cheapest(Fraction(floor), found)
        if found is not None:
            return found
        lines = (
            (set(), set()) if search.formula.solve(self.ceiling) else search.formula.core_lines()
        )
        attempt = min(self.attempts, key=lambda attempt: attempt.costs[bucket])
        if np.isfinite(attempt.costs[bucket]):
            found = Found(attempt.couplings[bucket], float(attempt.costs[bucket]))
        if self.explain and self.ceiling is not None:
            with _unless_stuck():
                found = search.cheapest(self.ceiling, found)
        runs = self.runs.take(self.buckets[bucket])
        raise Unmatched(runs, found and found.cost, search.reachable, search.doubt, *lines)

    def _attempt(self, name: str, guess: Guess, buckets: list[int]) -> _Attempt | None:
        guessed = guess() if buckets else []
        couplings = {bucket: c for bucket in buckets if (c := guessed[bucket]) is not None}
        if not couplings:
            return None
        which = np.full(len(self.runs), -1)
        for place, bucket in enumerate(couplings):
            which[self.buckets[bucket]] = place
        lanes = np.flatnonzero(which >= 0)
        runs = self.runs if len(lanes) == len(self.runs) else self.runs.take(lanes)
        trial = Trial(self.pair, runs, list(couplings.values()), which[lanes], self.ceiling)
        costs, valid = np.full(len(self.buckets), np.inf), np.zeros(len(self.buckets), dtype=bool)
        costs[list(couplings)], valid[list(couplings)] = trial.worst_by_coupling(), ~trial.failed()
        self.attempts.append(_Attempt(name, couplings, costs, valid, trial, lanes))
        return self.attempts[-1]

    def _accept(self, attempt: _Attempt) -> None:
        for bucket in np.flatnonzero(attempt.valid).tolist():
            found = Found(attempt.couplings[bucket], float(attempt.costs[bucket]))
            self.chosen.setdefault(bucket, found)


@contextmanager
def _unless_stuck() -> Iterator[None]:
    """Gives up on a search that only tightens a cost, unless time has run out."""
    try:
        yield
    except TimedOut:
        raise
    except LimitReached:
        pass
