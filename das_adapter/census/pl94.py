"""Counts the persons in the P.L. 94-171 summary files, from the rows of their blocks."""

import math
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import numpy as np

from das_adapter.census.build import Place, Tallies, assemble
from das_adapter.census.cells import BadField, geocode_part, person_count, whole_number
from das_adapter.census.frame import TYPES, Facts, read_facts, stated_frame
from das_adapter.census.histograms import Histograms
from das_adapter.census.layouts import PL94, SINGLE_RACES, Tier
from das_adapter.census.limits import MAX_PERSONS, check_size
from das_adapter.census.model import Census, Frame, Ints, Reading
from das_adapter.census.pl94_files import (
    FACT_FIELDS,
    HEADER,
    PLACE_FIELDS,
    POP100,
    SUMLEV,
    Delivery,
    Part,
    find_deliveries,
)
from dpcheck.errors import InputError
from stats.errors import InputError as TextError

_STATE_LEVEL, _BLOCK_LEVEL = 40, 750

# A segment opens with a table by race (P1 for all, P3 for adults) and then the same table for
# those who are not Hispanic (P2, P4), under a total and the Hispanic total.
_EVERYONE, _NOT_HISPANIC, _RACE_TABLE = 5, 78, 71
# Segment 3, since 2020, has the persons in each type of group quarters (P5) among its subtotals.
_QUARTERS_SEGMENT, _QUARTERS = 3, (7, 8, 9, 10, 12, 13, 14)


def _race_rows() -> list[int]:
    """Where the 63 races stand in a table by race, among its subtotals."""
    sizes = [math.comb(len(SINGLE_RACES), races) for races in range(1, len(SINGLE_RACES) + 1)]
    # Each group has a subtotal in front; the first two also have a grander total.
    gaps = [2, 2, 1, 1, 1, 1]
    ends = accumulate(map(sum, zip(sizes, gaps, strict=True)))
    return [row for end, size in zip(ends, sizes, strict=True) for row in range(end - size, end)]


_RACE_ROWS = _race_rows()
_CELLS = math.prod(attribute.size for attribute in PL94.attributes)


@dataclass(frozen=True)
class Blocks:
    """One state's blocks, by logical record number, and the population of its state row."""

    places: dict[int, Place]
    stated: int


def read_pl94(
    path: Path, down_to: str | None, encoding: str | None, *, frame: bool = False
) -> Census:
    """The census in the block rows. The other rows are sums of blocks, there or not."""
    tiers = PL94.tiers if frame and down_to is None else PL94.tiers_down_to(down_to, path)
    deliveries = find_deliveries(path, encoding)
    layout = f"the {deliveries[0][HEADER].year} P.L. 94-171 layout"
    try:
        return _census(path, tiers, deliveries, layout, frame=frame)
    except (InputError, TextError) as fault:
        raise InputError(f"{fault} (read as {layout})") from None


def _census(
    path: Path, tiers: Sequence[Tier], deliveries: list[Delivery], layout: str, *, frame: bool
) -> Census:
    states = [read_blocks(delivery[HEADER]) for delivery in deliveries]
    places = [place for blocks in states for place in blocks.places.values()]
    leaves = len({place[: len(tiers)] for place in places})
    check_size(path, leaves, _CELLS, "; stop at a higher level with --down-to", sparse=frame)
    counts = Histograms.stacked(list(map(_counts, deliveries, states)))
    if (persons := counts.values.sum(dtype=float)) > MAX_PERSONS:
        raise InputError(f"{path}: more than the limit of {MAX_PERSONS:,} persons")
    caveats = ["The summary files do not cross group quarters with race: there is no hhgq."]
    states_read = ", ".join(delivery[HEADER].state for delivery in deliveries)
    notes = [f"Read as {layout}, for {states_read}."]
    if (stated := sum(blocks.stated for blocks in states)) not in (0, persons):
        notes.append(
            f"The files' blocks hold {persons:,.0f} persons, and their state rows say "
            f"{stated:,}. Only the blocks are read."
        )
    stated_facts = _frame(deliveries, states) if frame else None
    tallies = Tallies(places, counts.on_demand(), frame=stated_facts)
    return assemble(PL94.format, tiers, PL94.attributes, tallies, caveats, Reading(tuple(notes)))


def _counts(delivery: Delivery, blocks: Blocks) -> Histograms:
    row_of = {record: row for row, record in enumerate(blocks.places)}
    entries = array("q"), array("q"), array("q")
    for record, histogram in histograms(delivery, blocks):
        cells = np.flatnonzero(histogram)
        entries[0].extend([row_of[record]] * len(cells))
        entries[1].extend(cells.tolist())
        entries[2].extend(histogram[cells].tolist())
    rows, cells, values = (np.array(entry, dtype=np.int64) for entry in entries)
    return Histograms.summed(rows, cells, values, (len(row_of), _CELLS))


