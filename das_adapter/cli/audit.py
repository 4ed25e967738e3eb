"""The `dpcheck das audit` command."""

import json
from pathlib import Path
from typing import Any

import click

from das_adapter.cli.options import input_options, jobs_option, spark_option
from das_adapter.cli.reworded import replacing
from dpcheck.commands import finish, force_option, json_option, seed_option
from dpcheck.files import refuse_existing, staged_folder

RESULT_FILE, PAGE_FILE = "audit.json", "audit.html"

_CONFIGS = click.Option(
    ["--config", "configs"],
    type=click.Path(path_type=Path),
    multiple=True,
    metavar="INI",
    help="A DAS config. Repeat it for the total over several. Default: one that fits the data.",
)


@replacing(config=_CONFIGS)
@click.command(short_help="Say what is really spent of the privacy budget.")
@input_options
@click.option("--strict", is_flag=True, help="Exit 1 for an excess from rounding, too.")
@click.option(
    "--suggest",
    is_flag=True,
    help="Print the nearest budget at which the original does not overspend.",
)
@click.option("--delta", metavar="D", help="The delta at which a rho is given as an epsilon.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help=f"Write {RESULT_FILE} here too, and {PAGE_FILE} with charts.",
)
@spark_option
@jobs_option
@seed_option
@force_option
@json_option
def audit(
    configs: tuple[Path, ...],
    out: Path | None,
    jobs: int | None,
    overwrite: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Say what a config and a mechanism really spend of the privacy budget.

    With --config and no --data, only the config is read, and it need not be valid. Otherwise
    TopDown runs once, in one process, and every call of its mechanism is priced.

    \b
    Example:
      dpcheck das audit --config das.ini --mechanism original --suggest
    """
    from das_adapter.audit.api import audit_budget
    from das_adapter.audit.products import audit_products

    if out:
        for name in (RESULT_FILE, PAGE_FILE):
            refuse_existing(out / name, overwrite=overwrite)
    if len(configs) > 1:
        result = audit_products(configs, **options)
    else:
        result = audit_budget(config=configs[0] if configs else None, **options)
    if out:
        from das_adapter.report.page import render_audit  # matplotlib is slow to import

        document = result.to_json()
        texts = {
            RESULT_FILE: json.dumps(document, indent=2, allow_nan=False) + "\n",
            PAGE_FILE: render_audit(document),
        }
        with staged_folder(out, texts, overwrite=overwrite) as scratch:
            for name, text in texts.items():
                (scratch / name).write_text(text, encoding="utf-8", errors="replace", newline="")
    finish(result, as_json=as_json, code=result.exit_code)
