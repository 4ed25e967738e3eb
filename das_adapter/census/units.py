"""Which unit each row of a table is of, and which rows are sums of others at a higher level."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

from das_adapter.census import geoids
from das_adapter.census.build import Place
from das_adapter.census.cells import BadField, own_code, whole_number
from das_adapter.census.geoids import LEVELS, SummaryLevel, name_key
from das_adapter.census.model import Reading
from das_adapter.census.preview import is_number
from das_adapter.census.sheets import Sheet, listed
from dpcheck.errors import InputError
from stats.tables.delimited import Row

# Columns that hold a whole GEOID, in order of preference. A year may end the name: GEOID20.
GEOID_COLUMNS = ("GEOID", "GEOIDFQ", "AFFGEOID", "UCGID", "GEOCODE", "GISJOIN", "BLOCKID")
LEVEL_COLUMNS = ("SUMLEV", "SUMLEVEL", "SUMMARY_LEVEL")
_COMPONENT_COLUMNS = ("GEOCOMP",)
_FIRST_ROWS = 20  # by which the column that names the units is chosen
_SHOWN = 3

# A summary level, and a bare GEOID.
Unit = tuple[str, str]
Texts = tuple[str, ...]


@dataclass(frozen=True)
class Key:
    """The columns that name a row's unit: a `geoid`, or else its `parts`, or only a `sumlev`."""

    header: Sequence[str]
    sumlev: int | None
    component: int | None
    geoid: int | None = None
    parts: Mapping[str, int] = field(default_factory=dict)

    @cached_property
    def columns(self) -> tuple[int, ...]:
        """The position of each."""
        named = (self.geoid, *self.parts.values(), self.sumlev, self.component)
        return tuple(index for index in named if index is not None)

    def texts(self, fields: Sequence[str]) -> Texts:
        """A row's fields in these columns."""
        return tuple([fields[index] for index in self.columns])

    def read(self, fields: Sequence[str]) -> Unit:
        """A row's unit. Its level is "" if only the length of its code tells. Raises BadField."""
        sumlev = ""
        if self.sumlev is not None:
            component = "" if self.component is None else fields[self.component]
            try:
                sumlev = geoids.summary_level(fields[self.sumlev], component)
            except BadField as fault:
                raise self._in_column(self.sumlev, fault) from None
        if sumlev and sumlev not in LEVELS:
            return sumlev, ""
        if self.geoid is None:
            return self._from_parts(sumlev, fields) if self.parts else (sumlev, "")
        try:
            stated, code = geoids.read_geoid(fields[self.geoid])
            sumlev = stated if "-" in stated else sumlev or stated
            if (level := sumlev or geoids.level_by_length(code)) in LEVELS:
                LEVELS[level].split(code)
        except BadField as fault:
            raise self._in_column(self.geoid, fault) from None
        return sumlev, code

    def _in_column(self, index: int, fault: BadField) -> BadField:
        return BadField(f"in {listed([self.header[index]])}, {fault}")

    def _from_parts(self, sumlev: str, fields: Sequence[str]) -> Unit:
        """Without a stated level, a row is of the smallest unit that it has the last part of."""
        filled = {part for part, index in self.parts.items() if fields[index] not in ("", "NA")}
        likely = (level for level in LEVELS.values() if level.parts[-1] in filled)
        level = LEVELS.get(sumlev) or next(likely, LEVELS[geoids.STATE])
        code = ""
        for part, width in zip(level.parts, level.widths, strict=True):
            if part not in filled:
                raise BadField(
                    f"the row is of a {level.name}, but has no {part.replace('_', ' ')}; add that "
                    "or a GEOID, or name the columns of the places with --geography"
                )
            text = fields[index := self.parts[part]]
            own = text.upper() if (number := whole_number(text)) is None else str(number)
            may_have_letters = part.endswith("district") and len(own) == width
            if len(own) > width or (number is None and not may_have_letters):
                name = listed([self.header[index]])
                raise BadField(f"{name} is {text[:40]!r}, not a {width}-digit code")
            code += own.zfill(width)
        return level.sumlev, code


def columns_named(sheet: Sheet, names: Sequence[str]) -> list[int]:
    """The columns with these names, in their order, whatever their case, marks or year."""
    keys = [name_key(own_code(name)) for name in sheet.header]
    wanted = dict.fromkeys(map(name_key, names))
    return [index for name in wanted for index, key in enumerate(keys) if key == name]


def level_key(sheet: Sheet) -> Key:
    """The key that has only the columns, if any, that state a row's summary level."""
    found = (columns_named(sheet, names) for names in (LEVEL_COLUMNS, _COMPONENT_COLUMNS))
    sumlev, component = (next(iter(indices), None) for indices in found)
    return Key(sheet.header, sumlev, None if sumlev is None else component)


