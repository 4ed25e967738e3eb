"""`dpcheck das synthesize`."""

import json
from dataclasses import asdict
from pathlib import Path

import click

from dpcheck.commands import force_option, json_option


@click.command()
@click.option(
    "--size",
    "preset",
    type=click.Choice(["small", "paper"]),
    default="small",
    show_default=True,
    help="small: 33 units and 6,000 persons. paper: 1,506 units and 254,000 persons.",
)
@click.option("--states", type=int, metavar="N", help="In place of the size's.")
@click.option("--counties", type=int, metavar="N", help="In all, in place of the size's.")
@click.option("--districts", type=int, metavar="N", help="In all, in place of the size's.")
@click.option("--persons", type=int, metavar="N", help="In all, in place of the size's.")
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="Default: 0.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    required=True,
    metavar="FILE",
    help="The file to write (gzip if it ends in .gz).",
)
@force_option
@json_option
def synthesize(
    preset: str, seed: int, out: Path, overwrite: bool, as_json: bool, **numbers: int | None
) -> None:
    """Write a made-up census in the IPUMS 1940 format.

    \b
    Example:
      dpcheck das synthesize --size paper --out synthetic.dat
    """
    from das_adapter.census.synthetic import PAPER, SMALL, Size, write_synthetic

    given = {name: number for name, number in numbers.items() if number is not None}
    size = Size(**asdict(PAPER if preset == "paper" else SMALL) | given)
    write_synthetic(out, size, seed=seed, overwrite=overwrite)
    if as_json:
        click.echo(json.dumps({"out": str(out), **asdict(size), "seed": seed}, indent=2))
    else:
        click.echo(
            f"Wrote {out}: {size.persons:,} made-up persons in {size.districts:,} districts."
        )
