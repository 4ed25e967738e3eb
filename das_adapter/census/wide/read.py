"""Reads wide files into a census. Several are joined: by their units, and by their cells."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from das_adapter.census.build import Place, Tallies, assemble
from das_adapter.census.columns import fewer_attributes
from das_adapter.census.frame import COLUMNS, stated_frame
from das_adapter.census.geoids import level_named
from das_adapter.census.histograms import Histograms
from das_adapter.census.layouts import PL94, Layout, Tier
from das_adapter.census.limits import MAX_PERSONS, check_size
from das_adapter.census.model import Attribute, Census, Format, Frame, Ints, Reading, geoid
from das_adapter.census.sheets import listed
from das_adapter.census.units import lowest
from das_adapter.census.wide.files import Contents, WideFile, read_contents
from das_adapter.census.wide.names import OTHER_PRODUCTS
from das_adapter.census.wide.solve import Solution, solve
from dpcheck.errors import InputError

_SLAB = 2**11  # units whose cells are spelled out at a time
_ABSENT = -1


@dataclass(frozen=True)
class Wide:
    """The wide `files` that `path` is or holds."""

    path: Path
    files: tuple[WideFile, ...]


@dataclass(frozen=True, eq=False)
class Tabulated:
    """What wide files say of each of their units, and how to take it."""

    layout: Layout
    attributes: tuple[Attribute, ...]
    tallies: Tallies
    reading: Reading


def read_wide(wide: Wide, down_to: str | None, *, frame: bool = False) -> Census:
    """The census of the lowest summary level that the files have. Raises InputError."""
    found = count_wide(wide, frame=frame)
    layout = found.layout
    tiers = layout.tiers if frame and down_to is None else layout.tiers_down_to(down_to, wide.path)
    leaves = len({place[: len(tiers)] for place in found.tallies.places})
    cells = math.prod(attribute.size for attribute in found.attributes)
    check_size(wide.path, leaves, cells, "; stop at a higher level with --down-to", sparse=frame)
    caveats = [
        "The list of geographic units comes from the data, and is treated as public.",
        "The tables do not cross group quarters with age or race: there is no hhgq.",
    ]
    return assemble(layout.format, tiers, found.attributes, found.tallies, caveats, found.reading)


def count_wide(wide: Wide, *, frame: bool = False) -> Tabulated:
    """The histogram of each unit that has a row. Raises InputError."""
    files, reading = _of_lowest_level(wide)
    tiers, is_own = files[0].tiers, files[0].is_own
    names = tuple(sorted({name for file in files for name in file.persons}))
    solution = solve(names) if names else None
    if solution is None:
        found = sorted({name for file in files for name in file.cells})
        raise InputError(
            f"{wide.path}: the cells {listed(found)} do not say how many persons a unit has; add "
            "the total, P0010001, or name a column of persons with --count"
        )
    is_bureaus = not is_own and tiers == PL94.tiers[: len(tiers)]
    contents = [read_contents(file, frame=frame and is_bureaus) for file in files]
    joined = _Joined(contents, names)
    counts = Histograms.stacked(list(joined.histograms(solution)))
    if counts.values.sum(dtype=float) > MAX_PERSONS:
        raise InputError(f"{wide.path}: more than the limit of {MAX_PERSONS:,} persons")
    attributes = solution.attributes
    if is_bureaus:
        format = Format.PL94 if attributes == PL94.attributes else Format.PL94_PART
        layout = Layout(format, tiers, (), min(PL94.usual_depth, len(tiers)))
    else:
        layout = Layout(Format.TABLE, tiers, (), len(tiers))
        attributes = tuple(replace(attribute, name=attribute.column) for attribute in attributes)
    for each in contents:
        reading = each.reading.after(reading)
    stated = joined.frame() if frame and is_bureaus else None
    tallies = Tallies(joined.places, counts.on_demand(), frame=stated)
    return Tabulated(layout, attributes, tallies, _of_tables(names, solution).after(reading))


def _of_lowest_level(wide: Wide) -> tuple[Sequence[WideFile], Reading]:
    if len(wide.files) == 1:
        return wide.files, Reading()
    levels = [level_named([tier.name for tier in file.tiers]) for file in wide.files]
    sumlevs = [level.sumlev if level else "" for level in levels]
    wanted = lowest(sumlevs)
    kept = [file for file, own in zip(wide.files, sumlevs, strict=True) if own == wanted]
    others = [file.sheet.path.name for file in wide.files if file not in kept]
    notes = [f"The {len(kept):,} tables in {wide.path} were joined by their units."] * (
        len(kept) > 1
    )
    warnings = [f"{listed(others)} in {wide.path}, being of larger units, were not read."]
    return kept, Reading(tuple(notes), tuple(warnings) if others else ())


def _of_tables(names: Sequence[str], solution: Solution) -> Reading:
    tables = ", ".join(dict.fromkeys(f"P{name[3]}" for name in names))
    note = f"Read as {len(names):,} of the 288 cells of the redistricting tables, in {tables}."
    if solution.attributes == PL94.attributes:
        return Reading(notes=("Read as the redistricting tables P1 to P4.",))
    notes = [note, fewer_attributes(solution.attributes)]
    if solution.loses_detail:
        notes.append("What the cells say beyond that was not used, as it crosses only in part.")
    return Reading(notes=tuple(notes))


class _Joined:
    """The rows of `contents` by unit. Every unit must have each of the cells called `names`."""

    def __init__(self, contents: Sequence[Contents], names: Sequence[str]) -> None:
        self._contents, self._names = contents, names
        self._tiers: Sequence[Tier] = contents[0].file.tiers
        if contents[0].file.is_own:
            self.places = list(contents[0].places)
            self._units = [np.arange(len(self.places))]
        else:
            numbers: dict[Place, int] = {}
            self._units = [
                np.array([numbers.setdefault(place, len(numbers)) for place in each.places])
                for each in contents
            ]
            self.places = list(numbers)
        self._orders = [np.argsort(units, kind="stable") for units in self._units]
        self._sorted = [
            units[order] for units, order in zip(self._units, self._orders, strict=True)
        ]
        for each, order, units in zip(contents, self._orders, self._sorted, strict=True):
            for at in np.flatnonzero(np.diff(units) == 0)[:1]:
                first, again = (
                    each.file.sheet.where(each.lines[row]) for row in order[at : at + 2]
                )
                cause = f"{self._name(units[at])} already has a row, at {first}; remove one"
                raise InputError(f"{again}: {cause}")

    def histograms(self, solution: Solution) -> Iterator[Histograms]:
        """Of every unit, some at a time. Raises InputError if a row's cells cannot all be right."""
        from scipy.sparse import csr_array

        to_expected, to_histogram = map(csr_array, (solution.to_expected, solution.to_histogram))
        for start in range(0, len(self.places), _SLAB):
            values = self._values(start, min(start + _SLAB, len(self.places)))
            sparse = csr_array(values)
            expected, counts = (sparse @ to_expected).toarray(), (sparse @ to_histogram).toarray()
            for row, cell in np.argwhere(expected != values)[:1]:
                raise InputError(
                    f"{self._where(start + row, self._names[cell])} is {values[row, cell]:,}, but "
                    f"the other cells make it {expected[row, cell]:,}. {OTHER_PRODUCTS}"
                )
            for row, cell in np.argwhere(counts < 0)[:1]:
                taken = np.flatnonzero(solution.to_histogram[:, cell] < 0)
                largest = self._names[taken[values[row, taken].argmax()]]
                raise InputError(
                    f"{self._where(start + row, largest)} is too large, as the cells then leave "
                    f"{counts[row, cell]:,} persons with {solution.describe(cell)}"
                )
            yield Histograms.of(counts)

    def frame(self) -> Frame:
        """What any file states of a unit. An area's code is less than that for none."""
        areas = slice(1, len(COLUMNS))
        most = np.full((len(self.places), self._contents[0].facts.shape[1]), _ABSENT)
        least = np.full_like(most[:, areas], np.iinfo(np.int64).max)
        for each, units in zip(self._contents, self._units, strict=True):
            most[units] = np.maximum(most[units], each.facts)
            least[units] = np.minimum(least[units], each.facts[:, areas])
        return stated_frame(np.column_stack([most[:, 0], least]), most[:, len(COLUMNS) :])

    def _values(self, start: int, stop: int) -> Ints:
        """The units from `start` up to `stop` x the cells."""
        values = np.full((stop - start, len(self._names)), _ABSENT)
        for each, order, units in zip(self._contents, self._orders, self._sorted, strict=True):
            own = slice(*np.searchsorted(units, [start, stop]))
            if own.start == own.stop or not each.file.persons:
                continue
            cells = np.searchsorted(self._names, list(each.file.persons))
            place, given = np.ix_(units[own] - start, cells), each.values[order[own]].toarray()
            before = values[place]
            for row, cell in np.argwhere((before != _ABSENT) & (before != given))[:1]:
                unit, name = units[own][row], self._names[cells[cell]]
                raise InputError(
                    f"{self._where(unit, name)} is {before[row, cell]:,}, but in "
                    f"{each.file.sheet.path} it is {given[row, cell]:,}; keep only one census here"
                )
            values[place] = given
        for row, cell in np.argwhere(values == _ABSENT)[:1]:
            name = self._names[cell]
            lacking = next(each.file for each in self._contents if name in each.file.cells)
            raise InputError(
                f"{lacking.sheet.path} has no row for {self._name(start + row)}, which another "
                f"file has; every unit needs {name}, so give each table for the same units"
            )
        return values

    def _name(self, unit: int) -> str:
        level = self._tiers[-1].name
        return f"{level.replace('_', ' ')} {listed([geoid(level, ''.join(self.places[unit]))])}"

    def _where(self, unit: int, cell: str) -> str:
        """The start of a message about a unit's cell, in the first file that has it."""
        each, rows = next(
            (each, np.flatnonzero(units == unit))
            for each, units in zip(self._contents, self._units, strict=True)
            if cell in each.file.cells and unit in units
        )
        sheet = each.file.sheet
        column = listed([sheet.header[each.file.cells[cell]]])
        return f"{sheet.where(each.lines[rows[0]])}: in {self._name(unit)}, {column}"
