"""Puts what a reader has counted into the one order that every Census has."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from das_adapter.census.cells import code_key, code_order
from das_adapter.census.frame import merged_frame
from das_adapter.census.histograms import Histograms, LazyCounts
from das_adapter.census.layouts import Tier
from das_adapter.census.model import Attribute, Census, Format, Frame, Ints, Level, Reading
from das_adapter.census.places import Place, Places

__all__ = ["Place", "Tallies", "assemble", "place_order"]


@dataclass(frozen=True)
class Tallies(LazyCounts):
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
    levels, rows = Places.of(tallies.places, len(tiers)).tree(format, tiers)
    counts, frame, leaves = tallies.histograms, tallies.frame, levels[-1].size
    if leaves < len(rows):
        counts = Histograms.summed(
            rows[counts.rows], counts.cells, counts.values, (leaves, counts.width)
        )
    if (rows != np.arange(len(rows))).any():
        counts = counts.take(np.argsort(rows)) if leaves == len(rows) else counts
        frame = frame and merged_frame(frame, rows)
    units = None if tallies.units is None else _summed(tallies.units, rows)
    vacant = None if tallies.vacant is None else _summed(tallies.vacant, rows)
    reading = reading or Reading()
    said = (*caveats, *reading.notes)
    axes = tuple(attributes)
    return _Assembled(
        format, levels, axes, counts.on_demand(), units, said, "", vacant, reading, frame
    )


class _Assembled(Census):
    """A census that is hashed when first asked, since that goes through every empty cell too."""

    @property
    def sha256(self) -> str:
        held = vars(self)
        if not held["sha256"]:
            arrays = chain(self.histograms.slabs(), (self.units, self.vacant))
            held["sha256"] = _digest(self.levels, self.attributes, arrays)
        return str(held["sha256"])

    @sha256.setter
    def sha256(self, known: str) -> None:
        vars(self)["sha256"] = known


def _summed(values: Ints, rows: Ints) -> Ints:
    total = np.zeros((rows.max() + 1, *values.shape[1:]), dtype=np.int64)
    if len(total) == len(values):
        total[rows] = values
    else:
        np.add.at(total, rows, values)
    return total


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
