"""For a command that takes the shared flags, but means something else by one of them."""

from collections.abc import Callable

import click


def replacing(**options: click.Option) -> Callable[[click.Command], click.Command]:
    """Put each of `options` in the place of the command's flag of that name."""

    def replace(command: click.Command) -> click.Command:
        command.params = [options.get(each.name or "", each) for each in command.params]
        return command

    return replace
