"""Pairs in which one user's keys or rows grow past each number that the code or its arguments name.

A cap on what one user contributes may be missing, or too loose. Each length is sketched, and only
those that look dearer than all shorter ones are tested, so a cap that holds makes for few tests.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any

from dpcheck.constants import Coverage, Cutoff
from dpcheck.inputs.drafts import Draft, Drafter, Row
from dpcheck.privacy.neighbors import AddRemove, Number, Replace, is_number, magnitude
from dpcheck.report.candidates import Candidate, History
from dpcheck.search.pairs.screen import MEASURES, RUN_STEPS, Screen, Seen
from dpcheck.search.pairs.sketch import LOW
from dpcheck.setup.layouts import nesting

_LARGEST_CAP: Coverage[int] = 2_048  # a larger number is not taken for a cap on one user
_MOST_ITEMS: Coverage[int] = 5_000  # in one record, whose lists may hold lists
_LARGEST_CROWD = Cutoff(40_000, "thresholds on a user's keys too high to gather a crowd at")
_STEPS_PER_ITEM: Coverage[int] = 100  # that a sketch may take


def grown_pairs(screen: Screen, size: int, history: History) -> Iterator[Candidate]:
    """Pairs of `size` records, one of which has many different items, or one item many times."""
    drafter = screen.drafter
    if not (drafter.sized and drafter.whole_records):
        return
    depth, far = nesting(drafter.records.layout), drafter.palette.far
    if not depth:
        yield from _candidates(drafter, filter(None, [_different_rows(screen, size)]))
        return
    low = drafter.setup.relation.low
    growth, has_delta = _Growth(screen, size, depth), drafter.setup.delta is not None
    first: Any = low if is_number(low) and low > 0 else 0
    for start, step in ((first, 1), (far, 1), (far, 0)):
        grown, is_capped = list[Seen](), True
        for length in _lengths(drafter):
            if length**depth <= _MOST_ITEMS:
                grown += (news := growth.news(count(start, step), length))
                is_capped = not news
                yield from _candidates(drafter, news)
        # Each key may add very little to a delta, so growth that nothing stops is followed on.
        while has_delta and not is_capped and (length := 2 * length) ** depth <= _MOST_ITEMS:
            is_capped = not (news := growth.news(count(start, step), length))
            yield from _candidates(drafter, news)
        # Where a cap stops the growth, the user at that cap is the dearest in a crowd too.
        for seen in (grown[-1:] if is_capped else grown) if has_delta else ():
            yield from _candidates(drafter, _in_a_crowd(screen, seen, history))


class _Growth:
    """Sketches ever larger users, among `size` records in all, whose lists lie `depth` deep."""

    def __init__(self, screen: Screen, size: int, depth: int) -> None:
        self._screen, self._size, self._depth = screen, size, depth
        self._tested: list[Seen] = []
        self._most_tosses = 0

    def news(self, numbers: Iterator[Any], length: int) -> list[Seen]:
        """The pairs with such a user that look dearer than any before them."""
        screen, before = self._screen, len(self._tested)
        steps = RUN_STEPS + _STEPS_PER_ITEM * length**self._depth
        for rows in _one_user(screen.drafter, numbers, length, self._size):
            if seen := screen.sketch(rows, LOW, steps):
                # Where rare noise tells all, each further coin adds to delta, unseen by a sketch.
                log = screen.sketcher.run(seen.pair[0], LOW, steps) if seen.sketch.fault else None
                tosses = len(log.coins) if log else 0
                if _is_news(seen, self._tested) or tosses > self._most_tosses:
                    self._tested.append(seen)
                    self._most_tosses = max(self._most_tosses, tosses)
        return self._tested[before:]


def _lengths(drafter: Drafter) -> list[int]:
    """Just past each number; and past its double, as a delta may leave room for a few more."""
    constants = drafter.palette.constants
    named = (magnitude(each) for each in (1, *constants.numbers, *constants.sizes))
    caps = {math.ceil(each) for each in named if 1 <= each <= _LARGEST_CAP}
    return sorted({length for cap in caps for length in (cap + 1, 2 * cap + 1)})


def _one_user(
    drafter: Drafter, numbers: Iterator[Number], length: int, size: int
) -> Iterator[Draft]:
    """The user is removed; or is replaced by one with nothing, and by one with other items."""
    record, others = drafter.records.filled(numbers, length), drafter.row(drafter.plain(0))
    if isinstance(drafter.setup.relation, Replace):
        successors = drafter.plain(0, 0), drafter.records.filled(numbers, length)
        changes = [drafter.row(record, (each,)) for each in successors]
    else:
        changes = [drafter.towards(record, 0)]
    return ([change, *[others] * (size - 1)] for change in changes)


def _different_rows(screen: Screen, size: int) -> Seen | None:
    """Where neighbours differ in several rows, those are one user's. Each gets a key of its own."""
    drafter, relation = screen.drafter, screen.drafter.setup.relation
    assert isinstance(relation, AddRemove | Replace)
    own = min(int(relation.radius), _LARGEST_CAP)
    if own < 2:
        return None
    rows = [drafter.towards(drafter.plain(key), own + key) for key in range(own)]
    rows += [drafter.row(drafter.plain(0))] * (size - own)
    return screen.sketch(rows, LOW, RUN_STEPS + _STEPS_PER_ITEM * own)


def _in_a_crowd(screen: Screen, seen: Seen, history: History) -> Iterator[Seen]:
    """The same user, among so many like it that all its keys are about to pass the threshold.

    A key too many costs little delta while it is rare, but it costs epsilon there.
    """
    compared = (number for operands in seen.sketch.keys.values() for number in operands)
    threshold = max((x for x in compared if is_number(x) and x < math.inf), default=0)
    if threshold < 2:
        return
    if (items := math.floor(threshold) * seen.length) > _LARGEST_CROWD.at:
        history.skips.add(_LARGEST_CROWD)
        return
    user = seen.rows[0]
    rows = [*seen.rows, *[Row(user.left, user.left)] * (math.floor(threshold) - 1)]
    crowded = screen.sketch(rows, LOW, RUN_STEPS + _STEPS_PER_ITEM * items)
    if crowded and _is_news(crowded, [seen]):
        yield crowded


def _is_news(seen: Seen, tested: list[Seen]) -> bool:
    """Whether a sketch has a new fault, or is dearer by some measure than all that were tested."""
    if seen.sketch.fault and all(seen.sketch.fault != each.sketch.fault for each in tested):
        return True
    return any(
        seen.score(measure) > max((each.score(measure) for each in tested), default=0.0)
        for measure in MEASURES
    )


def _candidates(drafter: Drafter, chosen: Iterable[Seen]) -> Iterator[Candidate]:
    for seen in chosen:
        if drafter.setup.admits(*seen.pair):
            yield Candidate(drafter.setup, seen.pair, "light", seen.rows, trimmed=True)
