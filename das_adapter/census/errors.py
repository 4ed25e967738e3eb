"""Gives callers one type of error to catch, whichever layer found the fault."""

from collections.abc import Iterator
from contextlib import contextmanager

from dpcheck.errors import InputError
from stats.errors import InputError as TextError


@contextmanager
def as_input_error() -> Iterator[None]:
    """Raise the text layer's InputError as ours."""
    try:
        yield
    except TextError as error:
        raise InputError(str(error)) from None
