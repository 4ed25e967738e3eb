"""Puts what a reader has counted into the one order that every Census has."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from das_adapter.census.cells import code_key, code_order
from das_adapter.census.frame import merged_frame
from das_adapter.census.histograms import Counted, Histograms
from das_adapter.census.layouts import Tier
from das_adapter.census.model import Attribute, Census, Format, Frame, Ints, Level, Reading

# A unit's own code at each level below the root.
Place = tuple[str, ...]


@dataclass(frozen=True)
class Tallies(Counted):
    """Arrays with a row for each of `places`, which are distinct and in any order."""

    places: Sequence[Place]
    counts: Ints
    units: Ints | None = None
    vacant: Ints | None = None
    frame: Frame | None = None


def place_order(place: Place) -> tuple[tuple[bool, int, str, str], ...]:
    """The sort key of places."""
    return tuple(map(code_key, place))


def assemble(
    format: Format,
    tiers: Sequence[Tier],
    attributes: Sequence[Attribute],
    tallies: Tallies,
    caveats: Iterable[str],
    reading: Reading | None = None,
) -> Census:
    """The census of `tallies`, summed into the last of `tiers` if their places go deeper."""
    places = [place[: len(tiers)] for place in tallies.places]
    leaves = sorted(set(places), key=place_order)
    leaf_of = {place: leaf for leaf, place in enumerate(leaves)}
    rows = np.array([leaf_of[place] for place in places])
    held = tallies.histograms
    counts = Histograms.summed(rows[held.rows], held.cells, held.values, (len(leaves), held.width))
    units = None if tallies.units is None else _summed(tallies.units, rows)
    vacant = None if tallies.vacant is None else _summed(tallies.vacant, rows)
    levels = _levels(format, tiers, leaves)
    sha256 = _digest(levels, attributes, chain(counts.slabs(), (units, vacant)))
    reading = reading or Reading()
    said = (*caveats, *reading.notes)
    frame = tallies.frame and merged_frame(tallies.frame, rows)
    axes = tuple(attributes)
    return Census(
        format, levels, axes, counts.on_demand(), units, said, sha256, vacant, reading, frame
    )


def _summed(values: Ints, rows: Ints) -> Ints:
    total = np.zeros((rows.max() + 1, *values.shape[1:]), dtype=np.int64)
    if len(total) == len(values):
        total[rows] = values
    else:
        np.add.at(total, rows, values)
    return total


def _levels(format: Format, tiers: Sequence[Tier], leaves: Sequence[Place]) -> tuple[Level, ...]:
    is_own = format is Format.TABLE
    root, code = ("all", "all") if is_own else ("nation", "0")
    while root in (tier.name for tier in tiers):
        root += "_"
    levels = [Level(root, (code,), np.array([-1], dtype=np.int64), "", (code,))]
    above: dict[Place, int] = {(): 0}
    for depth, tier in enumerate(tiers, start=1):
        units = list(dict.fromkeys(place[:depth] for place in leaves))
        codes = tuple(_path(unit) if is_own else "".join(unit) for unit in units)
        parents = np.array([above[unit[:-1]] for unit in units], dtype=np.int64)
        parts = tuple(unit[-1] for unit in units)
        levels.append(Level(tier.name, codes, parents, tier.column, parts))
        above = {unit: index for index, unit in enumerate(units)}
    return tuple(levels)


def _path(place: Place) -> str:
    """Join a user's codes with slashes, quoting any that would make two places look alike."""
    plain = (not {"/", '"'} & set(part) for part in place)
    return "/".join(
        part if is_plain else json.dumps(part, ensure_ascii=False)
        for part, is_plain in zip(place, plain, strict=True)
    )


def _digest(
    levels: Sequence[Level], attributes: Sequence[Attribute], arrays: Iterable[Ints | None]
) -> str:
    outline = [
        [(level.name, [*map(code_order, level.parts)], level.parents.tolist()) for level in levels],
        [(attribute.name, [*map(code_order, attribute.codes)]) for attribute in attributes],
    ]
    digest = hashlib.sha256(json.dumps(outline).encode())
    for array in arrays:
        if array is not None:
            digest.update(np.ascontiguousarray(array, dtype="<i8").data)
    return digest.hexdigest()
