"""The default plan of a check: which pairs are tested, and in what order."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, cycle, islice, product, repeat, takewhile
from random import Random
from typing import Any

from dpcheck.constants import Coverage, Cutoff
from dpcheck.core import forms
from dpcheck.inputs.drafts import Draft, Drafter, Row
from dpcheck.privacy.neighbors import magnitude
from dpcheck.report.candidates import FEW_FORMS, NO_ANSWER, Candidate, Depth, History
from dpcheck.search.pairs import cautions, crossings
from dpcheck.search.pairs.climbing import climb
from dpcheck.search.pairs.costlier import longer
from dpcheck.search.pairs.enumeration import small_drafts, striped_drafts
from dpcheck.search.pairs.native import Refusal
from dpcheck.search.pairs.screen import RUN_STEPS, Screen
from dpcheck.search.pairs.sketch import HIGH, LOW, NO_NOISE
from dpcheck.setup.layouts import nesting
from dpcheck.setup.options import LARGEST_SIZE
from dpcheck.setup.setups import Setup
from dpcheck.setup.values import size_of

# Sizes, and how many corners each gets. Most faults show at the first, which a proof keeps.
OPENING: Coverage[dict[int, int]] = {0: 1, 1: 2, 2: 2, 3: 2, 5: 2}
LADDER: Coverage[dict[int, int]] = {8: 3, 12: 3, 16: 2, 24: 3, 32: 1}
BESIDE_A_PROOF: Coverage[dict[int, int]] = {16: 1, 32: 1}  # in the ladder's place
# Sizes for a mechanism whose outputs take few forms; and lengths of the lists inside a list.
LONG_SIZES: Coverage[dict[int, int]] = {64: 3, 100: 3}
LONG_BESIDE_A_PROOF: Coverage[dict[int, int]] = {100: 2}
INNER_SIZES: Coverage[tuple[int, ...]] = (12, 32)
# The guarantee rests on so many independent draws, or the second number beside a proof. Their sizes
# are the shortest that the mechanism accepts, at which buckets are still few.
DRAWS: Coverage[tuple[int, int]] = 30, 6
DRAWN_SIZES: Coverage[int] = 4
_ATTEMPTS: Coverage[int] = 10  # for each draw, as the mechanism may refuse one
_LONGEST_REQUIRED: Coverage[int] = 10_000  # size that a precondition is looked at for
_MOST_EDGES: Coverage[int] = 4  # of the sizes that it refuses, that are tested
_GLANCE_STEPS: Coverage[int] = 6_000  # within which one is taken to be checked
_SEARCHED_SIZES: Coverage[int] = 8  # the shortest, from which the searches start
DEEP_SIZE: Coverage[int] = 3  # of the pair that gets the most traces
# The work of the two searches, in steps of about a tenth of a microsecond.
ENUMERATION_STEPS: Coverage[int] = 800_000
CLIMBING_STEPS: Coverage[int] = 2_400_000
_ROUNDS: Coverage[int] = 4  # of the climb, after each of which the dearest pairs are tested
# The sizes and corners at which a witness is sought, if the failing pair itself shows none.
_AMPLIFYING: Coverage[list[tuple[int, int]]] = [(4, 2), (4, 1), (8, 2), (8, 1), (8, 0), (16, 1)]
_LEVELLED = Cutoff(
    None, "rounds of the search for a costlier pair left out, as the claim is proved"
)
_UNSCREENED = Cutoff(RUN_STEPS, "searches left out, as a run of the mechanism takes too long")


class Schedule:
    """The generated pairs of one check. Several setups take turns."""

    def __init__(
        self, program: forms.Program, drafters: Sequence[Drafter], rng: Random, reach: int
    ) -> None:
        self.screens = [Screen(program, drafter) for drafter in drafters]
        self._rng, self._reach, self._turns = rng, reach, cycle(self.screens)
        self._first = drafters[0]
        self._refused: set[int] = set()
        self.sizes = self._accepted_sizes()

    def _accepted_sizes(self) -> list[int]:
        """The sizes, of up to 32 or named in the code, that no precondition refuses."""
        screen, drafter = self.screens[0], self._first
        named = [size + more for size in drafter.palette.constants.sizes for more in (0, 1)]
        named = [size for size in named if size <= _LONGEST_REQUIRED]
        sizes = sorted({drafter.fit(size) for size in (*range(1, max(LADDER) + 1), *named)})
        sizes = sorted({*sizes, *(drafter.fit(sizes[0] + more) for more in range(DRAWN_SIZES))})

        def accepts(size: int) -> bool:
            for value in (1, 0, *drafter.palette.constants.thresholds[:2]):
                private = drafter.left([drafter.row(drafter.plain(value))] * size)
                log = screen.sketcher.run(private, LOW, _GLANCE_STEPS)
                if log is None or not log.raised or log.raised[0] is not Refusal:
                    return True
            return False

        usual = drafter.inner
        for inner in (usual, *named) if nesting(drafter.records.layout) else (usual,):
            for each in self.screens:
                each.drafter.inner = inner
            if accepted := [size for size in sizes if accepts(size)]:
                self._refused = set(sizes) - set(accepted)
                self._refused |= {0} if drafter.sized and not accepts(0) else set()
                return accepted
        for each in self.screens:
            each.drafter.inner = usual
        return sizes

    def _nearest(self, size: int) -> int:
        """The accepted size that is nearest to `size`. Long ones were not tried, and may be."""
        if size > max(LADDER) and max(LADDER) in self.sizes:
            return size
        return min(self.sizes, key=lambda accepted: abs(accepted - size))

    def default(self, history: History, proved: Callable[[], bool]) -> Iterator[Candidate]:
        """The whole plan. From the moment that the mechanism is `proved`, it has fewer short pairs.

        The searches and the long pairs stay, as they are what could show the proof to be wrong.
        Only the climb may end sooner.
        """

        def unless_proved(candidates: Iterator[Candidate]) -> Iterator[Candidate]:
            while not proved() and (candidate := next(candidates, None)):
                yield candidate

        ladder = self._corners(LADDER)
        yield from self._corners(OPENING | ({} if self.sizes[0] in OPENING else {self.sizes[0]: 3}))
        yield from self._about_refusals()
        yield from unless_proved(islice(ladder, LADDER[8] + LADDER[12]))
        yield from self.draws(history, lambda: DRAWS[proved()])
        yield from self.searches(history, proved)
        if proved():
            long = chain(
                self._corners(BESIDE_A_PROOF, "light"), self._further(history, LONG_BESIDE_A_PROOF)
            )
            for candidate in takewhile(lambda _: NO_ANSWER not in history.skips, long):
                yield replace(candidate, optional=True)
        else:
            yield from chain(ladder, self._corners({self._nearest(DEEP_SIZE): 1}, "deep"))
            yield from self._further(history, LONG_SIZES)
        yield from cautions.reordered_pairs(self.screens[0], history)

    def _about_refusals(self) -> Iterator[Candidate]:
        """Pairs at each edge of the sizes that a precondition refuses, and just inside them."""
        accepted, refused = set(self.sizes), self._refused
        edges = [size for size in sorted(refused) if {size - 1, size + 1} & accepted]
        sizes = {size + more: 1 for size in edges[:_MOST_EDGES] for more in (0, 1)}
        corners = self._corners(sizes, "light")
        return (each for each in corners if refused & {*map(size_of, each.pair)})

    def spread(self, history: History, count: int) -> Iterator[Candidate]:
        """Corners over the sizes of the whole plan, longest last, and draws: `count` or more."""
        corners = [each for each in self._corners(OPENING | LADDER) if each.pair[0] != each.pair[1]]
        corners += islice(self._longest(), 3)
        corners = [each for each in corners if self._nearest(each.size) == each.size] or corners
        wanted = min(len(corners), (count + 1) // 2)
        yield from self._about_refusals()
        yield from cautions.reordered_pairs(self.screens[0], history)
        yield from (corners[-1 - i * len(corners) // wanted] for i in reversed(range(wanted)))
        if count > len(corners) + DRAWS[0]:
            yield from self.searches(history, lambda: False)
        elif self._first.most is None:
            self._warn_without_searches(history)
        missing = count - len(history.passes)
        yield from self.draws(history, lambda: missing)

    def _warn_without_searches(self, history: History) -> None:
        """Of the large sizes and totals that the code names, and the tested pairs fall short of."""
        screen = self.screens[0]
        for size in self._first.palette.constants.sizes:
            if size >= LARGEST_SIZE:
                cautions.leave_untried(size, history)
        for passed in history.passes if screen.unreached else ():
            screen.look(passed.candidate.rows)
        for total in screen.unreached:
            if magnitude(total) >= LARGEST_SIZE:
                cautions.leave_untried(total, history, "size or total")

    def draws(
        self, history: History, count: Callable[[], int], size: int | None = None
    ) -> Iterator[Candidate]:
        """Independent draws from one distribution, until `count()` have passed.

        The code and the options alone fix that distribution. A `size` is for meeting a delta.
        """
        sizes = self.sizes[:DRAWN_SIZES] if size is None else [self._nearest(size)]
        rounds = _ATTEMPTS if history.passes or size is not None else 1
        passed = attempts = 0
        while passed < count() and attempts < rounds * max(count(), _ATTEMPTS):
            screen, attempts = self._rng.choice(self.screens), attempts + 1
            rows = screen.drafter.at_random(self._rng.choice(sizes), self._rng)
            setup, pair = screen.drafter.setup, screen.drafter.pair(rows)
            if pair[0] != pair[1] and setup.admits(*pair) and not screen.is_coarse(rows):
                before = len(history.passes)
                yield Candidate(
                    setup, pair, "usual" if size is None else "certified", rows, drawn=True
                )
                passed += any(each.candidate.drawn for each in history.passes[before:])

    def searches(self, history: History, proved: Callable[[], bool]) -> Iterator[Candidate]:
        """The pairs that the screen picks from what the searches make."""
        for screen in self.screens if history.passes else ():
            for passed in history.passes:
                if passed.candidate.setup is screen.drafter.setup and passed.candidate.rows:
                    screen.learn(passed.candidate.rows)
            for _ in self._search(screen, history, proved):
                yield from screen.alarms(history)
            history.skips.add(_UNSCREENED, not screen.paths)
            yield from screen.dearest() if proved() else screen.leftovers(history)
            yield from screen.strained()
            self._warn(screen, history)

    def _warn(self, screen: Screen, history: History) -> None:
        """Of what the searches saw and no test fails on, and of what they did not reach."""
        if (seen := screen.misprinted) and seen.sketch.printed:
            candidate = Candidate(screen.drafter.setup, seen.pair, "light")
            if candidate.setup.admits(*seen.pair):
                cautions.note_printing(history, candidate, seen.sketch.printed)
        if screen is self.screens[0] and (self._first.most is None or not self._first.sized):
            for total in screen.unreached:
                cautions.leave_untried(total, history, "size or total")

    def _search(
        self, screen: Screen, history: History, proved: Callable[[], bool]
    ) -> Iterator[None]:
        """Fills the screen, and pauses wherever it may hold something to test."""
        share = 1 / len(self.screens)
        sizes = [
            *self.sizes[:_SEARCHED_SIZES],
            *(size for size in self.sizes[_SEARCHED_SIZES:] if size == max(LADDER)),
        ]
        small = zip(small_drafts(screen.drafter, sizes), cycle((LOW, HIGH, LOW)))
        for drafts in (small, zip(striped_drafts(screen.drafter), repeat(LOW))):
            end = screen.steps + share * ENUMERATION_STEPS
            for rows, luck in drafts:
                if screen.steps > end:
                    break
                screen.look(rows, luck)
            yield
        if screen is self.screens[0]:
            crossings.look_across_values(screen, self.sizes[:2][-1], history)
            crossings.look_at_huge_values(screen)
            yield
            for rows, most in crossings.long_drafts(screen, history):
                screen.look(rows, LOW, most)
                yield
            for rows, most in crossings.late_drafts(screen, history):
                screen.look(rows, NO_NOISE, most)
                yield
        yield from self._climb(screen, history, proved, int(share * CLIMBING_STEPS / _ROUNDS))

    def _climb(
        self, screen: Screen, history: History, proved: Callable[[], bool], steps: int
    ) -> Iterator[None]:
        """Rounds of so many steps. Beside a proof, they end with the first that finds no news.

        The climb seeks the highest cost over the reals, on inputs no longer than those on which
        the proof has agreed with real runs, and the proof bounds that cost. What it cannot bound
        (floats, and long inputs) is left to the other searches, which run in full. A cost that
        is still rising, or a total that no input has reached, keeps the climb going.
        """
        for done in range(1, _ROUNDS + 1):
            before = screen.standing
            climb(screen, self._rng, self.sizes[:_SEARCHED_SIZES], steps)
            yield
            if proved() and screen.standing == before and not screen.unreached:
                history.skips.add(_LEVELLED, _ROUNDS - done)
                return

    def _further(self, history: History, sizes: dict[int, int]) -> Iterator[Candidate]:
        """Long pairs, and longer ones for as long as the cost rises."""
        yield from self._longest()
        for inner in INNER_SIZES if nesting(self._first.records.layout) == 1 else ():
            yield from self._corners({self.sizes[:2][-1]: 3}, "light", inner)
        if self._first.fit(max(LONG_SIZES)) > max(LADDER):
            history.skips.add(FEW_FORMS, not history.has_few_forms())
            if history.has_few_forms():
                yield from self._corners(sizes, "light")
        for inner_lists in (False, True):
            yield from longer(history, self._lengthened, self._first.most, inner_lists)

    def _longest(self) -> Iterator[Candidate]:
        """Corners at the size that the options, the DAS or a precondition set, if any do."""
        top = self._reach if self._first.most is None else self._first.most
        if self.sizes[-1] < max(LADDER):
            top = self.sizes[-1]
        return self._corners({top: 3} if top else {})

    def _corners(
        self, counts: dict[int, int], depth: Depth = "usual", inner: int | None = None
    ) -> Iterator[Candidate]:
        for size, count in counts.items():
            for turn in range(count):
                yield from self._corner(size, turn, depth, inner)

    def _corner(
        self, size: int, turn: int, depth: Depth, inner: int | None = None
    ) -> Iterator[Candidate]:
        drafter = next(self._turns).drafter
        drafts = drafter.corners(drafter.fit(size), drafter.anchor, inner)
        return (_candidate(drafter, rows, depth) for rows in islice(drafts, turn, turn + 1))

    def _lengthened(self, model: Candidate, length: int, inner: bool) -> Iterator[Candidate]:
        """A candidate like `model` at another length; then the corners there."""
        drafter = next(each.drafter for each in self.screens if each.drafter.setup is model.setup)
        yield _candidate(drafter, drafter.lengthened(model.rows, length, inner), "light")
        yield from () if inner else self._corners({length: 3}, "light")

    def near(self, setup: Setup, private: Any) -> Iterator[Candidate]:
        """Pairs of this input and a neighbour: in its last record, in its first, or in all."""
        drafter = next(each.drafter for each in self.screens if each.drafter.setup is setup)
        records = [private]
        if drafter.sized:
            records = list(private.values() if isinstance(private, dict) else private)
        changed = [{len(records) - 1}, {0}, set(range(len(records)))][: 2 + drafter.dense]
        for places, way in product(changed, (1, -1)) if records else ():
            rows = [
                drafter.towards(x, way * drafter.palette.far, way) if at in places else Row(x, x)
                for at, x in enumerate(records)
            ]
            candidate = _candidate(drafter, rows, "light")
            if candidate.pair[0] != candidate.pair[1] and setup.admits(*candidate.pair):
                yield replace(candidate, optional=True)

    def amplified(self) -> Iterator[Candidate]:
        """Corners at which a leak may be large enough to measure."""
        for size, turn in _AMPLIFYING:
            yield from self._corner(size, turn, "usual")


def _candidate(drafter: Drafter, rows: Draft, depth: Depth) -> Candidate:
    return Candidate(drafter.setup, drafter.pair(rows), depth, rows)
