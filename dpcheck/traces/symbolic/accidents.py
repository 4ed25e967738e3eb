"""Tells an exception of the mechanism's from a fault of our own.

An exception is an output, and two inputs that raise alike are not told apart. So a fault of ours
that passed for the mechanism's could hide a leak. Its type says nothing: what counts is where it
was raised. That must be where the interpreter has Python do what the mechanism says: in the code
that a form compiles to, in `natively`, or in `fail`.
"""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

from dpcheck.constants import Neutral
from dpcheck.core import operations, primitives
from dpcheck.core.operations import Value
from dpcheck.core.prelude import definitions
from dpcheck.errors import InputError, InternalError
from dpcheck.traces.limits import LimitReached, beyond_reach

# What a mechanism may raise by accident.
ACCIDENTS = (
    *(ArithmeticError, AttributeError, LookupError, UnboundLocalError),
    *(RuntimeError, TypeError, ValueError),
)
_COMPILED = {f"{__package__}.{name}" for name in ("closures", "compiler")}
# These act for their callers.
_PYTHONS_OWN: Neutral[set[str]] = {
    *("fractions", "numbers", operations.__name__, primitives.__name__, definitions.__name__),
    *(each.spelling.partition(".")[0] for each in definitions.DEFINITIONS.values()),
}


def natively(function: Callable[..., Value], /, *args: Value, **keywords: Value) -> Value:
    """Apply one of Python's own functions to the mechanism's values, as the mechanism would."""
    return function(*args, **keywords)


def fail(error: Exception) -> NoReturn:
    """Raise what Python would, on the mechanism's behalf."""
    raise error


def require_accident(error: Exception) -> None:
    """Return only if one of `ACCIDENTS` is the mechanism's own."""
    modules = [
        frame.f_globals.get("__name__") for frame, _ in traceback.walk_tb(error.__traceback__)
    ]
    origin = next(name for name in reversed(modules) if name not in _PYTHONS_OWN)
    may_be_compiled = not isinstance(error, AttributeError | NotImplementedError)
    if origin != __name__ and not (origin in _COMPILED and may_be_compiled):
        raise_as_ours(error)


def raise_as_ours(error: Exception) -> NoReturn:
    """Raise the limit or the fault that an error in our own code stands for."""
    if isinstance(error, OverflowError | RecursionError):
        raise beyond_reach(error) from None
    raise InternalError(f"a fault in the tester: {type(error).__name__}: {error}") from error


@contextmanager
def own_faults() -> Iterator[None]:
    """Around the tester's work, from which no exception of a mechanism's escapes."""
    try:
        yield
    except (InputError, InternalError, LimitReached, MemoryError):
        raise
    except Exception as error:
        raise_as_ours(error)
