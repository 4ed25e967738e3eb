"""Two-sample tests and privacy accounting: arrays and numbers in, results out."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stats.equivalence.two_sample import Comparison, compare

__all__ = ["Comparison", "compare"]


def __getattr__(name: str) -> object:
    """Load the exports on first use, so that `--help` does not wait for NumPy."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("stats.equivalence.two_sample"), name)
