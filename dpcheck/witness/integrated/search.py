"""Chooses an event whose integrated chances disprove a claim. No bound rests on this choice."""

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from operator import attrgetter
from typing import TypeAlias

import numpy as np

from dpcheck.constants import Neutral, Patience
from dpcheck.errors import InputError
from dpcheck.privacy.claims import Approximate, Claim
from dpcheck.privacy.neighbors import is_number, magnitude
from dpcheck.traces.batch.sampling import NoiseSource
from dpcheck.traces.batch.walking import walk
from dpcheck.traces.limits import MAX_CELLS
from dpcheck.traces.shapes import Raised, Shape, fill
from dpcheck.traces.symbolic.outputs import Form, take_apart
from dpcheck.traces.symbolic.paths import Tree
from dpcheck.witness.bounds import log_chance
from dpcheck.witness.events import DECIMALS
from dpcheck.witness.integrated.cases import Linear
from dpcheck.witness.integrated.chances import Between, Chances, Outline, plain_form
from dpcheck.witness.integrated.quadrature import Bounds

# Steps on each input's paths, stage by stage, and the chance that may then be unexplored.
_STAGES: Patience[tuple[tuple[int, float], ...]] = ((10_000, 1.0), (30_000, 0.05), (90_000, 0.01))
_SEARCH_WORK: Patience[int] = 60_000
# Of the bounds that guide the search, and of those that are reported.
_ROUGH: Patience[float] = 0.05
_FINE: Patience[float] = 0.002
LEAST_EXCESS: Patience[float] = 1e-6  # less may come from rounding in a large input
_OUTPUTS_PER_PATH: Patience[int] = 8
_MOST_NUMBERS: Patience[int] = 5_000  # in an output whose ranges or constants are chosen
_IMPROVED: Patience[int] = 3  # the best events, whose ranges are then changed one by one
_REACHES: Patience[tuple[int, ...]] = (0, 2, 8, 30)  # of a range's end from the centres, in widths
_STEPS: Patience[list[float]] = [2.0**power for power in range(2, -6, -1)]
_LARGEST_CONSTANT: Neutral[float] = 1e15  # that an event can print
_DIGITS: Neutral[int] = 2  # of a range's end, beyond those of its noise's width
_LOSS = attrgetter("loss")

# For each noisy number of an event: its centre on each input, and its width.
_Centres: TypeAlias = dict[int, tuple[float, float, float]]


@dataclass(frozen=True)
class Found:
    """An event, the bounds on its chance on each input, and the input that it favours."""

    loss: float
    event: Outline
    outside: bool  # whether it is rather all other outputs
    bounds: tuple[Bounds, Bounds]
    favours: int

    def __str__(self) -> str:
        return f"not ({self.event})" if self.outside else str(self.event)


def disproving_event(
    claim: Claim, suspects: tuple[Shape, ...], trees: list[Tree]
) -> tuple[Found | None, int]:
    """An event that disproves the claim, if one is found, and the steps that the search took.

    Outputs of the shapes of `suspects` are tried first.
    """
    search = _Search(trees, claim)
    try:
        return search.run([*map(_outline_of_shape, suspects)]), search.work
    except InputError:  # from a path that no run may be able to take
        return None, search.work


