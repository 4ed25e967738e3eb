"""A table in a fixed-width IPUMS extract, whose columns its DDI codebook gives."""

import os
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path, PurePath
from xml.etree import ElementTree

from das_adapter.census.limits import MAX_LINE_BYTES
from das_adapter.census.packing import PACKED_SUFFIXES
from das_adapter.census.sheets import ENCODING_ADVICE, copy_as_csv, guess_note
from dpcheck.errors import InputError
from stats.tables import stored
from stats.tables.delimited import SNIFFED_LINES, Row
from stats.tables.text import TextFile
from stats.tables.values import as_text

HOUSEHOLD, PERSON = "H", "P"
MAX_CODEBOOK_BYTES = 2**27  # one with every variable of IPUMS USA has some tens of megabytes

# An extract that was ordered as CSV comes with the same codebook, and does not need it.
_FIXED_SUFFIXES, _CSV = (".dat", ""), ".csv"
_NUMBER = re.compile(r"[-+]?[0-9]+")


@dataclass(frozen=True)
class Field:
    """A variable's place in the records of the types `records`, and its implied decimals."""

    name: str
    start: int
    end: int
    decimals: int
    records: tuple[str, ...]

    def read(self, line: str) -> str:
        text = line[self.start : self.end].strip()
        if self.decimals and _NUMBER.fullmatch(text):
            return as_text(Decimal(f"{text}e-{self.decimals}"))
        return text


@dataclass(frozen=True)
class Codebook:
    """`record_type` tells the records of a hierarchical extract apart; a rectangular has none.

    `kinds` has each type by its code, with H and P for households and persons. `keys` join those.
    """

    path: Path
    data_name: str
    is_fixed_width: bool
    fields: tuple[Field, ...]
    record_type: Field | None
    kinds: Mapping[str, str]
    keys: tuple[Field, ...]

    def length(self, kind: str) -> int:
        """The characters in a record of this type; 0 if there is no such type."""
        return max((field.end for field in self.fields if kind in field.records), default=0)


def is_codebook(path: Path) -> bool:
    """Whether a file starts as a DDI codebook does."""
    start = stored.head(path).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \r\n")
    return start.startswith(b"<") and b"codeBook" in start


def codebook_of(data: Path) -> Codebook | None:
    """The codebook beside `data`, if there is one and it is of a fixed-width file."""
    if _unpacked_name(data).suffix.lower() in _FIXED_SUFFIXES:
        for path in _named(data, codebook_name(data)):
            if is_codebook(path) and (book := read_codebook(path)).is_fixed_width:
                return book
    return None


def codebook_name(data: Path) -> str:
    """What IPUMS calls the codebook of an extract: usa_00001.xml for usa_00001.dat.gz."""
    return f"{_unpacked_name(data).stem}.xml"


def data_of(book: Codebook) -> Path:
    """The extract that lies beside a codebook."""
    stem = _unpacked_name(book.path).stem
    for name in filter(None, (f"{stem}.dat", book.data_name, stem + _CSV)):
        for path in _named(book.path, name):
            return path
    raise InputError(f"{book.path} is a DDI codebook; put its extract, {stem}.dat, beside it")


def places_columns(book: Codebook, data: Path) -> bool:
    """Whether `data` is read by the codebook's widths, and not by a header of its own."""
    return book.is_fixed_width and _unpacked_name(data).suffix.lower() != _CSV


def read_codebook(path: Path) -> Codebook:
    """Raises InputError if the file is not a codebook that places its variables."""
    parser, size = ElementTree.XMLParser(), 0
    try:
        for _, block in TextFile(path).blocks():
            if (size := size + len(block)) > MAX_CODEBOOK_BYTES or b"<!ENTITY" in block:
                raise ValueError("it is too large, or defines entities")
            parser.feed(block.decode())
        return _codebook(path, parser.close())
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path}: not a whole DDI codebook ({cause}); download it again") from None


def _codebook(path: Path, root: ElementTree.Element) -> Codebook:
    is_fixed = "fixed" in root.findtext(".//{*}fileTxt/{*}format", "fixed").lower()
    groups = root.findall(".//{*}fileStrc[@type='hierarchical']/{*}recGrp") if is_fixed else []
    kinds = {group.attrib["rectype"]: _kind(group) for group in groups}
    fields = {}
    for variable in root.iterfind(".//{*}dataDscr/{*}var") if is_fixed else ():
        name, place = variable.get("name") or variable.attrib["ID"], variable.find("{*}location")
        at = {} if place is None else place.attrib
        start, end, decimals = int(at["StartPos"]) - 1, int(at["EndPos"]), variable.get("dcml")
        if not 0 <= start < end:
            raise ValueError(f"{name} has no width")
        codes = variable.attrib["rectype"].split() if groups else [PERSON]
        records = tuple(kinds.get(code, code) for code in codes)
        fields[name] = Field(name, start, end, int(decimals or 0), records)
    if is_fixed and not fields:
        raise ValueError("it has no variables")
    record_type = fields[groups[0].attrib["recidvar"]] if groups else None
    joins = {name for group in groups for name in group.get("keyvar", "").split()}
    keys = [f for f in fields.values() if f.name in joins and {HOUSEHOLD, PERSON} <= {*f.records}]
    data_name = PurePath(root.findtext(".//{*}fileTxt/{*}fileName", "").strip()).name
    return Codebook(path, data_name, is_fixed, (*fields.values(),), record_type, kinds, (*keys,))


