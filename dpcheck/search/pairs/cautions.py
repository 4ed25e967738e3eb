"""What a pass does not cover, and must warn of: outputs that only print differently, the order of
rows, and numbers in the code that no input has reached."""

from collections.abc import Iterable, Iterator
from itertools import product

from dpcheck.constants import Coverage, Cutoff, Neutral
from dpcheck.inputs.drafts import Draft, Row
from dpcheck.privacy.neighbors import AddRemove, Number, magnitude
from dpcheck.report.candidates import Candidate, Caution, History
from dpcheck.search.pairs.runs import agree
from dpcheck.search.pairs.screen import Screen
from dpcheck.search.pairs.sketch import HIGH, LOW, Sketcher

PRINTED = (
    "the outputs are equal as numbers, but print differently, as 3 and 3.0 do, or 0.0 and -0.0. "
    "Whoever sees the printed output can tell these inputs apart. Convert each number to one type "
    "before you release it, and add 0.0 to a float to drop the sign of a zero."
)
REORDERED = (
    "the claim fails on this pair, whose shared rows stand in another order. It holds only while "
    "both inputs keep one order of rows. Sort the rows first, or compute something that does not "
    "depend on their order."
)
UNREACHED = Cutoff(2**21, "sizes named in the code too long to try")
_BLOCKS: Coverage[tuple[int, ...]] = (1, 2, 4, 16, 64, 256)  # rows of each value, to be swapped
_LONGEST_BLOCK: Coverage[int] = 5_000  # that the code names
_MOST_NAMED: Coverage[int] = 4  # numbers of the code that are tried as a value, or as a length
_STEPS_PER_ROW: Coverage[int] = 200
_REORDERING_STEPS: Coverage[int] = 300_000
_REORDERED_TESTS: Coverage[int] = 2
_SKETCHED_STEPS: Coverage[int] = 20_000  # of a run on a pair that has been tested
_SHORTEST_POWER: Neutral[int] = 2**12  # of two, that is also named as a power


def note_printing(history: History, candidate: Candidate, outputs: tuple[str, str]) -> None:
    reason = f"with the same noisy values, one gives {outputs[0]} and the other {outputs[1]}"
    history.cautions.setdefault(PRINTED, Caution(PRINTED, reason, candidate))


def look_at_printing(history: History, sketcher: Sketcher, tested: Iterable[Candidate]) -> None:
    """Warn of the first of these pairs whose outputs are equal but print differently."""
    for candidate, luck in product(tested, (LOW, HIGH)):
        if PRINTED in history.cautions:
            return
        sketch = sketcher.sketch(candidate.pair, luck, _SKETCHED_STEPS)
        if sketch and sketch.printed:
            note_printing(history, candidate, sketch.printed)


def leave_untried(number: Number, history: History, what: str = "size") -> None:
    """Warn that the code names a size or a total beyond those that are tried."""
    history.skips.add(UNREACHED, what == "size")
    size = magnitude(number)
    whole = int(size)
    power = whole.bit_count() == 1 and whole >= _SHORTEST_POWER
    named = f"{whole:,}" + (f" (2**{whole.bit_length() - 1})" if power else "")
    message = (
        f"The code may act differently on longer inputs than were tried: it names a {what} of "
        f"{named}, which no test reached. To test such inputs, give --min-size or --pair."
    )
    history.cautions.setdefault(whole, Caution(message, f"no input that was tried reaches {whole}"))


def reordered_pairs(screen: Screen, history: History) -> Iterator[Candidate]:
    """Add-remove neighbours with their shared rows in another order, where that seems to matter."""
    drafter, setup = screen.drafter, screen.drafter.setup
    if not isinstance(setup.relation, AddRemove):
        return
    end, tested = screen.steps + _REORDERING_STEPS, 0
    for rows, others in _swapped_blocks(screen):
        if screen.steps > end or tested == _REORDERED_TESTS or REORDERED in history.warned:
            return
        named = [row._replace(name=key) for key, row in enumerate(rows)]  # for a dict
        swapped = named[others:] + named[:others]
        left, turned, right = (drafter.pair(each)[0] for each in (named, swapped, swapped[1:]))
        steps = _SKETCHED_STEPS + _STEPS_PER_ROW * len(rows)
        if drafter.fit(len(rows)) != len(rows) or not _order_matters(screen, left, turned, steps):
            continue
        sketches = (screen.sketcher.sketch((left, right), luck, steps) for luck in (LOW, HIGH))
        if any(x and (x.fault or x.total > 1) for x in sketches) and setup.admits(left, right):
            tested += 1
            yield Candidate(setup, (left, right), "light", caveat=REORDERED)


def _swapped_blocks(screen: Screen) -> Iterator[tuple[Draft, int]]:
    """So many rows of one value, and then as many of another; and where the second ones begin."""
    drafter = screen.drafter
    constants, far = drafter.palette.constants, drafter.palette.far
    values = [(far, -far), (0, far), (0, 1), *((0, x) for x in constants.thresholds[:_MOST_NAMED])]
    named = sorted(
        int(magnitude(x)) + 1 for x in constants.numbers if magnitude(x) < _LONGEST_BLOCK
    )
    sizes = (*_BLOCKS, *named[-_MOST_NAMED:], (screen.drafter.least + 1) // 2 + 1)
    records = {repr(both): both for both in (tuple(map(drafter.plain, x)) for x in values)}
    for size, (first, second) in product(sorted(set(sizes)), records.values()):
        if first != second:
            yield [Row(first, first)] * size + [Row(second, second)] * (size + 1), size


def _order_matters(screen: Screen, first: object, second: object, steps: int) -> bool:
    """Whether the same rows give another output, when every draw gets the same noise."""
    for luck in (LOW, HIGH):
        ours, theirs = (screen.sketcher.run(side, luck, steps) for side in (first, second))
        if ours and theirs and not agree(ours, theirs):
            return True
    return False
