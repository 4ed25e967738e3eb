"""Every pair over a small domain: a few numbers, and inputs as long as the work allows."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

from dpcheck.constants import Coverage
from dpcheck.inputs.drafts import GONE, Draft, Drafter, Row
from dpcheck.inputs.spaces import count_numbers
from dpcheck.privacy.neighbors import Number, Replace

# How many numbers a domain has. With one, the change visits each place of a long input.
WIDTHS: Coverage[tuple[int, ...]] = (1, 2, 3, 5, 9)
_POWERS: Coverage[list[int]] = [2**power for power in range(8)]
_LONGEST: Coverage[int] = 160
_MOST_STEPPED: Coverage[int] = 4  # numbers of a record that move in every combination


def small_drafts(drafter: Drafter, sizes: Sequence[int]) -> Iterator[Draft]:
    """All drafts of each domain and each of `sizes`, those that are least work first."""
    palette = drafter.palette
    numbers = list(dict.fromkeys((0, palette.far, -palette.far, 1, *palette.marks, -1, 2)))
    levels = []
    for width in WIDTHS:
        still, changed = rows_over(drafter, numbers[:width])
        for size in sizes:
            few = min(size, 64)  # beyond which the count only has to be huge
            if drafter.dense:
                count = (len(still) + len(changed)) ** few
            else:
                count = size * len(changed) * len(still) ** (few - 1)
            levels.append((count * (size + 8), still, changed, size))
    for _, still, changed, size in sorted(levels, key=lambda level: level[0]):
        yield from all_drafts(drafter, still, changed, size)


def striped_drafts(drafter: Drafter) -> Iterator[Draft]:
    """Long drafts of two kinds of row: a stretch of each, repeated. Counts are powers of 2."""
    far, tie = drafter.palette.far, drafter.plain(drafter.anchor)
    if drafter.dense:
        kinds = [drafter.towards(tie, 0, share) for share in (1, -1)]
    else:
        kinds = [drafter.towards(drafter.plain(value), -value) for value in (far, -far)]
    counts = [
        (a, b, n) for a, b, n in product(_POWERS, repeat=3) if a >= b and (a + b) * n <= _LONGEST
    ]
    for first, second, repeats in sorted(counts, key=lambda each: (each[0] + each[1]) * each[2]):
        for one, other in (kinds, kinds[::-1]):
            yield drafter.settled(([one] * first + [other] * second) * repeats)


def rows_over(drafter: Drafter, numbers: Sequence[Number]) -> tuple[list[Row], list[Row]]:
    """The rows that are made of these numbers: those that are alike on both sides, and the rest."""
    records, changed = drafter.records.small(numbers), list[Row]()
    moves: list[tuple[Any, ...]]
    for place, record in enumerate(records):
        if isinstance(drafter.setup.relation, Replace):
            moves = [(other,) for other in (records[:place] if records[1:] else [drafter.plain(1)])]
        elif drafter.whole_records:
            moves = [(GONE,)]
        else:
            moves = list(product((1, -1, 0), repeat=min(count_numbers(record), _MOST_STEPPED)))[:-1]
        rows = {repr(row.right): row for row in (drafter.row(record, move) for move in moves)}
        changed += rows.values() if not drafter.dense else [drafter.row(record, m) for m in moves]
    return [Row(record, record) for record in records], changed


def all_drafts(
    drafter: Drafter, still: list[Row], changed: list[Row], size: int
) -> Iterator[Draft]:
    """Every draft of this size in which one row changes; or any do, if all may at once."""
    if not changed or not size:
        return
    if drafter.dense:
        yield from product(changed + still, repeat=size)
        return
    for others in product(still, repeat=size - 1):
        for row, place in product(changed, range(size)):
            yield (*others[:place], row, *others[place:])
