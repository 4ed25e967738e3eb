"""Reads the 2020 P.L. 94-171 summary files: a geographic header and numbered segments."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import numpy as np

from das_adapter.census.build import Place, Tallies, assemble
from das_adapter.census.cells import BadField, geocode_part, person_count, whole_number
from das_adapter.census.layouts import PL94, SINGLE_RACES
from das_adapter.census.limits import MAX_LINE_BYTES, MAX_PERSONS, check_size
from das_adapter.census.model import Census, Ints
from dpcheck.errors import InputError
from stats.errors import InputError as TextError
from stats.tables.delimited import Row, Table, find_table

FILE_ID = "PLST"
HEADER = 0  # the geographic header's number among the segments
WIDTHS = {HEADER: 97, 1: 149, 2: 152, 3: 15}
_PART_NAMES = {HEADER: "geographic header", 1: "segment 1", 2: "segment 2", 3: "segment 3"}
_NEEDED = (HEADER, 1, 2)

_STATE_LEVEL, _BLOCK_LEVEL = 40, 750
_STUSAB, _SUMLEV, _SEGMENT, _POP100 = 1, 2, 3, 90
_LOGRECNO_IN_HEADER, _LOGRECNO_IN_SEGMENT = 7, 4
# Every record has this many numeric fields, so a row above the first with as many is no title.
_FEWEST_NUMBERS = 4
_PLACE_FIELDS = (12, 14, 32, 33, 34)

# A segment opens with a table by race (P1 for all, P3 for adults) and then the same table for
# those who are not Hispanic (P2, P4), under a total and the Hispanic total.
_EVERYONE, _NOT_HISPANIC, _RACE_TABLE = 5, 78, 71


def _race_rows() -> list[int]:
    """Where the 63 races stand in a table by race, among its subtotals."""
    sizes = [math.comb(len(SINGLE_RACES), races) for races in range(1, len(SINGLE_RACES) + 1)]
    # Each group has a subtotal in front; the first two also have a grander total.
    gaps = [2, 2, 1, 1, 1, 1]
    ends = accumulate(map(sum, zip(sizes, gaps, strict=True)))
    return [row for end, size in zip(ends, sizes, strict=True) for row in range(end - size, end)]


_RACE_ROWS = _race_rows()
_CELLS = math.prod(attribute.size for attribute in PL94.attributes)

# One state's files, by segment number.
Delivery = dict[int, Table]


@dataclass(frozen=True)
class Blocks:
    """One state's blocks, by logical record number, and the population of its state row."""

    places: dict[int, Place]
    stated: int


def open_part(path: Path, encoding: str | None) -> Table | None:
    """The table in `path`, if it is one of the summary files."""
    table = find_table(path, starts=_is_record, encoding=encoding, max_line_bytes=MAX_LINE_BYTES)
    return table if _is_record(table.first.fields) else None


def find_deliveries(path: Path, encoding: str | None) -> list[Delivery]:
    """The files of every state in a folder, or of the state that one file belongs to."""
    folder = path if path.is_dir() else path.parent
    states: dict[str, Delivery] = {}
    given = None if path.is_dir() else open_part(path, encoding)
    parts, faults = _parts_in(folder, encoding)
    for table in parts:
        if given is None or _state(table) == _state(given):
            delivery, number = states.setdefault(_state(table), {}), _number(table)
            if number in delivery:
                raise InputError(
                    f"{delivery[number].file.path} and {table.file.path} are both the "
                    f"{_PART_NAMES[number]} of {_state(table)}; move one out of the folder"
                )
            delivery[number] = table
    if not states:
        raise InputError(f"{folder} is a folder with no P.L. 94-171 files in it; name a data file")
    for state, delivery in states.items():
        if missing := [_PART_NAMES[number] for number in _NEEDED if number not in delivery]:
            cause = f"no readable file is the {' or '.join(missing)} of {state}"
            hint = faults[0] if faults else "the P.L. 94-171 files must be in one folder"
            raise InputError(f"{folder}: {cause}; {hint}")
    return [states[state] for state in sorted(states)]


