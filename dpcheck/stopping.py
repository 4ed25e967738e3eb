"""Ctrl-C, SIGTERM and SIGHUP unwind the stack, so that scratch files and processes are removed.

A signal is taken over only while a block runs, only in the main thread, and only if it still has
its default action: a caller's own handler, or `nohup`, is left alone.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_DEFAULT_ACTIONS = {
    getattr(signal, name): signal.default_int_handler if name == "SIGINT" else signal.SIG_DFL
    for name in ("SIGINT", "SIGTERM", "SIGHUP")
    if hasattr(signal, name)
}


class Terminated(KeyboardInterrupt):
    """SIGTERM or SIGHUP. Whatever lets Ctrl-C pass, or tidies up after it, does so for this."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


@dataclass
class _Watch:
    """The signals' handler for one outermost block, and the stop that they have asked for."""

    stop: KeyboardInterrupt | None = None
    shields: int = 0
    deferred: bool = False

    def __call__(self, number: int, _frame: object) -> None:
        if self._unwinding():
            return  # `timeout` and a closing terminal send two, and users press Ctrl-C twice
        self.stop = KeyboardInterrupt() if number == signal.SIGINT else Terminated(number)
        self.deferred = self.shields > 0
        if not self.deferred:
            raise self.stop

    def _unwinding(self) -> bool:
        error = sys.exception()
        while error is not None and error is not self.stop:
            error = error.__context__
        return error is not None


_this_thread = threading.local()


@contextmanager
def raising_on_signals() -> Iterator[None]:
    """A block in which a signal arrives ends in KeyboardInterrupt, or its kind `Terminated`."""
    if hasattr(_this_thread, "watch") or threading.current_thread() is not threading.main_thread():
        yield
        return
    taken = {n: action for n, action in _DEFAULT_ACTIONS.items() if signal.getsignal(n) is action}
    watch = _this_thread.watch = _Watch()
    try:
        for number in taken:
            signal.signal(number, watch)
        yield
    finally:
        watch.shields += 1
        del _this_thread.watch
        for number, action in taken.items():
            if signal.getsignal(number) is watch:
                signal.signal(number, action)
        if watch.stop:  # also if a library has swallowed it, or raised its own error instead
            raise watch.stop


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """A signal ends the process as it would have, but only when the block has tidied up."""
    try:
        with raising_on_signals():
            yield
    except Terminated as stop:
        if signal.getsignal(stop.number) is signal.SIG_DFL:  # no block is left around this one
            signal.raise_signal(stop.number)
        raise


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put a signal off until the end of a short block that must not be left half done."""
    with stopping_cleanly():
        watch = getattr(_this_thread, "watch", None) or _Watch()
        watch.shields += 1
        try:
            yield
        finally:
            watch.shields -= 1
            if watch.stop and watch.deferred and not watch.shields:
                watch.deferred = False
                raise watch.stop
