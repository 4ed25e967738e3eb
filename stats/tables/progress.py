"""How far the reading of a file has come, for whoever listens."""

import os
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from typing import IO

# A smaller file is read before anyone wonders, and is often only being looked at.
LEAST_BYTES, LEAST_ROWS = 2**23, 2**17

on_reading: ContextVar[Callable[[float, float], None] | None] = ContextVar(
    "on_reading", default=None
)
"""Hears how much of a file has been read, and how much there is."""


def report_position(file: IO[bytes], *, is_done: bool = False) -> None:
    """Say how much of a file on disk has been taken, which for a packed one is the packed bytes."""
    if listener := on_reading.get():
        with suppress(OSError):  # a pipe has no position
            if (size := os.fstat(file.fileno()).st_size) >= LEAST_BYTES:
                listener(size if is_done else min(file.tell(), size), size)


def report_rows(done: int, rows: int) -> None:
    """Say how many have been read, of a table that knows its number of `rows`."""
    if (listener := on_reading.get()) and rows >= LEAST_ROWS:
        listener(done, rows)
