"""Reads the persons of a Microdata Detail File back into counts."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from pathlib import Path

import numpy as np

from das_adapter.census import layouts
from das_adapter.census.build import Place
from das_adapter.census.cells import BadField, geocode_part, value_of, whole_number
from das_adapter.census.errors import as_input_error
from das_adapter.census.layouts import Tier, Variable
from das_adapter.census.limits import MAX_LINE_BYTES
from das_adapter.census.mdf import PERSON_SCHEMA, UNIT_SCHEMA
from das_adapter.census.model import HHGQ, Attribute, Census, Ints
from das_adapter.census.sheets import header_key
from dpcheck.errors import InputError
from dpcheck.files import StrPath
from stats.tables.delimited import Row, Table, column_key, find_table

_SCHEMA = "SCHEMA_TYPE_CODE"
_GEOGRAPHY_1940 = "STATEFIP COUNTY ENUMDIST"
_GEOGRAPHY_2018 = "TABBLKST TABBLKCOU TABTRACTCE TABBLKGRPCE TABBLK"
_PERSON = "EUID EPNUM RTYPE QREL QSEX QAGE CENHISP CENRACE" + " -" * 10
_UNIT = "EUID RTYPE GQTYPE" + " -" * 17
# The 2018 release writes no header; later ones do.
_COLUMNS = {
    schema: f"{_SCHEMA} SCHEMA_BUILD_ID {geography} {rest}".split()
    for schema, geography, rest in (
        (PERSON_SCHEMA, _GEOGRAPHY_1940, _PERSON),
        (UNIT_SCHEMA, _GEOGRAPHY_1940, _UNIT),
        ("MPD", _GEOGRAPHY_2018, _PERSON),
        ("MUD", _GEOGRAPHY_2018, _UNIT),
    )
}
_RECORDS_NOTE = re.compile(r"#\s*Records:\s*([0-9]{1,18})")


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

# A place, and a value for each attribute.
Cell = tuple[Place, tuple[int, ...]]


@dataclass(frozen=True)
class Mdf:
    """A person or unit file: one text file, or the folder of parts that Spark leaves."""

    path: Path
    parts: tuple[Table, ...]

    @property
    def columns(self) -> list[str]:
        """The `column_key` of each column."""
        first = self.parts[0].first.fields
        return list(map(header_key, _COLUMNS.get(first[0], first)))

    @property
    def is_1940(self) -> bool:
        """Whether the geography is the 1940 census's."""
        return self.has("ENUMDIST")

    @property
    def holds_persons(self) -> bool:
        """Whether this is a person file, not a unit file."""
        return self.has("CENRACE")

    def has(self, column: str) -> bool:
        """Whether there is a column of this name."""
        return column_key(column) in self.columns

    def index(self, *names: str) -> int:
        """The position of the column with one of `names`."""
        for name in filter(self.has, names):
            return self.columns.index(column_key(name))
        raise self.parts[0].file.error(self.parts[0].first.line, f"missing column {names[0]}")

    def rows(self) -> Iterator[tuple[Table, Row]]:
        """Every record, checked against the number that the file's notes give."""
        width = len(self.columns)
        for part in self.parts:
            count, schema = 0, None
            stated = _stated_records(part)
            for row in part.records(width):
                if row.fields[0] != schema:
                    if header_key(row.fields[0]) == column_key(_SCHEMA):
                        continue
                    if schema is not None:
                        raise part.file.error(row.line, f"the row does not start with {schema}")
                    schema = row.fields[0]
                count += 1
                yield part, row
            if stated not in (None, count):
                cause = f"its notes say {stated:,} records, but it has {count:,}"
                raise InputError(f"{part.file.path}: {cause}; is it cut short?")


@dataclass(frozen=True)
class Histogram:
    """The persons in each cell that has any."""

    attributes: tuple[Attribute, ...]
    persons: Counter[Cell]


def open_mdf(path: Path) -> Mdf | None:
    """The MDF at `path`, or None if what is there is something else."""
    files = [path]
    if path.is_dir():
        files = [part for part in sorted(path.glob("part-*")) if part.stat().st_size]
    parts = tuple(find_table(file, starts=_starts, max_line_bytes=MAX_LINE_BYTES) for file in files)
    return Mdf(path, parts) if parts and _starts(parts[0].first.fields) else None


def units_beside(persons: Mdf) -> Mdf | None:
    """The unit file that is named like a person file, with UNIT for PER, if EUID joins them."""
    before, word, after = persons.path.name.rpartition("PER")
    if not word:
        before, word, after = persons.path.name.rpartition("per")
    path = persons.path.with_name(before + ("UNIT" if word.isupper() else "unit") + after)
    if not (word and path.exists() and persons.has("EUID")):
        return None
    return open_mdf(path)


