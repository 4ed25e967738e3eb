"""Works out, by content, which file a path stands for and what kind of data it holds."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from das_adapter.census import pl94_files
from das_adapter.census.columns import (
    KNOWN_COLUMNS,
    Columns,
    check_names,
    known_columns,
    own_columns,
)
from das_adapter.census.limits import MAX_LINE_BYTES
from das_adapter.census.model import Reading
from das_adapter.census.records import HOUSEHOLD_LENGTH, PERSON_LENGTH, first_record_line
from das_adapter.census.sheets import ENCODING_ADVICE, Sheet, ddi, parquet, readstat
from das_adapter.census.sheets.text import TextSheet
from dpcheck.errors import InputError
from stats.errors import InputError as TextError
from stats.tables import stored
from stats.tables.text import TextFile

# The 1940 file; the place of the P.L. 94-171 files; or a table and how to read it.
Source = TextFile | Path | tuple[Sheet, Columns]

_SHORTEST_RECORD = 12  # of an extract: the year, the sample and a serial number take more


@dataclass(frozen=True)
class Request:
    """How the user asked for the data to be read."""

    down_to: str | None = None
    geography: tuple[str, ...] = ()
    attributes: tuple[str, ...] = ()
    count: str | None = None
    encoding: str | None = None
    frame: bool = False

    @property
    def is_own_table(self) -> bool:
        """Whether the user named the geography and the attributes."""
        return bool(self.geography or self.attributes)


def recognise(path: Path, request: Request) -> tuple[Source, Reading]:
    """The data at `path`, and what to say of the choice if it had to be found among other files."""
    if request.is_own_table:
        check_names(request.geography, request.attributes)
    # Unlike Path's, these tests leave every failure for `open` to explain.
    if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
        raise InputError(f"{path} is a pipe or a device; data is read twice, so give a file")
    return _recognise(path, request, stored.MAX_NESTING)


def _recognise(path: Path, request: Request, depth: int) -> tuple[Source, Reading]:
    files = stored.files_in(path)
    if files is None:
        return _file(path, request), Reading()
    if not depth:
        raise InputError(f"{path}: archives inside archives; unpack them first")
    if pl94_files.parts_in(path, request.encoding)[0]:
        _refuse_columns(path, request)
        return path, Reading()
    if parts := parquet.parts_in(path):
        return _table(parquet.ParquetSheet(path, parts), request), Reading()
    return _choose(path, files, request, depth)


def _choose(
    holder: Path, files: list[Path], request: Request, depth: int
) -> tuple[Source, Reading]:
    """The one file, of those in a folder, a zip or a workbook, that is what was asked for."""
    data = [file for file in files if not stored.describes_data(file)]
    data = data or [file for file in files if not stored.is_document(file)]
    if not data:
        raise InputError(f"{holder} has no P.L. 94-171 files and no table in it; name a data file")
    found, faults = {}, []
    for file in data:
        try:
            found[file] = _recognise(file, request, depth - 1)
        except (InputError, TextError) as fault:
            if len(data) == 1:
                raise
            faults.append(fault)
    if not found:
        names = stored.names_of(holder, data)
        raise InputError(f"{holder}: none of {names} can be read. The first: {faults[0]}")
    if len(found) > 1:
        raise stored.several(holder, list(found))
    ((file, (source, reading)),) = found.items()
    if len(files) == 1:
        return source, reading
    name, others = stored.names_of(holder, [file]), [other for other in files if other != file]
    said = (f"Of what {holder} holds, {name} was read, and not {stored.names_of(holder, others)}.",)
    return source, reading.after(Reading(warnings=said) if faults else Reading(notes=said))


def _file(path: Path, request: Request) -> Source:
    start = stored.head(path)
    if start.startswith(parquet.MAGIC):
        return _table(parquet.ParquetSheet(path, [path]), request)
    if kind := readstat.kind_of(start):
        return _table(readstat.ReadstatSheet(path, kind, request.encoding), request)
    if ddi.is_codebook(path):
        return _file_of_codebook(path, request)
    if (book := ddi.codebook_of(path)) and (request.is_own_table or not _is_1940(book)):
        return _table(ddi.ExtractSheet(path, book, request.encoding), request)
    file = TextFile(
        path, encoding=request.encoding, max_line_bytes=MAX_LINE_BYTES, advice=ENCODING_ADVICE
    )
    if first_record_line(file):
        _refuse_columns(
            path, request, f", or put its DDI codebook, {ddi.codebook_name(path)}, beside it"
        )
        return file
    if pl94_files.open_part(path, request.encoding):
        _refuse_columns(path, request)
        return path
    names = (*request.geography, *request.attributes) or KNOWN_COLUMNS
    sheet = TextSheet(path, names, request.encoding)
    if _is_record(sheet.header):
        raise InputError(
            f"{path} has fixed-width records and no header; if it is an IPUMS extract, "
            f"put its DDI codebook, {ddi.codebook_name(path)}, beside it"
        )
    return _table(sheet, request)


def _file_of_codebook(path: Path, request: Request) -> Source:
    book = ddi.read_codebook(path)
    data = stored.only_file(ddi.data_of(book))
    if ddi.is_codebook(data):
        raise InputError(f"{path} is a DDI codebook, and so is {data}; name the extract")
    if ddi.places_columns(book, data) and (request.is_own_table or not _is_1940(book)):
        return _table(ddi.ExtractSheet(data, book, request.encoding), request)
    return _file(data, request)


def _is_1940(book: ddi.Codebook) -> bool:
    lengths = book.length(ddi.HOUSEHOLD), book.length(ddi.PERSON)
    return lengths == (HOUSEHOLD_LENGTH, PERSON_LENGTH)


def _is_record(header: Sequence[str]) -> bool:
    """Whether a first row is long runs of digits, which spaces at most divide."""
    text = "".join(header)
    is_long = len(text) >= _SHORTEST_RECORD * len(header)
    return is_long and 2 * sum(map(str.isdigit, text)) > len(text)


def _table(sheet: Sheet, request: Request) -> tuple[Sheet, Columns]:
    if not request.is_own_table:
        return sheet, known_columns(sheet, request.down_to, request.count, frame=request.frame)
    own = request.geography, request.attributes
    return sheet, own_columns(sheet, *own, request.down_to, request.count)


def _refuse_columns(path: Path, request: Request, otherwise: str = "") -> None:
    if request.is_own_table or request.count is not None:
        flags = "--geography and --attributes" if request.is_own_table else "--count"
        raise InputError(
            f"{path}: a 1940 or P.L. 94-171 file has no named columns; leave out {flags}{otherwise}"
        )
