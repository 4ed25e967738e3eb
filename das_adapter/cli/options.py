"""The flags that the `das` commands share. Those of `input_options` arrive as `**inputs`."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from dpcheck.commands import force_option, json_option, seed_option

Command = TypeVar("Command", bound=Callable[..., Any])

OUTPUT_ROOT = Path("dpcheck-out")


def _columns(
    _context: click.Context, option: click.Parameter, text: str | None
) -> list[str] | None:
    if text is None:
        return None
    names = [name.strip() for name in text.split(",")]
    if not all(names):
        raise click.BadParameter(f"{text!r} has an empty column name", param=option)
    return names


def _path(flag: str, metavar: str, text: str) -> Callable[[Command], Command]:
    return click.option(flag, type=click.Path(path_type=Path), metavar=metavar, help=text)


data_option = _path("--data", "PATH", "Census data. Default: the synthetic sample.")
config_option = _path("--config", "INI", "A DAS config. Default: one that fits the data.")
epsilon_option = click.option("--epsilon", metavar="E", help="Overrides the config's total budget.")
down_to_option = click.option(
    "--down-to",
    metavar="LEVEL",
    help="The lowest level: county, tract, block_group, block or enumdist.",
)
geography_option = click.option(
    "--geography",
    callback=_columns,
    metavar="COL,...",
    help="For any other table: its geography columns, top down.",
)
attributes_option = click.option(
    "--attributes",
    callback=_columns,
    metavar="COL,...",
    help="For any other table: the columns to count by. Default: none, for totals.",
)
count_option = click.option(
    "--count",
    metavar="COL",
    help="The column that says how many persons a row stands for. Default: COUNT, or else one.",
)
encoding_option = click.option(
    "--encoding", metavar="NAME", help="The data's encoding, where the file does not show it."
)
mechanism_option = click.option(
    "--mechanism",
    metavar="original|EXTRACTED.py|TARGET",
    help="The noise. Default: the built-in replacement, freshly extracted.",
)
das_home_option = _path(
    "--das-home", "DIR", "Run this checkout of the Bureau's code. Default: the embedded TopDown."
)
algorithm_option = click.option(
    "--algorithm",
    type=click.Choice(["2018", "2020"]),
    help="Which TopDown the embedded engine runs. Default: the config's, or else 2018.",
)
spark_option = click.option("--spark", metavar="MASTER", help="Run on Spark, as in 'local[2]'.")
jobs_option = click.option(
    "--jobs",
    type=click.IntRange(min=1),
    metavar="N",
    help="Processes to use. Default: one for each core.",
)
out_option = _path("--out", "DIR", f"The folder to write. Default: one under {OUTPUT_ROOT}/.")

_INPUT_OPTIONS = (
    data_option,
    config_option,
    epsilon_option,
    down_to_option,
    geography_option,
    attributes_option,
    count_option,
    encoding_option,
    mechanism_option,
    das_home_option,
    algorithm_option,
)


def input_options(command: Command) -> Command:
    """Add a flag for each key of `das_adapter.inputs.Inputs`."""
    for option in reversed(_INPUT_OPTIONS):
        command = option(command)
    return command


def running_options(command: Command) -> Command:
    """Add the flags of a command that runs TopDown and writes a folder."""
    options = seed_option, jobs_option, spark_option, out_option, force_option, json_option
    for option in reversed(options):
        command = option(command)
    return command


def default_folder(command: str, *identity: object) -> Path:
    """A folder that is the same for the same `identity`, so that the same command resumes."""
    return OUTPUT_ROOT / f"{command}-{hashlib.sha256(repr(identity).encode()).hexdigest()[:8]}"
