"""What the 2020 algorithm takes as known of each leaf, and what is assumed where data lacks it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from das_adapter.census.cells import BadField, person_count, whole_number
from das_adapter.census.histograms import with_fields
from das_adapter.census.model import (
    HHGQ,
    NO_PLACE,
    NO_TRIBAL_AREA,
    Census,
    Format,
    Frame,
    Ints,
    geoid,
)
from dpcheck.errors import InputError

TYPES = 8  # housing units, and seven kinds of group quarters
UNIT_CAP = 99_999  # the most persons that the 2020 DAS allows for each unit
# The names of a block's facts in the Bureau's geographic reference file and in its summary files.
COLUMNS = (("HU100",), ("PLACEFP", "PLACE"), ("COUSUBFP", "COUSUB"), ("AIANNHCE", "AIANHH"))
# A table that has been joined from several sources may have an area under any of these names.
AREA_COLUMNS = (
    ("PLACEA", *COLUMNS[1]),
    ("COUSUBA", *COLUMNS[2], "COUNTY_SUBDIVISION"),
    ("AIANHHA", *COLUMNS[3]),
)
UNKNOWN = -1
_NO_AREAS = (NO_PLACE, NO_PLACE, NO_TRIBAL_AREA)
_NO_VALUE = ("", "NA")

NO_HOUSING = "The data has no numbers of housing units, so nothing bounds persons by them."

# Housing units, place, county subdivision and tribal area.
Facts = tuple[int, ...]


def read_facts(texts: Sequence[str]) -> Facts:
    """A block's facts from its fields under `COLUMNS`, of which any may be blank."""
    housing, *codes = texts
    facts = [UNKNOWN]
    if housing not in _NO_VALUE:
        facts = [person_count(COLUMNS[0][0], housing, comma_groups=False)]
    for (name, _), text, none in zip(COLUMNS[1:], codes, _NO_AREAS, strict=True):
        code = none if text in _NO_VALUE else whole_number(text)
        if code is None or code > none:
            raise BadField(f"{name} is {text[:40]!r}, not a {len(str(none))}-digit code")
        facts.append(code or none)
    return tuple(facts)


def stated_frame(facts: Sequence[Facts] | Ints, facilities: Ints | None = None) -> Frame:
    """The frame of some blocks. Housing units count if all have a number, and not all 0."""
    housing, *areas = np.array(facts, dtype=np.int64).T
    units = np.zeros((len(facts), TYPES), dtype=np.int64)
    if counted := bool(housing.min() > UNKNOWN and housing.any()):
        units[:, 0] = housing
    if facilities is not None:
        units[:, 1:] = facilities
    return Frame(units, areas[0], areas[1], areas[2], counted)


def merged_frame(frame: Frame, rows: Ints) -> Frame:
    """With row r moved to `rows[r]`. Only a leaf that is one block lies in one area."""
    units = np.zeros((rows.max() + 1, TYPES), dtype=np.int64)
    np.add.at(units, rows, frame.units)
    if len(units) < len(rows):
        return _without_areas(units, counted=frame.counted)
    order = np.argsort(rows)
    areas = frame.place[order], frame.subdivision[order], frame.tribal_area[order]
    return Frame(units, *areas, frame.counted)


def type_index(census: Census) -> Ints:
    """The hhgq type of each cell. Without the Bureau's hhgq, everybody is in a household."""
    axis = None if census.format is Format.TABLE else census.axis(HHGQ)
    if axis is None:
        return np.zeros(census.cells, dtype=np.int64)
    return np.unravel_index(np.arange(census.cells), census.shape)[axis].astype(np.int64)


def framed(census: Census, source: object) -> Census:
    """`census` with a whole frame: the fewest units that hold its persons, where it states none."""
    frame = census.frame or _own_frame(census)
    persons, units = census.histograms.margin(type_index(census)), frame.units.copy()
    if persons.shape[1] > 1:
        units[:, 1:] = np.maximum(units[:, 1:], persons[:, 1:] > 0)
        if not frame.counted:
            units[:, 0] = (persons[:, 0] > 0) | ~units.any(axis=1)
        elif (crowded := np.flatnonzero(persons[:, 0] > UNIT_CAP * units[:, 0])).size:
            level, leaf = census.leaves, crowded[0]
            raise InputError(
                f"{source}: {level.name} {geoid(level.name, level.codes[leaf])} has "
                f"{persons[leaf, 0]:,} persons in households, but {units[leaf, 0]:,} housing units"
            )
    elif frame.counted:
        units[(persons[:, 0] > UNIT_CAP * units[:, 0]) & ~units[:, 1:].any(axis=1), -1] = 1
    else:
        units[:, 0] = 1
    frame = replace(frame, units=units)
    caveats = [caveat for caveat in census.caveats if caveat != NO_HOUSING]
    caveats += _assumptions(census, frame, has_types=persons.shape[1] > 1)
    return with_fields(census, frame=frame, caveats=tuple(caveats))


def _own_frame(census: Census) -> Frame:
    if census.units is None or census.format is Format.TABLE:
        return _without_areas(np.zeros((census.leaves.size, TYPES), np.int64), counted=False)
    units = census.units.copy()
    units[:, 0] += 0 if census.vacant is None else census.vacant
    return _without_areas(units, counted=True)


def _without_areas(units: Ints, *, counted: bool) -> Frame:
    place, subdivision, tribal_area = (np.full(len(units), none) for none in _NO_AREAS)
    return Frame(units, place, subdivision, tribal_area, counted)


def _assumptions(census: Census, frame: Frame, *, has_types: bool) -> Iterator[str]:
    leaf = census.leaves.name.replace("_", " ")
    if census.format is Format.TABLE:
        yield "A table of your own has no housing units or hhgq, so nothing bounds persons by them."
    elif not has_types:
        where = "with housing units or group quarters" if frame.counted else "that is listed"
        yield (
            "Without hhgq, everybody is taken to live in a household, and any "
            f"{leaf} {where} may get persons."
        )
        if frame.counted:
            yield (
                f"A {leaf} that has persons and no housing unit is taken to have group quarters, "
                "and that is treated as public."
            )
    elif not frame.counted:
        yield (
            "The data has no numbers of housing units or group quarters, so the fewest are "
            f"assumed: one of each hhgq type that has persons in a {leaf}. Which types a {leaf} "
            "has is thus treated as public."
        )
    elif census.units is None:
        yield (
            "The data has no numbers of group quarters, so the fewest are assumed: one of each "
            f"type that has persons in a {leaf}. Like housing units, they are treated as public."
        )
    areas = frame.place, frame.subdivision, frame.tribal_area
    has_areas = any((codes != none).any() for codes, none in zip(areas, _NO_AREAS, strict=True))
    if census.leaves.name == "block" and not has_areas:
        yield "The data names no places or tribal areas, so none shapes the spine."
