"""Joins the 1940 file's persons to their dwellings and counts both, as the DAS's reader does."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from das_adapter.census.build import Place, Tallies, assemble
from das_adapter.census.identifiers import RepeatedPersons
from das_adapter.census.layouts import IPUMS_1940
from das_adapter.census.limits import check_size
from das_adapter.census.model import Census, Ints, Reading
from das_adapter.census.records import KINDS, PERNUMS, VACANT, Records, read_records
from das_adapter.census.serials import SERIALS, SerialSet
from stats.tables.text import TextFile

SHAPE = tuple(attribute.size for attribute in IPUMS_1940.attributes)
CELLS = math.prod(SHAPE)
TRAITS = CELLS // SHAPE[0]
_PART_ENDS = tuple(accumulate((tier.digits or 0 for tier in IPUMS_1940.tiers), initial=0))

DISTRICTS_FROM_DATA = "The list of districts comes from the data, and is treated as public."


def read_1940(file: TextFile, down_to: str | None) -> Census:
    """The census in a 1940 file, whatever the order of its records."""
    tiers = IPUMS_1940.tiers_down_to(down_to, file.path)
    found = survey(file)
    warnings = found.repeats.warnings(["SERIAL", "PERNUM"])
    said = [DISTRICTS_FROM_DATA], Reading(tuple(_oddities(found)), tuple(warnings))
    return assemble(IPUMS_1940.format, tiers, IPUMS_1940.attributes, found.tallies, *said)


def place_of(geocode: int) -> Place:
    """A district's state, county and own code."""
    digits = str(geocode).zfill(_PART_ENDS[-1])
    return tuple(digits[start:end] for start, end in pairwise(_PART_ENDS))


@dataclass(frozen=True)
class Directory:
    """Every serial number's home, for files whose persons do not follow their H records.

    `entries` holds 0 for no household, else one more than an index into `homes`. At four bytes a
    possible serial, it takes at most 400 MB, and only the pages that are written to.
    """

    entries: NDArray[np.int32]
    homes: Ints


@dataclass(frozen=True)
class Survey:
    """What a full, checked reading of a file found. `geocodes` go with the rows of `tallies`."""

    tallies: Tallies
    geocodes: Ints
    serials: SerialSet
    directory: Directory | None
    announced: int
    in_vacant_units: int
    repeats: RepeatedPersons


def survey(file: TextFile) -> Survey:
    """Read a file in one pass if each person follows their household, and otherwise in two more."""
    try:
        return _survey(file, None)
    except _OutOfOrder:
        pass  # leave the handler first: it holds on to all that the first pass made
    return _survey(file, _directory(file))


def joined(file: TextFile, directory: Directory | None) -> Iterator[tuple[Records, Ints]]:
    """Each block of records, with the home (geocode x KINDS + kind) of every one of them."""
    serials, homes = np.array([-1]), np.array([-1])
    for records in read_records(file):
        if directory is not None:
            yield records, _looked_up(file, records, directory)
            continue
        # The last household of one block may have persons in the next.
        serials = np.concatenate((serials[-1:], records.serials[records.is_household]))
        homes = np.concatenate((homes[-1:], records.homes))
        latest = np.cumsum(records.is_household)
        if not np.array_equal(serials[latest], records.serials):
            raise _OutOfOrder
        yield records, homes[latest]


class _OutOfOrder(Exception):
    """A person's record is not under their household's."""


def _looked_up(file: TextFile, records: Records, directory: Directory) -> Ints:
    entries = directory.entries[records.serials]
    for row in np.flatnonzero(entries == 0)[:1]:
        cause = f"orphan person: no H record has SERIAL {records.serials[row]}"
        raise file.error(records.lines[row], f"{cause}; restore it, or remove its persons")
    return directory.homes[entries - 1]


def _directory(file: TextFile) -> Directory:
    entries = np.zeros(SERIALS, dtype=np.int32)
    numbers: dict[int, int] = {}
    seen = SerialSet()
    for records in read_records(file):
        _add_households(file, records, seen)
        entries[records.serials[records.is_household]] = _numbered(records.homes, numbers) + 1
        check_size(file.path, len(numbers) // KINDS, CELLS)
    return Directory(entries, np.array(list(numbers), dtype=np.int64))


def _numbered(keys: Ints, numbers: dict[int, int]) -> Ints:
    """Each key's number in `numbers`, to which new keys are added."""
    distinct, inverse = np.unique(keys, return_inverse=True)
    found = [numbers.setdefault(key, len(numbers)) for key in distinct.tolist()]
    return np.array(found, dtype=np.int64)[inverse]


def _add_households(file: TextFile, records: Records, seen: SerialSet) -> None:
    serials = records.serials[records.is_household]
    for row in np.flatnonzero(seen.add(serials))[:1]:
        line = records.lines[records.is_household][row]
        raise file.error(line, f"duplicate SERIAL {serials[row]}: an earlier H record has it too")


def _survey(file: TextFile, directory: Directory | None) -> Survey:
    row_of: dict[int, int] = {}
    table = np.zeros((0, CELLS + KINDS), dtype=np.int64)  # persons by cell, then dwellings by kind
    seen = SerialSet()
    announced = in_vacant_units = 0
    repeats, open_ended = RepeatedPersons(), [np.zeros(0, dtype=np.int64)]
    for records, homes in joined(file, directory):
        _add_households(file, records, seen)
        geocodes, kinds = np.divmod(homes, KINDS)
        rows = _numbered(geocodes, row_of)
        if len(row_of) > len(table):
            check_size(file.path, len(row_of), CELLS)
            table.resize((len(row_of) * 5 // 4, table.shape[1]), refcheck=False)
        columns = CELLS + kinds
        is_person = ~records.is_household
        columns[is_person] = kinds[is_person] % VACANT * TRAITS + records.traits
        np.add.at(table.reshape(-1), rows * table.shape[1] + columns, 1)
        announced += records.announced
        in_vacant_units += int(np.count_nonzero(kinds[is_person] == VACANT))
        open_ended.append(records.persons)
        if directory is None and len(records.serials):  # only the last household can go on
            persons = np.concatenate(open_ended)
            goes_on = persons // PERNUMS == records.serials[-1]
            repeats, open_ended = repeats.plus(persons[~goes_on]), [persons[goes_on]]
    repeats = repeats.plus(np.concatenate(open_ended))
    counts, units, vacant = np.split(table[: len(row_of)], [CELLS, CELLS + VACANT], axis=1)
    tallies = Tallies([place_of(geocode) for geocode in row_of], counts, units, vacant[:, 0])
    geocodes = np.array(list(row_of))
    return Survey(tallies, geocodes, seen, directory, announced, in_vacant_units, repeats)


def _oddities(found: Survey) -> Iterator[str]:
    counts, units = found.tallies.counts, found.tallies.units
    persons = counts.reshape(len(counts), -1, TRAITS).sum(axis=2)
    if found.announced > persons.sum():
        yield (
            f"The H records announce {found.announced:,} persons (NUMPREC), but the file has "
            f"{persons.sum():,}: it may be cut short."
        )
    if found.in_vacant_units:
        yield (
            f"{found.in_vacant_units:,} persons live in units marked vacant. As in the DAS, they "
            "count as household members, and the units as vacant."
        )
    if units is not None and (short := int((persons < units).any(axis=1).sum())):
        yield (
            f"{short:,} districts have fewer persons than occupied units of some type, which "
            "the DAS's bounds do not allow."
        )
