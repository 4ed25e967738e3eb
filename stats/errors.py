"""The error that stands for a user's mistake, as opposed to a bug of ours."""


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the place, and is shown as it is."""

    exit_code = 2
