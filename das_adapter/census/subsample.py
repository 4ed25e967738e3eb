"""Takes a seeded random part of a data file, by whole districts or whole households."""

import os
import re
import secrets
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import compress
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from das_adapter.census import pl94
from das_adapter.census.build import Place, place_order
from das_adapter.census.columns import Columns, column_names
from das_adapter.census.errors import as_input_error
from das_adapter.census.ipums import joined, survey
from das_adapter.census.layouts import IPUMS_1940, PL94
from das_adapter.census.model import Reading
from das_adapter.census.packing import PACKED_SUFFIXES, open_packed
from das_adapter.census.pl94_files import HEADER, find_deliveries
from das_adapter.census.read import Names, beside_the_counts
from das_adapter.census.recognise import Request, recognise
from das_adapter.census.records import KINDS, read_records
from das_adapter.census.sheets import Sheet
from das_adapter.census.sheets.parquet import ParquetSheet
from das_adapter.census.sheets.text import TextSheet
from das_adapter.census.synthetic import write_synthetic
from das_adapter.census.tabular import Crosstab
from das_adapter.census.units import OneLevel
from das_adapter.census.wide.read import Wide, count_wide
from dpcheck.display import Displayed, fitted
from dpcheck.errors import InputError
from dpcheck.files import StrPath, scratch_folder, staged_file, staged_folder
from stats.tables import stored
from stats.tables.text import TextFile

# Formats that are read and not written. Other programs would trust the name.
_NOT_WRITTEN = re.compile(r"\.(xls[xmb]?|ods|dta|z?sav|por|sas7bdat|xpt)", re.IGNORECASE)

_OneFile = TextFile | tuple[Sheet, Columns] | Wide


@dataclass(frozen=True)
class Subsample(Displayed):
    """What was written: `kept` of the input's `total` units, which are of the kind `unit`."""

    out: str
    unit: str
    kept: int
    total: int
    persons: int
    fraction: float
    seed: int
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        """The fields, as plain data."""
        return {**asdict(self), "notes": list(self.notes), "warnings": list(self.warnings)}

    def __str__(self) -> str:
        wrote = (
            f"Wrote {self.out}: {self.kept:,} of {self.total:,} {self.unit} units, "
            f"with {self.persons:,} persons (seed {self.seed})."
        )
        notes = [f"Note: {note}" for note in self.notes]
        return fitted([wrote, *notes, *(f"Warning: {warning}" for warning in self.warnings)])


class _Taken(NamedTuple):
    unit: str
    kept: int
    total: int
    persons: int
    reading: Reading = Reading()


@dataclass(frozen=True)
class _Lottery:
    """Picks the nearest whole number of units to a fraction of them, and at least one."""

    fraction: float
    rng: Generator

    def size(self, total: int) -> int:
        return max(1, round(self.fraction * total))

    def draw(self, places: Sequence[Place]) -> tuple[set[Place], int]:
        """The chosen places, which do not depend on their order, and how many there were."""
        pool = sorted(set(places), key=place_order)
        winners = self.rng.choice(len(pool), self.size(len(pool)), replace=False)
        return {pool[index] for index in winners}, len(pool)


