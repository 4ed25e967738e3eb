"""The search for a witness, in rounds: ever more runs, on the ever fewer pairs that promise most.

A promising event is counted at once in fresh runs. Only those runs can make a finding.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from random import Random

from dpcheck.blackbox import bounds
from dpcheck.blackbox.calls import Batch, Caller, Task
from dpcheck.blackbox.independence import State, probe
from dpcheck.blackbox.outputs import Runs, unread
from dpcheck.blackbox.workers import Clock, Lost, Ticket, Workers, cores
from dpcheck.constants import Coverage, Neutral, Patience
from dpcheck.privacy.claims import Claim
from dpcheck.privacy.neighbors import Pair
from dpcheck.report.evidence import Crash
from dpcheck.search.refute.event_search import best_event
from dpcheck.search.refute.scouting import merit_of
from dpcheck.setup.options import Settings
from dpcheck.setup.values import size_of
from dpcheck.witness.bounds import Witness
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
_CONDITIONS: Patience[tuple[int, int]] = 2, 4  # in an event: in the first round, and later
_PROBED: Patience[tuple[int, int]] = 6, 1000  # one run in so many, up to so many
_TASK_RUNS: Neutral[int] = 1500


@dataclass(eq=False)
class Side:
    """An input, with the runs that may choose events."""

    place: int  # of its call
    value: object  # as it is shown
    runs: Runs = field(default_factory=Runs)
    ordered: int = 0  # runs, in all
    tickets: list[Ticket[Task, Batch]] = field(default_factory=list)
    crash: Crash | None = None
    lost: Lost | None = None
    failing: bool = False  # whether its latest runs all raised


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

    pair: Pair
    claim: Claim
    event: Event
    witness: Witness
    through_floats: bool = False  # whether it reads the low bits of numbers that are not whole


class Dependent(Exception):
    """The runs are not independent, for this reason."""

    def __init__(self, state: State) -> None:
        self.state = state


class Search:
    """Runs the rounds. Its attributes hold what is known, whenever time runs out."""

    def __init__(
        self,
        caller: Caller,
        values: Sequence[object],
        pairs: Sequence[tuple[int, int]],
        claim_on: Callable[[object, object], Claim],
        settings: Settings,
        clock: Clock,
    ) -> None:
        self._caller, self._settings, self._clock = caller, settings, clock
        self._values, self._pairs, self._claim_on = values, pairs, claim_on
        self._seeds = Random(settings.seed)
        self._attempts = self.total_runs = 0
        self.state = State.SEEDED
        self.finding: Finding | None = None
        self.measuring: Contest | None = None
        self.unread: dict[str, None] = {}
        self._begin()

    def _begin(self) -> None:
        self.sides = [Side(*each) for each in enumerate(self._values)]
        pairs = ((self.sides[left], self.sides[right]) for left, right in self._pairs)
        self.contests = [Contest((a, b), self._claim_on(a.value, b.value)) for a, b in pairs]

    def run(self) -> None:
        """To the end, or until TimeIsUp. With a hidden state, it begins again in one process."""
        for size in (cores(), 1):
            try:
                with Workers(self._caller, size, self._clock) as self._workers:
                    return self._rounds()
            except Dependent as dependent:
                self.state, self.measuring = dependent.state, None
                if self.state is State.MEMORY:
                    return None
                self._begin()
        return None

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
                self._probe(ranked[0])
            contests = ranked[: max(math.ceil(KEPT * len(ranked)), FEWEST_KEPT)]

    def _round(self, contests: Sequence[Contest], runs: int) -> bool:
        """Bring these pairs up to so many runs, and search each. Says whether to go on."""
        for side in (side for contest in contests for side in contest.sides):
            side.tickets += self._order((side,), runs - side.ordered)
        for contest in contests:
            late = self._clock.left < (1 - FIRST_ROUND) * self._clock.timeout
            if late and not contest.searched and any(each.searched for each in contests):
                for ticket in (ticket for side in self.sides for ticket in side.tickets):
                    self._workers.withdraw(ticket)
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
                lost and self.state is State.HIDDEN
            ):
                return False
        return True

    def _forget_orders(self) -> None:
        for side in self.sides:
            side.tickets, side.ordered = [], side.runs.count

    def _order(
        self, sides: Sequence[Side], runs: int, urgent: bool = False
    ) -> list[Ticket[Task, Batch]]:
        """Tasks for so many more runs of each of `sides`. Several make use of several cores."""
        count = max(math.ceil(runs / _TASK_RUNS), len(sides)) if runs > 0 else 0
        shares = ((runs + part) // count for part in range(count))
        places = tuple(side.place for side in sides)
        for side in sides:
            side.ordered += max(runs, 0)
        tasks = [Task(places, share, self._seeds.getrandbits(64)) for share in shares]
        return [self._workers.submit(task, urgent) for task in tasks]

    def _gathered(self, sides: Sequence[Side], tickets: list[Ticket[Task, Batch]]) -> list[Runs]:
        """The runs of these tasks, which also join those of `sides`; none at all if one is lost."""
        batches = []
        for ticket in tickets:
            batch = self._workers.answer(ticket)
            if isinstance(batch, Lost):
                for each in tickets:
                    self._workers.withdraw(each)
                for side in sides:
                    side.lost = batch
                return []
            batches.append(batch)
            self.total_runs += ticket.task.runs * len(sides)
        gathered = [Runs.of([batch.runs[at] for batch in batches]) for at in range(len(sides))]
        for at, (side, runs) in enumerate(zip(sides, gathered, strict=True)):
            side.runs, side.failing = Runs.of([side.runs, runs]), runs.always_raised
            self.unread |= dict.fromkeys(what for form in runs.tables for what in unread(form))
            crash = next(filter(None, (batch.crashes[at] for batch in batches)), None)
            side.crash = side.crash or (crash and replace(crash, input=side.value))
        return gathered

    def _collect(self, side: Side) -> None:
        if side.tickets:
            self._gathered((side,), side.tickets)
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
            looks = bounds.plan_looks(hits, (often.runs, seldom.runs), claim, CONFIRMING * runs)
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
        """Count the event in fresh runs of both inputs, in one random order."""
        sides, claim = (contest.sides[first], contest.sides[1 - first]), contest.claim
        self.measuring = contest
        self._probe(contest)
        self._attempts += 1
        finding, hits = None, (0, 0)
        for done, runs in pairwise([0, *looks]):
            if not (fresh := self._gathered(sides, self._order(sides, runs - done, urgent=True))):
                break
            often, seldom = (int(each.sample().within(event).sum()) for each in fresh)
            hits = hits[0] + often, hits[1] + seldom
            seen = bounds.witness(event, hits, runs, claim, self._attempts)
            if bounds.breaks(claim, seen.bound(claim.symbol)):
                finding = Finding((sides[0].value, sides[1].value), claim, event, seen)
            if finding or bounds.is_hopeless(hits, runs, claim, looks[-1]):
                break
        self.measuring = None
        return finding

    def _probe(self, contest: Contest) -> None:
        """Raises Dependent unless the runs on this pair may be taken as independent."""
        runs = min(contest.sides[0].runs.count // _PROBED[0], _PROBED[1])
        places = tuple(side.place for side in contest.sides)
        state = probe(self._caller, places, runs, self._seeds.getrandbits(64), self._clock)
        if state is State.MEMORY or (state is State.HIDDEN and self.state is not State.HIDDEN):
            raise Dependent(state)
        if self.state is State.SEEDED:
            self.state = state
