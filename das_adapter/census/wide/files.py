"""One wide file: its columns, and the numbers in its rows."""

import re
from array import array
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from operator import itemgetter
from typing import Any

import numpy as np

from das_adapter.census.build import Place
from das_adapter.census.cells import BadField, geocode_part, person_count
from das_adapter.census.codes import Codes
from das_adapter.census.frame import AREA_COLUMNS, read_facts
from das_adapter.census.layouts import Tier
from das_adapter.census.model import Ints, Reading
from das_adapter.census.preview import is_number
from das_adapter.census.sheets import Sheet, listed
from das_adapter.census.tables import cell_name
from das_adapter.census.units import OneLevel, columns_named
from das_adapter.census.wide.names import HOUSING, OTHER_PRODUCTS
from dpcheck.errors import InputError
from stats.tables.delimited import Row

# The cells of P5 that count the persons in each type of group quarters.
_QUARTERS = tuple(cell_name("P5", number) for number in (3, 4, 5, 6, 8, 9, 10))
_REVISED = re.compile(r"\(r[0-9]+\)$")  # how data.census.gov marks a count that was corrected later
_BATCH = 2**11


@dataclass(frozen=True, eq=False)
class WideFile:
    """`cells` has the position of each cell. A row's unit is at `places`, one for each of `tiers`.

    The codes are the user's own if `is_own`, and several rows may then be of one place.
    """

    sheet: Sheet
    cells: Mapping[str, int]
    tiers: tuple[Tier, ...]
    places: tuple[int, ...]
    is_own: bool = False

    @property
    def persons(self) -> dict[str, int]:
        """The cells of P1 to P4."""
        return {name: at for name, at in self.cells.items() if "P001" <= name < "P005"}

    def is_labels(self, row: Row) -> bool:
        """Whether a row has words above all the counts, and is not one whose unit is known."""
        texts = [row.fields[index] for index in self.cells.values()]
        return self.is_own and not any(map(is_number, texts)) and any(len(t) > 4 for t in texts)


@dataclass(frozen=True, eq=False)
class Contents:
    """Each row's place and line. `values` is rows x `file.persons`, as a sparse SciPy array.

    `facts` has each row's `frame.Facts`, and then whether each type of group quarters has persons.
    """

    file: WideFile
    places: Sequence[Place]
    lines: Ints
    values: Any
    facts: Ints
    reading: Reading


class _Counts(dict[str, int]):
    """Reads the counts in some `columns`. It remembers the number that each text stands for."""

    def __init__(self, sheet: Sheet, columns: Sequence[int]) -> None:
        self._sheet, self._columns = sheet, columns
        self._texts = itemgetter(*columns) if len(columns) > 1 else self._few_texts

    def of_row(self, fields: Sequence[str]) -> list[int]:
        try:
            return list(map(self.__getitem__, self._texts(fields)))
        except BadField:  # again, to name the column
            header = self._sheet.header
            return [self.read(listed([header[index]]), fields[index]) for index in self._columns]

    def read(self, column: str, text: str) -> int:
        return person_count(column, _REVISED.sub("", text), comma_groups=self._sheet.comma_groups)

    def _few_texts(self, fields: Sequence[str]) -> list[str]:
        return [fields[index] for index in self._columns]

    def __missing__(self, text: str) -> int:
        number = self[text] = self.read("", text)
        return number


def read_contents(file: WideFile, *, frame: bool) -> Contents:
    """Read every row; with `frame`, their public facts too. Raises InputError."""
    from scipy.sparse import csr_array, vstack

    _refuse_other_labels(file)
    sheet, columns = file.sheet, list(file.persons.values())
    counts = _Counts(sheet, columns)
    fact_columns = _fact_columns(file) if frame else []
    wanted = {*file.places, *file.cells.values(), *(i for i in fact_columns if i is not None)}
    rows, lines, facts, parts = sheet.rows(wanted), array("q"), array("q"), []
    places: list[Place] = []
    notes: dict[str, int] = {}
    facts_of: dict[tuple[str, ...], list[int]] = {}
    while row := next(rows, None):
        values, first = array("q"), len(places)
        for line, fields in chain([row], islice(rows, _BATCH)):
            if file.is_own and file.is_labels(Row(line, fields)):
                notes.setdefault(fields[file.places[0]], line)
                continue
            try:
                place = [fields[index] for index in file.places]
                places.append(tuple(map(geocode_part, file.tiers, place) if file.is_own else place))
                values.fromlist(counts.of_row(fields))
                texts = tuple(["" if index is None else fields[index] for index in fact_columns])
                if frame and texts not in facts_of:
                    facts_of[texts] = _facts(counts, texts)
                facts.extend(facts_of.get(texts, ()))
            except BadField as fault:
                raise InputError(f"{sheet.where(line)}: {fault}") from None
            lines.append(line)
        parts.append(csr_array(np.array(values).reshape(len(places) - first, len(columns))))
    if not places:
        raise InputError(f"{sheet.where(sheet.header_line)}: a header, but no rows below it")
    said = [f"{sheet.where(at)} labels the columns, and was not counted." for at in notes.values()]
    reading = Reading(notes=(*sheet.notes(), *said))
    return Contents(
        file,
        _spelled_alike(places) if file.is_own else places,
        np.array(lines),
        vstack(parts, format="csr"),
        np.array(facts).reshape(len(places), len(fact_columns)),
        reading.after(sheet.reading) if isinstance(sheet, OneLevel) else reading,
    )


def _fact_columns(file: WideFile) -> list[int | None]:
    """Where housing units, a block's areas and the types of group quarters are, if anywhere."""
    housing = [*columns_named(file.sheet, ["HU100"]), file.cells.get(HOUSING)]
    is_block = file.tiers[-1].name == "block"
    areas = [columns_named(file.sheet, names * is_block) for names in AREA_COLUMNS]
    quarters = map(file.cells.get, _QUARTERS)
    return [housing[0], *(next(iter(found), None) for found in areas), *quarters]


def _facts(counts: _Counts, texts: Sequence[str]) -> list[int]:
    housing, *areas = texts[: -len(_QUARTERS)]
    if housing not in ("", "NA"):
        housing = str(counts.read("the number of housing units", housing))
    quarters = zip(_QUARTERS, texts[-len(_QUARTERS) :], strict=True)
    occupied = (text not in ("", "NA") and counts.read(name, text) > 0 for name, text in quarters)
    return [*read_facts([housing, *areas]), *occupied]


def _spelled_alike(places: Sequence[Place]) -> list[Place]:
    """A user's places, in which 7 and 07 have become one code."""

    def column(codes: Sequence[str]) -> Iterator[str]:
        book = Codes()
        return (book.codes[number] for number in [book.number(code) for code in codes])

    return list(zip(*map(column, zip(*places, strict=True)), strict=True))


def _refuse_other_labels(file: WideFile) -> None:
    """Table P2 of the other products is of urban and rural persons, and adds up just as well."""
    sheet = file.sheet.inner if isinstance(file.sheet, OneLevel) else file.sheet
    if (index := file.cells.get(cell_name("P2", 2))) is not None:
        for line, fields in islice(sheet.rows([index]), 1):
            if "urban" in fields[index].casefold():
                cause = f"{listed([sheet.header[index]])} counts urban persons, not Hispanic ones"
                raise InputError(f"{sheet.where(line)}: {cause}. {OTHER_PRODUCTS}")
