"""`dpcheck das errors`."""

import time
from pathlib import Path
from typing import Any

import click

from das_adapter.cli.options import (
    attributes_option,
    count_option,
    default_folder,
    down_to_option,
    encoding_option,
    geography_option,
    out_option,
)
from das_adapter.cli.progress import progress_bars
from dpcheck.commands import finish, force_option, json_option

PATH = click.Path(path_type=Path)

areas_option = click.option(
    "--areas", type=PATH, metavar="CSV", help="Areas of your own: a block's GEOID and a name a row."
)


@click.command("errors", short_help="Compare a run with the true data. Confidential.")
@click.option("--data", type=PATH, help="The true data. Default: the synthetic sample.")
@click.option(
    "--protected", type=PATH, required=True, metavar="DIR", help="The folder that `das run` wrote."
)
@areas_option
@down_to_option
@geography_option
@attributes_option
@count_option
@encoding_option
@out_option
@force_option
@json_option
def errors_command(out: Path | None, as_json: bool, **options: Any) -> None:
    """Say how far a run's counts lie from the true ones, by level, size, race and origin.

    Writes errors.csv, errors.json and report.html, which are as confidential as the data.

    \b
    Example:
      dpcheck das errors --data persons.csv --protected protected --out errors
    """
    from das_adapter.uncertainty.errors import measure_errors

    with progress_bars() as report:
        folder = out or default_folder("errors", time.time_ns())
        result = measure_errors(out=folder, progress=report, **options)
    finish(result, as_json=as_json)
