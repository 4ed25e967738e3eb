"""Writes the Microdata Detail Files of the 2018 DAS's 1940 run: a row a person, a row a unit."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import TextIO

import numpy as np

from das_adapter.census.ipums import TRAITS, place_of
from das_adapter.census.layouts import AGE_1940, CENHISP, GQTYPE_1940, RACE_1940
from das_adapter.census.model import Census, Ints
from dpcheck import __version__

PERSON_FILE = "MDF_PER.txt"
UNIT_FILE = "MDF_UNIT.txt"
PERSON_SCHEMA = "MPD1940"
UNIT_SCHEMA = "MUD1940"
_BUILD = "3.1.4"

# What the DAS does not protect, it fills with nines: QSPANX to CIT, and HHT to P75.
_PERSON_FILLER = "|".join(["9999"] * 9 + ["9"])
_UNIT_FILLER = "9|99|99|9|9|9|999|9|99|9|99|99|99|99"
_TRAIT_FIELDS = [
    "|".join(codes)
    for codes in product(*(v.attribute.codes for v in (AGE_1940, CENHISP, RACE_1940)))
]
# The Bureau's notes name the user and the machine. Ours keep their keys and withhold the values.
_WITHHELD = (
    "uid",
    "username",
    "Boot Time",
    "Start Time",
    "os_sysname",
    "host",
    "os_release",
    "os_version",
    "arch",
)


def write_mdf(folder: Path, census: Census, counts: Ints) -> None:
    """Write PERSON_FILE and UNIT_FILE. As in the DAS, persons are dealt to their units in turn.

    Without the hhgq bounds, a district may get persons of a type that it has no unit of. The DAS
    would lose them; here they get one new unit.
    """
    if census.units is None or census.vacant is None:
        raise ValueError("an MDF needs the census's numbers of units")
    by_type = counts.reshape(len(counts), -1, TRAITS)
    units = np.maximum(census.units, by_type.any(axis=2))
    with (
        _opened(folder / PERSON_FILE, int(counts.sum())) as person_file,
        _opened(folder / UNIT_FILE, int(units.sum() + census.vacant.sum())) as unit_file,
    ):
        next_id = 0
        for leaf, geocode in enumerate(census.leaves.codes):
            place = "|".join((_BUILD, *place_of(int(geocode))))
            for hhgq in np.flatnonzero(units[leaf]).tolist():
                ids = range(next_id, next_id := next_id + int(units[leaf, hhgq]))
                traits = by_type[leaf, hhgq]
                person_file.writelines(_person_lines(place, hhgq, ids, traits))
                unit_file.writelines(_unit_lines(place, hhgq, ids, int(traits.sum())))
            ids = range(next_id, next_id := next_id + int(census.vacant[leaf]))
            unit_file.writelines(_unit_lines(place, 0, ids, 0))


def _opened(path: Path, records: int) -> TextIO:
    """Open a file under its 13 lines of notes. They hold no time, so a seed repeats the bytes."""
    notes = [
        "Microdata Detail File, in the layout of the DAS's 1940 run.",
        "Created: -",
        f"Records: {records}",
        f"Command line: dpcheck {__version__}",
        *(f"{key}: -" for key in _WITHHELD),
    ]
    stream = path.open("w", encoding="ascii", newline="")
    stream.writelines(f"# {note}\n" for note in notes)
    return stream


def _person_lines(place: str, hhgq: int, ids: range, traits: Ints) -> Iterator[str]:
    record_type = 5 if hhgq else 3
    dealt = 0
    for trait in np.flatnonzero(traits).tolist():
        tail = f"{record_type}|99|9|{_TRAIT_FIELDS[trait]}|{_PERSON_FILLER}\n"
        for person in range(dealt, dealt := dealt + int(traits[trait])):
            turn, unit = divmod(person, len(ids))
            yield f"{PERSON_SCHEMA}|{place}|{ids[unit]}|{turn + 1}|{tail}"


def _unit_lines(place: str, hhgq: int, ids: range, persons: int) -> Iterator[str]:
    for position, unit_id in enumerate(ids):
        size = persons // len(ids) + (position < persons % len(ids))
        # RTYPE, GQTYPE, TEN and VACS
        if hhgq:
            status = f"4|{GQTYPE_1940.attribute.codes[hhgq]}|0|0"
        else:
            status = "2|0|9|0" if size else "2|0|0|9"
        yield f"{UNIT_SCHEMA}|{place}|{unit_id}|{status}|{size}|{_UNIT_FILLER}\n"
