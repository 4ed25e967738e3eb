"""How far the traced and symbolic interpreters go before they give up."""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager

from dpcheck.constants import Neutral, Patience

MAX_STEPS: Patience[int] = 2_000_000  # loop rounds and calls in one run: a few seconds
# Branches on noise in one run; a PrivTree of 100 points takes about 300.
MAX_FORKS: Patience[int] = 5_000
MAX_NODES: Patience[int] = 400_000  # in the tree of paths of one input: about 500 MB
MAX_CALL_DEPTH: Patience[int] = 950  # where Python itself would soon raise RecursionError
# Items in one list, or bits in one integer, made by a single operation.
MAX_ITEMS: Patience[int] = 2_000_000
MAX_CELLS: Patience[int] = 500_000  # scalars in one output, each of which is a row of floats
# Steps spent on both arms of a branch; recursion in both doubles at each level.
MAX_MERGE_STEPS: Patience[int] = 5_000
_OBJECTS_PER_COLLECTION: Neutral[int] = 50_000


class LimitReached(Exception):
    """The interpreter cannot finish, or cannot model what the mechanism does."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


class TimedOut(LimitReached):
    """The deadline has passed."""


def beyond_reach(error: OverflowError | RecursionError) -> LimitReached:
    """The limit that an error in the tester's own arithmetic stands for."""
    if isinstance(error, OverflowError):
        return LimitReached("a number is too large for the tester's floats")
    return LimitReached("a value is nested too deeply, or built from too long a chain of others")


def check_deadline(deadline: float | None) -> None:
    """Raise `TimedOut` once `time.monotonic()` is past `deadline`."""
    if deadline is not None and time.monotonic() > deadline:
        raise TimedOut("the time limit was reached")


@contextmanager
def patient_collector() -> Iterator[None]:
    """Collect garbage seldom. Trees of paths are many small objects, which mostly stay."""
    before = gc.get_threshold()
    if before[0]:
        gc.set_threshold(max(before[0], _OBJECTS_PER_COLLECTION), *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)
