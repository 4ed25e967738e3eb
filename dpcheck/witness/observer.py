"""Runs a mechanism of the language, and makes the witnesses of the events that are proposed."""

from collections.abc import Iterable
from functools import partial
from itertools import count

from dpcheck.constants import Neutral
from dpcheck.core.forms import Program
from dpcheck.privacy.neighbors import Pair
from dpcheck.seal import SEAL
from dpcheck.setup.options import Settings
from dpcheck.setup.setups import Setup
from dpcheck.traces.batch.random_runs import OutputSampler
from dpcheck.traces.shapes import Shape
from dpcheck.witness.bounds import EventBounds, Witness, integrated
from dpcheck.witness.events import Event, Sample
from dpcheck.witness.integrated.lengths import bounds_on_lengths
from dpcheck.witness.integrated.search import disproving_event
from dpcheck.witness.sequential import Measurements

BATCH: Neutral[int] = 200_000


class Observer:
    """It hands out every seed of a check, and none twice, so the runs that it counts are fresh.

    Its methods raise LimitReached if runs do not end in time.
    """

    def __init__(self, program: Program, settings: Settings, deadline: float) -> None:
        self.work = 0  # steps that `sample` has spent on new paths
        self._program, self._tolerance, self._deadline = program, settings.tolerance, deadline
        self._seeds = count(settings.seed)
        self._samplers: dict[int, tuple[Setup, OutputSampler]] = {}
        self._measurements = Measurements()

    def next_seed(self) -> int:
        return next(self._seeds)

    def sample(self, setup: Setup, private: object, runs: int, work: int | None) -> Sample:
        """Outputs of fresh runs, or of fewer if their new paths take more than `work` steps."""
        sampler = self._sampler(setup)
        before = sampler.work
        groups = sampler.sample(private, runs=runs, seed=self.next_seed(), work=work)
        self.work += sampler.work - before
        return Sample(groups)

    def counted(
        self, setup: Setup, pair: Pair, event: Event, looks: Iterable[int]
    ) -> Witness | None:
        """The witness of an event that should favour `pair[0]`, from fresh runs."""

        def hits_in(runs: int) -> tuple[int, int]:
            hits = [0, 0]
            for done in range(0, runs, BATCH):
                for side, private in enumerate(pair):
                    sample = self.sample(setup, private, min(runs - done, BATCH), None)
                    hits[side] += int(sample.within(event).sum())
            return hits[0], hits[1]

        claim = setup.claim_on(*pair, self._tolerance)
        found = self._measurements.measure(event, looks, hits_in, claim)
        return self._witness(setup, pair, found, favours=0) if found else None

    def by_length(self, setup: Setup, pair: Pair) -> Witness | None:
        """The witness of the most telling event on the number of entries in the output."""
        frames = [self._sampler(setup).frame(side) for side in pair]
        found = bounds_on_lengths(self._program, frames, setup.claim_on(*pair, self._tolerance))
        return self._witness(setup, pair, *found) if found else None

    def by_integration(
        self, setup: Setup, pair: Pair, suspects: tuple[Shape, ...]
    ) -> tuple[Witness | None, int]:
        """A disproof on an output that is too rare to count, and the steps that it took.

        Outputs of the shapes of `suspects` are tried first.
        """
        claim = setup.claim_on(*pair, self._tolerance)
        search = partial(disproving_event, claim, suspects)
        found, work = self._sampler(setup).on_paths(pair, search)
        if found is None:
            return None, work
        often, seldom = found.bounds[found.favours], found.bounds[1 - found.favours]
        bounds = integrated(str(found), (often.low, often.high), (seldom.low, seldom.high), claim)
        return self._witness(setup, pair, bounds, found.favours), work

    def _witness(self, setup: Setup, pair: Pair, bounds: EventBounds, favours: int) -> Witness:
        claim = setup.claim_on(*pair, self._tolerance)
        ordered = pair[favours], pair[1 - favours]
        return Witness(self._program, setup, claim, ordered, bounds, seal=SEAL)

    def _sampler(self, setup: Setup) -> OutputSampler:
        if id(setup) not in self._samplers:  # the setup is kept, so that no other gets its id
            sampler = OutputSampler(self._program, setup.arguments, self._deadline)
            self._samplers[id(setup)] = setup, sampler
        return self._samplers[id(setup)][1]
