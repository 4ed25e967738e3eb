"""Pairs that step across a boundary, wherever the code names one or a bisection finds one.

Between two inputs whose runs go different ways there is a boundary, however it is computed. It may
be one that only floats have, as where every weight underflows and a division fails.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import islice, pairwise, product
from typing import Any

from dpcheck.constants import Coverage, Cutoff
from dpcheck.inputs.code_constants import LARGEST_VALUE
from dpcheck.inputs.drafts import Draft, Drafter, Row
from dpcheck.inputs.spaces import GRID
from dpcheck.privacy.neighbors import Number
from dpcheck.report.candidates import History
from dpcheck.search.pairs.cautions import UNREACHED, leave_untried
from dpcheck.search.pairs.runs import Key
from dpcheck.search.pairs.screen import RUN_STEPS, Screen
from dpcheck.search.pairs.sketch import LOW
from dpcheck.setup.layouts import nesting
from dpcheck.setup.options import LARGEST_SIZE

_CUT_SHORT = Cutoff(None, "searches for boundaries cut short")
_VALUE_STEPS: Coverage[int] = 400_000  # for all the bisections of values
# Inputs are made as long as one run can be in so many steps. A boundary between two lengths is
# rare, and so is a long size in the code; each gets so much more.
_LONG_RUN_STEPS: Coverage[int] = 250_000
_UNDERFLOW_STEPS: Coverage[int] = 1_500_000  # in place of that, where weights may underflow
_RARE_STEPS: Coverage[int] = 12_000_000
_STEPS_PER_ROW: Coverage[int] = 100  # that a run may take at a size that the code names
_LATE_STEPS_PER_ROW: Coverage[int] = 300  # of all the sketches that begin after idle rows
_SHORTEST_LONG: Coverage[int] = 64
_GROWTH: Coverage[int] = 16  # from one value of the grid to the next
_TAIL: Coverage[int] = 12  # rows of a draft that come after idle ones
_TAILS: Coverage[int] = 2  # corners that are tried there
_HUGE_SIZES: Coverage[tuple[int, ...]] = (2, 4, 8, 16, 64)


def look_across_values(screen: Screen, size: int, history: History) -> None:
    """Sketch steps across the values at which a run changes course: of all records, or of one."""
    drafter, end = screen.drafter, screen.steps + _VALUE_STEPS
    zero, unit = drafter.plain(0), drafter.palette.unit
    powers = [float(_GROWTH**n) for n in range(int(math.log(LARGEST_VALUE.at, _GROWTH)))]
    finest = 2.0 ** math.floor(math.log2(unit)) / GRID

    def drafts(value: Number, place: int | None) -> Iterator[Draft]:
        record = drafter.plain(value)
        for sign in (1, -1):
            row = drafter.towards(record, value + sign * unit, sign)
            rows = [row if place in (None, i) else Row(zero, zero) for i in range(size)]
            yield drafter.settled(rows)
        if place is None:
            yield from drafter.corners(size, value)

    for place in dict.fromkeys((None, 0, size - 1)):

        def ways(value: float, place: int | None = place) -> frozenset[Key] | None:
            rows = next(drafts(value, place))
            return _ways(screen, rows, RUN_STEPS) if screen.steps < end else None

        grid = [*(-power for power in powers[::-1]), 0.0, *powers]
        for value in dict.fromkeys((*drafter.palette.marks, *_boundaries(ways, grid, finest))):
            for rows in drafts(value, place) if screen.steps < end else ():
                screen.look(rows)
    history.skips.add(_CUT_SHORT, screen.steps >= end)


def look_at_huge_values(screen: Screen) -> None:
    """Sketch sums of the code's huge constants, which rounding may move too far."""
    drafter = screen.drafter
    huge = drafter.palette.constants.huge if drafter.whole_records else ()
    for value, other in product(huge, repeat=2):
        record = drafter.plain(value)
        for size in map(drafter.fit, _HUGE_SIZES):
            rows = [Row(record, record)] * (size - 1)
            for count in dict.fromkeys((0, 1, size // 2)):
                mixed = [drafter.row(drafter.plain(other))] * count + rows[count:]
                screen.look([*mixed, drafter.towards(record, other)])
                screen.look([drafter.towards(record, other), *mixed[::-1]])


def long_drafts(screen: Screen, history: History) -> Iterator[tuple[Draft, int]]:
    """Corners at each size that the code names or changes course at, and the steps of a run."""
    drafter = screen.drafter
    end, steps = screen.steps + _RARE_STEPS, _LONG_RUN_STEPS
    if drafter.palette.constants.exponential and history.has_few_draws():
        end, steps = end + _RARE_STEPS * 2, _UNDERFLOW_STEPS
    for inner in (False, True)[not drafter.sized : 1 + (nesting(drafter.records.layout) > 0)]:
        most = drafter.most if drafter.most is not None and not inner else math.inf
        named = [size for size in drafter.palette.constants.sizes if 2 < size < most]
        places = [(size + 1, 0) for size in named] + list(
            _size_boundaries(screen, inner, most, steps)
        )
        places += [(more, 0) for size in named for more in (2 * size + 1, size, size + 2)]
        for size, value in dict.fromkeys(places):
            if size > most or size > UNREACHED.at or screen.steps > end:
                if size - 1 in named:
                    leave_untried(size - 1, history)
                continue
            for rows in _corners(drafter, size, value, inner):
                if screen.steps <= end:
                    yield rows, max(_STEPS_PER_ROW * size, 2 * steps)


def late_drafts(screen: Screen, history: History) -> Iterator[tuple[Draft, int]]:
    """Drafts that begin just after each size that the code names, and the steps of a run."""
    end, most = screen.steps + _RARE_STEPS, screen.drafter.most or math.inf
    for size in screen.drafter.palette.constants.sizes if screen.drafter.sized else ():
        if not _TAIL < size < most - _TAIL - 2:
            continue
        if screen.steps + _LATE_STEPS_PER_ROW * size > end:
            leave_untried(size, history)
            continue
        for rows in _after_idle_rows(screen, size + 2):
            yield rows, max(_STEPS_PER_ROW * size, RUN_STEPS)


def _after_idle_rows(screen: Screen, size: int) -> Iterator[Draft]:
    """Short drafts that begin only after so many rows which are too low or too high to matter.

    A loop that most values end early then comes to the round that the code names.
    """
    drafter = screen.drafter
    anchor, far = drafter.anchor, drafter.palette.far
    for idle in (drafter.plain(-far), drafter.plain(far)):
        tails = islice(drafter.corners(_TAIL, anchor), _TAILS)
        for tail in screen.steered(_TAIL) if drafter.dense else tails:
            yield [*[Row(idle, idle)] * size, *tail]


def _corners(drafter: Drafter, size: int, value: Number, inner: bool) -> Iterator[Draft]:
    if inner:
        return drafter.corners(drafter.fit(2), value, size)
    return drafter.corners(drafter.fit(size), value)


def _size_boundaries(
    screen: Screen, inner: bool, most: float, steps: int
) -> Iterator[tuple[int, Number]]:
    """Each size at which a run on equal values first changes course, with that value."""
    drafter = screen.drafter
    far, end = drafter.palette.far, screen.steps + _RARE_STEPS
    for value in {repr(drafter.plain(each)): each for each in (1, far, -far, 0)}.values():

        def ways(size: float, value: Number = value) -> frozenset[Key] | None:
            if screen.steps > end:
                return None
            record = drafter.plain(value, int(size) if inner else None)
            rows = [Row(record, record)] * drafter.fit(2 if inner else int(size))
            return _ways(screen, rows, 2 * steps)

        before = screen.steps
        ways(_SHORTEST_LONG)
        allowed = steps if value == 0 else _LONG_RUN_STEPS // 4  # the longest run is made once
        longest = _SHORTEST_LONG * allowed // (screen.steps - before + 1)
        grid = sorted(
            {min(size, most, longest, LARGEST_SIZE) for size in (4, _SHORTEST_LONG, longest)}
        )
        sizes = _boundaries(ways, grid, 1)
        yield from ((int(size), value) for size in islice(sizes, _SHORTEST_LONG))


def _ways(screen: Screen, rows: Draft, most: int) -> frozenset[Key] | None:
    log = screen.sketcher.run(screen.drafter.left(rows), LOW, most)
    return frozenset(log.keys) if log else None


def _boundaries(
    ways: Callable[[float], frozenset[Key] | None], grid: Sequence[Any], finest: float
) -> Iterator[float]:
    """The points on each side of where a way is first taken or left, between those of `grid`."""
    ways = cache(ways)
    for start, stop in sorted(pairwise(grid), key=lambda span: min(map(abs, span))):
        first, last = ways(start), ways(stop)
        for key in sorted(first ^ last, key=repr) if first is not None and last is not None else ():
            low, high = start, stop
            while high - low > finest:
                middle = low + (high - low) / finest // 2 * finest
                if (found := ways(middle)) is None or not low < middle < high:
                    break
                low, high = (
                    (middle, high) if (key in found) == (key in (first or ())) else (low, middle)
                )
            else:
                yield from (high, low)
