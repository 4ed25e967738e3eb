"""Write a differentially private mechanism in a subset of Python, and test it."""

from typing import TYPE_CHECKING

from dpcheck.lazy import lazy_exports

__version__ = "1.2.0"

__all__ = [
    "L1",
    "AddRemove",
    "CheckResult",
    "InputError",
    "InternalError",
    "Linf",
    "Mechanism",
    "Pairs",
    "PerElement",
    "Replace",
    "assert_private",
    "bernoulli",
    "check",
    "discrete_gaussian",
    "exponential",
    "gaussian",
    "geometric",
    "laplace",
    "load",
    "mechanism",
    "softmax_choice",
    "uniform_int",
]

if TYPE_CHECKING:
    from dpcheck.errors import InputError, InternalError
    from dpcheck.lang import Mechanism, load, mechanism
    from dpcheck.noise import (
        bernoulli,
        discrete_gaussian,
        exponential,
        gaussian,
        geometric,
        laplace,
        softmax_choice,
        uniform_int,
    )
    from dpcheck.privacy.neighbors import L1, AddRemove, Linf, Pairs, PerElement, Replace
    from dpcheck.report.result import CheckResult
    from dpcheck.tester.api import assert_private, check
else:
    _HOMES = {
        **dict.fromkeys(("InputError", "InternalError"), "dpcheck.errors"),
        **dict.fromkeys(("Mechanism", "load", "mechanism"), "dpcheck.lang"),
        **dict.fromkeys(
            (
                "bernoulli",
                "discrete_gaussian",
                "exponential",
                "gaussian",
                "geometric",
                "laplace",
                "softmax_choice",
                "uniform_int",
            ),
            "dpcheck.noise",
        ),
        **dict.fromkeys(("assert_private", "check"), "dpcheck.tester.api"),
        **dict.fromkeys(
            ("AddRemove", "L1", "Linf", "Pairs", "PerElement", "Replace"),
            "dpcheck.privacy.neighbors",
        ),
        "CheckResult": "dpcheck.report.result",
    }
    __getattr__ = lazy_exports(__name__, _HOMES)
