"""Lets `dpcheck compare` take two folders of MDF files as its two sets of runs."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from das_adapter.census.mdf_files import Mdf, open_mdf, units_beside
from das_adapter.census.mdf_matrix import Columns, count_columns, lay_out
from das_adapter.census.mdf_read import Tally, can_join
from stats.errors import InputError

# What is named like this must be readable: skipping it would lose a run, or a part of one.
_MDF_NAME = re.compile(r"mdf.*(per|unit)", re.IGNORECASE)


@dataclass(frozen=True)
class _Run:
    """`records` is the person file, or on a side that has none the unit file."""

    records: Mdf
    units: Mdf | None


class MdfRuns:
    """A set of runs is a folder of MDF files, or of run folders that each hold one run's."""

    def recognises(self, path: Path) -> bool:
        """Whether `path` is an MDF or a folder of them."""
        if path.is_dir():
            return next(_files(path), None) is not None
        return _mdf_or_none(path) is not None

    def read(self, first: Path, second: Path) -> tuple[NDArray[Any], NDArray[Any], Sequence[str]]:
        """Two matrices of runs x cells, over each cell that has records in any run of either."""
        (one, _), (other, _) = _runs(first), _runs(second)
        parts: list[Columns] = []
        for tally, files in _tallies([*one, *other]):
            title = "" if files[0][0].holds_persons else "units, "
            parts += count_columns(tally, files, title, before=sum(part.width for part in parts))
        matrix, names = lay_out(parts)
        return matrix[: len(one)], matrix[len(one) :], names

    def notes(self, first: Path, second: Path) -> list[str]:
        """What `read` leaves out, other than the columns that only number the records."""
        (one, strays), (other, other_strays) = _runs(first), _runs(second)
        runs = [*one, *other]
        notes = [
            f"{file.path} was not compared: it is not named like a person file beside it, "
            "with UNIT for PER"
            for file in [*strays[:1], *other_strays[:1]]
        ]
        if (lacking := [run for run in runs if run.units is None]) and len(lacking) < len(runs):
            notes.append(f"no unit file was compared, as {lacking[0].records.path} has none")
        for tally, _ in _tallies(runs):
            for name, file in tally.unshared.items():
                notes.append(f"the column {name} was not compared, as {file.path} lacks it")
        return notes


reader = MdfRuns()


def _mdf_or_none(path: Path) -> Mdf | None:
    with suppress(InputError):
        return open_mdf(path)
    return None


def _entries(folder: Path) -> list[Path]:
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None
    return [path for path in paths if path.is_file() or path.is_dir()]


def _files(folder: Path, *, inside_run: bool = False) -> Iterator[Mdf]:
    entries = _entries(folder)
    stems = {path.stem for path in entries if path.is_file()}
    for path in entries:
        is_named = _MDF_NAME.search(path.name) is not None
        mdf = open_mdf(path) if is_named else _mdf_or_none(path)
        if mdf is None and path.is_dir() and not inside_run:
            yield from _files(path, inside_run=True)
        elif mdf is None and is_named:
            raise InputError(f"{path} is named like an MDF file, but holds no MDF records")
        # The Bureau's script leaves each file twice: as Spark's parts, and joined.
        elif mdf and not (path.is_dir() and path.stem in stems):
            yield mdf


def _runs(path: Path) -> tuple[list[_Run], list[Mdf]]:
    """The runs of one side, and the unit files that belong to none of them."""
    if _mdf_or_none(path) is not None:
        raise InputError(
            f"{path} is one MDF, so one run; give a folder with an MDF person file, "
            "or a run folder, for each run"
        )
    files = list(_files(path)) if path.is_dir() else []
    if not files:
        raise InputError(f"{path} is not a folder of MDF person files, as the other side is")
    persons = [file for file in files if file.holds_persons]
    in_run: dict[Path, list[Mdf]] = defaultdict(list)
    for file in files:
        if file.path.parent != path:
            in_run[file.path.parent].append(file)
    runs = [_Run(file, _units_of(file, in_run[file.path.parent])) for file in persons]
    runs = runs or [_Run(file, None) for file in files]
    folders = {run.records.path.parent for run in runs}
    if path not in folders:
        for entry in _entries(path):
            if entry.is_dir() and entry not in folders:
                raise InputError(f"{entry} has no MDF person file; finish that run, or move it out")
    used = {file.path for run in runs for file in (run.records, run.units) if file}
    return runs, [file for file in files if file.path not in used]


def _units_of(persons: Mdf, run_folder: Sequence[Mdf]) -> Mdf | None:
    """The unit file with a matching name, or else the only other file of a run folder."""
    others = [file for file in run_folder if file is not persons]
    alone = len(others) == 1 and not others[0].holds_persons
    return units_beside(persons) or (others[0] if alone else None)


def _tallies(runs: Sequence[_Run]) -> Iterator[tuple[Tally, list[tuple[Mdf, Mdf | None]]]]:
    """Persons, then units. Every run must have the same cells, so units count only if all have."""
    joined = all(can_join(run.records, run.units) for run in runs)
    yield Tally([run.records for run in runs], joined=joined), [(x.records, x.units) for x in runs]
    units = [run.units for run in runs if run.units]
    if len(units) == len(runs):
        yield Tally(units), [(file, None) for file in units]
