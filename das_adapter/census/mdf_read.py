"""Counts the records of Microdata Detail Files, by place and by every column that holds data."""

from array import array
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from das_adapter.census import layouts
from das_adapter.census.build import Place
from das_adapter.census.cells import BadField, code_order, geocode_part, value_of
from das_adapter.census.errors import as_input_error
from das_adapter.census.layouts import Tier, Variable
from das_adapter.census.mdf_files import SCHEMA, Mdf, open_mdf, units_beside
from das_adapter.census.model import HHGQ, Attribute, Census, Ints
from dpcheck.errors import InputError
from dpcheck.files import StrPath
from stats.tables.delimited import column_key

# These name the file's format or number its records. Every other column is data.
IDENTIFIERS = (SCHEMA, "SCHEMA_BUILD_ID", "EUID", "EPNUM")
KIND_BITS = 32  # a cell is one integer: its place's number, above its kind's


def _renamed(variable: Variable, column: str) -> Variable:
    return replace(variable, attribute=replace(variable.attribute, column=column))


_QAGE = _renamed(layouts.AGE_1940, "QAGE")
_RTYPE = Variable(
    Attribute(HHGQ, ("household", "group quarters"), "RTYPE", ("3", "5")), {3: 0, 5: 1}, "3 or 5"
)
_GQTYPE_2018 = replace(
    _renamed(layouts.GQTYPE_PL, "GQTYPE"),
    values={0: 0} | {code: code // 100 for code in range(100, 800)},
    valid="000, or 101 to 799",
)

# What a record says but for its place: a value of each attribute, and a code in each data column.
Kind = tuple[tuple[int, ...], tuple[str, ...]]


class Tally:
    """Numbers the places and kinds of record in person files, or in unit files, as they are met.

    A person's group quarters type comes from the unit file if `joined`. `columns` are the data
    columns that all of `files` have, and `unshared` has a file for each of the others.
    """

    def __init__(self, files: Sequence[Mdf], *, joined: bool = False) -> None:
        first = files[0]
        self._joined = joined
        self._tiers, self._variables = _tiers(first), _variables(first, joined)
        self.attributes = tuple(variable.attribute for variable in self._variables)
        known = (*IDENTIFIERS, *(name for tier in self._tiers for name in tier.spellings))
        seen = set(map(column_key, known))
        self.columns: list[str] = []
        self.unshared: dict[str, Mdf] = {}
        for file in files:
            if _outline(file, joined) != _outline(first, joined):
                raise InputError(f"{file.path} has another layout than {first.path}")
            for name, key in zip(file.names, file.columns, strict=True):
                if key not in seen:
                    seen.add(key)
                    if lacking := [other for other in files if key not in other.columns]:
                        self.unshared[name] = lacking[0]
                    else:
                        self.columns.append(name)
        self.places: dict[Place, int] = {}
        self.kinds: dict[Kind, int] = {}
        self._codes: dict[str, str] = {}

    def count(self, file: Mdf, units: Mdf | None = None) -> tuple[Ints, Ints]:
        """The cells that have records, in order, and how many each has."""
        variables, width = _variables(file, self._joined), len(file.columns)
        types = _unit_types(units, variables[0]) if units and self._joined else None
        euid = 0 if types is None else file.index("EUID")
        where = [file.index(*tier.spellings) for tier in self._tiers]
        what = [width] * (types is not None)  # the unit's type is put after the person's fields
        what += [file.index(variable.attribute.column) for variable in variables[len(what) :]]
        what += [file.index(name) for name in self.columns]
        places: dict[tuple[str, ...], int] = {}
        kinds: dict[str, int] = {}
        cells = array("q")
        for part, (line, fields) in file.rows():
            try:
                if types is not None:
                    if (code := types.get(fields[euid])) is None:
                        raise BadField(f"EUID {fields[euid][:40]!r} is not in the unit file")
                    fields.append(code)
                place, texts = tuple([fields[at] for at in where]), [fields[at] for at in what]
                if place not in places:
                    parts = tuple(map(geocode_part, self._tiers, place))
                    places[place] = self.places.setdefault(parts, len(self.places))
                if (text := "\0".join(texts)) not in kinds:
                    kind = self._kind(variables, texts)
                    kinds[text] = self.kinds.setdefault(kind, len(self.kinds))
            except BadField as fault:
                raise part.file.error(line, str(fault)) from None
            cells.append(places[place] << KIND_BITS | kinds[text])
        return np.unique(np.frombuffer(cells, dtype=np.int64), return_counts=True)

    def _kind(self, variables: Sequence[Variable], texts: Sequence[str]) -> Kind:
        """`7` and `07` are one code, and all kinds share one copy of it."""
        codes = texts[len(variables) :]
        for code in set(codes) - self._codes.keys():
            is_text, _, plain = code_order(code)
            self._codes[code] = plain if is_text else plain or "0"
        return tuple(map(value_of, variables, texts)), tuple(self._codes[code] for code in codes)


def split(cells: Ints) -> tuple[Ints, Ints]:
    """The number of each cell's place, and of its kind."""
    return cells >> KIND_BITS, cells & (1 << KIND_BITS) - 1


def can_join(persons: Mdf, units: Mdf | None) -> bool:
    """Whether the unit file gives each person's type of group quarters."""
    return units is not None and persons.has("EUID") and units.has("EUID")


def read_mdf_counts(path: StrPath, census: Census) -> Ints:
    """The persons of the MDF at `path`, as leaves x cells of `census`. Needs its unit file too."""
    with as_input_error():
        persons = open_mdf(Path(path))
        if persons is None or not persons.holds_persons:
            raise InputError(f"{path} is not an MDF person file")
        units = units_beside(persons)
        tally = Tally([persons], joined=can_join(persons, units))
        cells, found = tally.count(persons, units)
    if tuple(attribute.size for attribute in tally.attributes) != census.shape:
        raise InputError(f"{path} has other attributes than the data; is its unit file beside it?")
    leaf_of = {code: leaf for leaf, code in enumerate(census.leaves.codes)}
    codes = ["".join(place[: len(census.levels) - 1]) for place in tally.places]
    for code in (code for code in codes if code not in leaf_of):
        raise InputError(f"{path} has persons in {code}, which is not in the data")
    counts, kinds = np.zeros((census.leaves.size, *census.shape), np.int64), list(tally.kinds)
    for place, kind, count in zip(*split(cells), found, strict=True):
        counts[(leaf_of[codes[place]], *kinds[kind][0])] += count
    return counts.reshape(census.counts.shape)


def _tiers(file: Mdf) -> tuple[Tier, ...]:
    """The levels of a usual geography. The columns of any other are counted like the rest."""
    for layout in (layouts.IPUMS_1940, layouts.PPMF):
        if all(any(map(file.has, tier.spellings)) for tier in layout.tiers):
            return layout.tiers
    return ()


def _variables(file: Mdf, joined: bool) -> tuple[Variable, ...]:
    """Those of TopDown's attributes that a person file has. Their codes are checked and named."""
    is_1940 = file.has("ENUMDIST")
    age = layouts.ADULT if file.has("VOTING_AGE") else _QAGE
    race = _renamed(layouts.RACE_1940, "CENRACE") if is_1940 else layouts.CENRACE
    if joined:
        return layouts.GQTYPE_1940 if is_1940 else _GQTYPE_2018, age, layouts.CENHISP, race
    hhgq = layouts.GQTYPE_PL if file.has("GQTYPE_PL") else _RTYPE
    wanted = (hhgq, age, layouts.CENHISP, race) if file.holds_persons else ()
    return tuple(variable for variable in wanted if file.has(variable.attribute.column))


def _outline(file: Mdf, joined: bool) -> object:
    return _tiers(file), [variable.attribute.labels for variable in _variables(file, joined)]


def _unit_types(units: Mdf, variable: Variable) -> dict[str, str]:
    """The GQTYPE code of each EUID."""
    euid, gqtype = units.index("EUID"), units.index("GQTYPE")
    types: dict[str, str] = {}
    valid: dict[str, str] = {}
    for part, (line, fields) in units.rows():
        try:
            if fields[euid] in types:
                raise BadField(f"duplicate EUID {fields[euid][:40]!r}")
            if (code := fields[gqtype]) not in valid:
                value_of(variable, code)
            types[fields[euid]] = valid.setdefault(code, code)
        except BadField as fault:
            raise part.file.error(line, str(fault)) from None
    return types
