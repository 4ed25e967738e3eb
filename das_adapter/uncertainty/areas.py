"""Reads a user's own areas: a table with a block's GEOID and the name of its area in each row."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from das_adapter.accuracy.geographies import AREA, Geography, membership
from das_adapter.census.cells import BadField, own_code
from das_adapter.census.errors import as_input_error
from das_adapter.census.geoids import name_key, read_geoid
from das_adapter.census.model import Census
from das_adapter.census.sheets import listed
from das_adapter.census.tables import published_levels
from dpcheck.errors import InputError
from stats.tables import stored
from stats.tables.delimited import Row, find_table

# By `name_key`, in order of preference.
_UNIT_COLUMNS = ("geoid", "blockid", "blockgeoid", "geocode", "gisjoin", "block", "id")
_NAME_COLUMNS = ("area", "areaname", "district", "name")
_SHORTEST_BLOCK = 14  # digits, without a first zero


def read_areas(path: Path, census: Census) -> Geography:
    """A GEOID may be of any level of `census`, and in several areas. Raises InputError."""
    finder, members = _Finder(census), dict[str, set[int]]()
    with as_input_error():
        for line, (unit, name) in _rows(path):
            try:
                if not unit:
                    raise BadField("the GEOID is empty")
                leaves = finder.leaves(unit)
            except BadField as fault:
                raise InputError(f"{path}, line {line}: {fault}") from None
            if name:  # a block that is in no area
                members.setdefault(" ".join(own_code(name).split()), set()).update(leaves)
    if not members:
        raise InputError(f"{path} puts no {finder.leaf_name} in an area")
    every = np.fromiter(chain.from_iterable(members.values()), dtype=np.int64)
    units = np.repeat(np.arange(len(members)), [len(own) for own in members.values()])
    return Geography(AREA, AREA, tuple(members), membership(units, every, census))


def _rows(path: Path) -> Iterator[Row]:
    """The GEOID and the name in each row. Two columns need no header."""
    table = find_table(
        stored.only_file(path),
        starts=lambda fields: (
            len(fields) > 1 and (_is_block(fields[0]) or _column(fields, _UNIT_COLUMNS) is not None)
        ),
    )
    header = table.first.fields
    unit, name = _column(header, _UNIT_COLUMNS), _column(header, _NAME_COLUMNS)
    has_header = unit is not None or name is not None or not any(map(_is_block, header))
    if len(header) == 2:
        if unit is None:
            unit = int(name == 0 or (_is_block(header[1]) and not _is_block(header[0])))
        name = 1 - unit
    if unit is None or name is None:
        raise InputError(
            f"{path}, line {table.first.line}: expected the columns GEOID and area, but the "
            f"header has {listed(header)}"
        )
    for line, fields in table.rows() if has_header else table.records(len(header)):
        if fields != header or not has_header:
            yield Row(line, [fields[unit], fields[name]])


def _column(header: Sequence[str], keys: Sequence[str]) -> int | None:
    names = [name_key(name) for name in header]
    return next((names.index(key) for key in keys if key in names), None)


def _is_block(text: str) -> bool:
    return sum(map(str.isdigit, text)) >= _SHORTEST_BLOCK


class _Finder:
    """Finds the leaves of a unit by its GEOID."""

    def __init__(self, census: Census) -> None:
        self.leaf_name = census.leaves.name.replace("_", " ")
        self._levels = []
        for level in reversed(published_levels(census)[1:]):
            units = {geoid: unit for unit, geoid in enumerate(level.geoids)}
            starts = np.searchsorted(census.ancestors(level.depth), np.arange(len(units) + 1))
            self._levels.append((level, units, starts))

    def leaves(self, text: str) -> range:
        """Raises BadField."""
        if found := self._find("", own_code(text)):
            return found
        lowest = self._levels[0][0]
        if lowest.sumlev != lowest.name:  # the Bureau's codes, which are spelled in many ways
            sumlev, code = read_geoid(text)
            if found := self._find(sumlev, code) or self._find(sumlev, f"0{code}"):
                return found
        raise BadField(
            f"the data has no {self.leaf_name} {text[:40]!r}; its GEOIDs are like "
            f"{lowest.geoids[0]}. Check that both are of one census and area, and leave out "
            "unpopulated units that the data does not list"
        )

    def _find(self, sumlev: str, code: str) -> range | None:
        for level, units, starts in self._levels:
            if sumlev in ("", level.sumlev) and (unit := units.get(code)) is not None:
                return range(starts[unit], starts[unit + 1])
        return None
