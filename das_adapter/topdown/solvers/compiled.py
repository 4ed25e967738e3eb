"""The ways in which this package's loops are compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from das_adapter.progress import COMPILING, COMPILING_AGAIN, on_compiling
from das_adapter.topdown.solvers.cache import SOURCES, SolverCache

Function = TypeVar("Function", bound=Callable[..., Any])
OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says why a first run stands still."""

    def on_start(self, _event: object) -> None:
        if listener := on_compiling.get():
            listener(COMPILING_AGAIN if SolverCache.has_failed else COMPILING, 0, None)

    def on_end(self, _event: object) -> None:
        pass


event.register("numba:compile", _Announcer())


def compiled(function: Function) -> Function:
    """For a function that Python calls: compile on first use, and keep the result on disk."""
    dispatcher = numba.njit(**OPTIONS)(function)
    if Path(function.__code__.co_filename).absolute() in SOURCES:  # else a change could go unseen
        dispatcher._cache = SolverCache(function)
    return cast(Function, dispatcher)


def allocating(function: Function) -> Function:
    """For a function that makes arrays, compiled as a part of those that call it."""
    return cast(Function, register_jitable(**OPTIONS)(function))


def in_place(function: Function) -> Function:
    """For one that neither makes nor returns arrays, and so need not count references to them."""
    return cast(Function, register_jitable(_nrt=False, **OPTIONS)(function))


def inlined(function: Function) -> Function:
    """As `in_place`, for a loop that is often so short that calling it would take longer."""
    return cast(Function, register_jitable(_nrt=False, forceinline=True, **OPTIONS)(function))


def any_order(function: Function) -> Function:
    """As `in_place`, and its sums may be taken in any order, so that they are vectorised."""
    return cast(Function, register_jitable(_nrt=False, fastmath={"reassoc"}, **OPTIONS)(function))
