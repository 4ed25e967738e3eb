"""The root command. It finds each package's command through entry points, when it is called."""

import traceback
from contextlib import suppress
from importlib import import_module
from typing import Any

import click

from dpcheck import __version__
from dpcheck.commands import Exit
from dpcheck.display import fitted
from dpcheck.shadowing import import_own_packages
from dpcheck.stopping import Terminated, raising_on_signals

COMMAND_GROUP = "dpcheck.commands"
INTERRUPTED = 130  # the shell's convention for Ctrl-C


class _Root(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        from importlib.metadata import entry_points

        return sorted(entry_points(group=COMMAND_GROUP).names)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        command: click.Command
        if cmd_name == "check":  # our own, and so quick that a look through all packages would show
            command = import_module("dpcheck.tester.cli").check
            return command
        from importlib.metadata import entry_points

        for entry in entry_points(group=COMMAND_GROUP, name=cmd_name):
            if not entry.module.startswith("dpcheck."):
                import_own_packages(__file__, insist=True)
            command = entry.load()
            return command
        return None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with raising_on_signals():
                return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except KeyboardInterrupt as stop:
            with suppress(OSError):  # the terminal may be gone
                click.echo("Interrupted.", err=True)
            ctx.exit(128 + stop.number if isinstance(stop, Terminated) else INTERRUPTED)
        except Exception as error:
            message, code = _explain(error)
            # A message of several lines has a layout of its own.
            click.echo(message if "\n" in message else fitted([message]), err=True)
            ctx.exit(int(code))


def _explain(error: Exception) -> tuple[str, int]:
    """The message and exit code for an error. A crash must never read as a finding (exit 1).

    Errors meant for users carry an `exit_code`, since `stats` cannot share a class with us.
    """
    if hasattr(error, "exit_code"):
        return f"Error: {error}", error.exit_code
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        return f"Error: {place}{error.strerror}", Exit.BAD_INPUT
    if isinstance(error, MemoryError):
        return "Error: out of memory, so there is no verdict; try a smaller job", Exit.INCONCLUSIVE
    trace = "".join(traceback.format_exception(error))
    return f"{trace}This is a bug in DPCheck, so there is no verdict.", Exit.INCONCLUSIVE


@click.group(cls=_Root, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="dpcheck")
def main() -> None:
    """Test a differentially private mechanism, extract it, and validate it in the Census
    Bureau's Disclosure Avoidance System.

    \b
    Exit codes: 0 nothing found, 1 a finding, 2 bad input, 3 inconclusive.

    \b
    Example:
      dpcheck das validate --out report
    """
