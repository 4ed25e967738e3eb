"""Pairs with NaN or an infinity in the place of a float that has no stated range."""

import math
from collections.abc import Iterator, Sequence
from itertools import count, product
from typing import Any

from dpcheck.constants import Coverage
from dpcheck.inputs.drafts import Draft, Drafter, Row
from dpcheck.inputs.spaces import Space, count_numbers
from dpcheck.privacy.neighbors import Replace
from dpcheck.report.candidates import Candidate, History
from dpcheck.search.pairs.screen import Screen
from dpcheck.search.pairs.sketch import HIGH, LOW

NOT_COVERED = (
    "the claim fails on this pair, so it holds for finite values at most. Clean such values first, "
    "or state a range; --non-finite makes this a finding."
)
_MOST_FIELDS: Coverage[int] = 8  # of a record, that are tried in turn
_TESTED: Coverage[int] = 2  # pairs for each value: the dearest, with faults of different kinds


def non_finite_pairs(
    screen: Screen, sizes: Sequence[int], history: History, counted: bool
) -> Iterator[Candidate]:
    """The dearest short pairs with each such value. Unless they are `counted`, one only warns."""
    setup = screen.drafter.setup
    for value in (math.nan, math.inf, -math.inf):
        drafts = (rows for size in sizes for rows in drafts_with(screen.drafter, value, size))
        sketches = (screen.sketch(*each) for each in product(drafts, (LOW, HIGH)))
        ranked = sorted(filter(None, sketches), key=lambda seen: -seen.score("total"))
        kinds = {seen.sketch.fault: seen for seen in ranked[::-1]}
        for seen in sorted(kinds.values(), key=lambda seen: (not seen.sketch.fault, seen.length))[
            :_TESTED
        ]:
            if NOT_COVERED not in history.warned and setup.admits(*seen.pair):
                yield Candidate(setup, seen.pair, "light", caveat="" if counted else NOT_COVERED)


def drafts_with(drafter: Drafter, value: float, size: int) -> Iterator[Draft]:
    """The value is in the record that changes, or beside it."""
    for number in (0, drafter.palette.far):
        plain = drafter.plain(number)
        for field in range(min(count_numbers(plain), _MOST_FIELDS)):
            odd = _with(drafter.records, plain, field, value)
            if repr(odd) == repr(plain):
                continue
            still, changed = Row(plain, plain), drafter.towards(plain, -drafter.palette.far)
            groups = [[Row(odd, odd), changed]]
            if drafter.whole_records:
                replaced = isinstance(drafter.setup.relation, Replace)
                groups.insert(
                    0, [drafter.row(odd, (plain,)) if replaced else drafter.towards(odd, 0)]
                )
            for group in groups:
                rows = group + [still] * (size - len(group))
                yield from (rows, rows[::-1]) if len(rows) == size else ()


def _with(space: Space, record: Any, field: int, value: float) -> Any:
    places = count()

    def change(space: Space, number: Any) -> Any:
        in_range = (space.low is None or value > 0) and (space.high is None or value < 0)
        return value if next(places) == field and space.layout is float and in_range else number

    return space.mapped(record, change)
