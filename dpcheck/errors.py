"""A user's mistake, and a fault of our own. Neither is an exception of a mechanism's."""


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the place, and is shown as it is."""

    exit_code = 2


class InternalError(Exception):
    """A bug in DPCheck. There is no verdict, and no handler takes it for anything else."""
