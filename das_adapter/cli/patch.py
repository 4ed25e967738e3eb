"""`dpcheck das patch`."""

from pathlib import Path

import click

from dpcheck.commands import finish, force_option, json_option


@click.command()
@click.option(
    "--das-home",
    required=True,
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The checkout of the Bureau's code that the diff is for. It is not changed.",
)
@click.option(
    "--mechanism",
    metavar="EXTRACTED.py|TARGET",
    help="The noise. Default: the built-in replacement, freshly extracted.",
)
@click.option(
    "--config",
    type=click.Path(path_type=Path),
    metavar="INI",
    help="A DAS config, to tell whether the budget is an epsilon or a rho. Default: the release's.",
)
@click.option(
    "-o",
    "--out",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The diff to write; with no suffix, a folder for das.patch. Default: standard output.",
)
@force_option
@json_option
def patch(
    das_home: Path,
    mechanism: str | None,
    config: Path | None,
    out: Path | None,
    overwrite: bool,
    as_json: bool,
) -> None:
    """Write the lasting form of the swap, as a diff for `git apply`.

    The diff adds the extracted module to the checkout and routes its noise there. After that the
    checkout needs nothing of DPCheck's.

    \b
    Example:
      dpcheck das patch --das-home census2020-das-e2e --out swap.patch
    """
    from das_adapter.releases.patch_api import patch as make_patch

    result = make_patch(
        das_home=das_home, mechanism=mechanism, config=config, out=out, overwrite=overwrite
    )
    if result.path is None and not as_json:
        click.echo(result.diff.encode(), nl=False)
    else:
        finish(result, as_json=as_json)
