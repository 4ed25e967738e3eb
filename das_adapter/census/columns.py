"""Decides which of a table's columns are its geography, its attributes and its counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from das_adapter.census.frame import COLUMNS as FRAME_COLUMNS
from das_adapter.census.layouts import (
    ADULT,
    ADULT_BY_AGE,
    COUNT,
    GQTYPE_PL,
    IPUMS_1940,
    PPMF,
    Layout,
    Tier,
    Variable,
)
from das_adapter.census.limits import MAX_ATTRIBUTES, MAX_LEVELS
from das_adapter.census.model import Format
from das_adapter.census.sheets import Sheet, find_column, listed, require_column
from dpcheck.errors import InputError
from stats.tables.delimited import column_key

KNOWN_COLUMNS = tuple(
    name
    for layout in (PPMF, IPUMS_1940)
    for name in (
        *(spelling for tier in layout.tiers for spelling in tier.spellings),
        *(attribute.column for attribute in layout.attributes),
    )
)
# Columns that no other kind of table has, so that one of them settles the format.
_TELLTALES = (
    (PPMF, ("TABBLKST", "TABBLKCOU", "TABTRACTCE", "TABTRACT", "TABBLK")),
    (IPUMS_1940, ("STATEFIP", "ENUMDIST")),
)
_NAME_THEM = "name its columns with --geography COL,COL and --attributes COL,COL"
_OTHERWISE = f". If the table is in no census format, {_NAME_THEM}"


@dataclass(frozen=True)
class Axis:
    """An attribute's column. Without a `variable`, its values are those that the data holds."""

    name: str
    index: int
    variable: Variable | None


@dataclass(frozen=True)
class Columns:
    """How to read a table. `tiers` are at `places`; the first `depth` of them are kept.

    `facts` has the position of each of a frame's columns, or None; it is empty if none is read.
    `implied` are columns whose content the others repeat. `notes` say what was assumed.
    """

    format: Format
    tiers: tuple[Tier, ...]
    places: tuple[int, ...]
    depth: int
    axes: tuple[Axis, ...]
    count: int | None = None
    facts: tuple[int | None, ...] = ()
    implied: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def used(self) -> frozenset[int]:
        """The position of every column that is read."""
        others = (index for index in (self.count, *self.facts) if index is not None)
        return frozenset((*self.places, *(axis.index for axis in self.axes), *others))


def column_names(names: str | Sequence[str] | None) -> tuple[str, ...]:
    """Names from a sequence, or from one string with commas between them."""
    listing = names.split(",") if isinstance(names, str) else names or ()
    return tuple(name.strip() for name in listing if name.strip())


def known_columns(
    sheet: Sheet, down_to: str | None, count: str | None, *, frame: bool = False
) -> Columns:
    """The columns of a table in a census format. A `frame` is of the lowest level there is."""
    layout = _layout_of(sheet)
    if layout is None:
        raise InputError(
            f"{sheet.where(sheet.header_line)}: not a 1940, PPMF or P.L. 94-171 file. For a table "
            f"of your own, {_NAME_THEM}; this one starts with {listed(sheet.header)}"
        )
    # A table may stop short of the format's lowest level, but may not skip a level.
    present = [find_column(sheet, *tier.spellings) is not None for tier in layout.tiers]
    deepest = max(depth for depth, is_there in enumerate(present, start=1) if is_there)
    depth = len(layout.tiers_down_to(down_to, sheet.path))
    if down_to is None:
        depth = deepest if frame else min(depth, deepest)
    tiers, places = [], []
    for tier in layout.tiers[: max(depth, deepest)]:
        places.append(require_column(sheet, *tier.spellings, advice=_OTHERWISE))
        spelling = next(name for name in tier.spellings if find_column(sheet, name) is not None)
        tiers.append(replace(tier, column=spelling))
    axes = tuple(
        _known_axis(sheet, variable.attribute.name, variable, _OTHERWISE)
        for variable in layout.variables
        if variable is not GQTYPE_PL or find_column(sheet, variable.attribute.column) is not None
    )
    columns = Columns(layout.format, (*tiers,), (*places,), depth, axes)
    if frame and layout is PPMF and depth == len(PPMF.tiers):
        facts = tuple(_first_column(sheet, names) for names in FRAME_COLUMNS)
        columns = replace(columns, facts=facts if set(facts) != {None} else ())
    return _with_count(sheet, columns, count)


def _first_column(sheet: Sheet, names: Sequence[str]) -> int | None:
    found = (find_column(sheet, name) for name in names)
    return next((index for index in found if index is not None), None)


def own_columns(
    sheet: Sheet,
    geography: Sequence[str],
    attributes: Sequence[str],
    down_to: str | None,
    count: str | None,
) -> Columns:
    """The columns that a user named. In a PPMF, they keep the format's digits and codes."""
    is_ppmf = _layout_of(sheet) is PPMF
    tiers = tuple(_own_tier(name, PPMF.tiers if is_ppmf else ()) for name in geography)
    variables = {column_key(v.attribute.column): v for v in PPMF.variables if is_ppmf}
    places = tuple(require_column(sheet, name) for name in geography)
    axes = tuple(
        _known_axis(sheet, name, variable)
        if (variable := variables.get(column_key(name)))
        else Axis(name, require_column(sheet, name), None)
        for name in attributes
    )
    depth = len(Layout(Format.TABLE, tiers, (), len(tiers)).tiers_down_to(down_to, sheet.path))
    return _with_count(sheet, Columns(Format.TABLE, tiers, places, depth, axes), count)


def _known_axis(sheet: Sheet, name: str, variable: Variable, advice: str = "") -> Axis:
    column = variable.attribute.column
    if variable is not ADULT or find_column(sheet, column) is not None:
        return Axis(name, require_column(sheet, column, advice=advice), variable)
    index = require_column(sheet, column, str(ADULT_BY_AGE.source), advice=advice)
    return Axis(name, index, ADULT_BY_AGE)


def _with_count(sheet: Sheet, columns: Columns, name: str | None) -> Columns:
    index = find_column(sheet, COUNT) if name is None else require_column(sheet, name)
    if index in columns.used:
        raise InputError(f"--count names {name}, which is already a level or an attribute")
    return replace(columns, count=index)


def _layout_of(sheet: Sheet) -> Layout | None:
    for layout, names in _TELLTALES:
        if any(find_column(sheet, name) is not None for name in names):
            return layout
    return None


def _own_tier(name: str, known: Sequence[Tier]) -> Tier:
    for tier in known:
        if column_key(name) in map(column_key, tier.spellings):
            return Tier(name, name, tier.digits, (tier.name,))
    return Tier(name, name, None)


def check_names(geography: Sequence[str], attributes: Sequence[str]) -> None:
    """Raise InputError if no table could be read by these columns."""
    if not geography:
        raise InputError("--attributes needs --geography, which names the columns of the places")
    if len(geography) > MAX_LEVELS or len(attributes) > MAX_ATTRIBUTES:
        raise InputError(
            f"too many columns: the limits are {MAX_LEVELS} levels and {MAX_ATTRIBUTES} attributes"
        )
    seen = set()
    for name in (*geography, *attributes):
        if column_key(name) == column_key(COUNT):
            raise InputError(f"{name} holds numbers of persons; it is not a level or an attribute")
        if column_key(name) in seen:
            raise InputError(f"column {name} is named twice in --geography and --attributes")
        seen.add(column_key(name))
