"""A census as the DAS sees it: a tree of geographic units, and a histogram for each leaf."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from das_adapter.census.histograms import LazyCounts
from dpcheck.display import Displayed

Ints = NDArray[np.int64]

# The names that every census format gives its attributes. A user's table keeps its own.
HHGQ = "hhgq"
VOTING_AGE = "voting_age"
HISPANIC = "hispanic"
RACE = "race"
# The Bureau's codes for a block that lies in no place or county subdivision, and no tribal area.
NO_PLACE, NO_TRIBAL_AREA = 99_999, 9_999
_TRACT_CODE, _BLOCK_CODE = 11, 16  # digits


class Format(StrEnum):
    """Whose geography and attributes a census has."""

    IPUMS_1940 = "ipums-1940"
    PPMF = "ppmf"
    PL94 = "pl94-171"
    PL94_PART = "pl94-171-part"  # its geography, with fewer attributes than P1 to P4 determine
    TABLE = "table"


@dataclass(frozen=True)
class Attribute:
    """One axis of the histogram.

    `labels` name its values for a reader; `codes` spell the same values in the input's `column`.
    """

    name: str
    labels: tuple[str, ...]
    column: str
    codes: tuple[str, ...]

    @property
    def size(self) -> int:
        """The number of values."""
        return len(self.labels)


def describe_values(attributes: Iterable[Attribute], values: Iterable[int]) -> str:
    """Name one value of each attribute, as in `hhgq=household, race=White`."""
    pairs = zip(attributes, values, strict=True)
    named = (f"{attribute.name}={attribute.labels[value]}" for attribute, value in pairs)
    return ", ".join(named) or "total"


def geoid(level: str, code: str) -> str:
    """The code by which a unit is published, and named in messages.

    A block's code in the DAS has its block group's digit twice, and its GEOID has it once.
    """
    is_block = level == "block" and len(code) == _BLOCK_CODE and code.isdigit()
    return code[:_TRACT_CODE] + code[_TRACT_CODE + 1 :] if is_block else code


@dataclass(frozen=True, eq=False)
class Level:
    """The units of one geographic level, in sorted order, so that siblings are adjacent.

    `codes` are whole geocodes, unique in the level; `parts` are their last pieces, as spelled in
    the input's `column`. `parents` index the level above and never decrease. The root level has
    one unit, whose parent is -1, and its `column` is empty.
    """

    name: str
    codes: tuple[str, ...]
    parents: Ints
    column: str
    parts: tuple[str, ...]

    @property
    def size(self) -> int:
        """The number of units."""
        return len(self.codes)


@dataclass(frozen=True)
class Reading:
    """How a file was understood. Every command shows the `notes` and the `warnings`.

    `count_column` says how many persons a row stands for. In a table without one, each row was
    taken as one person, and `unread_columns` might have said otherwise.
    """

    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    count_column: str | None = None
    unread_columns: tuple[str, ...] = ()

    def after(self, first: "Reading") -> "Reading":
        """This reading, with the notes and warnings of an earlier step in front."""
        notes, warnings = (*first.notes, *self.notes), (*first.warnings, *self.warnings)
        return replace(self, notes=notes, warnings=warnings)


@dataclass(frozen=True, eq=False)
class Frame:
    """What the 2020 algorithm takes as public about each leaf.

    `units` is leaves x 8: housing units, vacant ones too, and then group quarters by type. The
    housing units are assumed unless `counted`. The others are the Bureau's codes for its areas.
    """

    units: Ints
    place: Ints
    subdivision: Ints
    tribal_area: Ints
    counted: bool

    @property
    def inhabitable(self) -> NDArray[np.bool_]:
        """Whether each leaf has somewhere to live."""
        return np.asarray(self.units.any(axis=1))

    @property
    def sha256(self) -> str:
        """A hash of the content."""
        table = np.column_stack([self.units, self.place, self.subdivision, self.tribal_area])
        return hashlib.sha256(table.astype("<i8").tobytes() + bytes([self.counted])).hexdigest()


@dataclass(frozen=True, eq=False)
class Census(LazyCounts, Displayed):
    """Confidential counts, with what is taken as public about them.

    `levels` run from the root to the leaves. `counts` is leaves x cells, the cells in C order over
    `attributes`. `units` is leaves x hhgq values, the number of occupied housing units and group
    quarters, and `vacant` is each leaf's number of empty housing units; both are None where the
    input does not have them. `caveats` are sentences for the report, the notes of `reading`
    among them. `sha256` is of the content, so it is the same however the file was saved or ordered.
    Only a census that was read for the 2020 algorithm has a `frame`, which has a hash of its own.
    """

    format: Format
    levels: tuple[Level, ...]
    attributes: tuple[Attribute, ...]
    counts: Ints
    units: Ints | None
    caveats: tuple[str, ...]
    sha256: str
    vacant: Ints | None = None
    reading: Reading = Reading()
    frame: Frame | None = None

    @property
    def leaves(self) -> Level:
        """The lowest level."""
        return self.levels[-1]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one unit's histogram."""
        return tuple(attribute.size for attribute in self.attributes)

    @property
    def cells(self) -> int:
        """The number of cells in one unit's histogram."""
        return math.prod(self.shape)

    def axis(self, name: str) -> int | None:
        """The position of the attribute called `name`, or None if there is none."""
        names = [attribute.name for attribute in self.attributes]
        return names.index(name) if name in names else None

    def ancestors(self, depth: int) -> Ints:
        """For each leaf, the index of the unit that holds it in `levels[depth]`."""
        index = np.arange(self.leaves.size, dtype=np.int64)
        for level in reversed(self.levels[depth:][1:]):
            index = level.parents[index]
        return index

    def roll_up(self, per_leaf: NDArray[Any], depth: int) -> NDArray[Any]:
        """Sum an array with a row for each leaf into a row for each unit of `levels[depth]`."""
        firsts = np.searchsorted(self.ancestors(depth), np.arange(self.levels[depth].size))
        return np.add.reduceat(per_leaf, firsts, axis=0)

    def describe_cell(self, cell: int) -> str:
        """Name a cell by its values."""
        return describe_values(self.attributes, map(int, np.unravel_index(cell, self.shape)))

    def to_json(self) -> dict[str, Any]:
        """The outline of the census, without its counts."""
        return {
            "format": str(self.format),
            "persons": self.persons,
            "levels": {level.name: level.size for level in self.levels},
            "attributes": {attribute.name: attribute.size for attribute in self.attributes},
            "cells": self.cells,
            "caveats": list(self.caveats),
            "notes": list(self.reading.notes),
            "warnings": list(self.reading.warnings),
            "count_column": self.reading.count_column,
            "unread_columns": list(self.reading.unread_columns),
            "sha256": self.sha256,
        }

    def __str__(self) -> str:
        levels = ", ".join(f"{level.name} {level.size:,}" for level in self.levels)
        axes = " x ".join(f"{attribute.name} {attribute.size}" for attribute in self.attributes)
        cells = axes or "the total alone"
        return f"{self.persons:,} persons ({self.format}); units: {levels}; cells: {cells}"
