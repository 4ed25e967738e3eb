"""The Bureau's summary levels, and the codes by which it publishes their units."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

from das_adapter.census.cells import BadField, whole_number
from das_adapter.census.layouts import PPMF, Tier

NATION, STATE, COUNTY, TRACT, BLOCK_GROUP, BLOCK = "010", "040", "050", "140", "150", "750"
NATION_GEOID = "US"
_SUBDIVISION, _PLACE, _CONGRESS, _VOTING = "060", "160", "500", "700"

# Each part of a GEOID: its width, and the names of a column that holds it alone. NHGIS has names
# under STATE and COUNTY, so its columns of codes come first.
_PARTS = {
    "state": (2, "STATEA STATEFP TABBLKST STATE"),
    "county": (3, "COUNTYA COUNTYFP TABBLKCOU COUNTY"),
    "tract": (6, "TRACTA TRACTCE TABTRACTCE TABTRACT TRACT"),
    "block_group": (1, "BLKGRPA BLCK_GRPA BLKGRPCE TABBLKGRPCE TABBLKGRP BLKGRP BLOCK_GROUP"),
    "block": (4, "BLOCKA BLOCKCE TABBLK BLOCK"),
    "voting_district": (6, "VTDA VTDST VTD VOTING_DISTRICT"),
    "county_subdivision": (5, "COUSUBA COUSUBFP COUSUB COUNTY_SUBDIVISION"),
    "place": (5, "PLACEA PLACEFP PLACE"),
    "lower_district": (3, "SLDLA SLDLST SLDL STATE_LEGISLATIVE_DISTRICT_(LOWER_CHAMBER)"),
    "upper_district": (3, "SLDUA SLDUST SLDU STATE_LEGISLATIVE_DISTRICT_(UPPER_CHAMBER)"),
    "congressional_district": (2, "CDA CD CONGRESSIONAL_DISTRICT"),
    "school_district": (5, "SDUNIA UNSDLEA SDUNI SCHOOL_DISTRICT_(UNIFIED)"),
}
PART_COLUMNS = {name: (*columns.split(), name) for name, (_, columns) in _PARTS.items()}

# The summary level, perhaps a variant, and the component, which is 00 for a whole unit.
_PREFIXED = re.compile(r"([0-9]{3})(?:[0-9A-Z]{2})?([0-9A-Z]{2})US([0-9A-Z-]*)")
_GISJOIN = re.compile(r"G([0-9]{2})0(?:([0-9]{3})0([0-9A-Z]{5,10})?|([0-9]{5}))?")
_MARKED_AS_TEXT = re.compile(r"""(?:'|=")?([0-9A-Z-]+)(?:[.,]0+)?"?""")
_SCIENTIFIC = re.compile(r"[0-9](?:[.,]([0-9]+))?[eE]\+([0-9]{2})")
# How a code starts that has lost its zero: a state from 01 to 09, and a county below 300.
_WITHOUT_ZERO = re.compile(r"[1245689](?:$|[012])")
_LAST_STATE = 56


@dataclass(frozen=True)
class SummaryLevel:
    """A kind of unit. Its GEOID is the codes of its `parts`, end to end."""

    sumlev: str
    parts: tuple[str, ...]

    @property
    def name(self) -> str:
        """What one of its units is called."""
        return self.parts[-1].replace("_", " ")

    @cached_property
    def widths(self) -> tuple[int, ...]:
        """The characters of each part."""
        return tuple(_PARTS[part][0] for part in self.parts)

    @property
    def nests(self) -> bool:
        """Whether it is one of the levels that TopDown goes down by."""
        return self.parts[-1] in (tier.name for tier in PPMF.tiers)

    @property
    def tiers(self) -> tuple[Tier, ...]:
        """The levels down to this one, which `split` gives a code for."""
        if self.nests:
            return PPMF.tiers_down_to(self.parts[-1], self.sumlev)
        return tuple(Tier(part, part, None) for part in self.parts)

    def split(self, code: str) -> tuple[str, ...]:
        """The parts of a GEOID, with any lost zero put back. Raises BadField."""
        width = sum(self.widths)
        is_whole = len(code) == width or (len(code) == width - 1 and code[0] != "0")
        if not is_whole or (self.nests and not code.isdigit()):
            raise BadField(f"{code[:40]!r} is not the {width}-digit GEOID of a {self.name}")
        code = code.zfill(width)
        parts = [code[start:end] for start, end in pairwise(accumulate(self.widths, initial=0))]
        if self.sumlev == BLOCK:
            parts.insert(-1, parts[-1][0])
        return tuple(parts)


# From the smallest units to the largest.
LEVELS = {
    sumlev: SummaryLevel(sumlev, ("state", *parts.split()))
    for sumlev, parts in {
        BLOCK: "county tract block",
        BLOCK_GROUP: "county tract block_group",
        TRACT: "county tract",
        _VOTING: "county voting_district",
        _SUBDIVISION: "county county_subdivision",
        COUNTY: "county",
        _PLACE: "place",
        "970": "school_district",
        "620": "lower_district",
        "610": "upper_district",
        _CONGRESS: "congressional_district",
        STATE: "",
    }.items()
}
_BY_LENGTH = {2: STATE, 5: COUNTY, 7: _PLACE, 11: TRACT, 12: BLOCK_GROUP, 15: BLOCK}
_UNLESS_ZERO_LOST = {4: _CONGRESS, 10: _SUBDIVISION}
# Levels whose bare codes may be as long as those of a more usual one, and that one.
ALIKE_IN_LENGTH = {_VOTING: TRACT, _SUBDIVISION: TRACT, _CONGRESS: COUNTY}


def summary_level(text: str, component: str = "") -> str:
    """A summary level in three digits, with its component after a dash unless that is the whole."""
    number = whole_number(text)
    if number is None or number > 999:
        raise BadField(f"{text[:40]!r} is not a 3-digit summary level")
    sumlev = BLOCK if number in (100, 101) else f"{number:03}"  # as other products number blocks
    return sumlev if not component or whole_number(component) == 0 else f"{sumlev}-{component[:2]}"


def read_geoid(text: str) -> tuple[str, str]:
    """The summary level that a GEOID or a GISJOIN states, or else "", and its bare code."""
    if text.isascii() and text.isdigit():
        return "", text
    if match := _SCIENTIFIC.fullmatch(text):
        if len(match[1] or "") < int(match[2]) or (number := whole_number(text)) is None:
            raise BadField(
                f"{text[:40]!r} has been rounded, by a spreadsheet or a floating-point column; "
                "take the codes from their source again, as text"
            )
        return "", str(number)
    plain = _MARKED_AS_TEXT.fullmatch(text.upper())
    code = plain[1] if plain else ""
    if code == NATION_GEOID:
        return NATION, ""
    if match := _PREFIXED.fullmatch(code):
        return summary_level(match[1], match[2]), match[3]
    if match := _GISJOIN.fullmatch(code):
        code = "".join(filter(None, match.groups()))
        return level_by_length(code, may_lack_zero=False), code
    if not (code.isdigit() or code[:5].isdigit()):
        raise BadField(f"{text[:40]!r} is not a GEOID, such as 440070001011000")
    return "", code


def level_by_length(code: str, *, may_lack_zero: bool = True) -> str:
    """The summary level of a bare code. Eleven digits are a tract's: see `are_block_groups`."""
    length = len(code)
    if not code.isdigit():
        found = _VOTING if length == sum(LEVELS[_VOTING].widths) else None
    elif length in _BY_LENGTH:
        found = _BY_LENGTH[length]
    elif may_lack_zero and (length not in _UNLESS_ZERO_LOST or _WITHOUT_ZERO.match(code)):
        found = _BY_LENGTH.get(length + 1)
    else:
        found = _UNLESS_ZERO_LOST.get(length)
    if found is None:
        raise BadField(f"{code[:40]!r} has {length} characters, which no level's GEOID has")
    return found


def are_block_groups(elevens: Collection[str], others: Collection[str]) -> bool:
    """Whether codes of 11 digits are block groups that have lost their first zero, and no tracts.

    Many a tract's code ends in 0 and hardly any block group's, and most counties' codes are odd.
    """
    if not elevens or not all(map(_WITHOUT_ZERO.match, elevens)):
        return False
    whole = (code for code in others if len(code) in _BY_LENGTH)
    if any(code[0] == "0" or code[:11] in elevens for code in whole):
        return False
    odd_as_tracts = sum(int(code[:2]) <= _LAST_STATE and int(code[4]) % 2 for code in elevens)
    odd_as_groups = sum(int(code[3]) % 2 for code in elevens)
    end_in_zero = sum(code.endswith("0") for code in elevens)
    return 10 * end_in_zero < len(elevens) and odd_as_groups >= odd_as_tracts


def level_named(names: Sequence[str]) -> SummaryLevel | None:
    """The summary level whose parts, top down, are in columns with these names."""
    parts = [_part_named(name) for name in names]
    if parts[-2:] == ["block_group", "block"]:
        del parts[-2]
    return next((level for level in LEVELS.values() if list(level.parts) == parts), None)


def name_key(name: str) -> str:
    """A column's name without case, marks, or the year that ends it, as in STATEFP20."""
    return re.sub(r"(?<=[a-z])[ _-]?(?:20)?[012]0$|[\W_]", "", name.casefold())


def _part_named(name: str) -> str | None:
    key = name_key(name)
    return next((part for part, names in PART_COLUMNS.items() if key in map(name_key, names)), None)
