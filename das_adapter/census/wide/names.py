"""Finds the cells of the redistricting tables among a table's columns, however they are named."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

from das_adapter.census.sheets import Sheet, header_key, listed
from das_adapter.census.tables import TOTAL, all_queries, cell_name
from das_adapter.census.units import columns_named
from dpcheck.errors import InputError
from stats.tables import stored
from stats.tables.text import read_text

HOUSING = "H0010001"
OTHER_PRODUCTS = (
    "Summary File 1 and the DHC give these names to other tables; to read only a total, name its "
    "column with --count"
)

# Without case or underscores: P0010001 in the summary files; P001001, and PL001001 for 2000, in
# the API up to 2010; P1_001N since.
_CELL = re.compile(r"(p|h|pl)(?:00([1-5])0?([0-9]{3})|([1-5])([0-9]{3})n)")
_NHGIS_CELL = re.compile(r"([a-z][a-z0-9]{2})([0-9]{3})")
_NHGIS_TABLE = re.compile(
    r"Source code:\s*N?(P|H|PL)0*([1-5])\s+NHGIS code:\s*([A-Z0-9]{3})\b", re.IGNORECASE
)
_OTHER_DATASET = re.compile(r"^\s*Dataset:.*\b(DHC|ST?F ?[1-4]|Summary File [1-4]|ACS)", re.M)


@cache
def spellings() -> tuple[str, ...]:
    """The usual names of every cell, by which a header is told from a title."""
    cells = [(name[0], int(name[1:4]), int(name[4:])) for name in (*all_queries().names, HOUSING)]
    forms = "{}{:03}{:04}", "{}{:03}{:03}", "{}L{:03}{:03}", "{}{}_{:03}N"
    return tuple(form.format(*cell) for cell in cells for form in forms)


def cell_named(name: str) -> str | None:
    """The summary files' name for a column of tables 1 to 5 that the Bureau has named."""
    if match := _CELL.fullmatch(header_key(name)):
        return cell_name(match[1][0].upper() + (match[2] or match[4]), int(match[3] or match[5]))
    return None


def cell_columns(sheet: Sheet) -> dict[str, int]:
    """The position of each cell of P1 to P5, and of H1's total. Raises InputError."""
    named = [(cell_named(name), index) for index, name in enumerate(sheet.header)]
    if not any(cell for cell, _ in named) and columns_named(sheet, ["GISJOIN"]):
        named = list(_by_codebook(sheet))
    known, place = {*all_queries().names, HOUSING}, sheet.where(sheet.header_line)
    cells: dict[str, int] = {}
    for cell, index in named:
        if cell and cell.startswith("P") and cell not in known:
            cause = f"{listed([sheet.header[index]])} is no cell of the redistricting tables"
            raise InputError(f"{place}: {cause}. {OTHER_PRODUCTS}")
        if cell in known and (first := cells.setdefault(cell, index)) != index:
            # Of two cases of one name, the Bureau's wins.
            exact = [at for at in (first, index) if sheet.header[at].isupper()]
            if len(exact) != 1:
                cause = f"columns {first + 1} and {index + 1} are both {cell}; remove one"
                raise InputError(f"{place}: {cause}")
            cells[cell] = exact[0]
    return cells


def _by_codebook(sheet: Sheet) -> Iterator[tuple[str | None, int]]:
    """NHGIS gives each table a code of its own, which the extract's codebook explains."""
    matches = (_NHGIS_CELL.fullmatch(header_key(name)) for name in sheet.header)
    coded = {index: (match[1], int(match[2])) for index, match in enumerate(matches) if match}
    if not coded:
        return
    name = f"{sheet.path.name.split('.')[0]}_codebook.txt"
    for book in _codebooks(sheet.path, name):
        text = read_text(book)
        tables = _tables_in(text)
        cells = {i: cell_name(tables[code], n) for i, (code, n) in coded.items() if code in tables}
        if _OTHER_DATASET.search(text):  # only these two totals have the same name there
            cells = {index: cell for index, cell in cells.items() if cell in (TOTAL, HOUSING)}
        if cells:
            yield from ((cell, index) for index, cell in cells.items())
            return
    raise InputError(
        f"{sheet.path} is an NHGIS extract. If it has redistricting tables, put its codebook, "
        f"{name}, beside it; or else name a column of persons with --count"
    )


def _tables_in(codebook: str) -> Mapping[str, str]:
    found = _NHGIS_TABLE.findall(codebook)
    return {code.casefold(): letter[0].upper() + number for letter, number, code in found}


def _codebooks(data: Path, name: str) -> list[Path]:
    """Those beside a file, or beside the zip or workbook that it is in; any called `name` first."""
    folders = dict.fromkeys((data.parent, stored.on_disk(data).parent))
    files = [file for folder in folders for file in stored.files_in(folder) or ()]
    books = [file for file in files if re.search(r"codebook.*\.txt$", file.name, re.IGNORECASE)]
    return sorted(books, key=lambda book: book.name != name)
