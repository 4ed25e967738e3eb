"""What the commands share: exit codes, common flags, and how a result is printed."""

import json
from enum import IntEnum
from typing import Any, NoReturn, Protocol

import click


class Exit(IntEnum):
    """The exit codes of every command."""

    OK = 0
    FINDING = 1
    BAD_INPUT = 2
    INCONCLUSIVE = 3


class Printable(Protocol):
    """A result with a JSON form beside its `str`."""

    def to_json(self) -> dict[str, Any]: ...


json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object and nothing else."
)
force_option = click.option(
    "--force", "overwrite", is_flag=True, help="Replace output that already exists."
)
seed_option = click.option(
    "--seed", type=click.IntRange(min=0), metavar="N", help="Make the noise repeatable."
)


def finish(result: Printable, *, as_json: bool, code: int = Exit.OK) -> NoReturn:
    """Print `result` on standard output and end the command with `code`."""
    click.echo(json.dumps(result.to_json(), indent=2, allow_nan=False) if as_json else str(result))
    raise click.exceptions.Exit(int(code))