def _kind(group: ElementTree.Element) -> str:
    """The time-use extracts number their record types."""
    label = group.findtext("{*}labl", "").strip().lower()
    return {"household record": HOUSEHOLD, "person record": PERSON}.get(
        label, group.attrib["rectype"]
    )


def _unpacked_name(path: PurePath) -> PurePath:
    return PurePath(path.stem if path.suffix.lower() in PACKED_SUFFIXES else path.name)


def _named(beside: Path, name: str) -> list[Path]:
    """The files called `name`, packed or not, beside a file or beside the zip that it is in."""
    names = [name + suffix for suffix in ("", *PACKED_SUFFIXES)]
    holder = stored.on_disk(beside)
    inside = [] if holder == beside else stored.files_in(beside.parent) or []
    found = [path for path in inside if path.parent == beside.parent and path.name in names]
    outside = (holder.parent / name for name in names)
    return [*found, *filter(os.path.isfile, outside)]


class ExtractSheet:
    """A row for each person. In a hierarchical extract, it has its household's variables too."""

    def __init__(self, path: Path, book: Codebook, encoding: str | None) -> None:
        self.path, self._book = path, book
        self._file = TextFile(
            path, encoding=encoding, max_line_bytes=MAX_LINE_BYTES, advice=ENCODING_ADVICE
        )
        if not book.length(PERSON):
            raise InputError(f"{book.path}: the extract has no person records")
        self._fields = [field for field in book.fields if {HOUSEHOLD, PERSON} & {*field.records}]
        self.header: Sequence[str] = [field.name for field in self._fields]
        self.header_line = 0
        self.comma_groups = False

    def where(self, line: int) -> str:
        return f"{self.path}, line {line}" if line else str(self.path)

    def rows(self, columns: Collection[int]) -> Iterator[Row]:
        fields = [(index, self._fields[index]) for index in columns]
        own = [(index, field) for index, field in fields if PERSON in field.records]
        inherited = [(index, field) for index, field in fields if PERSON not in field.records]
        keys = self._book.keys
        row, household = [""] * (max(columns) + 1), None
        for number, kind, line in self._records():
            if kind == HOUSEHOLD:
                household = [key.read(line) for key in keys]
                for index, field in inherited:
                    row[index] = field.read(line)
            elif kind == PERSON:
                if inherited and household != [key.read(line) for key in keys]:
                    cause = "the person is not under their H record; restore the extract's order"
                    raise self._file.error(number, cause)
                for index, field in own:
                    row[index] = field.read(line)
                yield Row(number, row.copy())

    def notes(self) -> list[str]:
        return [f"The columns are those of {self._book.path}.", *guess_note(self._file)]

    def copy(self, out: Path, columns: Collection[int], keep: Callable[[Row], bool]) -> None:
        copy_as_csv(self, out, keep)

    def _records(self) -> Iterator[tuple[int, str, str]]:
        """Each record's line number, type and text."""
        book, has_begun = self._book, False
        lengths = {kind: book.length(kind) for field in book.fields for kind in field.records}
        for number, line in enumerate(self._file.lines(), start=1):
            kind = PERSON if book.record_type is None else book.record_type.read(line)
            kind = book.kinds.get(kind, kind)
            length, found = lengths.get(kind, 0), len(line.rstrip())
            fits = 0 < found <= length < len(line)
            if not found or not (has_begun := has_begun or _is_record(line, fits, number)):
                continue
            if not length:
                cause = f"record type {kind[:40]!r}, which is not in {book.path}"
                raise self._file.error(number, cause)
            if not fits:
                cause = f"{len(line) - 1} characters, where {book.path} gives a record {length}"
                raise self._file.error(number, f"{cause}; is it cut short, or of another extract?")
            yield number, kind, line


def _is_record(line: str, fits: bool, number: int) -> bool:
    """Whether a line above the first record is one, whole or damaged, and not a title."""
    digits = sum(map(str.isdigit, line))
    is_numeric = 2 * digits > len(line.strip()) or (fits and line[1:5].isdigit())
    return is_numeric or number > SNIFFED_LINES
