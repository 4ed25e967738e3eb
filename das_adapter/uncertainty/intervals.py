"""`estimate_intervals`: confidence intervals for protected counts, from those counts alone."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import pyarrow as pa
from pyarrow import csv
from scipy.sparse import vstack

from das_adapter.accuracy.geographies import levels_of, named_areas
from das_adapter.accuracy.monte_carlo import (
    USUAL_CONFIDENCE,
    USUAL_RUNS,
    check_confidence,
    monte_carlo_intervals,
)
from das_adapter.inputs import Inputs
from das_adapter.progress import READING, Listener, listening, report
from das_adapter.report.templating import environment
from das_adapter.seeding import check_seed
from das_adapter.uncertainty.areas import read_areas
from das_adapter.uncertainty.interval_result import (
    COMMAND,
    SCHEMA,
    Interval,
    IntervalsResult,
)
from das_adapter.uncertainty.limits import ALWAYS, limits_for
from das_adapter.uncertainty.output import file_names, write_page
from das_adapter.uncertainty.reenact import reenact
from das_adapter.uncertainty.replicates import Replicates, read_replicates
from das_adapter.uncertainty.simulation import StoredRuns, simulate
from das_adapter.uncertainty.tabulation import MOST_HIGHLIGHTED, Keep, as_texts, tabulate
from dpcheck.errors import InputError
from dpcheck.files import StrPath, scratch_folder, staged_folder

MAX_RUNS = 1_000


def estimate_intervals(
    *,
    areas: StrPath | None = None,
    confidence: float = USUAL_CONFIDENCE,
    runs: int = USUAL_RUNS,
    out: StrPath | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    spark: str | None = None,
    overwrite: bool = False,
    progress: Listener | None = None,
    **inputs: Unpack[Inputs],
) -> IntervalsResult:
    """An interval for each count of P1 to P4, by the Bureau's approximate Monte Carlo method.

    `data` is protected already, so no budget is spent. The algorithm and the budget are those of
    the run's result.json, or else the 2020 production's, unless they are given. `areas` is a table
    of blocks' GEOIDs and the names of their areas. With `out`, intervals.csv, report.html and
    intervals.json are written there; without, the result holds the table.
    """
    data = _checked(inputs.get("data"), confidence, runs, seed)
    names, parts = file_names(COMMAND), list[pa.Table]()
    with listening(progress), ExitStack() as stack:
        keep: Keep = parts.append
        folder = None
        if out is not None:
            folder = stack.enter_context(staged_folder(Path(out), names, overwrite=overwrite))
            keep = stack.enter_context(_csv_file(folder / names[0]))
        report(READING)
        if data.is_file() and (replicates := read_replicates(data, inputs.get("encoding"))):
            if areas is not None:
                raise InputError(f"{data} has runs that are tabulated already; leave out --areas")
            result = _of_replicates(data, replicates, confidence, keep)
        else:
            chosen = reenact(data, inputs)
            job, census = chosen.job, chosen.job.census
            geographies = [*levels_of(census), *named_areas(census)]
            geographies += [] if areas is None else [read_areas(Path(areas), census)]
            members = vstack([geography.members for geography in geographies], format="csr")
            store = StoredRuns(stack.enter_context(scratch_folder()), runs, members, census.cells)
            said = simulate(job, store, seed=seed, jobs=jobs, spark=spark)
            rows, highlights, widths = tabulate(census, geographies, store, confidence, keep)
            result = IntervalsResult(
                data=str(data),
                confidence=confidence,
                runs=runs,
                seed=seed,
                simulated=chosen.description,
                rows=rows,
                highlights=highlights,
                widths=widths,
                limits=limits_for(census, runs),
                notes=(*chosen.notes, *census.caveats),
                warnings=(*chosen.warnings, *job.warnings, *said),
            )
        if out is None or folder is None:
            return replace(result, held=pa.concat_tables(parts))
        result = replace(result, files=tuple(Path(out, name) for name in names))
        page = environment().get_template("intervals.html")
        write_page(folder, document := result.to_json(), page.render(document=document))
    return result


def _checked(data: StrPath | None, confidence: float, runs: int, seed: int | None) -> Path:
    check_confidence(confidence)
    if not 2 <= runs <= MAX_RUNS:
        raise InputError(f"runs must be from 2 to {MAX_RUNS:,}, not {runs:,}")
    check_seed(seed)
    if data is None:
        raise InputError("give the protected counts as --data, such as the folder of `das run`")
    return Path(data)


@contextmanager
def _csv_file(path: Path) -> Iterator[Keep]:
    """Only a table with a name that needs them gets quotes."""

    def keep(table: pa.Table) -> None:
        try:
            file.write(_as_csv(table, "none"))
        except pa.ArrowInvalid:
            file.write(_as_csv(table, "needed"))

    with path.open("wb") as file:
        file.write(",".join(SCHEMA.names).encode() + b"\n")
        yield keep


def _as_csv(table: pa.Table, quoting: str) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    csv.write_csv(table, sink, csv.WriteOptions(include_header=False, quoting_style=quoting))
    return sink.getvalue()


def _of_replicates(
    data: Path, replicates: Replicates, confidence: float, keep: Keep
) -> IntervalsResult:
    counts = replicates.published
    low, high = monte_carlo_intervals(counts, replicates.counts, confidence)
    units, queries = zip(*replicates.keys, strict=True)
    columns = [as_texts(units), pa.repeat("", len(units)), as_texts(queries), counts, low, high]
    keep(pa.table(columns, schema=SCHEMA))
    rows = zip(units, queries, counts.tolist(), low.tolist(), high.tolist(), strict=True)
    found = [Interval(unit, "", query, query, *numbers) for unit, query, *numbers in rows]
    return IntervalsResult(
        data=str(data),
        confidence=confidence,
        runs=len(replicates.counts),
        seed=None,
        simulated="that the file holds",
        rows=len(found),
        highlights=tuple(found[:MOST_HIGHLIGHTED]),
        widths=(),
        limits=(ALWAYS,),
    )
