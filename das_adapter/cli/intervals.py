"""`dpcheck das intervals`."""

import time
from pathlib import Path
from typing import Any

import click

from das_adapter.cli.errors import PATH, areas_option
from das_adapter.cli.options import default_folder, input_options, running_options
from das_adapter.cli.progress import progress_bars
from das_adapter.cli.reworded import replacing
from dpcheck.commands import finish

_DATA = click.Option(
    ["--data"],
    type=PATH,
    required=True,
    help="Protected counts: a run's folder, a PPMF, summary files or wide tables.",
)
_ALGORITHM = click.Option(
    ["--algorithm"],
    type=click.Choice(["2018", "2020"]),
    help="Which TopDown protected them. Default: the run's or the config's, or else 2020.",
)


@replacing(data=_DATA, algorithm=_ALGORITHM)
@click.command("intervals", short_help="Give confidence intervals for protected counts.")
@input_options
@areas_option
@click.option(
    "--confidence",
    type=float,
    default=0.9,
    show_default=True,
    metavar="SHARE",
    help="How often an interval should hold the true count.",
)
@click.option(
    "--runs", type=int, default=25, show_default=True, metavar="N", help="How many runs to make."
)
@running_options
def intervals_command(out: Path | None, as_json: bool, **options: Any) -> None:
    """Give a confidence interval for each count of P1 to P4, from protected counts alone.

    TopDown runs on the protected counts many times, which spends no budget. Writes
    intervals.csv, intervals.json and report.html.

    \b
    Example:
      dpcheck das intervals --data protected --areas districts.csv --out intervals
    """
    from das_adapter.uncertainty.intervals import estimate_intervals

    with progress_bars() as report:
        folder = out or default_folder("intervals", time.time_ns())
        result = estimate_intervals(out=folder, progress=report, **options)
    finish(result, as_json=as_json)
