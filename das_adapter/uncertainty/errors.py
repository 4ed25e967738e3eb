"""`measure_errors`: how far a run's counts lie from the true ones."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from das_adapter.accuracy.geographies import Geography, as_matrix, levels_of, named_areas
from das_adapter.accuracy.measures import ALL_SIZES, ErrorSummary, by_size
from das_adapter.accuracy.queries import headlines, measured_queries
from das_adapter.audit.text import table
from das_adapter.census.cells import formula_safe
from das_adapter.census.model import Ints
from das_adapter.census.packing import write_rows
from das_adapter.census.tables import Queries
from das_adapter.inputs import Inputs
from das_adapter.progress import READING, Listener, listening, report
from das_adapter.uncertainty.areas import read_areas
from das_adapter.uncertainty.output import file_names, write_page
from das_adapter.uncertainty.pairing import Pair, read_pair
from dpcheck.display import Displayed, wrapped
from dpcheck.errors import InputError
from dpcheck.files import StrPath, staged_folder

COMMAND = "errors"
CONFIDENTIAL = (
    "These figures come from the true counts, with no noise. They are as confidential as the data."
)
_BLOCK_GROUP = "block_group"
_OFF_SPINE = (
    "Published block groups lie off the spine, as places and districts do. The 2020 algorithm "
    "measures groups of blocks of its own making, so a published block group is a sum of blocks "
    "whose errors add up."
)
_NO_PLACES = "The data names no places. Give --areas to measure any sets of units."


@dataclass(frozen=True)
class ErrorRow:
    """The `errors` of a query in the units of a `geography`, or in those of one `size`.

    A unit's size is its true population. Only the main queries have a `label`, and rows by size.
    Units that are `off_spine` are sums of smaller ones, and were not measured themselves.
    """

    geography: str
    sumlev: str
    off_spine: bool
    size: str
    query: str
    label: str
    errors: ErrorSummary

    def to_json(self) -> dict[str, Any]:
        own = asdict(self)
        errors = own.pop("errors")
        return {**own, **errors}


@dataclass(frozen=True, repr=False)
class ErrorsResult(Displayed):
    """A run's errors, each the protected count less the true one. They are confidential."""

    data: str
    protected: str
    persons: int
    rows: tuple[ErrorRow, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    files: tuple[Path, ...] = ()

    @property
    def totals(self) -> dict[str, ErrorSummary]:
        """For each kind of area, the errors of its units' total population."""
        return {row.geography: row.errors for row in self._total_rows()}

    def _total_rows(self) -> list[ErrorRow]:
        return [r for r in self.rows if (r.query, r.size) == (self.rows[0].query, ALL_SIZES)]

    def to_json(self) -> dict[str, Any]:
        """It has the rows of the main queries. errors.csv has them all."""
        return {
            "format_version": 1,
            "command": COMMAND,
            "confidential": True,
            "data": self.data,
            "protected": self.protected,
            "persons": self.persons,
            "rows": [row.to_json() for row in self.rows if row.label],
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "files": [str(file) for file in self.files],
        }

    def __str__(self) -> str:
        rows = [("level", "units", "mean absolute", "bias", "90% within", "largest")]
        for row in self._total_rows():
            errors = row.errors
            rows.append(
                (
                    row.geography + " *" * row.off_spine,
                    f"{errors.units:,}",
                    f"{errors.mean_absolute_error:.2f}",
                    f"{errors.bias:z.2f}",
                    f"{errors.p05:,} to {errors.p95:,}",
                    f"{errors.largest:,}",
                )
            )
        is_marked = any(row.off_spine for row in self.rows)
        lines = [
            wrapped(f"Confidential: {CONFIDENTIAL}"),
            wrapped(f"Errors in {self.rows[0].label}, in persons, of {self.protected}:"),
            "",
            *table(rows),
            *["* off the spine: these units were not measured themselves"] * is_marked,
            "",
            *(f"Wrote {file}" for file in self.files),
            *(wrapped(f"Note: {note}") for note in self.notes),
            *(wrapped(f"Warning: {warning}") for warning in self.warnings),
        ]
        return "\n".join(lines).rstrip()


def measure_errors(
    *,
    protected: StrPath,
    data: StrPath | None = None,
    areas: StrPath | None = None,
    out: StrPath | None = None,
    overwrite: bool = False,
    down_to: str | None = None,
    geography: Sequence[str] | None = None,
    attributes: Sequence[str] | None = None,
    count: str | None = None,
    encoding: str | None = None,
    progress: Listener | None = None,
) -> ErrorsResult:
    """Compare the run in the folder `protected` with the true `data`, down to the run's level.

    `areas` is a table of blocks' GEOIDs and the names of their areas. With `out`, errors.csv,
    report.html and errors.json are written there. The other arguments say how to read `data`.
    """
    inputs = Inputs(
        data=data,
        down_to=down_to,
        geography=geography,
        attributes=attributes,
        count=count,
        encoding=encoding,
    )
    names = file_names(COMMAND)
    with listening(progress), ExitStack() as stack:
        if out is not None:
            _refuse_mixing(Path(out), Path(protected))
            scratch = stack.enter_context(staged_folder(Path(out), names, overwrite=overwrite))
        report(READING)
        pair = read_pair(Path(protected), inputs)
        own = [] if areas is None else [read_areas(Path(areas), pair.census)]
        rows = tuple(_rows(pair, own))
        result = ErrorsResult(
            data=str(data or "the synthetic sample"),
            protected=str(protected),
            persons=pair.census.persons,
            rows=rows,
            notes=tuple(_notes(pair, rows)),
            warnings=pair.warnings,
            files=() if out is None else tuple(Path(out, name) for name in names),
        )
        if out is not None:
            from das_adapter.report.errors_page import render_errors  # matplotlib is slow to import

            write_rows(scratch / names[0], ",", _csv_rows(rows))
            write_page(scratch, document := result.to_json(), render_errors(document))
    return result


def _refuse_mixing(out: Path, protected: Path) -> None:
    if protected.is_dir() and out.resolve() == protected.resolve():
        raise InputError(
            f"{out} holds the protected counts, and the errors are confidential; "
            "give --out another folder"
        )


def _rows(pair: Pair, own: Sequence[Geography]) -> Iterator[ErrorRow]:
    census, queries = pair.census, measured_queries(pair.census)
    levels = list(levels_of(census))
    regrouped = census.leaves.name == "block" and bool(pair.record and pair.record.regrouped)
    every = [*levels, *named_areas(census), *own]
    errors = as_matrix(pair.protected) - as_matrix(census.histograms)
    totals = census.histograms.totals()
    for done, geography in enumerate(every):
        report("Comparing", done, len(every))
        off_spine = done >= len(levels) or (regrouped and geography.name == _BLOCK_GROUP)
        persons = geography.members @ totals
        for summary in _summaries(geography.members @ errors, persons, queries):
            yield ErrorRow(geography.name, geography.sumlev, off_spine, *summary)
    report("Comparing", len(every), len(every))


def _summaries(
    by_cell: csr_array, persons: Ints, queries: Queries
) -> Iterator[tuple[str, str, str, ErrorSummary]]:
    """One query at a time, so that no table of units by queries is ever held."""
    labels, sizes = headlines(queries), list(by_size(persons))
    for name, counted in zip(queries.names, queries.matrix, strict=True):
        errors = by_cell @ counted.astype(np.int64)
        yield ALL_SIZES, name, labels.get(name, ""), ErrorSummary.of(errors)
        for size, units in sizes if name in labels else ():
            yield size, name, labels[name], ErrorSummary.of(errors[units])


def _notes(pair: Pair, rows: Sequence[ErrorRow]) -> Iterator[str]:
    totals = {row.geography: row for row in reversed(rows) if row.size == ALL_SIZES}
    groups, blocks = totals.get(_BLOCK_GROUP), totals.get("block")
    if groups and blocks and (groups.off_spine or pair.record is None):
        here = (
            f"Here their totals are wrong by {groups.errors.mean_absolute_error:.1f} persons on "
            f"average, and the blocks' by {blocks.errors.mean_absolute_error:.1f}."
        )
        doubt = "The folder does not say which algorithm ran. If it was that of 2020, this holds. "
        yield f"{doubt * (pair.record is None)}{_OFF_SPINE} {here}"
    if blocks and not {"place", "area"} & totals.keys():
        yield _NO_PLACES
    if "place" in totals:
        yield "A place or other area counts only as far as it lies within the data."
    yield from pair.census.reading.notes


def _csv_rows(rows: Sequence[ErrorRow]) -> Iterator[Sequence[object]]:
    measures = [field.name for field in fields(ErrorSummary)]
    yield "level", "SUMLEV", "off_spine", "size", "query", "label", *measures
    for row in rows:
        texts = (
            row.geography,
            row.sumlev,
            str(row.off_spine).lower(),
            row.size,
            row.query,
            row.label,
        )
        yield *map(formula_safe, texts), *(round(getattr(row.errors, name), 6) for name in measures)
