"""`dpcheck das`: one module for each command."""

import click

from das_adapter.cli.audit import audit
from das_adapter.cli.errors import errors_command
from das_adapter.cli.intervals import intervals_command
from das_adapter.cli.patch import patch
from das_adapter.cli.run import run_command
from das_adapter.cli.subsample import subsample
from das_adapter.cli.synthesize import synthesize
from das_adapter.cli.trials import trials_command
from das_adapter.cli.validate import validate_command


@click.group(
    commands=[
        validate_command,
        run_command,
        audit,
        patch,
        subsample,
        synthesize,
        trials_command,
        errors_command,
        intervals_command,
    ]
)
def das() -> None:
    """Swap a mechanism into the Census Bureau's DAS, and validate the swap.

    \b
    Example:
      dpcheck das validate --data persons.csv --mechanism noise.py:my_noise
    """
