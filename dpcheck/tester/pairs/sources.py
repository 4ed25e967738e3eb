"""Where a check's pairs come from: one given pair, the user's generator, or the schedule."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, cycle, islice
from random import Random
from typing import get_args

from dpcheck.constants import Coverage, Cutoff, Skips
from dpcheck.errors import InputError
from dpcheck.lang import Mechanism
from dpcheck.privacy.claims import CLAIMS
from dpcheck.privacy.neighbors import L1, AddRemove, Linf, Pair, Pairs, PerElement
from dpcheck.tester.layouts import Layout, conform, is_sized, nesting, parse_layout
from dpcheck.tester.options import LARGEST_SIZE, MOST_PAIRS, Settings
from dpcheck.tester.pairs import schedule
from dpcheck.tester.pairs.boundaries import Explorer
from dpcheck.tester.pairs.candidates import FEW_FORMS, Candidate, History
from dpcheck.tester.pairs.code_constants import CodeConstants, find_constants
from dpcheck.tester.pairs.costlier import LONGEST_DRAWN_SIZE, longer, reversed_steps
from dpcheck.tester.pairs.inputs import Space, search_grid, tied_input
from dpcheck.tester.pairs.moves import draw_pair
from dpcheck.tester.pairs.schedule import Depth, Recipe, Scope
from dpcheck.tester.setup.callbacks import own_pairs
from dpcheck.tester.setup.das_core import DAS_SIZE, as_das_core
from dpcheck.tester.setup.relations import describe_relation, require_fit
from dpcheck.tester.setup.setups import Setup

# With a target delta and no number of pairs, this many get the traces that it takes.
CERTIFIED_PAIRS: Coverage[int] = 1
MOST_SIZE_BOUNDARIES = Cutoff(6, "searches for sizes at which the code changes course, cut short")
# So many numbers share an L1 distance to cross a boundary together.
SHARING_SIZE: Coverage[int] = 16
# The sizes and corners at which a witness is sought, if the failing pair itself shows none.
AMPLIFYING: Coverage[tuple[tuple[int, ...], ...]] = (
    (4, 2),
    (4, 1),
    (8, 2),
    (8, 1),
    (8, 0),
    (16, 1),
)
# Pairs drawn in place of refused ones, for each that is missing.
SUBSTITUTES: Coverage[int] = 4
# If the mechanism refuses most pairs, others are drawn until this many have run.
ENOUGH_PAIRS: Coverage[int] = 30


class PairSource:
    """The candidates of one check. Several setups take the recipes in turn."""

    def __init__(
        self, mechanism: Mechanism, settings: Settings, setups: Sequence[Setup], layout: Layout
    ) -> None:
        self._settings, self._layout, self._setups = settings, layout, setups
        self._program = mechanism.program
        self._declared = parse_layout(mechanism.program.main.parameters[0].annotation)
        self._rng = Random(settings.seed)
        self._constants_of = {id(setup): self._constants(setup) for setup in setups}
        self._turns = cycle(setups)
        self.generated = settings.pair is None and not isinstance(setups[0].relation, Pairs)
        if self.generated:
            require_fit(setups[0].relation, layout)
        self.scope = self._scope(setups[0])
        if as_das_core(mechanism):
            self.scope = replace(self.scope, reach=DAS_SIZE)
        self.proved = False  # for all sizes, over the reals; it may be set at any time
        self._supplied: deque[Candidate] = deque()
        self.lifted_relation = False  # whether the given pair is outside the mechanism's own

    def _constants(self, setup: Setup) -> CodeConstants:
        relation = setup.relation
        constants = find_constants(self._program, setup.arguments, (relation.low, relation.high))
        if isinstance(relation, PerElement) and isinstance(relation.bounds, dict):
            return replace(constants, words=tuple(relation.bounds))
        return constants

    def _scope(self, setup: Setup) -> Scope:
        relation = setup.relation
        dense = isinstance(relation, PerElement) or (
            isinstance(relation, Linf) and not relation.moved
        )
        least, most = self._settings.min_size, self._settings.max_size
        if isinstance(relation, AddRemove):  # the recipe's size is that of the longer input
            least = min(least + int(relation.radius), LARGEST_SIZE if most is None else most)
        if isinstance(relation, PerElement) and isinstance(relation.bounds, list | dict):
            least = most = len(relation.bounds)
        if not is_sized(self._layout):
            least, most = 1, 1
        nested = nesting(self._layout) == 2 and not isinstance(relation, PerElement)
        return Scope(self._constants_of[id(setup)], least, most, sparse=not dense, nested=nested)

    def supply(self, setup: Setup, pair: Pair) -> None:
        """Have a pair of neighbours tested next, before any that is planned."""
        self._supplied.append(Candidate(setup, pair, Recipe(0)))

    def candidates(self, history: History) -> Iterator[Candidate]:
        """The pairs to test. Each must be entered in `history` before the next is asked for."""
        planned = self._default(history)
        while candidate := self._supplied.popleft() if self._supplied else next(planned, None):
            yield candidate

    def _default(self, record: History) -> Iterator[Candidate]:
        """The planned pairs that are new and worth running, then substitutes for refused ones."""
        settings, source = self._settings, self
        total, planned = source.planned()
        seen: dict[object, int] = {}
        for done, candidate in enumerate(planned):
            if settings.progress:
                settings.progress(done, total)
            short = candidate.depth == "usual" and candidate.size <= schedule.DEEP_SIZE
            if self.proved and source.generated and not (short or settings.pairs or settings.delta):
                continue
            if self._worth_running(candidate, record) and _is_new(candidate, seen):
                yield candidate
        if not source.generated:
            return
        if settings.pairs is None and record.passes:
            further = source.at_boundaries([each.candidate for each in record.passes], record.skips)
            yield from (
                each
                for each in further
                if self._worth_running(each, record) and _is_new(each, seen)
            )
            grown = (
                longer(record, self.lengthened, self.scope.max_size, inner)
                for inner in (False, True)
            )
            yield from (t for t in chain(*grown, reversed_steps(record)) if _is_new(t, seen))
        if settings.delta is not None:
            return
        wanted = settings.pairs or ENOUGH_PAIRS
        for _ in range(SUBSTITUTES * max(wanted - len(record.passes), 0)):
            candidate = source.substitute([each.candidate.recipe for each in record.passes])
            if (
                len(record.passes) < wanted
                and self._worth_running(candidate, record)
                and _is_new(candidate, seen)
            ):
                yield candidate

    def _worth_running(self, candidate: Candidate, record: History) -> bool:
        if (
            candidate.pair[0] == candidate.pair[1]
            and candidate.size
            and self._settings.pair is None
        ):
            return False  # an empty input is still run, to see whether it crashes
        if candidate.recipe.only_if_cheap:
            record.skips.add(FEW_FORMS, not record.has_few_forms())
            return record.has_few_forms()
        wanted = max(self._settings.min_size, self._settings.max_size or 0, LONGEST_DRAWN_SIZE.at)
        if candidate.recipe.length > wanted and not record.has_few_draws():
            record.skips.add(LONGEST_DRAWN_SIZE)
            record.note_untried(candidate.recipe.length)
            return False
        return True

    def planned(self) -> tuple[int, Iterator[Candidate]]:
        """How many candidates are planned; and those, which are drawn when they are needed."""
        settings = self._settings
        if settings.pair is not None:
            return 1, iter([self._given(settings.pair)])
        recipes = self._recipes()
        if self.generated:
            return len(recipes), (self.draw(recipe) for recipe in recipes)
        candidates = self._own(recipes)
        return len(candidates), iter(candidates)

    def _recipes(self) -> list[Recipe]:
        settings, scope = self._settings, self.scope
        if settings.delta is None:
            return schedule.plan(scope, self._rng, settings.pairs)
        size = scope.fit(settings.max_size or schedule.DEEP_SIZE)
        certified = [
            replace(schedule.corner(scope, turn, size), style="close", depth="certified")
            for turn in range(settings.pairs or CERTIFIED_PAIRS)
        ]
        return certified if settings.pairs else schedule.plan(scope, self._rng) + certified

    def draw(self, recipe: Recipe, setup: Setup | None = None) -> Candidate:
        """The candidate for `recipe`, under the next setup unless one is given."""
        setup = setup or next(self._turns)
        pair = draw_pair(self._space(setup), recipe, setup.relation_at, self._rng)
        return Candidate(setup, pair, recipe)

    def _space(self, setup: Setup) -> Space:
        relation = setup.relation
        unit = float(relation.radius) if isinstance(relation, Linf | L1) else 1.0
        return Space(self._layout, relation.low, relation.high, unit, self._constants_of[id(setup)])

    def at_boundaries(self, accepted: Sequence[Candidate], skips: Skips) -> Iterator[Candidate]:
        """Steps across the values and the sizes at which runs without noise change their course."""
        model = min(accepted, key=lambda candidate: candidate.size)
        setup, space = model.setup, self._space(model.setup)
        explorer = Explorer(self._program, setup.arguments, partial(tied_input, space), skips)
        grid, resolution = search_grid(space)
        values = explorer.values(model.recipe.size, grid, resolution)
        crossings = [(model.recipe.size, value) for value in values]
        if is_sized(self._layout):
            inner = [value + resolution for value in values[:2]]
            sizes = explorer.sizes([grid[-1], grid[0], *inner])
            crossings += islice(sizes, MOST_SIZE_BOUNDARIES.at)
            skips.add(MOST_SIZE_BOUNDARIES, next(sizes, None) is not None)
        for size, value in crossings:
            for recipe in schedule.across(self.scope, value, size, "tie"):
                yield self.draw(recipe, setup)
                if isinstance(setup.relation, L1) and resolution < 1:  # many cross, by a little
                    shared = self.scope.fit(max(size, SHARING_SIZE))
                    yield self.draw(replace(recipe, size=shared, pattern="all"), setup)
            if size > model.recipe.size:
                yield self.draw(replace(recipe, changed="opposite"), setup)

    def lengthened(self, model: Candidate, size: int) -> Iterator[Candidate]:
        """A candidate like `model` at another size, or with inner lists of it; then its corners."""
        if model.recipe.inner:
            yield self.draw(replace(model.recipe, inner=size), model.setup)
            return
        corners = (schedule.corner(self.scope, turn) for turn in range(3))
        for recipe in (model.recipe, *corners):
            yield self.draw(replace(recipe, size=size, depth="light"), model.setup)

    def substitute(self, accepted: Sequence[Recipe]) -> Candidate:
        """A candidate in place of one that the mechanism refused: like one it accepted, if any."""
        recipe = schedule.at_random(self.scope, self._rng)
        if accepted:
            model = self._rng.choice(accepted)
            return self.draw(replace(recipe, size=model.size, anchor=model.anchor))
        size = self._rng.choice((recipe.size, *self.scope.constants.sizes))
        return self.draw(replace(recipe, size=self.scope.fit(size)))

    def amplified(self, failed: Candidate) -> Iterator[Candidate]:
        """Corners like a failed candidate, at which its leak may be large enough to measure."""
        if self.generated:
            for size, turn in AMPLIFYING:
                corner = schedule.corner(self.scope, turn, size)
                yield self.draw(replace(corner, anchor=failed.recipe.anchor))

    def _given(self, pair: Pair) -> Candidate:
        setup, settings = self._setups[0], self._settings
        left, right = (conform(side, self._declared, "--pair") for side in pair)
        # A claim given beside the pair replaces the decorator's, and with it its neighbours.
        own_claim = any(getattr(settings, kind.symbol) is not None for kind in CLAIMS)
        flags = (settings.neighbors, settings.distance, settings.low, settings.high)
        flagged = any(flag is not None for flag in flags)
        if (flagged or setup.relation_stated) and not setup.admits(left, right):
            if flagged or not own_claim:
                relation = describe_relation(setup.relation)
                raise InputError(f"--pair: the two inputs are not neighbours under {relation}")
            self.lifted_relation = True
        depth: schedule.Depth = "deep" if settings.delta is None else "certified"
        return Candidate(setup, (left, right), Recipe(0, depth=depth))

    def _own(self, recipes: list[Recipe]) -> list[Candidate]:
        settings = self._settings
        sizes = [max(each.size, 1) for each in recipes if settings.pairs or each.depth != "light"]
        candidates = []
        for setup in self._setups:
            assert isinstance(setup.relation, Pairs)
            most = settings.pairs or MOST_PAIRS
            drawn = own_pairs(setup.relation.source, setup.arguments, sizes, settings.seed, most)
            for pair in drawn:
                left, right = (conform(side, self._declared, "a generated pair") for side in pair)
                candidates.append(Candidate(setup, (left, right), Recipe(0)))
        candidates.sort(key=lambda candidate: candidate.size)
        if settings.delta is not None:
            distinct = [
                candidate for candidate in candidates if candidate.pair[0] != candidate.pair[1]
            ]
            chosen = self._rng.sample(
                distinct, min(len(distinct), settings.pairs or CERTIFIED_PAIRS)
            )
            certified = [
                replace(candidate, recipe=Recipe(0, depth="certified")) for candidate in chosen
            ]
            return certified if settings.pairs else candidates + certified
        return candidates


def _is_new(candidate: Candidate, seen: dict[object, int]) -> bool:
    """Whether this pair has yet to be tested at this depth or a greater one. Notes that it is."""
    depth = get_args(Depth).index(candidate.recipe.depth)
    if seen.get(candidate.identity, -1) >= depth:
        return False
    seen[candidate.identity] = depth
    return True
