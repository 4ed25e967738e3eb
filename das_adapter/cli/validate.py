"""`dpcheck das validate`."""

from pathlib import Path
from typing import Unpack

import click

from das_adapter.cli.options import default_folder, input_options, running_options
from das_adapter.cli.progress import progress_bars
from das_adapter.cli.trials import design_options
from das_adapter.inputs import Inputs
from dpcheck.commands import finish


@click.command("validate", short_help="The main job: test a replacement, and write a report.")
@input_options
@design_options
@running_options
def validate_command(
    trials: int | None,
    runs: int | None,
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
    """The main job: check a mechanism, extract it, swap it in, audit it, and run trials.

    Writes report.html, result.json and the extracted module. The verdict is passed (exit 0),
    failed (1), naming the stages that caught the fault, or inconclusive (3).

    \b
    Example:
      dpcheck das validate --data persons.csv --mechanism noise.py:my_noise
    """
    from das_adapter.job import prepare_whole
    from das_adapter.trials.experiment import design_for
    from das_adapter.validation.api import validate_job

    job = prepare_whole(**inputs)
    design = design_for(job, trials, runs, permutations, test)
    folder = out or default_folder(
        "validate", job.fingerprint, seed, design.runs, permutations, design.test
    )
    with progress_bars() as report:
        result = validate_job(
            job,
            design,
            folder,
            seed=seed,
            jobs=jobs,
            spark=spark,
            overwrite=overwrite,
            progress=report,
        )
    if as_json:
        click.echo(f"Report: {folder / 'report.html'}", err=True)
    finish(result, as_json=as_json, code=result.exit_code)
