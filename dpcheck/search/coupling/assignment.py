"""Finds a coupling for each bucket of a batch: by guessing where it can, by Z3 where it must."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dpcheck.constants import Coverage, Cutoff, Neutral, Patience
from dpcheck.search.coupling.aimed.edges import with_edges
from dpcheck.search.coupling.guesses import Guess, guesses
from dpcheck.search.coupling.refinement import Diagnosis, Found, Unmatched, refining, unless_stuck
from dpcheck.search.coupling.smt import Solver, SolverGaveUp
from dpcheck.traces.batch.traces import Runs, distinct
from dpcheck.traces.kernel.certificate import Coupling
from dpcheck.traces.kernel.examination import UNCOUPLED
from dpcheck.traces.kernel.replay import Replay
from dpcheck.traces.kernel.shifts import TreePair
from dpcheck.traces.terms import Flags, Floats, Indices

# Guesses are first tried on a few traces of a few buckets, so that a bad one wastes little.
_SCOUTS: Patience[int] = 4
_SCOUT_COLUMNS: Patience[int] = 192
_LARGE_BUCKET: Coverage[int] = 100  # traces; a thinner one would too readily take another's answer
_MANY_BUCKETS: Neutral[int] = 200  # too many to redo a pivot in each, only to report a lower cost
_HASTY_SOLVES: Patience[int] = 8  # after which a hasty test has failed to fail
_BUCKETS_EXAMINED = Cutoff(
    2, "rare kinds of output not tried with extreme noise"
)  # some 30 ms each
# When the least cost is sought, the dearest ones go to the solver.
_BUCKETS_IMPROVED: Patience[int] = 8
# A smaller gain may only come from the slack of finitely many traces.
_WORTH_IMPROVING: Patience[float] = 0.98
_SAME_COST: Patience[float] = 1e-9
_NEAR_MISS: Patience[float] = 1e-6  # relative; far beyond any rounding
CROWDED = "several paths give the same output"


@dataclass
class Experience:
    """What earlier pairs taught. The guess that served them is tried first, and often alone."""

    best_guess: str = "keep sample"
    dearest: float = 0.0  # the largest cost so far, below which a cheaper coupling is no news


@dataclass(frozen=True)
class _Attempt:
    """One guess, tried on some buckets. Elsewhere its cost is infinite."""

    name: str
    couplings: dict[int, Coupling]
    costs: Floats
    valid: Flags
    replay: Replay | None

    def rank(self) -> tuple[int, float]:
        """A guess that serves more buckets owes less to luck, so it comes first."""
        return -int(self.valid.sum()), float(self.costs[self.valid].max(initial=0.0))

    def found(self, bucket: int) -> Found:
        return Found(self.couplings[bucket], float(self.costs[bucket]))


def can_reveal(pair: TreePair, bucket: Runs) -> bool:
    """Whether `Strategy.reveals` might split a bucket."""
    return pair.left.vocabulary.has_choices or len(bucket.by_leaf()) > 1


class Assignment:
    """The couplings of `buckets`, which are lists of traces of `runs`."""

    def __init__(
        self,
        pair: TreePair,
        runs: Runs,
        buckets: list[Indices],
        solver: Solver,
        sparing: bool = False,
    ):
        self._pair, self._runs, self._buckets, self._solver = pair, runs, buckets, solver
        self._ceiling = pair.claim.ceiling
        constant, self._pivoting = guesses(pair, runs, buckets)
        self._guesses: dict[str, Guess] = constant | self._pivoting
        self._attempts: list[_Attempt] = []
        self._solved: dict[int, Found] = {}
        self._hasty, self._sparing = False, sparing
        self.told: list[Floats] = []  # the samples of the traces that Z3 saw

    def chosen(self) -> dict[int, Found]:
        found: dict[int, Found] = {}
        for attempt in sorted(self._attempts, key=_Attempt.rank, reverse=True):
            found |= {b: attempt.found(b) for b in np.flatnonzero(attempt.valid).tolist()}
        return found | self._solved

    def waiting(self) -> list[int]:
        """The buckets that have no coupling yet."""
        served = np.any([attempt.valid for attempt in self._attempts], axis=0)
        return [b for b in np.flatnonzero(~served).tolist() if b not in self._solved]

    def whole_replay(self) -> Replay | None:
        """The replay of the chosen couplings on all the traces, if one was made."""
        best = min(self._attempts, key=_Attempt.rank)
        return best.replay if best.valid.all() and not self._solved else None

    def serve(self, experience: Experience, least: int | None, hasty: bool) -> None:
        """Find the couplings, or raise `Unmatched`.

        Given `least`, it may leave buckets waiting if they have none of the first so many traces.
        If it is `hasty`, it takes the first coupling that is within the ceiling.
        """
        first, self._hasty = experience.best_guess, hasty
        self._apply(first if first in self._guesses else "keep noise")
        is_news = self._attempts[0].costs.max() > experience.dearest + _SAME_COST
        if is_news and not hasty and not self.waiting():
            self._seek_cheaper_guess()
        if hasty and 0 < len(self.waiting()) < len(self._buckets):
            self._serve_apart(self.waiting())
            return
        while waiting := self.waiting():
            if hasty and len(self._solved) >= _HASTY_SOLVES:
                return
            if least is not None and len(self._solved) >= UNCOUPLED.at:
                waiting = [bucket for bucket in waiting if self._buckets[bucket][0] < least]
                if not waiting:
                    break
            self._advance(waiting)
        if len(self._buckets) > 1 and not any(attempt.valid.all() for attempt in self._attempts):
            self._cross_examine()
        if self._ceiling is None:
            self._improve()
        best = min(self._attempts, key=_Attempt.rank)
        if best.name in self._guesses and best.rank()[1] > 0:
            experience.best_guess = best.name

    def _serve_apart(self, buckets: list[int]) -> None:
        """Serve `buckets` alone, so that no further guess is tried on the others."""
        rest = self._part([self._buckets[bucket] for bucket in buckets])
        rest.told = self.told
        rest.serve(Experience(), None, hasty=True)
        self._solved |= {buckets[place]: found for place, found in rest.chosen().items()}

    def _part(self, parts: list[Indices]) -> "Assignment":
        """An assignment with a bucket for each of these lists of traces."""
        columns = np.concatenate(parts)
        members = np.split(np.arange(len(columns)), np.cumsum([len(part) for part in parts])[:-1])
        return Assignment(self._pair, self._runs.take(columns), members, self._solver)

    def _seek_cheaper_guess(self) -> None:
        costs = self._attempts[0].costs
        scouts = np.argsort(-costs)[:_SCOUTS].tolist()
        best = min(self._scout(scouts, pivots=self._ceiling is None), key=_Attempt.rank)
        if best.name in self._pivoting and self._ceiling is not None and len(costs) > _MANY_BUCKETS:
            return
        if best.valid.all() and best.costs.max() < costs.max() - _SAME_COST:
            self._apply(best.name)

    def _advance(self, waiting: list[int]) -> None:
        """Serve some more buckets: the largest, and the one that turned up last."""
        by_size = sorted(waiting, key=lambda bucket: -len(self._buckets[bucket]))
        latest = max(waiting, key=lambda bucket: self._buckets[bucket][0])
        scouts = list(dict.fromkeys((*by_size[: _SCOUTS - 1], latest)))
        applied = {attempt.name for attempt in self._attempts}
        reports = self._scout(scouts, pivots=False)
        untried = [report for report in reports if report.name not in applied]
        for place, bucket in enumerate(scouts):
            if not any(report.valid[place] for report in untried) and bucket in self.waiting():
                self._solve(
                    bucket,
                    [report.found(place) for report in reports if report.costs[place] < np.inf],
                )
        best = min(untried, key=_Attempt.rank, default=None)
        if best is not None and best.valid.any():
            self._apply(best.name)

    def _scout(self, buckets: list[int], pivots: bool) -> list[_Attempt]:
        """Every guess on a few traces of `buckets`. Pivots, unless asked for, only where needed."""
        halves = [
            (self._buckets[b][:_SCOUT_COLUMNS], self._buckets[b][-_SCOUT_COLUMNS // 4 :])
            for b in buckets
        ]
        scout = self._part([distinct(np.concatenate(pair)) for pair in halves])
        applied = {attempt.name for attempt in self._attempts}
        for name in scout._guesses:
            hopeful = [a.valid for a in scout._attempts if a.name not in applied]
            if name in scout._pivoting and not pivots and hopeful and np.any(hopeful, 0).all():
                break
            scout._apply(name)
        return scout._attempts

    def _solve(self, bucket: int, guessed: Sequence[Found]) -> None:
        """Ask Z3 for one bucket, and offer its answer to the other large ones."""
        runs = self._runs.take(self._buckets[bucket])
        floor = Fraction(max((other.cost for other in self._solved.values()), default=0.0))
        best = min(guessed, key=lambda found: found.cost, default=None)
        if best is not None and (heard := self._reheard(runs, best)):
            self._solved[bucket] = heard
            return
        if self._sparing and can_reveal(self._pair, runs):
            raise Unmatched(self._pair, runs, best, Diagnosis(doubt=CROWDED))
        try:
            with refining(self._pair, runs, self._solver, self.told) as search:
                found = search.any_within(self._ceiling)
                if found is None:
                    raise Unmatched(self._pair, runs, best, search.diagnosis(self._ceiling))
                self._solved[bucket] = found if self._hasty else search.cheapest(floor, found)
        except SolverGaveUp as limit:
            raise Unmatched(self._pair, runs, best, Diagnosis(doubt=limit.reason)) from None
        large = {b for b in self.waiting() if len(self._buckets[b]) >= _LARGE_BUCKET}
        offer = [
            self._solved[bucket].coupling if b in large else None for b in range(len(self._buckets))
        ]
        self._attempts.extend([self._try("solved", offer)] if large else [])

    def _reheard(self, runs: Runs, guess: Found) -> Found | None:
        """A guess that floats put just over the ceiling, if rationals put it within."""
        if self._ceiling is None or not 0 < guess.cost - self._ceiling <= _NEAR_MISS * guess.cost:
            return None
        runs = with_edges(self._pair, runs)
        which = np.zeros(len(runs), dtype=np.intp)
        replay = Replay(self._pair, runs, [guess.coupling], which, self._ceiling)
        return None if replay.breakers(1) else Found(guess.coupling, float(replay.costs.max()))

    def _cross_examine(self) -> None:
        """A patchwork of guesses smells of luck, so some thin buckets must stand up to their edges.

        First come those for which another guess would have been dearest.
        """
        costs = np.array([attempt.costs for attempt in self._attempts])
        dearest = np.where(np.isfinite(costs), costs, 0.0).max(axis=0)
        thin = [b for b in self.chosen() if len(self._buckets[b]) < _LARGE_BUCKET]
        ranked = sorted(set(thin) - self._solved.keys(), key=lambda b: (-dearest[b], b))
        self._pair.skips.add(_BUCKETS_EXAMINED, len(ranked) - _BUCKETS_EXAMINED.at)
        for bucket in ranked[: _BUCKETS_EXAMINED.at]:
            runs = with_edges(self._pair, self._runs.take(self._buckets[bucket]))
            which = np.zeros(len(runs), dtype=np.intp)
            offers = [a for a in sorted(self._attempts, key=_Attempt.rank) if a.valid[bucket]]
            for offer in offers:
                replay = Replay(self._pair, runs, [offer.couplings[bucket]], which, self._ceiling)
                if not replay.breakers(1):
                    break
                offer.valid[bucket], offer.costs[bucket] = False, replay.costs.max()
            else:
                finite = [a for a in self._attempts if a.costs[bucket] < np.inf]
                self._solve(bucket, [attempt.found(bucket) for attempt in finite])

    def _improve(self) -> None:
        """Lower the largest cost as far as the solver can."""
        floor, chosen = 0.0, self.chosen()
        for bucket in sorted(chosen, key=lambda b: -chosen[b].cost)[:_BUCKETS_IMPROVED]:
            cost = chosen[bucket].cost
            if cost * _WORTH_IMPROVING > floor and bucket not in self._solved:
                runs = self._runs.take(self._buckets[bucket])
                with unless_stuck(), refining(self._pair, runs, self._solver, self.told) as search:
                    if better := search.within(Fraction(cost * _WORTH_IMPROVING)):
                        self._solved[bucket] = search.cheapest(Fraction(floor), better)
            floor = max(floor, self._solved.get(bucket, chosen[bucket]).cost)

    def _apply(self, name: str) -> None:
        self._attempts.append(self._try(name, self._guesses[name]()))

    def _try(self, name: str, guessed: Sequence[Coupling | None]) -> _Attempt:
        couplings = {bucket: one for bucket, one in enumerate(guessed) if one is not None}
        costs, valid = np.full(len(guessed), np.inf), np.zeros(len(guessed), dtype=bool)
        if not couplings:
            return _Attempt(name, couplings, costs, valid, None)
        which = np.full(len(self._runs), -1)
        for place, bucket in enumerate(couplings):
            which[self._buckets[bucket]] = place
        columns = np.flatnonzero(which >= 0)
        runs = self._runs if len(columns) == len(self._runs) else self._runs.take(columns)
        replay = Replay(self._pair, runs, list(couplings.values()), which[columns], self._ceiling)
        costs[list(couplings)], valid[list(couplings)] = (
            replay.worst_by_coupling(),
            ~replay.failed(),
        )
        return _Attempt(name, couplings, costs, valid, replay)
