"""The ways in which this package's loops are compiled.

numba checks only the file of a `compiled` function when it loads it from disk: after editing a
function that it calls in another file, delete `__pycache__`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from das_adapter.progress import COMPILING, on_compiling

Function = TypeVar("Function", bound=Callable[..., Any])
OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says why a first run stands still."""

    def on_start(self, _event: object) -> None:
        if listener := on_compiling.get():
            listener(COMPILING, 0, None)

    def on_end(self, _event: object) -> None:
        pass


event.register("numba:compile", _Announcer())


def compiled(function: Function, **options: Any) -> Function:
    """For a function that Python calls: compile on first use, and keep the result on disk."""
    try:
        return cast(Function, numba.njit(cache=True, **OPTIONS, **options)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return cast(Function, numba.njit(**OPTIONS, **options)(function))


def compiled_in_place(function: Function) -> Function:
    """As `compiled` and `in_place` together, which is much the quicker to compile."""
    return compiled(function, _nrt=False)


def allocating(function: Function) -> Function:
    """For a function that makes arrays, compiled as a part of those that call it."""
    return cast(Function, register_jitable(**OPTIONS)(function))


def in_place(function: Function) -> Function:
    """For one that neither makes nor returns arrays, and so need not count references to them."""
    return cast(Function, register_jitable(_nrt=False, **OPTIONS)(function))


def any_order(function: Function) -> Function:
    """As `in_place`, and its sums may be taken in any order, so that they are vectorised."""
    return cast(Function, register_jitable(_nrt=False, fastmath={"reassoc"}, **OPTIONS)(function))
