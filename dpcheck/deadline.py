"""A time limit that holds even where the code under it never looks at the clock."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from dpcheck.constants import Neutral

# The alarm rings again at this interval, in case it lands where exceptions are ignored.
REPEAT_SECONDS: Neutral[float] = 0.2


class TimeIsUp(BaseException):
    """Not an Exception, so that no handler on the way takes it for the mechanism's own."""


@contextmanager
def interrupt_after(seconds: float) -> Iterator[None]:
    """Raise TimeIsUp inside the block after `seconds`.

    It does nothing off the main thread, without SIGALRM, or if the caller has an alarm of its
    own. The engine's own looks at the clock then keep the limit.
    """
    usable = hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()
    if not usable or signal.getitimer(signal.ITIMER_REAL)[0] > 0:
        yield
        return
    previous = signal.signal(signal.SIGALRM, _ring)
    signal.setitimer(signal.ITIMER_REAL, seconds, REPEAT_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous or signal.SIG_DFL)


def _ring(_signal: int, _frame: object) -> NoReturn:
    raise TimeIsUp
