"""Swap a mechanism into the Disclosure Avoidance System, and validate the swap."""

from typing import TYPE_CHECKING

from dpcheck.lazy import lazy_exports
from dpcheck.shadowing import import_own_packages

import_own_packages(__file__)

__all__ = [
    "AuditResult",
    "ErrorsResult",
    "IntervalsResult",
    "RunResult",
    "Subsample",
    "TrialsResult",
    "ValidationResult",
    "audit_budget",
    "audit_products",
    "estimate_intervals",
    "measure_errors",
    "patch",
    "run",
    "run_trials",
    "subsample",
    "validate",
]

if TYPE_CHECKING:
    from das_adapter.audit.api import audit_budget
    from das_adapter.audit.products import audit_products
    from das_adapter.audit.result import AuditResult
    from das_adapter.census.subsample import Subsample, subsample
    from das_adapter.protect_data import RunResult, run
    from das_adapter.releases.patch_api import patch
    from das_adapter.trials.api import run_trials
    from das_adapter.trials.result import TrialsResult
    from das_adapter.uncertainty.errors import ErrorsResult, measure_errors
    from das_adapter.uncertainty.interval_result import IntervalsResult
    from das_adapter.uncertainty.intervals import estimate_intervals
    from das_adapter.validation.api import validate
    from das_adapter.validation.result import ValidationResult
else:
    _HOMES = {
        "audit_budget": "das_adapter.audit.api",
        "audit_products": "das_adapter.audit.products",
        "AuditResult": "das_adapter.audit.result",
        **dict.fromkeys(("Subsample", "subsample"), "das_adapter.census.subsample"),
        **dict.fromkeys(("RunResult", "run"), "das_adapter.protect_data"),
        "patch": "das_adapter.releases.patch_api",
        "run_trials": "das_adapter.trials.api",
        "TrialsResult": "das_adapter.trials.result",
        **dict.fromkeys(("ErrorsResult", "measure_errors"), "das_adapter.uncertainty.errors"),
        "estimate_intervals": "das_adapter.uncertainty.intervals",
        "IntervalsResult": "das_adapter.uncertainty.interval_result",
        "validate": "das_adapter.validation.api",
        "ValidationResult": "das_adapter.validation.result",
    }
    __getattr__ = lazy_exports(__name__, _HOMES)
