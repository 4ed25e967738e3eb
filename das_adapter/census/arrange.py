"""Decides how a table is to be read: as wide tables, a census format, or the user's own."""

from dataclasses import dataclass, replace

from das_adapter.census.columns import (
    KNOWN_COLUMNS,
    Columns,
    census_axes,
    known_columns,
    layout_of,
    own_columns,
    with_census_axes,
)
from das_adapter.census.geoids import PART_COLUMNS
from das_adapter.census.layouts import COUNT, PL94, Layout
from das_adapter.census.model import Format
from das_adapter.census.sheets import Sheet, find_column, listed, require_column
from das_adapter.census.units import (
    GEOID_COLUMNS,
    LEVEL_COLUMNS,
    OneLevel,
    columns_named,
    find_key,
    level_key,
    placed,
    without_sums,
)
from das_adapter.census.wide.files import WideFile
from das_adapter.census.wide.names import cell_columns, cell_named, spellings
from das_adapter.census.wide.read import Wide
from dpcheck.errors import InputError
from stats.errors import InputError as TextError


@dataclass(frozen=True)
class Request:
    """How the user asked for the data to be read."""

    down_to: str | None = None
    geography: tuple[str, ...] = ()
    attributes: tuple[str, ...] = ()
    count: str | None = None
    encoding: str | None = None
    frame: bool = False

    @property
    def is_own_table(self) -> bool:
        """Whether the user named the geography or the attributes."""
        return bool(self.geography or self.attributes)

    @property
    def expected_columns(self) -> tuple[str, ...]:
        """Names that the header may have, and a title is unlikely to."""
        count = () if self.count is None else (self.count,)
        if self.is_own_table:
            return *self.geography, *(self.attributes or count)
        geoids = (*GEOID_COLUMNS, "GEOID10", "GEOID20", *LEVEL_COLUMNS)
        nhgis = (names[0] for names in PART_COLUMNS.values())
        return *KNOWN_COLUMNS, *spellings(), *geoids, *nhgis, COUNT, *count


class WideFault(InputError):
    """A fault in a wide table, which is never passed over for the wide tables beside it."""


def arranged(sheet: Sheet, request: Request) -> tuple[Sheet, Columns] | Wide:
    """A table and how to read it, less any rows that are sums of others. Raises InputError."""
    is_long = request.attributes or request.count is not None or census_axes(sheet)
    if not is_long and find_column(sheet, COUNT) is None and (cells := cell_columns(sheet)):
        try:
            return Wide(sheet.path, (_wide_file(sheet, cells, request),))
        except (InputError, TextError) as fault:
            raise WideFault(str(fault)) from None
    if request.is_own_table:
        own = request.geography, request.attributes
        columns = own_columns(sheet, *own, request.down_to, request.count)
    elif layout_of(sheet) is None and (found := _by_geoid(sheet, request)):
        return found
    else:
        columns = known_columns(sheet, request.down_to, request.count, frame=request.frame)
    # The Bureau's own columns leave nothing for a GEOID to add.
    if columns.count is not None and (request.is_own_table or level_key(sheet).columns):
        sheet = without_sums(sheet, columns.used)
    return sheet, columns


def _wide_file(sheet: Sheet, cells: dict[str, int], request: Request) -> WideFile:
    if request.geography:
        own = own_columns(sheet, request.geography, (), None, None)
        if own.places != tuple(columns_named(sheet, GEOID_COLUMNS)[:1]):
            return WideFile(without_sums(sheet, own.places), cells, own.tiers, own.places, True)
    value = next(iter(cells.values()))
    key = find_key(sheet, value, by_parts=True)
    if key is None:
        raise InputError(
            f"{sheet.where(sheet.header_line)}: the table has cells of the redistricting tables, "
            "but no GEOID, and no column of states. Name the columns of its places with "
            f"--geography COL,COL; it starts with {listed(sheet.header)}"
        )
    rows = placed(sheet, key, value)
    columns = _geography(rows, replace(request, down_to=None))
    return WideFile(rows, cells, columns.tiers, columns.places)


def _by_geoid(sheet: Sheet, request: Request) -> tuple[Sheet, Columns] | None:
    """A table with counts or the PPMF's attributes, whose places have the names of other files."""
    count = (
        find_column(sheet, COUNT) if request.count is None else require_column(sheet, request.count)
    )
    values = [*([] if count is None else [count]), *(axis.index for axis in census_axes(sheet))]
    is_bureaus = bool(census_axes(sheet) or cell_named(request.count or ""))
    key = find_key(sheet, values[0], by_parts=is_bureaus) if values else None
    if key is None:
        return None
    rows = placed(sheet, key, values[0])
    columns = replace(_geography(rows, request), implied=key.columns)
    return rows, with_census_axes(rows, columns, request.count, frame=request.frame)


def _geography(rows: OneLevel, request: Request) -> Columns:
    """The columns that `placed` has added."""
    assert rows.level is not None
    tiers, width = rows.level.tiers, len(rows.header)
    usual = PL94.usual_depth if rows.level.nests and not request.frame else len(tiers)
    layout = Layout(Format.PPMF if rows.level.nests else Format.TABLE, tiers, (), usual)
    depth = len(layout.tiers_down_to(request.down_to, rows.path))
    return Columns(layout.format, tiers, tuple(range(width - len(tiers), width)), depth, ())
