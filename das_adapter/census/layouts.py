"""The geography and attributes of each format, and the codes that its files use for them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

from das_adapter.census.model import HHGQ, HISPANIC, RACE, VOTING_AGE, Attribute, Format
from dpcheck.errors import InputError
from stats.tables.delimited import column_key

COUNT = "COUNT"
ADULT_AGE = 18


@dataclass(frozen=True)
class Tier:
    """A geographic level below the root. `digits` is None for a user's own codes."""

    name: str
    column: str
    digits: int | None
    other_columns: tuple[str, ...] = ()

    @property
    def spellings(self) -> tuple[str, ...]:
        """Every name that the column goes by."""
        return (self.column, *self.other_columns)


@dataclass(frozen=True)
class Variable:
    """An attribute, with the value that each of its column's codes stands for.

    `source` is the column that is read, if that is not the attribute's own. `blank` is the value
    of an empty field, where that has one.
    """

    attribute: Attribute
    values: Mapping[int, int]
    valid: str
    source: str | None = None
    blank: int | None = None

    def unknown(self, code: str) -> str:
        """What to say of a code that stands for no value."""
        column = self.source or self.attribute.column
        return f"unknown {column} code {code[:40]!r}; expected {self.valid}"


@dataclass(frozen=True)
class Layout:
    """A format's levels, top down, and attributes. `usual_depth` counts tiers."""

    format: Format
    tiers: tuple[Tier, ...]
    variables: tuple[Variable, ...]
    usual_depth: int

    @property
    def attributes(self) -> tuple[Attribute, ...]:
        """The axes of the histogram."""
        return tuple(variable.attribute for variable in self.variables)

    def tiers_down_to(self, level: str | None, source: object) -> tuple[Tier, ...]:
        """The tiers as far as `level`, which is a level's name or its column's."""
        if level is None:
            return self.tiers[: self.usual_depth]
        for depth, tier in enumerate(self.tiers, start=1):
            if column_key(level) in map(column_key, (tier.name, *tier.spellings)):
                return self.tiers[:depth]
        names = ", ".join(tier.name for tier in self.tiers)
        raise InputError(f"{source}: cannot go down to {level!r}; its levels are {names}")


def _variable(name: str, column: str, labels: Mapping[str, str], valid: str) -> Variable:
    attribute = Attribute(name, tuple(labels.values()), column, tuple(labels))
    return Variable(attribute, {int(code): value for value, code in enumerate(labels)}, valid)


_GQ_LABELS_1940 = {
    "0": "household",
    "2": "correctional",
    "3": "mental institution",
    "4": "care institution",
    "6": "military",
    "7": "college dormitory",
    "8": "rooming house",
    "9": "other group quarters",
}
_RACE_LABELS_1940 = {
    "1": "White",
    "2": "Black",
    "3": "American Indian or Alaska Native",
    "4": "Chinese",
    "5": "Japanese",
    "6": "other Asian or Pacific Islander",
}
GQTYPE_1940 = _variable(HHGQ, "GQTYPE", _GQ_LABELS_1940, "0, 2 to 4, or 6 to 9")
AGE_1940 = replace(
    _variable(VOTING_AGE, "AGE", {"17": "under 18", "18": "18 and over"}, "0 to 999"),
    values={age: int(age >= ADULT_AGE) for age in range(1000)},
)
HISPAN_1940 = replace(
    _variable(HISPANIC, "HISPAN", {"0": "not Hispanic", "1": "Hispanic"}, "0 to 4, or 9"),
    values={code: int(code > 0) for code in (0, 1, 2, 3, 4, 9)},
)
RACE_1940 = _variable(RACE, "RACE", _RACE_LABELS_1940, "1 to 6")

IPUMS_1940 = Layout(
    Format.IPUMS_1940,
    tiers=(
        Tier("state", "STATEFIP", 2),
        Tier("county", "COUNTY", 4, ("COUNTYICP",)),
        Tier("enumdist", "ENUMDIST", 4),
    ),
    variables=(GQTYPE_1940, AGE_1940, HISPAN_1940, RACE_1940),
    usual_depth=3,
)

_GQ_LABELS = {
    "0": "household",
    "1": "correctional",
    "2": "juvenile facility",
    "3": "nursing facility",
    "4": "other institution",
    "5": "college housing",
    "6": "military",
    "7": "other group quarters",
}
# The Bureau numbers the 63 combinations of six races by their size, then in this order.
SINGLE_RACES = ("White", "Black", "AIAN", "Asian", "NHPI", "other")
_RACES = ["+".join(races) for n in range(1, 7) for races in combinations(SINGLE_RACES, n)]

GQTYPE_PL = _variable(HHGQ, "GQTYPE_PL", _GQ_LABELS, "0 to 7")
# The demographic files give the type in three digits, the first of which is its major type.
GQTYPE_IN_DETAIL = Variable(
    GQTYPE_PL.attribute,
    {0: 0} | {code: min(code // 100, 7) for code in range(100, 1000)},
    "000, or 100 to 999",
    "GQTYPE",
    blank=0,
)
ADULT = _variable(VOTING_AGE, "VOTING_AGE", {"1": "under 18", "2": "18 and over"}, "1 or 2")
# The 2020 demographic files give the age in years. The Bureau's edits allow no more than 115.
ADULT_BY_AGE = Variable(
    ADULT.attribute, {age: int(age >= ADULT_AGE) for age in range(116)}, "0 to 115", "QAGE"
)
CENHISP = _variable(HISPANIC, "CENHISP", {"1": "not Hispanic", "2": "Hispanic"}, "1 or 2")
CENRACE = _variable(
    RACE, "CENRACE", {f"{code:02}": race for code, race in enumerate(_RACES, 1)}, "01 to 63"
)
# Tables P2 and P4 give the race only of those who are not Hispanic.
RACE_IF_NOT_HISPANIC = _variable(
    "hispanic_or_race",
    "CENRACE_NH",
    {f"{code:02}": label for code, label in enumerate(["Hispanic", *_RACES])},
    "00 to 63",
)
# Tables P3 and P4 say nothing of children.
ADULTS_ONLY = _variable(VOTING_AGE, "VOTING_AGE", {"2": "18 and over"}, "2")

PPMF = Layout(
    Format.PPMF,
    tiers=(
        Tier("state", "TABBLKST", 2),
        Tier("county", "TABBLKCOU", 3),
        Tier("tract", "TABTRACTCE", 6, ("TABTRACT",)),
        Tier("block_group", "TABBLKGRPCE", 1, ("TABBLKGRP",)),
        Tier("block", "TABBLK", 4),
    ),
    variables=(GQTYPE_PL, ADULT, CENHISP, CENRACE),
    usual_depth=4,
)

# Summary files have no header, so their counts are written under the PPMF's column names.
PL94 = replace(PPMF, format=Format.PL94, variables=(ADULT, CENHISP, CENRACE))
