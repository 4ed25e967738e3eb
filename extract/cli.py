"""The `dpcheck extract` command."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import click

from dpcheck import __version__
from dpcheck.commands import finish, force_option, json_option
from dpcheck.errors import InputError
from dpcheck.files import write_text


@dataclass(frozen=True)
class _Outcome:
    function: str
    sha256: str
    output: str | None
    code: str
    warnings: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        return {"format_version": 1, "version": __version__, **asdict(self)}

    def __str__(self) -> str:
        return f"Wrote {self.function} to {self.output}" if self.output else self.code.rstrip()


@click.command()
@click.argument("target")
@click.option(
    "-o",
    "--output",
    "--out",
    type=click.Path(path_type=Path),
    metavar="OUT.py",
    help="The file to write. Without it, the module is printed.",
)
@force_option
@json_option
def extract(target: str, output: Path | None, overwrite: bool, as_json: bool) -> None:
    """Write a mechanism as a standalone module, which needs only Python 3.6 and NumPy.

    TARGET is path/to/file.py:name or package.module:name. The module defines the same function,
    with a keyword-only rng=None added.

    \b
    Example:
      dpcheck extract dpcheck.mechanisms.das:das_core -o das_core.py
    """
    from dpcheck.lang import load
    from extract.leaks import float_leaks
    from extract.module import module_text

    mechanism = load(target)
    code, leaks = module_text(mechanism), float_leaks(mechanism)
    if output is not None:
        origin = Path(mechanism.program.main.span.file)
        if output.exists() and origin.exists() and output.samefile(origin):
            raise InputError(f"{output} is the mechanism's own source; write elsewhere")
        write_text(output, code, overwrite=overwrite)
    written = None if output is None else str(output)
    for leak in leaks:
        click.echo(f"Warning: {leak}", err=True)
    finish(_Outcome(mechanism.name, mechanism.sha256, written, code, leaks), as_json=as_json)