class _Search:
    def __init__(self, trees: list[Tree], claim: Claim) -> None:
        for tree in trees:
            if not tree.leaves:  # one run shows how long they are
                walk(tree, 1, NoiseSource(np.random.default_rng(0)), random=1)
        # Under a delta, no rare output tells by itself: it takes a likely one, or a union of many.
        likeliest = isinstance(claim, Approximate) and claim.delta > 0
        self._sides, self._claim = [Chances(tree, likeliest) for tree in trees], claim
        self._goal = math.inf if claim.ceiling is None else claim.ceiling + LEAST_EXCESS
        self._tried: dict[Outline, Found] = {}

    @property
    def work(self) -> int:
        return sum(side.work for side in self._sides)

    def run(self, suspects: list[Outline]) -> Found | None:
        for work, unexplored in _STAGES:
            for side in self._sides:
                side.explore(work)
            self._tried.clear()
            if all(side.is_explored for side in self._sides):
                break
            if unexplored < 1 and min(side.unexplored() for side in self._sides) > unexplored:
                return None
            if found := self._first(chain.from_iterable(map(self._starts, suspects)), math.inf):
                return found
        end = self.work + _SEARCH_WORK
        starts = chain.from_iterable(map(self._starts, chain(suspects, self._outlines())))
        return self._first(starts, end - _SEARCH_WORK // 2) or self._first(self._changes(), end)

    def _first(self, events: Iterator[Outline], end: float) -> Found | None:
        for event in events:
            if event not in self._tried:
                found = self._measured(event, _ROUGH)
                p, q = found.bounds[found.favours], found.bounds[1 - found.favours]
                likely_p = min(sum(p) / 2, p.low * (1 + _ROUGH))
                if self._loss(likely_p, max(sum(q) / 2, q.high * (1 - _ROUGH))) > self._goal:
                    found = self._measured(event, _FINE)
                if found.loss > self._goal:
                    return found
                self._tried[event] = found
            if self.work > end:
                break
        return None

    def _measured(self, event: Outline, precision: float) -> Found:
        """The event or its complement, whichever shows more."""
        left, right = (side.of(event, precision) for side in self._sides)
        ways = (
            Found(self._loss(both[at].low, both[1 - at].high), event, outside, both, at)
            for outside, both in (
                (False, (left, right)),
                (True, (left.complement, right.complement)),
            )
            for at in (0, 1)
        )
        return max(ways, key=_LOSS)

    def _loss(self, p: float, q: float) -> float:
        return float(self._claim.least_allowing(log_chance(p), log_chance(q))) if p else -math.inf

    def _outlines(self) -> Iterator[Outline]:
        """The outputs of the paths: first those with few noisy numbers and many draws."""
        ends = [(side, *end) for side in self._sides for end in chain(*side.ends.values())]
        ends.sort(
            key=lambda end: (sum(not t.discrete for _, t in end[1].terms), -len(end[2].slots))
        )
        seen = set()
        for side, leaf, case in ends:
            most = _OUTPUTS_PER_PATH if len(leaf.cells) <= _MOST_NUMBERS else 0
            for values in islice(side.outputs(leaf, case), most):
                if (outline := _outline(leaf.form, values)) not in seen:
                    seen.add(outline)
                    yield outline

    def _starts(self, outline: Outline) -> Iterator[Outline]:
        """The outline; then with each noisy number on the side that favours one input."""
        yield outline
        centres = self._centres(outline)
        yield from (_ranged(outline, centres, sides, 0) for sides in _telling(centres))

    def _changes(self) -> Iterator[Outline]:
        """The best events so far, with their ranges moved together, and then one by one."""
        ranked = sorted(self._tried.values(), key=_LOSS, reverse=True)
        centred = ((each, self._centres(each.event)) for each in ranked if each.loss > -math.inf)
        for best, centres in islice((each for each in centred if each[1]), _IMPROVED):
            alone = ({place: high} for place in centres for high in (False, True))
            for sides in (*_telling(centres), *alone):
                event, tried = best.event, dict[float, Found]()
                for reach in _reaches(tried):
                    yield (changed := _ranged(event, centres, sides, reach))
                    tried[reach] = self._tried[changed]
                best = max(best, *tried.values(), key=_LOSS)

    def _centres(self, event: Outline) -> _Centres:
        places = [place for place, cell in enumerate(event.cells) if type(cell) is Between]
        if not 0 < len(places) <= _MOST_NUMBERS:
            return {}
        left, right = (
            [next(side.cell(*match, place))[1] for place in places]
            if (match := next(side.matches(event), None))
            else []
            for side in self._sides
        )
        return {
            place: (float(ours.offset), float(theirs.offset), _width(ours))
            for place, ours, theirs in zip(places, left, right, strict=False)
            if type(ours) is type(theirs) is Linear
        }


def _outline_of_shape(shape: Shape) -> Outline:
    if isinstance(shape, Raised):
        return _outline((shape,), ())
    return _outline(*take_apart(fill(shape, [math.inf] * MAX_CELLS), MAX_CELLS))


def _outline(form: Form, values: Iterable[object]) -> Outline:
    """The outputs that have these constants, and any numbers elsewhere."""

    def wanted(value: object) -> Hashable:
        if value is None or isinstance(value, bool | str):
            return value
        if is_number(value) and magnitude(value) < _LARGEST_CONSTANT:
            return round(value if type(value) is int else float(value), DECIMALS)
        return Between()

    cells = () if isinstance(form[0], Raised) else tuple(map(wanted, values))
    return Outline(plain_form(form), cells)


def _width(value: Linear) -> float:
    slopes = value.slopes.items()
    return float(sum(abs(slope) * n.family.width(float(n.parameter)) for n, slope in slopes))


def _telling(centres: _Centres) -> list[dict[int, bool]]:
    """For each input: whether a number that tells the two apart favours it by being high."""
    highs = {place: left > right for place, (left, right, _) in centres.items() if left != right}
    return [highs, {place: not high for place, high in highs.items()}] if highs else []


def _reaches(tried: dict[float, Found]) -> Iterator[float]:
    """Some far apart; then ever closer about the best, as a delta leaves little room."""
    yield from _REACHES
    for step in _STEPS:
        if not (best := max(tried, key=lambda reach: tried[reach].loss)):
            return
        yield from (best + step, best - step)


def _ranged(event: Outline, centres: _Centres, sides: dict[int, bool], reach: float) -> Outline:
    """`event`, with some numbers `reach` widths or more above both their centres, or below."""
    cells = list(event.cells)
    for place, high in sides.items():
        *both, width = centres[place]
        end = max(both) + reach * width if high else min(both) - reach * width
        end = round(end, min(_DIGITS - math.floor(math.log10(width)), DECIMALS))
        cells[place] = Between(low=end) if high else Between(high=end)
    return replace(event, cells=tuple(cells))
