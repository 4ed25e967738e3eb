"""Finds persons who have several rows, which the noise does not hide as it hides one."""

from array import array
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from das_adapter.census.cells import whole_number
from das_adapter.census.columns import Columns
from das_adapter.census.model import Ints
from das_adapter.census.preview import preview
from das_adapter.census.sheets import Sheet, header_key

_WHO = "person pers respondent resp individual indiv patient subject participant student employee"
_WHO += " member customer client user voter resident beneficiary"
# Without case or underscores. These name one person in the whole file, in any year of a panel.
_PERSONS: tuple[str, ...] = (
    "cpsidp",
    "cpsidv",
    "histid",
    "hik",
    "mepsid",
    "nhispid",
    "dupersid",
    "seqn",
    "pik",
)
_PERSONS += ("ssn", "pidp", "mergeid", "hhidpn")
# So do these, unless their numbers are so low that they must start again in each household.
_LIKELY_PERSONS = (
    *(who + mark for who in _WHO.split() for mark in ("id", "identifier", "key")),
    *("pid", "idperson"),
)
# These name a person within a household, and the household within a sample.
_IN_HOUSEHOLD = ("pernum", "sporder", "epnum", "lineno", "personnumber", "personno", "pnum")
_HOUSEHOLDS = ("caseid", "tucaseid", "serial", "serialno", "euid", "hhid", "householdid", "hid")
_SAMPLES = ("sample", "year", "month", "country", "datanum")
_CASES = ("caseid", "tucaseid")  # persons, in a file that does not number them in households
_MOST_IN_HOUSEHOLD = 99


class RepeatedPersons(NamedTuple):
    """How many `persons` have how many `rows`, and the `most` that one has."""

    persons: int = 0
    rows: int = 0
    most: int = 0

    def plus(self, identifiers: Ints) -> "RepeatedPersons":
        """With all the rows of some other persons."""
        rows = np.unique(identifiers, return_counts=True)[1]
        most = max(self.most, int(rows.max(initial=0)))
        return RepeatedPersons(self.persons + len(rows), self.rows + len(identifiers), most)

    def warnings(self, names: Sequence[str]) -> list[str]:
        """What to say, if anything. The columns called `names` told the persons apart."""
        persons = f"{self.persons:,} persons have" if self.persons > 1 else "1 person has"
        warning = (
            f"By {' and '.join(names)}, {persons} {self.rows:,} rows, and each row was counted as "
            f"another person. The noise hides one row, so someone with {self.most:,} rows loses up "
            f"to {self.most:,} times the stated epsilon, or {self.most**2:,} times the stated rho. "
            "Keep one row for each person."
        )
        return [warning] if self.most > 1 else []


def repeat_warnings(sheet: Sheet, columns: Columns) -> list[str]:
    """What to say if a person's identifier repeats. Only a table that has one is read again."""
    keys = list(_identifiers(sheet, columns))
    if not keys:
        return []
    hashes = [array("q") for _ in keys]
    wanted = {index for key in keys for index in key}
    labels = {tuple(row.fields[i] for i in keys[0]) for row in preview(sheet, columns).labels}
    for _, fields in sheet.rows(wanted):
        if tuple([fields[index] for index in keys[0]]) not in labels:
            for key, found in zip(keys, hashes, strict=True):
                if fields[key[-1]] not in ("", "NA", "."):
                    found.append(hash(tuple([_plain(fields[index]) for index in key])))
    for key, found in zip(keys, hashes, strict=True):
        known = np.array(found)
        if header_key(sheet.header[key[-1]]).startswith("cpsid"):  # 0 where none could be given
            known = known[known != hash(("",))]
        if (
            warnings := RepeatedPersons()
            .plus(known)
            .warnings([sheet.header[index] for index in key])
        ):
            return warnings
    return []


def _plain(text: str) -> str:
    return text.removesuffix(".0").lstrip("0")


def _identifiers(sheet: Sheet, columns: Columns) -> Iterator[tuple[int, ...]]:
    """Each set of columns that seems to name a person. Its last is the most particular."""
    keys = [header_key(name) for name in sheet.header]

    def named(names: Sequence[str]) -> list[int]:
        return [keys.index(name) for name in names if name in keys]

    household = [*named(_SAMPLES), *named(_HOUSEHOLDS)] if named(_HOUSEHOLDS) else []
    if household and (numbers := named(_IN_HOUSEHOLD)):
        yield *household, numbers[0]
    elif cases := named(_CASES):
        yield (cases[0],)
    # A bare ID may be a place's, in a table of counts or where it is read as one.
    plain = [
        index for index in named(["id"]) if columns.count is None and index not in columns.used
    ]
    yield from ((index,) for index in named(_PERSONS))
    for index in [*named(_LIKELY_PERSONS), *plain]:
        yield (*household, index) if household and _is_small(sheet, index) else (index,)


def _is_small(sheet: Sheet, index: int) -> bool:
    """Whether a column starts with numbers as low as those of persons within a household."""
    numbers = (whole_number(row.fields[index]) for row in islice(sheet.rows([index]), 1_000))
    found = [number for number in numbers if number is not None]
    return bool(found) and max(found) <= _MOST_IN_HOUSEHOLD