def subsample(
    *,
    fraction: float,
    out: StrPath,
    data: StrPath | None = None,
    by: Literal["districts", "households"] = "districts",
    seed: int | None = None,
    down_to: str | None = None,
    geography: Names = None,
    attributes: Names = None,
    count: str | None = None,
    encoding: str | None = None,
    overwrite: bool = False,
) -> Subsample:
    """Write `fraction` of the districts or households of `data`, in its format, to `out`.

    A district is a unit of the level `down_to`. The choice depends on the seed and the content,
    not on the order of rows. Without `data`, the input is the synthetic sample. If `out` is a
    folder, the output takes the input's name in it. Parquet parts become one file, and a table in
    a format that is only read becomes text. Raises InputError, and then writes nothing.
    """
    if not 0 < fraction <= 1:
        raise InputError(f"the fraction must be above 0 and at most 1, not {fraction}")
    if by not in ("districts", "households"):
        raise InputError(f"cannot subsample by {by!r}; choose districts or households")
    seed = secrets.randbits(32) if seed is None else seed
    lottery, target = _Lottery(fraction, np.random.default_rng(seed)), Path(out)
    with as_input_error(), scratch_folder() as spare:
        path = write_synthetic(Path(spare, "synthetic.dat")) if data is None else Path(data)
        names = column_names(geography), column_names(attributes)
        source, choice = recognise(path, Request(down_to, *names, count, encoding))
        if by == "households" and not isinstance(source, TextFile):
            raise InputError(f"{path}: only the 1940 file has households; use --by districts")
        if isinstance(source, Path):
            taken = _summary_files(source, encoding, down_to, lottery, target, overwrite)
        else:
            if target.is_dir() or str(out).endswith("/"):
                target /= _output_name(source)
            _refuse_target(source, target)
            with staged_file(target, overwrite=overwrite) as scratch:
                if isinstance(source, Wide):
                    taken = _wide(source, down_to, lottery, scratch)
                elif not isinstance(source, TextFile):
                    taken = _table(*source, lottery, scratch)
                elif by == "households":
                    taken = _households(source, lottery, scratch)
                else:
                    taken = _districts(source, down_to, lottery, scratch)
    said = taken.reading.after(choice)
    return Subsample(str(target), *taken[:-1], float(fraction), seed, said.notes, said.warnings)


def _sheet_of(source: _OneFile) -> Sheet | None:
    """The table as it is stored."""
    if isinstance(source, TextFile):
        return None
    if isinstance(source, Wide) and len(source.files) > 1:
        raise stored.ambiguous_file_error(source.path, [file.sheet.path for file in source.files])
    sheet = source.files[0].sheet if isinstance(source, Wide) else source[0]
    return sheet.inner if isinstance(sheet, OneLevel) else sheet


def _file_of(source: _OneFile) -> Path:
    stored_as = source if isinstance(source, TextFile) else _sheet_of(source)
    assert stored_as is not None
    return stored_as.path


def _output_name(source: _OneFile) -> str:
    """The name of the file that was read, with another suffix if the format changes."""
    file, sheet = _file_of(source), _sheet_of(source)
    if isinstance(sheet, ParquetSheet):
        is_plain = file.is_file() and file.suffix not in PACKED_SUFFIXES
        return file.name if is_plain else f"{_stem(file)}.parquet"
    if sheet is None or isinstance(sheet, TextSheet):
        is_sheet = _NOT_WRITTEN.fullmatch(file.parent.suffix)
        return f"{file.name}.tsv" if is_sheet else file.name
    return f"{_stem(file)}.csv"


def _stem(path: Path) -> str:
    path = Path(os.path.abspath(path))
    return Path(path.stem).stem if path.suffix in PACKED_SUFFIXES else path.stem


def _refuse_target(source: _OneFile, target: Path) -> None:
    file = _file_of(source)
    _refuse_input(file, target)
    if file.resolve() in target.resolve().parents and file.is_dir():
        raise InputError(f"{target} would become a part of the input; write it elsewhere")
    is_parquet = isinstance(_sheet_of(source), ParquetSheet)
    if _NOT_WRITTEN.fullmatch(target.suffix):
        kind, better = ("Parquet", ".parquet") if is_parquet else ("text", ".csv")
        raise InputError(f"{target}: the subsample is {kind}; name it {_stem(target)}{better}")


def _refuse_input(path: Path, target: Path) -> None:
    path = stored.on_disk(path)
    if target.exists() and target.samefile(path):
        raise InputError(f"{target} is the input; write the subsample elsewhere")


def _households(file: TextFile, lottery: _Lottery, out: Path) -> _Taken:
    serials = survey(file).serials
    total = len(serials)
    chosen = serials.sample(lottery.size(total), lottery.rng)
    persons = 0
    with open_packed(out) as stream:
        for records in read_records(file):
            kept = chosen.has(records.serials)
            persons += int(np.count_nonzero(kept & ~records.is_household))
            stream.write(records.text_of(kept))
    return _Taken("household", len(chosen), total, persons)


