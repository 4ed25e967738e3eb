"""Sketches the drafts that the searches make, keeps the dearest, and says which to test."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from dpcheck.constants import Coverage, Cutoff
from dpcheck.core import forms
from dpcheck.errors import InputError
from dpcheck.inputs.drafts import Draft, Drafter
from dpcheck.privacy.neighbors import Pair, PerElement, is_number, magnitude, numbers_in
from dpcheck.report.candidates import Candidate, History
from dpcheck.search.pairs.runs import Key, Luck
from dpcheck.search.pairs.sketch import HIGH, LOW, Sketch, Sketcher
from dpcheck.setup.values import length_of

Measure: TypeAlias = Literal["total", "lead", "widest"]
MEASURES: tuple[Measure, ...] = get_args(Measure)

RUN_STEPS: Coverage[int] = 60_000  # of one run, unless a search allows more
_ROW_STEPS: Coverage[int] = 4  # of making a draft and keeping its sketch: for each row, and besides
_DRAFT_STEPS: Coverage[int] = 400
_ITEM_STEPS: Coverage[int] = 15  # for each item of an inner list or a dict
_CALLBACK_STEPS: Coverage[int] = 400  # for each row, where bounds or a claim must be worked out
# A sketch dearer than this many claims is no better, so that the shortest such pair is tested.
ENOUGH: Coverage[float] = 3.0
# After a pair has passed at a dear sketch, the next must be so many times as dear.
_RISES: Coverage[dict[Measure, float]] = {"lead": 1.2, "total": 2.0}
_CLEAR: Coverage[float] = 1.2  # a long pair is cut down until it is only so many times too dear
_MOST_ALARMS = Cutoff(8, "pairs that looked dear not tested, as several like them had passed")
_MOST_LEFTOVERS: Coverage[int] = 12
_SHORT: Coverage[int] = 16  # a pair is tested on a mere chance only up to this length
_LONGEST_DOUBTFUL: Coverage[int] = 256  # and after a sketch has misled, up to this
_TRIMMING_STEPS: Coverage[int] = 500_000
_STEER: Coverage[int] = 4  # widths
_MOST_NICHES: Coverage[int] = 200
ROUNDED_BIAS = (
    "floats round a coin's chance of under 1e-7 so far that the claim fails on this pair. "
    "Generated pairs leave such rounding out; a narrower range of values avoids it."
)


@dataclass(slots=True)
class Seen:
    """A draft that was sketched."""

    rows: Draft
    pair: Pair
    luck: Luck
    sketch: Sketch
    length: int
    steps: int

    def score(self, measure: Measure) -> float:
        return min(float(getattr(self.sketch, measure)), ENOUGH)


def _reach(seen: Seen) -> float:
    """The largest total on a pair: its length, the sum of its numbers, or what a run compared."""
    compared = (
        min(map(magnitude, x)) for x in seen.sketch.keys.values() if x and all(map(is_number, x))
    )
    return max(seen.length, sum(map(magnitude, numbers_in(seen.pair[0]))), *compared)


class Screen:
    """`elites` has the dearest draft by each measure at each scale of length, and on each path."""

    def __init__(self, program: forms.Program, drafter: Drafter) -> None:
        self.drafter, self.sketcher = drafter, Sketcher(program, drafter.setup)
        self.elites: dict[tuple[Measure, int], Seen] = {}
        self.paths: dict[frozenset[Key], Seen] = {}
        self._faults: dict[Hashable, Seen] = {}
        self._strained: Seen | None = None
        self.misprinted: Seen | None = None  # the shortest whose outputs only print differently
        # The totals that the code names, and that no input has come up to yet.
        self.unreached = sorted(drafter.palette.constants.totals, key=magnitude)
        self._tested: list[Seen] = []
        self._alarms, self._own_steps = 0, 0

    @property
    def steps(self) -> int:
        """All the work so far."""
        return self._own_steps + self.sketcher.observer.steps

    @property
    def standing(self) -> tuple[float, ...]:
        """The highest score by each measure, and how many faults have been seen."""
        scores = ([seen.score(measure) for seen in self.elites.values()] for measure in MEASURES)
        return *(max(each, default=0.0) for each in scores), len(self._faults)

    def sketch(self, rows: Draft, luck: Luck = LOW, most: int = RUN_STEPS) -> Seen | None:
        """None if the draft makes no pair that the mechanism runs on, within `most` steps."""
        setup, before = self.drafter.setup, self.steps
        slow = isinstance(setup.relation, PerElement) or callable(setup.amount)
        self._own_steps += _DRAFT_STEPS + len(rows) * _ROW_STEPS + slow * _CALLBACK_STEPS
        self._own_steps += isinstance(setup.relation, PerElement) * len(rows) * _CALLBACK_STEPS
        if self.drafter.fit(len(rows)) != len(rows):
            return None
        try:
            pair = self.drafter.pair(rows)
            sketch = self.sketcher.sketch(pair, luck, most) if pair[0] != pair[1] else None
        except InputError:  # the user's bounds or claim have no value there
            return None
        if sketch is None:
            return None
        length = max(map(length_of, pair))
        self._own_steps += _ITEM_STEPS * length * (length > len(rows) or type(pair[0]) is dict)
        return Seen(rows, pair, luck, sketch, length, self.steps - before)

    def look(self, rows: Draft, luck: Luck = LOW, most: int = RUN_STEPS) -> Seen | None:
        """Sketch a draft, and keep it if it is as dear as any like it."""
        seen = self.sketch(rows, luck, most)
        if seen is None:
            return None
        sketch = seen.sketch
        if sketch.fault and seen.length < self._faults.setdefault(sketch.fault, seen).length:
            self._faults[sketch.fault] = seen
        if sketch.strained and seen.length <= (self._strained or seen).length:
            self._strained = seen
        if sketch.printed and (not self.misprinted or seen.length < self.misprinted.length):
            self.misprinted = seen
        if self.unreached:
            reach = _reach(seen)
            self.unreached = [total for total in self.unreached if magnitude(total) > reach]
        for measure in MEASURES:
            niche, score = (measure, (seen.length - 1).bit_length()), seen.score(measure)
            if score > 0 and score >= self.elites.get(niche, seen).score(measure):
                self.elites[niche] = seen
        path = frozenset(sketch.keys)
        best = self.paths.get(path, seen if len(self.paths) < _MOST_NICHES else None)
        if best and (seen.score("total"), -seen.length) >= (best.score("total"), -best.length):
            self.paths[path] = seen
        return seen

    def learn(self, rows: Draft) -> None:
        """Take note of a pair that has passed: sketches as dear as its own are no news."""
        self._tested += filter(None, (self.look(rows, luck) for luck in (LOW, HIGH)))

    def alarms(self, history: History) -> Iterator[Candidate]:
        """Pairs whose sketch has a new fault, or exceeds the claim and any that has passed."""
        while seen := self._alarming():
            if self._alarms >= _MOST_ALARMS.at:
                history.skips.add(_MOST_ALARMS, _MOST_ALARMS not in history.skips)
                return
            self._alarms += 1
            before = len(history.passes)
            yield from self._candidates([seen])
            if len(history.passes) == before and seen.sketch.fault:  # it was refused, not passed
                self._alarms -= 1

    def _alarming(self) -> Seen | None:
        known = {seen.sketch.fault for seen in self._tested}
        misled = any(fault and isinstance(fault[0], str) for fault in known)  # type: ignore[index]
        faults = [
            seen
            for fault, seen in self._faults.items()
            if fault not in known and not (misled and seen.length > _LONGEST_DOUBTFUL)
        ]
        if faults:
            shortest = min(faults, key=lambda seen: seen.length)
            return self._trimmed(shortest, lambda seen: seen.sketch.fault == shortest.sketch.fault)
        for measure, rise in _RISES.items() if self.drafter.setup.amount is not None else ():
            passed = max((seen.score(measure) for seen in self._tested), default=0.0)
            bar = passed * rise if passed > 1 else 1.0
            dear = [
                seen
                for (kind, _), seen in self.elites.items()
                if kind == measure and seen.score(measure) > bar
                if passed <= 1 or seen.length <= _LONGEST_DOUBTFUL
            ]
            if dear:
                longest = max(_SHORT, min(seen.length for seen in dear))
                best = max((s for s in dear if s.length <= longest), key=lambda s: s.score(measure))
                return self._trimmed_to(best, measure, bar * _CLEAR if longest > _SHORT else ENOUGH)
        return None

    def _trimmed_to(self, seen: Seen, measure: Measure, enough: float = ENOUGH) -> Seen:
        least, drafter = min(seen.score(measure), enough), self.drafter
        if drafter.dense and seen.steps < RUN_STEPS:
            # Plain values, which take random runs the way that the sketch's noise took its own.
            push = min(math.ceil(_STEER * seen.sketch.width), drafter.palette.far) * (
                measure == "lead"
            )
            plain = {sign: drafter.plain(drafter.anchor - sign * push) for sign in (1, 0, -1)}
            signs = ((row.move[0] > 0) - (row.move[0] < 0) if row.move else 0 for row in seen.rows)
            rows = [
                drafter.row(plain[s], row.move) for s, row in zip(signs, seen.rows, strict=True)
            ]
            other = self.sketch(rows, seen.luck) or seen
            seen = other if other.score(measure) >= least else seen
        return self._trimmed(seen, lambda other: other.score(measure) >= least)

    def steered(self, size: int) -> Iterator[Draft]:
        """Rows that move up from below the code's threshold, and rows that move down from above.

        They lie far enough from it that random runs go the way which speaks most for one input.
        """
        drafter = self.drafter
        width = max((seen.sketch.width for seen in self.elites.values()), default=0.0)
        push = min(math.ceil(_STEER * width), drafter.palette.far)
        rising, falling = (
            [drafter.row(drafter.plain(drafter.anchor - sign * push), (sign,))] * (size // 2)
            for sign in (1, -1)
        )
        yield from (rising + falling, falling + rising)

    def _trimmed(self, seen: Seen, as_good: Callable[[Seen], bool]) -> Seen:
        """`seen`, without the stretches of rows that it is `as_good` without."""
        end, width = self.steps + _TRIMMING_STEPS, len(seen.rows) // 2
        while width and seen.steps < RUN_STEPS:
            for start in reversed(range(0, len(seen.rows), width)):
                rows = [*seen.rows[:start], *seen.rows[start + width :]]
                other = self.sketch(rows, seen.luck) if self.steps < end else None
                seen = other if other and as_good(other) else seen
            width //= 2
        return seen

    def leftovers(self, history: History) -> Iterator[Candidate]:
        """Pairs that are dearer than any as short that was tested, or that take a new branch."""

        def is_dearer(seen: Seen, measure: Measure) -> bool:
            rivals = (each.score(measure) for each in self._tested if each.length <= seen.length)
            return seen.score(measure) > max(rivals, default=0.0)

        def news() -> Iterator[Seen]:
            longest = _LONGEST_DOUBTFUL if history.has_few_draws() else _SHORT
            for (measure, _), seen in sorted(self.elites.items(), key=lambda each: each[1].length):
                if seen.length <= longest and is_dearer(seen, measure):
                    yield self._trimmed_to(seen, measure)
            for path, seen in sorted(self.paths.items(), key=lambda each: each[1].length):
                if seen.length <= _SHORT and path.difference(
                    *(t.sketch.keys for t in self._tested)
                ):
                    yield seen

        plain = (seen for seen in news() if not seen.sketch.fault and not self.is_coarse(seen.rows))
        yield from self._candidates(s for _, s in zip(range(_MOST_LEFTOVERS), plain, strict=False))

    def dearest(self) -> Iterator[Candidate]:
        """The dearest short pair, if none that was tested has used up the claim."""
        passed = max((seen.score("total") for seen in self._tested), default=0.0)
        short = (seen for seen in self.elites.values() if seen.length <= _SHORT)
        best = max(short, key=lambda seen: (seen.score("total"), -seen.length), default=None)
        if best and passed < min(best.score("total"), 1) and not self.is_coarse(best.rows):
            yield from self._candidates([best])

    def is_coarse(self, rows: Draft) -> bool:
        """Whether floats have lost the digits of a coin's bias on this pair."""
        seen = self.sketch(rows)
        return bool(seen and seen.sketch.coarse)

    def strained(self) -> Iterator[Candidate]:
        """A pair on which the rounding of a coin's bias may exceed the claim."""
        return self._candidates(filter(None, [self._strained]), ROUNDED_BIAS)

    def _candidates(self, chosen: Iterable[Seen], caveat: str = "") -> Iterator[Candidate]:
        setup = self.drafter.setup
        for seen in chosen:
            self._tested.append(seen)
            if setup.admits(*seen.pair):
                yield Candidate(setup, seen.pair, "light", seen.rows, caveat=caveat, trimmed=True)
