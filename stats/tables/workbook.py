"""A workbook's sheets as tab-separated text, so that they are read like any other table."""

import csv
import io
from collections.abc import Collection, Iterator
from functools import lru_cache
from typing import Any

from stats.tables.values import as_text

OLD_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"
_EXACT_IN_A_SHEET = 10**15  # spreadsheets keep 15 digits
_FULL_SHEET = 2**20  # Excel drops the rows of a longer file


class BadWorkbook(Exception):
    """A workbook that cannot be read. The caller adds the file."""


def is_workbook(names: Collection[str]) -> bool:
    """Whether a zip with these members is an Excel or OpenDocument workbook."""
    is_open_document = "mimetype" in names and "content.xml" in names
    return is_open_document or any(name.startswith("xl/workbook.") for name in names)


@lru_cache(maxsize=1)  # a table is read several times over, and parsing is the slow part
def sheets_of(content: bytes) -> dict[str, bytes]:
    """Each sheet that is not empty, by name, in marked UTF-8. Line n is the sheet's row n."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [
            about.name for about in book.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet
        ]
        sheets = {name: book.get_sheet_by_name(name) for name in names}
        return {name: _text(sheet) for name, sheet in sheets.items() if sheet.height}
    except (BadWorkbook, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in the library is no Exception
        cause = repr(" ".join(str(error).split()))[1:-1]
        raise BadWorkbook(
            f"cannot be read as a workbook ({cause}); save it again, with no password, or as CSV"
        ) from None


def _text(sheet: Any) -> bytes:
    if sheet.end[0] + 1 == _FULL_SHEET:
        raise BadWorkbook(
            f"the sheet {sheet.name!r} is full to its last row, so rows have probably been lost; "
            "give the file that it was made from"
        )
    text = io.StringIO()
    text.write("\n" * sheet.start[0])
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(_rows(sheet))
    return text.getvalue().encode("utf-8-sig")


def _rows(sheet: Any) -> Iterator[Iterator[str]]:
    """Cells that are merged down a column each get the value that they show."""
    rows, (first_row, first_column) = sheet.to_python(), sheet.start
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        merged, at = rows[max(top - first_row, 0) : bottom - first_row + 1], left - first_column
        if left == right and top >= first_row and 0 <= at < sheet.width:
            for row in merged[1:]:
                row[at] = merged[0][at]
    return (map(_field, row) for row in rows)


def _field(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    return " ".join(as_text(value, _EXACT_IN_A_SHEET).splitlines())
