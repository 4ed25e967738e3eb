"""Reads a data file of any kind into a Census."""

from collections.abc import Callable, Sequence
from pathlib import Path

from das_adapter.census.columns import Columns, column_names
from das_adapter.census.errors import as_input_error
from das_adapter.census.frame import framed
from das_adapter.census.histograms import with_fields
from das_adapter.census.identifiers import repeat_warnings
from das_adapter.census.ipums import read_1940
from das_adapter.census.limits import Outline
from das_adapter.census.model import Census, Reading
from das_adapter.census.pl94 import read_pl94
from das_adapter.census.public_facts import with_facts_beside
from das_adapter.census.recognise import Request, recognise
from das_adapter.census.sheets import Sheet
from das_adapter.census.tabular import Crosstab
from das_adapter.census.units import OneLevel
from das_adapter.census.wide.read import Wide, read_wide
from dpcheck.errors import InputError
from dpcheck.files import StrPath
from stats.tables.text import TextFile

Names = str | Sequence[str] | None


def read_census(
    path: StrPath,
    *,
    down_to: str | None = None,
    geography: Names = None,
    attributes: Names = None,
    count: str | None = None,
    encoding: str | None = None,
    frame: bool = False,
    check: Callable[[Outline], object] = lambda outline: None,
) -> Census:
    """Read an IPUMS 1940 file, a PPMF, P.L. 94-171 files or tables, or any table of persons.

    `down_to` names the lowest level to keep. `geography` (top down) and `attributes` name the
    columns of a table of the user's own, and `count` the one that says how many persons a row
    stands for. `check` may refuse a census by its size, which for a table is known before its
    counts take any memory. With `frame`, the census is for the 2020 algorithm: it goes down to
    blocks by default, and has a frame. Raises InputError, with the file, line and cause.
    """
    own = column_names(geography), column_names(attributes)
    request = Request(down_to, *own, count, encoding, frame)
    with as_input_error():
        source, choice = recognise(Path(path), request)
        if isinstance(source, TextFile):
            census = read_1940(source, down_to)
        elif isinstance(source, Path):
            census = read_pl94(source, down_to, encoding, frame=frame)
        elif isinstance(source, Wide):
            census = read_wide(source, down_to, frame=frame)
            data = source.files[0].sheet.path
        else:
            crosstab = Crosstab(*source, sparse=frame)
            crosstab.count()
            check(crosstab.outline())
            census, data = crosstab.census(), source[0].path
            choice = beside_the_counts(*source).after(choice)
        if frame and isinstance(source, Wide | tuple):
            census = with_facts_beside(census, data)
    census = framed(census, path) if frame else census
    if not isinstance(source, tuple):
        check(Outline.of(census, path))
    reading = census.reading.after(choice)
    return with_fields(census, caveats=(*census.caveats, *choice.notes), reading=reading)


def beside_the_counts(sheet: Sheet, columns: Columns) -> Reading:
    """What to say of a table's rows that counting them does not show."""
    repeats = Reading(warnings=tuple(repeat_warnings(sheet, columns)))
    return repeats.after(sheet.reading) if isinstance(sheet, OneLevel) else repeats


def fixed_width_file(path: StrPath, encoding: str | None) -> Path:
    """The 1940 file that `path` stands for, which may be inside it. Raises InputError."""
    with as_input_error():
        source, _ = recognise(Path(path), Request(encoding=encoding))
    if not isinstance(source, TextFile):
        raise InputError(f"{path}: the release's own reader takes only the 1940 file; omit --spark")
    return source.path
