"""Recognises a data file by its content, and reads it into a Census."""

import os
from collections.abc import Sequence
from pathlib import Path

from das_adapter.census.columns import (
    KNOWN_COLUMNS,
    Columns,
    column_names,
    known_columns,
    own_columns,
)
from das_adapter.census.errors import as_input_error
from das_adapter.census.ipums import read_1940
from das_adapter.census.limits import MAX_LINE_BYTES
from das_adapter.census.model import Census
from das_adapter.census.pl94 import open_part, read_pl94
from das_adapter.census.records import first_record_line
from das_adapter.census.sheets import Sheet, is_parquet, open_sheet
from das_adapter.census.tabular import Crosstab
from dpcheck.errors import InputError
from dpcheck.files import StrPath
from stats.tables.text import TextFile

Names = str | Sequence[str] | None
# The 1940 file; the place of the P.L. 94-171 files; or a table and how to read it.
Source = TextFile | Path | tuple[Sheet, Columns]


def read_census(
    path: StrPath,
    *,
    down_to: str | None = None,
    geography: Names = None,
    attributes: Names = None,
    encoding: str | None = None,
) -> Census:
    """Read an IPUMS 1940 file, a PPMF, P.L. 94-171 summary files, or any table of persons.

    `down_to` names the lowest level to keep. `geography` (top down) and `attributes` name the
    columns of a table of the user's own. Raises InputError, with the file, line and cause.
    """
    with as_input_error():
        source = recognise(Path(path), down_to, geography, attributes, encoding)
        if isinstance(source, TextFile):
            return read_1940(source, down_to)
        if isinstance(source, Path):
            return read_pl94(source, down_to, encoding)
        crosstab = Crosstab(*source)
        crosstab.count()
        return crosstab.census()


def recognise(
    path: Path, down_to: str | None, geography: Names, attributes: Names, encoding: str | None
) -> Source:
    """Work out from its first lines what kind of data `path` holds."""
    levels, axes = column_names(geography), column_names(attributes)
    if fixed := _fixed_format(path, encoding):
        if levels or axes:
            raise InputError(
                f"{path}: a 1940 or P.L. 94-171 file has no named columns; "
                "leave out --geography and --attributes"
            )
        return fixed
    sheet = open_sheet(path, (*levels, *axes) or KNOWN_COLUMNS, encoding)
    if levels or axes:
        return sheet, own_columns(sheet, levels, axes, down_to)
    return sheet, known_columns(sheet, down_to)


def _fixed_format(path: Path, encoding: str | None) -> TextFile | Path | None:
    if os.path.isdir(path):  # unlike Path's, these leave every failure for `open` to explain
        return path
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path} is a pipe or a device; data is read twice, so give a file")
    if is_parquet(path):
        return None
    file = TextFile(path, encoding=encoding, max_line_bytes=MAX_LINE_BYTES)
    if first_record_line(file):
        return file
    return path if open_part(path, encoding) else None
