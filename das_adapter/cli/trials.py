"""`dpcheck das trials`."""

from functools import partial
from pathlib import Path
from typing import Unpack

import click

from das_adapter.cli.options import Command, default_folder, input_options, running_options
from das_adapter.cli.progress import progress_bars
from das_adapter.inputs import Inputs
from das_adapter.trials import defaults
from dpcheck.commands import finish


def design_options(command: Command) -> Command:
    """Add --trials, --runs, --permutations and --test, the arguments of a `Design`."""
    command = click.option(
        "--test", metavar="hyppo:NAME", help="Add a second opinion, such as hyppo:Energy."
    )(command)
    command = click.option(
        "--permutations",
        default=defaults.PERMUTATIONS,
        show_default=True,
        metavar="N",
        help="Permutations in each trial's test.",
    )(command)
    for flag, usual, slow, text in (
        ("--runs", defaults.RUNS, defaults.SLOW_RUNS, "Runs of each mechanism in a trial."),
        ("--trials", defaults.TRIALS, defaults.SLOW_TRIALS, "Trials. It can be raised later."),
    ):
        default = f"Default: {usual}; fewer under 2020, and {slow} through a checkout's TopDown."
        command = click.option(flag, type=int, metavar="N", help=f"{text} {default}")(command)
    return command


@click.command("trials", short_help="Compare the replacement with the original, over many runs.")
@input_options
@design_options
@click.option(
    "--topdown",
    is_flag=True,
    help="With a 2020 checkout: run its TopDown too, and not its noise alone.",
)
@running_options
def trials_command(
    trials: int | None,
    runs: int | None,
    permutations: int,
    test: str | None,
    topdown: bool,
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
      dpcheck das trials --data persons.csv --mechanism noise.py --runs 100
    """
    from das_adapter.job import prepare, prepare_whole
    from das_adapter.trials.api import report_trials
    from das_adapter.trials.experiment import design_for

    job = (prepare_whole if topdown else prepare)(**inputs)
    design = design_for(job, trials, runs, permutations, test)
    identity = job.fingerprint, seed, design.runs, permutations, design.test
    folder = out or default_folder("trials", *identity)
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