def _districts(file: TextFile, down_to: str | None, lottery: _Lottery, out: Path) -> _Taken:
    tiers = IPUMS_1940.tiers_down_to(down_to, file.path)
    found = survey(file)
    places = [place[: len(tiers)] for place in found.tallies.places]
    chosen, total = lottery.draw(places)
    is_chosen = np.array([place in chosen for place in places])
    geocodes = np.sort(found.geocodes[is_chosen])
    with open_packed(out) as stream:
        for records, homes in joined(file, found.directory):
            nearest = geocodes.take(np.searchsorted(geocodes, homes // KINDS), mode="clip")
            stream.write(records.text_of(nearest == homes // KINDS))
    persons = int(found.tallies.counts.sum(axis=1)[is_chosen].sum())
    return _Taken(tiers[-1].name, len(chosen), total, persons)


def _table(sheet: Sheet, columns: Columns, lottery: _Lottery, out: Path) -> _Taken:
    crosstab = Crosstab(sheet, columns)
    crosstab.count(limited=False)
    places = crosstab.places()
    chosen, total = lottery.draw(places)
    is_chosen = [place in chosen for place in places]
    sheet.copy(
        out,
        columns.used,
        lambda row: crosstab.is_data(row) and is_chosen[crosstab.leaf(row.fields)],
    )
    persons = sum(compress(crosstab.populations(), is_chosen))
    reading = crosstab.reading().after(beside_the_counts(sheet, columns))
    return _Taken(columns.tiers[columns.depth - 1].name, len(chosen), total, persons, reading)


def _wide(wide: Wide, down_to: str | None, lottery: _Lottery, out: Path) -> _Taken:
    """Write only rows of the lowest summary level: the others are sums over some that are gone."""
    (file,), found = wide.files, count_wide(wide)
    tiers = found.layout.tiers_down_to(down_to, wide.path)
    places = [place[: len(tiers)] for place in found.tallies.places]
    chosen, total = lottery.draw(places)
    is_chosen = [place in chosen for place in places]
    in_order = iter(is_chosen)
    columns = {*file.places, *file.cells.values()}
    file.sheet.copy(out, columns, lambda row: not file.is_labels(row) and next(in_order))
    persons = int(found.tallies.histograms.totals()[is_chosen].sum())
    return _Taken(tiers[-1].name, len(chosen), total, persons, found.reading)


def _summary_files(
    path: Path,
    encoding: str | None,
    down_to: str | None,
    lottery: _Lottery,
    folder: Path,
    overwrite: bool,
) -> _Taken:
    """Write only block rows: the others are sums over blocks that may be gone."""
    tiers = PL94.tiers_down_to(down_to, path)
    deliveries = find_deliveries(path, encoding)
    paths = [part.file.path for delivery in deliveries for part in delivery.values()]
    names = [file.name for file in paths]
    for file in paths:
        _refuse_input(file.parent, folder)
    if len(set(names)) < len(names):
        raise InputError(f"{path}: two of the files have one name; take one state at a time")
    states = [pl94.read_blocks(delivery[HEADER]) for delivery in deliveries]
    chosen, total = lottery.draw([p[: len(tiers)] for s in states for p in s.places.values()])
    persons = 0
    with staged_folder(folder, names, overwrite=overwrite) as scratch:
        for delivery, blocks in zip(deliveries, states, strict=True):
            kept = {key for key, place in blocks.places.items() if place[: len(tiers)] in chosen}
            histograms = pl94.histograms(delivery, blocks)
            persons += sum(int(cells.sum()) for record, cells in histograms if record in kept)
            for part in delivery.values() if kept else ():
                part.copy(scratch / part.file.path.name, kept)
    return _Taken(tiers[-1].name, len(chosen), total, persons)
