"""Where a check's pairs come from: one given pair, the user's generator, or the schedule."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from random import Random
from typing import Any, get_args

from dpcheck.constants import Coverage
from dpcheck.errors import InputError
from dpcheck.inputs.code_constants import find_constants
from dpcheck.inputs.drafts import Drafter
from dpcheck.inputs.spaces import stretched
from dpcheck.lang import Mechanism
from dpcheck.privacy.claims import CLAIMS
from dpcheck.privacy.neighbors import Pair, Pairs, PerElement
from dpcheck.report.candidates import Candidate, Depth, History
from dpcheck.search.pairs.growth import grown_pairs
from dpcheck.search.pairs.non_finite import non_finite_pairs
from dpcheck.search.pairs.schedule import DRAWS, LADDER, OPENING, Schedule
from dpcheck.setup.callbacks import own_pairs
from dpcheck.setup.das_core import DAS_SIZE, as_das_core
from dpcheck.setup.layouts import Layout, conform, parse_layout
from dpcheck.setup.options import MOST_PAIRS, Settings
from dpcheck.setup.relations import describe_relation, require_fit
from dpcheck.setup.setups import Setup

# With a target delta and no number of pairs, so many pairs get the traces that it takes. Their size
# is the paper's, unless there is a `max_size`.
CERTIFIED_PAIRS: Coverage[int] = 1
CERTIFIED_SIZE: Coverage[int] = 5
_OWN_PER_CORNER: Coverage[int] = 2  # pairs of the user's generator, for each of the schedule's


class PairSource:
    """The candidates of one check."""

    def __init__(
        self, mechanism: Mechanism, settings: Settings, setups: Sequence[Setup], layout: Layout
    ) -> None:
        self._mechanism, self._settings = mechanism, settings
        self._layout, self._setups = layout, setups
        self._declared = parse_layout(mechanism.program.main.parameters[0].annotation)
        self._rng = Random(settings.seed)
        self.proved = False  # for all sizes, over the reals; it may be set at any time
        self.generated = settings.pair is None and not isinstance(setups[0].relation, Pairs)
        if self.generated:
            require_fit(setups[0].relation, layout)

    @cached_property
    def _schedule(self) -> Schedule:
        program, drafters = self._mechanism.core, []
        for setup in self._setups:
            relation = setup.relation
            constants = find_constants(program, setup.arguments, (relation.low, relation.high))
            if isinstance(relation, PerElement) and isinstance(relation.bounds, dict):
                constants = replace(constants, words=tuple(relation.bounds))
            drafters.append(Drafter(setup, self._layout, constants, self._settings))
        reach = DAS_SIZE if as_das_core(self._mechanism) else 0
        return Schedule(program, drafters, self._rng, reach)

    def candidates(self, history: History) -> Iterator[Candidate]:
        """The pairs to test. Each must be entered in `history` before the next is asked for."""
        settings, seen, done = self._settings, dict[object, int](), 0
        if settings.pair is not None:
            planned = iter([self._given(settings.pair, history)])
        else:
            planned = self._generated(history) if self.generated else iter(self._own())
        usual = 1 if settings.pair else sum((OPENING | LADDER).values()) + DRAWS[0]
        for candidate in planned:
            # An empty input is still run, to see whether it crashes.
            differs = candidate.pair[0] != candidate.pair[1] or not candidate.size or settings.pair
            if differs and _is_new(candidate, seen):
                if settings.progress:
                    settings.progress(done, max(settings.pairs or usual, done + 1))
                done += 1
                yield candidate

    def _generated(self, history: History) -> Iterator[Candidate]:
        settings, schedule, setup = self._settings, self._schedule, self._setups[0]
        first = schedule.screens[0]
        history.skips.update(first.drafter.palette.constants.skips)
        if not setup.relation_stated:
            assumed = describe_relation(setup.relation)
            history.notes.append(f"No neighbours were stated, so they were taken as {assumed}.")
        if settings.pairs is None:
            planned = schedule.default(history, lambda: self.proved)
            yield from islice(planned, sum(OPENING.values()))
            for screen in schedule.screens:
                yield from grown_pairs(screen, schedule.sizes[0], history)
            yield from planned
        elif settings.delta is None:
            for candidate in schedule.spread(history, settings.pairs):
                if len(history.passes) < settings.pairs:
                    yield candidate
        if settings.delta is not None:
            size = first.drafter.fit(settings.max_size or CERTIFIED_SIZE)
            yield from schedule.draws(history, lambda: settings.pairs or CERTIFIED_PAIRS, size)
        yield from non_finite_pairs(first, schedule.sizes[:3], history, settings.non_finite)

    def near(self, setup: Setup, private: Any) -> Iterator[Candidate]:
        """Pairs that have this input on one side."""
        unique = {each.identity: each for each in self._schedule.near(setup, private)}
        return iter(unique.values())

    def amplified(self) -> Iterator[Candidate]:
        """Pairs at which a leak may be large enough to measure."""
        return self._schedule.amplified() if self.generated else iter(())

    def _given(self, pair: Pair, history: History) -> Candidate:
        setup, settings = self._setups[0], self._settings
        left, right = (conform(side, self._declared, "--pair", finite=False) for side in pair)
        # A claim given beside the pair replaces the decorator's, and with it its neighbours.
        own_claim = any(getattr(settings, kind.symbol) is not None for kind in CLAIMS)
        flags = (settings.neighbors, settings.distance, settings.low, settings.high)
        flagged = any(flag is not None for flag in flags)
        if (flagged or setup.relation_stated) and not setup.admits(left, right):
            relation = describe_relation(setup.relation)
            if flagged or not own_claim:
                raise InputError(f"--pair: the two inputs are not neighbours under {relation}")
            history.notes.append(
                f"The pair is not neighbours under the mechanism's own: {relation}."
            )
        return Candidate(setup, (left, right), "deep" if settings.delta is None else "certified")

    def _own(self) -> list[Candidate]:
        settings, candidates = self._settings, []
        sizes, finite = self._own_sizes(), not settings.non_finite
        for setup in self._setups:
            assert isinstance(setup.relation, Pairs)
            most = settings.pairs or MOST_PAIRS
            drawn = own_pairs(setup.relation.source, setup.arguments, sizes, settings.seed, most)
            for pair in drawn:
                left, right = (conform(x, self._declared, "a generated pair", finite) for x in pair)
                candidates.append(Candidate(setup, (left, right)))
        candidates.sort(key=lambda candidate: candidate.size)
        if settings.delta is None:
            return candidates
        distinct = [each for each in candidates if each.pair[0] != each.pair[1]]
        chosen = self._rng.sample(distinct, min(len(distinct), settings.pairs or CERTIFIED_PAIRS))
        certified = [replace(candidate, depth="certified") for candidate in chosen]
        return certified if settings.pairs else candidates + certified

    def _own_sizes(self) -> list[int]:
        """The sizes that the user's generator is asked for: those of the schedule's corners."""
        settings = self._settings
        if settings.delta is not None and settings.pairs:
            sizes = [settings.max_size or CERTIFIED_SIZE] * settings.pairs
        else:
            sizes = [size for size, count in (OPENING | LADDER).items() for _ in range(count)]
            sizes += [settings.max_size] if settings.max_size else []
            sizes = stretched(sizes[::-1], settings.pairs or _OWN_PER_CORNER * len(sizes))[::-1]
        return [max(1, settings.min_size, min(size, settings.max_size or size)) for size in sizes]


def _is_new(candidate: Candidate, seen: dict[object, int]) -> bool:
    """Whether this pair has yet to be tested at this depth or a greater one. Notes that it is.

    A draw is tested even if it repeats a pair, or the draws would not be independent.
    """
    depth = get_args(Depth).index(candidate.depth)
    if seen.get(candidate.identity, -1) >= depth:
        return candidate.drawn
    seen[candidate.identity] = depth
    return True
