"""`dpcheck das subsample`."""

from typing import Any

import click

from das_adapter.cli import options
from dpcheck.commands import finish, force_option, json_option


@click.command()
@options.data_option
@click.option("--fraction", type=float, required=True, metavar="F", help="Above 0, at most 1.")
@click.option(
    "--by",
    type=click.Choice(["districts", "households"]),
    default="districts",
    show_default=True,
    help="What is kept or dropped whole. A district is a unit of the level --down-to.",
)
@click.option("--seed", type=click.IntRange(min=0), metavar="N", help="Make the choice repeatable.")
@click.option(
    "--out",
    type=click.Path(),
    required=True,
    metavar="PATH",
    help="The file to write (packed if .gz, .xz, .bz2 or .zip); a folder for P.L. 94-171 files.",
)
@options.down_to_option
@options.geography_option
@options.attributes_option
@options.count_option
@options.encoding_option
@force_option
@json_option
def subsample(as_json: bool, **arguments: Any) -> None:
    """Write a random part of the data, in the same format.

    \b
    Example:
      dpcheck das subsample --data whole.dat --fraction 0.01 --out part.dat
    """
    from das_adapter.census.subsample import subsample as take

    finish(take(**arguments), as_json=as_json)
