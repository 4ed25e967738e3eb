"""`dpcheck das run`."""

import time
from functools import partial
from pathlib import Path
from typing import Unpack

import click

from das_adapter.cli.options import default_folder, input_options, running_options
from das_adapter.cli.progress import progress_bars
from das_adapter.inputs import Inputs
from dpcheck.commands import finish


@click.command("run")
@input_options
@click.option("--runs", type=int, metavar="N", help="Run N times, into runs.npy: a row a run.")
@click.option("--tables", is_flag=True, help="Also write P1 to P5 for every level, in tables.csv.")
@click.option(
    "--measurements",
    is_flag=True,
    help="Also write the run's noisy measurements, in the Bureau's layout.",
)
@running_options
def run_command(
    runs: int | None,
    tables: bool,
    measurements: bool,
    seed: int | None,
    jobs: int | None,
    spark: str | None,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    **inputs: Unpack[Inputs],
) -> None:
    """Protect the data with TopDown.

    Writes counts.csv and result.json; for the 2020 algorithm also public_facts.csv, and for 1940
    data MDF_PER.txt and MDF_UNIT.txt.

    \b
    Example:
      dpcheck das run --data blocks.csv --algorithm 2020 --tables --out protected
    """
    from das_adapter import protect_data

    with progress_bars() as report:
        result = protect_data.run(
            out=out or default_folder("run", time.time_ns()),
            runs=runs,
            tables=tables,
            measurements=measurements,
            seed=seed,
            jobs=jobs,
            spark=spark,
            overwrite=overwrite,
            progress=partial(report, "Runs") if runs else None,
            step_progress=report,
            **inputs,
        )
    finish(result, as_json=as_json)
