"""`dpcheck das synthesize`."""

import json
from dataclasses import asdict
from pathlib import Path

import click

from dpcheck.commands import force_option, json_option
from dpcheck.errors import InputError


@click.command(short_help="Write a made-up census, of 1940 or of 2020.")
@click.option(
    "--size",
    "preset",
    type=click.Choice(["small", "paper"]),
    help="small, the default: 33 units and 6,000 persons. paper: 1,506 and 254,000.",
)
@click.option(
    "--blocks", type=int, metavar="N", help="Write a 2020 census of this many blocks, as a table."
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
    preset: str | None,
    blocks: int | None,
    seed: int,
    out: Path,
    overwrite: bool,
    as_json: bool,
    **numbers: int | None,
) -> None:
    """Write a made-up census in the IPUMS 1940 format, or with --blocks in the shape of 2020.

    \b
    Example:
      dpcheck das synthesize --size paper --out synthetic.dat
      dpcheck das synthesize --blocks 100000 --out state.csv
    """
    from das_adapter.census import synthetic, synthetic_2020

    given = {name: number for name, number in numbers.items() if number is not None}
    if blocks is None:
        usual = synthetic.PAPER if preset == "paper" else synthetic.SMALL
        size = synthetic.Size(**asdict(usual) | given)
        synthetic.write_synthetic(out, size, seed=seed, overwrite=overwrite)
        made, leaves = asdict(size), "districts"
    else:
        if unfit := ["size"] * bool(preset) + sorted(given.keys() - {"states", "persons"}):
            raise InputError(f"--{unfit[0]} is for the 1940 format, and does not go with --blocks")
        wanted = synthetic_2020.Size(blocks, **given)
        synthetic_2020.write_synthetic_2020(out, wanted, seed=seed, overwrite=overwrite)
        levels = ("states", "counties", "tracts", "block_groups", "blocks")
        made = dict(zip(levels, wanted.units, strict=True), persons=wanted.population)
        leaves = "blocks"
    if as_json:
        click.echo(json.dumps({"out": str(out), **made, "seed": seed}, indent=2))
    else:
        click.echo(
            f"Wrote {out}: {made['persons']:,} made-up persons in {made[leaves]:,} {leaves}."
        )
