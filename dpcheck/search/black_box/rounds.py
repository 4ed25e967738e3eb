"""The search for a witness, in rounds: ever more runs, on the ever fewer pairs that promise most.

A promising event is counted at once in fresh runs. Only those runs can make a finding.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dpcheck.blackbox.independence import State
from dpcheck.blackbox.sampling import Dependent, Sampler, Side
from dpcheck.blackbox.workers import Clock
from dpcheck.constants import Coverage, Neutral, Patience
from dpcheck.privacy.claims import Claim
from dpcheck.privacy.neighbors import Pair
from dpcheck.search.refute.event_search import best_event
from dpcheck.search.refute.scouting import merit_of
from dpcheck.setup.options import Settings
from dpcheck.setup.values import size_of
from dpcheck.traces.terms import Floats
from dpcheck.witness.bounds import Witness, discounted, loss, would_show
from dpcheck.witness.events import Event

# Runs of each input in the first round and by default in the last; each round has so many times
# those of the one before, and keeps this share of the pairs, down to a few.
FIRST_RUNS: Coverage[int] = 250
LAST_RUNS: Coverage[int] = 256_000
GROWTH: Coverage[int] = 4
KEPT: Coverage[float] = 0.45
FEWEST_KEPT: Coverage[int] = 3
# With slow calls, the first round takes no further pair after this share of the time limit.
FIRST_ROUND: Coverage[float] = 0.4
# An input gets no more runs once they hold so many numbers, or take so many forms.
MOST_CELLS: Coverage[int] = 4_000_000
MOST_FORMS: Coverage[int] = 1_500
# A leak through low bits may hide a plainer one, which is then sought up to so many runs.
RUNS_AFTER_LOW_BITS: Patience[int] = 16_000
MOST_HANGS: Patience[int] = 4
CONFIRMING: Patience[int] = 24  # times the runs that chose an event, at most
# Standard errors. Rates discounted by the first must break the claim for an event to be measured,
# and those discounted by the second size its runs.
DOUBT: Patience[float] = 2.0
HOPE: Patience[float] = 1.5
# The looks at an event, as shares of the runs that it is expected to take.
LOOKS: Patience[tuple[float, ...]] = (1 / 16, 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1)
_FEWEST_RUNS: Neutral[int] = 100
_RUNS: Neutral[Floats] = np.unique(np.geomspace(_FEWEST_RUNS, 10**9, 113).round(-1))
_CONDITIONS: Patience[tuple[int, int]] = 2, 4  # in an event: in the first round, and later


@dataclass(eq=False)
class Contest:
    """A pair, with how far it has been searched."""

    sides: tuple[Side, Side]
    claim: Claim
    searched: int = 0  # runs of each input
    promise: float = -math.inf  # as a share of the claim
    refused: bool = False

    @property
    def pair(self) -> Pair:
        return self.sides[0].value, self.sides[1].value


@dataclass(frozen=True)
class Finding:
    """An event that fresh runs hit too much more often on the first input."""

    event: Event
    witness: Witness
    through_floats: bool = False  # whether it reads the low bits of numbers that are not whole


class Search:
    """Runs the rounds. Its attributes hold what is known, whenever time runs out."""

    def __init__(self, sampler: Sampler, settings: Settings, clock: Clock) -> None:
        self.sampler, self._settings, self._clock = sampler, settings, clock
        self.finding: Finding | None = None
        self.measuring: Contest | None = None
        self._begin()

    @property
    def sides(self) -> list[Side]:
        return self.sampler.sides

    def _begin(self) -> None:
        sampler = self.sampler
        self.contests = [Contest(sides, sampler.claim_on(sides)) for sides in sampler.pairs]

    def run(self) -> None:
        """To the end, or until TimeIsUp. With a hidden state, it begins again in one process."""
        while self.sampler.state is not State.MEMORY:
            try:
                with self.sampler.working():
                    self._begin()
                    self._rounds()
                    return
            except Dependent:
                self.measuring = None

    def _rounds(self) -> None:
        last = self._settings.traces or LAST_RUNS
        ladder = [min(FIRST_RUNS, last)]
        while ladder[-1] < last:
            ladder.append(min(ladder[-1] * GROWTH, last))
        contests = self.contests
        for turn, runs in enumerate(ladder):
            if self._settings.progress:
                self._settings.progress(turn, len(ladder))
            if (self.finding and runs > RUNS_AFTER_LOW_BITS) or not self._round(contests, runs):
                return
            ranked = sorted(filter(self._can_go_on, contests), key=lambda each: -each.promise)
            if not turn and ranked:
                self.sampler.probe(ranked[0].sides)
            contests = ranked[: max(math.ceil(KEPT * len(ranked)), FEWEST_KEPT)]

    def _round(self, contests: Sequence[Contest], runs: int) -> bool:
        """Bring these pairs up to so many runs, and search each. Says whether to go on."""
        for side in (side for contest in contests for side in contest.sides):
            side.tickets += self.sampler.order((side,), runs - side.ordered)
        for contest in contests:
            late = self._clock.left < (1 - FIRST_ROUND) * self._clock.timeout
            if late and not contest.searched and any(each.searched for each in contests):
                for ticket in (ticket for side in self.sides for ticket in side.tickets):
                    self.sampler.withdraw(ticket)
                self._forget_orders()
                return True
            for side in contest.sides:
                self._collect(side)
            if not any(side.lost for side in contest.sides):
                contest.refused = self._is_refused(contest)
                if not contest.refused and self._search(contest):
                    return False
            lost = [side.lost for side in self.sides if side.lost]
            # A new worker would draw again what a hidden generator has given already.
            if sum(each.hung for each in lost) >= MOST_HANGS or (
                lost and self.sampler.state is State.HIDDEN
            ):
                return False
        return True

    def _forget_orders(self) -> None:
        for side in self.sides:
            side.tickets, side.ordered = [], side.runs.count

    def _collect(self, side: Side) -> None:
        if side.tickets:
            self.sampler.gathered((side,), side.tickets)
            side.tickets = []

    def _is_refused(self, contest: Contest) -> bool:
        """Whether both inputs always raise; or one does, by a precondition on its size alone."""
        failing = [side for side in contest.sides if side.failing]
        if len(failing) != 1:
            return bool(failing)
        size = size_of(failing[0].value)
        if len(set(map(size_of, contest.pair))) == 1 or not failing[0].runs.always_refused:
            return False
        alike = [side for side in self.sides if size_of(side.value) == size]
        for side in alike:
            self._collect(side)
        return all(side.runs.always_raised for side in alike)

    def _can_go_on(self, contest: Contest) -> bool:
        return bool(contest.searched and not contest.refused) and not any(
            side.lost or side.runs.cells > MOST_CELLS or len(side.runs.tables) > MOST_FORMS
            for side in contest.sides
        )

    def _search(self, contest: Contest) -> bool:
        """Choose an event, and measure it if it promises. Says whether that ends it all."""
        samples = [side.runs.sample() for side in contest.sides]
        conditions = _CONDITIONS[bool(contest.searched)]
        claim, promise = contest.claim, -math.inf
        runs = min(each.runs for each in samples)
        ways = [(samples[first], samples[1 - first]) for first in (0, 1)]
        merits = [merit_of(often.runs, seldom.runs, claim) for often, seldom in ways]
        has_fractions = any(side.runs.has_fractions for side in contest.sides)
        for low_bits in (False, True):
            # Those of a whole number are no accident of floats, but part of its value.
            if low_bits and (self.finding or (has_fractions and self._settings.ignore_low_bits)):
                break
            found = [
                (*best_event(*ways[first], merits[first], conditions, low_bits), first)
                for first in (0, 1)
            ]
            merit, event, first = max(found, key=lambda each: each[0])
            often, seldom = ways[first]
            hits = int(often.within(event).sum()), int(seldom.within(event).sum())
            looks = _plan_looks(hits, (often.runs, seldom.runs), claim, CONFIRMING * runs)
            if looks and (finding := self._measure(contest, first, event, looks)):
                through_floats = event.reads_low_bits and has_fractions
                self.finding = replace(finding, through_floats=through_floats)
                break
            promise = max(promise, merit)
        contest.searched, contest.promise = runs, promise / (float(claim.limit or 0) or 1.0)
        return bool(self.finding and not self.finding.through_floats)

    def _measure(
        self, contest: Contest, first: int, event: Event, looks: list[int]
    ) -> Finding | None:
        self.measuring = contest
        sides = contest.sides[first], contest.sides[1 - first]
        witness = self.sampler.measure(sides, event, looks)
        self.measuring = None
        return Finding(event, witness) if witness and witness.disproves else None


def _plan_looks(hits: tuple[int, int], runs: tuple[int, int], claim: Claim, most: int) -> list[int]:
    """The fresh runs after which to look at an event with these hits, if it is worth any."""
    assert claim.ceiling is not None
    if loss(claim, *discounted(hits, runs, DOUBT)) <= float(claim.ceiling):
        return []
    enough = _RUNS[would_show(claim, *discounted(hits, runs, HOPE), _RUNS)]
    if not len(enough) or enough[0] > most:
        return []
    return [max(int(share * enough[0]), _FEWEST_RUNS) for share in LOOKS]