def read_pl94(path: Path, down_to: str | None, encoding: str | None) -> Census:
    """The census in the block rows. The other rows are sums of blocks, there or not."""
    tiers = PL94.tiers_down_to(down_to, path)
    deliveries = find_deliveries(path, encoding)
    states = [read_blocks(delivery[HEADER]) for delivery in deliveries]
    leaves: dict[Place, int] = {}
    for blocks in states:
        for place in blocks.places.values():
            leaves.setdefault(place[: len(tiers)], len(leaves))
    check_size(path, len(leaves), _CELLS)
    counts = np.zeros((len(leaves), _CELLS), dtype=np.int64)
    for delivery, blocks in zip(deliveries, states, strict=True):
        for record, histogram in histograms(delivery, blocks):
            counts[leaves[blocks.places[record][: len(tiers)]]] += histogram
    if counts.sum(dtype=float) > MAX_PERSONS:
        raise InputError(f"{path}: more than the limit of {MAX_PERSONS:,} persons")
    caveats = ["The summary files do not cross group quarters with race: there is no hhgq."]
    if (stated := sum(blocks.stated for blocks in states)) not in (0, counts.sum()):
        caveats.append(
            f"The files' blocks hold {counts.sum():,} persons, and their state rows say "
            f"{stated:,}. Only the blocks are read."
        )
    return assemble(PL94.format, tiers, PL94.attributes, Tallies(list(leaves), counts), caveats)


def read_blocks(header: Table) -> Blocks:
    """Every block that the geographic header lists, populated or not."""
    places: dict[int, Place] = {}
    lines: dict[Place, int] = {}
    stated = 0
    for record, (line, fields) in numbered_rows(header):
        try:
            level = person_count("SUMLEV", fields[_SUMLEV], comma_groups=False)
            if level == _STATE_LEVEL:
                stated = whole_number(fields[_POP100]) or 0
            elif level == _BLOCK_LEVEL:
                place = tuple(map(geocode_part, PL94.tiers, (fields[i] for i in _PLACE_FIELDS)))
                if lines.setdefault(place, line) != line:
                    raise BadField(f"the same block as at line {lines[place]}")
                places[record] = place
        except BadField as fault:
            raise header.file.error(line, str(fault)) from None
    if not places:
        raise InputError(f"{header.file.path}: no block rows (summary level {_BLOCK_LEVEL})")
    return Blocks(places, stated)


def numbered_rows(table: Table) -> Iterator[tuple[int, Row]]:
    """The rows of one of the files, each with its logical record number."""
    number, seen = _number(table), set()
    for line, fields in table.preamble:
        if sum(map(str.isdigit, fields)) >= _FEWEST_NUMBERS:
            cause = f"the row does not start with {FILE_ID}, a state and a summary level"
            raise table.file.error(line, cause)
    for row in table.records(WIDTHS[number]):
        text = row.fields[_LOGRECNO_IN_HEADER if number == HEADER else _LOGRECNO_IN_SEGMENT]
        record = whole_number(text)
        if record is None or record in seen:
            cause = "not a number" if record is None else "used by an earlier row"
            raise table.file.error(row.line, f"LOGRECNO {text[:40]!r} is {cause}")
        seen.add(record)
        yield record, row


def histograms(delivery: Delivery, blocks: Blocks) -> Iterator[tuple[int, Ints]]:
    """Each block's record number and its cells: voting age x Hispanic x race."""
    known = {record for record, _ in numbered_rows(delivery[HEADER])}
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
    segment: Table, blocks: Blocks, known: set[int]
) -> Iterator[tuple[int, int, Ints]]:
    missing = set(blocks.places)
    for record, (line, fields) in numbered_rows(segment):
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


def _parts_in(folder: Path, encoding: str | None) -> tuple[list[Table], list[str]]:
    """The summary files in a folder, which may hold anything, and why others were unreadable."""
    try:
        paths = sorted(path for path in folder.iterdir() if path.is_file())
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    parts, faults = [], []
    for path in paths:
        try:
            if table := open_part(path, encoding):
                parts.append(table)
        except TextError as fault:
            faults.append(str(fault))
    return parts, faults


def _is_record(fields: Sequence[str]) -> bool:
    is_wide = len(fields) > _LOGRECNO_IN_HEADER
    return is_wide and fields[0] == FILE_ID and fields[_SUMLEV].isdigit()


def _state(table: Table) -> str:
    return table.first.fields[_STUSAB]


def _number(table: Table) -> int:
    """A file's segment number. A segment has 000 where the header has its summary level."""
    line, fields = table.first
    if whole_number(fields[_SUMLEV]) != 0:
        return HEADER
    number = whole_number(fields[_SEGMENT])
    if not number or number not in WIDTHS:
        raise table.file.error(line, f"unknown segment {fields[_SEGMENT][:40]!r}; expected 1 to 3")
    return number
