"""Z3, kept apart from the caller's own use of it."""

import threading
from collections.abc import Callable
from typing import Any

from dpcheck.constants import Patience

LONGEST_QUERY: Patience[float] = 120.0  # seconds, for what Z3 does not count
OPTIONS: Patience[dict[str, int]] = {
    "smt.arith.solver": 2,
    "ctrl_c": False,  # Z3 would swallow the signal, and answer `unknown`
    # The rest are Z3's defaults, which the caller's global options would otherwise replace.
    "timeout": 2**32 - 1,
    "max_conflicts": 2**32 - 1,
    "random_seed": 0,
    "model": True,
    "unsat_core": True,
    "threads": 1,
}


class Z3Thread:
    """Every call of Z3 runs in a thread. Ctrl-C and the time limit then reach the caller at once,
    and never land in Z3's bindings, which would turn them into other errors."""

    def __init__(self) -> None:
        import z3

        self.api, self.context = z3, z3.Context()
        self.spoilt = False  # by an interruption

    def call(self, function: Callable[[], Any], seconds: float) -> Any:
        """What `function` returns; None if it had to be stopped after `seconds`."""
        done, results, errors = threading.Event(), [], []

        def work() -> None:
            try:
                results.append(function())
            except Exception as error:
                errors.append(error)
            finally:
                done.set()

        thread = threading.Thread(target=work, daemon=True)
        try:
            if not self.spoilt:
                thread.start()
                done.wait(seconds)
        finally:
            self.spoilt |= not done.is_set()
            while thread.ident is not None and not done.wait(0.01):
                self.context.interrupt()
        if errors and not self.spoilt:
            raise errors[0]
        return None if self.spoilt else results[0]
