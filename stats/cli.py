"""The `compare` command."""

import json
from pathlib import Path

import click


@click.command()
@click.argument("first", metavar="A", type=click.Path(path_type=Path))
@click.argument("second", metavar="B", type=click.Path(path_type=Path))
@click.option(
    "--alpha",
    type=float,
    default=0.01,
    show_default=True,
    help="The chance of calling two samples of one distribution different.",
)
@click.option(
    "--permutations", type=int, metavar="N", help="Default: 1999, or more for a smaller alpha."
)
@click.option("--test", metavar="hyppo:NAME", help="Add a second opinion, such as hyppo:Energy.")
@click.option("--seed", type=int, metavar="N", help="Make the permutations repeatable.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
def compare(
    first: Path,
    second: Path,
    alpha: float,
    permutations: int | None,
    test: str | None,
    seed: int | None,
    as_json: bool,
) -> None:
    """Test whether two sets of runs differ, in mean, spread or energy.

    A and B have a row for each run, as .npy, .csv or .parquet, or are folders of MDF files.
    The exit code is 1 if they differ, and 3 if they are too small ever to show a difference.

    \b
    Example:
      dpcheck compare original/runs.npy replacement/runs.npy
    """
    from stats.equivalence import two_sample

    result = two_sample.compare(
        first, second, alpha=alpha, permutations=permutations, test=test, seed=seed
    )
    click.echo(json.dumps(result.to_json(), indent=2, allow_nan=False) if as_json else str(result))
    raise click.exceptions.Exit(result.exit_code)