def _frame(deliveries: Sequence[Delivery], states: Sequence[Blocks]) -> Frame:
    """The header's facts of each block, and a facility of each type that has persons there."""
    facts: list[Facts] = []
    facilities = []
    for delivery, blocks in zip(deliveries, states, strict=True):
        facts += _of_blocks(delivery[HEADER], blocks, FACT_FIELDS, read_facts).values()
        segment, none = delivery.get(_QUARTERS_SEGMENT), (0,) * (TYPES - 1)
        occupied = _of_blocks(segment, blocks, _QUARTERS, _occupied) if segment else {}
        facilities += [occupied.get(record, none) for record in blocks.places]
    return stated_frame(facts, np.array(facilities))


def _of_blocks(
    part: Part,
    blocks: Blocks,
    indices: Sequence[int],
    read: Callable[[Sequence[str]], tuple[int, ...]],
) -> dict[int, tuple[int, ...]]:
    found = {}
    for record, (line, fields) in part.numbered_rows():
        try:
            if record in blocks.places:
                found[record] = read([fields[index] for index in indices])
        except BadField as fault:
            raise part.file.error(line, str(fault)) from None
    return found


def _occupied(texts: Sequence[str]) -> tuple[int, ...]:
    return tuple(min(person_count("table P5", text, comma_groups=False), 1) for text in texts)


def read_blocks(header: Part) -> Blocks:
    """Every block that the geographic header lists, populated or not."""
    places: dict[int, Place] = {}
    lines: dict[Place, int] = {}
    stated = 0
    for record, (line, fields) in header.numbered_rows():
        try:
            level = person_count("SUMLEV", fields[SUMLEV], comma_groups=False)
            if level == _STATE_LEVEL:
                stated = whole_number(fields[POP100]) or 0
            elif level == _BLOCK_LEVEL:
                place = tuple(map(geocode_part, PL94.tiers, (fields[i] for i in PLACE_FIELDS)))
                if lines.setdefault(place, line) != line:
                    raise BadField(f"the same block as at line {lines[place]}")
                places[record] = place
        except BadField as fault:
            raise header.file.error(line, str(fault)) from None
    if not places:
        raise InputError(f"{header.file.path}: no block rows (summary level {_BLOCK_LEVEL})")
    return Blocks(places, stated)


def histograms(delivery: Delivery, blocks: Blocks) -> Iterator[tuple[int, Ints]]:
    """Each block's record number and its cells: voting age x Hispanic x race."""
    known = {record for record, _ in delivery[HEADER].numbered_rows()}
    # Most cells are zero, and a large state has 700,000 blocks to remember.
    everyone = {
        record: (np.flatnonzero(cells).astype(np.uint8).tobytes(), cells[cells > 0].tobytes())
        for record, _, cells in _by_origin_and_race(delivery[1], blocks, known)
    }
    for record, line, adults in _by_origin_and_race(delivery[2], blocks, known):
        where, values = everyone[record]
        children = -adults
        children[np.frombuffer(where, dtype=np.uint8)] += np.frombuffer(values, dtype=np.int64)
        if children.min() < 0:
            cause = f"more adults of some race than {delivery[1].file.path.name} has persons"
            raise delivery[2].file.error(line, cause)
        yield record, np.concatenate((children, adults))


def _by_origin_and_race(
    segment: Part, blocks: Blocks, known: set[int]
) -> Iterator[tuple[int, int, Ints]]:
    missing = set(blocks.places)
    for record, (line, fields) in segment.numbered_rows():
        try:
            if record not in known:
                raise BadField(f"LOGRECNO {record} is not in the geographic header")
            if record in missing:
                missing.remove(record)
                everyone, others = _races(fields, _EVERYONE), _races(fields, _NOT_HISPANIC)
                if (others > everyone).any():
                    raise BadField("more persons of some race are not Hispanic than there are")
                yield record, line, np.concatenate((others, everyone - others))
        except BadField as fault:
            raise segment.file.error(line, str(fault)) from None
    if missing:
        raise InputError(
            f"{segment.file.path}: no row for {len(missing):,} of the blocks in the geographic "
            f"header, such as LOGRECNO {min(missing)}; is the file cut short?"
        )


def _races(fields: Sequence[str], start: int) -> Ints:
    table = [
        0 if text == "0" else person_count(f"field {number}", text, comma_groups=False)
        for number, text in enumerate(fields[start : start + _RACE_TABLE], start + 1)
    ]
    races = np.array(table, dtype=np.int64)[_RACE_ROWS]
    if races.sum() != table[0]:
        raise BadField(f"the races sum to {races.sum()}, but field {start + 1} says {table[0]}")
    return races
