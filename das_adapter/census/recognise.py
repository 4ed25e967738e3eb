"""Works out, by content, which file a path stands for and what kind of data it holds."""

import os
from collections.abc import Sequence
from pathlib import Path

from das_adapter.census import pl94_files
from das_adapter.census.arrange import Request, WideFault, arranged
from das_adapter.census.columns import Columns, check_names
from das_adapter.census.limits import MAX_LINE_BYTES
from das_adapter.census.model import Format, Reading
from das_adapter.census.public_facts import COUNTS_FILE, FACTS_FILE, TABLES_FILE
from das_adapter.census.records import HOUSEHOLD_LENGTH, PERSON_LENGTH, first_record_line
from das_adapter.census.sheets import ENCODING_ADVICE, Sheet, api, ddi, parquet, readstat
from das_adapter.census.sheets.text import TextSheet
from das_adapter.census.units import OneLevel
from das_adapter.census.wide.read import Wide
from dpcheck.errors import InputError
from stats.errors import InputError as TextError
from stats.tables import stored
from stats.tables.parquet import PARQUET_MAGIC
from stats.tables.text import TextFile

__all__ = ["Request", "Source", "recognise"]

# The 1940 file; the place of the P.L. 94-171 files; a table and how to read it; or wide tables.
Source = TextFile | Path | tuple[Sheet, Columns] | Wide

_SHORTEST_RECORD = 12  # of an extract: the year, the sample and a serial number take more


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
    if _is_output(files):
        return _choose(path, [f for f in files if not _is_beside_counts(f)], request, depth)
    if pl94_files.parts_in(path, request.encoding)[0]:
        _refuse_columns(path, request)
        return path, Reading()
    if parts := parquet.parts_in(path):
        return arranged(parquet.ParquetSheet(path, parts), request), Reading()
    return _choose(path, files, request, depth)


def _is_output(files: Sequence[Path]) -> bool:
    """Whether these are what `das run` wrote."""
    names = {file.name for file in files}
    return COUNTS_FILE in names and not names.isdisjoint((FACTS_FILE, "result.json"))


def _is_beside_counts(file: Path) -> bool:
    """Whether a run's file only describes its counts, or gives them again."""
    return file.name in (FACTS_FILE, TABLES_FILE, "result.json") or file.suffix == ".parquet"


def _choose(
    holder: Path, files: list[Path], request: Request, depth: int
) -> tuple[Source, Reading]:
    """The one file, of those in a folder, a zip or a workbook, that is what was asked for.

    Wide tables come a file for each table or for each area, so all of those are taken.
    """
    data = [file for file in files if not stored.describes_data(file) or api.is_answer(file)]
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
    whole = {file: each for file, each in found.items() if _is_whole(each[0])}
    if len(whole) != 1 and (damaged := [each for each in faults if isinstance(each, WideFault)]):
        raise damaged[0]
    is_doubtful = bool(faults) or len(found) > len(whole) == 1
    found = whole if len(whole) == 1 else found
    if not found:
        names = stored.names_of(holder, data)
        raise InputError(f"{holder}: none of {names} can be read. The first: {faults[0]}")
    source, reading = next(iter(found.values()))
    if len(found) > 1:
        wide = [each for each, _ in found.values() if isinstance(each, Wide)]
        tables = tuple(file for each in wide for file in each.files)
        if len(wide) < len(found) or any(file.is_own for file in tables):
            raise stored.ambiguous_file_error(holder, list(found))
        source, reading = Wide(holder, tables), Reading()
    if not (others := [other for other in files if other not in found]):
        return source, reading
    names, verb = stored.names_of(holder, list(found)), "were" if len(found) > 1 else "was"
    said = (
        f"Of what {holder} holds, {names} {verb} read, and not {stored.names_of(holder, others)}."
    )
    choice = Reading(warnings=(said,)) if is_doubtful else Reading(notes=(said,))
    return source, reading.after(choice)


def _is_whole(source: Source) -> bool:
    """Whether this is data in full, beside which tables by GEOID are taken for summaries of it."""
    if not isinstance(source, tuple):
        return not isinstance(source, Wide)
    sheet, columns = source
    is_by_geoid = isinstance(sheet, OneLevel) and sheet.level is not None
    return not is_by_geoid and columns.format is not Format.PL94_PART


def _file(path: Path, request: Request) -> Source:
    start = stored.head(path)
    if start.startswith(PARQUET_MAGIC):
        return arranged(parquet.ParquetSheet(path, [path]), request)
    if kind := readstat.kind_of(start):
        return arranged(readstat.ReadstatSheet(path, kind, request.encoding), request)
    if api.is_answer(path):
        return arranged(api.AnswerSheet(path, request.encoding), request)
    if ddi.is_codebook(path):
        return _file_of_codebook(path, request)
    if (book := ddi.codebook_of(path)) and (request.is_own_table or not _is_1940(book)):
        return arranged(ddi.ExtractSheet(path, book, request.encoding), request)
    file = TextFile(
        path, encoding=request.encoding, max_line_bytes=MAX_LINE_BYTES, advice=ENCODING_ADVICE
    )
    if first_record_line(file):
        _refuse_columns(
            path, request, f", or put its DDI codebook, {ddi.codebook_name(path)}, beside it"
        )
        return file
    part = pl94_files.open_part(path, request.encoding)
    if part and not (part.has_names and (request.is_own_table or request.count is not None)):
        _refuse_columns(path, request)
        return path
    sheet = TextSheet(path, request.expected_columns, request.encoding)
    if _is_record(sheet.header):
        raise InputError(
            f"{path} has fixed-width records and no header; if it is an IPUMS extract, "
            f"put its DDI codebook, {ddi.codebook_name(path)}, beside it"
        )
    return arranged(sheet, request)


def _file_of_codebook(path: Path, request: Request) -> Source:
    book = ddi.read_codebook(path)
    data = stored.only_file(ddi.data_of(book))
    if ddi.is_codebook(data):
        raise InputError(f"{path} is a DDI codebook, and so is {data}; name the extract")
    if ddi.places_columns(book, data) and (request.is_own_table or not _is_1940(book)):
        return arranged(ddi.ExtractSheet(data, book, request.encoding), request)
    return _file(data, request)


def _is_1940(book: ddi.Codebook) -> bool:
    lengths = book.length(ddi.HOUSEHOLD), book.length(ddi.PERSON)
    return lengths == (HOUSEHOLD_LENGTH, PERSON_LENGTH)


def _is_record(header: Sequence[str]) -> bool:
    """Whether a first row is long runs of digits, which spaces at most divide."""
    text = "".join(header)
    is_long = len(text) >= _SHORTEST_RECORD * len(header)
    return is_long and 2 * sum(map(str.isdigit, text)) > len(text)


def _refuse_columns(path: Path, request: Request, otherwise: str = "") -> None:
    if request.is_own_table or request.count is not None:
        flags = "--geography and --attributes" if request.is_own_table else "--count"
        raise InputError(
            f"{path}: a 1940 or P.L. 94-171 file has no named columns; leave out {flags}{otherwise}"
        )
