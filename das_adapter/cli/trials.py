"""`dpcheck das trials`."""

from functools import partial
from pathlib import Path
from typing import Unpack

import click

from das_adapter.cli.options import (
    Command,
    default_folder,
    input_options,
    jobs_option,
    out_option,
    spark_option,
)
from das_adapter.cli.progress import progress_bars
from das_adapter.inputs import Inputs
from das_adapter.trials import defaults
from dpcheck.commands import finish, force_option, json_option, seed_option


def design_options(command: Command) -> Command:
    """Add --trials, --runs, --permutations and --test, the arguments of a `Design`."""
    command = click.option(
        "--test", metavar="hyppo:NAME", help="Add a second opinion, such as hyppo:Energy."
    )(command)
    for flag, default, text in (
        ("--permutations", defaults.PERMUTATIONS, "Permutations in each trial's test."),
        ("--runs", defaults.RUNS, "Runs of each mechanism in a trial."),
        ("--trials", defaults.TRIALS, "Trials. It can be raised later, in the same folder."),
    ):
        option = click.option(flag, default=default, show_default=True, metavar="N", help=text)
        command = option(command)
    return command


@click.command("trials")
@input_options
@design_options
@seed_option
@jobs_option
@spark_option
@out_option
@force_option
@json_option
def trials_command(
    trials: int,
    runs: int,
    permutations: int,
    test: str | None,
    seed: int | None,
    jobs: int | None,
    spark: str | None,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
    **inputs: Unpack[Inputs],
) -> None:
    """Compare the replacement with the original mechanism, over many runs of TopDown.

    The verdict is equivalent (exit 0), different (1) or inconclusive (3). Finished work is kept,
    and the same command resumes it.

    \b
    Example:
      dpcheck das trials --data persons.csv --mechanism noise.py --runs 100 --out trials
    """
    from das_adapter.job import prepare
    from das_adapter.trials.api import report_trials
    from das_adapter.trials.design import Design

    design = Design(trials, runs, permutations, test)
    job = prepare(**inputs)
    folder = out or default_folder("trials", job.fingerprint, seed, runs, permutations, design.test)
    with progress_bars() as report:
        result = report_trials(
            job,
            design,
            folder,
            seed=seed,
            jobs=jobs,
            spark=spark,
            overwrite=overwrite,
            progress=partial(report, "Trials"),
        )
    click.echo(f"Report: {folder / 'report.html'}", err=True)
    finish(result, as_json=as_json, code=result.exit_code)