def find_key(sheet: Sheet, value: int, *, by_parts: bool) -> Key | None:
    """The columns that best name the units, if any seem to. The column `value` holds numbers."""
    plain = level_key(sheet)
    keys = [replace(plain, geoid=index) for index in columns_named(sheet, GEOID_COLUMNS)]
    parts = {part: columns_named(sheet, names) for part, names in geoids.PART_COLUMNS.items()}
    if by_parts and parts["state"]:
        keys.append(replace(plain, parts={part: at[0] for part, at in parts.items() if at}))
    if len(keys) < 2:
        return next(iter(keys), None)
    wanted = {value, *(index for key in keys for index in key.columns)}
    rows = [row.fields for row in islice(sheet.rows(wanted), _FIRST_ROWS)]
    return max(keys, key=lambda key: sum(_can_read(key, fields) for fields in rows))


def _can_read(key: Key, fields: Sequence[str]) -> bool:
    try:
        key.read(fields)
    except BadField:
        return False
    return True


class OneLevel:
    """A sheet without the rows in `left_out`. With `places`, each row ends with its unit's parts.

    `level` is that of the rows that are kept, where their places are known.
    """

    def __init__(
        self,
        inner: Sheet,
        key: Key,
        left_out: Collection[Texts],
        reading: Reading,
        places: Mapping[Texts, Place] | None = None,
        level: SummaryLevel | None = None,
    ) -> None:
        self.inner, self.key, self.reading, self.level = inner, key, reading, level
        self._left_out, self._places = left_out, places
        self.path, self.header_line = inner.path, inner.header_line
        self.comma_groups = inner.comma_groups
        added = (tier.column for tier in level.tiers) if level else ()
        self.header: Sequence[str] = [*inner.header, *added]

    def where(self, line: int) -> str:
        return self.inner.where(line)

    def rows(self, columns: Collection[int]) -> Iterator[Row]:
        return filter(None, map(self._kept, self.inner.rows(self._needed(columns))))

    def notes(self) -> list[str]:
        return self.inner.notes()

    def copy(self, out: Path, columns: Collection[int], keep: Callable[[Row], bool]) -> None:
        def is_kept(row: Row) -> bool:
            return (kept := self._kept(row)) is not None and keep(kept)

        self.inner.copy(out, self._needed(columns), is_kept)

    def _needed(self, columns: Collection[int]) -> set[int]:
        return {*self.key.columns, *(index for index in columns if index < len(self.inner.header))}

    def _kept(self, row: Row) -> Row | None:
        if (texts := self.key.texts(row.fields)) in self._left_out:
            return None
        if self._places is None:
            return row
        unread = [""] * (len(self.inner.header) - len(row.fields))
        return Row(row.line, [*row.fields, *unread, *self._places[texts]])


def placed(sheet: Sheet, key: Key, value: int) -> OneLevel:
    """The rows of the lowest summary level, with their places. Raises InputError.

    A row that names no unit, and has no number in the column `value`, labels the columns.
    """
    units: dict[Texts, Unit] = {}
    labels: dict[Texts, int] = {}
    for line, fields in sheet.rows({value, *key.columns}):
        if (texts := key.texts(fields)) not in units:
            try:
                units[texts] = key.read(fields)
            except BadField as fault:
                if is_number(fields[value]) or any(map(is_number, texts)):
                    raise InputError(f"{sheet.where(line)}: {fault}") from None
                labels.setdefault(texts, line)
    if not units:
        raise InputError(f"{sheet.where(sheet.header_line)}: a header, but no row of a unit")
    warnings = _settle_levels(units)
    sumlev = lowest(level for level, _ in units.values())
    if sumlev not in LEVELS:
        raise InputError(
            f"{sheet.path}: the rows are of summary level {listed([sumlev])}, whose GEOIDs are "
            "not split; name the columns of the places with --geography"
        )
    level = LEVELS[sumlev]
    places = {texts: level.split(code) for texts, (own, code) in units.items() if own == sumlev}
    notes = [
        f"{sheet.where(line)} labels the columns, and was not counted."
        for line in islice(labels.values(), _SHOWN)
    ]
    said = _left_out(sheet, units.values(), sumlev).after(Reading(tuple(notes), warnings))
    return OneLevel(sheet, key, {*labels, *(units.keys() - places.keys())}, said, places, level)