def read_histogram(persons: Mdf, units: Mdf | None) -> Histogram:
    """Count a person file. With no unit file, hhgq may only tell households from the rest."""
    tiers = (layouts.IPUMS_1940 if persons.is_1940 else layouts.PPMF).tiers
    variables = _variables(persons, units)
    types = None if units is None else _unit_types(units, variables[0])
    indices = [persons.index(*tier.spellings) for tier in tiers]
    indices += [persons.index(v.attribute.column) for v in variables[types is not None :]]
    wanted, euid = itemgetter(*indices), 0 if types is None else persons.index("EUID")
    cells: dict[tuple[str, ...], Cell] = {}
    counted: Counter[tuple[str, ...]] = Counter()
    for part, (line, fields) in persons.rows():
        try:
            texts = wanted(fields)
            if types is not None:
                if (code := types.get(fields[euid])) is None:
                    raise BadField(f"EUID {fields[euid][:40]!r} is not in the unit file")
                texts = (*texts[: len(tiers)], code, *texts[len(tiers) :])
            if texts not in cells:
                cells[texts] = _cell(tiers, variables, texts)
            counted[texts] += 1
        except BadField as fault:
            raise part.file.error(line, str(fault)) from None
    histogram = Histogram(tuple(variable.attribute for variable in variables), Counter())
    for texts, count in counted.items():
        histogram.persons[cells[texts]] += count
    return histogram


def read_mdf_counts(path: StrPath, census: Census) -> Ints:
    """The persons of the MDF at `path`, as leaves x cells of `census`. Needs its unit file too."""
    with as_input_error():
        persons = open_mdf(Path(path))
        if persons is None or not persons.holds_persons:
            raise InputError(f"{path} is not an MDF person file")
        histogram = read_histogram(persons, units_beside(persons))
    if tuple(attribute.size for attribute in histogram.attributes) != census.shape:
        raise InputError(f"{path} has other attributes than the data; is its unit file beside it?")
    leaf_of = {code: leaf for leaf, code in enumerate(census.leaves.codes)}
    counts = np.zeros((census.leaves.size, *census.shape), dtype=np.int64)
    for (place, values), count in histogram.persons.items():
        code = "".join(place[: len(census.levels) - 1])
        if code not in leaf_of:
            raise InputError(f"{path} has persons in {code}, which is not in the data")
        counts[(leaf_of[code], *values)] += count
    return counts.reshape(census.counts.shape)


def _starts(fields: Sequence[str]) -> bool:
    return len(fields) > 1 and (
        fields[0] in _COLUMNS or header_key(fields[0]) == column_key(_SCHEMA)
    )


def _stated_records(part: Table) -> int | None:
    stated = None
    for line, fields in part.preamble:
        if note := _RECORDS_NOTE.fullmatch(fields[0]):
            stated = int(note[1])
        elif sum(whole_number(field) is not None for field in fields) > len(part.first.fields) / 2:
            raise part.file.error(line, f"the row does not start with {part.first.fields[0]}")
    return stated


def _variables(persons: Mdf, units: Mdf | None) -> tuple[Variable, ...]:
    if units is not None:
        hhgq = layouts.GQTYPE_1940 if persons.is_1940 else _GQTYPE_2018
    else:
        hhgq = layouts.GQTYPE_PL if persons.has("GQTYPE_PL") else _RTYPE
    age = layouts.ADULT if persons.has("VOTING_AGE") else _QAGE
    race = _renamed(layouts.RACE_1940, "CENRACE") if persons.is_1940 else layouts.CENRACE
    return hhgq, age, layouts.CENHISP, race


def _unit_types(units: Mdf, variable: Variable) -> dict[str, str]:
    """The GQTYPE code of each EUID."""
    euid, gqtype = units.index("EUID"), units.index("GQTYPE")
    types: dict[str, str] = {}
    valid: set[str] = set()
    for part, (line, fields) in units.rows():
        try:
            if fields[euid] in types:
                raise BadField(f"duplicate EUID {fields[euid][:40]!r}")
            if (code := fields[gqtype]) not in valid:
                value_of(variable, code)
                valid.add(code)
            types[fields[euid]] = code
        except BadField as fault:
            raise part.file.error(line, str(fault)) from None
    return types


def _cell(tiers: Sequence[Tier], variables: Sequence[Variable], texts: Sequence[str]) -> Cell:
    place = tuple(map(geocode_part, tiers, texts))
    return place, tuple(map(value_of, variables, texts[len(tiers) :]))
