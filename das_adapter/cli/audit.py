"""The `dpcheck das audit` command."""

import json
from pathlib import Path
from typing import Any

import click

from das_adapter.cli.options import input_options, jobs_option, spark_option
from dpcheck.commands import finish, force_option, json_option, seed_option
from dpcheck.files import refuse_existing, write_text

RESULT_FILE = "audit.json"


@click.command()
@input_options
@click.option("--strict", is_flag=True, help="Exit 1 for an excess from rounding, too.")
@click.option(
    "--suggest",
    is_flag=True,
    help="Print the nearest budget at which the original does not overspend.",
)
@click.option("--delta", metavar="D", help="The delta at which a rho is given as an epsilon.")
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help=f"Write {RESULT_FILE} here too."
)
@spark_option
@jobs_option
@seed_option
@force_option
@json_option
def audit(
    out: Path | None, jobs: int | None, overwrite: bool, as_json: bool, **options: Any
) -> None:
    """Say what a config and a mechanism really spend of the privacy budget.

    With --config and no --data, only the config is read, and it need not be valid. Otherwise
    TopDown runs once, in one process, and every call of its mechanism is priced.

    \b
    Example:
      dpcheck das audit --config E2E_1940_CONFIG.ini --mechanism original --suggest
    """
    from das_adapter.audit.api import audit_budget

    if out:
        refuse_existing(out / RESULT_FILE, overwrite=overwrite)
    result = audit_budget(**options)
    if out:
        text = json.dumps(result.to_json(), indent=2, allow_nan=False)
        write_text(out / RESULT_FILE, text + "\n", overwrite=overwrite)
    finish(result, as_json=as_json, code=result.exit_code)