def without_sums(sheet: Sheet, named: Collection[int]) -> Sheet:
    """A table of counts without the rows of its higher summary levels, if it shows that it has any.

    `named` are the columns that are read, among which the summary level is the user's own affair.
    """
    key = level_key(sheet)
    if key.sumlev is None:
        key = replace(key, geoid=next(iter(columns_named(sheet, GEOID_COLUMNS)), None))
    if not key.columns or key.sumlev in named:
        return sheet
    units: dict[Texts, Unit] = {}
    for _, fields in sheet.rows(key.columns):
        if (texts := key.texts(fields)) not in units and _can_read(key, fields):
            units[texts] = key.read(fields)
    are_bare = not all(level for level, _ in units.values())
    _settle_levels(units)
    if len(levels := {level for level, _ in units.values()}) < 2:
        return sheet
    sumlev = lowest(levels)
    left_out = {texts for texts, (level, _) in units.items() if level != sumlev}
    if are_bare:  # a user's own codes may differ in length, so only a code that starts another goes
        starts = _starts(units.values())
        left_out = {texts for texts in left_out if _padded(units[texts]) in starts}
    kept = (unit for texts, unit in units.items() if unit[0] == sumlev or texts in left_out)
    return (
        OneLevel(sheet, key, left_out, _left_out(sheet, list(kept), sumlev)) if left_out else sheet
    )


def lowest(sumlevs: Iterable[str]) -> str:
    """The level of the smallest units. One that is not known is taken to lie below a state."""
    ranks = {sumlev: rank for rank, sumlev in enumerate(LEVELS)}
    ranks |= {geoids.STATE: len(LEVELS) + 1, geoids.NATION: len(LEVELS) + 2}
    return min(sumlevs, key=lambda level: ("-" in level, ranks.get(level, len(LEVELS)), level))


def _settle_levels(units: dict[Texts, Unit]) -> tuple[str, ...]:
    """Give each bare code its level, and return what to warn of."""
    bare = {texts: code for texts, (level, code) in units.items() if not level}
    elevens = {c for c in bare.values() if len(c) == sum(LEVELS[geoids.TRACT].widths)}
    others = [code for code in bare.values() if code not in elevens]
    are_groups = all(map(str.isdigit, elevens)) and geoids.are_block_groups(elevens, others)
    for texts, code in bare.items():
        is_group = are_groups and code in elevens
        units[texts] = geoids.BLOCK_GROUP if is_group else geoids.level_by_length(code), code
    # One code that can only be a district's or a subdivision's speaks for all of its length.
    for other in geoids.ALIKE_IN_LENGTH.keys() & {units[texts][0] for texts in bare}:
        usual, width = geoids.ALIKE_IN_LENGTH[other], sum(LEVELS[other].widths)
        for texts, code in bare.items():
            if units[texts][0] == usual and len(code) == width:
                units[texts] = other, code
    if not are_groups:
        return ()
    return (
        f"GEOIDs of 11 digits, such as {min(elevens)}, were taken for block groups that have lost "
        f"their first zero. If they are tracts, add a column SUMLEV that holds {geoids.TRACT}.",
    )


def _padded(unit: Unit) -> str:
    level, code = unit
    return code.zfill(sum(LEVELS[level].widths)) if level in LEVELS else code


def _starts(units: Iterable[Unit]) -> set[str]:
    """The GEOIDs of the larger units that hold any of these."""
    widths = [sum(level.widths) for level in LEVELS.values() if level.nests]
    return {code[:width] for code in map(_padded, units) for width in widths if width < len(code)}


def _left_out(sheet: Sheet, units: Collection[Unit], sumlev: str) -> Reading:
    """What to say of the rows of other levels than `sumlev`."""
    others = Counter(level for level, _ in units if level != sumlev)
    if not others:
        return Reading()
    name = f" ({LEVELS[sumlev].name})" if sumlev in LEVELS else ""
    note = (
        f"{sheet.path} has rows of several summary levels. So that nobody is counted twice, those "
        f"of level {sumlev}{name} were read, and not those of {listed(sorted(others))}."
    )
    starts = _starts(unit for unit in units if unit[0] == sumlev)
    nesting = (unit for unit in units if unit[0] in others and unit[0] in LEVELS and unit[1])
    alone = sorted({_padded(unit) for unit in nesting if LEVELS[unit[0]].nests} - starts)
    if not alone:
        return Reading(notes=(note,))
    more = f" and {len(alone) - _SHOWN:,} more" * (len(alone) > _SHOWN)
    warning = (
        f"The persons of {listed(alone[:_SHOWN])}{more} were not counted, as no row of level "
        f"{sumlev} lies there. To count them, keep only the rows of their level."
    )
    return Reading((note,), (warning,))
