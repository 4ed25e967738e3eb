"""Reads true data and a run of it, and makes sure that they belong together."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from das_adapter.census.columns import column_names
from das_adapter.census.errors import as_input_error
from das_adapter.census.histograms import Histograms
from das_adapter.census.layouts import COUNT, IPUMS_1940, PPMF
from das_adapter.census.model import Census, Format, Ints, geoid
from das_adapter.census.public_facts import COUNTS_FILE
from das_adapter.census.read import read_census
from das_adapter.census.sheets import header_key
from das_adapter.census.sheets.text import TextSheet
from das_adapter.inputs import Inputs
from das_adapter.job import Job
from das_adapter.uncertainty.run_record import RunRecord, record_of
from dpcheck.errors import InputError
from stats.tables import stored


@dataclass(frozen=True, eq=False)
class Pair:
    """The true `census`, and the `protected` counts in its order of leaves and cells."""

    census: Census
    protected: Histograms
    record: RunRecord | None
    warnings: tuple[str, ...]


def read_pair(protected: Path, inputs: Inputs) -> Pair:
    """`protected` is a run's folder, or its counts. `inputs` say how to read the truth."""
    counts = protected / COUNTS_FILE if protected.is_dir() else protected
    if not counts.is_file():
        raise InputError(f"{counts} does not exist; --protected takes the folder of `das run`")
    record, data = record_of(counts), inputs.get("data")
    lowest = inputs.get("down_to") or _lowest_column(counts, column_names(inputs.get("geography")))
    # Read as for the 2020 algorithm, data is held sparse and has its places.
    algorithm = record.algorithm if record and not data else "2020"
    census = Job(**inputs | Inputs(down_to=lowest, algorithm=algorithm)).census
    read = partial(read_census, counts, frame=True)
    if census.format is Format.TABLE:
        geography = [level.column for level in census.levels[1:]]
        attributes = [attribute.column for attribute in census.attributes]
        run = read(geography=geography, attributes=attributes, count=COUNT)
    else:
        run = read(down_to=lowest)
    mismatch = _Mismatch(f"{counts} is not a run of {data or 'the synthetic sample'}")
    cells, rows = _cells(census, run, mismatch), _rows(census, run, mismatch)
    held, shape = run.histograms, (census.leaves.size, census.cells)
    aligned = Histograms.summed(rows[held.rows], cells[held.cells], held.values, shape)
    doubts = _compare_totals(census, aligned, record, mismatch)
    return Pair(census, aligned, record, (*doubts, *census.reading.warnings))


@dataclass(frozen=True)
class _Mismatch:
    heading: str

    def __call__(self, cause: str) -> InputError:
        return InputError(f"{self.heading}: {cause}")


def _lowest_column(counts: Path, own: Sequence[str] | None) -> str | None:
    """The column of the level at which the run stopped."""
    known = own or [name for tier in (*IPUMS_1940.tiers, *PPMF.tiers) for name in tier.spellings]
    with as_input_error():
        header = set(
            map(header_key, TextSheet(stored.only_file(counts), [*known, COUNT], None).header)
        )
    return next((name for name in reversed(known) if header_key(name) in header), None)


def _cells(census: Census, run: Census, mismatch: _Mismatch) -> Ints:
    """For each cell of the run, the data's. A value of one's own may have lost all its persons."""
    ours, theirs = ([each.column for each in both.attributes] for both in (census, run))
    if ours != theirs:
        raise mismatch(
            f"it counts by {', '.join(theirs) or 'no attribute'}, and the data by "
            f"{', '.join(ours) or 'none'}"
        )
    cells = np.zeros(1, dtype=np.int64)
    for attribute, other in zip(census.attributes, run.attributes, strict=True):
        values = {code: value for value, code in enumerate(attribute.codes)}
        if unknown := [code for code in other.codes if code not in values]:
            raise mismatch(
                f"its {other.column} has the value {unknown[0][:40]!r}, and the data's not"
            )
        cells = np.add.outer(cells * attribute.size, [values[code] for code in other.codes]).ravel()
    return cells


def _rows(census: Census, run: Census, mismatch: _Mismatch) -> Ints:
    """For each leaf of the run, the data's."""
    level = census.leaves
    if len(run.levels) != len(census.levels):
        raise mismatch(f"its units are of the level {run.leaves.name}, and the data's {level.name}")
    leaves = {code: leaf for leaf, code in enumerate(level.codes)}
    rows = np.array([leaves.get(code, -1) for code in run.leaves.codes])
    if (rows < 0).any():
        unit = geoid(level.name, run.leaves.codes[int(rows.argmin())])
        raise mismatch(f"it has the {level.name} {unit}, which the data does not have")
    if (missing := np.setdiff1d(census.histograms.rows, rows)).size:
        unit = geoid(level.name, level.codes[missing[0]])
        raise mismatch(f"it lacks the {level.name} {unit}, which has persons in the data")
    return rows


def _compare_totals(
    census: Census, protected: Histograms, record: RunRecord | None, mismatch: _Mismatch
) -> list[str]:
    """Every built-in config keeps each state's population, or without states the whole."""
    depth = int(census.levels[1].name == "state")
    true, found = (census.roll_up(each.totals(), depth) for each in (census.histograms, protected))
    if not (differing := np.flatnonzero(true != found)).size:
        return []
    unit = differing[0]
    where = f"state {census.levels[1].codes[unit]}" if depth else "all"
    cause = f"it has {found[unit]:,} persons in {where}, and the data has {true[unit]:,}"
    if record and record.config is None:
        raise mismatch(f"{cause}, though the run kept that total as it was")
    if record is None and true.sum() != found.sum():
        raise mismatch(f"{cause}, though TopDown keeps the whole population as it is")
    return [f"The run may be of other data: {cause}. That is right only if its config allows it."]
