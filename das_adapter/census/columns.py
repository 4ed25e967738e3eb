"""Decides which of a table's columns are its geography, its attributes and its counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

from das_adapter.census.cells import whole_number
from das_adapter.census.frame import COLUMNS as FRAME_COLUMNS
from das_adapter.census.layouts import (
    ADULT,
    ADULT_BY_AGE,
    ADULTS_ONLY,
    CENHISP,
    CENRACE,
    COUNT,
    GQTYPE_IN_DETAIL,
    GQTYPE_PL,
    IPUMS_1940,
    PPMF,
    RACE_IF_NOT_HISPANIC,
    Layout,
    Tier,
    Variable,
)
from das_adapter.census.limits import MAX_ATTRIBUTES, MAX_LEVELS
from das_adapter.census.model import Attribute, Format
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
_NAME_THEM = "name its columns with --geography COL,COL and any --attributes COL,COL"
_OTHERWISE = f". If the table is in no census format, {_NAME_THEM}"
# Columns that stand in for an attribute's own.
_IN_DETAIL = {GQTYPE_PL.attribute: GQTYPE_IN_DETAIL, ADULT.attribute: ADULT_BY_AGE}
_FIRST_ROWS = 1_000
_MEANINGS = {
    ADULT.attribute: "voting age",
    CENHISP.attribute: "Hispanic origin",
    CENRACE.attribute: "race",
    GQTYPE_PL.attribute: "type of group quarters",
    RACE_IF_NOT_HISPANIC.attribute: "Hispanic origin, with race only if not Hispanic",
}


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
    layout = layout_of(sheet)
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
    columns = Columns(layout.format, (*tiers,), (*places,), depth, ())
    if layout is PPMF:
        return with_census_axes(sheet, columns, count, frame=frame)
    axes = (_known_axis(sheet, v.attribute.name, v, _OTHERWISE) for v in layout.variables)
    return _with_count(sheet, replace(columns, axes=tuple(axes)), count)


def with_census_axes(sheet: Sheet, columns: Columns, count: str | None, *, frame: bool) -> Columns:
    """`columns`, which has only the geography, with the PPMF's attributes and a block's facts.

    An attribute may be missing only where no other column can be it under another name.
    """
    axes = census_axes(sheet)
    implied = [*columns.implied]
    if RACE_IF_NOT_HISPANIC in (axis.variable for axis in axes):
        origin = find_column(sheet, CENHISP.attribute.column)
        implied += [] if origin is None else [origin]
    columns = _with_count(sheet, replace(columns, axes=axes, implied=(*implied,)), count)
    facts = tuple(_first_column(sheet, names) for names in FRAME_COLUMNS)
    attributes = [axis.variable.attribute for axis in axes if axis.variable]
    if missing := [v for v in (ADULT, CENHISP, CENRACE) if v.attribute not in attributes]:
        others = set(range(len(sheet.header))) - {*columns.used, *implied, *facts}
        if others and (axes or columns.count is None):
            _known_axis(sheet, "", missing[0], _OTHERWISE)
        format = Format.PL94_PART if columns.format is Format.PPMF else columns.format
        columns = replace(columns, format=format, notes=(fewer_attributes(attributes),))
    if columns.format is Format.TABLE:
        named = zip(axes, attributes, strict=True)
        return replace(columns, axes=tuple(replace(a, name=own.column) for a, own in named))
    if frame and columns.depth == len(PPMF.tiers) and set(facts) != {None}:
        return replace(columns, facts=facts)
    return columns


def census_axes(sheet: Sheet) -> tuple[Axis, ...]:
    """The attributes of a PPMF that a table has columns for."""
    variables = PPMF.variables
    if find_column(sheet, RACE_IF_NOT_HISPANIC.attribute.column) is not None:
        variables = (GQTYPE_PL, ADULT, RACE_IF_NOT_HISPANIC)
    return tuple(filter(None, (_axis_of(sheet, v.attribute.name, v) for v in variables)))


def fewer_attributes(attributes: Sequence[Attribute]) -> str:
    """What to say of the Bureau's data with these attributes alone."""
    who = (
        "Only adults are counted" if ADULTS_ONLY.attribute in attributes else "Persons are counted"
    )
    if meanings := [_MEANINGS[attribute] for attribute in attributes if attribute in _MEANINGS]:
        return f"{who} by {' and by '.join(meanings)}, which is all that the columns determine."
    return f"{who} in total, by no attribute, as the columns determine none."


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
    is_ppmf = layout_of(sheet) is PPMF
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
    notes = () if axes else ("With no --attributes, persons are counted in total.",)
    return _with_count(sheet, Columns(Format.TABLE, tiers, places, depth, axes, notes=notes), count)


def _known_axis(sheet: Sheet, name: str, variable: Variable, advice: str = "") -> Axis:
    """Like `_axis_of`, but a missing column is an InputError."""
    if axis := _axis_of(sheet, name, variable):
        return axis
    others = [str(ADULT_BY_AGE.source)] * (variable is ADULT)
    index = require_column(sheet, variable.attribute.column, *others, advice=advice)
    return Axis(name, index, variable)


def _axis_of(sheet: Sheet, name: str, variable: Variable) -> Axis | None:
    if (index := find_column(sheet, variable.attribute.column)) is not None:
        return Axis(name, index, variable)
    detailed = _IN_DETAIL.get(variable.attribute)
    if detailed is None or (index := find_column(sheet, str(detailed.source))) is None:
        return None
    if detailed is GQTYPE_IN_DETAIL:  # IPUMS has a GQTYPE of one digit, with other meanings
        codes = {
            whole_number(row.fields[index]) for row in islice(sheet.rows([index]), _FIRST_ROWS)
        }
        if not codes.isdisjoint(range(1, 100)):
            return None
    return Axis(name, index, detailed)


def _with_count(sheet: Sheet, columns: Columns, name: str | None) -> Columns:
    index = find_column(sheet, COUNT) if name is None else require_column(sheet, name)
    if index in columns.used:
        raise InputError(f"--count names {name}, which is already a level or an attribute")
    return replace(columns, count=index)


def layout_of(sheet: Sheet) -> Layout | None:
    """The census format that a table's columns are of, if any."""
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
