"""Takes a seeded random part of a data file, by whole districts or whole households."""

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
from das_adapter.census.columns import Columns
from das_adapter.census.errors import as_input_error
from das_adapter.census.ipums import joined, survey
from das_adapter.census.layouts import IPUMS_1940, PL94
from das_adapter.census.packing import open_packed, write_rows
from das_adapter.census.read import Names, recognise
from das_adapter.census.records import KINDS, read_records
from das_adapter.census.sheets import Sheet
from das_adapter.census.synthetic import write_synthetic
from das_adapter.census.tabular import Crosstab
from dpcheck.display import Displayed
from dpcheck.errors import InputError
from dpcheck.files import StrPath, scratch_folder, staged_file, staged_folder
from stats.tables.text import TextFile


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

    def to_json(self) -> dict[str, Any]:
        """The fields, as plain data."""
        return asdict(self)

    def __str__(self) -> str:
        return (
            f"Wrote {self.out}: {self.kept:,} of {self.total:,} {self.unit} units, "
            f"with {self.persons:,} persons (seed {self.seed})."
        )


class _Taken(NamedTuple):
    unit: str
    kept: int
    total: int
    persons: int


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
    encoding: str | None = None,
    overwrite: bool = False,
) -> Subsample:
    """Write `fraction` of the districts or households of `data`, in its format, to `out`.

    A district is a unit of the level `down_to`. The choice depends on the seed and the content,
    not on the order of rows. Without `data`, the input is the synthetic sample. If `out` is a
    folder, the output takes the input's name in it. Raises InputError, and then writes nothing.
    """
    if not 0 < fraction <= 1:
        raise InputError(f"the fraction must be above 0 and at most 1, not {fraction}")
    if by not in ("districts", "households"):
        raise InputError(f"cannot subsample by {by!r}; choose districts or households")
    seed = secrets.randbits(32) if seed is None else seed
    lottery, target = _Lottery(fraction, np.random.default_rng(seed)), Path(out)
    with as_input_error(), scratch_folder() as spare:
        path = write_synthetic(Path(spare, "synthetic.dat")) if data is None else Path(data)
        source = recognise(path, down_to, geography, attributes, encoding)
        if by == "households" and not isinstance(source, TextFile):
            raise InputError(f"{path}: only the 1940 file has households; use --by districts")
        if isinstance(source, Path):
            taken = _summary_files(source, encoding, down_to, lottery, target, overwrite)
        else:
            if target.is_dir() or str(out).endswith("/"):
                target /= path.name
            _refuse_input(path, target)
            with staged_file(target, overwrite=overwrite) as scratch:
                if not isinstance(source, TextFile):
                    taken = _table(*source, lottery, scratch)
                elif by == "households":
                    taken = _households(source, lottery, scratch)
                else:
                    taken = _districts(source, down_to, lottery, scratch)
    return Subsample(str(target), *taken, fraction=float(fraction), seed=seed)


def _refuse_input(path: Path, target: Path) -> None:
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
    sheet.copy(out, columns.used, lambda row: is_chosen[crosstab.leaf(row.fields)])
    persons = sum(compress(crosstab.populations(), is_chosen))
    return _Taken(columns.tiers[columns.depth - 1].name, len(chosen), total, persons)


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
    deliveries = pl94.find_deliveries(path, encoding)
    _refuse_input(path if path.is_dir() else path.parent, folder)
    names = [table.file.path.name for delivery in deliveries for table in delivery.values()]
    states = [pl94.read_blocks(delivery[pl94.HEADER]) for delivery in deliveries]
    chosen, total = lottery.draw([p[: len(tiers)] for s in states for p in s.places.values()])
    persons = 0
    with staged_folder(folder, names, overwrite=overwrite) as scratch:
        for delivery, blocks in zip(deliveries, states, strict=True):
            kept = {key for key, place in blocks.places.items() if place[: len(tiers)] in chosen}
            histograms = pl94.histograms(delivery, blocks)
            persons += sum(int(cells.sum()) for record, cells in histograms if record in kept)
            for table in delivery.values() if kept else ():
                rows = (row.fields for record, row in pl94.numbered_rows(table) if record in kept)
                write_rows(scratch / table.file.path.name, table.delimiter, rows)
    return _Taken(tiers[-1].name, len(chosen), total, persons)
