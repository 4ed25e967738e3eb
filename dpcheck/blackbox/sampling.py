"""Runs a black box on the inputs that are proposed, and makes the witness of an event.

The search chooses the inputs, the event and the numbers of runs. Whether the inputs are neighbours,
whether runs are independent, and what is counted are all settled here.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from random import Random

from dpcheck.blackbox.calls import Batch, Call, Caller, Task
from dpcheck.blackbox.independence import State, probe
from dpcheck.blackbox.inputs import InputType, as_plain
from dpcheck.blackbox.outputs import Runs, unread
from dpcheck.blackbox.randomness import Generators
from dpcheck.blackbox.subject import Subject
from dpcheck.blackbox.workers import Clock, Lost, Ticket, Workers, cores
from dpcheck.constants import Neutral, Patience
from dpcheck.errors import InternalError
from dpcheck.privacy.claims import Claim
from dpcheck.privacy.neighbors import Pair, Pairs
from dpcheck.report.evidence import Crash
from dpcheck.seal import SEAL
from dpcheck.setup.layouts import ListOf
from dpcheck.witness.bounds import Witness
from dpcheck.witness.events import Event
from dpcheck.witness.sequential import Measurements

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


class Dependent(Exception):
    """The runs so far may not be independent. The sampler's `state` says why."""


class Sampler:
    """Runs `subject` on inputs of one `kind`, with `chance` for its parameters of randomness.

    Generated `pairs` are plain values, which are wrapped here. The user's own are taken as given.
    """

    def __init__(
        self,
        subject: Subject,
        kind: InputType,
        chance: Mapping[str, object],
        generators: Generators,
        pairs: Iterable[Pair],
        clock: Clock,
    ) -> None:
        self.subject, self.kind, self._clock = subject, kind, clock
        self.setup = subject.setup(kind.layout or ListOf(float))
        self.total_runs = 0
        self.unread: dict[str, None] = {}  # the parts of outputs that no event can see
        settings = subject.settings
        self._generated = settings.pair is None and not isinstance(self.setup.relation, Pairs)
        self._seeds, self._measurements = Random(settings.seed), Measurements()
        self._state = State.SEEDED
        self._has_lost_a_worker = False
        self._is_forked = False  # whether several workers may be running
        self._values: list[object] = []
        calls: list[Call] = []
        places: dict[object, int] = {}

        def place_of(value: object) -> int:
            key = repr(value) if self._generated else id(value)  # pairs share an input's runs
            if key not in places:
                places[key] = len(calls)
                self._values.append(value if self._generated else as_plain(value))
                given = kind.wrap(value) if self._generated and kind.wrap else value
                calls.append(subject.call_on(given, chance))
            return places[key]

        self._places = [(place_of(left), place_of(right)) for left, right in pairs]
        self._caller = Caller(calls, generators, subject.folders)
        self.sides = [Side(*each) for each in enumerate(self._values)]

    @property
    def state(self) -> State:
        return self._state

    @property
    def pairs(self) -> list[tuple[Side, Side]]:
        return [(self.sides[left], self.sides[right]) for left, right in self._places]

    def claim_on(self, sides: tuple[Side, Side]) -> Claim:
        return self.setup.claim_on(*self._pair(sides), self.subject.settings.tolerance)

    def _pair(self, sides: tuple[Side, Side]) -> Pair:
        return self._values[sides[0].place], self._values[sides[1].place]

    @contextmanager
    def working(self) -> Iterator[None]:
        """Start the workers, with no runs so far. A hidden state allows only one process."""
        self.sides = [Side(*each) for each in enumerate(self._values)]
        self._has_lost_a_worker = False
        size = 1 if self._state is State.HIDDEN else cores()
        self._is_forked = size > 1
        with Workers(self._caller, size, self._clock) as self._workers:
            yield

    def withdraw(self, ticket: Ticket[Task, Batch]) -> None:
        self._workers.withdraw(ticket)

    def order(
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

    def gathered(self, sides: Sequence[Side], tickets: list[Ticket[Task, Batch]]) -> list[Runs]:
        """The runs of these tasks, which also join those of `sides`; none at all if one is lost."""
        batches = []
        for ticket in tickets:
            batch = self._workers.answer(ticket)
            if isinstance(batch, Lost):
                self._has_lost_a_worker = True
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

    def measure(
        self, sides: tuple[Side, Side], event: Event, looks: Iterable[int]
    ) -> Witness | None:
        """Count an event that should favour the first side, in fresh runs in one random order."""
        pair, claim = self._pair(sides), self.claim_on(sides)
        if self._generated and not (self.setup.admits(*pair) or self.setup.admits(*pair[::-1])):
            raise InternalError(
                "an event was about to be measured on two inputs that are not neighbours"
            )
        self.probe(sides)
        # A second worker would draw again what a hidden generator has given already.
        if self._state is State.HIDDEN and (self._is_forked or self._has_lost_a_worker):
            return None

        def hits_in(runs: int) -> tuple[int, int] | None:
            fresh = self.gathered(sides, self.order(sides, runs, urgent=True))
            if not fresh:
                return None
            often, seldom = (int(each.sample().within(event).sum()) for each in fresh)
            return often, seldom

        found = self._measurements.measure(event, looks, hits_in, claim)
        return Witness(self.subject, self.setup, claim, pair, found, seal=SEAL) if found else None

    def probe(self, sides: tuple[Side, Side]) -> None:
        """Raises Dependent unless the runs on this pair may be taken as independent."""
        if self._state is State.MEMORY:
            raise Dependent
        runs = min(sides[0].runs.count // _PROBED[0], _PROBED[1])
        places = tuple(side.place for side in sides)
        state = probe(self._caller, places, runs, self._seeds.getrandbits(64), self._clock)
        if state is State.MEMORY or (state is State.HIDDEN and self._state is not State.HIDDEN):
            self._state = state
            raise Dependent
        if self._state is State.SEEDED:
            self._state = state
