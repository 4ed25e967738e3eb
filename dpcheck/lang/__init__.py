"""The language: a subset of Python, read into a syntax tree and lowered to the core."""

from typing import TYPE_CHECKING

from dpcheck.lazy import lazy_exports

__all__ = ["Claim", "LanguageError", "Mechanism", "Target", "load", "mechanism"]

if TYPE_CHECKING:
    from dpcheck.core.diagnostics import LanguageError
    from dpcheck.lang.decorator import Claim, Mechanism, mechanism
    from dpcheck.lang.loading import Target, load
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            **dict.fromkeys(("Claim", "Mechanism", "mechanism"), "dpcheck.lang.decorator"),
            **dict.fromkeys(("Target", "load"), "dpcheck.lang.loading"),
            "LanguageError": "dpcheck.core.diagnostics",
        },
    )
