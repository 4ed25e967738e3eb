"""`dpcheck das`: one module for each command."""

import click


@click.group(commands=[])
def das() -> None:
    """Swap a mechanism into the Census Bureau's DAS, and validate the swap.

    \b
    Example:
      dpcheck das validate --data persons.csv --mechanism noise.py:my_noise --out report
    """
