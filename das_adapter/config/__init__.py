"""The DAS's INI config: reading it, checking it, built-in ones, and writing it back."""

from das_adapter.config.faults import require_valid
from das_adapter.config.fit import builtin_config, fit_to_census, with_epsilon
from das_adapter.config.model import (
    DETAILED,
    TRUE_SENSITIVITY,
    Allocation,
    DasConfig,
    Level,
    Number,
    Place,
    Query,
    Setting,
)
from das_adapter.config.read import named_data_file, read_config
from das_adapter.config.strategy import with_strategy
from das_adapter.config.write import to_ini

__all__ = [
    "DETAILED",
    "TRUE_SENSITIVITY",
    "Allocation",
    "DasConfig",
    "Level",
    "Number",
    "Place",
    "Query",
    "Setting",
    "builtin_config",
    "fit_to_census",
    "named_data_file",
    "read_config",
    "require_valid",
    "to_ini",
    "with_epsilon",
    "with_strategy",
]
